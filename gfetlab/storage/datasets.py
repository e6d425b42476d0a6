"""A run folder's devices as datasets: one for each condition that was set."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.constants import zero_Celsius

from gfetlab.analysis.current.curves import curve_from_rows
from gfetlab.basics import columns
from gfetlab.basics.four_probe import four_probe_columns
from gfetlab.dataset import NO_SETPOINT, Dataset, MeasuredSweep, Setpoint, StepData
from gfetlab.results.status import ResultWarning
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.options import Options, check_sizes
from gfetlab.setup.recipe import SCREEN

from .amendments import Amendment, amended, read_amendments, with_keys
from .marks import read_marks
from .run_folder import RunFolder, RunInfo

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


def _as_read(run: RunInfo, name: str, rows: Sequence[columns.Row]) -> float:
    """A value that the run sets elsewhere, if the readings agree with one; or else rounded."""
    table = (run.bench.condition or {})[name]
    readings = np.array([row.get(table.column(name), np.nan) for row in rows], float)
    if not (readings := readings[np.isfinite(readings)]).size:
        return math.nan
    value, steps = float(np.median(readings)), run.recipe.step
    aims = [table.value_of(name, v) for s in steps for v in (s.conditions or {}).get(name, ())]
    if abs((nearest := min(aims, key=lambda aim: abs(aim - value))) - value) <= table.tolerance:
        return nearest
    return round(value, -math.ceil(math.log10(2 * table.tolerance)))


def condition_of(run: RunInfo, step: int, rows: Sequence[columns.Row]) -> Setpoint:
    """Find one sweep's condition. If only other steps set it, this one has it as it was read."""
    swept = {name for each in run.recipe.step for name in each.conditions or ()}
    if not (swept and rows) or step == SCREEN:
        return NO_SETPOINT
    if found := Setpoint.of(rows[0], run.bench):
        return found
    tables = {name: each for name, each in (run.bench.condition or {}).items() if name in swept}
    read = ((table.column(name), _as_read(run, name, rows)) for name, table in tables.items())
    return Setpoint(tuple(pair for pair in read if math.isfinite(pair[1])))


def _by_condition(run: RunInfo, steps: Sequence[StepData]) -> dict[Setpoint, list[StepData]]:
    """Sort steps by condition, set ones first. A screen counts only if no step has one."""
    found: dict[Setpoint, list[StepData]] = {}
    for step in sorted(steps, key=lambda each: not each.settings.conditions):
        rows: dict[Setpoint, list[columns.Row]] = {}
        for _, group in groupby(step.rows, lambda row: row[columns.SWEEP]):
            sweep = list(group)
            rows.setdefault(condition_of(run, step.number, sweep), []).extend(sweep)
        for condition, own in rows.items():
            found.setdefault(condition, []).append(replace(step, rows=own))
    in_order = {key: sorted(own, key=lambda each: each.number) for key, own in found.items() if key}
    return in_order or {NO_SETPOINT: list(steps)}


def _with_sizes(step: StepData, device: Device, bench: Bench) -> StepData:
    """A four-probe voltage's columns were written with the sizes that the recipe gave."""
    rows, sizes = step.rows, (device.width, device.length)
    for name, table in bench.readouts.items():
        if spacing := table.probe_spacing:
            volts = table.column(name)
            rows = [
                row
                | four_probe_columns(row, float(row[volts]), spacing, table.drive_current, sizes)
                for row in rows
            ]
    return replace(step, rows=rows)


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
        steps = [_with_sizes(step, device, bench) for step in steps]
        conditions = _by_condition(run.info, steps)
        placed = sum(len(s.rows) for own in conditions.values() for s in own if s.number != SCREEN)
        lost = sum(len(step.rows) for step in steps if step.number != SCREEN) - placed
        said = f"{lost} points are left out, since their condition was neither set nor read."
        held = any(step.settings.tracked == "readings" for step in steps)
        return [
            Dataset(
                at_its_temperature(device, bench, [row for step in own for row in step.rows]),
                self.options.model_copy(update={"model": self.models[index]}),
                condition,
                sweeps=list(_sweeps(own)),
                warnings=[ResultWarning("no condition", said)] if lost else [],
                bench=bench,
                steps=own,
                marks=read_marks(run.path) if held else (),
            )
            for condition, own in conditions.items()
        ]
