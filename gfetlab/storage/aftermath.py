"""Telling someone how a run stands, and what was done for one that could not do it itself."""

import logging
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gfetlab.basics.durable import cut_torn_line
from gfetlab.errors import GfetlabError, InputError, explain

from . import layout
from .events import Event, append_event, read_events
from .run_folder import RunFolder, timestamp
from .status import RunStatus, run_status, write_state

log = logging.getLogger(__name__)

_LONGEST_COMMAND = 60.0


def command_words(command: str | Sequence[str] | None) -> list[str]:
    """Split and check a command now, or a misspelt one would show only when it is needed."""
    if command is None:
        return []
    if isinstance(command, str):
        try:
            # On Windows a backslash is part of a path.
            command = shlex.split(
                command.replace("\\", "\\\\") if sys.platform == "win32" else command
            )
        except ValueError as error:
            raise InputError(f"--notify: {error}.") from None
    if not command or (program := shutil.which(command[0])) is None:
        raise InputError(f"--notify: there is no program '{''.join(command[:1])}'.")
    return [str(Path(program).absolute()), *command[1:]]


def _status_of(folder: Path, error: str | None) -> RunStatus:
    """A run whose folder cannot be read has failed, and that most of all must be told."""
    try:
        return run_status(RunFolder.open(folder))
    except (OSError, GfetlabError) as unreadable:
        return RunStatus.of_lost_run(" ".join(filter(None, [error, explain(unreadable)])))


def notify(command: Sequence[str], folder: Path, error: str | None = None) -> None:
    """Run it without a shell, with `status --json` on its standard input. It never raises.

    `error` is what ended the run, for the case that the folder cannot tell.
    """
    if not command:
        return
    try:
        state = _status_of(folder, error).as_json().encode("ascii")
        subprocess.run(command, input=state, timeout=_LONGEST_COMMAND, check=True)
    except (OSError, subprocess.SubprocessError) as failure:
        log.warning("The command to notify failed: %s", failure)


def resume_count(folder: str | None) -> int:
    """How often this run has been resumed. It is 0 if that cannot be told."""
    if folder is None:
        return 0
    try:
        events = read_events(Path(folder) / layout.EVENTS_FILE)
    except (OSError, GfetlabError):
        return 0
    return sum(event.kind == "resume" for event in events)


def record_rescue(folder: Path, text: str, outputs_are_off: bool) -> None:
    time = run_status(RunFolder.open(folder)).time
    cut_torn_line(path := folder / layout.EVENTS_FILE)
    append_event(path, Event(kind="watchdog", text=text, time=time, date=timestamp()))
    write_state(folder, "off" if outputs_are_off else "unknown")


@contextmanager
def waiting_for_a_person(folder: Path | None, text: str, command: Sequence[str]) -> Iterator[None]:
    """The outputs are off meanwhile."""
    if folder is not None:
        write_state(folder, "off", text)
        threading.Thread(target=notify, args=(command, folder), daemon=True).start()
    try:
        yield
    finally:
        if folder is not None:
            write_state(folder, "off")
