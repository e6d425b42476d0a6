"""Noise levels from spectra and records. They come first, since the model is fitted to them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from gfetlab.analysis.current.curves import Curve, curve_from_rows, plain_curve
from gfetlab.analysis.current.splitting import common_levels
from gfetlab.analysis.current.transconductance import measured_slopes
from gfetlab.analysis.noise.adaptive import Examined, examine, judged_level, pool
from gfetlab.analysis.noise.fit import has_noise
from gfetlab.analysis.noise.floor import Slopes, Spectrum, ZeroBias
from gfetlab.analysis.noise.level import NoiseLevel, noise_level
from gfetlab.analysis.noise.lorentzian import Lorentzian
from gfetlab.analysis.noise.point_record import trap_at_a_point, with_scatter
from gfetlab.analysis.noise.records import LEAST_SAMPLES, RecordLevels, RecordNoise
from gfetlab.analysis.noise.settling import filter_decays, without_transients
from gfetlab.analysis.noise.telegraph import Trap, jumping_scale
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag, Row
from gfetlab.blocks import Text
from gfetlab.dataset import Dataset, MeasuredSweep, StepData, sweeps_from
from gfetlab.errors import UnreadablePoint
from gfetlab.results.status import ResultWarning
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import read_record, read_spectrum

from .experiment import DeviceResult, Experiment, Result
from .held_noise import HeldNoise, file_noise, held_noise

NOISE_KEY = "noise"
_LEVEL_FLAGS = {Flag.NEAR_FLOOR, Flag.SOURCE_NOISE, Flag.NOT_ONE_OVER_F}
# Records at so many gate voltages are a sweep, to which the noise model can be fitted.
_LEAST_BIASES = 5
# In a file, the drain voltage sags by up to this part with the current, and so with the gate.
_SAG = 0.03


class _NoiseKeys(Protocol):
    """What the analysis needs of a noise step's table."""

    band: tuple[float, float]
    rms_band: tuple[float, float] | None
    mode: str


_RINGING = 16
"""In samples."""


@dataclass(frozen=True)
class NoisePoint:
    """One point of a noise step."""

    sweep: tuple[int, int]
    position: int
    level: NoiseLevel
    band: tuple[float, float]
    slopes: Slopes
    lorentzian: Lorentzian | None = None
    trap: Trap | None = None


@dataclass(frozen=True)
class StepLevels:
    points: Sequence[NoisePoint]


class _Spectra:
    """A noise step's spectra, each with the step's latest pair of floors.

    The points before the second floor did not know it, and the latest pair reaches furthest.
    """

    def __init__(self, step: StepData) -> None:
        self._folder = step.folder
        self._pair: tuple[ZeroBias, ...] = ()
        for row in reversed(step.rows):
            with suppress(UnreadablePoint):
                if pair := self.of(row).pair:
                    self._pair = pair
                    break

    def of(self, row: Row) -> Spectrum:
        stored = read_spectrum(point_path(self._folder, int(row[columns.POINT])))
        if not self._pair:
            return stored
        first = self._pair[0]
        if 0 < stored.floor_segments < first.segments:  # A longer floor took its place later.
            stored = replace(
                stored,
                floor=first.density,
                floor_conductance=first.conductance,
                floor_segments=first.segments,
            )
        return replace(stored, pair=self._pair)


def _with_record(data: Dataset, step: StepData, point: NoisePoint) -> NoisePoint:
    """Add what only the time record shows, if that was kept."""
    assert data.bench is not None
    row = next(sweep for sweep in data.sweeps if sweep.key == point.sweep).rows[point.position]
    path = point_path(step.folder, int(row[columns.POINT]))
    with suppress(UnreadablePoint):
        if not (record := read_record(path)):
            return point
        # A filter's decay is not Gaussian either, and would pass for jumps.
        # Nor is the ringing that resampling leaves at the ends of a stored record.
        inner = record.volts[_RINGING:-_RINGING]
        volts = without_transients(inner, record.rate, filter_decays(data.bench))
        if jumping_scale(volts):
            spectrum = read_spectrum(path)
            trap = trap_at_a_point(record.volts, record.rate, spectrum, point.slopes, data.bench)
            level = with_scatter(point.level, volts, record.rate, point.band)
            return replace(point, level=level, trap=trap)
    return point


def _levels_of_step(data: Dataset, step: StepData, unreadable: list[str]) -> Iterator[NoisePoint]:
    """A row knew only the points before it. Here gm comes from all that the run has."""
    assert data.bench is not None
    keys, spectra = cast(_NoiseKeys, step.settings), _Spectra(step)
    band = data.options.band or keys.band
    examined: dict[tuple[tuple[int, int], int], Examined] = {}
    for sweep in (each for each in data.sweeps if each.key[0] == step.number):
        slopes = measured_slopes(sweep.curve, data.bench, data.curves)
        for position in np.flatnonzero(has_noise(sweep.curve)).tolist():
            try:
                where = spectra.of(sweep.rows[position]), slopes[position], data.bench, data.device
            except UnreadablePoint as error:
                unreadable.append(str(error))
                continue
            if keys.mode == "adaptive":
                examined[sweep.key, position] = examine(*where, band, keys.rms_band)
            else:
                level = noise_level(*where, band, keys.rms_band)
                point = NoisePoint(sweep.key, position, level, band, slopes[position])
                yield _with_record(data, step, point)
    # An adaptive level needs the exponent, which all of the step's points give together.
    pooled = pool(list(examined.values()))
    for place, each in examined.items():
        point = NoisePoint(*place, judged_level(each, pooled), band, each.slopes, each.lorentzian)
        yield _with_record(data, step, point)


