"""What the window and the analysis process say to each other."""

from dataclasses import dataclass, field
from pathlib import Path

from gfetlab.app.history import ListedRun
from gfetlab.basics.columns import Row
from gfetlab.charts.chart import Page, Pick

PREVIEW = ""
"""The key of the source that shows what the recipe's card expects."""
WAFER, DEVICES, TIME = "Wafer map", "Devices", "Time"
RESULTS, FIGURES, DIFFERENCES, LOG = "Results", "Figures", "Differences", "Log"

Cell = str | float


@dataclass(frozen=True)
class PointMessage:
    """A row that is on the disk, and how far the run has come."""

    device: str
    step: int
    row: Row
    done: int
    total: int
    seconds_left: float


@dataclass(frozen=True)
class SourceInfo:
    """A run, or a set of other programs' files, that is open."""

    key: str
    name: str
    status: str
    devices: tuple[str, ...]
    simulated: bool = False
    folder: Path | None = None
    """Of a run."""
    resumable: bool = False
    bench_file: str | None = None
    understood: str = ""
    """What was made of a file, which is never guessed in silence."""
    losses: str = ""
    left_early: str = ""
    """What must be said first of a run that is done."""
    listed: ListedRun | None = None


def status_text(run: SourceInfo | ListedRun) -> str:
    """A run that lost its device is never called complete."""
    if not run.left_early:
        return run.status
    early = "ended early" if len(run.devices) == 1 else "some left early"
    return early if run.status == "complete" else f"{run.status}, {early}"


@dataclass(frozen=True)
class Selection:
    """What to show. None stands for the latest, or else the most telling."""

    source: str = PREVIEW
    device: str | None = None
    page: str | None = None
    pick: Pick | None = None
    overlays: tuple[str, ...] = ()
    mapped: str | None = None
    """The parameter that colours the wafer map, or the view that another page offers."""
    log: bool = False


@dataclass(frozen=True)
class ParameterRow:
    key: str
    label: str
    unit: str
    value: float | None
    """In that unit."""
    text: str
    held: bool
    note: str
    from_card: bool = False


@dataclass(frozen=True)
class ModelState:
    model: str = ""
    summary: str = ""
    warning: str = ""
    rows: tuple[ParameterRow, ...] = ()


@dataclass(frozen=True)
class Listing:
    headings: list[str]
    rows: list[list[Cell]]
    of_devices: bool = False
    """Each row begins with a device's name."""


@dataclass(frozen=True)
class View:
    device: str
    pages: list[str]
    page: str
    charts: Page = ()
    text: str = ""
    """HTML, for a page without charts."""
    listing: Listing | None = None
    caption: str = ""
    figures: str = ""
    """What the page comes to, in a line or two."""
    can_be_log: bool = False
    model: ModelState = field(default_factory=ModelState)
    mappable: dict[str, str] = field(default_factory=dict)
    mapped: str = ""
    unfinished: bool = False
    """Asking again will show more."""
