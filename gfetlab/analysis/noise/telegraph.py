"""A single trap: its Lorentzian in the spectrum, and its two levels in the record."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from gfetlab.basics.arrays import Array

from .wideband import Wideband

_CORNERS_TRIED = 12
# The deviance that a Lorentzian must save. Chance does that about once in a few thousand.
_LEAST_GAIN = 14.0
# Means of this many a cycle of the corner follow the trap, and average most other noise away.
_SAMPLES_PER_CYCLE = 40
# Two levels are resolved if they lie this many of their own widths apart; one hump gives 2.7.
_LEAST_SEPARATION = 4.5
_LEAST_DWELLS = 10


@dataclass(frozen=True)
class Lorentzian:
    """S/I^2 = plateau / (1 + (f/corner)^2), beside 1/f noise."""

    corner: float
    plateau: float
    deviance: float


def _hump(data: Wideband, corner: float) -> Array:
    """f S/I^2 for a plateau of one over the corner."""
    ratio = data.frequency / corner
    return data.grouped(ratio / (1 + ratio**2))


def _fit_at(data: Wideband, corner: float) -> Lorentzian:
    shapes = np.column_stack([np.ones(data.count.size), _hump(data, corner)])
    amounts = np.maximum(data.solve(shapes)[0], 0)
    return Lorentzian(corner, float(amounts[1] / corner), data.deviance(shapes @ amounts))


def find_lorentzian(data: Wideband, law: Array) -> Lorentzian | None:
    """One that explains the spectrum clearly better than this power law does."""
    corners = np.geomspace(data.frequency[0] / 4, 2 * data.frequency[-1], _CORNERS_TRIED)
    # A first look with the law's weights, which is quick, and ends it for nearly all spectra.
    sigma = data.sigma(law)
    designs = np.array([[1 / sigma, _hump(data, corner) / sigma] for corner in corners]).mT
    left = np.linalg.norm(
        designs @ np.linalg.pinv(designs) @ (data.level / sigma) - data.level / sigma, axis=1
    )
    if np.sum(((data.level - law) / sigma) ** 2) - left.min() ** 2 < _LEAST_GAIN / 2:
        return None
    best = corners[np.argmin([_fit_at(data, corner).deviance for corner in corners])]
    reach = math.log(corners[1] / corners[0])
    offset = minimize_scalar(
        lambda x: _fit_at(data, best * math.exp(x)).deviance,
        bounds=(-reach, reach),
        options={"xatol": 0.01},
    ).x
    found = _fit_at(data, float(best * math.exp(offset)))
    return found if found.deviance < data.deviance(law) - _LEAST_GAIN else None


def dwell_times(current: Array, rate: float, corner: float) -> tuple[float, float] | None:
    """The mean stay at the high and at the low level, if the record shows two."""
    size = max(int(rate / (_SAMPLES_PER_CYCLE * corner)), 1)
    signal = current[: current.size // size * size].reshape(-1, size).mean(axis=1)
    middle = np.mean(np.percentile(signal, [1, 99])) if signal.size else 0.0
    for _ in range(10):
        high, low = signal[signal > middle], signal[signal <= middle]
        if min(high.size, low.size) < _LEAST_DWELLS:
            return None
        middle = (high.mean() + low.mean()) / 2
    gap = high.mean() - low.mean()
    if gap < _LEAST_SEPARATION * math.sqrt((high.var() + low.var()) / 2):
        return None
    # A switch counts once it is well past the middle, so that noise there makes none.
    sure = np.flatnonzero(np.abs(signal - middle) > gap / 6)
    is_high = signal[sure] > middle
    switches = np.flatnonzero(np.diff(is_high)) + 1
    stays, was_high = np.diff(sure[switches]) * size / rate, is_high[switches[:-1]]
    if min(was_high.sum(), (~was_high).sum()) < _LEAST_DWELLS:
        return None
    return float(stays[was_high].mean()), float(stays[~was_high].mean())
