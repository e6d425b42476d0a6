"""How a terminal or a window watches a run and steers it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import check_type
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.roles import Operator, Station
from gfetlab.setup.bench import Terminal
from gfetlab.storage.events import Event

if TYPE_CHECKING:
    from gfetlab.analysis.live import LiveModel


@dataclass(frozen=True)
class Progress:
    """Sent after each row is on the disk."""

    row: Row
    procedure: str
    done: int
    total: int
    """Falls when a device is left early."""
    seconds_left: float
    """In bench time."""
    device: str
    step: int
    folder: Path
    """Where the step's point files are."""
    live: "LiveModel"


@dataclass(frozen=True)
class RecordBlock:
    """A piece of a noise record as it arrives: the preamplifier's volts, as (device, sample)."""

    devices: tuple[str, ...]
    volts: Array
    rate: float
    start: float
    """Seconds into the record; 0 begins a new one."""
    length: float


def ignore(*_: object) -> None:
    """Nobody is watching."""


@dataclass(frozen=True)
class Controls:
    """The functions are called in another thread. If `on_point` is slow, the run waits at 0 V."""

    on_start: Callable[[Station, Path], None] = ignore
    """Called with the connected bench, and the run folder."""
    on_point: Callable[[Progress], None] = ignore
    on_reading: Callable[[Terminal, float], None] = ignore
    """Each current, as it is read; of an array, the first device's."""
    on_trace: Callable[[RecordBlock], None] = ignore
    on_event: Callable[[Event], None] = ignore
    operator: Operator | None = None
    """Without one, only a simulated bench can move probes or cables by hand."""
    stop: threading.Event = field(default_factory=threading.Event)
    pause: threading.Event = field(default_factory=threading.Event)
    """While it is set, the run waits after the present point, with its outputs off."""
    outputs: OutputMonitor = field(default_factory=OutputMonitor)
    """Its `status()` tells any thread what is on, and which instrument does not answer."""
    on_analysed: Callable[[Any], None] = ignore
    """With the finished run's `Study`. It serves the terminal, and is not a public name."""
    finishing: threading.Event = field(default_factory=threading.Event)
    """It is set by `finish`, and is not a public name."""

    def finish(self) -> None:
        """Ramp down now, and end the run as "finished" with its report, and not as "aborted"."""
        self.finishing.set()
        self.stop.set()

    def __post_init__(self) -> None:
        for each in fields(self):
            # Another process's Event serves as well as a thread's.
            if not hasattr(value := getattr(self, each.name), "is_set"):
                check_type(f"Controls: {each.name}", value, each.type)
