"""What all measurements share: check, switch on, step through the biases, switch off."""

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar, cast

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Mask
from gfetlab.basics.clock import ShouldStop, wait_while
from gfetlab.basics.columns import Flag, Row
from gfetlab.errors import GfetlabError, InstrumentError, blaming
from gfetlab.roles import Station
from gfetlab.setup.device import Device
from gfetlab.setup.plan import check_each, device_limits, line_settling_time, plan_step
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import BiasPoint, Step
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Readings

from .assignment import Assignment, Member, PointResult
from .converter import Converter
from .leakage import leave_leaky, read_gates
from .meters import Measured, Meter, SourceMeter
from .probe import Probe
from .reader import Reader, reading_flags

# In A/s. Slow enough to tell which device of an array takes a leak of 100 nA.
_LEAK_SETTLE_RATE = 1e-7

S = TypeVar("S", bound=Step)
BackgroundWork = Callable[[], None]
"""What is left to do for a point once the bench is free: analysis, and the point's files."""


class Measurement(Generic[S]):
    """Takes a step through its biases. A kind of step that needs more overrides `_measure`."""

    def __init__(
        self, step: S, station: Station, assignment: Assignment, should_stop: ShouldStop
    ) -> None:
        self._station, self._assignment, self._should_stop = station, assignment, should_stop
        visit = tuple(member.device for member in assignment.members)
        self.plan = plan_step(step, visit, station.bench, assignment.dirac_point)
        self._step = cast(S, self.plan.step)
        self._reader = Reader(station, assignment, self._stopping)
        self._unsettled: Counter[Member] = Counter()
        self.shutdown_failures: list[str] = []
        self._engaged = False
        self._pending: Future[None] | None = None

    @classmethod
    def check_station(cls, step: S, device: Device, station: Station) -> None:
        """Against the limits that only the instruments know, before a run's first step."""

    def run(self) -> None:
        """What PyMeasure's Worker does, but in this thread, and with every failure raised."""
        try:
            self.startup()
            self.execute()
        finally:
            self.shutdown()
            if self.shutdown_failures:
                raise InstrumentError("\n".join(self.shutdown_failures))

    def startup(self) -> None:
        self._prepare()
        self._engaged = True
        self._switch_on()

    def _prepare(self) -> None:
        """Set up what the procedure needs. The outputs are not on yet."""
        # An array's drain source reads only the sum of its devices' currents.
        array = len(self._reader.members) > 1 or self._reader.members[0].device.array
        own_reading = self._station.bias.reads_current("drain")
        through_converter = self._station.digitizer and (array or not own_reading)
        self._meter: Meter = (Converter if through_converter else SourceMeter)(self._reader)

    def _switch_on(self) -> None:
        """At 0 V. The preamplifier is set there, since that changes what lies under the source."""
        visit = tuple(member.device for member in self._assignment.members)
        self._station.bias.engage(device_limits(visit))
        if self._station.preamplifier is not None:
            self._station.preamplifier.prepare()

    def _stopping(self) -> bool:
        pending = self._pending
        if pending is not None and pending.done():
            pending.result()  # A point that could not be saved ends the measurement at once.
        return self._station.stop.is_set() or self._should_stop()

    def execute(self) -> None:
        """Each point is analysed and saved in a second thread, while the next is measured."""
        with ThreadPoolExecutor(1, "background") as background:
            try:
                self._measure_points(background)
            finally:
                self.shutdown()
                self._wait_for_background()

    def shutdown(self) -> None:
        if self._engaged:
            self.shutdown_failures = self._station.bias.release()
            self._engaged = False

    def _wait_for_background(self) -> None:
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.result()

    def _measure_points(self, background: ThreadPoolExecutor) -> None:
        assignment, reader = self._assignment, self._reader
        for index, point in enumerate(self.plan.points[assignment.points]):
            if assignment.recording is not None:
                assignment.recording.cue(point.number)
            if index == 0:
                self._begin()
            results, work = self._measure_point(point)
            reader.members = [result.member for result in results if result.outcome is None]
            self._wait_for_background()
            self._pending = background.submit(self._finish, point, results, work, reader.pop_kept())
            if assignment.recording is not None:
                # A replay must switch off only where the first run did.
                wait_while(assignment.controls.pause.is_set, self._stopping)
            elif assignment.controls.pause.is_set():
                return
            if not reader.members:
                return

    def _begin(self) -> None:
        """With the outputs on at zero, before the first point."""
        self._wait_for_lines()
        self._meter.zero(self._step.settle_rate, self._step.settle_timeout)

    def _wait_for_lines(self, extra: float = 0.0) -> None:
        self._reader.wait(line_settling_time(self._station.bench) + extra)

    def _measure_point(self, point: BiasPoint) -> tuple[list[PointResult], BackgroundWork | None]:
        blank: Row = dict.fromkeys(self._step.all_columns, math.nan)
        blank |= {columns.POINT: point.number, columns.SWEEP: point.sweep}
        results = [PointResult(member, dict(blank)) for member in self._reader.members]
        self._station.bias.move(point.levels, self._stopping)
        flag_where(results, ~self._settle(), Flag.UNSETTLED)
        work = None
        if leak := read_gates(self._reader, results):
            self._enter(results, self._meter.read())
        elif work := self._measure(point, results):
            # That took a while, and the gate must not move on if it broke down meanwhile.
            leak = read_gates(self._reader, results)
        # A source or a matrix that was reset during the point has made its readings worthless.
        self._station.bias.verify()
        self._station.stage.verify()
        if leak:
            leave_leaky(results, leak, self._leak_by_device())
        elif self._assignment.doubt and (reason := self._assignment.doubt(results)):
            raise InstrumentError(reason)
        for result in results:
            self._count_unsettled(result)
        return results, work

    def _settle(self) -> Mask:
        step = self._step
        self._wait_for_lines(step.delay)
        return self._meter.settle(step.settle_rate, step.settle_timeout)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        """Use the bench at a settled bias, and fill in the results."""
        self._enter(results, self._meter.read())
        with blaming(self._step.procedure):
            values = self._step.measure(Probe(self._reader, self._meter, results))
        for name, value in values.items():
            if name not in self._step.own_columns:
                raise GfetlabError(f"{self._step.procedure} gave '{name}', not in its COLUMNS.")
            for result, each in zip(results, np.broadcast_to(value, len(results)), strict=True):
                result.row[name] = float(each)
        # Any work, since that makes the gates be read again.
        return (lambda: None) if values else None

    def _leak_by_device(self) -> list[float] | None:
        """Without drain bias, all that leaves a device's source has come through its gate."""
        if not self._reader.members[0].device.array:
            return None
        self._station.bias.move({"drain": 0.0}, self._stopping)
        self._wait_for_lines()
        self._meter.settle(_LEAK_SETTLE_RATE, self._step.settle_timeout)
        return [each.current for each in self._meter.read()]

    def _count_unsettled(self, result: PointResult) -> None:
        count = self._unsettled[result.member] + 1 if Flag.UNSETTLED in result.flags else 0
        self._unsettled[result.member] = count
        if result.outcome is None and count >= self._assignment.patience:
            text = f"The current did not settle at {count} points in a row, so it was left."
            result.outcome = Outcome(status="unstable", text=text)

    def _enter(self, results: list[PointResult], measured: list[Measured]) -> None:
        """Enter the currents, and the voltages less what the wiring takes."""
        bench, levels, time = self._station.bench, self._station.bias.levels, self._reader.time()
        under = bench.paths.input_resistance if bench.preamplifier else 0.0
        limited: frozenset[Flag] = frozenset()
        if self._station.bias.reads_current("drain") and not isinstance(self._meter, SourceMeter):
            limited = reading_flags(self._reader.current("drain"))
        for result, each in zip(results, measured, strict=True):
            current = 0.0 if math.isnan(each.current) else each.current
            lift = current * under
            result.flags |= each.flags | limited
            result.row |= {
                columns.TIME: time,
                columns.ID: each.current,
                columns.VGS_SET: levels["gate"],
                columns.VDS_SET: levels["drain"],
                columns.VGS: levels["gate"] - lift,
                columns.VDS: levels["drain"] - lift - current * bench.drain_line_resistance,
            }
            if "back_gate" in levels:
                result.row[columns.VBS] = levels["back_gate"] - lift

    def _finish(
        self,
        point: BiasPoint,
        results: list[PointResult],
        work: BackgroundWork | None,
        readings: Readings,
    ) -> None:
        if work is not None:
            work()
        for result in results:
            result.row[columns.FLAGS] = columns.FLAG_SEPARATOR.join(sorted(result.flags))
            self._compare(result)
        self._assignment.commit(point.number, results, readings)
        for result in results:
            sweep = (self._assignment.step, point.sweep)
            result.member.live.add(sweep, self._step.swept, result.row)

    def _compare(self, result: PointResult) -> None:
        row = result.row
        vgs, vds, vbs = (float(row[name]) for name in (columns.VGS, columns.VDS, columns.VBS))
        model = result.member.live.predict(vgs, vds, 0.0 if math.isnan(vbs) else vbs)
        row |= {columns.MODEL_ID: model.current, columns.MODEL_SOURCE: model.source}
        if columns.MODEL_NOISE in row:
            row[columns.MODEL_NOISE] = model.noise


def flag_where(results: list[PointResult], where: Mask, flag: Flag) -> None:
    for result, applies in zip(results, where, strict=True):
        if applies:
            result.flags.add(flag)


def measurement_of(step: Step) -> type[Measurement[Any]]:
    own: type[Measurement[Any]] | None = step.measurement()
    return own or Measurement


def run_step(step: Step, station: Station, assignment: Assignment) -> None:
    measurement_of(step)(step, station, assignment, station.stop.is_set).run()


def check_station(recipe: Recipe, station: Station) -> None:
    check_each(
        recipe, lambda step, device: measurement_of(step).check_station(step, device, station)
    )
