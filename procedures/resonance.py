"""Follow a resonance as the gate tunes it, by the method of Lekas et al. (2015)."""

import math
from collections.abc import Iterator

from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.resonance import Line
from gfetlab.analysis.rf.tracking import Tracker, expected_line, nears_pull_in
from gfetlab.basics import columns
from gfetlab.basics.columns import Flag
from gfetlab.errors import InputError
from gfetlab.models.resonator.bistability import bistability_onset
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation
from gfetlab.setup.plan import BiasPoint, bias_points
from gfetlab.setup.rf_plan import BISTABLE_SHARE, check_pull_in, stimulus_for
from gfetlab.setup.steps import ResonanceStep
from gfetlab.storage.events import Outcome

from .engine.assignment import PointResult
from .engine.base import BackgroundWork
from .rf import RfProcedure


class ResonanceProcedure(RfProcedure):
    """Find the line at each bias, average it to a precision, and fit it for f0 and Q."""

    STEP = ResonanceStep
    DATA_COLUMNS = columns.RESONANCE_COLUMNS

    def _set_up(self) -> None:
        step = self._plan.step
        assert isinstance(step, ResonanceStep)
        search = stimulus_for(step, self._member.device)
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
        if line is None:
            result.flags.add(Flag.NO_RESONANCE)
        else:
            self._enter_line(result, vc, line)
        result.outcome = self._refusal(point.number + 1)
        return lambda: self._keep_trace(result, point.number, trace)

    def _enter_line(self, result: PointResult, vc: float, line: Line) -> None:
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
            (Flag.NEAR_BISTABLE, self._plan.step.drive > BISTABLE_SHARE * onset),
        ):
            if applies:
                result.flags.add(flag)

    def _refusal(self, following: int) -> Outcome | None:
        """The card may be wrong, so what has been measured is asked too before going further."""
        reached = max(_across(*_bias(point)) for point in self._plan.points[:following])
        for vgs, vds, drive in self._ahead(following):
            if not self._lines or _across(vgs, vds) <= reached:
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
        if following < len(self._plan.points):
            yield *_bias(self._plan.points[following]), self._plan.step.drive
            return
        run = self._assignment.run
        for number, step in run.info.recipe.steps.items() if run else ():
            if number <= self._assignment.step or step.relative_to != "zero":
                continue
            if isinstance(step, ResonanceStep):
                yield *_bias(bias_points(step)[0]), step.drive
                return
            for vds in (min(step.vds), max(step.vds)):
                yield from ((vgs, vds, step.drive) for vgs in (min(step.vgs), max(step.vgs)))


def _bias(point: BiasPoint) -> tuple[float, float]:
    return point.levels["gate"], point.levels["drain"]


def _across(vgs: float, vds: float) -> float:
    return abs(float(actuation(vgs, vds)))
