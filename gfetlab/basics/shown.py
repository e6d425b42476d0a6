"""Each parameter's label and unit as people read them, and a value with its error."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

_MOBILITY, _TRAPS = ("cm²/V/s", 1e4), ("eV⁻¹ cm⁻³", 1e-6)
_OHMS, _CAPACITANCE = ("Ω", 1.0), ("µF/cm²", 100.0)
_NOISE = {
    "trap_density": ("Trap density N_T", *_TRAPS),
    "hole_trap_density": ("N_T, holes", *_TRAPS),
    "electron_trap_density": ("N_T, electrons", *_TRAPS),
    "hooge": ("Hooge parameter", "", 1.0),
    "hole_hooge": ("Hooge, holes", "", 1.0),
    "electron_hooge": ("Hooge, electrons", "", 1.0),
    "contact_noise": ("Contact noise", "Ω²", 1.0),
}
# A parameter's label, the unit shown, and how many of those make the SI unit; in the order shown.
SHOWN = {
    "mobility": ("Mobility", *_MOBILITY),
    "hole_mobility": ("Mobility, holes", *_MOBILITY),
    "electron_mobility": ("Mobility, electrons", *_MOBILITY),
    "residual_density": ("Residual density", "cm⁻²", 1e-4),
    "puddle_energy": ("Puddle energy", "meV", 1e3),
    "sharpness": ("Sharpness of the minimum", "", 1.0),
    "contact_resistance": ("Contact resistance, total", *_OHMS),
    "hole_contact_resistance": ("Contacts, hole side", *_OHMS),
    "electron_contact_resistance": ("Contacts, electron side", *_OHMS),
    "contact_resistance_width": ("Contact resistance × width", "Ω µm", 1e6),
    "sheet_resistance": ("Sheet resistance", "Ω/sq", 1.0),
    "mobility_rolloff": ("Mobility roll-off m", "V²", 1.0),
    "saturation_velocity": ("Saturation velocity", "cm/s", 100.0),
    "flat_band": ("Flat-band voltage", "mV", 1e3),
    "mass_ratio": ("Mass ratio m/m₀", "", 1.0),
    "mass": ("Mass", "fg", 1e18),
    "strain": ("Strain", "", 1.0),
    "q": ("Q, mean over the biases", "", 1.0),
    "flicker_amplitude": ("1/f amplitude f S/I² at RF", "", 1.0),
    **_NOISE,
    **{f"{key}_intrinsic": (f"{v[0]}, intrinsic", v[1], v[2]) for key, v in _NOISE.items()},
    "gate_capacitance": ("Gate capacitance", *_CAPACITANCE),
    "back_gate_capacitance": ("Back-gate capacitance", *_CAPACITANCE),
    "width": ("Width", "µm", 1e6),
    "length": ("Length", "µm", 1e6),
}
# Every number of `device_values`: (label, unit shown, how many of those make the SI unit).
MAPPED = {
    "dirac_point": ("Dirac point", "mV", 1e3),
    "noise": ("Median noise f S/I²", "", 1.0),
    "exponent": ("Exponent", "", 1.0),
    "hysteresis": ("Hysteresis", "mV", 1e3),
    "rms_error": ("Rms fit error", "%", 100.0),
    **SHOWN,
}


def shown_as(name: str, values: Iterable[float | None] = ()) -> tuple[str, str, float]:
    """The label, unit and scale for these values together. A back gate's voltages are in volts."""
    label, unit, scale = MAPPED.get(name, (name, "", 1.0))
    volts = unit == "mV" and any(abs(each or 0.0) >= 1 for each in values)
    return (label, "V", 1.0) if volts else (label, unit, scale)


def geometry_name(geometry: Mapping[str, Any]) -> str:
    return f"{geometry['width'] * 1e6:g} × {geometry['length'] * 1e6:g} µm"


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error."""
    if not error:
        return f"{value:.4g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -1 <= power <= 4 else power
    decimals = min(1 + power - math.floor(math.log10(error)), 8)
    text = " ± ".join(
        f"{round(x / 10**power, decimals):.{max(decimals, 0)}f}" for x in (value, error)
    )
    return f"({text})e{power}" if power else text


def parameter_text(name: str, value: float, error: float = 0.0) -> str:
    _, unit, scale = shown_as(name, [value])
    return f"{with_error(scale * value, scale * error)} {unit}".strip()
