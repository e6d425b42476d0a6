"""What the commands print. Users' text is never read as Rich markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console

from gfetlab.charts.chart import spread
from gfetlab.report import tables
from gfetlab.report.html import Banner, Heading, Rows, Text
from gfetlab.report.rf_tables import rf_facts
from gfetlab.report.tracking import tracking_blocks

from .layout import table_lines, wrapped

_MOST_SWEEPS = 12


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str | None = None) -> None:
    console().print(wrapped(text, sys.stdout), style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Without headings, it is a list of facts."""
    headings, rows, notes = tables.footnoted(headings, list(rows))
    screen = console()
    screen.print("\n".join(table_lines(headings, rows, screen.width)), soft_wrap=True)
    for note in notes:
        say(note, "dim")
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
