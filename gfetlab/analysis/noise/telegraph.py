"""A single trap in a time record: its two levels, and how long it stays at each."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gfetlab.basics.arrays import Array

from .hidden_markov import MarkovFit, dwell_errors, fit_two_levels, likelihood_without_a_trap

RESOLVED_STAY = 10
"""Stays of fewer samples than this are flagged."""
_LEAST_MEANS, _MOST_MEANS = 128, 2**15
# In standard errors. Below it the record is Gaussian at every time scale, and nothing is fitted.
_LEAST_KURTOSIS = 3.5
# The log-likelihood that the trap must add.
_LEAST_GAIN = 20.0
_LEAST_SWITCHES, _LEAST_JUMPS, _SHORTEST_STAY = 20, 6, 2.0
# The record is averaged until the shorter stay has about so many means.
_MEANS_IN_A_STAY = 12
# The dwell times are off by about this part of a mean, since the meter's averaging is not known.
_TIMING_ERROR = 0.3
# Slow noise that can pass for a part of a jump also makes some. These times the square of that part
# are the errors of the dwell times and of the step. Beyond the last, the trap cannot be timed.
_CONFUSION_ERRORS, _MOST_CONFUSION = (0.8, 0.3), 0.45
# A trap's stays scatter by as much as their mean. Those of a chopper or of pickup do not.
_LEAST_SCATTER = 0.5
# Successive differences that correlate by more than this show a filter. White noise behind the
# filter may hide that in means of up to so many samples.
_SPREAD_OUT, _HIDDEN_RISE = 0.4, 8
_CLIPPED_SHARE, _LEAST_CODES = 0.02, 16
_BASELINE_MEANS = (2000, 100)
_LINE_BINS, _LINE_HEIGHT = 32, 30.0
_HISTOGRAM_BINS, _CYCLES_SHOWN = 60, 15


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


@dataclass(frozen=True, eq=False)
class Trap:
    """A `Telegraph`, with the evidence for it: the averaged record less its drift."""

    telegraph: Telegraph
    interval: float
    """Of one mean, in s."""
    first_means: Array
    first_levels: Array
    """The more likely level at each of `first_means`."""
    edges: Array
    counts: Array
    """With `edges`, a histogram of all the means."""

    @property
    def resolved(self) -> bool:
        shorter = min(self.telegraph.high_dwell, self.telegraph.low_dwell)
        return shorter >= RESOLVED_STAY * self.interval


def block_means(values: Array, size: int) -> Array:
    return values[: values.size // size * size].reshape(-1, size).mean(axis=1, dtype=float)


def jumping_scale(values: Array) -> int | None:
    """Return the number of samples over whose means a record jumps most clearly, if it does.

    The differences of Gaussian noise are Gaussian whatever its spectrum. Jumps give them an excess
    kurtosis, which is counted here in its standard errors of sqrt(24/n).
    """
    size, best, found = 1, _LEAST_KURTOSIS, None
    while values.size >= _LEAST_MEANS:
        changes = np.diff(values)
        squares = (changes - changes.mean()) ** 2
        if (variance := squares.mean()) > 0:
            excess = squares @ squares / squares.size / variance**2 - 3
            if (sigmas := excess * math.sqrt(squares.size / 24)) > best:
                best, found = sigmas, size
        values, size = (values[:-1:2] + values[1::2]) / 2, 2 * size
    return found


def _rise_scale(values: Array) -> int:
    """Return the number of samples over whose means a meter's filter no longer spreads a jump.

    A jump that takes several means makes successive differences alike. One that is over within a
    mean gives them a correlation of 0.25 at most.
    """
    size, found = 1, 1
    while values.size >= _LEAST_MEANS and (size == found or size <= _HIDDEN_RISE):
        changes = np.diff(values) - np.diff(values).mean()
        if changes[1:] @ changes[:-1] > _SPREAD_OUT * (changes @ changes):
            found = 2 * size
        values, size = block_means(values, 2), 2 * size
    return found


def _is_clipped(values: Array) -> bool:
    """Noise that piles up at the end of a meter's range looks like a level."""
    counts = np.unique(values, return_counts=True)[1]
    if counts.size < _LEAST_CODES:
        return False
    return bool(counts[[0, -1]].max() > max(_CLIPPED_SHARE * values.size, counts[1:-1].max()))


