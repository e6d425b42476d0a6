"""A run's marks. Any program may add one, so they have a file and a lock of their own."""

import json
import math
import platform
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from filelock import FileLock
from pydantic import Field

from gfetlab.analysis.tracking.marks import Dose, Mark, dose_unit
from gfetlab.basics.clock import Clock
from gfetlab.basics.durable import write_json, write_whole
from gfetlab.basics.schema import Table, validate
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError

from . import layout

_LOCK_WAIT = 5.0
_LARGEST_FILE = 2_000_000


class _Line(Table):
    time: Annotated[float, Field(allow_inf_nan=False)]
    text: str
    dose: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    dose_unit: str = ""


def read_marks(run: Path) -> list[Mark]:
    path = run / layout.MARKS_FILE
    # People correct this file by hand, and an editor may drop the last line's end.
    text = read_text(path, _LARGEST_FILE) if path.exists() else ""
    try:
        lines = [validate(_Line, json.loads(t), "a line") for t in text.split("\n") if t.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    marks = (
        Mark(line.time, line.text, None if line.dose is None else Dose(line.dose, line.dose_unit))
        for line in lines
    )
    return sorted(marks, key=lambda mark: mark.time)


def replace_mark(run: Path, old: Mark | None, new: Mark | None) -> None:
    """Add a mark if there is no `old` one, and remove one if there is no `new` one."""
    (run / layout.JOURNAL_FOLDER).mkdir(exist_ok=True)
    with FileLock(run / layout.JOURNAL_FOLDER / "marks.lock", timeout=_LOCK_WAIT):
        marks = read_marks(run)
        if old is not None:
            if old not in marks:
                raise InputError("That mark has been changed or removed meanwhile.")
            marks.remove(old)
        if new is not None:
            marks.append(new)
        dose_unit(marks)
        lines = (json.dumps(each.as_table()) + "\n" for each in marks)
        write_whole(run / layout.MARKS_FILE, "".join(lines).encode("ascii"))


def _clock_path(run: Path) -> Path:
    return run / layout.JOURNAL_FOLDER / "clock.json"


def publish_clock(run: Path, clock: Clock) -> None:
    """Let another process tell the bench time.

    It goes by the counter that the run goes by, which all processes of a computer share, and
    which does not jump when the time of day is set.
    """
    speed = clock.speed if math.isfinite(clock.speed) else None
    now = {"computer": platform.node(), "counter": time.perf_counter(), "bench": clock.now()}
    write_json(_clock_path(run), now | {"speed": speed})


def bench_time(run: Path) -> float | None:
    """The time of a run that is alive. None from another computer, or if its clock leaps."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        clock = json.loads(_clock_path(run).read_text("ascii"))
        if clock["computer"] == platform.node():
            return float(clock["bench"] + clock["speed"] * (time.perf_counter() - clock["counter"]))
    return None
