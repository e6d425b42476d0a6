"""A run folder as a whole: creating it, recording how the run ended, and opening it again."""

import hashlib
import json
import platform
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from filelock import FileLock, Timeout
from pydantic import Field, model_validator

from gfetlab import __version__
from gfetlab.basics import columns
from gfetlab.basics.durable import sync_folder, write_json
from gfetlab.basics.schema import Table, validate
from gfetlab.basics.textfile import read_text
from gfetlab.dataset import StepData
from gfetlab.errors import InputError
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import KINDS, Declared, stored_step

from . import layout
from .array_file import read_arrays
from .events import Event, outcomes_of, read_events
from .journal import lines_by_device
from .results_file import parse_rows, read_rows

Status = Literal["running", "complete", "finished", "aborted", "failed"]
"""A "finished" run was ended early on purpose, since it had recorded all that was wanted."""
_LARGEST_RUN_FILE = 50_000_000
_LIBRARIES = ("numpy", "scipy", "pymeasure", "pyvisa", "nidaqmx")
# `status` holds the lock for an instant to see whether anyone else does.
_LOCK_WAIT = 0.5


class DeviceEntry(Table):
    name: str
    folder: Annotated[str, Field(pattern=layout.SAFE_NAME)]
    status: str | None = None
    """What became of it, if it was left before its last point."""
    fault: str | None = None
    """The same, as a sentence."""


class Origin(Table):
    """Where a run's recipe and bench came from, so that `resume` can tell if they changed."""

    recipe_file: str | None = None
    bench_file: str | None = None
    replay_of: str | None = None
    replay_note: str | None = None
    model: str | None = None
    """The model that a replay was asked to fit."""
    paper: str | None = None
    """The paper whose figures the report leads with."""


class RunInfo(Table):
    """The contents of run.json."""

    format_version: int = layout.FORMAT_VERSION
    status: Status = "running"
    error: str | None = None
    simulated: bool
    started: str
    ended: str | None = None
    seed: int | None = None
    origin: Origin = Origin()
    devices: tuple[DeviceEntry, ...]
    instruments: dict[str, str]
    versions: dict[str, str]
    recipe: Recipe
    recipe_digest: str
    bench: Bench
    simulation: dict[str, Any] | None = None
    """Kept apart from the bench, so that analysis is never handed the true parameters."""
    declared: dict[str, Declared] | None = None
    """By the step's number, for the steps that are a lab's own."""
    found: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By role, the keys that the instruments filled in, such as their models and terminals."""
    retries: tuple[tuple[str, ...], ...] = ()
    """The devices that are measured again, each group as one more visit."""

    @property
    def bench_as_found(self) -> Bench:
        return self.bench.with_keys(self.found)

    @property
    def left_early(self) -> str | None:
        """What must be said first of a run that is done."""
        left = [each for each in self.devices if each.status]
        if len(left) == 1:
            return (
                f"{left[0].name} was left early ({left[0].status}). {left[0].fault or ''}".strip()
            )
        counts = ", ".join(f"{n} {s}" for s, n in Counter(each.status for each in left).items())
        return (
            f"{len(left)} of {len(self.devices)} devices were left early: {counts}."
            if left
            else None
        )

    @model_validator(mode="before")
    @classmethod
    def _import_nothing(cls, content: Any) -> Any:
        recipe, declared = content.get("recipe"), content.get("declared")
        if isinstance(recipe, dict) and "step" in recipe:
            if not isinstance(recipe["step"], list) or not isinstance(declared, dict | None):
                raise ValueError("its steps are damaged")
            listed = enumerate(recipe["step"], start=1)
            steps = [stored_step(table, (declared or {}).get(str(n))) for n, table in listed]
            return content | {"recipe": recipe | {"step": steps}}
        return content


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def digest(recipe: dict[str, Any]) -> str:
    """Hash the recipe as run.json holds it, so that a later release's new keys do not alter it."""
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()


def check_space(folder: Path, disk_bytes: int) -> None:
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another --out.")
    free = shutil.disk_usage(existing).free
    if free < disk_bytes:
        raise InputError(
            f"The run needs about {disk_bytes / 1e6:,.0f} MB, but {existing} has {free / 1e6:,.0f} "
            'MB free. Make room; or for a new run, choose another --out or set keep = "none".'
        )


