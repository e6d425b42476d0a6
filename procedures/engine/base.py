"""What all measurements share: check, switch on, step through the biases, switch off."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import product
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from gfetlab.analysis.current.screening import OPEN_RESISTANCE
from gfetlab.analysis.current.systematics import OFFSET_PRECISION
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.clock import ShouldStop, WallClock, raise_if_stopped, wait_while
from gfetlab.basics.columns import Flag, Row
from gfetlab.errors import GateLeak, InstrumentError, blaming
from gfetlab.roles import PathName, Request, Station
from gfetlab.setup.bench import VOLTAGE_KEYS, Terminal
from gfetlab.setup.device import Device
from gfetlab.setup.plan import check_each, device_limits, line_settling_time, plan_step
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import BiasPoint, Step
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Readings
from gfetlab.storage.reference_file import write_reference

from .assignment import Assignment, Member, PointResult
from .leakage import leave_leaky, read_gates
from .meters import Measured, Meter, SourceMeter, is_open
from .preamplifier import PreamplifierMeter
from .probe import Kept, Probe, enter_values
from .reader import Reader, reading_flags
from .reference import reference_sweep
from .surroundings import Surroundings

# In A/s. Slow enough to tell which device of an array takes a leak of 100 nA.
_LEAK_SETTLE_RATE, _LONGEST_SEARCH = 1e-7, 10.0
# If saving a point takes so many seconds on the wall, the rest is waited for at 0 V.
_LONGEST_BACKLOG = 10.0
# Graphene has no gap: a conductance that falls by this factor in one step is that of a wreck.
_COLLAPSE = 300.0
# The drain's offset, in V: it is measured against a bias at which the channel is still linear,
# and is never above this.
_PROBING, _MOST_OFFSET = 0.01, 0.02
# It is read until it is known well enough, as if through so many ohms.
_OFFSET_READINGS, _USUAL_RESISTANCE = (3, 60), 1e3

S = TypeVar("S", bound=Step)
BackgroundWork = Callable[[], None]
"""What is left to do for a point once the bench is free: analysis, and the point's files."""


