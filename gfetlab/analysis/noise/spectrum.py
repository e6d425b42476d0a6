"""Welch's spectrum: Hann window, half overlap, a straight line removed from each segment."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from gfetlab.basics.arrays import Array, Mask
from gfetlab.errors import InputError

# The papers show their spectra up to here.
_USUAL_TOP = 1500.0
_TOP_OVER_RATE = 0.4
# The window smears each bin over two on either side: nearer to 0 Hz or a line, a bin is tainted.
_CLEAR_BINS = 3
_MAINS_TOLERANCE = 0.002
_CORRELATED_BINS = 4
# In seconds. With shorter segments, the mains lines would take most of the bins.
_SHORTEST_SEGMENT = 0.5


@dataclass(frozen=True)
class Welch:
    """How a record is cut into segments, and up to which frequency the spectrum is kept.

    `rate` and `top` are in Hz, and `length` is the number of samples in a segment.
    """

    rate: float
    length: int
    segments: int
    top: float

    @property
    def spacing(self) -> float:
        return self.rate / self.length

    @property
    def frequency(self) -> Array:
        return self.spacing * np.arange(1, int(self.top / self.spacing) + 1, dtype=float)


def plan_welch(samples: int, rate: float, segments: int, needed_top: float = 0.0) -> Welch:
    """Choose the longest segments that are quick to transform.

    The record has `samples` at `rate` Hz, and is cut into at least `segments`. The spectrum is kept
    up to 1.5 kHz or `needed_top`, and never above 0.4 of the rate. The published protocol gets
    segments of 116,640 samples.
    """
    longest = 2 * samples // (segments + 1)
    if longest < 16:
        raise InputError(f"a record of {samples} samples is too short for {segments} segments")
    if needed_top > _TOP_OVER_RATE * rate:
        raise InputError(
            f"a band up to {needed_top:g} Hz needs a sample_rate of at least "
            f"{needed_top / _TOP_OVER_RATE:g} Hz"
        )
    # Lengths with several factors of 2 are clearly faster than other smooth ones.
    factor = 32 if longest > 4096 else 2
    length = factor * int(fft.prev_fast_len(longest // factor, real=True))
    top = min(max(_USUAL_TOP, needed_top), _TOP_OVER_RATE * rate)
    return Welch(rate, length, 2 * samples // length - 1, top)


def short_segments(whole: Welch, lowest: float, samples: int) -> Welch:
    """Choose segments just long enough to see `lowest` Hz, for a record that may end any time."""
    seconds = max(_SHORTEST_SEGMENT, _CLEAR_BINS / lowest)
    length = min(
        2 * int(fft.next_fast_len(round(seconds * whole.rate / 2), real=True)), whole.length
    )
    return Welch(whole.rate, length, max(2 * samples // length - 1, 0), whole.top)


@lru_cache(maxsize=4)
def _window(length: int) -> Array:
    return np.sin(np.pi * np.arange(length) / length) ** 2


@lru_cache(maxsize=4)
def _unit_ramp(length: int) -> Array:
    ramp = np.arange(length) - (length - 1) / 2
    return ramp / np.linalg.norm(ramp)


def density(record: Array, welch: Welch) -> Array:
    """Estimate a record's one-sided power spectral density.

    Parameters
    ----------
    record
        Evenly spaced samples, in any unit.
    welch
        The sample rate and the segments, as from `plan_welch`.

    Returns
    -------
    Array
        The density at `welch.frequency`, in the record's unit squared per Hz.

    Notes
    -----
    This is Welch's mean of periodograms [1], with a Hann window and half overlap. A straight line
    is removed from each segment. The window smears each bin over two on either side, so the two
    lowest bins are unreliable, and a 1/f spectrum reads high by `window_bias`.

    References
    ----------
    [1] P. D. Welch, IEEE Trans. Audio Electroacoust. 15, 70 (1967).
    """
    length, bins = welch.length, welch.frequency.size
    window = _window(length)
    ramp = _unit_ramp(length)
    power, flat = np.zeros(bins), np.empty(length)
    for start in range(0, welch.segments * length // 2, length // 2):
        segment = record[start : start + length]
        # The line takes out what is left of the preamplifier's transient after a bias step.
        np.multiply(ramp, -np.einsum("i,i", segment, ramp), out=flat)
        flat += segment
        flat -= segment.mean()
        flat *= window
        power += np.abs(fft.rfft(flat, overwrite_x=True)[1 : bins + 1]) ** 2
    return np.asarray(2 * power / (welch.segments * welch.rate * np.sum(window**2)))


def segment_scatter(record: Array, welch: Welch, weights: Array) -> float:
    """Return the relative standard error of a weighted sum of bins, from its segments' scatter.

    Unlike `sum_error`, it holds for noise that comes in rare jumps. It is 0 for under 4 segments.
    """
    if welch.segments < 4:
        return 0.0
    one, starts = replace(welch, segments=1), welch.length // 2 * np.arange(welch.segments)
    sums = np.array([density(record[start:], one) @ weights for start in starts])
    # Overlapping segments are a little alike, and the scatter of so few is itself uncertain.
    return float(sums.std(ddof=1) / sums.mean() / np.sqrt(welch.segments - 3))


def mains_mask(welch: Welch, mains: float) -> Mask:
    """Mark the bins that a line at `mains` Hz, or one of its harmonics, may reach."""
    line = mains * np.maximum(np.rint(welch.frequency / mains), 1)
    reach = _CLEAR_BINS * welch.spacing + _MAINS_TOLERANCE * line
    return np.asarray(np.abs(welch.frequency - line) < reach)


def usable_bins(welch: Welch, band: tuple[float, float], mains: float) -> Mask:
    """Mark the bins of a band that are clear of 0 Hz and of the mains. Refuse an empty band."""
    frequency = welch.frequency
    if band[1] > welch.top:
        raise InputError(f"the band ends at {band[1]:g} Hz, but the spectra at {welch.top:g} Hz")
    inside = (frequency >= max(band[0], (_CLEAR_BINS - 0.5) * welch.spacing)) & (
        frequency <= band[1]
    )
    usable = inside & ~mains_mask(welch, mains)
    if not usable.any():
        raise InputError(
            f"the band from {band[0]:g} to {band[1]:g} Hz holds no usable bin at a resolution of "
            f"{welch.spacing:.3g} Hz; record for longer, use fewer segments or widen the band"
        )
    return usable


def window_bias(welch: Welch) -> Array:
    """Return the factor by which the window reads a 1/f spectrum too high, at each bin.

    The factor is 1 + (spacing/f)^2 / 3, as the Hann window's lobe has a variance of a third of a
    squared bin. It is a second-order expansion, which holds from the third bin up.
    """
    return 1 + (welch.spacing / welch.frequency) ** 2 / 3


@lru_cache(maxsize=16)
def bin_covariance(segments: int) -> Array:
    """Return the relative covariance of two bins that are 0, 1, 2 and 3 apart.

    It holds for Gaussian noise whose spectrum is smooth, and counts the overlap of neighbouring
    segments. It is 1/`segments` at a distance of 0, plus about 6 % for that overlap.
    """
    window = _window(256)
    overlap = np.concatenate([window[:128] * window[128:], np.zeros(128)])
    same, next_door = (np.abs(fft.fft(w)[:_CORRELATED_BINS]) ** 2 for w in (window**2, overlap))
    return np.asarray((same + 2 * (1 - 1 / segments) * next_door) / (same[0] * segments))


def sum_error(expected: Array, segments: int) -> float:
    """Return the standard error of a sum of bins, in the bins' own unit.

    `expected` is each bin's expected value, and 0 for a bin that is left out. Neighbouring bins are
    correlated as in `bin_covariance`.
    """
    covariance = bin_covariance(segments)
    variance = covariance[0] * np.sum(expected**2)
    for lag in range(1, _CORRELATED_BINS):
        variance += 2 * covariance[lag] * np.sum(expected[lag:] * expected[:-lag])
    return float(np.sqrt(variance))
