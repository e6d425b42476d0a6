"""The report of a run folder."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.fit import LEAST_POINTS
from gfetlab.analysis.wafer.against_bias import LEAST_DEVICES
from gfetlab.analysis.wafer.geometry import OUTLIER_LIMIT
from gfetlab.analysis.wafer.overview import WAITING
from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.basics.shown import geometry_name
from gfetlab.charts import wafer as wafer_charts
from gfetlab.charts.analysed import run_data
from gfetlab.charts.catalogue import report_charts
from gfetlab.charts.chart import Chart
from gfetlab.charts.current import against_conditions, hysteresis_against_rate
from gfetlab.charts.tracking import tracking_charts
from gfetlab.setup.device import GIVEN_KEYS
from gfetlab.storage import layout
from gfetlab.storage.events import Event, EventKind
from gfetlab.storage.run_analysis import RunAnalysis
from gfetlab.storage.run_folder import RunFolder

from . import tracking, wafer_tables
from .conditions import condition_blocks
from .device import device_blocks
from .html import Banner, Block, Heading, Picture, Rows, Section, Text, page, pictures
from .tables import condition_table, headline_rows

_MOST_SETS_OF_MAPS = 4
_EVENTS_LISTED = 40
_EVENT_KINDS: dict[EventKind, str] = {
    "bench": "Bench faults",
    "device": "Devices left early",
    "retry": "Passing faults",
    "resume": "Resumes",
    "warning": "Warnings",
    "watchdog": "Watchdog",
}


def _fault_counts(run: RunFolder, events: Sequence[Event]) -> Block:
    counts = Counter(event.kind for event in events)
    counts["device"] = sum(entry.status is not None for entry in run.info.devices)
    if not events:
        return Text("There were no faults.", quiet=True)
    totals = [f"{label}: {counts[kind]}." for kind, label in _EVENT_KINDS.items() if counts[kind]]
    return Banner("What happened", " ".join(totals), calm=not counts["bench"])


def _events(events: Sequence[Event]) -> Iterator[Block]:
    # With many, the bench's own come first: devices are listed with their wafer too.
    listed = sorted(events, key=lambda event: event.kind != "bench")[:_EVENTS_LISTED]
    rows = [
        (format_duration(each.time), each.device or "", each.status or each.kind, each.text)
        for each in sorted(listed, key=lambda event: event.time)
    ]
    yield Rows(("Bench time", "Device", "Event", "What"), rows)
    if len(events) > len(listed):
        yield Text(f"{layout.EVENTS_FILE} lists {len(events) - len(listed)} more.", quiet=True)


def _top(run: RunFolder, events: Sequence[Event]) -> Iterator[Block]:
    info = run.info
    if info.left_early:
        yield Banner("Not all was measured", info.left_early)
    yield Text(f"Started {info.started.replace('T', ' ')}. The run is {info.status}.", quiet=True)
    if info.simulated:
        yield Banner("Simulated data", "No real device or instrument was measured.", calm=True)
    if info.origin.replay_of is not None:
        text = f"These are an earlier run's readings. {info.origin.replay_note or ''}"
        yield Banner("Replay", text, calm=True)
    if info.status != "complete":
        cause = info.error or ""
        if info.status == "running":
            cause = "It is still going." if run.is_alive() else "It was killed."
        yield Banner("The run is not complete", f"{cause} All points so far are shown.")
    yield _fault_counts(run, events)


def _drawn(run: RunFolder, charts: Iterable[Chart]) -> list[Picture]:
    return pictures(replace(chart, simulated=run.info.simulated) for chart in charts)


def _glance(summary: dict[str, Any]) -> Iterator[Block]:
    if topics := dict.fromkeys(each["topic"] for each in summary["warnings"]):
        yield Banner("Mind the warnings below", f"They are about: {', '.join(topics)}.")
    yield Rows((), headline_rows(summary))


def _device(run: RunFolder, summary: dict[str, Any], analysis: DeviceAnalysis) -> Section:
    planned = sum(step.point_count for step in run.info.recipe.steps.values())
    blocks: list[Block] = [
        Text(f"Status: {analysis.status}. {summary['points']} of {planned} points measured.")
    ]
    if summary["fault"]:
        blocks.append(Banner("Ended early", summary["fault"]))
    if analysis.status != WAITING:
        if analysis.conditions:
            first = ", ".join(f"{k} = {v:g}" for k, v in analysis.conditions[0][0].items())
            blocks += [
                Heading("Against the conditions"),
                Rows(*condition_table(summary)),
                *_drawn(run, against_conditions(analysis)),
                Text(f"What follows is for {first}."),
            ]
        charts = [*report_charts(run_data(run, analysis)), hysteresis_against_rate(analysis.curves)]
        blocks += device_blocks(analysis, _drawn(run, charts))
    return Section(analysis.device.name, blocks)


def _maps(found: RunAnalysis) -> Iterator[Block]:
    """A set for each of a few geometries, whose differences would hide those over the wafer."""
    devices, sets = found.run.info.recipe.devices, dict[str, list[int]]()
    for index, device in enumerate(devices):
        sized = device.width and device.length and device.die
        name = f", {geometry_name(device.given())}" if sized else ""
        sets.setdefault(name, []).append(index)
    if len(sets) > _MOST_SETS_OF_MAPS or min(map(len, sets.values())) < LEAST_DEVICES:
        sets = {"": list(range(len(devices)))}
    for name, chosen in sets.items():
        verdicts = [found.verdict(index) for index in chosen]
        keys = dict.fromkeys(key for _, values in verdicts for key in values)
        keys = {
            k: None for k in keys if k not in (*GIVEN_KEYS, "flat_band") and "intrinsic" not in k
        }
        varied = [key for key in keys if len({v[key] for _, v in verdicts if key in v}) > 1]
        own = [devices[index] for index in chosen]
        yield Heading(f"Wafer maps{name}")
        yield Text("Within a die, devices are in the recipe's order. Grey means no value.", True)
        maps = (wafer_charts.wafer_map(own, verdicts, key) for key in varied or ["dirac_point"])
        yield from _drawn(found.run, maps)


def _wafer(found: RunAnalysis, wafer: dict[str, Any]) -> Iterator[Section]:
    overview: list[Block] = [Text(wafer_tables.yield_text(wafer) + ".")]
    tables = (wafer_tables.quartile_table, wafer_tables.warning_table)
    overview += [Rows(*table(found.summaries)) for table in tables]
    overview.append(Rows(*wafer_tables.dead_table(found.summaries), prose=True))
    spreads = [wafer_charts.spread_of(name, found) for name in ("dirac_point", "mobility")]
    overview += [
        Heading("Transfer curves, and their spread"),
        *_drawn(found.run, [wafer_charts.transfer_curves(found), *spreads]),
        *_maps(found),
    ]
    noisy = any("noise" in summary for summary in found.summaries)
    if noisy and (unused := wafer["ok_without_statistics"]):
        text = f"{unused} healthy devices lack a width, a length or {LEAST_POINTS} noise points."
        overview.insert(1, Banner("Not in the statistics", text))
    yield Section(wafer["name"], overview)
    if wafer["geometries"]:
        yield Section("Noise statistics", list(_statistics(found.run, wafer)))
    more = (
        f"{layout.DEVICES_FILE} has every parameter. For one device's plots: "
        "gfetlab report DIR --device NAME"
    )
    listed = Rows(*wafer_tables.device_table(found.summaries))
    yield Section("Devices", [Text(more, quiet=True), listed])


def _statistics(run: RunFolder, wafer: dict[str, Any]) -> Iterator[Block]:
    yield Rows(*wafer_tables.population_table(wafer))
    for geometry in wafer["geometries"]:
        if "reason" in geometry:
            yield Text(f"{geometry_name(geometry)}: {geometry['reason']}.")
        for sweep in geometry.get("sweeps", ()):
            vds = format_quantity(sweep["vds"], "V", 2)
            yield Heading(f"{geometry_name(geometry)} at Vds {vds}")
            yield from _drawn(run, (draw(sweep) for draw in wafer_charts.STATISTICS))
            yield Rows(*wafer_tables.bias_table(sweep))
    headings, rows = wafer_tables.outlier_table(wafer)
    yield Heading("Outliers")
    yield Text(
        f"A device is an outlier beyond {OUTLIER_LIMIT} robust standard deviations (1.48 times the "
        "median absolute deviation) from its geometry's median, in ln noise, Dirac point or ln "
        f"mobility. Outliers stay in all statistics. There are {len(rows) or 'none'}."
    )
    yield Rows(headings, rows)


def _page(run: RunFolder, sections: Sequence[Section], glance: Iterable[Block] = ()) -> str:
    title = "gfetlab report" + (" (simulated)" if run.info.simulated else "")
    events = run.events()
    last = [Section("Events", list(_events(events)))] if events else []
    last.append(Section("Conditions", list(condition_blocks(run.info))))
    return page(title, [*_top(run, events), *glance], [*sections, *last])


def render(found: RunAnalysis, first: Sequence[Section] = ()) -> str:
    sections = list(_wafer(found, found.wafer)) if found.wafer else []
    if found.tracking:
        summary = found.document()["tracking"]
        drawn = _drawn(found.run, tracking_charts(found.tracking))
        blocks = [*tracking.tracking_blocks(summary), *drawn, *tracking.device_blocks(summary)]
        sections.insert(0, Section("Against time", blocks))
    pairs = zip(found.summaries, found.analyses, strict=False)
    sections += [_device(found.run, *pair) for pair in pairs]
    alone = len(found.summaries) == 1 and not first
    return _page(found.run, [*first, *sections], _glance(found.summaries[0]) if alone else ())


def render_device(run: RunFolder, summary: dict[str, Any], analysis: DeviceAnalysis) -> str:
    return _page(run, [_device(run, summary, analysis)], _glance(summary))
