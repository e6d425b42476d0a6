"""Welch's spectrum: Hann window, half overlap, a straight line removed from each segment."""

from dataclasses import dataclass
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
    """How a record is cut up, and up to which frequency the spectrum is kept."""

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
    """The longest segments that are quick to transform: 116,640 for the published protocol."""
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
    """For a record that may end at any time: segments just long enough to see `lowest`."""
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
    """The one-sided power density at `welch.frequency`, in the record's unit squared per Hz."""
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


def mains_mask(welch: Welch, mains: float) -> Mask:
    """True for the bins that a mains line or one of its harmonics may reach."""
    line = mains * np.maximum(np.rint(welch.frequency / mains), 1)
    reach = _CLEAR_BINS * welch.spacing + _MAINS_TOLERANCE * line
    return np.asarray(np.abs(welch.frequency - line) < reach)


def usable_bins(welch: Welch, band: tuple[float, float], mains: float) -> Mask:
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
    """How much too high the window reads 1/f. Its lobe has a variance of a third of a bin^2."""
    return 1 + (welch.spacing / welch.frequency) ** 2 / 3


@lru_cache(maxsize=16)
def bin_covariance(segments: int) -> Array:
    """The relative covariance of two bins that are 0, 1, 2... apart, for Gaussian noise."""
    window = _window(256)
    overlap = np.concatenate([window[:128] * window[128:], np.zeros(128)])
    same, next_door = (np.abs(fft.fft(w)[:_CORRELATED_BINS]) ** 2 for w in (window**2, overlap))
    return np.asarray((same + 2 * (1 - 1 / segments) * next_door) / (same[0] * segments))


def sum_error(expected: Array, segments: int) -> float:
    """The standard error of a sum of bins, given each one's expected value (0 if left out)."""
    covariance = bin_covariance(segments)
    variance = covariance[0] * np.sum(expected**2)
    for lag in range(1, _CORRELATED_BINS):
        variance += 2 * covariance[lag] * np.sum(expected[lag:] * expected[:-lag])
    return float(np.sqrt(variance))
