"""A comparison as blocks, rows and JSON. The terminal, the report and the window share them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gfetlab.analysis.change import SIGNIFICANT, Change
from gfetlab.blocks import Banner, Block, Detail, Figure, Heading, Rows, Section, Text
from gfetlab.charts.chart import BLUE, RED, Axis, Chart, Series
from gfetlab.charts.family import key
from gfetlab.charts.wafer import MappedDevice, wafer_map
from gfetlab.dataset import Setpoint
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json, heading
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import Status

from .comparison import DEAD, DIED, MISSING, NEW, RECOVERED, Comparison, Pair

_FATES = {
    DIED: "died",
    MISSING: "missing from the later one",
    RECOVERED: "recovered",
    NEW: "only in the later one",
    DEAD: "dead both times",
}
_MOST_DRAWN_ALONE, _MOST_PRINTED, _IN_A_TABLE = 16, 64, 5
CHANGE_HEADINGS = ("Quantity", "Change", "Before", "After")


def sign_sentence(found: Comparison) -> str:
    return (
        f"Each change is {found.after.name} minus {found.before.name}, with one standard error. "
        f"A * marks one beyond {SIGNIFICANT:g} errors. Errors that both share cancel."
    )


def fate_sentence(found: Comparison) -> str:
    """Count each device once, at however many conditions it was measured."""
    alive = {each.name for each in found.pairs}
    counts = Counter({e.name: e.fate for e in found.unpaired if e.name not in alive}.values())
    parts = [f"{len(alive)} alive both times"]
    parts += [f"{counts[fate]} {words}" for fate, words in _FATES.items() if counts[fate]]
    return f"Devices: {', '.join(parts)}."


def _estimate(change: Change) -> Estimate:
    return Estimate(change.value, change.error)


def _change_text(quantity: Quantity, change: Change, among: Sequence[float | None]) -> str:
    text = quantity.number_text(_estimate(change), among)
    text = f"+{text}" if change.value > 0 else text
    return f"{text} *" if change.significant else text


def change_cells(quantity: Quantity, change: Change, ends: Sequence[Estimate]) -> list[str]:
    """Under `CHANGE_HEADINGS`."""
    sizes = [each.value for each in ends]
    return [
        heading(quantity.label, quantity.units_for(sizes)[0]),
        _change_text(quantity, change, sizes),
        *(quantity.number_text(each, sizes) for each in ends),
    ]


def mean_ends(quantity: Quantity, pairs: Sequence[Pair]) -> list[Estimate]:
    if len(pairs) == 1:
        return list(pairs[0].ends(quantity))
    values = [[each.value or 0.0 for each in pair.ends(quantity)] for pair in pairs]
    return [Estimate(sum(side) / len(pairs)) for side in zip(*values, strict=True)]


def _mean_table(found: Comparison, condition: Setpoint) -> Rows:
    several = sum(pair.condition == condition for pair in found.pairs) > 1
    rows = []
    for at, quantity, pairs, mean in found.means():
        if at == condition:
            changed = sum(bool(pair.changes[quantity].significant) for pair in pairs)
            more = [f"{changed} of {len(pairs)}"] if several else []
            rows.append([*change_cells(quantity, mean, mean_ends(quantity, pairs)), *more])
    if several:
        return Rows(("Quantity", "Mean change", "Before", "After", "Devices with a *"), rows)
    return Rows(CHANGE_HEADINGS, rows)


def _device_table(pairs: Sequence[Pair], quantities: Sequence[Quantity]) -> Rows:
    table = {"Device": [pair.name for pair in pairs]}
    for quantity in quantities:
        sizes = [pair.before.values[quantity].value for pair in pairs if quantity in pair.changes]
        table[heading(quantity.label, quantity.units_for(sizes)[0])] = [
            _change_text(quantity, pair.changes[quantity], sizes)
            if quantity in pair.changes
            else "-"
            for pair in pairs
        ]
    return Rows(list(table), list(zip(*table.values(), strict=True)))


def _curves(pairs: Sequence[Pair], title: str) -> Chart:
    series = [key("before", colour=BLUE), key("after", colour=RED)]
    curves = [
        (p.name, p.before.curve, p.after.curve) for p in pairs if p.before.curve and p.after.curve
    ]
    ohmic = all(curve.resistance_known for _, *both in curves for curve in both)
    for name, *both in curves:
        for whole, colour, when in zip(both, (BLUE, RED), ("before", "after"), strict=True):
            curve = whole.select(whole.biased)
            y = curve.current / curve.vds if ohmic else curve.current
            line = Series(curve.vgs, y, colour, f"{name}, {when}", listed=False)
            series.append(replace(line, stroke="thin") if len(pairs) > 1 else line)
    return Chart(
        title, Axis("Vgs", "V"), Axis("Conductance", "S") if ohmic else Axis("Id", "A"), series
    )


def change_map(found: Comparison, quantity: Quantity, condition: Setpoint) -> Chart:
    changes = {p.name: _estimate(p.changes[quantity]) for p in found.having(quantity, condition)}
    fates = {e.name: e.fate for e in found.unpaired if e.condition in (condition, Setpoint())}
    devices = [own[0].device for own in found.before.devices]
    tiles = [MappedDevice(d, fates.get(d.name, Status.OK), changes.get(d.name)) for d in devices]
    chart = wafer_map(tiles, replace(quantity, label=f"{quantity.label}, change"))
    # No change lies in the middle of the colours, and their ends are beyond the scatter.
    unit, scale = quantity.units_for(each.value for each in changes.values())
    sizes = (max(abs(e.value or 0.0), SIGNIFICANT * (e.error or 0.0)) for e in changes.values())
    reach = scale * max(sizes) or 1.0
    return replace(chart, colour=Axis(chart.title, unit, span=(-reach, reach)))


def _at_one_condition(found: Comparison, condition: Setpoint) -> Iterator[Block]:
    pairs = [pair for pair in found.pairs if pair.condition == condition]
    where = f", at {condition}" if condition else ""
    yield Heading(f"The mean over the devices{where}" if pairs[1:] else f"{pairs[0].name}{where}")
    yield _mean_table(found, condition)
    means = {quantity: mean for at, quantity, _, mean in found.means() if at == condition}
    if pairs[1:]:
        leading = [quantity for quantity in means if quantity.headline] or list(means)
        listed: list[Block] = [Heading(f"Each device{where}"), _device_table(pairs, leading)]
        yield from listed if len(pairs) <= _MOST_PRINTED else [Detail(listed)]
        others = [quantity for quantity in means if quantity not in leading]
        starts = range(0, len(others), _IN_A_TABLE)
        yield Detail([_device_table(pairs, others[at : at + _IN_A_TABLE]) for at in starts])
        mapped = [
            q for q, mean in means.items() if q in leading or (mean.significant and not q.minor)
        ]
        maps = Figure("", [change_map(found, quantity, condition) for quantity in mapped])
        yield Detail([Heading(f"Maps of the changes{where}"), maps])
    curves = [_curves(pairs, "All devices")] if pairs[1:] else []
    if len(pairs) <= _MOST_DRAWN_ALONE:
        curves += [_curves([pair], pair.name) for pair in pairs]
    if not (figure := Figure("", curves)).blank:
        yield Detail([Heading(f"Curves before and after{where}"), figure])


def comparison_section(found: Comparison) -> Section:
    blocks: list[Block] = [Text(sign_sentence(found), quiet=True), Text(fate_sentence(found))]
    if found.notes:
        blocks.append(Banner("They were measured differently", " ".join(found.notes)))
    rows = [(e.name, str(e.condition), e.fate, e.before, e.after) for e in found.unpaired]
    blocks.append(Rows(("Device", "At", "Fate", "Before", "After"), rows, abridgeable=True))
    for condition in found.conditions:
        blocks += _at_one_condition(found, condition)
    return Section(f"{found.after.name} minus {found.before.name}", blocks)


def _change_json(quantity: Quantity, change: Change, ends: Sequence[Estimate]) -> Json:
    return {
        "quantity": quantity.key,
        "before": ends[0].value,
        "after": ends[1].value,
        "change": change.value,
        "error": change.error,
        "significant": change.significant,
        "unit": quantity.unit,
    }


def comparison_json(found: Comparison) -> Json:
    changes = [
        {"device": pair.name}
        | _change_json(quantity, pair.changes[quantity], pair.ends(quantity))
        | {"condition": str(pair.condition)}
        for pair in found.pairs
        for quantity in found.quantities
        if quantity in pair.changes
    ]
    means = [
        _change_json(quantity, mean, mean_ends(quantity, pairs))
        | {"condition": str(condition), "devices": len(pairs)}
        for condition, quantity, pairs, mean in found.means()
    ]
    unpaired = [
        {"device": e.name, "fate": e.fate, "before": e.before, "after": e.after}
        | {"condition": str(e.condition)}
        for e in found.unpaired
    ]
    return {
        "source": found.after.name,
        "before": found.before.name,
        "changes": changes,
        "mean": means,
        "unpaired": unpaired,
        "measured_differently": list(found.notes),
    }