class Measurement(Generic[S]):
    """Takes a step through its biases. A kind of step that needs more overrides `_measure`."""

    QUIET: ClassVar[bool] = False
    """Whether reading the gates must not disturb it."""
    ZERO_RATE: ClassVar[float] = 0.1
    """The meter's zero must settle to this part of `settle_rate`: it shifts every reading."""

    def __init__(
        self, step: S, station: Station, assignment: Assignment, should_stop: ShouldStop
    ) -> None:
        self._station, self._assignment, self._should_stop = station, assignment, should_stop
        visit = tuple(member.device for member in assignment.members)
        self.plan = plan_step(step, visit, station.bench, assignment.dirac_point)
        self._step = cast(S, self.plan.step)
        self._reader = Reader(station, assignment, self._stopping)
        self._surroundings = Surroundings(self._reader)
        self._offset, self._began, self._cycle_began = 0.0, 0.0, -math.inf
        self._unsettled: Counter[Member] = Counter()
        self.shutdown_failures: list[str] = []
        self._engaged = self._saving_failed = False
        self._pending: deque[Future[None]] = deque()
        self._conductance: dict[Member, float] = {}

    @classmethod
    def check_station(cls, step: S, device: Device, station: Station) -> None:
        """Against the limits that only the instruments know, before a run's first step."""

    def run(self) -> None:
        """What PyMeasure's Worker does, but in this thread, and with every failure raised."""
        try:
            self.startup()
            self.execute()
        except InstrumentError as error:
            error.keep_exchanges(self._station.latest_exchanges())
            raise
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
        bench = self._station.bench
        if bench.preamplifier and bench.paths.by_hand:
            # A step that needs the digitizer takes records, and those go through the AC path.
            path: PathName = "ac" if "digitizer" in self._step.NEEDS else "dc"
            response = bench.paths.response(path)
            coupling = "AC" if response.high_pass else "DC"
            text = f"Set the preamplifier to {abs(response.gain):g} V/A, {coupling} coupled."
            self._station.stage.hook_up(Request(text, f"preamplifier {path}"))
        through_preamplifier = self._station.digitizer and bench.needs_preamplifier(
            self._reader.members[0].device.array
        )
        self._meter: Meter = (PreamplifierMeter if through_preamplifier else SourceMeter)(
            self._reader
        )

    def _switch_on(self) -> None:
        """Switch on at 0 V, and set the preamplifier there, since it lies under the source."""
        visit = tuple(member.device for member in self._assignment.members)
        self._station.bias.engage(device_limits(visit), self.QUIET)
        if self._station.preamplifier is not None:
            self._station.preamplifier.prepare()

    def _stopping(self) -> bool:
        """Every wait asks this, so here the gates are watched."""
        while self._pending and self._pending[0].done():
            self._pending.popleft().result()  # A point that could not be saved ends it at once.
        if self._station.stop.is_set() or self._should_stop():
            return True
        self._reader.watch_gates()
        return False

    def execute(self) -> None:
        """Each point is analysed and saved in a second thread, while the next is measured."""
        with ThreadPoolExecutor(1, "background") as background:
            try:
                self._measure_points(background)
            except InstrumentError as error:
                error.keep_exchanges(self._station.latest_exchanges())
                raise
            finally:
                self.shutdown()
                while self._pending:
                    self._pending.popleft().result()

    def shutdown(self) -> None:
        if self._engaged:
            self.shutdown_failures = self._station.bias.release()
            self._engaged = False

    def _background_keeps_up(self) -> bool:
        """Waits until only the latest point is left to save."""
        waited = WallClock()
        while len(self._pending) > 1:
            if waited.now() > _LONGEST_BACKLOG and self._assignment.recording is None:
                return False
            wait([self._pending[0]], 0.05)
            try:
                raise_if_stopped(self._stopping)
            except GateLeak:
                # This point is already on its way, so the next start finds the leak and says so.
                return False
        return True

    def _measure_points(self, background: ThreadPoolExecutor) -> None:
        assignment, reader = self._assignment, self._reader
        for index, point in enumerate(self.plan.points[assignment.points]):
            if assignment.recording is not None:
                assignment.recording.cue(point.number)
            results, work = self._blank_results(point), None
            try:
                if self._surroundings.aim(point.conditions) and assignment.recording is None:
                    # It may take an hour, in which the device need not be stressed.
                    self._station.bias.move(dict.fromkeys(point.levels, 0.0), self._stopping)
                    self._surroundings.arrive()
                if index == 0:
                    self._begin()
                    self._began = self._station.clock.now()
                work = self._measure_point(point, results)
            except GateLeak as leak:
                if not self._end_leaky(point, results := self._blank_results(point), leak):
                    return
            reader.members = [result.member for result in results if result.outcome is None]
            self._save(background, partial(self._finish, point, results, work, reader.pop_kept()))
            if not (reader.members and self._background_keeps_up()):
                return
            if assignment.recording is not None:
                # A replay must switch off only where the first run did.
                wait_while(assignment.controls.pause.is_set, self._stopping)
            elif assignment.controls.pause.is_set():
                return
        if self.plan.reference and assignment.recording is None and assignment.points.stop is None:
            self._take_reference(background)

    def _save(self, background: ThreadPoolExecutor, work: BackgroundWork) -> None:
        """Nothing is saved after a point that could not be, or it would follow a torn line."""

        def save() -> None:
            if not self._saving_failed:
                self._saving_failed = True
                work()
                self._saving_failed = False

        self._pending.append(background.submit(save))

    def _take_reference(self, background: ThreadPoolExecutor) -> None:
        at_zero: Row = {columns.TIME: round(self._began, 3), columns.VGS_SET: 0, columns.VDS_SET: 0}
        if not self._station.bias.levels["drain"]:  # A floor was recorded last.
            self._station.bias.move(self.plan.points[-1].levels, self._stopping)
            self._settle()
        taken = reference_sweep(self._reader, self._meter, self.plan.reference, self._enter)
        self._station.bias.verify()
        self._station.stage.verify()
        for member, rows in taken.items():
            if member.folder is not None:
                self._save(background, partial(write_reference, member.folder, [at_zero, *rows]))

    def _end_leaky(self, point: BiasPoint, results: list[PointResult], leak: GateLeak) -> bool:
        """Says whether the point is kept. If the leak can be cut off, it is taken again."""
        shares = None
        if self._reader.members[0].device.array:
            shares = self._locate_leak()
        self.shutdown()
        self._reader.pop_kept()
        self._enter(results, [Measured(math.nan)] * len(results), point.levels)
        leave_leaky(results, leak, shares)
        guilty = [each for each in results if each.outcome and each.outcome.status == "leaky"]
        if not (self._assignment.cut_off and 0 < len(guilty) < len(results)):
            return True
        for each in guilty:
            assert each.outcome is not None
            self._assignment.cut_off(each.member.device.name, each.outcome)
        return False

    def _begin(self) -> None:
        """Prepare for the first point, with the outputs on at zero."""
        self._meter.zero(self.ZERO_RATE * self._step.settle_rate, self._step.settle_timeout)
        waited = self._at_zero()
        if not self._reader.replays_format_1:
            self._measure_offset(waited)
        self._before_first_point()

    def _at_zero(self) -> float:
        """Take whatever else needs the drain at 0 V, and return for how many seconds it was."""
        return 0.0

    def _before_first_point(self) -> None:
        """Whatever needs a drain bias, and the meter's zero."""

    def _measure_offset(self, waited: float = 0.0) -> None:
        """The current at a set 0 V, over the conductance, is the drain source's offset."""
        bias, reader = self._station.bias, self._reader
        least = min(filter(None, self._step.vds), key=abs, default=0.0)
        probing = min(max(least, -_PROBING), _PROBING)
        own = reader.noted("offset", lambda: bias.offset("drain"))
        if not probing or (own is None and not bias.reads_current("drain")):
            return
        if own is None and waited < line_settling_time(self._station.bench):
            self._wait_for_lines()  # The offset came on with the output.

        def current(precision: float) -> float:
            currents: list[float] = []
            while own is None and len(currents) < _OFFSET_READINGS[1]:
                if reading_flags(reading := reader.single("drain")):
                    return math.nan
                currents.append(reading.current)
                few = len(currents) < _OFFSET_READINGS[0]
                if not few and statistics.stdev(currents) / len(currents) ** 0.5 < precision:
                    break
            return statistics.median(currents or [0.0])

        at_zero = current(OFFSET_PRECISION * abs(least) / _USUAL_RESISTANCE)
        bias.move({"drain": probing}, self._stopping)
        self._wait_for_lines()
        probing, rise = bias.levels["drain"] or probing, current(math.inf) - at_zero
        offset = own if own is not None else probing * at_zero / rise if rise else math.nan
        # Through an open device, it is only the ratio of two noises.
        if (own is not None or abs(rise / probing) > 1 / OPEN_RESISTANCE) and abs(
            offset
        ) < _MOST_OFFSET:
            self._offset = offset
            self._meter.shift_zero(offset / probing)

    def _go_to(self, point: BiasPoint) -> None:
        """Each cycle starts on time, and waits for that at its first bias."""
        self._station.bias.move(point.levels, self._reader.showing_the_drain())
        clock, every = self._station.clock, self._step.every
        if every and point.number % (len(self.plan.points) // self._step.rounds) == 0:
            due = self._cycle_began + every if point.cycle else -math.inf
            self._cycle_began = max(due, clock.now())
            self._reader.delay(due - clock.now())

    def _wait_for_lines(self, extra: float = 0.0) -> None:
        self._reader.delay(line_settling_time(self._station.bench) + extra)

    def _blank_results(self, point: BiasPoint) -> list[PointResult]:
        blank: Row = dict.fromkeys(
            self._step.all_columns + self._station.bench.own_columns, math.nan
        )
        blank |= {columns.POINT: point.number, columns.SWEEP: point.sweep}
        return [PointResult(member, dict(blank)) for member in self._reader.members]

    def _measure_point(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        self._go_to(point)
        flag_where(results, ~self._settle(), Flag.UNSETTLED)
        read_gates(self._reader, results)
        if work := self._measure(point, results):
            # That took a while, and the gate must not move on if it broke down meanwhile.
            read_gates(self._reader, results)
        self._conclude(results)
        return work

    def _conclude(self, results: list[PointResult]) -> None:
        self._surroundings.enter(results)
        # A source or a matrix that was reset during the point has made its readings worthless.
        self._station.bias.verify()
        self._station.stage.verify()
        if self._assignment.rejection_reason and (
            reason := self._assignment.rejection_reason(results)
        ):
            raise InstrumentError(reason)
        for result in results:
            self._count_unsettled(result)
            if not self._reader.replays_format_1:
                self._end_if_collapsed(result)

    def _end_if_collapsed(self, result: PointResult) -> None:
        row, member = result.row, result.member
        if not (vds := float(row[columns.VDS_SET])) or result.flags & columns.INVALID:
            return
        before = self._conductance.get(member, 0.0)
        now = abs(float(row[columns.ID]) / vds)
        # The noise of a channel that is open already has nothing to collapse from.
        self._conductance[member] = (
            0.0 if is_open([row], member.device, self._station.bench) else now
        )
        # Near zero bias a sound current can be too small to see, or be lost in the offset.
        telling = abs(vds) >= max(map(abs, self._step.vds)) / 5
        if telling and now < before / _COLLAPSE:
            result.flags.add(Flag.DEAD)
            text = f"Its current collapsed at vgs = {row[columns.VGS_SET]:g} V, so it was left."
            result.outcome = Outcome(status="damaged", text=text)

    def _settle(self) -> Mask:
        step = self._step
        self._wait_for_lines(step.delay)
        return self._meter.settle(step.settle_rate, step.settle_timeout)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        """Use the bench at a settled bias, and fill in the results."""
        self._enter(results, self._meter.read())
        kept = Kept(self._step, point.number)
        with blaming(self._step.procedure):
            values = self._step.measure(
                Probe(self._reader, self._meter, results, kept, self._offset)
            )
        # A step that only keeps arrays has nothing to return.
        enter_values(self._step, {} if values is None and kept else values, results)
        # There is work even with nothing to write, since that makes the gates be read again.
        return partial(kept.write, results) if values or kept else None

    def _locate_leak(self) -> list[float]:
        """The guard has brought the leak down, and lets the gates go back to where it was seen."""
        with self._station.bias.locating_leak() as gates:
            return self._leak_by_device(gates)

    def _leak_by_device(self, gates: Mapping[Terminal, float]) -> list[float]:
        """What leaves each device's source without drain bias, minus the same at zero gate bias.

        The drain's offset drives as much through a channel as a leak does, and more at one gate
        voltage than at the other. So the conductance is read at both.
        """

        def read(levels: Mapping[Terminal, float], settled: bool) -> Array:
            self._station.bias.move(levels, self._stopping)
            self._wait_for_lines()
            if settled:
                timeout = min(self._step.settle_timeout, _LONGEST_SEARCH)
                self._meter.settle(_LEAK_SETTLE_RATE, timeout)
            return np.array([each.current for each in self._meter.read()])

        probing = math.copysign(min(_PROBING, max(map(abs, self._step.vds))), self._step.vds[0])
        leaking = read({**gates, "drain": 0.0}, True)
        rise = read({"drain": probing}, False) - leaking
        sound = read(dict.fromkeys(self._station.bias.levels, 0.0), True)
        rise -= read({"drain": probing}, False) - sound
        self._station.bias.move({"drain": 0.0}, self._stopping)
        self._measure_offset()
        return list(leaking - sound - rise * (self._offset / probing if probing else 0.0))

    def _count_unsettled(self, result: PointResult) -> None:
        count = self._unsettled[result.member] + 1 if Flag.UNSETTLED in result.flags else 0
        self._unsettled[result.member] = count
        if result.outcome is None and count >= self._assignment.patience:
            text = f"The current did not settle at {count} points in a row, so it was left."
            result.outcome = Outcome(status="unstable", text=text)

    def _enter(
        self,
        results: list[PointResult],
        measured: list[Measured],
        aimed_at: Mapping[Terminal, float] | None = None,
    ) -> None:
        """Enter the currents, and the voltages minus what the wiring takes.

        `aimed_at` is for a point that was given up, whose outputs are already off.
        """
        bench, time = self._station.bench, self._reader.time()
        levels = aimed_at or self._station.bias.levels
        lifted = bench.preamplifier and not bench.drain.four_wire
        under = bench.paths.input_resistance if lifted else 0.0
        limited: frozenset[Flag] = frozenset()
        unread = not (aimed_at or isinstance(self._meter, SourceMeter))
        if unread and self._station.bias.reads_current("drain"):
            limited = reading_flags(self._reader.single("drain"))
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
                columns.VDS: levels["drain"]
                + self._offset
                - lift
                - current * bench.drain_line_resistance,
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
        # An array has a fit for each device, and so outruns them as a quick sweep does.
        quick = work is None or len(results) > 1
        if self._step.tracked != "readings":
            for result in results:
                sweep = (self._assignment.step, point.sweep)
                result.member.live.add(sweep, self._step.swept, result.row, quick=quick)

    def _compare(self, result: PointResult) -> None:
        row = result.row
        vgs, vds, vbs = (float(row[name]) for name in (columns.VGS, columns.VDS, columns.VBS))
        result.member.follow_condition(row, self._station.bench)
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
    levels: dict[Terminal, list[float]] = {terminal: [] for terminal in VOLTAGE_KEYS}
    for step, (terminal, key) in product(recipe.steps.values(), VOLTAGE_KEYS.items()):
        if step.relative_to == "zero" or terminal != "gate":
            levels[terminal] += step.levels(key)
    station.bias.check_levels(levels)
