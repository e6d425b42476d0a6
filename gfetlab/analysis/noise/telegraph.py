"""A single trap: its Lorentzian in the spectrum, and its two levels in the record."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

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
# A switch counts once it is this part of the step past the middle, so that noise there makes none.
_PAST_THE_MIDDLE = 1 / 6
# A stay must fill two thirds of one mean to be seen. Over all its places among the means, that is
# as if every stay were lost that is shorter than this part of one.
_DEAD_TIME = 8 / 9
# Stays of fewer means than this are not resolved, and noise may make this share of the switches.
_SHORTEST_STAY, _FALSE_SWITCHES = 4.0, 0.02
# A trap's stays scatter by as much as their mean. Those of a chopper or of pickup do not.
_LEAST_SCATTER = 0.5


@dataclass(frozen=True)
class Lorentzian:
    """S/I^2 = plateau / (1 + (f/corner)^2), beside 1/f noise."""

    corner: float
    plateau: float
    deviance: float


def _hump(data: Wideband, corner: float) -> Array:
    """Return a Lorentzian's f S/I^2 in each group, for a plateau of 1/corner."""
    ratio = data.frequency / corner
    return data.grouped(ratio / (1 + ratio**2))


def _fit_at(data: Wideband, corner: float) -> Lorentzian:
    shapes = np.column_stack([np.ones(data.count.size), _hump(data, corner)])
    amounts = np.maximum(data.solve(shapes)[0], 0)
    return Lorentzian(corner, float(amounts[1] / corner), data.deviance(shapes @ amounts))


def find_lorentzian(data: Wideband, law: Array) -> Lorentzian | None:
    """Look for the Lorentzian of a single trap on top of 1/f noise.

    Parameters
    ----------
    data
        The spectrum, as f S/I^2 in groups.
    law
        The best power law, in the same groups.

    Returns
    -------
    Lorentzian or None
        Its corner in Hz and its plateau S/I^2 in 1/Hz. None unless 1/f noise plus a Lorentzian
        explains the spectrum clearly better than the law does.

    Notes
    -----
    The corner is scanned, and at each the two amounts are fitted by maximum likelihood. For a trap
    with exponential stays, 2 pi corner is the sum of the two rates of switching [1]. Several traps
    with nearby corners look like one.

    References
    ----------
    [1] S. Machlup, J. Appl. Phys. 25, 341 (1954).
    """
    corners = np.geomspace(data.frequency[0] / 4, 2 * data.frequency[-1], _CORNERS_TRIED)
    # A first test with the law's weights is quick, and rules out nearly all spectra.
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


@dataclass(frozen=True)
class Telegraph:
    """Two levels in a record's own unit, and the mean stay at each in seconds."""

    high: float
    low: float
    step: float
    step_error: float
    high_dwell: float
    high_dwell_error: float
    low_dwell: float
    low_dwell_error: float
    stays: int


@dataclass(frozen=True)
class _Switching:
    """A signal that is split into two levels. Stays are counted in its samples."""

    separation: float
    """The step over the rms width of a level."""
    high_stays: Array
    low_stays: Array
    high_values: Array
    low_values: Array
    """Without the samples on either side of a switch, which lie between the levels."""


