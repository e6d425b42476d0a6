"""What all procedures share: check, switch on, step through the biases, switch off."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from pymeasure.experiment import Procedure

from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.basics.arrays import Mask
from gfetlab.basics.clock import wait_while
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.schema import validate
from gfetlab.errors import DeviceFault, InputError, InstrumentError, Stopped, suggest
from gfetlab.roles import Station
from gfetlab.setup.device import Device
from gfetlab.setup.plan import BiasPoint, StepPlan, device_limits, line_settling_time, plan_step
from gfetlab.setup.preamplifiers import signal_paths
from gfetlab.setup.steps import Step
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Readings

from .assignment import Assignment, Member, PointResult
from .converter import Converter
from .leakage import leave_leaky, read_gates
from .meters import Measured, Meter, SourceMeter
from .parameters import parameter_for
from .reader import Reader, reading_flags

log = logging.getLogger(__name__)

# In A/s. Slow enough to tell which device of an array takes a leak of 100 nA.
_LEAK_SETTLE_RATE = 1e-7

BackgroundWork = Callable[[], None]
"""What is left to do for a point once the bench is free: analysis, and the point's files."""


class BiasProcedure(Procedure):
    """A procedure's parameters are the keys of its recipe step.

    Parameters
    ----------
    station
        From `gfetlab.connect`. It can also be set as an attribute, before the start.
    device
        The keys of a recipe's [device] table.
    folder
        Where each point's arrays go, for procedures that have any. Without it they are not kept.
    """

    STEP: ClassVar[type[Step]]
    DATA_COLUMNS: ClassVar[list[str]] = columns.CURRENT_COLUMNS

    def __init_subclass__(cls) -> None:
        if "STEP" in vars(cls):
            for key, field in cls.STEP.model_fields.items():
                if key != "procedure":
                    setattr(cls, key, parameter_for(key, field))

    def __init__(
        self,
        station: Station | None = None,
        device: Device | Mapping[str, Any] | None = None,
        folder: str | PathLike[str] | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        # PyMeasure would ignore a misspelt one.
        for key in parameters.keys() - self._parameters.keys():
            raise InputError(f"Unknown parameter '{key}'. {suggest(key, self._parameters)}")
        self.station, self.device, self.folder = station, device, folder
        self.assignment: Assignment | None = None
        """Set by the runner, in place of `device` and `folder`."""
        self.shutdown_failures: list[str] = []
        self._engaged = False
        self._pending: Future[None] | None = None

    def _on_its_own(self) -> Assignment:
        """In a lab's PyMeasure script: one device, whose rows go to `emit`."""
        device = validate(Device, self.device or {}, "device")
        folder = None if self.folder is None else Path(self.folder)
        if folder is not None and any(folder.glob("[0-9]" * 6 + ".*")):
            raise InputError(f"{folder} already holds points. Choose another folder.")

        def commit(number: int, results: list[PointResult], _readings: Readings) -> None:
            self.emit("results", results[0].row)
            self.emit("progress", 100 * (number + 1) / len(self._plan.points))
            if results[0].outcome is not None:
                raise DeviceFault(results[0].outcome.text)

        return Assignment([Member(device, folder, LiveModel(device))], commit, log.warning)

    def _plan_step(self, assignment: Assignment) -> StepPlan:
        if self.station is None:
            raise InputError("The procedure has no station: give it one from gfetlab.connect().")
        self._station = self.station
        keys = self.STEP.model_fields
        given = {k: v for k, v in self.parameter_values().items() if k in keys and v is not None}
        step = validate(self.STEP, given, type(self).__name__)
        if step.relative_to != "zero" and assignment.dirac_point is None:
            raise InputError(
                "relative_to needs a recipe, whose earlier step finds the Dirac point."
            )
        visit = tuple(member.device for member in assignment.members)
        reads_drain = self.station.bias.reads_current("drain")
        return plan_step(step, visit, self.station.bench, reads_drain, assignment.dirac_point)

    def get_estimates(self) -> float:
        """The bench time in seconds, for PyMeasure's estimator."""
        return sum(self._plan_step(self.assignment or self._on_its_own()).seconds)

    def startup(self) -> None:
        self._assignment = assignment = self.assignment or self._on_its_own()
        self._plan = self._plan_step(assignment)
        self._reader = Reader(self._station, assignment, self._stopping)
        self._unsettled: Counter[Member] = Counter()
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
        return self._station.stop.is_set() or bool(self.should_stop())

    def execute(self) -> None:
        """Each point is analysed and saved in a second thread, while the next is measured."""
        with ThreadPoolExecutor(1, "background") as background:
            try:
                self._measure_points(background)
            except Stopped:
                self.status = self.ABORTED
            finally:
                self.shutdown()
                self._wait_for_background()

    def shutdown(self) -> None:
        """Never raises: in PyMeasure, that would hang the queue."""
        if self._engaged:
            self.shutdown_failures = self._station.bias.release()
            self._engaged = False

    def _wait_for_background(self) -> None:
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.result()

    def _measure_points(self, background: ThreadPoolExecutor) -> None:
        assignment, reader = self._assignment, self._reader
        for index, point in enumerate(self._plan.points[assignment.points]):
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
        self._meter.zero(self._plan.step.settle_rate, self._plan.step.settle_timeout)

    def _wait_for_lines(self, extra: float = 0.0) -> None:
        self._reader.wait(line_settling_time(self._station.bench) + extra)

    def _measure_point(self, point: BiasPoint) -> tuple[list[PointResult], BackgroundWork | None]:
        blank: Row = dict.fromkeys(self.DATA_COLUMNS, math.nan)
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
        step = self._plan.step
        self._wait_for_lines(step.delay)
        return self._meter.settle(step.settle_rate, step.settle_timeout)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        """Use the bench at a settled bias, and fill in the results."""
        self._enter(results, self._meter.read())
        return None

    def _leak_by_device(self) -> list[float] | None:
        """Without drain bias, all that leaves a device's source has come through its gate."""
        if not self._reader.members[0].device.array:
            return None
        self._station.bias.move({"drain": 0.0}, self._stopping)
        self._wait_for_lines()
        self._meter.settle(_LEAK_SETTLE_RATE, self._plan.step.settle_timeout)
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
        under = signal_paths(bench.preamplifier).input_resistance if bench.preamplifier else 0.0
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
            result.member.live.add(sweep, self._plan.step.swept, result.row)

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
