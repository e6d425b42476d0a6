"""The names inside a run folder."""

import re
import unicodedata
from pathlib import Path

FORMAT_VERSION = 1
RUN_FILE = "run.json"
LOG_FILE = "run.log"
ANALYSIS_FILE = "analysis.json"
REPORT_FILE = "report.html"
OWN_FILES = (RUN_FILE, LOG_FILE, ANALYSIS_FILE, REPORT_FILE)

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


def step_folder(device_folder: Path, number: int, procedure: str) -> Path:
    return device_folder / f"{number:02d}-{procedure}"


def results_path(step: Path) -> Path:
    return step.with_suffix(".csv")


def point_path(step: Path, point: int) -> Path:
    return step / f"{point:06d}.h5"
