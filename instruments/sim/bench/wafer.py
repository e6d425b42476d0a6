"""The true devices of a simulated wafer. The seed and a device's name fix each of them."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.cards import Card
from gfetlab.models.channel import ChannelCard
from gfetlab.models.population import draw_device
from gfetlab.setup.device import Device
from gfetlab.setup.simulation import Death, Simulation

_OPEN, _SHORT = 1e15, 2.0
# A broken gate passes this many times more than a sound one.
BREAKDOWN = 5e3
_SLOW_BAND, _SLOW_WAVES = (1e-5, 0.05), 120


@dataclass(frozen=True)
class Specimen:
    """A simulated device. Its times are bench time."""

    settings: Simulation
    death: str | None = None
    breaks_at: float = math.inf
    restless_from: float = math.inf
    senses: bool = True
    seed: int = 0

    @cached_property
    def _wander(self) -> tuple[Array, Array]:
        rng = np.random.default_rng([self.settings.seed, self.seed])
        frequency = np.exp(
            rng.uniform(math.log(_SLOW_BAND[0]), math.log(_SLOW_BAND[1]), _SLOW_WAVES)
        )
        return 2 * np.pi * frequency, rng.uniform(0, 2 * np.pi, _SLOW_WAVES)

    def own_shift(self, times: Array) -> Array | float:
        """Return its Dirac point's own shift in V, beside the traps and drift that all share."""
        settings, shift = self.settings, np.zeros(times.size)
        if not (settings.shifts or settings.dirac_noise):
            return 0.0
        if self.senses:
            for each in settings.shifts:
                shift -= each.size * np.expm1(-np.maximum(times - each.at, 0) / each.response_time)
        if settings.dirac_noise:
            angular, phase = self._wander
            few = np.linspace(times[0], times[-1], 2 + int(times[-1] - times[0]))
            size = settings.dirac_noise * math.sqrt(2 * np.ptp(np.log(_SLOW_BAND)) / _SLOW_WAVES)
            shift += np.interp(
                times, few, size * np.sin(few[:, None] * angular + phase).sum(axis=1)
            )
        return shift

    def killed(self, death: str) -> "Specimen":
        changes: dict[str, dict[str, object]] = {
            "open": {"card": None, "resistor": _OPEN, "gate_leakage_resistance": _OPEN},
            "short": {"card": None, "resistor": _SHORT},
            "leaky": {"gate_leakage_resistance": self.settings.gate_leakage_resistance / BREAKDOWN},
        }
        return replace(self, settings=self.settings.model_copy(update=changes[death]), death=death)

    def contacted(self, name: str, now: float) -> "Specimen":
        """Give it the flaws that the bench file states, counted from now."""
        specimen = self
        for fault in self.settings.faults:
            if fault.device not in (None, name):
                continue
            if fault.kind in get_args(Death):
                specimen = specimen.killed(fault.kind)
            elif fault.kind == "gate-breakdown":
                specimen = replace(specimen, breaks_at=now + fault.at)
            elif fault.kind == "never-settles":
                specimen = replace(specimen, restless_from=now + fault.at)
        return specimen


def _card_for(device: Device, settings: Simulation) -> Card | None:
    size = {key: value for key, value in device.given().items() if key in ("width", "length")}
    for card in settings.wafer.cards:
        if size and all(math.isclose(getattr(card, key), size[key]) for key in size):
            return card
    return settings.card and settings.card.replace(**size)


def draw_wafer(devices: Sequence[Device], settings: Simulation) -> dict[str, Specimen]:
    spread = settings.wafer
    dies = np.array([device.die or (0, 0) for device in devices], dtype=float)
    squared_radius = np.sum((dies - (dies.min(axis=0) + dies.max(axis=0)) / 2) ** 2, axis=1)
    trends = spread.radial_trend * squared_radius / max(squared_radius.max(), 1.0)
    wafer = {}
    for device, trend in zip(devices, trends.tolist(), strict=True):
        own = hashlib.sha256(device.name.encode()).digest()[:8]
        rng = np.random.default_rng([settings.seed, *own])
        card = _card_for(device, settings)
        if isinstance(card, ChannelCard):
            card = draw_device(card, rng).replace(
                flat_band=card.flat_band + trend + spread.dirac_spread * rng.standard_normal(),
                mobility=card.mobility * math.exp(spread.mobility_spread * rng.standard_normal()),
            )
        specimen = Specimen(
            settings.model_copy(update={"card": card}),
            senses=not device.control,
            seed=int.from_bytes(own),
        )
        dead = rng.random() < spread.dead
        wafer[device.name] = specimen.killed(str(rng.choice(get_args(Death)))) if dead else specimen
    return wafer
