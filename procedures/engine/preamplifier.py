"""The preamplifier and the digitizer together, on one channel or on those of an array.

Only one path is scanned at a time: on a multiplexed card, the DC path would ghost into the AC.
"""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from gfetlab.analysis.noise.settling import end_value
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.clock import LONGEST_SLEEP, raise_if_stopped
from gfetlab.basics.columns import Flag
from gfetlab.basics.frequency_response import time_constant
from gfetlab.roles import Acquisition, PathName
from gfetlab.setup.plan import BLOCK_TIME, READING_TIME, SETTLING_WINDOW
from gfetlab.storage.point_file import Record

from .controls import RecordBlock
from .meters import CLIPPING, Measured, settling_ratio, wait_for_rest
from .reader import Reader

_SHORT_RATE = 5e3
# A record starts once the high-pass transient is down to this part of the range to be used.
_TRANSIENT_SHARE = 0.05
_HEADROOM, _NOISE_HEADROOM = 1.15, 1.7
# A read is this long on the wall, so that a stop gets through; and this many samples at most.
_READ_WALL_TIME, _LARGEST_READ = 0.1, 250_000

# Holds a 16-bit converter's steps with room to spare, in half the memory.
_SINGLE: Any = np.float32


class Watch(Protocol):
    stride: int
    """It is asked at least every so many samples."""

    def is_content(self, volts: Array, rate: float) -> bool: ...


@dataclass(frozen=True)
class Envelope:
    """All that is used of a short acquisition, and all that replay needs: (device, block)."""

    mean: Array
    low: Array
    high: Array
    input_range: float

    @classmethod
    def of(cls, volts: Array, blocks: int, input_range: float) -> "Envelope":
        split = volts.reshape(len(volts), blocks, -1)
        low, high = split.min(axis=2).astype(float), split.max(axis=2).astype(float)
        return cls(split.mean(axis=2, dtype=float), low, high, input_range)

    def halves(self) -> tuple[Array, Array]:
        before, after = np.split(self.mean, 2, axis=1)
        return before.mean(axis=1), after.mean(axis=1)

    @property
    def peak(self) -> Array:
        return np.maximum(self.high, -self.low).max(axis=1)


@dataclass(frozen=True)
class Recorded:
    """One record for each device."""

    records: list[Record]
    envelope: Envelope
    clipped: Mask


