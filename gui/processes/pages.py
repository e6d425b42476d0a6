"""The pages that are more than a family's charts: wafer, time, devices and differences."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis.comparison import Value, differences, loop_widths
from gfetlab.analysis.current.curves import Curve, dirac_point, dirac_point_error, peak_gm
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.tracking.response import Tracking
from gfetlab.analysis.wafer.overview import WAITING, wafer_summary
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import MAPPED, shown_as, with_error
from gfetlab.charts import current, noise, views
from gfetlab.charts.catalogue import window_charts
from gfetlab.charts.chart import Chart, Page, Pick, Series
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import Family
from gfetlab.charts.tracking import current_against_time, tracking_charts
from gfetlab.charts.wafer import wafer_map
from gfetlab.setup.device import GIVEN_KEYS

from .messages import Cell, Listing
from .sources import Source

_OHMIC = {"current": "Current", "resistance": "Resistance", "conductance": "Conductance"}
SHOWS = {"Transfer": _OHMIC, "Output": _OHMIC}
"""What each page can be switched between."""
# A chart with more corners than this takes long enough to paint to hold up a click.
_MOST_CORNERS, _LEAST_COLUMNS = 4000, 120
_MOST_COLUMNS = 8


def family_page(family: Family, shown: str, log: bool) -> Page:
    page = [list(column) for column in window_charts(family)]
    if page and shown in ("resistance", "conductance"):
        page[0][0] = (views.resistance if shown == "resistance" else views.conductance)(family)
    if log:
        page = [[views.logarithmic(c) if _has_decades(c) else c for c in each] for each in page]
    return page


def _has_decades(chart: Chart) -> bool:
    return chart.y.label in ("Id", "Ig", "Resistance", "Conductance", "Signal")


def _millivolts(value: Value) -> str:
    return f"{with_error(1e3 * value[0], 1e3 * value[1])} mV"


def transfer_figures(family: Family) -> str:
    """Of the chosen sweep, or of the last one before it that has passed its Dirac point."""
    if family.chosen is None:
        return ""
    so_far = family.own[: family.own.index(family.chosen[0]) + 1]
    curves: list[Curve] = [sweep.curve for sweep in so_far if sweep.size > 2]
    passed = [(curve, at) for curve in curves if (at := dirac_point(curve)) is not None]
    if not passed:
        return "No sweep has passed a Dirac point."
    curve, voltage = passed[-1]
    label = next(sweep.label for sweep in so_far if sweep.curve is curve)
    said = [f"Dirac point {_millivolts((voltage, dirac_point_error(curve) or 0.0))}"]
    for side in ("holes", "electrons"):
        if peak := peak_gm(curve, side):
            said.append(f"gm of {side} {format_quantity(peak[0], 'S')}")
    said += [f"hysteresis {_millivolts(width)}" for _, width in loop_widths(curves)[-1:]]
    said.append(f"sweeping {curve.direction}, {label}")
    return "  ·  ".join(each.replace(" ", "\xa0") for each in said)


def mappable(source: Source) -> dict[str, str]:
    """The labels of the parameters that any device has so far."""
    known = {name for _, values in source.verdicts.values() for name in values} or {"dirac_point"}
    order = [name for name in MAPPED if name in known] + sorted(known - MAPPED.keys())
    order.sort(key=lambda name: name in GIVEN_KEYS)
    return {name: MAPPED.get(name, (name,))[0] for name in order}


def named(chart: Chart, device: str) -> Chart:
    return replace(chart, title=f"{chart.title} of {device}")


def wafer_page(source: Source, shown: list[DeviceData], mapped: str, pick: Pick | None) -> Page:
    """The map, beside the curves of the device that is open."""
    name, names = shown[0].device.name, list(source.devices)
    verdicts = [source.verdicts.get(each, (WAITING, {})) for each in names]
    tiles = wafer_map(list(source.devices.values()), verdicts, mapped, names.index(name))
    transfer, noisy = (Family(shown, group, pick, live=True) for group in ("Transfer", "Noise"))
    curves = [replace(current.curves(transfer), title="Transfer curves")]
    curves += [noise.levels(noisy)] if noisy.sweeps else []
    return [[tiles], [named(each, name) for each in curves]]


def _heading(name: str, values: Iterable[float | None]) -> tuple[str, float]:
    label, unit, scale = shown_as(name, values)
    return label + f" ({unit})" * bool(unit), scale


def device_listing(source: Source) -> tuple[Listing, str]:
    """With a sentence on the yield."""
    columns = {
        name: _heading(name, (each.get(name) for _, each in source.verdicts.values()))
        for name in list(mappable(source))[:_MOST_COLUMNS]
    }
    rows: list[list[Cell]] = []
    for name in source.devices:
        status, values = source.verdicts.get(name, (WAITING, {}))
        numbers = [
            scale * values[key] if key in values else "" for key, (_, scale) in columns.items()
        ]
        rows.append([name, status, *numbers])
    statuses = [str(row[1]) for row in rows]
    found = wafer_summary("", statuses, [])["yield"]
    counts = ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())
    said = "No device has been judged yet."
    if found["judged"]:
        low, high = (f"{100 * end:.0f}" for end in found["interval"])
        said = (
            f"Yield {100 * found['value']:.0f} % of {found['judged']} devices "
            f"({low} to {high} % at 95 % confidence): {counts}."
        )
    headings = ["Device", "Status", *(heading for heading, _ in columns.values())]
    return Listing(headings, rows, of_devices=True), said


def difference_listing(reference: DeviceAnalysis, others: dict[str, DeviceAnalysis]) -> Listing:
    rows: list[list[Cell]] = []
    for name, other in others.items():
        for each in differences(reference, other):
            heading, scale = _heading(each.name, [each.reference[0], each.other[0]])
            shift, *ends = (
                with_error(scale * value, scale * error)
                for value, error in (each.shift, each.reference, each.other)
            )
            rows.append([heading, shift + " *" * each.significant, *ends, each.condition, name])
    return Listing(["Quantity", "Difference", "Shown", "Ticked", "At", "Ticked is"], rows)


def _thinned(line: Series, columns: int) -> Series:
    """The least and greatest value of each column in their order, and every gap."""
    if line.symbol is not None or line.y.size <= 2 * columns:
        return line
    size = -(-line.y.size // columns)
    blocks = np.pad(line.y, (0, size * columns - line.y.size), "edge").reshape(columns, size)
    gap, starts = np.isnan(blocks), size * np.arange(columns)
    least, most = np.where(gap, np.inf, blocks).argmin(1), np.where(gap, -np.inf, blocks).argmax(1)
    kept = np.concatenate([starts + least, starts + most, starts + gap.argmax(1) * gap.any(1)])
    wanted = np.r_[np.ones(2 * columns, bool), gap.any(1)]
    at = np.unique(np.r_[0, kept[wanted], line.y.size].clip(max=line.y.size - 1))
    return replace(line, x=line.x[at], y=line.y[at], error=None)


def time_page(found: Tracking) -> Page:
    charts = []
    for chart in tracking_charts(found)[:4] or [current_against_time(found)]:
        columns = max(_MOST_CORNERS // (2 * len(chart.series) or 1), _LEAST_COLUMNS)
        series = [_thinned(each, columns) for each in chart.series]
        # A mark shows at once, though no reading may have come after it yet.
        times = np.concatenate([[], *(each.x for each in series), [at for at, _ in chart.marks]])
        x = replace(chart.x, span=(times.min(), times.max())) if chart.marks else chart.x
        charts.append(replace(chart, x=x, series=series))
    # Time wants width, so only a fourth chart opens a second column.
    return [charts[:2], charts[2:]] if len(charts) == 4 else [charts[:2]]


def together_with(source: Source, name: str) -> Sequence[str]:
    """The devices that are measured at the same time."""
    own = source.devices[name]
    mates = [
        d.name for d in source.devices.values() if (d.array, d.place) == (own.array, own.place)
    ]
    return mates if own.array else [name]
