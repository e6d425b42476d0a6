"""Two ways to read the drain current: from its source, or through the converter's DC path."""

import math
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Protocol

import numpy as np

from gfetlab.analysis.settling import end_value
from gfetlab.arrays import Array
from gfetlab.clock import ShouldStop, raise_if_stopped, wait
from gfetlab.columns import Flag
from gfetlab.plan import READING_TIME, SETTLING_WINDOW
from gfetlab.preamplifiers import signal_paths
from gfetlab.response import time_constant
from gfetlab.roles import PathName, Reading, Station
from gfetlab.storage.point_file import Record

_WATCH_RATE, _READING_RATE = 2e3, 10e3
# A large current's own 1/f noise can exceed any fixed rate, so this part a second also counts.
_SETTLED_SHARE = 1e-3
_CLIPPING = 0.98
_HEADROOM, _NOISE_HEADROOM = 1.15, 10.0
# Reads are this long on the wall, so that a stop gets through; but no longer than 1 s of data.
_BLOCK_WALL_TIME, _LONGEST_BLOCK = 0.1, 1.0


@dataclass(frozen=True)
class Measured:
    current: float
    flags: frozenset[Flag] = field(default_factory=frozenset)


class Meter(Protocol):
    def zero(self, rate: float, timeout: float) -> None:
        """Called at zero bias."""

    def settle(self, rate: float, timeout: float) -> bool:
        """Wait until dI/dt is below `rate`; False at the time-out."""

    def read(self) -> Measured: ...


def reading_flags(reading: Reading) -> frozenset[Flag]:
    raised = {Flag.COMPLIANCE: reading.compliance, Flag.OVERFLOW: math.isnan(reading.current)}
    return frozenset(flag for flag, applies in raised.items() if applies)


def _settles(currents: Iterable[float], rate: float) -> bool:
    """`currents` come one settling window apart. Waiting does not mend an overflow."""
    return any(
        not abs(after - before) / SETTLING_WINDOW > max(rate, _SETTLED_SHARE * abs(after))
        for before, after in pairwise(currents)
    )


@dataclass(frozen=True)
class SourceMeter:
    station: Station
    should_stop: ShouldStop

    def zero(self, rate: float, timeout: float) -> None:
        """An SMU zeroes itself."""

    def settle(self, rate: float, timeout: float) -> bool:
        def currents() -> Generator[float, None, None]:
            clock = self.station.clock
            for _ in range(math.ceil(timeout / SETTLING_WINDOW)):
                began = clock.now()
                yield self.read().current
                wait(clock, began + SETTLING_WINDOW - clock.now(), self.should_stop)

        return _settles(currents(), rate)

    def read(self) -> Measured:
        reading = self.station.bias.read_current("drain")
        return Measured(reading.current, reading_flags(reading))


class Converter:
    """The preamplifier and the digitizer together."""

    def __init__(self, station: Station, should_stop: ShouldStop) -> None:
        bench = station.bench
        assert bench.preamplifier and bench.digitizer and station.preamplifier and station.digitizer
        self.paths = signal_paths(bench.preamplifier)
        self._preamplifier, self._digitizer = station.preamplifier, station.digitizer
        self._inputs = bench.digitizer.channels[0]
        self._should_stop = should_stop
        self._block = min(_BLOCK_WALL_TIME * station.clock.speed, _LONGEST_BLOCK)
        self._selected: PathName | None = None
        self._offset = 0.0
        self._dc_range = self.widest_range

    @property
    def widest_range(self) -> float:
        return self.range_above(self.paths.output_limit)

    def range_above(self, volts: float) -> float:
        ranges = self._digitizer.ranges
        return next((size for size in ranges if size >= volts), ranges[-1])

    def range_for(self, window: Array) -> float:
        needed = _HEADROOM * abs(window.mean()) + _NOISE_HEADROOM * window.std()
        return min(self.range_above(needed), self.widest_range)

    def clips(self, volts: Array, input_range: float) -> bool:
        ceiling = _CLIPPING * min(input_range, self.paths.output_limit)
        return bool(volts.max() >= ceiling or volts.min() <= -ceiling)

    def _select(self, path: PathName) -> list[str]:
        if self._selected != path:
            self._preamplifier.select(path)
            self._selected = path
        return [getattr(self._inputs, path)]

    def windows(self, path: PathName, timeout: float) -> Generator[Array, None, None]:
        """The output, one settling window at a time. Close the generator to free the digitizer."""
        inputs = self._select(path)
        seconds = SETTLING_WINDOW * math.ceil(timeout / SETTLING_WINDOW)
        with self._digitizer.acquire(inputs, self.widest_range, _WATCH_RATE, seconds) as running:
            for block in running.blocks(SETTLING_WINDOW):
                raise_if_stopped(self._should_stop)
                yield block[0]

    def record(self, path: PathName, input_range: float, rate: float, seconds: float) -> Record:
        """On the smallest range from `input_range` up that does not clip, or on the widest."""
        while True:
            record = self.record_once(path, input_range, rate, seconds)
            if input_range >= self.widest_range or not self.clips(record.volts, input_range):
                return record
            input_range = min(self.range_above(3 * input_range), self.widest_range)

    def record_once(
        self, path: PathName, input_range: float, rate: float, seconds: float
    ) -> Record:
        """One channel alone: on a multiplexed converter, the DC path would ghost into the AC."""
        blocks = []
        with self._digitizer.acquire(self._select(path), input_range, rate, seconds) as running:
            for block in running.blocks(self._block):
                raise_if_stopped(self._should_stop)
                blocks.append(block[0])
        return Record(np.concatenate(blocks), running.rate, input_range)

    def zero(self, rate: float, timeout: float) -> None:
        # Stricter than for a point, since an error here shifts every reading.
        self.settle(rate / 10, timeout)
        self._offset = 0.0
        self._offset = self.read().current

    def settle(self, rate: float, timeout: float) -> bool:
        def currents(windows: Iterable[Array]) -> Generator[float, None, None]:
            for window in windows:
                self._dc_range = self.range_for(window)
                yield float(window.mean()) / self.paths.dc.gain

        with closing(self.windows("dc", timeout)) as windows:
            return _settles(currents(windows), rate)

    def read(self) -> Measured:
        record = self.record("dc", self._dc_range, _READING_RATE, READING_TIME)
        volts = end_value(record.volts, record.rate, time_constant(self.paths.dc.low_pass))
        # The filter comes after the stage that clips, so it is the end value that shows it.
        clipped = self.clips(np.append(record.volts, volts), record.input_range)
        flags = frozenset({Flag.CLIPPED} if clipped else ())
        return Measured(volts / self.paths.dc.gain - self._offset, flags)
