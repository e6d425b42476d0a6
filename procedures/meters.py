"""Two ways to read the drain current: from its source, or through the converter's DC path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gfetlab.analysis.settling import end_value
from gfetlab.arrays import Array
from gfetlab.clock import Clock, ShouldStop, raise_if_stopped, wait
from gfetlab.columns import Flag
from gfetlab.plan import READING_TIME, SETTLING_WINDOW
from gfetlab.preamplifiers import signal_paths
from gfetlab.response import time_constant
from gfetlab.roles import PathName, Reading, Station
from gfetlab.storage.point_file import Record

_LOOK_RATE, _READING_RATE = 5e3, 10e3
# A large current's own 1/f noise can exceed any fixed rate, so this part a second also counts.
_SETTLED_SHARE = 1e-3
# A record starts once the high-pass transient is down to this part of the range to be used.
_TRANSIENT_SHARE = 0.05
_CLIPPING = 0.98
_HEADROOM, _NOISE_HEADROOM = 1.15, 10.0
# A read is this long on the wall, so that a stop gets through; and this many samples at most.
_BLOCK_WALL_TIME, _LARGEST_BLOCK = 0.1, 250_000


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


def _unrest(before: float, after: float, rate: float) -> float:
    """dI/dt over what counts as settled, from currents one settling window apart."""
    return abs(after - before) / SETTLING_WINDOW / max(rate, _SETTLED_SHARE * abs(after))


def _wait_for_rest(
    unrest: Callable[[], float], decay: float, timeout: float, clock: Clock, stop: ShouldStop
) -> bool:
    """Look until `unrest` is at most 1, and no sooner than a filter of time `decay` allows."""
    deadline = clock.now() + timeout
    # An overflow gives NaN, and ends the wait: waiting does not mend it.
    while (excess := unrest()) > 1:
        if clock.now() >= deadline:
            return False
        wait(clock, min(decay * math.log(excess), deadline - clock.now()), stop)
    return True


@dataclass(frozen=True)
class SourceMeter:
    station: Station
    should_stop: ShouldStop

    def zero(self, rate: float, timeout: float) -> None:
        """An SMU zeroes itself."""

    def settle(self, rate: float, timeout: float) -> bool:
        clock = self.station.clock

        def unrest() -> float:
            began, before = clock.now(), self.read().current
            wait(clock, began + SETTLING_WINDOW - clock.now(), self.should_stop)
            return _unrest(before, self.read().current, rate)

        return _wait_for_rest(unrest, 0.0, timeout, clock, self.should_stop)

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
        self._clock, self._should_stop = station.clock, should_stop
        self._selected: PathName | None = None
        self._offset = 0.0
        self.widest_range = self._range_above(self.paths.output_limit)
        self._ranges: dict[PathName, float] = {"dc": self.widest_range, "ac": self.widest_range}
        """What each path needed at the last look."""

    def _range_above(self, volts: float) -> float:
        ranges = self._digitizer.ranges
        return next((size for size in ranges if size >= volts), ranges[-1])

    def clips(self, volts: Array, input_range: float) -> bool:
        ceiling = _CLIPPING * min(input_range, self.paths.output_limit)
        return bool(volts.max() >= ceiling or volts.min() <= -ceiling)

    def record_on(self, path: PathName, input_range: float, rate: float, seconds: float) -> Record:
        """One channel alone: on a multiplexed converter, the DC path would ghost into the AC."""
        if self._selected != path:
            self._preamplifier.select(path)
            self._selected = path
        block_time = min(_BLOCK_WALL_TIME * self._clock.speed, _LARGEST_BLOCK / rate)
        blocks = []
        inputs = [getattr(self._inputs, path)]
        with self._digitizer.acquire(inputs, input_range, rate, seconds) as running:
            for block in running.blocks(block_time):
                raise_if_stopped(self._should_stop)
                blocks.append(block[0])
        return Record(np.concatenate(blocks), running.rate, input_range)

    def record(self, path: PathName, rate: float, seconds: float) -> Record:
        """On the range that the last look suggests, and again on a wider one if that clips."""
        input_range = self._ranges[path]
        while True:
            record = self.record_on(path, input_range, rate, seconds)
            if input_range >= self.widest_range or not self.clips(record.volts, input_range):
                return record
            input_range = min(self._range_above(3 * input_range), self.widest_range)

    def _look(self, path: PathName) -> list[Array]:
        """Two settling windows, one after the other."""
        record = self.record_on(path, self.widest_range, _LOOK_RATE, 2 * SETTLING_WINDOW)
        windows = np.split(record.volts, 2)
        needed = _HEADROOM * abs(windows[1].mean()) + _NOISE_HEADROOM * windows[1].std()
        self._ranges[path] = min(self._range_above(needed), self.widest_range)
        return windows

    def settle(self, rate: float, timeout: float) -> bool:
        def unrest() -> float:
            before, after = (float(each.mean()) / self.paths.dc.gain for each in self._look("dc"))
            return _unrest(before, after, rate)

        decay = time_constant(self.paths.dc.low_pass)
        return _wait_for_rest(unrest, decay, timeout, self._clock, self._should_stop)

    def settle_ac_path(self, input_range: float, timeout: float) -> bool:
        """Wait until it is out of clipping on this range, and nearly at rest."""
        decay = time_constant(self.paths.ac.high_pass)

        def unrest() -> float:
            before, after = self._look("ac")
            transient = float(abs(after.mean() - before.mean())) * decay / SETTLING_WINDOW
            clipping = self.clips(np.append(before, after), input_range)
            return max(transient / (_TRANSIENT_SHARE * input_range), 2.0 * clipping)

        return _wait_for_rest(unrest, decay, timeout, self._clock, self._should_stop)

    def zero(self, rate: float, timeout: float) -> None:
        # Stricter than for a point, since an error here shifts every reading.
        self.settle(rate / 10, timeout)
        self._offset += self.read().current

    def read(self) -> Measured:
        record = self.record("dc", _READING_RATE, READING_TIME)
        volts = end_value(record.volts, record.rate, time_constant(self.paths.dc.low_pass))
        # The filter comes after the stage that clips, so it is the end value that shows it.
        clipped = self.clips(np.append(record.volts, volts), record.input_range)
        flags = frozenset({Flag.CLIPPED} if clipped else ())
        return Measured(volts / self.paths.dc.gain - self._offset, flags)
