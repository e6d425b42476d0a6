"""The device's own noise as a meter sees it: one process in time, averaged over each reading.

A digitizer's record is drawn whole, from its spectrum. A meter's readings come at any times, so
here the same spectrum is a sum of Lorentzians, each of which can be carried over any gap exactly.
"""

import math

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.setup.simulation import Telegraph

# In Hz, from a day to far less than a meter's aperture. Two a decade leave a ripple of 0.1 %.
_CORNERS = np.logspace(-5, 4, 19)
_CORNER_RATIO = _CORNERS[1] / _CORNERS[0]


def _variances(exponent: float) -> Array:
    """Give the variance of each Lorentzian, for a sum of 1/f^exponent with f in Hz.

    One with variance v and corner c has the density (2/pi) v c / (f^2 + c^2). The integral of those
    over ln c is the power law if v = sin(pi exponent / 2) c^(1 - exponent).
    """
    variances = (
        math.sin(math.pi * exponent / 2) * math.log(_CORNER_RATIO) * _CORNERS ** (1 - exponent)
    )
    # The outermost two also stand for all corners beyond them, which matter near exponents 0 and 2.
    lowest, highest = _CORNERS[0] / _CORNER_RATIO**0.5, _CORNERS[-1] * _CORNER_RATIO**0.5
    variances[0] += math.pi / 2 * np.sinc(1 - exponent / 2) * lowest ** (2 - exponent) / _CORNERS[0]
    variances[-1] += math.pi / 2 * np.sinc(exponent / 2) * highest**-exponent * _CORNERS[-1]
    return variances


class Flicker:
    """Gaussian noise with the one-sided density 1/f^exponent, which is 1 at 1 Hz."""

    def __init__(self, exponent: float, rng: np.random.Generator) -> None:
        self._rms, self._rng = np.sqrt(_variances(exponent)), rng
        self._time = 0.0
        self._states = np.zeros(_CORNERS.size)
        """Each Lorentzian's Ornstein-Uhlenbeck process, in units of its rms."""

    def _advance(self, seconds: float) -> None:
        decay = 2 * np.pi * _CORNERS * seconds
        renewed = np.sqrt(-np.expm1(-2 * decay)) * self._rng.standard_normal(decay.size)
        self._states = self._states * np.exp(-decay) + renewed

    def mean(self, start: float, seconds: float) -> float:
        """Give the mean over an aperture that opens at `start`, or else when the last one ends."""
        self._advance(max(start - self._time, 0.0))
        first = self._states
        self._advance(seconds)
        self._time = start + seconds
        # Given the process at both ends, its mean between them is Gaussian too.
        decay = 2 * np.pi * _CORNERS * seconds
        weight = np.tanh(decay / 2) / decay
        spread = np.sqrt(np.maximum(2 * (1 - 2 * weight) / decay, 0))
        means = weight * (first + self._states) + spread * self._rng.standard_normal(decay.size)
        return float(self._rms @ means)


class SwitchingTrap:
    """One trap's telegraph signal, as a part of the current, with a mean of zero."""

    def __init__(self, trap: Telegraph, rng: np.random.Generator) -> None:
        self._trap, self._rng = trap, rng
        self._part_high = trap.high_time / (trap.high_time + trap.low_time)
        self._time, self._is_high = -math.inf, False

    def mean(self, start: float, seconds: float) -> float:
        """Give the mean over an aperture that opens at `start`, or else when the last one ends."""
        trap, rng = self._trap, self._rng
        memory = math.exp(-max(start - self._time, 0.0) * (1 / trap.high_time + 1 / trap.low_time))
        self._is_high = rng.random() < self._part_high + memory * (self._is_high - self._part_high)
        self._time = start + seconds
        left, time_high = seconds, 0.0
        while True:
            stay = rng.exponential(trap.high_time if self._is_high else trap.low_time)
            if self._is_high:
                time_high += min(stay, left)
            if stay >= left:
                return trap.amplitude * (time_high / seconds - self._part_high)
            left, self._is_high = left - stay, not self._is_high
