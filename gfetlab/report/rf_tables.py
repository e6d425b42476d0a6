"""The RF sections of a summary as rows of text, for the report and the terminal."""

import math
from typing import Any

from ..quantities import format_quantity
from .tables import with_error


def hertz_with_error(value: float, error: float) -> str:
    scale, unit = (1e9, "GHz") if value >= 1e9 else (1e6, "MHz") if value >= 1e6 else (1e3, "kHz")
    decimals = min(max(1 - math.floor(math.log10(error / scale)), 0), 9) if error else 6
    return f"{value / scale:.{decimals}f} ± {error / scale:.{decimals}f} {unit}"


def hertz_range(band: list[float]) -> str:
    return " to ".join(format_quantity(edge, "Hz") for edge in band)


def gains_facts(section: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, label in (("ft", "fT"), ("fmax", "fmax")):
        text = f"unknown: {section.get('reason')}"
        if section[name] is not None:
            value = hertz_with_error(section[name], section[f"{name}_error"])
            text = f"{value}, from {hertz_range(section[f'{name}_region'])}"
        rows.append((label, text))
    return [
        *rows,
        ("De-embedding", section["de_embedding"] or "none"),
        ("Unconditionally stable", f"at {section['stable_share']:.0%} of the frequencies"),
    ]


def resonance_facts(section: dict[str, Any]) -> list[tuple[str, str]]:
    if section["frequency"] is None:
        return [("Resonance", f"none: {section['reason']}")]
    rows = [
        ("Resonance", hertz_with_error(section["frequency"], section["frequency_error"])),
        ("Loaded Q", with_error(section["q"], section["q_error"])),
        ("Line", f"a {section['kind']}, with a circle of {section['amplitude_dB']:.1f} dB"),
    ]
    return rows + ([("Delay", format_quantity(section["delay"], "s"))] if section["delay"] else [])
