"""The RF sections of a summary as rows of text, for the report and the terminal."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import with_error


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
    return [
        ("Resonance", hertz_with_error(section["frequency"], section["frequency_error"])),
        ("Loaded Q", with_error(section["q"], section["q_error"])),
        ("Line shape", f"{section['kind']}, circle diameter {section['amplitude_dB']:.1f} dB"),
    ]


def _square_picoamperes(value: float, error: float) -> str:
    return with_error(1e24 * value, 1e24 * error)


def _noise_facts(section: dict[str, Any]) -> list[tuple[str, str]]:
    def density(name: str) -> str:
        return f"{_square_picoamperes(section[name], section[f'{name}_error'])} pA²/Hz"

    rows = [("White noise", density("white"))]
    if section["brownian_peak"] is not None:
        rows.append(("Brownian peak", density("brownian_peak")))
    if section["noise_figure_dB"] is None:
        return [*rows, ("Noise figure", f"unknown: {section['reason']}")]
    at = format_quantity(section["frequency"], "Hz", 4)
    figure = with_error(section["noise_figure_dB"], section["noise_figure_error_dB"])
    flicker = _decibels(section["noise_figure_with_flicker_dB"])
    rows.append(("Noise figure", f"{figure} dB at {at}, and {flicker} dB with the 1/f noise"))
    loss = section["loss_dB"]
    return [*rows, ("Loss", f"none: {section['reason']}" if loss is None else f"{loss:.1f} dB")]


def _decibels(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def _bias(point: dict[str, Any]) -> tuple[str, str]:
    back = f", Vbs {format_quantity(point['vbs'], 'V')}" if "vbs" in point else ""
    vgs, vds = (format_quantity(round(point[name], 6), "V") for name in ("vgs", "vds"))
    return vgs, vds + back


def rf_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Of a device in a run: one bias of each kind of RF step."""
    rows = []
    for name, label, facts in (
        ("rf", "Highest fT", gains_facts),
        ("resonance", "Middle of the tuning", resonance_facts),
        ("rf_noise", "Lowest RF noise figure", _noise_facts),
    ):
        if section := summary.get(name):
            rows += [(label, "at Vgs {}, Vds {}".format(*_bias(section))), *facts(section)]
    if tuning := summary.get("resonance", {}).get("tuning"):
        rows.append(("Predicted pull-in", f"at |Vgs − Vds/2| = {tuning['pull_in']:.3g} V"))
    return rows


def point_tables(
    summary: dict[str, Any],
) -> Iterator[tuple[tuple[str, ...], list[tuple[str, ...]]]]:
    """Headings and rows, with a row for each bias."""

    def cell(point: dict[str, Any], key: str, text: Callable[[float, float], str]) -> str:
        error = key.replace("_dB", "") + "_error" + "_dB" * key.endswith("_dB")
        return "-" if point[key] is None else text(point[key], point.get(error, 0.0))

    for name, shown in _POINT_COLUMNS.items():
        listed = summary.get(name, {}).get("points", ())
        rows = [(*_bias(p), *(cell(p, key, text) for _, key, text in shown)) for p in listed]
        if len(rows) > 1:
            yield ("Vgs", "Vds", *(heading for heading, _, _ in shown)), rows


_POINT_COLUMNS: dict[str, list[tuple[str, str, Callable[[float, float], str]]]] = {
    "rf": [("fT", "ft", hertz_with_error), ("fmax", "fmax", hertz_with_error)],
    "resonance": [("f0", "frequency", hertz_with_error), ("Q", "q", with_error)],
    "rf_noise": [
        ("f S/I²", "flicker_amplitude", with_error),
        ("Exponent", "exponent", with_error),
        ("White (pA²/Hz)", "white", _square_picoamperes),
        ("Brownian peak (pA²/Hz)", "brownian_peak", _square_picoamperes),
        ("Noise figure (dB)", "noise_figure_dB", with_error),
        ("Loss (dB)", "loss_dB", lambda value, _: _decibels(value)),
    ],
}
