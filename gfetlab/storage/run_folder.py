"""A run folder as a whole: creating it, recording how the run ended, and opening it again."""

import json
import platform
import shutil
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from .. import __version__, columns
from ..analysis.gathering import StepData
from ..analysis.level import Spectrum
from ..bench import Bench
from ..errors import InputError
from ..recipe import NoiseStep, Recipe
from ..schema import Table, validate
from ..textfile import read_text
from . import layout
from .durable import sync_folder, write_json
from .point_file import read_spectrum
from .results_file import read_rows

Status = Literal["running", "complete", "aborted", "failed"]
_LARGEST_RUN_FILE = 50_000_000
_LIBRARIES = ("numpy", "scipy", "pymeasure", "pyvisa", "nidaqmx")


class DeviceEntry(Table):
    name: str
    folder: Annotated[str, Field(pattern=layout.SAFE_NAME)]
    fault: str | None = None
    """Why its measurement was ended early."""


class RunInfo(Table):
    """The contents of run.json."""

    format_version: int = layout.FORMAT_VERSION
    status: Status = "running"
    error: str | None = None
    simulated: bool
    started: str
    ended: str | None = None
    seed: int | None = None
    devices: tuple[DeviceEntry, ...]
    instruments: dict[str, str]
    versions: dict[str, str]
    recipe: Recipe
    bench: Bench
    simulation: dict[str, Any] | None = None
    """Kept apart from the bench, so that analysis is never handed the true parameters."""


def _timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def check_destination(folder: Path, recipe: Recipe, disk_bytes: int) -> None:
    """Refuse a folder in which anything would be overwritten, or a disk that is too small."""
    if (folder / layout.RUN_FILE).exists():
        raise InputError(f"{folder} already holds a run. Choose another --out.")
    for name in (*layout.OWN_FILES, layout.folder_name(recipe.device.name)):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds '{name}'. Choose another --out.")
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another --out.")
    free = shutil.disk_usage(existing).free
    if free < disk_bytes:
        raise InputError(
            f"The run needs about {disk_bytes / 1e6:,.0f} MB, but {existing} has {free / 1e6:,.0f} "
            'MB free. Make room, choose another --out, or set keep = "none".'
        )


@dataclass
class RunFolder:
    path: Path
    info: RunInfo

    @classmethod
    def create(
        cls, path: Path, recipe: Recipe, bench: Bench, instruments: dict[str, str]
    ) -> "RunFolder":
        simulation = bench.simulation
        versions = {"gfetlab": __version__, "python": platform.python_version()}
        info = RunInfo(
            simulated=simulation is not None or "SIMULATED" in str(instruments),
            started=_timestamp(),
            seed=simulation.seed if simulation else None,
            devices=(
                DeviceEntry(name=recipe.device.name, folder=layout.folder_name(recipe.device.name)),
            ),
            instruments=instruments,
            versions=versions | {name: version(name) for name in _LIBRARIES},
            recipe=recipe,
            bench=bench.model_copy(update={"simulation": None}),
            simulation=simulation.as_table() if simulation else None,
        )
        try:
            path.mkdir(parents=True, exist_ok=True)
            # Made exclusively: of two runs that start together, only one gets the folder.
            (path / layout.LOG_FILE).touch(exist_ok=False)
            run = cls(path, info)
            run.update()
            sync_folder(path.resolve().parent)
        except OSError as error:
            raise InputError(
                f"Cannot start a run in {path}: {error.strerror}. Choose another --out."
            ) from error
        return run

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        file = path / layout.RUN_FILE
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
        return cls(path, validate(RunInfo, content, str(file)))

    def update(self, **changes: Any) -> None:
        self.info = self.info.model_copy(update=changes)
        write_json(self.path / layout.RUN_FILE, self.info.as_table())

    def finish(self, status: Status, error: str | None = None) -> None:
        self.update(status=status, error=error, ended=_timestamp())

    def step_folder(self, device: DeviceEntry, number: int) -> Path:
        procedure = self.info.recipe.step[number - 1].procedure
        return layout.step_folder(self.path / device.folder, number, procedure)

    def read_steps(self, device: DeviceEntry) -> list[StepData]:
        """Every step that was begun, with its committed rows."""
        steps = []
        finished = self.info.status == "complete" and device.fault is None
        may_be_torn = self.info.status in ("running", "failed")
        for number, step in enumerate(self.info.recipe.step, start=1):
            folder = self.step_folder(device, number)
            path = layout.results_path(folder)
            if not finished and not path.exists():
                continue
            names = (
                columns.NOISE_COLUMNS if isinstance(step, NoiseStep) else columns.CURRENT_COLUMNS
            )
            rows = sorted(read_rows(path, names, may_be_torn), key=lambda row: row[columns.POINT])
            count = step.point_count if finished else len(rows)
            if [row[columns.POINT] for row in rows] != list(range(count)):
                raise InputError(
                    f"{path} should hold points 0 to {count - 1}, each once, but has {len(rows)} "
                    "rows that are not those. The file was changed after the run: restore it."
                )
            steps.append(StepData(number, step, rows, partial(_spectrum, folder)))
        return steps


def _spectrum(step_folder: Path, point: int) -> Spectrum:
    return read_spectrum(layout.point_path(step_folder, point))
