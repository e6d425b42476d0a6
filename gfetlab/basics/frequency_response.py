"""The frequency response of a signal path, and what sampling does to noise that passed it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .arrays import Array


def low_pass(frequency: Array, corner: float | None) -> NDArray[np.complex128]:
    """H of a first-order low-pass filter; no corner means no filter."""
    return np.asarray(1 / (1 + 1j * frequency / (corner or math.inf)), complex)


def low_pass_power(frequency: Array, corner: float | None) -> Array:
    """|H|^2 of a first-order low-pass filter; no corner means no filter."""
    return 1 / (1 + (frequency / (corner or math.inf)) ** 2)


def averaging_power(frequency: Array, seconds: float) -> Array:
    """|H|^2 of a mean over this time, which is what an integrating meter reads."""
    return np.sinc(frequency * seconds) ** 2


def time_constant(corner: float | None) -> float:
    return 1 / (2 * math.pi * corner) if corner else 0.0


@dataclass(frozen=True)
class Response:
    """A current-to-voltage path: its gain in V/A, and first-order corners in Hz."""

    gain: float
    high_pass: float | None = None
    low_pass: float | None = None
    bandwidth: float | None = None
    """The amplifier's or the digitizer's own roll-off, beside the filter's."""

    def power(self, frequency: Array) -> Array:
        """|H|^2 in (V/A)^2."""
        power = self.gain**2 * low_pass_power(frequency, self.low_pass)
        power *= low_pass_power(frequency, self.bandwidth)
        if self.high_pass:
            power *= frequency**2 / (frequency**2 + self.high_pass**2)
        return power

    def transfer(self, frequency: Array) -> NDArray[np.complex128]:
        """H in V/A, at frequencies of either sign."""
        found = self.gain * low_pass(frequency, self.low_pass) * low_pass(frequency, self.bandwidth)
        return found * (1 - low_pass(frequency, self.high_pass)) if self.high_pass else found

    def sampled(self, density: Callable[[Array], Array], frequency: Array, rate: float) -> Array:
        """The output density (V^2/Hz) seen at `rate` for an input density, aliases included."""
        corner = min(self.low_pass or math.inf, self.bandwidth or math.inf)
        images = rate * np.arange(1, 200 + math.ceil(min(50 * corner / rate, 5000)))
        # What folds back is smooth in frequency, so a coarse grid serves.
        grid = np.linspace(0, rate / 2, 17)
        folded = np.abs(grid[:, None] + np.concatenate([images, -images]))
        aliases = (density(folded) * self.power(folded)).sum(axis=1)
        return density(frequency) * self.power(frequency) + np.interp(frequency, grid, aliases)
