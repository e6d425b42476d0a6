"""Show how many of many devices are analysed."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from gfetlab.basics.parallel import OnProgress

from .terminal import console

_LINES_WITHOUT_A_TERMINAL = 8
_LEAST_FOR_A_LOG = 32


@contextmanager
def device_progress(what: str = "Devices") -> Iterator[OnProgress]:
    """A bar on a terminal; in a log file, a few lines if there are many devices."""
    errors = console(stderr=True)
    parts = (what, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*parts, console=errors, transient=True)
    task = bar.add_task("", total=None)

    printed = {0}

    def show(done: int, total: int) -> None:
        if errors.is_terminal and total > 1:
            bar.start()
            bar.update(task, completed=done, total=total)
        elif total >= _LEAST_FOR_A_LOG:
            if (line := done * _LINES_WITHOUT_A_TERMINAL // total) not in printed:
                errors.print(f"{done}/{total} {what.lower()}")
            printed.add(line)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
