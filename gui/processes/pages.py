"""The pages that are more than a family's charts: wafer, time, devices and differences."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point, dirac_point_error
from gfetlab.analysis.current.stability import loop_widths
from gfetlab.analysis.current.transconductance import peak_gm
from gfetlab.analysis.tracking.response import Tracking
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import with_error
from gfetlab.charts import current, noise, views
from gfetlab.charts.chart import Chart, Page, Pick, Series
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import Family
from gfetlab.charts.pages import ChartPage, window_charts
from gfetlab.charts.tracking import current_against_time, tracking_charts
from gfetlab.dataset import Setpoint
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.experiments.summary import quantities_of
from gfetlab.results.formatting import heading
from gfetlab.results.quantity import Quantity
from gfetlab.study.by_specification import SPECIFICATION, verdict_text, verdicts_of, yield_sentence
from gfetlab.study.comparison import Comparison
from gfetlab.study.comparison_page import CHANGE_HEADINGS, change_cells, mean_ends
from gfetlab.study.overview import map_of, measured_quantities, yield_text
from gfetlab.study.source import at_condition, conditions_in

from .messages import Cell, Listing
from .sources import Source

_OHMIC = {"current": "Current", "resistance": "Resistance", "conductance": "Conductance"}
SHOWS = {"Transfer": _OHMIC, "Output": _OHMIC}
"""What each page can be switched between."""
# A chart with more corners than this takes long enough to paint to hold up a click.
_MOST_CORNERS, _LEAST_COLUMNS = 4000, 120


def family_page(kinds: ChartPage, family: Family, shown: str, log: bool) -> Page:
    page = [list(column) for column in window_charts(kinds, family)]
    if page and shown in ("resistance", "conductance"):
        page[0][0] = (views.resistance if shown == "resistance" else views.conductance)(family)
    if page and log:
        # The curves themselves and the gate's current span decades. A slope or a residual does not.
        wide = [page[0][0], *(chart for each in page for chart in each if chart.y.unit == "A")]
        page = [[views.logarithmic(c) if c in wide else c for c in each] for each in page]
    return page


def _millivolts(value: tuple[float, float]) -> str:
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


def mappable(source: Source) -> dict[str, tuple[Quantity, Setpoint]]:
    """The values that any device has so far, at each condition. What was given comes last."""
    summaries, found = source.summaries(), {}
    for number, condition in enumerate(conditions_in(summaries)):
        there = at_condition(summaries, condition)
        measured = sorted(measured_quantities(there), key=lambda each: each != DIRAC_POINT)
        specified = [SPECIFICATION] if verdicts_of(there) else []
        for quantity in [*(measured or [DIRAC_POINT]), *specified, *quantities_of(there)]:
            found[f"{quantity.key} {number}" if number else quantity.key] = quantity, condition
    return found


def map_label(quantity: Quantity, condition: Setpoint) -> str:
    return f"{quantity.label}, at {condition}" if condition else quantity.label


def named(chart: Chart, device: str) -> Chart:
    return replace(chart, title=f"{chart.title} of {device}")


def wafer_page(
    source: Source, shown: list[DeviceData], mapped: tuple[Quantity, Setpoint], pick: Pick | None
) -> Page:
    """The map, beside the curves of the device that is open."""
    name, names = shown[0].device.name, list(source.devices)
    quantity, condition = mapped
    tiles = map_of(at_condition(source.summaries(), condition), quantity, names.index(name))
    tiles = replace(tiles, title=map_label(*mapped), note=str(condition))
    transfer, noisy = (Family(shown, group, pick, live=True) for group in ("Transfer", "Noise"))
    curves = [replace(current.curves(transfer), title="Transfer curves")]
    curves += [noise.levels(noisy)] if noisy.sweeps else []
    return [[tiles], [named(each, name) for each in curves]]


def device_listing(source: Source) -> tuple[Listing, str]:
    """A row for each device and condition, with every value, and a sentence on the yield."""
    summaries = source.summaries()
    every = [each for own in summaries for each in own]
    quantities = sorted(
        measured_quantities(every), key=lambda q: (q != DIRAC_POINT, not q.headline)
    )
    table: dict[str, list[Cell]] = {
        "Device": [each.device.name for each in every],
        "Status": [str(each.status) for each in every],
    }
    if any(each.condition for each in every):
        table["At"] = [str(each.condition) for each in every]
    if verdicts_of(every):
        table["Specification"] = [verdict_text(s.verdict) if s.verdict else "" for s in every]
    for quantity in quantities:
        values = [found.value if (found := each.known(quantity)) else None for each in every]
        unit, scale = quantity.units_for(values)
        table[heading(quantity.label, unit)] = ["" if v is None else scale * v for v in values]
    rows = [list(row) for row in zip(*table.values(), strict=True)]
    first = [own[0] for own in summaries]
    said = f"{yield_text([each.status for each in first])} {yield_sentence(first)}"
    return Listing(list(table), rows, of_devices=True), said.strip()


def difference_listing(comparisons: Sequence[Comparison]) -> Listing:
    """The means over several devices come first, and then each device."""
    rows: list[list[Cell]] = []
    for found in comparisons:
        ticked = found.after.name
        for condition, quantity, pairs, mean in found.means():
            if pairs[1:]:
                cells = change_cells(quantity, mean, mean_ends(quantity, pairs))
                rows.append([*cells, f"mean of {len(pairs)}", str(condition), ticked])
        for each in found.unpaired:
            status = ["Status", each.fate, each.before, each.after]
            rows.append([*status, each.name, str(each.condition), ticked])
        for pair, quantity in product(found.pairs, found.quantities):
            if quantity in pair.changes:
                cells = change_cells(quantity, pair.changes[quantity], pair.ends(quantity))
                rows.append([*cells, pair.name, str(pair.condition), ticked])
    return Listing([*CHANGE_HEADINGS, "Device", "At", "After is"], rows)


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
