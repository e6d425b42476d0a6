"""The built-in bench, `sim:CARD`: imperfect, but as good as a careful laboratory makes it."""

import math

import numpy as np

from gfetlab.bench import Bench
from gfetlab.models.cards import Card
from gfetlab.schema import validate

_ELECTROLYTE_CAPACITANCE = 0.01
# An oxide takes about this much charge per area safely, in C/m^2.
_OXIDE_CHARGE = 0.03
_THICK_OXIDE_LIMIT = 60.0
_USUAL_VDS = 0.1
_HIGHEST_GAIN = 1e4
_FULL_SCALE = 10.0


def _gate_limit(capacitance: float) -> float:
    if capacitance >= _ELECTROLYTE_CAPACITANCE:
        return 1.0
    return min(_THICK_OXIDE_LIMIT, math.ceil(_OXIDE_CHARGE / capacitance))


def _gate(driver: str, limit: float) -> dict[str, object]:
    return {
        "driver": driver,
        "limits": [-limit, limit],
        "slew": 0.2 * limit,
        "current_limit": 1e-5,
        "leakage_limit": 1e-7,
        "filter": 1.0,
        "noise": 1e-6,
    }


def well_kept_bench(card: Card) -> Bench:
    """Limits and gains are chosen for the card, as a user would choose them for a device."""
    card = card.as_wired()
    top, back = card.gate_capacitances
    limit = _gate_limit(top)
    largest = np.abs(card.operating_point([-limit, limit], _USUAL_VDS).current).max()
    gain = min(max(10.0 ** math.floor(math.log10(_FULL_SCALE / largest)), 10.0), _HIGHEST_GAIN)
    drain_limit = min(limit / 2, 2.0)
    bench = {
        "gate": _gate("keithley2400", limit),
        "drain": {
            "driver": "keithley2450",
            "limits": [-drain_limit, drain_limit],
            "slew": 0.2,
            "current_limit": _FULL_SCALE / gain,
            "filter": 1.0,
            "noise": 4e-8,
        },
        "preamplifier": {
            "driver": "two-path",
            "dc": {"gain": gain, "low_pass": 0.1},
            "ac": {"gain": 100 * gain, "high_pass": 0.1, "low_pass": 7e3},
        },
        "digitizer": {"driver": "ni-daq", "channels": [{"dc": "ai0", "ac": "ai1"}]},
        "simulation": {"card": card, "gate_resistance": 5e8 * limit},
    }
    if back:
        bench["back_gate"] = _gate("keithley2600", _gate_limit(back))
        # One leak serves both gates, and must stay at nanoamperes on the higher voltage.
        highest = max(limit, _gate_limit(back))
        bench["simulation"] = {"card": card, "gate_resistance": 5e8 * highest}
    return validate(Bench, bench, "the built-in bench")
