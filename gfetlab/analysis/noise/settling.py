"""Filter transients: where they end, how to remove them, and what drift lies under them."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from gfetlab.basics.arrays import Array

_FITTED_BLOCKS = 1000


def end_value(samples: Array, rate: float, time_constant: float) -> float:
    """Fit a + b exp(-t/time_constant), and give a.

    Behind a 0.1 Hz filter, a current that moves by 1e-7 A/s still has 0.16 uA to go.
    """
    mean = float(samples.mean())
    # A filter that is fast beside the reading has settled, and the fit would only add noise.
    if time_constant * rate < max(samples.size / 20, 0.5):
        return mean
    decay = np.exp(-np.arange(samples.size) / (rate * time_constant))
    centred = decay - decay.mean()
    return mean - float(np.sum(centred * samples) / np.sum(centred**2) * decay.mean())


def without_transients(volts: Array, rate: float, time_constants: Sequence[float]) -> Array:
    """Minus a parabola and each decay, fitted. t exp(-t) allows for a corner's tolerance."""
    # Fitted to means of blocks, and drawn through the same few points: both are smooth.
    size = max(volts.size // _FITTED_BLOCKS, 1)
    means = volts[: volts.size // size * size].reshape(-1, size).mean(axis=1, dtype=float)

    def shapes(samples: Array) -> Array:
        time = samples / rate
        found = [(time / time[-1]) ** power for power in range(3)]
        for constant in filter(None, time_constants):
            found += [np.exp(-time / constant), np.exp(-time / constant) * time / constant]
        return np.array(found)

    centres = (np.arange(means.size) + 0.5) * size - 0.5
    amounts = np.linalg.lstsq(shapes(centres).T, means, rcond=1e-9)[0]
    return volts - CubicSpline(centres, amounts @ shapes(centres))(np.arange(volts.size))


def input_slope(means: Array, interval: float, time_constant: float) -> tuple[float, float]:
    """How fast a high-pass filter's input moves, from its output; and how much of that is the
    filter's own decay, which is known only as well as its corner."""
    slope = np.polyfit(interval * np.arange(means.size), means, 1)[0]
    decay = means.mean() / time_constant if time_constant else 0.0
    return float(slope + decay), float(decay)
