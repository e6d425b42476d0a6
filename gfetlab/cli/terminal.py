"""What the commands print. Users' text is never read as Rich markup."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBar
from rich.table import Table

from .. import columns
from ..quantities import format_duration, format_quantity
from ..report import tables

if TYPE_CHECKING:
    from ..procedures.runner import Progress

_LINES_WITHOUT_A_TERMINAL = 20
_WIDTH_WITHOUT_A_TERMINAL = 160


def console(stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _WIDTH_WITHOUT_A_TERMINAL
    return made


def say(text: str, style: str | None = None) -> None:
    console().print(text, style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
    say("")


def print_analysis(document: dict[str, Any]) -> None:
    for device in document["devices"]:
        notes = ["simulated data"] * device["simulated"]
        notes += [f"the run is {device['run_status']}"] * (device["run_status"] != "complete")
        say(f"\n{device['name']}: {device['status']}" + "".join(f", {n}" for n in notes), "bold")
        print_table(tables.PARAMETER_HEADINGS, tables.parameter_rows(device))
        if device["sweeps"]:
            print_table(tables.SWEEP_HEADINGS, tables.sweep_rows(device))
        for label, text in tables.facts(device):
            say(f"{label}: {text}")
        if device["fault"]:
            say(f"Ended early: {device['fault']}", "bold red")
        for warning in device["warnings"]:
            say(f"Warning, {warning['topic']}: {warning['text']}", "yellow")


def _deviation(row: columns.Row, measured: str, model: str, label: str) -> list[str]:
    expected = float(row.get(model, math.nan))
    ratio = float(row[measured]) / expected if expected and measured in row else math.nan
    return [f"{label} {100 * (ratio - 1):+.1f} %"] if math.isfinite(ratio) else []


def _describe(progress: "Progress") -> str:
    row = progress.row
    vgs, vds = (format_quantity(float(row[c]), "V") for c in (columns.VGS_SET, columns.VDS_SET))
    parts = [f"{format_duration(progress.seconds_left)} left", f"Vgs {vgs}, Vds {vds}"]
    deviations = _deviation(row, columns.ID, columns.MODEL_ID, "Id")
    deviations += _deviation(row, columns.NOISE, columns.MODEL_NOISE, "noise")
    if deviations:
        parts.append(f"{', '.join(deviations)} from the {row[columns.MODEL_SOURCE]} model")
    return " | ".join(filter(None, [*parts, str(row[columns.FLAGS])]))


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal, and a line now and then in a log file."""
    errors = console(stderr=True)
    bar = ProgressBar(
        BarColumn(12),
        MofNCompleteColumn(),
        TextColumn("{task.description}", markup=False),
        console=errors,
        transient=True,
    )
    task = bar.add_task("", total=None)

    def show(progress: "Progress") -> None:
        # A closed terminal or pipe must not end a night's run.
        with suppress(OSError, SystemExit):
            if errors.is_terminal:
                bar.start()
                bar.update(
                    task,
                    total=progress.total,
                    completed=progress.done,
                    description=_describe(progress),
                )
            elif (progress.done - 1) % (progress.total // _LINES_WITHOUT_A_TERMINAL + 1) == 0:
                errors.print(f"{progress.done}/{progress.total} {_describe(progress)}")

    try:
        yield show
    finally:
        with suppress(OSError):
            if bar.live.is_started:
                bar.stop()
