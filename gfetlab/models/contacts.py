"""The current through a channel and the resistors in series with it."""

from collections.abc import Callable

import numpy as np

from gfetlab.basics.arrays import Array

_MOST_STEPS = 100
# This is the relative size of the last step. Newton's method squares it, which leaves rounding.
_TOLERANCE = 1e-7
# A decaying voltage ends among floats that have too few digits for any relative tolerance.
_NO_CURRENT = 1e-250
_LEAST_RESISTANCE = 1e-30


def solve_series(
    channel: Callable[[Array], tuple[Array, Array]], vds: Array, resistance: Array | float
) -> Array:
    """Solve I = channel(I) by Newton's method, kept inside a shrinking bracket.

    Parameters
    ----------
    channel
        For a trial current through the resistors, gives the channel's current at the voltages
        that are then left for it, and the feedback 1 - d(channel current)/d(trial current).
    vds
        The voltage over channel and resistors together, in V.
    resistance
        The resistors' sum, in ohm.

    Returns
    -------
    Array
        The current in A. It lies between 0 and vds/resistance, as it does for any passive channel.
    """
    current = np.zeros_like(vds)
    if not np.any(resistance):
        return channel(current)[0]
    most = vds / np.maximum(resistance, _LEAST_RESISTANCE)
    low, high = np.minimum(most, 0), np.maximum(most, 0)
    for _ in range(_MOST_STEPS):
        through, feedback = channel(current)
        step = (through - current) / feedback
        low = np.where(through > current, current, low)
        high = np.where(through < current, current, high)
        trial = current + step
        if not np.any(np.abs(step) > _TOLERANCE * np.abs(trial) + _NO_CURRENT):
            return trial
        current = np.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
    return current
