"""What is said of other programs' files: the same blocks make the terminal's text and the page."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import median, quantiles
from typing import Any

from gfetlab.analysis.current.transfer_length import TransferLength
from gfetlab.analysis.summary import without_nan
from gfetlab.analysis.tracking.response import summarise_tracking
from gfetlab.basics.parallel import OnProgress, ordered_map
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.shown import shown_as, with_error
from gfetlab.charts import current
from gfetlab.charts.chart import Axis, Chart, spread
from gfetlab.importers.file_analysis import FileAnalysis, FileDevice
from gfetlab.importers.timeline import Timeline
from gfetlab.tables.table import listed

from . import tracking
from .device import device_blocks, length_blocks
from .html import Banner, Block, Heading, Rows, Section, Text, page, pictures
from .rf_tables import gains_facts, hertz_range, resonance_facts

LENGTHS_TITLE = "Contact resistance from the channel lengths"
_MOST_PLOTTED_DEVICES = 32
_LEAST_FOR_QUARTILES = 5
_MOST_WARNINGS = 12


def understood_blocks(file: FileAnalysis, between: str = "\n") -> Iterator[Block]:
    yield Heading(f"{file.path}: {file.format}")
    yield Text(between.join(file.understood), quiet=True)
    yield from (Banner("Warning", sentence) for sentence in file.losses)


def reading_blocks(files: Sequence[FileAnalysis], between: str = "\n") -> Iterator[Block]:
    """What was understood, said once for files that are alike."""
    said = None
    for file in files:
        if (file.understood, file.losses) == said:
            yield Text(f"{file.path}: {file.format}, read likewise.", quiet=True)
        else:
            yield from understood_blocks(file, between)
        said = file.understood, file.losses


def blocks_of(device: FileDevice, figures: Sequence[Block] = ()) -> list[Block]:
    summary = device.summary
    blocks: list[Block] = [Banner(f"Warning, {c.topic}", c.text) for c in device.warnings]
    if device.analysis:
        headline = dict(list(_overview_row(summary).items())[2:])
        blocks.append(Rows(list(headline), [list(headline.values())] if headline else []))
        blocks += device_blocks(device.analysis, figures)
    facts = _noise_facts(summary) if device.noise else []
    facts += gains_facts(summary["rf"]) if device.gains else []
    facts += resonance_facts(summary["resonance"]) if device.resonance else []
    blocks.append(Rows((), facts))
    if len(device.noise) > 1:
        rows = [_noise_row(point) for point in summary["noise"]["points"]]
        blocks.append(Rows(("Vgs", "Vds", "Noise f S/I²", "Exponent"), rows))
    return blocks + list(() if device.analysis else figures)


def _shown(value: float | None, unit: str, digits: int = 3) -> str:
    if value is None:
        return "-"
    takes_prefix = unit in ("V", "A", "S", "Ω", "Hz")
    return (
        format_quantity(value, unit, digits)
        if takes_prefix
        else f"{value:.{digits}g} {unit}".strip()
    )


def _noise_row(point: dict[str, Any]) -> tuple[str, ...]:
    level = "-" if point["level"] is None else with_error(point["level"], point["error"])
    return (
        _shown(point["vgs"], "V"),
        _shown(point["vds"], "V"),
        level,
        _shown(point["exponent"], ""),
    )


def _noise_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    noise, rows = summary["noise"], []
    if record := summary.get("record"):
        unit = record["unit"] or ""
        size = f"{record['samples']:,} samples at {_shown(record['sample_rate'], 'Hz', 5)}"
        values = f"mean {_shown(record['mean'], unit, 4)}, rms {_shown(record['rms'], unit, 2)}"
        rows.append(("Record", f"{size}; {values}"))
    for name, label, band in (
        ("level", "Median noise f S/I²" if noise["points"][1:] else "Noise f S/I²", "band"),
        ("exponent", "Exponent", "exponent_band"),
    ):
        if noise[name] is not None:
            text = with_error(noise[name], noise[f"{name}_error"])
            rows.append(
                (label, text + (f", from {hertz_range(noise[band])}" if noise[band] else ""))
            )
        elif name == "level" or noise["level"] is not None:
            rows.append((label, f"unknown: {noise.get('reason', 'no 1/f noise was found')}"))
    if floor := noise["points"][0]["floor"]:
        rows.append(("White floor, removed", f"{floor:.2g} on the same scale"))
    return rows


def _dirac_points(summary: dict[str, Any]) -> dict[str, float]:
    """The median in each direction."""
    found = defaultdict(list)
    for sweep in summary.get("sweeps", []):
        if sweep["dirac_point"] is not None:
            found[sweep["direction"]].append(sweep["dirac_point"])
    return {way: median(found[way]) for way in ("up", "down") if way in found}


def _main_parameters(summary: dict[str, Any]) -> Iterator[tuple[str, str, float, float]]:
    """Label, unit, value and error, of those that are known."""
    for name, label in (("mobility", "Mobility"), ("contact_resistance", "Contacts")):
        estimate = summary.get("parameters", {}).get(name, {})
        if estimate.get("value") is not None:
            _, unit, scale = shown_as(name)
            yield label, unit, scale * estimate["value"], scale * (estimate["error"] or 0.0)


def _overview_row(summary: dict[str, Any]) -> dict[str, str]:
    row = {"Device": summary["name"], "Status": summary["status"]}
    if summary["status"] in ("open", "short"):
        return row
    if "record" in summary and summary["noise"]["level"] is None:
        record = summary["record"]
        row["Samples"] = f"{record['samples']:,} at {_shown(record['sample_rate'], 'Hz', 5)}"
        row["Rms"] = _shown(record["rms"], record["unit"] or "", 2)
    sweeps, outputs = summary.get("sweeps", []), summary.get("output_sweeps", [])
    row |= {f"Dirac, {way}": _shown(v, "V") for way, v in _dirac_points(summary).items()}
    if slopes := [abs(s["peak_gm"]) for s in sweeps if s.get("peak_gm") is not None]:
        row["Peak gm"] = _shown(max(slopes), "S")
    if resistances := [s["resistance"] for s in outputs if s.get("resistance") is not None]:
        ends = dict.fromkeys(_shown(end(resistances), "Ω", 4) for end in (min, max))
        row["Resistance"] = " to ".join(ends)
    for label, unit, value, error in _main_parameters(summary):
        row[f"{label} ({unit})"] = with_error(value, error)
    if errors := [s["rms_error"] for s in (*sweeps, *outputs) if s["rms_error"] is not None]:
        row["Model"], row["Fit error"] = summary["model"], f"{100 * max(errors):.2f} %"
    for section, name, label, unit, digits in (
        ("noise", "level", "Noise f S/I²", "", 3),
        ("noise", "exponent", "Exponent", "", 3),
        ("rf", "ft", "fT", "Hz", 3),
        ("rf", "fmax", "fmax", "Hz", 3),
        ("resonance", "frequency", "Resonance", "Hz", 8),
        ("resonance", "q", "Q", "", 5),
    ):
        if section in summary:
            row[label] = _shown(summary[section].get(name), unit, digits)
    return row


def _statistics(summaries: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Medians and quartiles, which one odd device does not move."""
    found: dict[tuple[str, str], list[float]] = defaultdict(list)
    for summary in summaries:
        for way, voltage in _dirac_points(summary).items():
            found[f"Dirac point, {way}", "V"].append(voltage)
        for label, unit, value, _ in _main_parameters(summary):
            found[label, unit].append(value)
    rows = []
    for (label, unit), values in found.items():
        if len(values) >= _LEAST_FOR_QUARTILES:
            low, middle, high = (
                _shown(q, unit, 3 + (unit != "V")) for q in quantiles(values, method="inclusive")
            )
            rows.append((label, f"median {middle}; quartiles {low} and {high}"))
    models = Counter(summary["model"] for summary in summaries if summary.get("model"))
    if rows and models:
        rows.append(("Models", ", ".join(f"{name} for {n}" for name, n in models.most_common())))
    return rows


