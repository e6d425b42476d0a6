"""Filter transients: where they end, how to remove them, and what drift lies under them."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import time_constant as time_constant_of
from gfetlab.setup.bench import Bench

from .telegraph import block_means

_FITTED_BLOCKS = 1000
# In s, and a line's slope times its window over the Allan deviation, for 1/f noise.
_SHORT_MEAN, _TILT = 0.02, 2.5


def end_value(samples: Array, rate: float, time_constant: float) -> float:
    """Extrapolate a reading behind a low-pass filter to its final value.

    Parameters
    ----------
    samples
        The filter's output, in any unit.
    rate
        The sample rate, in Hz.
    time_constant
        The filter's, in s.

    Returns
    -------
    float
        The value a of a least-squares fit of a + b exp(-t/time_constant), in the samples' unit. It
        is the plain mean if the time constant is under a twentieth of the reading.

    Notes
    -----
    It holds for a first-order filter with a steady input. Behind a 0.1 Hz filter, a current that
    moves by 1e-7 A/s still has 0.16 uA to go.
    """
    mean = float(samples.mean())
    # A filter that is fast beside the reading has settled, and the fit would only add noise.
    if time_constant * rate < max(samples.size / 20, 0.5):
        return mean
    decay = np.exp(-np.arange(samples.size) / (rate * time_constant))
    centred = decay - decay.mean()
    return mean - float(np.sum(centred * samples) / np.sum(centred**2) * decay.mean())


def filter_decays(bench: Bench) -> list[float]:
    """List a record's time constants in s: the high-pass filter's, then the lines', rising."""
    lines = {time_constant_of(source.filter) for source in bench.sources.values()}
    return [time_constant_of(bench.paths.ac.high_pass), *sorted(lines)]


def without_transients(volts: Array, rate: float, time_constants: Sequence[float]) -> Array:
    """Subtract a fitted parabola, and the decay of each filter, from a record.

    `rate` is in Hz and the `time_constants` are in s. Each filter has the terms exp(-t/tau) and t
    exp(-t/tau). The second allows for the tolerance of its corner. Noise that is about as slow as
    the record is long is removed too.
    """
    # The shapes are smooth, so it is enough to fit them to the means of blocks, and to interpolate.
    size = max(volts.size // _FITTED_BLOCKS, 1)
    means = block_means(volts, size)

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
    """Work out how fast a high-pass filter's input moves, from its output.

    Parameters
    ----------
    means
        The output, in V, at even intervals.
    interval, time_constant
        In s. A time constant of 0 stands for no filter.

    Returns
    -------
    slope
        The input's, in V/s: the output's own slope plus output/time_constant.
    decay
        That second term alone, which is known only as well as the filter's corner.
    """
    slope = np.polyfit(interval * np.arange(means.size), means, 1)[0]
    decay = means.mean() / time_constant if time_constant else 0.0
    return float(slope + decay), float(decay)


def slope_noise(flat: Array, rate: float, window: float) -> float:
    """Estimate how far 1/f noise alone tilts a line through `window` seconds of a record.

    It is one standard deviation, in the unit of `flat` each second. 1/f noise has the same Allan
    deviation at every averaging time, so that of many short means tells it for the whole window.
    """
    means = block_means(flat, max(round(_SHORT_MEAN * rate), 1))
    allan = np.median(np.abs(np.diff(means))) / ndtri(0.75) / np.sqrt(2)
    return float(_TILT * allan / window)
