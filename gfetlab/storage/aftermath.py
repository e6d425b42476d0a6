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
from gfetlab.errors import GfetlabError, InputError

from . import layout
from .events import Event, append_event
from .run_folder import RunFolder, timestamp
from .status import run_status, write_state

log = logging.getLogger(__name__)

_LONGEST_COMMAND = 60.0


def command_words(command: str | Sequence[str] | None) -> list[str]:
    """Checked now, since a misspelt command would be missed only when it is needed."""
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


def notify(command: Sequence[str], folder: Path) -> None:
    """Runs it without a shell, with `status --json` on its standard input. Never raises."""
    if not command:
        return
    try:
        state = run_status(RunFolder.open(folder)).as_json().encode("ascii")
        subprocess.run(command, input=state, timeout=_LONGEST_COMMAND, check=True)
    except (OSError, GfetlabError, subprocess.SubprocessError) as error:
        log.warning("The command to notify failed: %s", error)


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