def check_destination(folder: Path, recipe: Recipe, disk_bytes: int) -> None:
    """Refuse a folder in which anything would be overwritten, or a disk that is too small."""
    if (folder / layout.RUN_FILE).exists():
        raise InputError(
            f"{folder} already holds a run. Choose another --out, or use `gfetlab resume`."
        )
    names = layout.folder_names(device.name for device in recipe.devices)
    for name in {*layout.OWN_FILES, *names} - {layout.LOCK_FILE}:
        if (folder / name).exists():
            raise InputError(f"{folder} already holds '{name}'. Choose another --out.")
    check_space(folder, disk_bytes)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold a run folder for writing. A killed run's claim lapses by itself."""
    lock = FileLock(folder / layout.LOCK_FILE, timeout=_LOCK_WAIT, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"The run in {folder} is still alive. Let it finish, or stop it with Ctrl-C."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    try:
        yield
    finally:
        lock.release()


def is_claimed(folder: Path) -> bool:
    if not (folder / layout.LOCK_FILE).exists():
        return False
    try:
        with FileLock(folder / layout.LOCK_FILE, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


@dataclass
class RunFolder:
    path: Path
    info: RunInfo
    recipe_was_edited: bool = False

    @classmethod
    def create(
        cls,
        path: Path,
        recipe: Recipe,
        bench: Bench,
        instruments: dict[str, str],
        origin: Origin,
        **more: Any,
    ) -> "RunFolder":
        """Start a run in a folder that the caller has claimed."""
        check_destination(path, recipe, 0)
        simulation = bench.simulation
        versions = {"gfetlab": __version__, "python": platform.python_version()}
        names = [device.name for device in recipe.devices]
        declared = {
            str(number): Declared.of(step)
            for number, step in enumerate(recipe.step, start=1)
            if step.procedure not in KINDS.built_in
        }
        info = RunInfo.model_construct(
            declared=declared or None,
            simulated=simulation is not None or "SIMULATED" in str(instruments),
            started=timestamp(),
            seed=simulation.seed if simulation else None,
            origin=origin,
            devices=tuple(
                DeviceEntry(name=name, folder=folder)
                for name, folder in zip(names, layout.folder_names(names), strict=True)
            ),
            instruments=instruments,
            versions=versions | {name: version(name) for name in _LIBRARIES},
            recipe=recipe,
            recipe_digest=digest(recipe.as_table()),
            bench=bench.model_copy(update={"simulation": None}),
            simulation=simulation.as_table() if simulation else None,
            **more,
        )
        run = cls(path, info)
        run.update()
        sync_folder(path.resolve().parent)
        return run

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        file = path / layout.RUN_FILE
        if path.is_file():
            raise InputError(f"{path} is a file, not a run folder. Try: gfetlab analyze {path}")
        if not file.is_file():
            found = f"it has no {layout.RUN_FILE}" if path.exists() else "it does not exist"
            raise InputError(f"{path} is not a run folder: {found}.")
        try:
            content = json.loads(text := read_text(file, _LARGEST_RUN_FILE))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file} is damaged: {error}.") from None
        stored = content.get("format_version") if isinstance(content, dict) else None
        if not isinstance(stored, int):
            raise InputError(f"{file} is not gfetlab's: it starts with {text[:30]!r}.")
        if stored > layout.FORMAT_VERSION:
            raise InputError(
                f"{file} has format {stored}, from a newer gfetlab. Upgrade to read it."
            )
        run = cls(path, validate(RunInfo, content, str(file)))
        if [each.name for each in run.info.devices] != [d.name for d in run.info.recipe.devices]:
            raise InputError(f"{file} was changed: its devices are not those of its recipe.")
        run.recipe_was_edited = digest(content["recipe"]) != run.info.recipe_digest
        if run.info.status != "complete":
            run.info = run.info.model_copy(update={"devices": run._with_outcomes()})
        return run

    def update(self, **changes: Any) -> None:
        self.info = self.info.model_copy(update=changes | {"format_version": layout.FORMAT_VERSION})
        self.__dict__.pop("visit_numbers", None)
        table = self.info.as_table()
        write_json(self.path / layout.RUN_FILE, table | {"recipe_digest": digest(table["recipe"])})

    def finish(self, status: Status, error: str | None = None) -> None:
        self.update(status=status, error=error, ended=timestamp(), devices=self._with_outcomes())

    def events(self) -> list[Event]:
        return read_events(self.path / layout.EVENTS_FILE)

    def _with_outcomes(self) -> tuple[DeviceEntry, ...]:
        left = outcomes_of(self.events())
        return tuple(
            entry.model_copy(
                update={
                    "status": left[entry.name].status if entry.name in left else None,
                    "fault": left[entry.name].text if entry.name in left else None,
                }
            )
            for entry in self.info.devices
        )

    def is_alive(self) -> bool:
        return self.info.status == "running" and is_claimed(self.path)

    @cached_property
    def _folders(self) -> dict[str, str]:
        return {entry.name: entry.folder for entry in self.info.devices}

    @cached_property
    def visit_numbers(self) -> dict[str, int]:
        """The visit that counts for each device: its own, or its latest retry."""
        visits = [[device.name for device in visit] for visit in self.info.recipe.visits]
        listed = enumerate([*visits, *self.info.retries], start=1)
        return {name: number for number, names in listed for name in names}

    def is_retried(self, name: str) -> bool:
        return any(name in names for names in self.info.retries)

    def journal_path(self, name: str, step: int) -> Path:
        return layout.journal_path(self.path, self.visit_numbers[name], step)

    def columns(self, step: int) -> list[str]:
        return self.info.recipe.steps[step].all_columns + self.info.bench.own_columns

    def device_folder(self, name: str) -> Path:
        return self.path / self._folders[name]

    def step_folder(self, name: str, number: int) -> Path:
        label = self.info.recipe.steps[number].label
        return layout.step_folder(self.device_folder(name), number, label)

    def read_step(self, name: str, number: int, finished: bool = False) -> StepData:
        """The committed rows. A `finished` step must have them all."""
        step, folder = self.info.recipe.steps[number], self.step_folder(name, number)
        path, rows = layout.results_path(folder), []
        if (journal := self.journal_path(name, number)).exists():
            path = journal
            rows = parse_rows(lines_by_device(path).get(name, ()), self.columns(number), path)
        elif finished or (path.exists() and not self.is_retried(name)):
            # A run may have been passed on without its journal.
            rows = read_rows(path, self.columns(number), self.info.status)
        rows.sort(key=lambda row: row[columns.POINT])
        count = step.point_count if finished else len(rows)
        if [row[columns.POINT] for row in rows] != list(range(count)):
            raise InputError(
                f"{path} should hold points 0 to {count - 1}, each once, but has {len(rows)} "
                "rows that are not those. The file was changed after the run: restore it."
            )
        return StepData(number, step, rows, folder, partial(read_arrays, folder))

    def read_steps(self, device: DeviceEntry) -> list[StepData]:
        """Every step that has a committed row."""
        finished = self.info.status == "complete" and device.fault is None
        steps = (self.read_step(device.name, n, finished) for n in self.info.recipe.steps)
        return [step for step in steps if step.rows]
