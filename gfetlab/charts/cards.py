"""A card as a device without data, so that every chart can draw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.models.channel import ChannelCard
from gfetlab.models.interface import Card
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import pull_in
from gfetlab.setup.device import Device

from .chart import spread
from .data import DeviceData, Model, Sweep

# A usual sweep induces this charge, in C/m^2, on either side; an oxide seldom takes more volts.
_CHARGE, _MOST_VOLTS = 0.01, 60.0
_SMALL_VDS, _DRUM_VDS, _OUTPUT_VDS = 0.05, -0.4, 0.5
# As parts of a drum's pull-in voltage: its tuning, and its transfer curve.
_TUNING, _DRUM_REACH = (-0.47, -0.156), 0.62
_NARROW, _NARROWEST, _COURSE_POINTS = 0.002, 1e-3, 61
_OUTPUT_CURVES, _MOST_CURVES = 5, 12


@dataclass(frozen=True)
class Biases:
    """The voltages that were asked for. Where none were, they are chosen to suit each card."""

    vgs: Sequence[float] = ()
    vds: Sequence[float] = ()
    vbs: Sequence[float] = ()


def _rounded(volts: float) -> float:
    return float(f"{volts:.2g}")


def _gate_range(card: Card, vbs: float) -> tuple[float, float]:
    if isinstance(card, ResonatorCard):
        reach = _rounded(_DRUM_REACH * pull_in(card)[0])
        return -reach, reach
    assert isinstance(card, ChannelCard)
    reach = float(f"{min(_CHARGE / card.gate_capacitance, _MOST_VOLTS):.1g}")
    middle = -float(card.overdrive(0.0, vbs)) * card.capacitance / card.gate_capacitance
    middle = round(middle, 1 - math.floor(math.log10(reach)))
    return middle - reach, middle + reach


def _course(card: Card, ends: tuple[float, float], vds: float, vbs: float) -> list[float]:
    """Choose the gate voltages of a line, closer around a minimum that even steps would miss."""
    if isinstance(card, ChannelCard):
        # Behind a thick oxide, the dip of the noise is only about as wide as the drain voltage.
        width = max(abs(vds) / 2, _NARROWEST)
        middle = (vds / 2 - float(card.overdrive(0.0, vbs))) * card.capacitance
        middle /= card.gate_capacitance
        if ends[0] < middle < ends[1] and width < _NARROW * (ends[1] - ends[0]):
            even = np.linspace(*ends, _COURSE_POINTS)
            close = np.linspace(-1, 1, _COURSE_POINTS) * np.arcsinh((even[1] - even[0]) / width)
            return np.union1d(even, np.clip(middle + width * np.sinh(close), *ends)).tolist()
    return list(ends)


def card_data(card: Card, name: str, asked: Biases) -> DeviceData:
    card = card if asked.vbs and card.gate_capacitances[0] else card.as_wired()
    data, drum = DeviceData(Device()), isinstance(card, ResonatorCard)
    data.name, data.model, data.gates = name, Model(card), tuple(asked.vgs)
    data.is_card = True
    given = (min(asked.vgs), max(asked.vgs)) if len(set(asked.vgs)) > 1 else None
    drains = spread(asked.vds, _MOST_CURVES) or [_DRUM_VDS if drum else _SMALL_VDS]

    def add(procedure: str, gate: Sequence[float], drain: Sequence[float], vbs: float) -> None:
        swept = "vds" if procedure == "output" else "vgs"
        plan = plain_curve(swept, np.array(gate), np.array(drain), np.zeros(len(gate)), vbs)  # type: ignore[arg-type]
        key = (0, sum(data.counts.values()))
        data.add_sweep(Sweep(data, key, procedure, plan.select(slice(0)), plan=plan))

    for vbs in asked.vbs or [0.0]:
        ends = given or _gate_range(card, vbs)
        for vds in drains:
            gate = _course(card, ends, vds, vbs)
            add("transfer" if drum else "noise", gate, [vds] * len(gate), vbs)
            if isinstance(card, ResonatorCard):
                tuning = given or [_rounded(share * pull_in(card)[0]) for share in _TUNING]
                add("resonance", tuning, (vds, vds), vbs)
        few = 0 < len(asked.vgs) <= _MOST_CURVES
        farthest = max(asked.vds, key=abs, default=math.copysign(_OUTPUT_VDS, drains[0]))
        reach = min(*asked.vds, farthest, 0.0), max(*asked.vds, farthest, 0.0)
        for vgs in asked.vgs if few else np.linspace(*ends, _OUTPUT_CURVES).round(9).tolist():
            add("output", (vgs, vgs), reach, vbs)
    return data