def overview_blocks(devices: Sequence[FileDevice], table_last: bool = False) -> Iterator[Block]:
    """One row for each device, and each warning once."""
    counts = Counter(device.status for device in devices).most_common()
    yield Heading(f"{len(devices):,} devices: {', '.join(f'{n} {status}' for status, n in counts)}")
    rows = [_overview_row(device.summary) for device in devices]
    headings = list({key: None for row in sorted(rows, key=len, reverse=True) for key in row})
    table = Rows(headings, [[row.get(heading, "-") for heading in headings] for row in rows])
    yield from [] if table_last else [table]
    yield Rows((), _statistics([device.summary for device in devices if device.status == "ok"]))
    reasons: dict[str, None] = {}
    warned: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for device in devices:
        summary = device.summary
        if reason := summary.get("noise", {}).get("reason"):
            reasons[f"Noise: {reason}."] = None
        for warning in summary["warnings"]:
            warned[warning["topic"]].append((device.name, warning["text"]))
    yield from (Text(reason, quiet=True) for reason in list(reasons)[:3])
    for topic, cases in list(warned.items())[:_MOST_WARNINGS]:
        names, (first, text) = listed([name for name, _ in cases], 8), cases[0]
        example = f"{first}: " * (len({text for _, text in cases}) > 1)
        yield Banner(f"Warning, {topic} ({names})", example + text)
    yield from [table] if table_last else []


