"""Putting an event on a run's time axis."""

from pathlib import Path

from gfetlab.analysis.tracking.marks import Mark, parse_dose
from gfetlab.basics.arguments import Name, NumberOrText
from gfetlab.basics.quantities import parse_quantity
from gfetlab.errors import InputError
from gfetlab.setup.device import one_line
from gfetlab.storage.marks import bench_time, replace_mark
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.status import run_status

_LONGEST_TEXT = 200
_LONGEST_RUN = 365 * 86400.0


def mark(
    folder: Name, text: str, dose: NumberOrText | None = None, *, at: NumberOrText | None = None
) -> float:
    """Mark an event in a run that is going on. Returns its bench time in seconds.

    `dose` is the concentration from then on, such as "10 nM". With `at`, a bench time, the mark is
    put there, and the run need not be alive.
    """
    return set_mark(Path(folder), text, dose, at).time


def set_mark(
    folder: Path,
    text: str,
    dose: NumberOrText | None,
    at: NumberOrText | None,
    replacing: Mark | None = None,
) -> Mark:
    """Check a mark and store it, in place of the one that it corrects."""
    run = RunFolder.open(folder)
    now = bench_time(run.path)  # First, since reading a dose takes a moment.
    try:
        if len(one_line(text)) > _LONGEST_TEXT:
            raise ValueError(f"it has over {_LONGEST_TEXT} characters")
    except ValueError as error:
        raise InputError(f"The mark's text cannot be used: {error}.") from None
    given = None if dose is None else parse_dose(dose)
    if at is not None:
        if (now := parse_quantity(at, "s")) < 0:
            raise InputError("A mark cannot lie before the run's start.")
        moved = replacing is None or now != replacing.time
        if moved and run.info.status == "complete" and now > (end := run_status(run).time):
            raise InputError(f"A mark cannot lie after the run's last reading, at {end:g} s.")
        if now > _LONGEST_RUN:
            raise InputError("A mark cannot lie more than a year after the run's start.")
    elif not run.is_alive():
        raise InputError(f'{run.path} is not running. Give the mark\'s time, as in --at "20 min".')
    time = round(run_status(run).time if now is None else now, 3)
    replace_mark(run.path, replacing, made := Mark(time, text.strip(), given))
    return made
