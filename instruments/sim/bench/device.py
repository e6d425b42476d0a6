"""The simulated device: the only holder of the true parameters."""

import math
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import ROOM_TEMPERATURE
from gfetlab.models.contacts import solve_series
from gfetlab.models.interface import OperatingPoint
from gfetlab.setup.simulation import Simulation

from .lines import Lag


class Doping:
    """How far trapped charge and drift have moved the flat band."""

    def __init__(self, settings: Simulation) -> None:
        self._settings = settings
        self._traps = [Lag(time) for time in settings.trap_times]

    def empty(self) -> None:
        for trap in self._traps:
            trap.value = 0.0

    def follow(self, times: Array, gate: Array) -> Array:
        settings = self._settings
        trapped = np.mean([trap.follow(gate) for trap in self._traps], axis=0)
        drift = -settings.drift * np.expm1(-times / settings.drift_time)
        return np.asarray(settings.gate_lag * trapped + drift)

    def leap(self, seconds: float, gate: float) -> None:
        for trap in self._traps:
            trap.value -= math.expm1(-seconds / trap.time) * (gate - trap.value)


@dataclass(frozen=True)
class SmallSignal:
    """The device alone, at the bias that its wiring leaves it."""

    current: float
    gm: float
    gmb: float
    gds: float
    flicker: float
    """The 1/f density at 1 Hz, in A^2/Hz."""


@dataclass(frozen=True)
class WiredDevice:
    """A GFET or a plain resistor, with the wiring's resistance on either side."""

    settings: Simulation
    drain_line: float
    source_line: float

    @property
    def temperature(self) -> float:
        return self.settings.card.temperature if self.settings.card else ROOM_TEMPERATURE

    def _inner(self, gate: Array, back: Array, drain: Array, current: Array) -> tuple[Array, ...]:
        lift = current * self.source_line
        return gate - lift, drain - lift - current * self.drain_line, back - lift

    def inner_bias(self, gate: float, back: float, drain: float) -> tuple[float, float, float]:
        """The gate's, the back gate's and the drain's voltage against the device's own source."""
        bias = np.array(gate), np.array(back), np.array(drain)
        vgs, vds, vbs = map(float, self._inner(*bias, self.current(*bias)))
        return vgs, vbs, vds

    def _feedback(self, point: OperatingPoint) -> Array:
        gates = point.gm + point.gmb
        return 1 + point.gds * (self.drain_line + self.source_line) + gates * self.source_line

    def current(self, gate: Array, back: Array, drain: Array) -> Array:
        wiring = self.drain_line + self.source_line
        card = self.settings.card
        if card is None:
            return drain / ((self.settings.resistor or 0.0) + wiring)

        def through(current: Array) -> tuple[Array, Array]:
            point = card.operating_point(*self._inner(gate, back, drain, current))
            return point.current, self._feedback(point)

        return solve_series(through, drain, wiring)

    def small_signal(self, gate: float, back: float, drain: float) -> SmallSignal:
        bias = [np.array(voltage) for voltage in (gate, back, drain)]
        current = self.current(*bias)
        card = self.settings.card
        if card is None:
            return SmallSignal(float(current), 0.0, 0.0, 1 / (self.settings.resistor or 1), 0.0)
        inner = self._inner(bias[0], bias[1], bias[2], current)
        point = card.operating_point(*inner)
        flicker = card.noise(*inner).total * current**2 if current else 0.0
        gm, gmb, gds = map(float, (point.gm, point.gmb, point.gds))
        return SmallSignal(float(current), gm, gmb, gds, float(flicker))
