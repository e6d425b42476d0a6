"""A run folder's devices as datasets: one for each condition that was set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.constants import zero_Celsius

from gfetlab.analysis.current.curves import curve_from_rows
from gfetlab.basics import columns
from gfetlab.dataset import NO_SETPOINT, Dataset, MeasuredSweep, Setpoint, StepData
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.options import Options, check_sizes

from .amendments import Amendment, amended, read_amendments, with_keys
from .marks import read_marks
from .run_folder import RunFolder

_TO_KELVIN = {"K": 0.0, "degC": zero_Celsius}


def at_its_temperature(device: Device, bench: Bench, rows: Sequence[columns.Row]) -> Device:
    """A readout or a condition named "temperature" replaces what was stated."""
    for name, table in bench.readouts.items():
        if name.lower() == "temperature" and table.unit in _TO_KELVIN:
            kelvin = np.array([row[table.column(name)] for row in rows], float)
            kelvin += _TO_KELVIN[table.unit]
            if (kelvin := kelvin[kelvin > 0]).size:
                return device.model_copy(update={"temperature": float(np.median(kelvin))})
    return device


def _by_condition(bench: Bench, steps: Sequence[StepData]) -> dict[Setpoint, list[StepData]]:
    """Rows for which none was set, such as a screen's, count only if there are no others."""
    found: dict[Setpoint, list[StepData]] = {}
    for step in steps:
        rows: dict[Setpoint, list[columns.Row]] = {}
        for row in step.rows:
            rows.setdefault(Setpoint.of(row, bench) if bench.condition else NO_SETPOINT, []).append(
                row
            )
        for condition, own in rows.items():
            found.setdefault(condition, []).append(replace(step, rows=own))
    with_one = {condition: own for condition, own in found.items() if condition}
    return with_one or {NO_SETPOINT: list(steps)}


def _sweeps(steps: Sequence[StepData]) -> Iterator[MeasuredSweep]:
    """Every step measures the current, and all but those that hold a bias do so in sweeps."""
    for step in (each for each in steps if each.settings.tracked != "readings"):
        for number, group in groupby(step.rows, lambda row: int(row[columns.SWEEP])):
            rows = list(group)
            curve = curve_from_rows(rows, step.settings.swept, step.number)
            yield MeasuredSweep((step.number, number), curve, rows)


@dataclass(frozen=True)
class RunDatasets:
    run: RunFolder
    options: Options
    amendments: Sequence[Amendment]
    devices: Sequence[Device]
    """The recipe's, with what the amendments and then the options say of them."""
    models: Sequence[str | None]
    """For each, the model to report where that is not its card's."""

    @classmethod
    def open(cls, run: RunFolder, options: Options) -> "RunDatasets":
        amendments, listed = read_amendments(run.path), run.info.recipe.devices
        check_sizes(options, len(listed))
        devices, models = [], []
        for index, original in enumerate(listed):
            device, named = amended(original, amendments)
            devices.append(with_keys(device, options.for_device(index), "The options"))
            models.append(options.model or named or run.info.origin.model)
        return cls(run, options, amendments, devices, models)

    def of(self, index: int) -> list[Dataset]:
        """Read the datasets of the device at this place in the recipe's list."""
        run, device = self.run, self.devices[index]
        bench, steps = run.info.bench, run.read_steps(run.info.devices[index])
        held = any(step.settings.tracked == "readings" for step in steps)
        return [
            Dataset(
                at_its_temperature(device, bench, [row for step in own for row in step.rows]),
                self.options.model_copy(update={"model": self.models[index]}),
                condition,
                sweeps=list(_sweeps(own)),
                bench=bench,
                steps=own,
                marks=read_marks(run.path) if held else (),
            )
            for condition, own in _by_condition(bench, steps).items()
        ]
