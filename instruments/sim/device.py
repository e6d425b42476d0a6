"""The simulated device: the only holder of the true parameters."""

from dataclasses import dataclass

import numpy as np

from gfetlab.arrays import Array
from gfetlab.bench import Simulation
from gfetlab.models.channel_noise import noise
from gfetlab.models.chemical_potential import operating_point
from gfetlab.models.contacts import solve_series
from gfetlab.schema import ROOM_TEMPERATURE


@dataclass(frozen=True)
class SmallSignal:
    """The device and its wiring at one bias, as seen from the sources."""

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

    @property
    def _back_per_top(self) -> float:
        card = self.settings.card
        return card.back_gate_capacitance / card.gate_capacitance if card else 0.0

    def _inner(self, gate: Array, back: Array, drain: Array, current: Array) -> tuple[Array, ...]:
        lift = current * self.source_line
        return gate - lift, drain - lift - current * self.drain_line, back - lift

    def _feedback(self, gm: Array, gds: Array) -> Array:
        gates = gm * (1 + self._back_per_top)
        return 1 + gds * (self.drain_line + self.source_line) + gates * self.source_line

    def current(self, gate: Array, back: Array, drain: Array) -> Array:
        wiring = self.drain_line + self.source_line
        card = self.settings.card
        if card is None:
            return drain / ((self.settings.resistor or 0.0) + wiring)

        def through(current: Array) -> tuple[Array, Array]:
            point = operating_point(card, *self._inner(gate, back, drain, current))
            return point.current, self._feedback(point.gm, point.gds)

        return solve_series(through, drain, wiring)

    def small_signal(self, gate: float, back: float, drain: float) -> SmallSignal:
        bias = [np.array(voltage) for voltage in (gate, back, drain)]
        current = self.current(*bias)
        card = self.settings.card
        if card is None:
            conductance = float(self.current(bias[0], bias[1], np.array(1.0)))
            return SmallSignal(float(current), 0.0, 0.0, conductance, 0.0)
        point = operating_point(card, *self._inner(bias[0], bias[1], bias[2], current))
        feedback = self._feedback(point.gm, point.gds)
        flicker = noise(card, point).total * (current / feedback) ** 2 if current else 0.0
        gm = float(point.gm / feedback)
        return SmallSignal(
            float(current), gm, gm * self._back_per_top, float(point.gds / feedback), float(flicker)
        )
