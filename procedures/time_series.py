"""The current against time, at one bias or at several in turn."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from gfetlab.analysis.current.curves import curves_of
from gfetlab.analysis.tracking.equivalent import branch_at
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.clock import raise_if_stopped, wait
from gfetlab.basics.columns import Flag
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.schema import Unit
from gfetlab.errors import InputError, InstrumentError
from gfetlab.setup.plan import line_settling_time, reading_time
from gfetlab.setup.steps import BiasPoint, Step, Workload
from gfetlab.storage import layout, readings

from .engine.assignment import Member, PointResult
from .engine.base import BackgroundWork, Measurement
from .engine.leakage import read_gates
from .engine.meters import Measured
from .engine.preamplifier import PreamplifierMeter

MOST_READINGS = 1_000_000
# In seconds: a row of the results file sums up so long, and readings wait no longer for the disk.
_ROW_TIME, _WRITE_EVERY = 60.0, 0.4
_PER_DECADE = 20
# A reading's line is kept twice: in the journal, and in readings.csv.
_LINE_BYTES = 2 * 80
# A digitizer is sampled about this often, and at least so many times for a reading.
_STREAM_RATE, _LEAST_SAMPLES = 600.0, 4
_SHORTEST_INTERVAL = 0.002
# A filter leaves a thousandth of a step after this many time constants.
_FILTER_TIME_CONSTANTS = 7.0


class TimeStep(Step):
    """Hold each bias for a time, and record the current on a schedule."""

    PAGE = "Time"
    replays = False

    procedure: str = "time"
    duration: Annotated[float, Field(gt=0, le=1e7), Unit("s")] = Field(title="Time at each bias")
    interval: Annotated[float, Field(ge=_SHORTEST_INTERVAL, le=86400), Unit("s")] = Field(
        1.0, title="Between readings"
    )
    spacing: Literal["linear", "log"] = Field("linear", title="Spacing")

    @property
    def tracked(self) -> Literal["sweeps", "readings", ""]:
        return "readings"

    @property
    def _last_slot(self) -> int:
        return math.floor(self.duration / self.interval + 1e-9)

    @cached_property
    def slots(self) -> list[tuple[int, ...] | range]:
        """The readings at one bias, in intervals since it was reached, and by row."""
        last, size = self._last_slot, max(round(_ROW_TIME / self.interval), 1)
        if self.spacing == "linear":
            return [range(first, min(first + size, last + 1)) for first in range(1, last + 1, size)]
        slots = np.unique(np.geomspace(1, last, 1 + round(_PER_DECADE * math.log10(last))).round())
        rows = np.split(slots.astype(int), np.flatnonzero(np.diff((slots - 1) // size)) + 1)
        return [tuple(row.tolist()) for row in rows]

    @property
    def _holds(self) -> int:
        return super().point_count

    @property
    def reading_count(self) -> int:
        return self._holds * (
            self._last_slot if self.spacing == "linear" else sum(map(len, self.slots))
        )

    @property
    def point_count(self) -> int:
        if self.interval > self.duration:
            raise ValueError("the interval is longer than the duration")
        if self.reading_count > MOST_READINGS:
            raise ValueError(
                f"this makes {self.reading_count:,} readings, and the limit is {MOST_READINGS:,}; "
                "use a longer interval"
            )
        return self._holds * len(self.slots)

    def bias_points(self) -> list[BiasPoint]:
        """A point is up to a minute of readings, and a sweep is one bias."""
        held = [(n, each) for n, each in enumerate(super().bias_points()) for _ in self.slots]
        return [replace(each, number=number, sweep=n) for number, (n, each) in enumerate(held)]

    def check(self, work: Workload) -> None:
        least = 1.2 * reading_time(work.bench)
        if not work.through_preamplifier and self.interval < least:
            raise InputError(f"interval: the drain's meter needs {least:.2g} s. Or lower its nplc")
        if work.through_preamplifier and work.bench.digitizer:
            sampling = work.bench.digitizer.sampling
            sampling.check_rate(self.samples(sampling.lowest_rate) / self.interval, len(work.visit))

    def samples(self, lowest_rate: float) -> int:
        """That a digitizer takes for each reading."""
        return max(math.ceil(max(_STREAM_RATE, lowest_rate) * self.interval), _LEAST_SAMPLES)

    def seconds(self, work: Workload) -> list[float]:
        ends = [row[-1] * self.interval for row in self.slots]
        return np.tile(np.diff(ends, prepend=-self.delay), self._holds).tolist()

    def longest_record(self, work: Workload) -> float:
        ends = [row[-1] * self.interval for row in self.slots]
        return float(np.diff(ends, prepend=0.0).max()) if work.through_preamplifier else 0.0

    def disk_bytes(self, work: Workload) -> int:
        return _LINE_BYTES * self.reading_count

    def measurement(self) -> Any:
        return TimeMeasurement

    def replay_note(self, again: Self) -> str:
        return "Readings against time were copied."


@dataclass(frozen=True)
class _Batch:
    """Readings of all devices: the arrays after `times` are (device, reading)."""

    slots: Indices
    times: Array
    currents: Array
    flags: list[list[frozenset[Flag]]]


class TimeMeasurement(Measurement[TimeStep]):
    def _prepare(self) -> None:
        super()._prepare()
        self._files, self._stream = ExitStack(), ExitStack()
        self._writers = {
            member: self._files.enter_context(closing(self._writer_of(member, member.folder)))
            for member in self._reader.members
            if member.folder is not None
        }
        self._unconfirmed: dict[Member, list[str]] = {}
        """Lines of readings whose bias the sources have not yet confirmed."""
        self._written = 0.0
        self._hold, self._resumes = -1, any(each.count for each in self._writers.values())

    def _writer_of(self, member: Member, folder: Path) -> readings.ReadingsWriter:
        run, record = self._assignment.run, None
        if run is not None:
            journal = run.journal_path(member.device.name, self._assignment.step)
            record = layout.readings_record_path(journal, folder)
        return readings.ReadingsWriter(layout.readings_path(folder), record, self._assignment.warn)

    def shutdown(self) -> None:
        if self._engaged:
            # First, since a DAQ reads its outputs back through the same converter.
            with suppress(InstrumentError):
                self._stream.close()
            super().shutdown()
            self._files.close()

    def _locate_leak(self) -> list[float]:
        self._stream.close()
        return super()._locate_leak()

    def _start_hold(self, point: BiasPoint, first_slot: int) -> None:
        """Go to a bias and hold it. After a resume, its time goes on from where it was."""
        step, bench = self._step, self._station.bench
        self._stream.close()
        self._go_to(point)
        self._reader.delay(step.delay)
        self._hold, self._members = point.sweep, list(self._reader.members)
        self._reached = self._station.clock.now()
        self._origin = self._reached - (first_slot - 1) * step.interval
        self._settled = self._reached + line_settling_time(bench) - step.delay
        bias = point.levels["gate"], point.levels["drain"], point.levels.get("back_gate", 0.0)
        self._branches = {m: branch_at(self._earlier_curves(m), *bias) for m in self._members}
        if isinstance(self._meter, PreamplifierMeter):
            self._settled += _FILTER_TIME_CONSTANTS * time_constant(bench.paths.dc.low_pass)
            self._means = self._digitized(self._meter, first_slot)
            self._left_over: tuple[Any, ...] = ()

    def _earlier_curves(self, member: Member) -> list[Any]:
        run, step = self._assignment.run, self._assignment.step
        steps = run.info.recipe.steps.items() if run else ()
        numbers = [n for n, each in steps if n < step and each.tracked != "readings"]
        stored = [run.read_step(member.device.name, n) for n in numbers] if run else []
        return [curve for each in stored for curve in curves_of(each.rows, each.settings.swept)]

    def _digitized(
        self, meter: PreamplifierMeter, slot: int
    ) -> Iterator[tuple[Indices, Array, Array, Array]]:
        """Slots, times, mean volts and peaks. The card's own clock keeps the schedule."""
        assert self._station.bench.digitizer is not None
        size = self._step.samples(self._station.bench.digitizer.sampling.lowest_rate)
        running = self._stream.enter_context(meter.stream(size / self._step.interval))
        began, first = self._station.clock.now(), slot
        total = peak = np.zeros((len(self._members), 1))
        taken = 0
        for block in running.blocks(_WRITE_EVERY):
            starts = np.unique([0, *range(-taken % size, block.shape[1], size)])
            sums, peaks = (
                f.reduceat(v, starts, axis=1)
                for f, v in ((np.add, block), (np.maximum, abs(block)))
            )
            sums[:, :1] += total
            peaks[:, :1] = np.maximum(peaks[:, :1], peak)
            taken += block.shape[1]
            whole = starts.size - bool(taken % size)
            total, peak = (each[:, -1:] * bool(taken % size) for each in (sums, peaks))
            slots, slot = np.arange(slot, slot + whole), slot + whole
            times = began + (slots - first + 0.5) * size / running.rate
            yield slots, times, sums[:, :whole] / size, peaks[:, :whole]

    def _through_preamplifier(
        self, meter: PreamplifierMeter, wanted: list[int]
    ) -> Iterator[_Batch]:
        """What is read beyond this row's slots is kept for the next."""
        rows = [self._members.index(member) for member in self._reader.members]
        while True:
            raise_if_stopped(self._stopping)
            found, self._left_over = self._left_over or next(self._means), ()
            slots, times, volts, peaks = found
            if (used := np.isin(slots, wanted)).any():
                clipped = meter.clips(peaks[rows][:, used], meter.widest_range)
                flags = [
                    [frozenset([Flag.CLIPPED] if c else []) for c in own]
                    for own in clipped.tolist()
                ]
                yield _Batch(slots[used], times[used], meter.currents(volts[rows][:, used]), flags)
            if slots.size and slots[-1] >= wanted[-1]:
                later = slots > wanted[-1]
                if later.any():
                    self._left_over = tuple(each[..., later] for each in found)
                return

    def _by_source(self, wanted: list[int]) -> Iterator[_Batch]:
        clock, each = self._station.clock, reading_time(self._station.bench)
        for slot in wanted:
            due = self._origin + slot * self._step.interval - each
            raise_if_stopped(self._stopping)
            # A reading of the gate just before it is due would make it late.
            self._reader.wait(due - clock.now() - 3 * each)
            wait(clock, due - clock.now(), self._station.stop.is_set)
            began = clock.now()
            (found,) = self._meter.read()
            yield _Batch(
                np.array([slot]),
                np.array([began + each / 2]),
                np.array([[found.current]]),
                [[found.flags]],
            )

    def _measure_point(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        step = self._step
        row = point.number % len(step.slots)
        first = point.sweep * sum(map(len, step.slots)) + sum(map(len, step.slots[:row]))
        stored = min(
            (self._writers[r.member].count for r in results if r.member in self._writers), default=0
        )
        # One reading at least, so that there is a row.
        skipped = min(max(stored - first, 0), len(step.slots[row]) - 1)
        wanted = list(step.slots[row][skipped:])
        if self._hold != point.sweep:
            self._start_hold(
                point,
                1 if first + skipped == point.sweep * sum(map(len, step.slots)) else wanted[0],
            )
        meter = self._meter
        batches = (
            self._through_preamplifier(meter, wanted)
            if isinstance(meter, PreamplifierMeter)
            else self._by_source(wanted)
        )
        number, total, flags = (
            first + skipped,
            np.zeros(len(results)),
            [set[Flag]() for _ in results],
        )
        for batch in batches:
            for index, result in enumerate(results):
                self._hold_back(result.member, point, number, batch, index)
                flags[index].update(*batch.flags[index])
            if self._station.clock.now() - self._written >= _WRITE_EVERY / 2:
                self._store()
            self._resumes, number = False, number + batch.slots.size
            total += batch.currents.sum(axis=1)
            self._assignment.controls.on_reading("drain", float(batch.currents[0, -1]))
            self._reader.pop_kept()  # A replay copies them, so they need not be kept twice.
        self._store()
        means = (total / len(wanted)).tolist()
        self._enter(results, [Measured(m, frozenset(f)) for m, f in zip(means, flags, strict=True)])
        if isinstance(meter, PreamplifierMeter) and self._station.bench.gates_on_the_digitizer:
            # Such a gate can be read only while the card rests, so the next row starts anew.
            self._stream.close()
            self._means, self._left_over = self._digitized(meter, wanted[-1] + 1), ()
        read_gates(self._reader, results)
        self._conclude(results)
        return None

    def _store(self) -> None:
        """Write the readings that were held back, once it is known that their bias was right."""
        self._written = self._station.clock.now()
        if self._unconfirmed:
            self._station.bias.verify()
            self._station.stage.verify()
        for member, lines in self._unconfirmed.items():
            self._writers[member].write(lines)
        self._unconfirmed = {}

    def _hold_back(
        self, member: Member, point: BiasPoint, first: int, batch: _Batch, index: int
    ) -> None:
        if (writer := self._writers.get(member)) is None:
            return
        branch, currents = self._branches[member], batch.currents[index]
        equivalent = branch.gate_voltage(currents) if branch else np.nan * currents
        bias = point.levels["gate"], point.levels["drain"], point.levels.get("back_gate", math.nan)
        lines = self._unconfirmed.setdefault(member, [])
        values = zip(
            batch.times.tolist(),
            currents.tolist(),
            equivalent.tolist(),
            batch.flags[index],
            strict=True,
        )
        for number, (time, current, gate, own) in enumerate(values, start=first):
            flags = sorted(own) + ([Flag.UNSETTLED] if time < self._settled else [])
            words = flags + ([readings.RESUMED] if self._resumes and number == first else [])
            numbers = number, point.sweep, time, time - self._origin, *bias, current, gate
            if number >= writer.count:
                lines.append(readings.line_of(numbers, columns.FLAG_SEPARATOR.join(words)))
