"""What `gfetlab analyze` prints."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from gfetlab.analysis.summary import summarise_lengths
from gfetlab.app.analyze import Analysed
from gfetlab.report.files import (
    LENGTHS_TITLE,
    blocks_of,
    overview_blocks,
    reading_blocks,
    timeline_blocks,
)
from gfetlab.report.html import Banner, Block, Heading, Rows, Text
from gfetlab.report.tables import PARAMETER_HEADINGS, length_rows
from gfetlab.report.tracking import TITLE

from .run_terminal import print_run
from .terminal import print_table, say

_MOST_IN_FULL = 3
_MOST_ROWS = 24


def print_analysed(analysed: Analysed, card: Path | None, report: Path | None) -> None:
    for run in analysed.runs:
        print_run(run.document())
    if analysed.files:
        _print_blocks(reading_blocks(analysed.files))
        devices = [device for file in analysed.files for device in file.devices]
        if len(devices) > _MOST_IN_FULL:
            _print_blocks(overview_blocks(devices))
        else:
            for device in devices:
                say(f"\n{device.name}: {device.status}", "bold underline")
                _print_blocks(blocks_of(device))
    if analysed.timeline:
        say(f"\n{TITLE}", "bold underline")
        _print_blocks(timeline_blocks(analysed.timeline))
    if analysed.lengths:
        say(f"\n{LENGTHS_TITLE}", "bold")
        print_table(PARAMETER_HEADINGS, length_rows(summarise_lengths(analysed.lengths)))
    if analysed.files:
        hint = "\nFor a report with plots, add --report report.html."
        say(f"\nReport: {report}" if report else hint, None if report else "dim")
    if card:
        say(f"Card: {card}")


def _shortened(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """Many sweeps are cut short. Devices and marks are not."""
    half = _MOST_ROWS // 2
    cut = [*rows[:half], ["..."], *rows[-half:]]
    return (
        cut if headings and headings[0] not in ("Device", "Mark") and len(rows) > len(cut) else rows
    )


def _print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        match block:
            case Heading(text):
                say(f"\n{text}", "bold")
            case Text(text, quiet):
                say(text, "dim" if quiet else None)
            case Banner(title, text, calm):
                say(f"{title}: {text}", None if calm else "yellow")
            case Rows(headings, rows) if rows:
                print_table(headings, _shortened(headings, rows))
