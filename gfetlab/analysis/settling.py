"""The value that a filtered signal is settling to."""

import numpy as np

from ..arrays import Array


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