def _block_means(values: Array, size: int) -> Array:
    return values[: values.size // size * size].reshape(-1, size).mean(axis=1)


def _switching(signal: Array) -> _Switching | None:
    """Split a signal into two levels, if both are resolved and each is visited often enough."""
    middle = np.mean(np.percentile(signal, [1, 99])) if signal.size else 0.0
    for _ in range(10):
        high, low = signal[signal > middle], signal[signal <= middle]
        if min(high.size, low.size) < _LEAST_DWELLS:
            return None
        middle = (high.mean() + low.mean()) / 2
    step, width = high.mean() - low.mean(), math.sqrt((high.var() + low.var()) / 2)
    if step < _LEAST_SEPARATION * width:
        return None
    sure = np.flatnonzero(np.abs(signal - middle) > _PAST_THE_MIDDLE * step)
    is_high = signal[sure] > middle
    switches = np.flatnonzero(np.diff(is_high)) + 1
    stays, was_high = np.diff(sure[switches]).astype(float), is_high[switches[:-1]]
    if min(was_high.sum(), (~was_high).sum()) < _LEAST_DWELLS:
        return None
    settled = np.ones(sure.size, bool)
    settled[switches] = settled[switches - 1] = False
    return _Switching(
        step / width if width else math.inf,
        stays[was_high],
        stays[~was_high],
        signal[sure[settled & is_high]],
        signal[sure[settled & ~is_high]],
    )


def without_missed_stays(high: float, low: float, dead_time: float) -> tuple[float, float]:
    """The true mean dwell times, from those that were read with short stays lost.

    All are in one unit. A lost stay joins its two neighbours, so that the mean high stay reads
    (high + low) exp(dead_time / low) - low, and likewise the low one. This inverts that. It holds
    for exponential stays that are several dead times long.

    References
    ----------
    Colquhoun and Sigworth, in Single-Channel Recording (1983).
    """
    true_high, true_low = high, low
    for _ in range(20):
        true_high, true_low = (
            max((high + true_low) * math.exp(-dead_time / true_low) - true_low, dead_time),
            max((low + true_high) * math.exp(-dead_time / true_high) - true_high, dead_time),
        )
    return true_high, true_low


def _dwells(found: _Switching, interval: float) -> tuple[float, float]:
    means = float(found.high_stays.mean()), float(found.low_stays.mean())
    high, low = without_missed_stays(*means, _DEAD_TIME)
    return high * interval, low * interval


def dwell_times(current: Array, rate: float, corner: float) -> tuple[float, float] | None:
    """The mean stay at the high and at the low level in s, if the record shows two.

    `rate` is the record's, and `corner` that of the Lorentzian in its spectrum, both in Hz. The
    record is averaged as far as the corner allows and split by a threshold, and the times are
    corrected for the stays that were too short to be seen.
    """
    size = max(int(rate / (_SAMPLES_PER_CYCLE * corner)), 1)
    found = _switching(_block_means(current, size))
    return _dwells(found, size / rate) if found else None


def _is_a_trap(found: _Switching, samples: int) -> bool:
    both = found.high_stays, found.low_stays
    by_noise = samples * ndtr(-(0.5 + _PAST_THE_MIDDLE) * found.separation)
    return bool(
        by_noise < _FALSE_SWITCHES * found.high_stays.size
        and all(stays.mean() >= _SHORTEST_STAY for stays in both)
        and all(stays.std() > _LEAST_SCATTER * stays.mean() for stays in both)
    )


def _telegraph(found: _Switching, interval: float) -> Telegraph:
    def dwell_error(dwell: float, stays: Array) -> float:
        # Half of the correction is kept as an error, since a meter's own averaging is not known.
        return math.hypot(dwell / math.sqrt(stays.size), (stays.mean() * interval - dwell) / 2)

    high, low = float(found.high_values.mean()), float(found.low_values.mean())
    high_dwell, low_dwell = _dwells(found, interval)
    # Slow noise moves a whole stay together, so each stay counts as one reading of its level.
    variance = found.high_values.var() / found.high_stays.size
    variance += found.low_values.var() / found.low_stays.size
    return Telegraph(
        high,
        low,
        high - low,
        math.sqrt(variance),
        high_dwell,
        dwell_error(high_dwell, found.high_stays),
        low_dwell,
        dwell_error(low_dwell, found.low_stays),
        found.high_stays.size + found.low_stays.size,
    )


def telegraph_in(values: Array, rate: float) -> Telegraph | None:
    """The two levels of a single trap in an evenly sampled record, if it shows them.

    Parameters
    ----------
    values
        In any unit. The high level is the one of larger size.
    rate
        In Hz.

    Returns
    -------
    The levels, as sizes, and the mean dwell times, with standard errors. The record is averaged
    over ever more samples until noise no longer makes switches, and is then split as in
    `dwell_times`. That needs a step of about six times the rms noise that is left, and ten stays
    at each level. 1/f noise has one hump, and gives None. So does a drift that blurs the levels.
    """
    if values.size < 2 or not rate > 0:
        return None
    sizes = values * (-1 if values.mean() < 0 else 1)
    resolution = np.diff(np.unique(sizes)).min(initial=math.inf)
    for size in (2**power for power in range(int(math.log2(values.size)))):
        signal = _block_means(sizes, size)
        if (found := _switching(signal)) and _is_a_trap(found, signal.size):
            trap = _telegraph(found, size / rate)
            # Two neighbouring codes of a coarse ADC are no trap.
            return trap if trap.step > 1.5 * resolution else None
    return None
