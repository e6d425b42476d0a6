"""The built-in bench, `sim:CARD`: imperfect, but as good as a careful laboratory makes it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gfetlab.basics.schema import validate
from gfetlab.basics.uncertain import Uncertain
from gfetlab.instruments.declarations.ni_daq import NI_6363
from gfetlab.models.cards import Card
from gfetlab.models.channel import ChannelCard
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import pull_in
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.steps import Step
from gfetlab.setup.wafer import visits_of

from .bench.lines import smu_figures

_ELECTROLYTE_CAPACITANCE = 0.01
# An oxide takes about this much charge per area safely, in C/m^2.
_OXIDE_CHARGE = 0.03
_THICK_OXIDE_LIMIT = 60.0
_USUAL_VDS = 0.1
_HIGHEST_GAIN = 1e4
_FULL_SCALE = 10.0
_RANGES = (0.2, 2.0, 20.0, 200.0)
_NOISE_ERROR, _GAIN_ERROR = 0.025, 0.001
_PULL_IN_SHARE = 0.85
_RF_ROLES = {
    "network_analyzer": {"driver": "n5230a", "power_limit": -10.0},
    "spectrum_analyzer": {"driver": "e4440a", "dc_block": True},
    "rf_amplifier": {"gain": 56.0, "noise_figure": 1.2},
    "bias_tees": {"corner": 2e4, "resistance": 4.0, "voltage_rating": 60.0, "current_rating": 0.5},
}
# The signal may be this part of the gate's limit. The resistivity of saline is in ohm m.
_SIGNAL_SHARE, _SALINE, _LEADS = 0.05, 0.65, Uncertain(1e-12, 2e-14)
_INPUTS = NI_6363.differential


def _gate_limit(capacitance: float) -> float:
    if capacitance >= _ELECTROLYTE_CAPACITANCE:
        return 1.0
    return min(_THICK_OXIDE_LIMIT, math.ceil(_OXIDE_CHARGE / capacitance))


def _noise(limit: float) -> Uncertain:
    """The data sheet's on the range that holds this, as well known as `calibrate` would make it."""
    noise = smu_figures(next(size for size in _RANGES if size >= limit)).noise
    return Uncertain(float(f"{noise:.3g}"), float(f"{_NOISE_ERROR * noise:.1g}"))


def _gain(gain: float) -> Uncertain:
    return Uncertain(gain, _GAIN_ERROR * gain)


def _gate(driver: str, limit: float) -> dict[str, object]:
    return {
        "driver": driver,
        "limits": [-limit, limit],
        "slew": 0.2 * limit,
        "current_limit": 1e-5,
        "leakage_limit": 1e-7,
        "filter": 1.0,
        "noise": _noise(limit),
    }


def _for_devices(bench: dict[str, Any], devices: Sequence[Device]) -> None:
    """Add the channels, the prober and the matrix that these devices call for."""
    count = min(max(device.channel or 1 for device in devices), len(_INPUTS) // 2)
    pairs = list(zip(_INPUTS[::2], _INPUTS[1::2], strict=True))[:count]
    bench["digitizer"]["channels"] = [{"dc": dc, "ac": ac} for dc, ac in pairs]
    # With room for a shorted device to saturate its own channel, and spare the others.
    bench["drain"]["current_limit"] = min(count * bench["drain"]["current_limit"], 1.0)
    if any(device.pins for device in devices):
        inputs = {"gate": 1, "drain": 2, "back_gate": 3, "source": list(range(4, 4 + count))}
        bench["matrix"] = {"driver": "b2200", "inputs": inputs}
    if len(devices) > 1 and all(device.die for device in devices):
        bench["prober"] = {"driver": "velox"}
    elif len(visits_of(devices)) > 1 and "matrix" not in bench:
        bench["prober"] = {"driver": "manual"}


def _add_signal(bench: dict[str, Any], card: Card, gate_limit: float) -> None:
    limit = _SIGNAL_SHARE * gate_limit
    signal = {"driver": "ni-daq", "limit": limit, "filter": 1e4, "lead_capacitance": _LEADS}
    signal["divider"] = min(100.0, 10.0 ** math.floor(math.log10(_FULL_SCALE / limit)))
    # The monitor needs a spare input, whose range holds the gate's bias.
    if 2 * len(bench["digitizer"]["channels"]) < len(_INPUTS) and gate_limit <= _FULL_SCALE:
        signal["monitor"] = _INPUTS[-1]
    bench["gate_signal"] = signal
    if isinstance(card, ChannelCard) and card.gate_capacitance >= _ELECTROLYTE_CAPACITANCE:
        # The spreading resistance of a disc of the channel's area.
        spreading = _SALINE / (4 * math.sqrt(card.area / math.pi))
        bench["simulation"]["ac"] = {"solution_resistance": round(spreading)}


def built_in_bench(
    card: Card,
    devices: Sequence[Device] = (Device(),),
    relatives: Sequence[Card] = (),
    steps: Sequence[Step] = (),
) -> Bench:
    """Limits and gains are chosen for the card, as a user would choose them for a device.

    `relatives` are the cards of the same wafer's other geometries.
    """
    card = card.as_wired()
    top, back = card.gate_capacitances
    limit = _gate_limit(top)
    drum = isinstance(card, ResonatorCard)
    if isinstance(card, ResonatorCard):
        limit = min(limit, float(f"{_PULL_IN_SHARE * pull_in(card)[0]:.2g}"))
    largest = np.abs(card.operating_point([-limit, limit], _USUAL_VDS).current).max()
    gain = min(max(10.0 ** math.floor(math.log10(_FULL_SCALE / largest)), 10.0), _HIGHEST_GAIN)
    drain_limit = min(limit / 2, 2.0)
    if steps and all(abs(level) <= _RANGES[0] for step in steps for level in step.levels("vds")):
        drain_limit = min(drain_limit, _RANGES[0])  # Where the source is quietest.
    bench: dict[str, Any] = {
        "gate": _gate("keithley2400", limit),
        "drain": {
            "driver": "keithley2450",
            "limits": [-drain_limit, drain_limit],
            "slew": 0.2,
            "current_limit": _FULL_SCALE / gain,
            "filter": 1.0,
            "noise": _noise(drain_limit),
        },
        "preamplifier": {
            "driver": "two-path",
            "dc": {"gain": _gain(gain), "low_pass": 0.1},
            "ac": {"gain": _gain(100 * gain), "high_pass": 0.1, "low_pass": 7e3},
        },
        "digitizer": {"driver": "ni-daq", "channels": [{"dc": "ai0", "ac": "ai1"}]},
        "simulation": {"card": card, "gate_leakage_resistance": 5e8 * limit},
    }
    if back:
        bench["back_gate"] = _gate("keithley2600", _gate_limit(back))
        # One leak serves both gates, and must stay at nanoamperes on the higher voltage.
        highest = max(limit, _gate_limit(back))
        bench["simulation"] = {"card": card, "gate_leakage_resistance": 5e8 * highest}
    bench["simulation"]["wafer"] = {"cards": relatives}
    _for_devices(bench, devices)
    needs = {role for step in steps for role in step.NEEDS}
    if "gate_signal" in needs:
        _add_signal(bench, card, limit)
    if needs & _RF_ROLES.keys() or (drum and not steps):
        bench |= _RF_ROLES
        bench["drain"]["current_limit"] = min(10 * bench["drain"]["current_limit"], 0.5)
        if "digitizer" not in needs:
            del bench["preamplifier"], bench["digitizer"]
    return validate(Bench, bench, "the built-in bench")
