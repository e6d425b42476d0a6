"""Follow a resonance as the gate tunes it, by the method of Lekas et al. (2015)."""

import math
from collections.abc import Iterator
from itertools import product, takewhile
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.resonance import ResonanceLine
from gfetlab.analysis.rf.tracking import Tracker, expected_line, nears_pull_in
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag
from gfetlab.basics.schema import Dbm, Hertz, Seconds, Unit
from gfetlab.errors import InputError
from gfetlab.experiments.resonance import RESONANCE
from gfetlab.models.resonator.bistability import bistability_onset
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.channel import operating_point
from gfetlab.models.resonator.membrane import actuation, membrane, pull_in
from gfetlab.models.resonator.small_signal import motional_gm
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, watts
from gfetlab.roles import Stimulus
from gfetlab.setup.device import Device
from gfetlab.setup.plan import PULL_IN_SHARE, check_pull_in, placed
from gfetlab.setup.steps import BiasPoint, OptionalBand, Workload
from gfetlab.storage.events import Outcome

from . import public_name
from .engine.assignment import PointResult
from .engine.base import BackgroundWork
from .rf import BISTABLE_SHARE, NetworkStep, RfMeasurement
from .screen import last_dirac_point

_POINTS_IN_A_WIDTH = 4
_SEARCH_BEYOND = 2.0
# Without a line nothing tells how near pull-in is, so the climb ends after so many in a row.
_MOST_MISSES = 3
# For the estimate only: a receiver's noise in dBm in 1 Hz, and the relative variance of Q from a
# trace that has one point in a line's width and as much noise as line.
_TYPICAL_NOISE, _Q_VARIANCE = -125.0, 3.0


class ResonanceStep(NetworkStep):
    """Find the line at each bias, average it to a precision, and fit it for f0 and Q."""

    COLUMNS = (
        *(columns.F0, columns.F0_ERROR, columns.MODEL_F0),
        *(columns.Q, columns.Q_ERROR, columns.AVERAGES),
    )
    EXPERIMENT = RESONANCE
    PAGE = "Resonance"

    procedure: str = "resonance"
    power: Dbm = Field(-40.0, title="Power at the gate")
    if_bandwidth: Hertz = Field(10.0, title="IF bandwidth")
    frequency: OptionalBand = Field(None, title="Band searched")
    span: Annotated[float, Field(ge=3, le=50), Unit("")] = Field(10.0, title="Span in line widths")
    precision: Annotated[float, Field(ge=0.001, le=0.5), Unit("")] = Field(
        0.02, title="Precision of Q"
    )
    time_limit: Annotated[Seconds, Field(gt=0)] = Field(600.0, title="Longest time for a point")

    @model_validator(mode="after")
    def _resolves_the_line(self) -> Self:
        if self.points < _POINTS_IN_A_WIDTH * self.span:
            raise ValueError(f"this span needs {_POINTS_IN_A_WIDTH * self.span:.0f} points")
        return self

    def stimulus(self, device: Device) -> Stimulus:
        """It spans the whole band in which the line is sought."""
        band = self.frequency or _likely_band(device)
        return Stimulus(band, self.points, self.power, self.if_bandwidth)

    def seconds(self, work: Workload) -> list[float]:
        sweep, card = self.stimulus(work.visit[0]).seconds, work.visit[0].expected_card()
        vgs, vds = np.transpose([_bias(point) for point in work.points])
        needed = np.full(vgs.size, np.inf)
        if isinstance(card, ResonatorCard):
            point = operating_point(card, vgs, vds)
            line = 2 * REFERENCE_IMPEDANCE * np.abs(motional_gm(point, point.membrane.frequency))
            noise = watts(_TYPICAL_NOISE) * self.if_bandwidth / watts(self.power)
            wanted = (self.precision * line) ** 2 * self.points / self.span
            needed = sweep * np.ceil(_Q_VARIANCE * noise / np.maximum(wanted, 1e-30))
        return [work.settling + max(min(each, self.time_limit), sweep) for each in needed.tolist()]

    def measurement(self) -> Any:
        return ResonanceMeasurement


def _likely_band(device: Device) -> tuple[float, float]:
    card = device.expected_card()
    if not isinstance(card, ResonatorCard):
        raise InputError(
            'say where to look, as in frequency = ["30 MHz", "150 MHz"], or give the device a '
            "resonator card as its model"
        )
    # From no bias to the highest allowed, so that it does not depend on the Dirac point.
    tuned = membrane(card, np.linspace(0, PULL_IN_SHARE, 10) * pull_in(card)[0]).frequency
    return float(tuned.min()) / _SEARCH_BEYOND, float(tuned.max()) * _SEARCH_BEYOND