def timeline_blocks(timeline: Timeline, plotted: bool = False) -> Iterator[Block]:
    summary = without_nan(summarise_tracking(timeline.tracking))
    yield from (Text(note, quiet=True) for note in timeline.notes)
    yield from tracking.tracking_blocks(summary)
    if not summary["marks"]:
        yield Text("State them as in --mark 10min,10nM.", quiet=True)
    if plotted:
        from gfetlab.charts.tracking import tracking_charts

        yield from pictures(tracking_charts(timeline.tracking))
        yield from tracking.device_blocks(summary)


def _section(work: tuple[FileDevice, bool]) -> Section:
    # Here, since the terminal has no need of the RF charts' libraries.
    from gfetlab.charts.analysed import file_data
    from gfetlab.charts.catalogue import report_charts

    device, plotted = work
    figures = pictures(report_charts(file_data(device))) if plotted else []
    return Section(device.name, [Text(f"Status: {device.status}."), *blocks_of(device, figures)])


def _array_charts(devices: Sequence[FileDevice]) -> list[Chart]:
    widest = [(each, each.analysis and each.analysis.widest_sweep) for each in devices]
    curves = [(each.name, each.status, curve) for each, curve in widest if curve]
    found = [_dirac_points(each.summary) for each in devices]
    ways = {way: [each[way] for each in found if way in each] for way in ("up", "down")}
    dirac = current.histogram(Axis("Dirac point", "V"), ways)
    return [current.all_curves(curves), dirac] if len(curves) > 1 else []


def render(
    files: Sequence[FileAnalysis],
    lengths: TransferLength | None = None,
    jobs: int = 1,
    on_progress: OnProgress | None = None,
    timeline: Timeline | None = None,
) -> str:
    """Of a large array, only some devices have plots."""
    devices = [device for file in files for device in file.devices]
    top = list(reading_blocks(files, " "))
    if len(devices) > 1:
        top += [*pictures(_array_charts(devices)), *overview_blocks(devices, table_last=True)]
    failed = [index for index, device in enumerate(devices) if device.status != "ok"]
    plotted = set(failed[: _MOST_PLOTTED_DEVICES // 2])
    many = len(devices) > _MOST_PLOTTED_DEVICES
    plotted.update(spread(range(len(devices)), _MOST_PLOTTED_DEVICES - many * len(plotted)))
    if many:
        top.append(Text(f"{len(plotted)} of the devices are plotted below.", quiet=True))
    work = [(device, index in plotted) for index, device in enumerate(devices)]
    if lengths:
        top += [
            Heading(LENGTHS_TITLE),
            *length_blocks(lengths),
            *pictures([current.lengths(lengths)]),
        ]
    timed = [Section(tracking.TITLE, list(timeline_blocks(timeline, True)))] if timeline else []
    return page("gfetlab report", top, [*timed, *ordered_map(_section, work, jobs, on_progress)])
