"""What the commands print. Users' text is never read as Rich markup."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from gfetlab.charts.chart import spread
from gfetlab.report import tables
from gfetlab.report.html import Banner, Heading, Rows, Text
from gfetlab.report.rf_tables import rf_facts
from gfetlab.report.tracking import tracking_blocks

_WIDTH_WITHOUT_A_TERMINAL = 160
_MOST_SWEEPS = 12


def console(stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _WIDTH_WITHOUT_A_TERMINAL
    return made


def say(text: str, style: str | None = None) -> None:
    console().print(text, style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    headings, rows, notes = tables.footnoted(headings, list(rows))
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
    for note in notes:
        console().print(note, style="dim")
    say("")


def print_tracking(document: dict[str, Any]) -> None:
    for block in tracking_blocks(document["tracking"]) if "tracking" in document else ():
        if isinstance(block, Rows) and block.rows:
            print_table(block.headings, block.rows)
        elif isinstance(block, Heading | Text | Banner):
            say(block.text, "bold" if isinstance(block, Heading) else None)


def print_analysis(document: dict[str, Any]) -> None:
    for device in document["devices"]:
        notes = ["simulated data"] * device["simulated"]
        notes += [f"the run is {device['run_status']}"] * (device["run_status"] != "complete")
        say(f"\n{device['name']}: {device['status']}" + "".join(f", {n}" for n in notes), "bold")
        if "conditions" in device:
            print_table(*tables.condition_table(device))
        else:
            print_table(tables.PARAMETER_HEADINGS, tables.parameter_rows(device))
        if device["sweeps"]:
            print_table(tables.SWEEP_HEADINGS, spread(tables.sweep_rows(device), _MOST_SWEEPS))
        for label, text in [*tables.facts(device), *rf_facts(device)]:
            say(f"{label}: {text}")
        if device["fault"]:
            say(f"Ended early: {device['fault']}", "bold red")
        for warning in device["warnings"]:
            say(f"Warning, {warning['topic']}: {warning['text']}", "yellow")
