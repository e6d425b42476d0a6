"""What a calibration found, for its page and for the terminal."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.schema import ROOM_TEMPERATURE
from gfetlab.basics.shown import with_error
from gfetlab.basics.uncertain import error_of
from gfetlab.blocks import Banner, Block, Heading, Rows, Text
from gfetlab.models.thermal import thermal_noise
from gfetlab.setup.bench import Bench

# By a value's last name: its label, the unit shown, and how many of those make the SI unit.
_SHOWN = {
    "gain": ("gain", "V/A", 1.0),
    "high_pass": ("high-pass corner", "Hz", 1.0),
    "low_pass": ("low-pass corner", "Hz", 1.0),
    "filter": ("filter corner", "Hz", 1.0),
    "series_resistance": ("series resistance", "Ω", 1.0),
    "offset": ("offset", "µV", 1e6),
    "noise": ("white noise, before the filter", "nV/√Hz", 1e9),
    "flicker_noise": ("1/f noise behind the filter, at 1 Hz", "nV/√Hz", 1e9),
    "floor": ("floor with the input open", "pA/√Hz", 1e12),
    "flicker": ("1/f part, at 1 Hz", "pA/√Hz", 1e12),
    "voltage_noise": ("preamplifier's voltage noise", "nV/√Hz", 1e9),
    "carry_over": ("carry-over between inputs", "%", 100.0),
    "divider": ("divider", "", 1.0),
    "lead_capacitance": ("leads' capacitance", "pF", 1e12),
    "response": ("current, over that expected", "", 1.0),
}
_PARTS = {"dc": "DC path", "ac": "AC path", "back_gate": "back gate", "gate_signal": "gate signal"}
_FREQUENCY, _VDS, _RESISTANCES = 25.0, 0.05, (300.0, 1e3, 1e4, 1e5)
_NOT_MEASURED = (
    "Corners above 10 Hz that are not listed, the preamplifier's input resistance and the sources' "
    "own gains are not measured, and stay as the bench file has them. "
    "Take the resistor's cables back to the device."
)


def _row(name: str, value: float) -> tuple[str, str, str]:
    *parts, last = name.split(".")
    label, unit, scale = _SHOWN[last]
    text = ", ".join([*(_PARTS.get(part, part) for part in parts), label])
    return text[0].upper() + text[1:], with_error(scale * value, scale * error_of(value)), unit


def quietest(bench: Bench, values: Mapping[str, float], ohms: float) -> float:
    """The f S/I^2 of a device whose noise equals the floor, in the middle of the usual band."""
    at = np.array(_FREQUENCY)
    volts = values.get("voltage_noise", 0.0) ** 2 + bench.drain.noise_density(at)
    floor = values["floor"] ** 2 + values["floor.flicker"] ** 2 / at + volts / ohms**2
    return float(at * (floor + thermal_noise(1 / ohms, ROOM_TEMPERATURE)) / (_VDS / ohms) ** 2)


def calibration_blocks(
    bench: Bench, values: Mapping[str, float], problems: Sequence[tuple[str, str]]
) -> list[Block]:
    """`bench` is the new one."""
    blocks: list[Block] = [Banner(f"Problem, {role}", text) for role, text in problems]
    blocks = blocks or [Banner("Nothing is miswired", "The bench is as its file says.", calm=True)]
    rows = sorted(_row(name, value) for name, value in values.items())
    blocks += [Heading("Measured"), Rows(("Quantity", "Value ± 1σ", "Unit"), rows)]  # noqa: RUF001
    if "floor" in values:
        gate = math.sqrt(float(bench.gate.noise_density(np.array(_FREQUENCY))))
        levels = [
            (format_quantity(ohms, "Ω"), f"{quietest(bench, values, ohms):.1e}")
            for ohms in _RESISTANCES
        ]
        blocks += [
            Heading("The quietest device that this bench can measure"),
            Rows(("Resistance", "f S/I² that equals the floor"), levels),
            Text(
                f"At {format_quantity(_VDS, 'V')} and {_FREQUENCY:g} Hz. Where the gate acts, the "
                "device's gate-referred noise must also exceed "
                f"{format_quantity(gate, 'V/√Hz', 2)}."
            ),
        ]
    return [*blocks, Text(_NOT_MEASURED, quiet=True)]
