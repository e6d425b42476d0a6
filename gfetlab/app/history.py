"""The runs in a folder, each with the note that its user keeps on it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gfetlab.basics.durable import write_whole
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError
from gfetlab.storage import layout
from gfetlab.storage.run_folder import is_claimed
from gfetlab.storage.status import KILLED

LONGEST_NOTE = 10_000
UNREADABLE = "unreadable"


@dataclass(frozen=True)
class ListedRun:
    folder: Path
    status: str
    started: str = ""
    devices: tuple[str, ...] = ()
    procedures: tuple[str, ...] = ()
    left_early: int = 0
    """How many of its devices."""
    simulated: bool = False
    replay: bool = False
    bench_file: str | None = None
    note: str = ""

    @property
    def resumable(self) -> bool:
        return self.status not in ("running", "complete", UNREADABLE) and not self.replay

    def matches(self, search: str) -> bool:
        """Whether each word is in its name, date, status, devices, procedures or note."""
        own = [self.folder.name, self.started, self.status, self.note]
        if self.simulated:
            own.append("simulated")
        text = " ".join([*own, *self.devices, *self.procedures]).casefold()
        return all(word in text for word in search.casefold().split())


def describe_run(folder: Path) -> ListedRun:
    """Read run.json as plain JSON, since checking each recipe would make a long list slow."""
    folder, note = folder.resolve(), ""
    with suppress(InputError):
        note = read_text(folder / layout.NOTE_FILE, 4 * LONGEST_NOTE).strip()
    try:
        info = json.loads((folder / layout.RUN_FILE).read_bytes())
        origin, status = info.get("origin", {}), str(info["status"])
        return ListedRun(
            folder,
            KILLED if status == "running" and not is_claimed(folder) else status,
            str(info["started"]),
            tuple(str(each["name"]) for each in info["devices"]),
            tuple(dict.fromkeys(str(step["procedure"]) for step in info["recipe"]["step"])),
            sum(bool(each.get("status")) for each in info["devices"]),
            bool(info["simulated"]),
            bool(origin.get("replay_of")),
            origin.get("bench_file"),
            note,
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return ListedRun(folder, UNREADABLE, note=note)


def list_runs(folder: Path) -> list[ListedRun]:
    """List the runs that lie directly in this folder, the latest first."""
    found = [describe_run(path.parent) for path in folder.glob(f"*/{layout.RUN_FILE}")]
    return sorted(found, key=lambda run: (run.started, run.folder.name), reverse=True)


def write_note(folder: Path, text: str) -> None:
    if len(text) > LONGEST_NOTE:
        raise InputError(f"A note holds at most {LONGEST_NOTE:,} characters.")
    write_whole(folder / layout.NOTE_FILE, f"{text.strip()}\n".encode(errors="replace"))