class ResonanceMeasurement(RfMeasurement[ResonanceStep]):
    def _set_up(self) -> None:
        step = self._step
        search = step.stimulus(self._member.device)
        own = [row for each in self._earlier[-1:] for row in each.rows]
        self._misses = len(list(takewhile(lambda row: not points.line_of(row), reversed(own))))
        self._tracker = Tracker(self._sweep, search, step.span, step.precision, step.time_limit)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork:
        (result,) = results
        self._enter(results, self._meter.read())
        vc, drum = points.vc_of(result.row), self._drum
        if predicted := points.model_line(drum, vc):
            result.row[columns.MODEL_F0] = predicted.frequency
        expected = expected_line(vc, self._lines, lambda at: points.model_line(drum, at))
        trace, line = self._tracker.measure(expected)
        result.row[columns.AVERAGES] = trace.averages
        self._misses = self._misses + 1 if line is None else 0
        if line is None:
            result.flags.add(Flag.NO_RESONANCE)
        else:
            self._enter_line(result, vc, line)
        result.outcome = self._refusal(point.number + 1)
        return lambda: self._keep_trace(result, point.number, trace)

    def _enter_line(self, result: PointResult, vc: float, line: ResonanceLine) -> None:
        result.row |= {
            columns.F0: float(line.frequency),
            columns.F0_ERROR: line.frequency_error,
            columns.Q: float(line.q),
            columns.Q_ERROR: line.q_error,
        }
        if columns.INVALID.isdisjoint(result.flags):
            self._lines.append((vc, line))
            self._refit()
        onset = math.inf
        if isinstance(self._drum, ResonatorCard):
            onset = bistability_onset(self._drum.replace(q=line.q), vc)
        for flag, applies in (
            (Flag.DISTORTED, line.distorted),
            (
                Flag.IMPRECISE,
                line.q_error > self._tracker.precision * line.q and not line.distorted,
            ),
            (Flag.NEAR_BISTABLE, self._step.drive > BISTABLE_SHARE * onset),
        ):
            if applies:
                result.flags.add(flag)

    def _refusal(self, following: int) -> Outcome | None:
        """The card may be wrong, so what has been measured is asked too before going further."""
        reached = max(_across(*_bias(point)) for point in self.plan.points[:following])
        for vgs, vds, drive in self._ahead(following):
            if _across(vgs, vds) <= reached:
                continue
            if self._misses >= _MOST_MISSES and not self._reader.replays_format_1:
                text = (
                    f"No line was found at {self._misses} points in a row, so nothing tells how "
                    f"near pull-in is, and vgs = {vgs:g} V was not applied."
                )
                return Outcome(status="beyond-limits", text=text)
            if not self._lines:
                continue
            try:
                check_pull_in(self._drum, [vgs], [vds], drive)
            except InputError as error:
                text = f"By the fit of its tuning curve, {error}."
            else:
                if not nears_pull_in(self._lines):
                    continue
                text = (
                    f"The line falls as it does before pull-in, so vgs = {vgs:g} V was not applied."
                )
            return Outcome(status="beyond-limits", text=text)
        return None

    def _ahead(self, following: int) -> Iterator[tuple[float, float, float]]:
        """Vgs, Vds and the drive of all that is applied before the next line is measured."""
        if following < len(self.plan.points):
            yield *_bias(self.plan.points[following]), self._step.drive
            return
        run = self._assignment.run
        if run:
            for number, step in run.info.recipe.steps.items():
                if number <= self._assignment.step:
                    continue
                if step.relative_to != "zero":
                    dirac_point = last_dirac_point(self._stored_steps())
                    if dirac_point is None or self._reader.replays_format_1:
                        continue
                    step = placed(step, (self._member.device,), self._station.bench, dirac_point)[0]
                if isinstance(step, ResonanceStep):
                    yield *_bias(step.bias_points()[0]), step.drive
                    return
                gate, drain = step.levels("vgs"), step.levels("vds")
                yield from product((min(gate), max(gate)), (min(drain), max(drain)), [step.drive])


def _bias(point: BiasPoint) -> tuple[float, float]:
    return point.levels["gate"], point.levels["drain"]


def _across(vgs: float, vds: float) -> float:
    return abs(float(actuation(vgs, vds)))


__getattr__ = public_name
