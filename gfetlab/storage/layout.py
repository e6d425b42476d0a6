"""The names inside a run folder."""

import itertools
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

FORMAT_VERSION = 2
ANALYSIS_VERSION = 1
RUN_FILE = "run.json"
LOG_FILE = "run.log"
ANALYSIS_FILE = "analysis.json"
REPORT_FILE = "report.html"
DEVICES_FILE = "devices.csv"
EVENTS_FILE = "events.jsonl"
JOURNAL_FOLDER = "journal"
LOCK_FILE = "run.lock"
RESERVE_FILE = "run.reserve"
STATE_FILE = "run.state"
MARKS_FILE = "marks.jsonl"
AMENDMENTS_FILE = "amendments.json"
VALUES_FILE = "values.cache"
NOTE_FILE = "note.txt"
EARLIER = "earlier"
OWN_FILES = (
    RUN_FILE,
    LOG_FILE,
    ANALYSIS_FILE,
    REPORT_FILE,
    DEVICES_FILE,
    EVENTS_FILE,
    JOURNAL_FOLDER,
    LOCK_FILE,
    RESERVE_FILE,
    STATE_FILE,
    MARKS_FILE,
    AMENDMENTS_FILE,
    VALUES_FILE,
)

SAFE_NAME = r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$"
_WINDOWS_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_LONGEST_NAME = 60


def folder_name(device_name: str) -> str:
    """A name that every system accepts, and that stays inside the run folder."""
    plain = unicodedata.normalize("NFKD", device_name.replace("µ", "u").replace("μ", "u"))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", plain)[:_LONGEST_NAME]
    name = re.sub(r"^[.-]|\.$|\.(?=\.)", "_", name) or "_"
    return f"_{name}" if _WINDOWS_DEVICES.fullmatch(name) or name.lower() in OWN_FILES else name


def folder_names(device_names: Iterable[str]) -> list[str]:
    """One for each device, different even where the system ignores case."""
    taken: dict[str, str] = {}
    for device_name in device_names:
        name = folder_name(device_name)
        if name.lower() in taken:
            name += f"-{len(taken) + 1}"
        while name.lower() in taken:
            name += "_"
        taken[name.lower()] = name
    return list(taken.values())


def journal_path(run: Path, visit: int, step: int) -> Path:
    """Visits count from 1."""
    return run / JOURNAL_FOLDER / f"{visit:05d}-{step:02d}.jsonl"


def device_report_path(device_folder: Path) -> Path:
    return device_folder / REPORT_FILE


def step_folder(device_folder: Path, number: int, procedure: str) -> Path:
    return device_folder / f"{number:02d}-{procedure}"


def results_path(step: Path) -> Path:
    return step.with_suffix(".csv")


def readings_path(step: Path) -> Path:
    return step / "readings.csv"


def readings_record_path(journal: Path, step: Path) -> Path:
    """Where the journal keeps what one device's readings.csv is a copy of."""
    return journal.with_name(f"{journal.stem}-{step.parent.name}.readings")


def edited_path(table: Path) -> Path:
    """A free name for a CSV file that someone has changed, and that is written again."""
    names = (table.with_suffix(f".edited-{n}.csv") for n in itertools.count(1))
    return next(each for each in names if not each.exists())


def touchstone_path(step: Path, point: int) -> Path:
    return point_path(step, point).with_suffix(".s2p")


def reference_path(step: Path, name: str) -> Path:
    """A dummy, or the noise chain."""
    return step / f"{name}.s2p"


def point_path(step: Path, point: int) -> Path:
    return step / f"{point:06d}.h5"
