"""A run folder's numbers as pandas DataFrames, for notebooks."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from gfetlab.basics import columns
from gfetlab.basics.arguments import Name, check_type
from gfetlab.errors import InputError
from gfetlab.storage import layout
from gfetlab.storage.array_file import read_kept_record
from gfetlab.storage.point_file import read_record, read_spectrum
from gfetlab.storage.readings import COLUMNS as READING_COLUMNS
from gfetlab.storage.readings import GrowingTable
from gfetlab.storage.run_folder import RunFolder

from .results import place_of


@dataclass(frozen=True)
class RunData:
    """Steps count from 1, with the screen as 0, and points from 0, as in the run folder."""

    path: Path
    devices: list[str]
    steps: dict[int, str]
    """The procedure of each."""
    _run: RunFolder = field(repr=False)

    def table(self, step: int | None = None, device: str | None = None) -> pd.DataFrame:
        """A step's rows, of one device or of all. The first column names the device."""
        number = self._number(step)
        names = self.devices if device is None else [self._name(device)]
        rows = [
            {"Device": name, **row}
            for name in names
            for row in self._run.read_step(name, number).rows
        ]
        if not rows:
            raise InputError(f"Step {number} of {device or self.path} has no rows.")
        table = pd.DataFrame(rows).astype({columns.POINT: int, columns.SWEEP: int})
        table.attrs["simulated"] = self._run.info.simulated
        return table

    def readings(self, step: int | None = None, device: str | None = None) -> pd.DataFrame:
        """Every reading of a step against time, for one device."""
        path = layout.readings_path(self._run.step_folder(self._name(device), self._number(step)))
        if not path.exists():
            raise InputError(f"{path.parent} holds no readings against time.")
        pieces = GrowingTable(path, READING_COLUMNS).new_rows()
        return pd.concat(
            [pd.DataFrame(columns=READING_COLUMNS, dtype=float), *pieces], ignore_index=True
        )

    def spectrum(
        self, step: int | None = None, point: int = 0, device: str | None = None
    ) -> pd.DataFrame:
        """What a point holds on an axis of its own, such as a noise density or S-parameters."""
        self._folder(step, point, device)
        stored = self._run.read_step(self._name(device), self._number(step))
        experiment = stored.settings.EXPERIMENT
        if experiment is not None and experiment.arrays is not None:
            return pd.DataFrame(experiment.arrays(stored, point))
        return pd.DataFrame(stored.arrays(point))

    def record(
        self, step: int | None = None, point: int = 0, device: str | None = None
    ) -> pd.DataFrame:
        """A noise point's time record: the preamplifier's output, and that over its gain."""
        path = layout.point_path(folder := self._folder(step, point, device), point)
        if str(self._number(step)) in (self._run.info.declared or {}):
            current, rate = read_kept_record(folder, point, 0)
            return pd.DataFrame(
                {columns.TIME: np.arange(current.size) / rate, "Current (A)": current}
            )
        if not path.exists() or (record := read_record(path)) is None:
            raise InputError(f"No time record was kept for point {point} in {path.parent}.")
        time, gain = np.arange(record.volts.size) / record.rate, read_spectrum(path).response.gain
        values = {"Output (V)": record.volts, "Current (A)": record.volts / gain}
        return pd.DataFrame({columns.TIME: time, **values})

    def _number(self, step: int | None) -> int:
        check_type("step", step, int | None)
        listed = [number for number in self.steps if number]
        if step in self.steps or (step is None and len(listed) == 1):
            return listed[0] if step is None else step
        choices = ", ".join(f"{number} ({name})" for number, name in self.steps.items())
        raise InputError(f"Choose a step of {self.path}: {choices}.")

    def _name(self, device: str | None) -> str:
        if device is None and len(self.devices) > 1:
            raise InputError(f"{self.path} has several devices: choose one with device=.")
        return self.devices[0 if device is None else place_of(self._run, device)]

    def _folder(self, step: int | None, point: int, device: str | None) -> Path:
        check_type("point", point, int)
        name, number = self._name(device), self._number(step)
        if not 0 <= point < (count := len(self._run.read_step(name, number).rows)):
            raise InputError(f"Step {number} of {name} has {count} points, from 0, and no {point}.")
        if not (folder := self._run.step_folder(name, number)).is_dir():
            raise InputError(f"Step {number} ({self.steps[number]}) has only a table of rows.")
        return folder


def load(folder: Name) -> RunData:
    """Open a run folder, which may still be growing, to read its tables and spectra."""
    run = RunFolder.open(Path(folder))
    steps = {number: str(step.procedure) for number, step in run.info.recipe.steps.items()}
    return RunData(run.path, [entry.name for entry in run.info.devices], steps, run)
