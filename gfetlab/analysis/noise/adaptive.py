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
from .lorentzian import Lorentzian, find_lorentzian
from .wideband import Wideband

# In standard errors. A point fails by chance about once in two thousand.
_POINT_LIMIT = 3.5
# Within this many errors of 1, the pooled exponent is taken as 1. Its error still counts.
_POOL_LIMIT = 2.5
# Beyond this the noise has another cause, which need not be the same at every bias.
_NEAR_ONE = 0.08
# The deviance's limit is wider, since its distribution has a longer tail than a normal one.
_MISFIT_LIMIT = 5.0


@dataclass(frozen=True)
class Examined:
    """What one spectrum says by itself."""

    direct: NoiseLevel
    """The level from the band alone."""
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
    """Estimate one spectrum's level in two ways, and test whether it is a power law.

    Parameters
    ----------
    spectrum, slopes, bench, device
        As for `noise_level`.
    band, rms_band
        In Hz: where the level is defined, and over which the rms noise is summed.

    Returns
    -------
    Examined
        The band's own level f S/I^2, and the exponent over the whole spectrum, with standard
        errors.

    Notes
    -----
    The spectrum is a power law if no Lorentzian is found in it, and its deviance from the fitted
    law is within five standard errors of what noise gives.
    """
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
        # The error is scaled to the law's level: one that grew with its own value would bias the
        # pooled mean.
        total = max(direct.level, 0) + direct.floor
        surplus_error = direct.error * (level + direct.floor) / total / level
    return Examined(
        direct=direct,
        data=data,
        exponent=exponent,
        exponent_error=error,
        exponent_shared_error=shared,
        is_power_law=fits,
        band_surplus=surplus,
        band_surplus_error=surplus_error,
        lorentzian=lorentzian,
        lines=excess.lines,
        slopes=slopes,
        feedback=excess.feedback,
        rms_band=rms_band or band,
    )


def floor_scatter(point: Examined) -> float:
    """Return the relative error that the scatter of the floor's records gives a point's level.

    It counts the floor's pull on the exponent too, which pooling does not average out. It is
    infinite where the floor hides the device.
    """
    data = replace(point.data, background_errors=0 * point.data.background_errors)
    exponent, _, shared = data.exponent()
    if not (math.isfinite(exponent) and (law := data.power_law(exponent)).level > 0):
        return math.inf
    return math.hypot(law.shared_error / law.level, law.lever * shared)


@dataclass(frozen=True)
class Pool:
    """What a device's points say together of the exponent, its standard error, and the shape."""

    exponent: float = 1.0
    error: float = math.inf
    is_power_law: bool = True


def _weighted(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """Return the weighted mean and its error, which is widened if the values scatter too much."""
    weights = np.array(errors) ** -2.0
    mean = float(np.average(values, weights=weights))
    spread = np.sum(weights * (np.array(values) - mean) ** 2) / max(weights.size - 1, 1)
    expected = 1 + 2 * math.sqrt(2 / weights.size)
    return mean, math.sqrt((spread if spread > expected else 1.0) / weights.sum())


def pool(points: Sequence[Examined]) -> Pool:
    """Pool the exponents of a device's points, and judge whether its noise is a power law.

    The exponent is the inverse-variance mean over the points that are power laws, and is taken as
    exactly 1 if it is within 2.5 errors of that. The device's noise is no power law if most points
    show a Lorentzian, or if their bands together stand 3.5 errors off their laws.
    """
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
    """Give a point the most precise level that the shape of its spectrum allows.

    Parameters
    ----------
    point
        What its own spectrum says, from `examine`.
    together
        What all of the device's points say, from `pool`.

    Returns
    -------
    NoiseLevel
        The mean of f S/I^2 over the band, with standard errors.

    Notes
    -----
    For a power law, the level is that of a maximum-likelihood fit over the whole spectrum. Its
    exponent is the pooled one if that is within 0.08 of 1 and the point agrees with it, and else
    the point's own. The exponent's error is carried into the level's. For any other shape the level
    comes from the band alone.
    """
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
