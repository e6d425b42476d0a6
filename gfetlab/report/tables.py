"""A device's summary as rows of text in the units of the field, for the report and the terminal."""

import math
from typing import Any

from ..quantities import format_quantity, parse_quantity

# Name: (label, unit shown, SI unit).
_SHOWN = {
    "mobility": ("Mobility", "cm²/V/s", "m^2/V/s"),
    "residual_density": ("Residual density", "cm⁻²", "m^-2"),
    "contact_resistance": ("Contact resistance (both)", "Ω", "ohm"),
    "flat_band": ("Flat-band voltage", "mV", "V"),
    "trap_density": ("Trap density N_T", "eV⁻¹ cm⁻³", "eV^-1 m^-3"),
    "hooge": ("Hooge parameter", "", ""),
    "contact_noise": ("Contact noise", "Ω²", "ohm^2"),
    "trap_density_intrinsic": ("N_T, intrinsic", "eV⁻¹ cm⁻³", "eV^-1 m^-3"),
    "hooge_intrinsic": ("Hooge, intrinsic", "", ""),
    "contact_noise_intrinsic": ("Contact noise, intrinsic fit", "Ω²", "ohm^2"),
    "gate_capacitance": ("Gate capacitance", "µF/cm²", "F/m^2"),
    "back_gate_capacitance": ("Back-gate capacitance", "µF/cm²", "F/m^2"),
    "width": ("Width", "µm", "m"),
    "length": ("Length", "µm", "m"),
}
PARAMETER_HEADINGS = ("Parameter", "Value ± 1σ", "Unit", "Note")  # noqa: RUF001
SWEEP_HEADINGS = ("Step", "Direction", "Vds", "Dirac point", "Peak gm", "Fit error (rms)")


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error."""
    if not error:
        return f"{value:.4g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -1 <= power <= 4 else power
    decimals = min(max(1 + power - math.floor(math.log10(error)), 0), 8)
    text = f"{value / 10**power:.{decimals}f} ± {error / 10**power:.{decimals}f}"
    return f"({text})e{power}" if power else text


def in_shown_unit(name: str, value: float) -> tuple[float, str]:
    _, unit, si_unit = _SHOWN[name]
    return value / parse_quantity(f"1 {unit}", si_unit), unit


def parameter_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, (label, unit, _) in _SHOWN.items():
        if estimate := summary["parameters"].get(name):
            text = "unknown"
            if estimate["value"] is not None:
                scale = in_shown_unit(name, 1.0)[0]
                text = with_error(scale * estimate["value"], scale * (estimate["error"] or 0.0))
            rows.append((label, text, unit, estimate.get("reason", "")))
    return rows


def _shown(value: float | None, unit: str, digits: int = 3) -> str:
    return "-" if value is None else format_quantity(value, unit, digits)


def sweep_rows(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            str(sweep["step"]),
            sweep["direction"],
            _shown(sweep["vds"], "V")
            + (f", Vbs {_shown(sweep['vbs'], 'V')}" if "vbs" in sweep else ""),
            _shown(sweep["dirac_point"], "V"),
            _shown(sweep["peak_gm"], "S"),
            "-" if sweep["rms_error"] is None else f"{100 * sweep['rms_error']:.2f} %",
        )
        for sweep in summary["sweeps"]
    ]


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Results that need no model, and those that the run could not give."""
    found = [
        (label, f"not measured: that needs {need}" if size is None else _shown(size, "V", 2))
        for label, size, need in (
            ("Hysteresis", summary["hysteresis"], "sweeps up and down through the Dirac point"),
            ("Drift", summary["drift"], "two like sweeps through the Dirac point"),
        )
    ]
    if noise := summary.get("noise"):
        low, high = noise["band"]
        found.append(("Median noise f S/I²", f"{noise['level']:.3g}, from {low:g} to {high:g} Hz"))
        if noise["exponent"] is not None:
            found.append(("Exponent", with_error(noise["exponent"], noise["exponent_error"])))
        if referred := [point for point in noise["points"] if point["gate_rms"] is not None]:
            best = min(referred, key=lambda point: point["gate_rms"])
            where = f"Vgs {_shown(best['vgs'], 'V')}, Vds {_shown(best['vds'], 'V')}"
            found.append(
                ("Least gate-referred noise", f"{_shown(best['gate_rms'], 'V', 2)} rms at {where}")
            )
    return found
