"""Where a line might be in a complex trace: starting points for the fit."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex

# At each scale the trace is averaged into bins, and a line this many bins wide is slid along it.
_WIDTH = 3.0
_REACH = 12
_FEWEST_BINS = 5
_PADDING = 16
_MOST_GRID = 1 << 15


@dataclass(frozen=True)
class Guess:
    frequency: float
    width: float
    delay: float
    power: float
    """The sum of squares that a line here would explain."""


def background_delay(frequency: Array, trace: Complex) -> float:
    """Find the delay, in s, whose removal leaves the trace most nearly constant."""
    even = np.linspace(frequency[0], frequency[-1], min(frequency.size, _MOST_GRID))
    length = 1 << int(np.ceil(np.log2(_PADDING * even.size)))
    echo = np.abs(np.fft.ifft(np.interp(even, frequency, trace), length))
    return float(np.fft.fftfreq(length, even[1] - even[0])[np.argmax(echo)])


def guesses(frequency: Array, trace: Complex) -> list[Guess]:
    """Guess the best place at each scale, with and without a delay. The strongest comes first."""
    found = []
    for delay in {0.0, background_delay(frequency, trace)}:
        level = trace * np.exp(2j * np.pi * frequency * delay)
        size = 1
        while (bins := frequency.size // size) >= _FEWEST_BINS:
            centres, means = (
                v[: bins * size].reshape(bins, size).mean(1) for v in (frequency, level)
            )
            explained = _explained(means)
            best = int(np.argmax(explained))
            width = _WIDTH * np.gradient(centres)[best]
            found.append(Guess(centres[best], width, delay, size * explained[best]))
            size *= 2
    return sorted(found, key=lambda guess: -guess.power)


def _explained(trace: Complex) -> Array:
    """Return the sum of squares that a line at each point explains, beyond a sloping background."""
    offsets = np.arange(-_REACH, _REACH + 1.0)
    present = sliding_window_view(np.pad(np.ones(trace.size), _REACH), offsets.size)
    line = present / (1 + 2j * offsets / _WIDTH)
    slope = present * (offsets - (present @ offsets / present.sum(1))[:, None])
    for shape in (present, slope):
        line -= shape * ((shape * line).sum(1) / (shape**2).sum(1))[:, None]
    nearby = sliding_window_view(np.pad(trace, _REACH), offsets.size)
    return np.abs((line.conj() * nearby).sum(1)) ** 2 / (np.abs(line) ** 2).sum(1)
