"""What the terminal shows of a run, and what it asks the operator."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBar

from gfetlab.basics import columns
from gfetlab.basics.clock import raise_if_stopped
from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.errors import GfetlabError
from gfetlab.procedures.engine.controls import Controls, Progress
from gfetlab.roles import Request, Station
from gfetlab.setup.plan import RunEstimate
from gfetlab.storage.events import UNREACHED, Event
from gfetlab.storage.status import RunStatus

from .layout import wrapped
from .terminal import console, say

if TYPE_CHECKING:
    from gfetlab.study.study import Study

_LINES_WITHOUT_A_TERMINAL = 20
_EVENTS_SHOWN = 5
_BEYOND_COMPARISON = 10.0
_ANSWER_POLL = 0.1
_BAR = 10
_MOST_WAITING = 1000
_News = TypeVar("_News")


def print_estimate(size: RunEstimate) -> None:
    points = f"{size.points} points" if size.points > 1 else "1 point"
    devices = f" on {size.devices} devices" if size.devices > 1 else ""
    say(
        f"{points}{devices}, about {format_duration(size.seconds)} of bench time and "
        f"{size.disk_bytes / 1e6:,.0f} MB of disk space."
    )
    for warning in size.warnings:
        say(f"Warning: {warning}", "yellow")


def _event_text(event: Event) -> str:
    device = f"{event.device} ({event.status}): " if event.status else ""
    return f"[{format_duration(event.time)}] {device}{event.text}"


def print_status(found: RunStatus, folder: Path) -> None:
    if found.left_early:
        say(found.left_early, "bold red")
    say(f"{folder}: {found.status}" + (", simulated data" if found.simulated else ""), "bold")
    if found.error:
        say(found.error)
    say(f"{found.points_done} of {found.points} points in {format_duration(found.time)}.")
    age = found.last_point_age
    say(
        f"The outputs are {found.outputs}."
        + (f" The last point is {format_duration(age)} old." if age is not None else "")
    )
    if found.request:
        say(f"It waits for someone: {found.request}", "yellow")
    if found.devices > 1:
        left = "".join(f", {count} {status}" for status, count in found.left.items())
        at = f" Next or now: {found.device}." if found.device else ""
        say(f"{found.devices_done} of {found.devices} devices are done{left}.{at}")
    if found.status == "running" and found.points_done:
        pace = found.time / found.points_done
        say(f"About {format_duration(pace * (found.points - found.points_done))} left.")
    for event in found.events[-_EVENTS_SHOWN:]:
        say(_event_text(event))
    is_done = found.status in ("complete", "finished") and UNREACHED not in found.left
    if found.status != "running" and not is_done:
        risk = "The outputs may still be on. " if found.outputs != "off" else ""
        say(f"{risk}To go on: gfetlab resume {folder}", "yellow")


def _deviation(row: columns.Row, measured: str, model: str, label: str) -> list[str]:
    expected = float(row.get(model, math.nan))
    ratio = float(row[measured]) / expected if expected and measured in row else math.nan
    return [f"{label} {100 * (ratio - 1):+z.1f} %"] if abs(ratio) < _BEYOND_COMPARISON else []


def _describe(progress: Progress, room: float = math.inf) -> str:
    """What has no room is left out, from the end."""
    row = progress.row
    vgs, vds = (format_quantity(float(row[c]), "V") for c in (columns.VGS_SET, columns.VDS_SET))
    current = format_quantity(float(row.get(columns.ID, math.nan)), "A", 4)
    parts = [f"{format_duration(progress.seconds_left)} left", f"{progress.device} {vgs}, {vds}"]
    parts += [f"Id {current}", str(row[columns.FLAGS])]
    deviations = _deviation(row, columns.ID, columns.MODEL_ID, "Id")
    deviations += _deviation(row, columns.NOISE, columns.MODEL_NOISE, "noise")
    for measured, model, label in (
        (columns.FT, columns.MODEL_FT, "fT"),
        (columns.F0, columns.MODEL_F0, "f0"),
        (columns.FLICKER, columns.MODEL_FLICKER, "1/f"),
    ):
        parts += [f"{text} from the model" for text in _deviation(row, measured, model, label)]
    if deviations:
        parts.append(f"{', '.join(deviations)} from the {row[columns.MODEL_SOURCE]}")
    parts = list(filter(None, parts))
    while len(" | ".join(parts)) > room and len(parts) > 1:
        parts.pop()
    return " | ".join(parts)


class _Watcher:
    """A bar on a terminal, and a line now and then in a log file."""

    def __init__(self) -> None:
        self.stop, self._simulated = threading.Event(), False
        self.study: Study | None = None
        self._errors = console(stderr=True)
        text = TextColumn("{task.description}", markup=False)
        self._bar = ProgressBar(
            BarColumn(_BAR), MofNCompleteColumn(), text, console=self._errors, transient=True
        )
        self._task = self._bar.add_task("", total=None)
        self._screen = ThreadPoolExecutor(1, "terminal")
        self._waiting: deque[Future[None]] = deque()

    def later(self, show: Callable[[_News], None]) -> Callable[[_News], None]:
        """A terminal that is frozen, as by Ctrl-S, must not cost the night."""

        def hand_over(news: _News) -> None:
            while self._waiting and self._waiting[0].done():
                self._waiting.popleft()
            if len(self._waiting) < _MOST_WAITING:
                self._waiting.append(self._screen.submit(show, news))

        return hand_over

    def start(self, station: Station, _folder: Path) -> None:
        self._simulated = station.bench.simulation is not None

    def _print(self, text: str, style: str | None = None) -> None:
        # A closed terminal or pipe must not end a night's run.
        with suppress(OSError, SystemExit):
            self._errors.print(wrapped(text, sys.stderr), style=style, soft_wrap=True)

    def point(self, progress: Progress) -> None:
        done, total = progress.done, progress.total
        if self._errors.is_terminal:
            with suppress(OSError, SystemExit):
                self._bar.start()
                said = _describe(progress, self._errors.width - _BAR - 2 * len(str(total)) - 3)
                self._bar.update(self._task, total=total, completed=done, description=said)
        elif (done - 1) % (total // _LINES_WITHOUT_A_TERMINAL + 1) == 0:
            self._print(f"{done}/{total} {_describe(progress)}")

    def event(self, event: Event) -> None:
        if event.kind != "bench":
            self._print(_event_text(event), "yellow")

    def ask(self, request: Request) -> None:
        self.hide()
        self._print(f"The outputs are off. {request.text} Then press Enter.", "bold")
        answer: list[str] = []
        # In a thread, since a read would sit through Ctrl-C.
        reader = threading.Thread(target=lambda: answer.append(_line()), daemon=True)
        reader.start()
        while reader.is_alive():
            raise_if_stopped(self.stop.is_set)
            reader.join(_ANSWER_POLL)
        if not any(answer) and not self._simulated:
            raise GfetlabError(f"Nobody can answer here, so resume in a terminal. {request.text}")

    def results(self, study: "Study") -> None:
        self.study = study

    def hide(self) -> None:
        wait(list(self._waiting))
        with suppress(OSError):
            if self._bar.live.is_started:
                self._bar.stop()


def _line() -> str:
    """Unbuffered, so that a thread left waiting here holds no lock when the program ends."""
    line = b""
    with suppress(OSError, ValueError, AttributeError):
        while not line.endswith(b"\n") and (byte := os.read(sys.stdin.fileno(), 1)):
            line += byte
    return line.decode(errors="replace")


@contextmanager
def watching(attended: bool = True) -> Iterator[Controls]:
    """A run that ends well has its results printed."""
    watcher = _Watcher()
    try:
        yield Controls(
            on_start=watcher.start,
            on_point=watcher.later(watcher.point),
            on_event=watcher.later(watcher.event),
            operator=watcher.ask if attended else None,
            stop=watcher.stop,
            on_analysed=watcher.results,
        )
    finally:
        watcher.hide()
    if watcher.study is not None:
        from .study_terminal import print_study

        print_study(watcher.study)
