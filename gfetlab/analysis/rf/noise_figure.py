"""Noise figure and loss: the drain's noise joined with the Y21 - Y12 measured at the same bias."""

from dataclasses import dataclass, fields

import numpy as np
import skrf
from scipy.constants import k

from gfetlab.basics.arrays import Array
from gfetlab.models import two_port
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, SOURCE_TEMPERATURE, Complex

from .noise import RfNoiseFit
from .resonance import fit_resonance

_DECIBELS_PER_NEPER = 10 / np.log(10)
_NEIGHBOURS = 9


@dataclass(frozen=True)
class NoiseFigure:
    """In dB, by frequency; NaN where a quantity has no value."""

    frequency: Array
    figure: Array
    """Without the 1/f noise, as in the paper."""
    error: Array
    with_flicker: Array
    loss: Array
    """Without the feed-through."""

    def at(self, frequency: float) -> dict[str, float]:
        return {
            each.name: float(np.interp(frequency, self.frequency, getattr(self, each.name)))
            for each in fields(self)
        }


def noise_figure(fit: RfNoiseFit, network: skrf.Network) -> NoiseFigure | None:
    """At those of the network's frequencies where the noise was measured too, if there are any."""
    band = fit.spectrum.frequency
    shared = (band.min() <= network.f) & (network.f <= band.max())
    if shared.sum() < _NEIGHBOURS:
        return None
    f, y = network.f[shared], two_port.without_feed_through(two_port.admittance(network.s[shared]))
    gm, gm_error = _smoothed(f, y[:, 1, 0])
    y[:, 1, 0] = gm
    # The traces also hold the noise of the gate's 50 ohm line, which the device passed on.
    passed = 4 * k * SOURCE_TEMPERATURE * REFERENCE_IMPEDANCE * np.abs(gm) ** 2
    thermal = fit.parts.thermal(f)
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.hypot(fit.thermal_error(f) / thermal, 2 * gm_error / np.abs(gm))
    # Where either is lost in its own noise, their ratio means nothing.
    known = np.where(relative < 1, 1.0, np.nan)
    return NoiseFigure(
        frequency=f,
        figure=known * two_port.noise_figure(thermal - passed, gm),
        error=known * _DECIBELS_PER_NEPER * relative,
        with_flicker=known * two_port.noise_figure(fit.parts.at(f) - passed, gm),
        loss=two_port.loss(two_port.scattering(y)),
    )


def _smoothed(frequency: Array, trace: Complex) -> tuple[Complex, Array]:
    """The trace with the fit in its place near a line, and the error of its size."""
    line = fit_resonance(frequency, trace).line
    # Second differences do not see a smooth trace. They have six times the noise's variance.
    rough = np.pad(np.abs(np.diff(trace, 2)) ** 2, 1 + _NEIGHBOURS // 2, mode="reflect")
    error = np.sqrt(np.convolve(rough, np.ones(_NEIGHBOURS) / _NEIGHBOURS, "valid") / 12)
    trace = trace.copy()
    if line is not None:
        near = line.window(frequency)
        in_a_width = np.count_nonzero(np.abs(frequency - line.frequency) < line.width / 2)
        trace[near] = line.at(frequency[near])
        error[near] = np.hypot(line.noise / np.sqrt(in_a_width), line.misfit * abs(line.amplitude))
    return trace, error
