"""What the window and the analysis process say to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gfetlab.analysis.tracking.marks import Mark
from gfetlab.app.history import ListedRun
from gfetlab.basics.columns import Row
from gfetlab.charts.chart import Chart, Page, Pick, Span

PREVIEW = ""
"""The key of the source that shows what the recipe's card expects."""
MANY_RUNS = "many runs"
"""The key of the table of many runs."""
SWEEP, WAFER, DEVICES, TIME, POINTS = "Sweep", "Wafer map", "Devices", "Time", "Points"
RESULTS, FIGURES, DIFFERENCES, EVENTS = "Results", "Figures", "Differences", "Events"
_STATUS_WORDS = {"finished": "finished early", "aborted": "stopped", "killed": "cut off"}


@dataclass(frozen=True)
class Measured:
    """A cell that shows a value with its error, and sorts by the value."""

    value: float
    error: float | None
    text: str


Cell = str | float | Measured


def cell_shown(cell: Cell) -> str:
    if isinstance(cell, Measured):
        return cell.text
    return cell if isinstance(cell, str) else f"{cell:.6g}"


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
    """A run that lost a device is never called complete."""
    status = _STATUS_WORDS.get(run.status, run.status)
    listed = run if isinstance(run, ListedRun) else run.listed
    if not (listed and listed.left_early):
        return status
    count = len(run.devices)
    lost = f"{listed.left_early} of {count} devices ended early" if count > 1 else "ended early"
    return lost if run.status == "complete" else f"{status}, {lost}"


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
    for_export: bool = False
    """Whether to keep the points that the screen does without."""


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

    @property
    def applies(self) -> bool:
        """Whether the data determine it or the user has fixed it, or a card stands in for a fit."""
        return bool(self.text) and not self.from_card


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
    longest: list[str] = field(init=False, compare=False)
    """The longest text of each column. The window has no time to look for it."""

    def __post_init__(self) -> None:
        columns = zip(*self.rows, strict=True) if self.rows else ([""] for _ in self.headings)
        longest = [max(map(cell_shown, each), key=len) for each in columns]
        object.__setattr__(self, "longest", longest)


@dataclass(frozen=True)
class Drawing:
    """A chart as it is to be exported. Its sizes are in metres."""

    chart: Chart
    view: tuple[Span, Span]
    width: float
    height: float | None = None


@dataclass(frozen=True)
class HeadlineValue:
    label: str
    text: str
    note: str


@dataclass(frozen=True)
class MarkRow:
    mark: Mark
    shift: str
    note: str
    numbers: Mapping[str, object] = field(default_factory=dict)
    """The shift's columns in an export, in SI units."""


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
    summary: str = ""
    """What the page comes to, in a line or two."""
    headline: Sequence[HeadlineValue] = ()
    failure: str = ""
    """That the device has failed, and why."""
    marks: Sequence[MarkRow] = ()
    columns: tuple[int, int] = (5, 4)
    """The widths of the two columns of charts, as shares."""
    has_tables: bool = False
    """Whether its text holds tables."""
    lacks_sizes: bool = False
    can_be_log: bool = False
    model: ModelState = field(default_factory=ModelState)
    mappable: dict[str, str] = field(default_factory=dict)
    mapped: str = ""
    unfinished: bool = False
    """Asking again will show more."""
