"""A bias line as a circuit: a source, a resistor, a capacitor to ground, and the wire beyond.

    source ── R ──┬── beyond ── device
                  C

A filter whose resistor is not stated is taken as a buffered one, which nothing loads.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.signal import lfilter

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.simulation import SimulatedLine, Simulation

TICK = 0.004
_MOST_PASSES, _TOLERANCE = 30, 1e-7
# Keithley's specifications for the 2400 and 2450 give 10 uV rms below 10 Hz on the 2 V range, in
# proportion to the range from 200 mV up; it is taken as white. They allow an offset of 300 to
# 600 uV there, and 2.4 mV on 20 V. The simulated one is half of what the better model allows.
_SMU_NOISE_PER_VOLT, _QUIETEST_RANGE = 5e-6 / math.sqrt(10), 0.2
_SMU_OFFSET_PER_VOLT, _LEAST_SMU_OFFSET = 0.6e-4, 150e-6


@dataclass(frozen=True)
class SourceFigures:
    """What a source adds to its level: in V, and in V/Hz^0.5."""

    offset: float
    noise: float


def smu_figures(voltage_range: float) -> SourceFigures:
    return SourceFigures(
        max(_SMU_OFFSET_PER_VOLT * voltage_range, _LEAST_SMU_OFFSET),
        _SMU_NOISE_PER_VOLT * max(voltage_range, _QUIETEST_RANGE),
    )


# Both are assumed.
DAQ_FIGURES = SourceFigures(150e-6, 2e-7)


@dataclass(frozen=True)
class SourceOutput:
    level: float = 0.0
    on: bool = False
    current_limit: float = math.inf
    figures: SourceFigures | None = None
    """None while it drives nothing."""
    sensed: bool = False
    """Sense leads hold the far end of the line at the level."""

    @property
    def volts(self) -> float:
        # An SMU that is off still holds its terminal at 0 V.
        return self.level if self.on else 0.0


def seconds_of(corner: float | None) -> float:
    """The RC product that gives a corner; 0 for no filter."""
    return 0.5 / math.pi / corner if corner else 0.0


@dataclass
class Lag:
    """A first-order low-pass filter that remembers its state."""

    time: float
    value: float = 0.0

    def follow(self, target: Array) -> Array:
        if self.time > 0:
            keep = math.exp(-TICK / self.time)
            target = lfilter([1 - keep], [1, -keep], target, zi=[keep * self.value])[0]
        self.value = float(target[-1])
        return target


@dataclass
class BiasLine:
    truth: SimulatedLine = field(default_factory=SimulatedLine)
    resistance: float = 0.0
    beyond: float = 0.0
    """A bias tee's resistance."""
    unloaded: Lag = field(default_factory=lambda: Lag(0.0))
    """The capacitor's voltage if nothing drew on it."""
    sag: float = 0.0
    """How far the device's current has pulled it below that."""

    scale: float = 1.0
    """From the source to the device: a divider, or the sign of a source that is moved instead."""

    @classmethod
    def of(cls, terminal: Terminal, bench: Bench, settings: Simulation) -> Self:
        """Make a line as the bench file has it, unless [simulation] says that it is otherwise."""
        stated, own = bench.sources.get(terminal), getattr(settings, terminal)
        if stated is None:
            return cls()
        shared = {key: getattr(stated, key, None) for key in type(own).model_fields}
        if stated.noise is not None:
            shared["noise"] = stated.noise * (1 + settings.source_noise_error)
        known = {key: value for key, value in shared.items() if value is not None}
        truth = own.model_copy(update=known | own.model_dump(exclude_none=True))
        tee = bench.bias_tees.resistance if bench.bias_tees and terminal == "drain" else 0.0
        scale = (-1 if stated.inverted else 1) / stated.divider
        corner = None if truth.filter == "none" else truth.filter
        return cls(truth, truth.series_resistance or 0.0, tee, Lag(seconds_of(corner)), scale=scale)

    @property
    def has_capacitor(self) -> bool:
        return self.resistance > 0 and self.unloaded.time > 0

    def offset(self, figures: SourceFigures) -> float:
        return figures.offset if self.truth.offset is None else self.truth.offset

    def source_volts(self, output: SourceOutput) -> float:
        offset = self.offset(output.figures) if output.figures else 0.0
        return self.scale * (output.volts * (1 + self.truth.gain_error) + offset)

    def passes(self, frequency: Array) -> Complex:
        """Return the voltage gain from the source to the open end."""
        return 1 / (1 + 2j * np.pi * frequency * self.unloaded.time)

    def impedance(self, frequency: Array) -> Complex:
        """Seen from the device. Above the corner, the capacitor shorts the resistor."""
        return self.resistance * self.passes(frequency) + self.beyond

    def source_noise(self, output: SourceOutput, frequency: Array) -> Array:
        """Return the source's voltage noise before the filter, in V^2/Hz."""
        white = self.truth.noise
        if white is None:
            white = output.figures.noise if output.figures else 0.0
        return (self.scale * white) ** 2 * (1 + (self.truth.noise_corner or 0.0) / frequency)

    def open_noise(self, output: SourceOutput, frequency: Array) -> Array:
        """Return the voltage noise at the open end, without the resistors' own, in V^2/Hz."""
        filtered = self.source_noise(output, frequency) * np.abs(self.passes(frequency)) ** 2
        return filtered + (self.truth.flicker_noise or 0.0) ** 2 / frequency

    def delivered(self, unloaded: Array, settled: Array) -> Array:
        """The part of `settled` that flows while the capacitor follows a change of load.

        `settled` is the current that would flow without the capacitor.
        """
        left = unloaded - self.resistance * settled
        load = self.resistance * np.divide(settled, left, np.zeros_like(left), where=left != 0)
        # RC d(sag)/dt = load (unloaded - sag) - sag, solved about a constant load.
        usual, sag = (load.max() + load.min()) / 2, self.resistance * settled
        for _ in range(_MOST_PASSES):
            pull = (load * unloaded - (load - usual) * sag) / (1 + usual)
            before, sag = sag, Lag(self.unloaded.time / (1 + usual), self.sag).follow(pull)
            if np.abs(sag - before).max() <= _TOLERANCE * np.abs(sag).max():
                break
        self.sag = float(sag[-1])
        return np.divide(unloaded - sag, left, np.ones_like(left), where=left != 0)