class PreamplifierMeter:
    def __init__(self, reader: Reader) -> None:
        station, bench = reader.station, reader.station.bench
        assert bench.digitizer and station.preamplifier and station.digitizer
        self.paths = bench.paths
        self._preamplifier, self._digitizer = station.preamplifier, station.digitizer
        self._reader, self._channels = reader, bench.digitizer.channels
        self._read_time = min(_READ_WALL_TIME * station.clock.speed, LONGEST_SLEEP)
        self._selected: PathName | None = None
        self._offsets = np.zeros(len(self._channels))
        self.widest_range = self._digitizer.ranges[-1]
        self.widest_range = self.range_above(self.paths.output_limit)
        self.needed: dict[PathName, float] = {"dc": self.widest_range, "ac": self.widest_range}
        """The range that each path needed at the last reading."""

    def range_above(self, volts: float) -> float:
        fitting = [size for size in self._digitizer.ranges if size >= volts]
        return min([*fitting, self.widest_range])

    def clips(self, peak: Array, input_range: float) -> Mask:
        return peak >= CLIPPING * min(input_range, self.paths.output_limit)

    def _indices(self) -> list[int]:
        return [member.device.channel_index for member in self._reader.members]

    def inputs(self, path: PathName) -> list[str]:
        """Select this path, and give each device's input on it."""
        if self._selected != path:
            self._preamplifier.select(path)
            self._selected = path
        return [getattr(self._channels[index], path) for index in self._indices()]

    def _keep(self, inputs: list[str], envelope: Envelope, **more: object) -> None:
        blocks = np.stack([envelope.mean, envelope.low, envelope.high], axis=2).tolist()
        self._reader.keep("digitizer", {"blocks": dict(zip(inputs, blocks, strict=True)), **more})

    def _short(
        self, path: PathName, input_range: float, seconds: float, blocks: int = 0
    ) -> Envelope:
        inputs, parts = self.inputs(path), []
        blocks = blocks or round(seconds / BLOCK_TIME)
        # A whole number of samples in each block.
        rate = round(_SHORT_RATE * seconds / blocks) * blocks / seconds
        with self._digitizer.acquire(inputs, input_range, rate, seconds) as running:
            for block in running.blocks(self._read_time):
                raise_if_stopped(self._reader.should_stop)
                parts.append(block)
        envelope = Envelope.of(np.hstack(parts), blocks, input_range)
        self._keep(inputs, envelope)
        return envelope

    def acquire(
        self, input_range: float, rate: float, seconds: float, watch: Watch | None = None
    ) -> Recorded:
        """The AC path for `seconds`, or until `watch` is content."""
        reader, inputs = self._reader, self.inputs("ac")
        names = tuple(member.device.name for member in reader.members)
        size = min(self._read_time * rate, _LARGEST_READ / len(inputs))
        if watch is not None:
            size = np.ceil(watch.stride / np.ceil(watch.stride / size))
        volts: Array = np.empty((len(inputs), round(seconds * rate)), _SINGLE)
        taken = 0
        with self._digitizer.acquire(inputs, input_range, rate, seconds) as running:
            for block in running.blocks(size / running.rate):
                raise_if_stopped(reader.should_stop)
                trace = RecordBlock(names, block, running.rate, taken / running.rate, seconds)
                reader.assignment.controls.on_trace(trace)
                volts[:, taken : taken + block.shape[1]] = block
                taken += block.shape[1]
                if watch is not None and watch.is_content(volts[:, :taken], running.rate):
                    break
        if recording := reader.assignment.recording:
            # Decimation has lowered the peaks by which clipping is judged.
            noted = np.array([recording.envelope(name) for name in inputs])
            mean, low, high = np.moveaxis(noted, 2, 0)
            envelope = Envelope(mean, low, high, input_range)
        else:
            envelope = Envelope.of(volts[:, :taken], 1, input_range)
        records = [Record(each[:taken], running.rate, input_range) for each in volts]
        return Recorded(records, envelope, self.clips(envelope.peak, input_range))

    def keep_record(self, recorded: Recorded, **notes: object) -> None:
        """`kept` among the notes is the record's name in the point file."""
        samples = recorded.records[0].volts.size
        self._keep(self.inputs("ac"), recorded.envelope, samples=samples, **notes)

    def read_window(self, path: PathName) -> Envelope:
        """Two settling windows, one after the other."""
        seen = self._short(path, self.widest_range, 2 * SETTLING_WINDOW)
        swing = (seen.high - seen.low)[:, -2:].max(axis=1)
        needed = _HEADROOM * abs(seen.halves()[1]) + _NOISE_HEADROOM * swing
        self.needed[path] = self.range_above(needed.max())
        return seen

    def settle(self, rate: float, timeout: float) -> Mask:
        def read_ratio() -> Array:
            before, after = self.read_window("dc").halves()
            present = self.currents(after)[0]
            self._reader.assignment.controls.on_reading("drain", float(present))
            return settling_ratio(before / self.paths.dc.gain, after / self.paths.dc.gain, rate)

        return wait_for_rest(
            read_ratio, time_constant(self.paths.dc.low_pass), timeout, self._reader
        )

    def settle_ac_path(self, input_range: float, timeout: float) -> Mask:
        """Wait until it is out of clipping on this range, and nearly at rest."""
        decay = time_constant(self.paths.ac.high_pass)

        def read_ratio() -> Array:
            seen = self.read_window("ac")
            before, after = seen.halves()
            transient = abs(after - before) * decay / SETTLING_WINDOW
            clipping = self.clips(seen.peak, input_range)
            return np.maximum(transient / (_TRANSIENT_SHARE * input_range), 2.0 * clipping)

        return wait_for_rest(read_ratio, decay, timeout, self._reader)

    def currents(self, volts: Array, seconds: float = 0.0) -> Array:
        """From the DC path's output, for each device. `seconds` is how long that was read for."""
        if self.paths.carries_bias:
            level = partial(self._reader.station.bias.filtered_level, seconds=seconds)
            volts = volts - self._reader.noted("carried", lambda: level("drain") - level("gate"))
        return (volts.T / self.paths.dc.gain - self._offsets[self._indices()]).T

    def shift_zero(self, share: float) -> None:
        found = [0.0 if each.flags else each.current for each in self.read()]
        self._offsets[self._indices()] -= share * np.array(found)

    def read_in_passing(self, seconds: float) -> list[Measured]:
        """The mean over this time, of a current that need not be at rest.

        What enters a low-pass filter is what leaves it, plus its time constant times the slope.
        """
        seen = self._short("dc", self.needed["dc"], seconds, blocks=2)
        while (
            seen.input_range < self.widest_range and self.clips(seen.peak, seen.input_range).any()
        ):
            seen = self._short("dc", self.widest_range, seconds, blocks=2)
        self.needed["dc"] = self.range_above(_NOISE_HEADROOM * seen.peak.max())
        before, after = seen.halves()
        slope = (after - before) / (seconds / 2)
        volts = (before + after) / 2 + time_constant(self.paths.dc.low_pass) * slope
        return self._measured(seen, volts, seconds)

    def stream(self, rate: float) -> AbstractContextManager[Acquisition]:
        """The DC path, without end."""
        return self._digitizer.acquire(self.inputs("dc"), self.widest_range, rate, math.inf)

    def zero(self, rate: float, timeout: float) -> None:
        settled, found = self.settle(rate, timeout), self.read()
        self._offsets[self._indices()] += [0.0 if each.flags else each.current for each in found]
        if not settled.all() or any(each.flags for each in found):
            self._reader.assignment.note(
                "The preamplifier was clipped or not at rest at zero bias, so the later currents "
                "may be offset. Is something else driving it?"
            )

    def read(self, seconds: float = READING_TIME) -> list[Measured]:
        """On the range that the last reading suggests, and again on a wider one if that clips."""
        seen = self._short("dc", self.needed["dc"], seconds)
        while (
            seen.input_range < self.widest_range and self.clips(seen.peak, seen.input_range).any()
        ):
            seen = self._short("dc", self.range_above(3 * seen.input_range), seconds)
        decay = time_constant(self.paths.dc.low_pass)
        volts = np.array([end_value(means, 1 / BLOCK_TIME, decay) for means in seen.mean])
        return self._measured(seen, volts)

    def _measured(self, seen: Envelope, volts: Array, seconds: float = 0.0) -> list[Measured]:
        # The filter comes after the stage that clips, so it is the end value that shows it.
        clipped = self.clips(seen.peak, seen.input_range) | self.clips(abs(volts), np.inf)
        currents = self.currents(volts, seconds)
        self._reader.assignment.controls.on_reading("drain", float(currents[0]))
        to_go = (volts - seen.mean[:, -1]) / self.paths.dc.gain
        return [
            Measured(float(current), frozenset({Flag.CLIPPED} if clips else ()), float(rest))
            for current, clips, rest in zip(currents, clipped, to_go, strict=True)
        ]
