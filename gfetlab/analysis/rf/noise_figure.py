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

# A power that is off by a small share is off by this many times as much in dB.
_DECIBELS_PER_SHARE = 10 / np.log(10)
_NEIGHBOURS = 9


@dataclass(frozen=True)
class NoiseFigure:
    """Noise figure and loss in dB, by frequency in Hz. They are NaN where they have no value."""

    frequency: Array
    figure: Array
    """It leaves out the 1/f noise, as the paper does."""
    error: Array
    with_flicker: Array
    loss: Array
    """It is that of the device without its feed-through."""

    def at(self, frequency: float) -> dict[str, float]:
        return {
            each.name: float(np.interp(frequency, self.frequency, getattr(self, each.name)))
            for each in fields(self)
        }


def noise_figure(fit: RfNoiseFit, network: skrf.Network) -> NoiseFigure | None:
    """Work out a resonator's noise figure and loss from its drain noise and its S-parameters.

    Parameters
    ----------
    fit
        The drain's noise at one bias.
    network
        The S-parameters at the same bias.

    Returns
    -------
    NoiseFigure or None
        In dB, at the network's frequencies that the noise spectrum covers. None if there are fewer
        than nine.

    Notes
    -----
    The drain's noise is referred to a 50 ohm source through gm = Y21 - Y12, as in [1]. The noise of
    the gate's own line, which the device passed on, is subtracted first. Near a resonance the
    fitted line stands in for the measured gm. The error joins those of the noise and of gm, and
    where it reaches 100 % the figure is NaN. The device is taken to have no noise at its gate.

    References
    ----------
    [1] M. Lekas et al., IEEE Trans. Electron Devices (2015).
    """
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
        error=known * _DECIBELS_PER_SHARE * relative,
        with_flicker=known * two_port.noise_figure(fit.parts.at(f) - passed, gm),
        loss=two_port.loss(two_port.scattering(y)),
    )


def _smoothed(frequency: Array, trace: Complex) -> tuple[Complex, Array]:
    """Replace the trace by the fit near a line, and estimate the error of its magnitude."""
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
