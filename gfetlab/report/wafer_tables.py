"""A wafer's results as rows of text, for the report and the terminal, and as a CSV file."""

import csv
import io
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gfetlab.analysis.wafer.overview import WAITING, device_values
from gfetlab.basics.shown import geometry_name
from gfetlab.basics.textfile import cell_text
from gfetlab.setup.device import Device

from .tables import column

Table = tuple[Sequence[str], list[Sequence[str]]]

_POPULATION = {
    "trap_density": ("N_T, ln-mean (eV⁻¹ cm⁻³)", 1e-6),
    "trap_density_sigma_ln": ("N_T, sigma_ln", 1.0),
    "hooge": ("Hooge, ln-mean", 1.0),
    "hooge_sigma_ln": ("Hooge, sigma_ln", 1.0),
    "contact_noise": ("Contact noise (Ω²)", 1.0),
    "trap_variance_coefficient": ("Ntcoeff", 1.0),
    "hooge_density": ("N_aH (m⁻²)", 1.0),
}
_WHY = {"no-dirac-point": "It conducts, but no gate sweep passed a minimum."}
_IN_THE_LIST = ("dirac_point", "mobility", "contact_resistance", "noise", "trap_density")


def yield_text(wafer: dict[str, Any]) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in wafer["statuses"].items())
    found = wafer["yield"]
    if found["value"] is None:
        return counts
    low, high = (100 * end for end in found["interval"])
    return f"{counts}. Yield {100 * found['value']:.0f} % ({low:.0f} to {high:.0f} %)"


def _interval_text(found: dict[str, Any] | None, scale: float) -> str:
    if found is None:
        return "-"
    size = abs(found["value"] or found["interval"][0] or found["interval"][1] or 0) * scale
    power = math.floor(math.log10(size)) if size and not 0.1 <= size < 1000 else 0
    value, low, high = (
        "∞" if each is None else f"{each * scale / 10.0**power:.3g}"
        for each in (found["value"], *found["interval"])
    )
    return f"{value} ({low} to {high})" + f" e{power}" * bool(power)


def population_table(wafer: dict[str, Any]) -> Table:
    known = [geometry for geometry in wafer["geometries"] if "from_devices" in geometry]
    rows: list[Sequence[str]] = [("Devices", *(str(g["devices"]) for g in known))] if known else []
    for key, (label, scale) in _POPULATION.items() if known else ():
        both = key in ("trap_variance_coefficient", "hooge_density")
        cells = [_interval_text(g["from_devices"][key], scale) for g in known]
        rows.append((label + ", from the devices" * both, *cells))
        if both:
            fits = [(g["sweeps"] or [{}])[0].get("from_variance", {}).get(key) for g in known]
            rows.append((f"{label}, from the variance", *(_interval_text(f, scale) for f in fits)))
    return ("With 95 % intervals", *map(geometry_name, known)), rows


def dead_table(summaries: Sequence[dict[str, Any]]) -> Table:
    """Devices with the same fault share a row."""
    names: dict[tuple[str, str], list[str]] = {}
    for each in (each for each in summaries if each["status"] not in ("ok", WAITING)):
        why = each["fault"] or _WHY.get(each["status"], "")
        names.setdefault((each["status"], why), []).append(each["name"])
    return ("Devices", "Status", "Why"), [(", ".join(own), *fault) for fault, own in names.items()]


def outlier_table(wafer: dict[str, Any]) -> Table:
    return ("Outlier", "In", "Robust z"), [
        (each["name"], each["quantity"].replace("_", " "), f"{each['score']:+.1f}")
        for geometry in wafer["geometries"]
        for each in geometry.get("outliers", ())
    ]


def warning_table(summaries: Sequence[dict[str, Any]]) -> Table:
    healthy = [each for each in summaries if each["status"] == "ok"]
    counts = Counter(topic for s in healthy for topic in {w["topic"] for w in s["warnings"]})
    first = {w["topic"]: f"{s['name']}: {w['text']}" for s in healthy[::-1] for w in s["warnings"]}
    return ("Warning", "Devices", "For example"), [
        (topic, str(count), first[topic]) for topic, count in sorted(counts.items())
    ]


def main_tables(document: dict[str, Any]) -> list[Table]:
    wafer, devices = document["wafer"], document["devices"]
    return [
        quartile_table(devices),
        population_table(wafer),
        dead_table(devices),
        outlier_table(wafer),
        warning_table(devices),
    ]


def bias_table(sweep: dict[str, Any]) -> Table:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    def correlation(found: dict[str, Any]) -> str:
        return f"{shown(found['r'], '+.2f')} (p {shown(found['p'], '.2g')})"

    headings = ("Overdrive (V)", "Devices", "ln-mean (µm²)", "sigma_ln", "Variance (m⁴)")
    return (*headings, "Log-normal p", "r, Dirac point", "r, current"), [
        (
            f"{point['overdrive']:+.3f}",
            str(point["devices"]),
            f"{point['ln_mean'] * 1e12:.2e}",
            f"{point['sigma_ln']:.2f}",
            f"{point['variance']:.1e}",
            shown(point["log_normal_p"], ".2g"),
            correlation(point["dirac_correlation"]),
            correlation(point["current_correlation"]),
        )
        for point in sweep["points"]
    ]


def device_table(summaries: Sequence[dict[str, Any]]) -> Table:
    values = [device_values(each) for each in summaries]
    keys = [key for key in _IN_THE_LIST if any(key in each for each in values)]
    shown = dict(column(key, [each.get(key) for each in values]) for key in keys)
    names = ([each[key] for each in summaries] for key in ("name", "status"))
    return ("Device", "Status", *shown), list(zip(*names, *shown.values(), strict=True))


def quartile_table(summaries: Sequence[dict[str, Any]]) -> Table:
    values = [device_values(each) for each in summaries if each["status"] == "ok"]
    rows: list[Sequence[str]] = []
    for key in _IN_THE_LIST:
        if known := [each[key] for each in values if key in each]:
            label, (low, median, high) = column(key, np.percentile(known, (25, 50, 75)).tolist())
            rows.append((label, median, f"{low} to {high}", str(len(known))))
    return ("Of the healthy devices", "Median", "Interquartile range", "Devices"), rows


def devices_csv(document: dict[str, Any], devices: Sequence[Device]) -> bytes:
    """A row for each device, in SI units; with a byte-order mark, for Excel."""
    geometries = document["wafer"]["geometries"]
    pooled = {name: each for g in geometries for name, each in g.get("per_device", {}).items()}
    outliers = [each for g in geometries for each in g.get("outliers", ())]
    rows = []
    for summary, device in zip(document["devices"], devices, strict=True):
        x, y = device.die or ("", "")
        row: dict[str, object] = {"name": cell_text(device.name), "status": summary["status"]}
        row |= {"die_x": x, "die_y": y, "site": device.site, **device.given()}
        estimates = summary["parameters"] | {
            f"{key}_pooled": value for key, value in pooled.get(device.name, {}).items()
        }
        for key, value in (device_values(summary) | dict.fromkeys(estimates)).items():
            if key not in estimates:
                row[key] = value
            elif key not in device.given():
                row |= {key: estimates[key]["value"], f"{key}_error": estimates[key]["error"]}
        row["outlier_in"] = " ".join(o["quantity"] for o in outliers if o["name"] == device.name)
        row["fault"] = cell_text(summary["fault"] or "")
        row["simulated"] = summary["simulated"]
        rows.append(row)
    text = io.StringIO()
    fullest = sorted(rows, key=len, reverse=True)
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in fullest for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")
