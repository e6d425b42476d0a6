"""What the window can ask the bench's process to do, and on which bench."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from gfetlab.app.starters import BUILT_IN
from gfetlab.setup.recipe import Recipe

JobKind = Literal["run", "resume", "replay", "manual", "calibrate", "test", "safe"]
"""Every way in which the window moves an output. "test" tries a bench's form at 0 V."""


def bench_title(name: str) -> str:
    """Shorten a bench's name to its file's name, without the folder."""
    if name.startswith(BUILT_IN):
        return BUILT_IN + Path(name.removeprefix(BUILT_IN)).name
    return Path(name).name


@dataclass(frozen=True)
class Badge:
    """A bench as the top bar names it."""

    name: str
    simulated: bool | None = None
    """None until the bench file has been read, and if it cannot be."""
    table: dict[str, Any] | None = field(default=None, compare=False)
    """The keys of a bench that is still in its form, and has no file."""

    @property
    def title(self) -> str:
        return bench_title(self.name)

    def agrees_with(self, other: "Badge") -> bool:
        """Whether both name one bench, and neither calls real what the other calls simulated."""
        return self.name == other.name and {self.simulated, other.simulated} != {True, False}


@dataclass(frozen=True)
class Job:
    kind: JobKind
    folder: Path = Path()
    """The run folder that it writes, or the bench file that a calibration writes."""
    bench: str | None = None
    """A file or a built-in bench. A replay, and the resume of a simulated run, may have neither."""
    recipe: Recipe | None = None
    original: Path | None = None
    """The run that a replay replays."""
    speed: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """Further arguments of a resume, a replay or a calibration."""
    points: int = 0
    seconds: float | None = None
    simulated: bool | None = None
    """What the user was shown. The job is refused if the bench file says otherwise by then."""
    table: dict[str, Any] | None = None
    """In place of `bench`, the keys in the bench's form."""

    @property
    def is_run(self) -> bool:
        return self.kind in ("run", "resume", "replay")

    @property
    def badge(self) -> Badge:
        if self.table is not None:
            return Badge("in the form", self.simulated, self.table)
        return Badge(self.bench or self.kind, self.simulated)

    @property
    def is_built_in(self) -> bool:
        """Whether it drives only a simulator of gfetlab's own, and no bench of the user's."""
        if self.bench is None:
            return self.is_run and self.simulated is not False
        return self.bench.startswith(BUILT_IN)