def _with_levels(
    sweep: MeasuredSweep, points: Sequence[NoisePoint], same_band: bool
) -> MeasuredSweep:
    """A point without a spectrum keeps its row's level, if that is of the band that is wanted."""
    rows, shared = [dict(row) for row in sweep.rows], np.zeros(len(sweep.rows))
    for row in rows:
        row[columns.FLAGS] = columns.flag_text(columns.flags_of(row) - _LEVEL_FLAGS)
        if not same_band:
            row[columns.NOISE] = math.nan
    for point in points:
        row, level = rows[point.position], point.level
        row |= level.as_columns()
        row[columns.FLAGS] = columns.flag_text(columns.flags_of(row) | level.flags)
        shared[point.position] = level.shared_error
    curve = curve_from_rows(rows, sweep.curve.swept, sweep.curve.step)
    return replace(sweep, curve=replace(curve, noise_shared_error=shared), rows=rows)


def _of_noise_steps(data: Dataset, unreadable: list[str]) -> tuple[Dataset, list[NoisePoint]]:
    points: list[NoisePoint] = []
    sweeps = {sweep.key: sweep for sweep in data.sweeps}
    steps = {step.number: step for step in data.steps}
    for step in data.steps_of(NOISE_KEY):
        points += _levels_of_step(data, step, unreadable)
        same_band = data.options.band in (None, cast(_NoiseKeys, step.settings).band)
        keys = [key for key in sweeps if key[0] == step.number]
        for key in keys:
            own = [point for point in points if point.sweep == key]
            sweeps[key] = _with_levels(sweeps[key], own, same_band)
        steps[step.number] = replace(step, rows=[row for key in keys for row in sweeps[key].rows])
    return replace(data, sweeps=list(sweeps.values()), steps=list(steps.values())), points


def _curves_of_records(noise: Sequence[RecordNoise]) -> Iterator[Curve]:
    """One for each drain voltage at which a file has records at enough gate voltages."""
    rows = []
    for each in noise:
        bias = each.source.bias
        current = each.mean if each.source.unit == "A" else abs(bias.current)
        if bias.vds and math.isfinite(bias.vgs + bias.vds + current + each.level):
            rows.append((bias.vgs, bias.vds, current, each.level, each.error, each.floor_level))
    by_vds = defaultdict(list)
    levels = common_levels(np.array([row[1] for row in rows]), drain=True, share=_SAG)
    for level, row in zip(levels, rows, strict=True):
        by_vds[level].append(row)
    for points in by_vds.values():
        vgs, vds, current, level, error, floor = np.array(points).T
        if np.unique(vgs).size >= _LEAST_BIASES:
            curve = plain_curve("vgs", vgs, float(np.median(vds)), np.sign(vds) * current)
            yield replace(curve, noise=level, noise_error=error, noise_floor=floor)


def _sweeps_of_holds(holds: Sequence[HeldNoise]) -> Iterator[MeasuredSweep]:
    """The same of a run's held biases, whose rows also have the times and the true voltages."""
    alike: dict[tuple[int, float, float], list[Row]] = defaultdict(list)
    for hold in holds:
        if math.isfinite((noise := hold.noise).level):
            alike[hold.step, noise.source.bias.vds, hold.vbs].append(
                hold.row
                | {
                    columns.NOISE: noise.level,
                    columns.NOISE_ERROR: noise.error,
                    columns.NOISE_FLOOR: noise.floor_level,
                    columns.EXPONENT: noise.exponent,
                    columns.EXPONENT_ERROR: noise.exponent_error,
                }
            )
    for (step, *_), rows in alike.items():
        if len({row[columns.VGS_SET] for row in rows}) >= _LEAST_BIASES:
            # The step's own sweeps count up from 0, so these count down.
            key = step, -1 - int(rows[0][columns.SWEEP])
            yield MeasuredSweep(key, curve_from_rows(rows, "vgs", step), rows, from_records=True)


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    problems: list[str] = []
    data, points = _of_noise_steps(data, problems)
    warnings = []
    if problems:
        text = (
            f"The spectra of {len(problems)} points cannot be read; their levels are taken from "
            f"the rows, if the band is the same. {problems[0]}"
        )
        warnings.append(ResultWarning("missing spectra", text))

    recorded = file_noise(data)
    numbered = sweeps_from([*data.curves, *_curves_of_records(recorded)])
    more = [replace(sweep, from_records=True) for sweep in numbered[len(data.sweeps) :]]
    holds = held_noise(data)
    more += _sweeps_of_holds(holds)
    blocks = []
    if not holds and any(step.settings.tracked == "readings" for step in data.steps):
        said = f"A noise spectrum needs {LEAST_SAMPLES} evenly spaced readings at one bias."
        blocks.append(Text(said, quiet=True))
    recorded += [hold.noise for hold in holds]

    findings: list[object] = []
    if points:
        findings.append(StepLevels(points))
    if recorded:
        findings.append(RecordLevels(recorded))
    sweeps = sorted([*data.sweeps, *more], key=lambda sweep: sweep.key[0])
    return Result(
        warnings=warnings, blocks=blocks, findings=findings, revised=replace(data, sweeps=sweeps)
    )


LEVELS = Experiment("noise levels", _analyse)
