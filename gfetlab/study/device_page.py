"""What is said of one device. The terminal, the report and the window all lay out these blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gfetlab.blocks import Banner, Block, Detail, Figure, Heading, Rows, Text, figures_in
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.summary import Summary
from gfetlab.results.formatting import RANGE_NOTE, VALUE_HEADINGS, value_rows
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import Status

from .by_specification import verdict_banner
from .conditions import condition_figures, condition_tables

# Of more conditions, a report draws each one's own figures only when `plot` is asked.
_MOST_CONDITIONS_DRAWN = 4


def _warning_banners(own: Sequence[Summary]) -> Iterator[Block]:
    """One that all conditions share is said once."""
    places: dict[tuple[str, str], list[str]] = {}
    for each in own:
        for warning in each.warnings:
            places.setdefault((warning.topic, warning.text), []).append(str(each.condition))
    for (topic, text), conditions in places.items():
        where = f", at {'; '.join(conditions)}" if len(conditions) < len(own) else ""
        yield Banner(f"Warning, {topic}{where}", text)


def glance(own: Sequence[Summary]) -> Iterator[Block]:
    """What a physicist looks for first, as far as it is known."""
    if topics := dict.fromkeys(warning.topic for each in own for warning in each.warnings):
        yield Banner("Mind the warnings below", f"They are about: {', '.join(topics)}.")
    if own[0].condition:
        yield from condition_tables(own, headline_only=True)
        return
    shown = [(q, each) for q, each in own[0].values.items() if q.headline and each.fits]
    rows = [
        (q.label, q.text(each)) for q, each in shown if each.value is not None and not each.given
    ]
    yield Rows((), rows)
    if any(each.model_range for _, each in shown):
        yield Text(RANGE_NOTE, quiet=True)


def _replacements(found: DeviceResult) -> Iterator[Block]:
    """Say which result counts, where a later one gives a value again."""
    earlier: set[Quantity] = set()
    for result in found.results.values():
        known = [q for q, each in result.values.items() if each.value is not None and each.fits]
        again = [q.label.partition(",")[0].lower() for q in known if q.headline and q in earlier]
        if again and result.title:
            said = f"The values that count for the {' and the '.join(again)} are those under"
            yield Text(f"{said} “{result.title}”, and not the earlier ones.", quiet=True)
        earlier.update(known)


def _with_condition(note: str, found: DeviceResult) -> str:
    parts = [*note.split(", "), *str(found.data.condition).split(", ")]
    return ", ".join(dict.fromkeys(filter(None, parts)))


def _at_one_condition(found: DeviceResult, drawn: bool) -> Iterator[Block]:
    for result in found.results.values():
        for block in result.shown():
            match block:
                case Heading(text):
                    yield Heading(f"{text}, at {found.data.condition}")
                case Figure():
                    charts = [replace(c, note=_with_condition(c.note, found)) for c in block.charts]
                    yield replace(block, charts=charts, reported=block.reported and drawn)
                case _:
                    yield block


def device_blocks(
    results: Sequence[DeviceResult], own: Sequence[Summary], curves: Sequence[Block] = ()
) -> Iterator[Block]:
    """`curves` are the charts of its sweeps, which stand after the first of its results."""
    if own[0].fault:
        yield Banner("Ended early", own[0].fault)
    if own[0].status == Status.WAITING:
        return
    for each in own:
        yield from verdict_banner(each)
    yield from _warning_banners(own)
    charts = [Heading("Figures"), *curves] if curves else []
    last: list[Block] = []
    for summary, result in zip(own, results, strict=True):
        its_own = result.values
        if added := {q: each for q, each in summary.values.items() if q not in its_own}:
            where = f", at {summary.condition}" if summary.condition else ""
            table = Rows(VALUE_HEADINGS, value_rows(added), notes_last=True)
            last.append(Detail([Heading(f"From the results across devices{where}"), table]))
    if own[0].condition:
        yield Heading("Against the conditions")
        if name := next(filter(None, (each.model.name for each in results)), ""):
            yield Text(f"Each has its own {name}.")
        yield from condition_tables(own)
        yield from condition_figures(own)
        yield from charts
        drawn = len(own) <= _MOST_CONDITIONS_DRAWN
        yield Detail([block for one in results for block in _at_one_condition(one, drawn)])
        yield from last
        return
    yield from _replacements(results[0])
    shown = [blocks for each in results[0].results.values() if (blocks := list(each.shown()))]
    for blocks in [*shown[:1], charts, *shown[1:], last]:
        yield from blocks


def device_figures(results: Sequence[DeviceResult], own: Sequence[Summary]) -> list[Figure]:
    return figures_in(device_blocks(results, own))