def _without_lines(values: Array) -> Array:
    """Cut mains pickup and other narrow lines down to the spectrum beside them."""
    terms = fft.dct(values)
    blocks = terms[: terms.size // _LINE_BINS * _LINE_BINS].reshape(-1, _LINE_BINS)
    usual = np.median(blocks**2, axis=1)
    # The lowest block is left alone, since the spectrum falls steeply within it.
    beside = np.maximum(usual[1:], usual[:-1])[:, None]
    blocks[1:] *= blocks[1:] ** 2 <= 2 * _LINE_HEIGHT * beside
    return np.asarray(fft.idct(terms))


@dataclass(frozen=True)
class _Attempt:
    size: int
    means: Array
    signal: Array
    """The means, scaled to a variance of 1."""
    fit: MarkovFit


def _attempt(values: Array, size: int) -> _Attempt | None:
    means = block_means(values[: _MOST_MEANS * size], size)
    if means.size < _LEAST_MEANS or not means.std():
        return None
    signal = (means - means.mean()) / means.std()
    baselines = (uniform_filter1d(signal, width) for width in _BASELINE_MEANS)
    fits = [fit for baseline in baselines if (fit := fit_two_levels(signal, baseline))]
    return _Attempt(size, means, signal, max(fits, key=lambda f: f.likelihood)) if fits else None


def _has_a_trap(found: _Attempt) -> bool:
    return found.fit.likelihood > likelihood_without_a_trap(found.signal) + _LEAST_GAIN


def _stays_are_random(fit: MarkovFit) -> bool:
    stays = np.diff(np.flatnonzero(np.diff(fit.high > 0.5)))
    return stays.size > 4 and all(
        each.std() > _LEAST_SCATTER * each.mean() for each in (stays[::2], stays[1::2])
    )


def _step(found: _Attempt) -> tuple[float, float] | None:
    """Return the mean jump across a switch and its standard error, if enough stand alone.

    The model's own step reads low under 1/f noise, which it lets carry a part of each jump. The
    means right beside a switch are left out, since noise has a say in where the switch is put.
    """
    is_high, shorter = found.fit.high > 0.5, found.fit.model.dwells.min()
    guard, width = int(np.clip(shorter / 5, 1, 2)), int(np.clip(shorter / 3, 1, 4))
    switches = np.flatnonzero(np.diff(is_high)) + 1
    room = np.diff(np.r_[-1, switches, is_high.size]) > 2 * guard + width
    if (alone := switches[room[:-1] & room[1:], None]).size < _LEAST_JUMPS:
        return None
    beside = guard + 1 + np.arange(width)
    rises = found.means[alone + beside] - found.means[alone - beside]
    jumps = np.where(is_high[alone], rises, -rises).mean(axis=1)
    error = jumps.std(ddof=1) / math.sqrt(jumps.size - 2)
    # Some of those means hold a stay that was too short to be seen.
    return float(jumps.mean()), math.hypot(error, jumps.mean() * _TIMING_ERROR / shorter / 4)


def _left_to_the_noise(found: _Attempt, step: float) -> float:
    """Return the part of each jump that the model puts down to slow noise."""
    return max(1 - found.fit.model.step * float(found.means.std()) / step, 0.0)


def _trap(found: _Attempt, interval: float, step: float, step_error: float) -> Trap:
    fit, means, dwells = found.fit, found.means, found.fit.model.dwells
    counted = np.maximum(dwell_errors(fit, found.signal), math.sqrt(2 / fit.switches))
    confusion = _left_to_the_noise(found, step) ** 2
    bias = math.hypot(_TIMING_ERROR / dwells.min(), _CONFUSION_ERRORS[0] * confusion)
    low_error, high_error = np.hypot(counted, bias) * dwells * interval
    noise = means - step * fit.high
    low = float(noise.mean())
    telegraph = Telegraph(
        high=low + step,
        low=low,
        step=step,
        step_error=math.hypot(step_error, _CONFUSION_ERRORS[1] * confusion * step),
        high_dwell=float(dwells[1] * interval),
        high_dwell_error=float(high_error),
        low_dwell=float(dwells[0] * interval),
        low_dwell_error=float(low_error),
        stays=round(fit.switches),
    )
    level = means - uniform_filter1d(noise - low, max(round(3 * dwells.sum()), 1))
    counts, edges = np.histogram(level, _HISTOGRAM_BINS, tuple(np.quantile(level, [1e-3, 0.999])))
    shown = slice(round(_CYCLES_SHOWN * dwells.sum()))
    path = low + step * (fit.high[shown] > 0.5)
    return Trap(telegraph, interval, level[shown].copy(), path, edges, counts.astype(float))


def find_trap(values: Array, rate: float) -> Trap | None:
    """Find the telegraph noise of a single trap in an evenly sampled record.

    Parameters
    ----------
    values
        The record, in any unit. The high level is the one of larger value.
    rate
        The sample rate, in Hz.

    Returns
    -------
    Trap or None
        The levels and the mean dwell times, with standard errors. None if the record shows no trap.

    Notes
    -----
    The record is freed of interference lines, averaged until the shorter stay has about twelve
    means, or further if the meter's filter spreads a jump over several, and fitted by
    `fit_two_levels`. With the chances a and b of a switch down and up in an interval dt, the rate
    is L = -ln(1 - a - b)/dt, and the dwell times are (a + b)/(L a) and (a + b)/(L b). They thus
    include the stays that were too short to be seen. The step is the mean jump across a switch.

    It is a trap only if the model predicts the record clearly better than correlated noise does,
    with ten stays of random length at each level. 1/f noise alone gives None, and so does a clipped
    record. Of several traps at most one is found, often the quickest, and the others count as
    noise. At most 32,768 means are used.
    """
    if not rate > 0 or (size := jumping_scale(values)) is None:
        return None
    if _is_clipped(values[:_MOST_MEANS]):
        return None
    resolution = np.diff(np.unique(values[:_MOST_MEANS])).min(initial=math.inf)
    values = _without_lines(values)
    rise = _rise_scale(values)
    if (found := _attempt(values, size := max(size, rise))) is None:
        return None
    evident = _has_a_trap(found)
    best = max(int(found.fit.model.dwells.min() * size / _MEANS_IN_A_STAY), rise)
    if not size <= best < 2 * size and (again := _attempt(values, best)):
        found, evident = again, _has_a_trap(again)
    fit = found.fit
    if not evident or fit.switches < _LEAST_SWITCHES or fit.model.dwells.min() < _SHORTEST_STAY:
        return None
    step = _step(found)
    # Two neighbouring codes of a coarse ADC are no trap.
    if step is None or step[0] < 1.5 * resolution or not _stays_are_random(fit):
        return None
    if _left_to_the_noise(found, step[0]) > _MOST_CONFUSION:
        return None
    return _trap(found, found.size / rate, *step)
