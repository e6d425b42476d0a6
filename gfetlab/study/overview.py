"""Many devices at one condition, side by side: the yield, tables, maps and spreads of any value."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gfetlab.analysis.wafer.against_bias import LEAST_DEVICES
from gfetlab.analysis.wafer.overview import wafer_yield
from gfetlab.blocks import Banner, Block, Figure, Heading, Rows, Text
from gfetlab.charts import current, wafer
from gfetlab.charts.chart import COLOURS, Axis, Chart
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.experiments.summary import Summary, quantities_of
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import column, geometry_name
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import DEAD, Status
from gfetlab.tables.table import listed

from .by_specification import (
    SPECIFICATION,
    specification_blocks,
    specification_map,
    verdict_text,
    verdicts_of,
)

_WHY = {
    Status.NO_DIRAC_POINT.value: "It conducts, but no gate sweep passed a minimum.",
    Status.OPEN.value: "No current flows through it.",
    Status.SHORT.value: (
        "It is at the current limit throughout, or conducts far better than graphene. A sound "
        "device looks the same if the limit is below its usual current."
    ),
}
_MOST_SETS_OF_MAPS, _MOST_WARNINGS, _MOST_NAMED = 4, 12, 8
# A report draws the spreads of the first few headline values.
_REPORTED_SPREADS = 2
_MAP_NOTE = "Within a die, devices are in the order of their list. Grey has no value, red failed."


def yield_text(statuses: Sequence[str]) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())
    found = wafer_yield(statuses)
    if found.value is None or found.interval is None:
        return f"{counts}."
    low, high = (f"{100 * end:.0f}" for end in found.interval)
    return (
        f"Yield {100 * found.value:.0f} % of {found.judged} devices "
        f"({low} to {high} % at 95 % confidence): {counts}."
    )


def measured_quantities(summaries: Sequence[Summary]) -> list[Quantity]:
    """List the quantities, without those that the user gave for every device."""
    return [
        quantity
        for quantity in quantities_of(summaries)
        if any(not found.given for each in summaries if (found := each.known(quantity)))
    ]


def _repeats_its_mean(quantity: Quantity, summaries: Sequence[Summary]) -> bool:
    means = [q for q in quantities_of(summaries) if q.key == quantity.part_of]
    return bool(means) and all(s.values.get(quantity) == s.values.get(means[0]) for s in summaries)


def distinct_quantities(summaries: Sequence[Summary]) -> list[Quantity]:
    """List the quantities that were measured, and that say more than another one does."""
    return [q for q in measured_quantities(summaries) if not _repeats_its_mean(q, summaries)]


def _quartile_table(healthy: Sequence[Summary]) -> Rows:
    """Medians and quartiles, which one odd device does not move."""
    # A control does not sense, and would pull the median shift toward zero.
    sensors = [each for each in healthy if not each.device.control]
    whom = "Of the healthy devices"
    if 0 < len(sensors) < len(healthy):
        healthy, whom = sensors, f"{whom}, without the controls"
    rows = []
    for quantity in distinct_quantities(healthy):
        known = [found.value or 0.0 for each in healthy if (found := each.known(quantity))]
        quartiles = [Estimate(each) for each in np.percentile(known, (25, 50, 75)).tolist()]
        heading, (low, median, high) = column(quantity, quartiles)
        rows.append((heading, median, f"{low} to {high}", str(len(known))))
    return Rows((whom, "Median", "Interquartile range", "Devices"), rows)


def reason_for_status(summary: Summary) -> str:
    own = (warning.text for warning in summary.warnings if warning.topic == summary.status)
    return summary.fault or next(own, "") or _WHY.get(summary.status, "")


def _fault_table(summaries: Sequence[Summary]) -> Rows:
    """Devices with the same fault share a row."""
    names: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in summaries:
        if each.status not in (Status.OK, Status.WAITING):
            names[str(each.status), reason_for_status(each)].append(each.device.name)
    rows = [(", ".join(own), *fault) for fault, own in names.items()]
    return Rows(("Devices", "Status", "Why"), rows, prose=True)


def _warning_banners(summaries: Sequence[Summary]) -> Iterator[Block]:
    """Each topic once. What a status already says is left to the table of faults."""
    cases: dict[str, dict[str, str]] = defaultdict(dict)
    for each in (each for each in summaries if each.status not in DEAD):
        for warning in each.warnings:
            if warning.topic != each.status:
                cases[warning.topic].setdefault(each.device.name, warning.text)
    for topic, texts in list(cases.items())[:_MOST_WARNINGS]:
        first, text = next(iter(texts.items()))
        example = f"{first}: {text}" if len(set(texts.values())) > 1 else text
        yield Banner(f"Warning, {topic} ({listed(list(texts), _MOST_NAMED)})", example)
    if others := list(cases)[_MOST_WARNINGS:]:
        yield Text(f"There are further warnings, about: {', '.join(others)}.")


def overview_tables(summaries: Sequence[Summary]) -> Iterator[Block]:
    yield Text(yield_text([each.status for each in summaries]))
    yield from specification_blocks(summaries)
    yield _quartile_table([each for each in summaries if each.healthy])
    yield _fault_table(summaries)
    yield from _warning_banners(summaries)


def device_table(summaries: Sequence[Summary]) -> Rows:
    """A row for each device, with the headline values."""
    quantities = [each for each in measured_quantities(summaries) if each.headline]
    table = {
        "Device": [each.device.name for each in summaries],
        "Status": [str(each.status) for each in summaries],
    }
    if verdicts := verdicts_of(summaries):
        table["Specification"] = [verdict_text(each) for each in verdicts]
    table.update(column(q, [each.known(q) for each in summaries]) for q in quantities)
    return Rows(list(table), list(zip(*table.values(), strict=True)))


def map_of(summaries: Sequence[Summary], quantity: Quantity, outlined: int | None = None) -> Chart:
    """Map a quantity over the wafer. Only a healthy device has a colour."""
    if quantity == SPECIFICATION:
        return specification_map(summaries, outlined)
    tiles = [
        wafer.MappedDevice(each.device, each.status, each.known(quantity) if each.healthy else None)
        for each in summaries
    ]
    return wafer.wafer_map(tiles, quantity, outlined)


def _by_size(summaries: Sequence[Summary]) -> dict[str, list[Summary]]:
    sets: dict[str, list[Summary]] = defaultdict(list)
    for each in summaries:
        width, length = each.device.width, each.device.length
        sets[geometry_name(width, length) if width and length else "devices"].append(each)
    return sets


def _healthy_by_size(summaries: Sequence[Summary]) -> dict[str, list[Summary]]:
    """Group the healthy devices by size, or all together if sizes outnumber the colours."""
    healthy = [each for each in summaries if each.healthy]
    sets = _by_size(healthy)
    return sets if len(sets) <= len(COLOURS) else {"devices": healthy}


def _spread_of(summaries: Sequence[Summary], quantity: Quantity) -> Chart:
    groups = {
        size: [found.value or 0.0 for each in own if (found := each.known(quantity))]
        for size, own in _healthy_by_size(summaries).items()
    }
    unit, scale = quantity.units_for(value for own in groups.values() for value in own)
    shown = {size: [scale * value for value in own] for size, own in groups.items()}
    return current.histogram(Axis(quantity.label, unit), shown)


def _currents_by_size(summaries: Sequence[Summary]) -> Chart:
    sets = {
        size: [
            (each.device.name, each.curve, neutral.value or 0.0)
            for each in own
            if each.curve and (neutral := each.known(DIRAC_POINT))
        ]
        for size, own in _healthy_by_size(summaries).items()
    }
    return wafer.by_size({size: own for size, own in sets.items() if own})


def _names(prefix: str, quantity: Quantity) -> list[str]:
    return [f"{prefix}-{key.replace('_', '-')}" for key in (quantity.key, quantity.alias) if key]


def _reported_maps(summaries: Sequence[Summary]) -> Iterator[Block]:
    """A set for each of a few geometries, whose differences would hide those over the wafer."""
    sets = _by_size(summaries) if all(each.device.die for each in summaries) else {}
    if not 1 < len(sets) <= _MOST_SETS_OF_MAPS or min(map(len, sets.values())) < LEAST_DEVICES:
        sets = {"": list(summaries)}
    for size, own in sets.items():
        healthy = [each for each in own if each.healthy]
        varied = [
            quantity
            for quantity in distinct_quantities(healthy)
            if not quantity.minor and len({each.known(quantity) for each in healthy} - {None}) > 1
        ]
        yield Heading(f"Wafer maps, {size}" if size else "Wafer maps")
        yield Text(_MAP_NOTE, quiet=True)
        yield Figure("", [map_of(own, quantity) for quantity in varied or [DIRAC_POINT]])


def overview_figures(summaries: Sequence[Summary]) -> Iterator[Block]:
    """Every value has its map and its spread. A report draws only those that say most."""
    curves = [(each.device.name, each.status, each.curve) for each in summaries if each.curve]
    quantities = quantities_of([each for each in summaries if each.healthy])
    leading = sorted(
        (each for each in measured_quantities(summaries) if each.headline),
        key=lambda quantity: quantity != DIRAC_POINT,
    )
    yield Heading("Transfer curves, and the spread" if curves else "The spread")
    yield Figure(
        "wafer-transfer", [current.all_curves(curves)], "One transfer curve of each device"
    )
    about = "The currents of each size, from the Dirac point"
    yield Figure("wafer-sizes", [_currents_by_size(summaries)], about, reported=False)
    for quantity in quantities:
        spread, tiles = [_spread_of(summaries, quantity)], [map_of(summaries, quantity)]
        reported = quantity in leading[:_REPORTED_SPREADS]
        for number, name in enumerate(_names("spread", quantity)):
            about = f"A histogram of the devices: {quantity.label}"
            yield Figure(name, spread, about, reported and number == 0)
        for name in _names("map", quantity):
            yield Figure(name, tiles, f"A wafer map: {quantity.label}", reported=False)
    if verdicts_of(summaries):
        yield Heading("The specification")
        yield Figure("map-specification", [specification_map(summaries)], "Which devices pass")
    yield from _reported_maps(summaries)
