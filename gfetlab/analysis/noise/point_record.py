"""What a noise step's time record shows beyond its spectrum."""

import math
from dataclasses import replace

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.setup.bench import Bench

from .floor import Slopes, Spectrum
from .level import NoiseLevel, wiring_feedback
from .settling import filter_decays, without_transients
from .spectrum import plan_welch, segment_scatter
from .telegraph import Trap, block_means, find_trap, jumping_scale

# A record is looked at up to about the rate at which it is stored.
_RATE_OVER_TOP = 3.3
_SEGMENTS = 20


def trap_at_a_point(
    volts: Array, rate: float, spectrum: Spectrum, slopes: Slopes, bench: Bench
) -> Trap | None:
    """Find a trap in the preamplifier's output, which is in V and sampled at `rate` Hz.

    The high-pass filter is undone first, since it lets each level decay toward zero. The levels are
    sizes of the current in A, so "high" is the larger one whichever way it flows. Their step is the
    device's own, without the share that the wiring's resistance takes.
    """
    size = max(int(rate / (_RATE_OVER_TOP * spectrum.welch.top)), 1)
    volts, rate, response = block_means(volts, size), rate / size, spectrum.response
    _, *lines = decays = filter_decays(bench)
    if jumping_scale(without_transients(volts, rate, decays)) is None:
        return None
    volts = volts + 2 * math.pi * (response.high_pass or 0.0) / rate * np.cumsum(volts)
    change = without_transients(volts, rate, lines) / response.gain * wiring_feedback(slopes, bench)
    return find_trap(abs(slopes.current) + np.sign(slopes.current) * change, rate)


def with_scatter(
    level: NoiseLevel, volts: Array, rate: float, band: tuple[float, float]
) -> NoiseLevel:
    """Widen the error of a level whose record jumps, to what its segments' scatter gives."""
    welch = plan_welch(volts.size, rate, _SEGMENTS, min(band[1], rate / _RATE_OVER_TOP))
    f = welch.frequency
    if not (weights := f * ((f >= band[0]) & (f <= band[1]))).any():
        return level
    scatter = (level.level + level.floor) * segment_scatter(volts, welch, weights)
    return replace(level, own_error=max(level.own_error, scatter))
