"""What the runner tells a procedure beyond its parameters, and what it gets back."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from gfetlab.analysis.live import LiveModel
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Flag, Row
from gfetlab.dataset import Setpoint
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.wafer import Visit
from gfetlab.storage.datasets import at_its_temperature
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Entry, Readings
from gfetlab.storage.run_folder import RunFolder

from .controls import Controls

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Member:
    """One of the devices that are measured together."""

    device: Device
    folder: Path | None
    live: LiveModel

    def follow_condition(self, row: Row, bench: Bench) -> None:
        """Before a row is compared with the running fit, or added to it."""
        if condition := Setpoint.of(row, bench):
            self.live.turn_to(condition, at_its_temperature(self.device, bench, [row]).temperature)


@dataclass
class PointResult:
    """One device's share of a point, while it is being filled in."""

    member: Member
    row: Row
    flags: set[Flag] = field(default_factory=set)
    outcome: Outcome | None = None
    """Set it to leave the device after this point."""


class Recording(Protocol):
    """What a replay knows of the first run, beside what its instruments serve."""

    def turn_to(self, number: int, visit: Visit, step: int) -> None:
        """The other methods then speak of this step."""

    def entries(self) -> list[Entry]:
        """Its journal."""

    def method(self) -> int:
        """The format whose way of measuring took the point that is cued."""

    def copy(self, first: int, last: int | None, into: RunFolder) -> list[Entry]:
        """Copy the files of these points, which cannot be worked out again. Gives their entries."""

    def left_before(self, point: int) -> dict[str, Outcome]:
        """The devices that the first run had given up by this point."""

    def stretch(self, first: int) -> int:
        """The end of the points that were taken from `first` on, without switching off.

        It is `first` itself if that point can only be copied.
        """

    def cue(self, point: int) -> None:
        """Make the instruments serve this point of the stretch."""

    def next(self, role: str) -> Any:
        """What was noted next under this name at the present point."""

    def skip_to_record(self, name: str) -> dict[str, Any] | None:
        """Pass over the waits for this record, and give its notes, such as its number of samples.

        It is None, and nothing is passed over, if the present point has no more of that name.
        """

    def envelope(self, input_name: str) -> list[list[float]]:
        """The mean, least and greatest volts in each block of the latest acquisition."""

    def step_folder(self, device: str) -> Path:
        """Where the first run kept this step's files."""

    def density(self, device: str, point: int, name: str) -> Array | None:
        """The stored spectrum of a record that was not kept."""


@dataclass(frozen=True)
class Assignment:
    members: list[Member]
    commit: Callable[[int, list[PointResult], Readings], None]
    """Called in order with each finished point's number, results and readings."""
    note: Callable[[str], None]
    """Called with a fault that passed by itself."""
    controls: Controls = field(default_factory=Controls)
    step: int = 0
    points: slice = field(default_factory=lambda: slice(None))
    dirac_point: float | None = None
    """At zero drain bias."""
    patience: float = float("inf")
    """A device is left after so many unsettled points in a row."""
    recording: Recording | None = None
    run: RunFolder | None = None
    """For a procedure that builds on earlier points or steps."""
    rejection_reason: Callable[[list[PointResult]], str | None] | None = None
    """May give a reason to throw a point away and try again."""
    cut_off: Callable[[str, Outcome], None] | None = None
    """Leaves one device of an array, where relays can disconnect it from the others."""
    warn: Callable[[str], None] = log.warning
    """Called with what the user should know of the files."""
