"""The bench for small signals: what each source of noise sends into the preamplifier."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.constants import k

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response
from gfetlab.models.two_port import Complex
from gfetlab.setup.bench import Terminal

from .device import SmallSignal
from .lines import BiasLine, SourceOutput

_LEAST_IMAGES, _MOST_IMAGES = 200, 5000


@dataclass(frozen=True)
class Network:
    """The device between its lines and the preamplifier's input, at one bias."""

    device: SmallSignal
    lines: Mapping[Terminal, BiasLine]
    outputs: Mapping[Terminal, SourceOutput]
    feeder: Terminal
    """The line that the channel's current comes through."""
    input_resistance: float
    temperature: float

    @property
    def common(self) -> float:
        """The current that is lost for each volt by which the source terminal rises."""
        return self.device.gm + self.device.gmb + self.device.gds

    def share(self, frequency: Array) -> Complex:
        """Return the part of a current across the channel that reaches the preamplifier."""
        at_drain = self.device.gds * self.lines[self.feeder].impedance(frequency)
        return 1 / (1 + at_drain + self.common * self.input_resistance)

    def density(self, frequency: Array, exponent: float, preamplifier_volts: Array) -> Array:
        """Into the preamplifier, in A^2/Hz. `converter_volts` is its own input's, in V^2/Hz."""
        device = self.device
        slopes = {"gate": device.gm, "back_gate": device.gmb, self.feeder: device.gds}
        resistors = self.lines[self.feeder].impedance(frequency).real * device.gds**2
        resistors += self.input_resistance * self.common**2
        across = device.flicker / frequency**exponent + self.common**2 * preamplifier_volts
        across += 4 * k * self.temperature * (device.gds + resistors)
        for name, line in self.lines.items():
            if slope := slopes.get(name):
                across += slope**2 * line.open_noise(self.outputs[name], frequency)
        return np.asarray(across * np.abs(self.share(frequency)) ** 2)


def transfer(path: Response, frequency: Array) -> Complex:
    """Return the gain of the preamplifier's stages one after another, in V/A."""
    gain = np.full(frequency.shape, path.gain, complex)
    for corner in filter(None, (path.low_pass, path.bandwidth)):
        gain *= corner / (corner + 1j * frequency)
    if path.high_pass:
        gain *= frequency / (frequency - 1j * path.high_pass)
    return gain


def digitized(
    path: Response,
    density: Callable[[Array], Array],
    frequency: Array,
    rate: float,
    folds: bool = True,
) -> Array:
    """The output's density in V^2/Hz, with all that folds back from above half the rate."""

    def output(at: Array) -> Array:
        return density(at) * np.abs(transfer(path, at)) ** 2

    if not folds:
        return output(frequency)
    top = min(filter(None, (path.low_pass, path.bandwidth)), default=math.inf)
    clocks = rate * np.arange(1, _LEAST_IMAGES + math.ceil(min(50 * top / rate, _MOST_IMAGES)))
    few = np.linspace(0, rate / 2, 17)
    folded = (output(clocks - few[:, None]) + output(clocks + few[:, None])).sum(axis=1)
    return output(frequency) + np.interp(frequency, few, folded)
