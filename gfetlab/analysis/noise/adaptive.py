"""Which estimate of the level a spectrum allows.

A power law over the whole band equals the band's level only at the right exponent: 1.05 taken
for 1 shifts it by 15 %. So the exponent is pooled over a device's points, each point is tested
against it, and where the shape is in doubt the band alone is used, as in fixed mode.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from .floor import Slopes, Spectrum
from .level import NoiseLevel, band_level, excess_of, rms_noise
from .lines import Lines
from .telegraph import Lorentzian, find_lorentzian
from .wideband import Wideband

# In standard errors. A point fails by chance about once in two thousand.
_POINT_LIMIT = 3.5
# Within this many errors of 1, the pooled exponent is taken as 1. Its error still counts.
_POOL_LIMIT = 2.5
# Beyond this the noise has another cause, which need not be the same at every bias.
_NEAR_ONE = 0.08
# For the deviance, whose tail is longer than a normal one.
_MISFIT_LIMIT = 5.0


@dataclass(frozen=True)
class Examined:
    """What one spectrum says by itself."""

    direct: NoiseLevel
    """From the band alone."""
    data: Wideband
    exponent: float
    exponent_error: float
    exponent_shared_error: float
    is_power_law: bool
    band_surplus: float
    band_surplus_error: float
    """How far the band stands above the law, as a part of it."""
    lorentzian: Lorentzian | None
    lines: Lines
    slopes: Slopes
    feedback: float
    rms_band: tuple[float, float]


def examine(
    spectrum: Spectrum,
    slopes: Slopes,
    bench: Bench,
    device: Device,
    band: tuple[float, float],
    rms_band: tuple[float, float] | None = None,
) -> Examined:
    excess = excess_of(spectrum, slopes, bench, device)
    direct = band_level(spectrum, excess, slopes, band, rms_band)
    data = Wideband.of(excess, band)
    exponent, error, shared = data.exponent()
    fits, surplus, surplus_error, lorentzian = False, math.nan, math.nan, None
    if math.isfinite(exponent) and (level := data.power_law(exponent).level) > 0:
        law, freedom = level * data.law(exponent), data.count.size - 2
        lorentzian = find_lorentzian(data, law)
        misfit = (data.deviance(law) - freedom) / math.sqrt(2 * freedom)
        fits = lorentzian is None and misfit < _MISFIT_LIMIT
        surplus = direct.level / level - 1
        # At the law's level, since an error that grows with its own value would bias the pool.
        total = max(direct.level, 0) + direct.floor
        surplus_error = direct.error * (level + direct.floor) / total / level
    shape = exponent, error, shared, fits, surplus, surplus_error, lorentzian
    return Examined(direct, data, *shape, excess.lines, slopes, excess.feedback, rms_band or band)


@dataclass(frozen=True)
class Pool:
    """What a device's points say together."""

    exponent: float = 1.0
    error: float = math.inf
    is_power_law: bool = True


def _weighted(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """The mean, with an error that is widened if the values scatter more than they should."""
    weights = np.array(errors) ** -2.0
    mean = float(np.average(values, weights=weights))
    spread = np.sum(weights * (np.array(values) - mean) ** 2) / max(weights.size - 1, 1)
    expected = 1 + 2 * math.sqrt(2 / weights.size)
    return mean, math.sqrt((spread if spread > expected else 1.0) / weights.sum())


def pool(points: Sequence[Examined]) -> Pool:
    laws = [each for each in points if each.is_power_law]
    # A trap that shows at most points is there at the others too.
    trapped = sum(each.lorentzian is not None for each in points) > max(len(laws), 1)
    if trapped or not laws:
        return Pool(is_power_law=not trapped)
    exponent, error = _weighted([e.exponent for e in laws], [e.exponent_error for e in laws])
    # All points subtract the same floor, so its error does not average out.
    weights = [each.exponent_error**-2 for each in laws]
    error = math.hypot(error, np.average([e.exponent_shared_error for e in laws], weights=weights))
    # A hump too small to see in one short record shows in many.
    surplus = _weighted([e.band_surplus for e in laws], [e.band_surplus_error for e in laws])
    exponent = 1.0 if abs(exponent - 1) < _POOL_LIMIT * error else exponent
    return Pool(exponent, error, abs(surplus[0]) < _POINT_LIMIT * surplus[1])


def judged_level(point: Examined, together: Pool) -> NoiseLevel:
    if not (point.is_power_law and together.is_power_law):
        return replace(point.direct, departs=math.isfinite(point.exponent))
    agrees = abs(point.exponent - together.exponent) < _POINT_LIMIT * point.exponent_error
    pooled = agrees and abs(together.exponent - 1) < _NEAR_ONE
    exponent = together.exponent if pooled else point.exponent
    law = point.data.power_law(exponent)
    tilted = law.level * law.lever * (together.error if pooled else point.exponent_error)
    levels = law.level * point.data.law(exponent, point.lines.welch.frequency)
    rms = rms_noise(levels, point.rms_band, point.lines, point.slopes, point.feedback)
    return replace(
        point.direct,
        level=law.level,
        own_error=math.hypot(law.own_error, 0.0 if pooled else tilted),
        shared_error=math.hypot(law.shared_error, tilted if pooled else 0.0),
        exponent=point.exponent,
        exponent_error=point.exponent_error,
        current_rms=rms[0],
        gate_rms=rms[1],
        departs=not pooled and abs(point.exponent - 1) > _POOL_LIMIT * point.exponent_error,
    )
