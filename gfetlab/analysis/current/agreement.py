"""How far the data lies from a model, and when that is worth a warning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.noise.fit import expected_error, has_noise
from gfetlab.basics.arrays import Array
from gfetlab.models.interface import Card

from .curves import Curve, joined

CURRENT_MISFIT_LIMIT = 0.02
_CHI_SQUARE_LIMIT = 2.0
# The latest points are judged by their median, so that one stray point raises no alarm.
_LATEST = 5
_LATEST_CURRENT_LIMIT = 0.05
_LATEST_NOISE_LIMIT = 3.0


def noise_misfit_limit(points: int) -> float:
    """Return the largest rms misfit, in error bars, at which a model still describes the noise.

    It is a reduced chi-square of 2, plus four standard deviations of chi-square for so many points.
    """
    return math.sqrt(_CHI_SQUARE_LIMIT + 4 * math.sqrt(2 / max(points - 3, 1)))


@dataclass(frozen=True)
class Agreement:
    """The misfit of the current and of the noise. Each is NaN if there is nothing to compare."""

    current: float = math.nan
    """The rms of data/model - 1."""
    noise: float = math.nan
    """The rms of data minus model, in error bars."""
    warning: str = ""
    """A sentence if data and model have parted ways."""


def agreement(
    curves: Sequence[Curve], shifts: Array, card: Card, noise_card: Card | None
) -> Agreement:
    """Compare measured curves with a model, without fitting.

    Parameters
    ----------
    curves
        The points so far.
    shifts
        Each curve's own flat-band voltage minus the card's, in V.
    card, noise_card
        The models of the current and, if there is one, of the noise.

    Returns
    -------
    Agreement
        The current's relative rms misfit, and the noise's in error bars at the model's level.

    Notes
    -----
    It warns above 2 % rms or `noise_misfit_limit`, and when the median of the last five points is
    off by 5 % or three error bars.
    """
    if not curves:
        return Agreement()
    points = joined(curves)
    vgs = points.vgs - np.repeat(shifts, [curve.vgs.size for curve in curves])
    used, noisy = points.biased, has_noise(points)
    model = card.operating_point(vgs[used], points.vds[used], points.vbs[used]).current
    current = points.current[used][model != 0] / model[model != 0] - 1
    noise = np.zeros(0)
    if noise_card is not None and noisy.any():
        levels = points.select(noisy)
        expected = noise_card.noise(vgs[noisy], levels.vds, levels.vbs).total
        if np.all(expected > 0):
            noise = (levels.noise - expected) / expected_error(levels, expected)
    return Agreement(_rms(current), _rms(noise), _warning(current, noise))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else math.nan


def _latest(values: Array) -> float:
    return float(np.median(values[-_LATEST:])) if values.size >= _LATEST else 0.0


def _warning(current: Array, noise: Array) -> str:
    def side(deviation: float) -> str:
        return "above" if deviation > 0 else "below"

    if abs(latest := _latest(current)) > _LATEST_CURRENT_LIMIT:
        return f"The latest currents lie {100 * abs(latest):.0f} % {side(latest)} the model."
    if current.size >= _LATEST and _rms(current) > CURRENT_MISFIT_LIMIT:
        return f"The model misses the current by {100 * _rms(current):.1f} % rms."
    if abs(latest := _latest(noise)) > _LATEST_NOISE_LIMIT:
        return f"The latest noise levels lie {abs(latest):.0f} error bars {side(latest)} the model."
    if noise.size >= _LATEST and _rms(noise) > noise_misfit_limit(noise.size):
        return f"The model misses the noise by {_rms(noise):.1f} error bars rms."
    return ""
