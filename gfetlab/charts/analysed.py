"""A device's data with its finished analysis, for the report and for `plot`."""

import math
from itertools import groupby

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.device import RfAnalysis
from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.importers.file_analysis import FileDevice
from gfetlab.models.interface import Card, Noise, OperatingPoint
from gfetlab.setup.device import Device
from gfetlab.storage.run_folder import RunFolder

from .chart import SweepKey
from .data import FILE_STEP, DeviceData, Model, Sweep


class AnalysedModel(Model):
    def __init__(self, analysis: DeviceAnalysis, keys: list[SweepKey]) -> None:
        """`keys` are those of the analysis's curves."""
        super().__init__(analysis.rf.card if analysis.rf else None)
        self._analysis, self._index = analysis, {key: index for index, key in enumerate(keys)}

    @property
    def name(self) -> str:
        found = self._analysis
        fitted = found.model_fit or (found.rf and (found.rf.tuning or found.rf.current_fitted))
        return f"{found.model} fit" if fitted else super().name

    def card_for(self, sweep: Sweep) -> Card | None:
        found, index = self._analysis, self._index[sweep.key]
        # Only the recipe's card knows the pads and the gate's resistance.
        if found.current_fit is None or (found.rf and found.rf.card):
            return self._card
        card = (found.noise_fit or found.current_fit).card
        shift = found.current_fit.shifts[index] + found.curves[index].trap_shift.mean()
        return card.replace(flat_band=card.flat_band + shift)

    def point(self, sweep: Sweep, at: Curve) -> OperatingPoint | None:
        fit, index = self._analysis.model_fit, self._index[sweep.key]
        return fit.by_curve[index].at(index, at) if fit else super().point(sweep, at)

    def noise(self, sweep: Sweep, at: Curve) -> Noise | None:
        noise, current = self._analysis.noise_fit, self._analysis.current_fit
        return noise.parts(current.at(self._index[sweep.key], at)) if noise and current else None


def file_data(file: FileDevice) -> DeviceData:
    data = DeviceData(file.analysis.device if file.analysis else Device(), file=file)
    data.name = file.name
    if analysis := file.analysis:
        data.model = AnalysedModel(analysis, [(FILE_STEP, n) for n in range(len(analysis.curves))])
    return data


def run_data(run: RunFolder, analysis: DeviceAnalysis) -> DeviceData:
    """A row was written knowing only the points before it. These have the analysis's values."""
    data = DeviceData(analysis.device, run.info.recipe.steps, run)
    data.all_curves = analysis.curves
    rows = {number: run.read_step(data.name, number).rows for number in data.steps}
    groups = {
        (number, int(sweep)): list(group)
        for number in rows
        for sweep, group in groupby(rows[number], lambda row: row[columns.SWEEP])
    }
    sweeps = [(key, groups[key]) for key in analysis.sweep_keys]
    for (key, own), curve in zip(sweeps, analysis.curves, strict=False):
        # The run may have gone on since the analysis.
        sweep = Sweep(data, key, data.steps[key[0]].procedure, curve, own[: curve.vgs.size])
        data.add_sweep(sweep)
    for point in analysis.noise_points:
        row, level = sweeps[point.curve][1][point.position], point.level
        row |= {columns.NOISE: level.level, columns.GATE_RMS: level.gate_rms}
        row |= {columns.EXPONENT: level.exponent, columns.EXPONENT_ERROR: level.exponent_error}
    if analysis.rf:
        _add_rf(analysis.rf, rows)
    data.model = AnalysedModel(analysis, [key for key, _ in sweeps[: len(analysis.curves)]])
    return data


def _add_rf(rf: RfAnalysis, rows: dict[int, list[Row]]) -> None:
    for noise in rf.noise:
        row = rows[noise.step.number][int(noise.row[columns.POINT])]
        best = noise.result.headline() or {}
        row[columns.NOISE_FIGURE] = best.get("figure", math.nan)
        row[columns.NOISE_FIGURE_ERROR] = best.get("error", math.nan)
    for line, shift in zip(rf.lines, rf.tuning.shifts if rf.tuning else (), strict=False):
        if model := points.model_line(rf.card, points.vc_of(line.row)):
            row = rows[line.step.number][int(line.row[columns.POINT])]
            row[columns.MODEL_F0] = model.frequency * (1 + shift)
