"""Record only as long as the precision needs, and through the filters' known transients."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gfetlab.analysis.noise import spectrum
from gfetlab.analysis.noise.adaptive import Examined, examine, floor_scatter, judged_level, pool
from gfetlab.analysis.noise.floor import Slopes, Spectrum, ZeroBias
from gfetlab.analysis.noise.level import NoiseLevel
from gfetlab.analysis.noise.settling import (
    filter_decays,
    input_slope,
    slope_noise,
    without_transients,
)
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.frequency_response import time_constant
from gfetlab.errors import GfetlabError
from gfetlab.setup.plan import BLOCK_TIME, SETTLING_WINDOW, line_settling_time, reading_time
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, Record

from .adaptive_timing import SHORT_READING_TIME, line_wait, short_floor_time, shortest_record
from .engine.assignment import Member
from .engine.leakage import gates_read
from .engine.meters import SETTLED_SHARE, Measured
from .engine.preamplifier import Recorded
from .engine.reader import Reader
from .fixed_mode import FixedMode, Floor, floors_of

if TYPE_CHECKING:
    from .noise import NoiseStep

_POOLED_POINTS = 400
# A record is checked for clipping about this often, in s.
_CLIP_CHECK_TIME = 0.13
# Long floors cost about so many of the longest records, with their waits.
_FLOOR_COST = 2.0
# The floor is what a record lacks if it takes this part of the variance that is aimed at.
_FLOOR_SHARE = 0.25
# A line filter's decay is told from drift only if the record has seen it fall to this part.
_DECAYED = 0.25
# An error this far over the target is flagged.
_IMPRECISE = 1.25
# How far a filter's corner may be from the bench file's.
_CORNER_TOLERANCE = 0.03
# A drift counts only if the noise would seldom give it.
_DRIFT_SIGMAS = 4.0
# Beyond this part of the current, that tolerance would show in a reading's end value.
_MOST_EXTRAPOLATED = 0.05
# The floor's conductance is read at this part of the drain bias, and at twice that.
_PROBING_SHARE = 0.25


def chord_of(current: float, vds: float) -> float:
    return abs(current / vds) if vds and math.isfinite(current) else 0.0


class AdaptiveMode(FixedMode):
    """The widest range throughout, since the transients need it."""

    def __init__(self, reader: Reader, step: "NoiseStep", own_meter: bool) -> None:
        super().__init__(reader, step, own_meter)
        self._range = self.preamplifier.widest_range
        self._transients = filter_decays(self._bench)
        # The bench's thread and the background one each keep their own, so neither waits.
        recent = partial(deque[Examined], maxlen=_POOLED_POINTS)
        self._seen_at_bench: dict[Member, deque[Examined]] = defaultdict(recent)
        self._seen_in_background: dict[Member, deque[Examined]] = defaultdict(recent)
        self._blank: dict[Member, list[ZeroBias]] = {}
        """Each device's floors, for the bench's thread."""
        self._latest: dict[Member, Floor] = {}
        self._rough: list[Measured] = []
        self.shortest = shortest_record(step)
        self._floor_time = short_floor_time(step)
        self._lost_to_the_floor = 0.0
        """In s: by how much the records were longer for the short floor's scatter."""

    def begin(self) -> float:
        self._at_zero, _ = self._floor_record(self._range, FLOOR_RECORD)
        return self._at_zero.records[0].volts.size / self._at_zero.records[0].rate

    def _replayed(self, name: str) -> tuple[Recorded, dict[str, Any]]:
        """A replay takes the record that was kept, however the first run waited for it."""
        recording, rate = self._reader.assignment.recording, self._step.sample_rate
        if not (noted := recording and recording.skip_to_record(name)):
            raise GfetlabError(f"The journal has no {name} at this point, so the replay ends.")
        return self.preamplifier.acquire(self._range, rate, noted["samples"] / rate), noted

    def _floor_record(self, input_range: float, name: str) -> tuple[Recorded, Mask]:
        """Every point rests on a floor. A transient is taken out of it, but clipping is not."""
        step, preamplifier, clock = self._step, self.preamplifier, self._reader.station.clock
        if self._reader.assignment.recording:
            recorded, _ = self._replayed(name)
        else:
            seconds = self._floor_time
            if name != FLOOR_RECORD:
                # It is longer by what the first has cost, and half of a long one will always do.
                longest = max(step.record / 2, short_floor_time(step))
                seconds = min(seconds + self._lost_to_the_floor, longest)
            deadline = clock.now() + step.settle_timeout
            while True:
                watch = _ClipWatch(self, step.sample_rate, last_try=clock.now() >= deadline)
                recorded = preamplifier.acquire(self._range, step.sample_rate, seconds, watch)
                if watch.last_try or not recorded.clipped.any():
                    break
        preamplifier.keep_record(recorded, kept=name)
        return recorded, ~recorded.clipped

    def _first_conductance(self, floor: Floor, present: float) -> float:
        return floor.conductance or present

    def pairs(
        self, conductances: Mapping[Member, float], input_range: float, last: bool
    ) -> dict[Member, tuple[Floor, Floor]]:
        found = super().pairs(conductances, input_range, last)
        for member, (_, second) in found.items():
            if self._latest.get(member) is not second and second.record is not None:
                self._latest[member] = second
                self._blank[member][1:] = [self._zero_bias(second.record, conductances[member])]
        return found

    def _zero_bias(self, record: Record, conductance: float) -> ZeroBias:
        segments = self.welch(record.volts.size, record.rate).segments
        return ZeroBias(self.density(record.volts, record.rate), conductance, segments)

    def probe(self, offset: float) -> None:
        """The conductance that goes with the floor: at no bias, from two small ones."""
        reader, recorded = self._reader, self._at_zero

        def chords(share: float) -> Array:
            bias = reader.station.bias
            bias.move({"drain": share * max(self._step.vds, key=abs)}, reader.should_stop)
            reader.wait(line_settling_time(self._bench))
            vds = bias.levels["drain"] + offset
            return np.array([chord_of(each.current, vds) for each in self.meter.read()])

        found = chords(_PROBING_SHARE)
        if not reader.replays_format_1:
            found = np.maximum(2 * found - chords(2 * _PROBING_SHARE), 0.0)
        floors = floors_of(recorded, ~recorded.clipped)
        for member, floor, record, conductance in zip(
            reader.members, floors, recorded.records, found.tolist(), strict=True
        ):
            floor.conductance = conductance
            self._floors[member, self._range] = floor
            self._blank[member] = [self._zero_bias(record, conductance)]

    def settle(self) -> Mask:
        """Only until the line filters have nearly arrived. Drift is judged from the record."""
        bias = self._reader.station.bias
        lags = {name: level - bias.filtered_level(name, 0.0) for name, level in bias.levels.items()}
        wait = line_wait(self._bench, self.shortest, bias.levels, lags) + self._step.delay
        by_preamplifier = self.meter is self.preamplifier
        reading = SHORT_READING_TIME if by_preamplifier else reading_time(self._bench)
        reading += sum(reading_time(self._bench, gate) for gate in gates_read(self._reader))
        self._reader.wait(max(wait - reading, 0.0))
        self._rough = self._short_reading()
        return np.ones(len(self._rough), dtype=bool)

    def _short_reading(self) -> list[Measured]:
        if self.meter is not self.preamplifier:
            return self.meter.read()
        self.preamplifier.needed["dc"] = self._range
        return self.preamplifier.read(SHORT_READING_TIME)

    def read(self) -> list[Measured]:
        for _ in range(math.ceil(self._step.settle_timeout / SHORT_READING_TIME)):
            found = self._short_reading()
            far = [abs(each.extrapolated) > self._slack(each.current) for each in found]
            if not any(far):
                break
        return [
            replace(each, flags=each.flags | {Flag.UNSETTLED}) if moving else each
            for each, moving in zip(found, far, strict=True)
        ]

    def _slack(self, current: float) -> float:
        decay = time_constant(self.preamplifier.paths.dc.low_pass)
        return max(_MOST_EXTRAPOLATED * abs(current), self._step.settle_rate * decay)

    def record(self) -> tuple[Recorded, Mask]:
        if self._reader.assignment.recording:
            recorded, noted = self._replayed(RECORD)
            settled = np.array(noted["settled"])
        else:
            recorded, settled = self._record_when_at_rest()
        self.preamplifier.keep_record(recorded, kept=RECORD, settled=settled.tolist())
        return recorded, settled

    def _record_when_at_rest(self) -> tuple[Recorded, Mask]:
        """A record that clips, or under which the device drifts, was only the wait for another."""
        step, clock = self._step, self._reader.station.clock
        deadline = clock.now() + step.settle_timeout
        while True:
            watch = _Watch(self, step.sample_rate, last_try=clock.now() >= deadline)
            recorded = self.preamplifier.acquire(self._range, step.sample_rate, step.record, watch)
            volts = np.array([record.volts for record in recorded.records])
            settled = self.at_rest(volts, recorded.records[0].rate)
            if watch.last_try or (settled.all() and not recorded.clipped.any()):
                for member, examined in watch.examined.items():
                    self._seen_at_bench[member].append(examined)
                self._count_lost_time(watch.examined.values(), recorded.records[0])
                return recorded, settled

    def _count_lost_time(self, points: Collection[Examined], record: Record) -> None:
        """A record must make up for the floor's share of the variance that is aimed at."""
        step, size = self._step, record.volts.size
        lengthened = self.welch(size, record.rate).segments > self.shortest.segments
        if points and lengthened and self._floor_time < step.record:
            share = (max(map(floor_scatter, points)) / step.precision) ** 2
            self._lost_to_the_floor += min(share, 1.0) * size / record.rate
            if share > _FLOOR_SHARE and size >= round(step.record * record.rate) - 1:
                self._lost_to_the_floor = math.inf  # Not even the longest record makes up for it.

    def at_rest(self, volts: Array, rate: float) -> Mask:
        """Has the current itself stopped moving by the record's end?"""
        size, blocks = round(BLOCK_TIME * rate), round(2 * SETTLING_WINDOW / BLOCK_TIME)
        blocks = min(blocks, volts.shape[1] // size)
        if blocks < 2:
            return np.ones(len(volts), dtype=bool)
        starts, ends = (
            part.reshape(len(volts), blocks, size).mean(axis=2, dtype=float)
            / self.preamplifier.paths.ac.gain
            for part in (volts[:, : blocks * size], volts[:, -blocks * size :])
        )
        high_pass, *_, line = self._transients
        between = (volts.shape[1] - blocks * size) / rate
        left = math.exp(-between / line) if line else 0.0
        left = left if left < _DECAYED else 0.0
        found = []
        for own, start, end, rough in zip(volts, starts, ends, self._rough, strict=True):
            early, _ = input_slope(start, BLOCK_TIME, high_pass)
            slope, decay = input_slope(end, BLOCK_TIME, high_pass)
            # What is left of the line filter's decay follows from the slope at the record's start.
            drift = (slope - left * early) / (1 - left)
            unsure = abs(decay) + (abs(left * early) * between / line if left else 0.0)
            allowed = max(self._step.settle_rate, SETTLED_SHARE * abs(rough.current))
            if (excess := abs(drift) - _CORNER_TOLERANCE * unsure) > allowed:
                # A small device's own noise moves its current faster than that, and never ends.
                flat = self.flattened(own, rate) / self.preamplifier.paths.ac.gain
                allowed = _DRIFT_SIGMAS * slope_noise(flat, rate, blocks * BLOCK_TIME)
            found.append(not excess > allowed)
        return np.array(found)

    def shortfall(self, volts: Array, rate: float) -> tuple[float, dict[Member, Examined]]:
        """By what factor the record is too short for the device that needs most."""
        step, vds = self._step, self._reader.station.bias.levels["drain"]
        welch, worst, examined = self.welch(volts.shape[1], rate), 0.0, {}
        for member, own, rough in zip(self._reader.members, volts, self._rough, strict=True):
            if rough.flags or not (chord := chord_of(rough.current, vds)):
                continue
            first, *second = self._blank[member]
            floor = first.density, first.conductance, first.segments, (first, *second) * len(second)
            found = Spectrum(welch, self.preamplifier.paths.ac, self.density(own, rate), *floor)
            slopes = Slopes(rough.current, 0.0, chord)
            examined[member] = point = examine(found, slopes, self._bench, member.device, step.band)
            level = judged_level(point, pool([*self._seen_at_bench[member], point]))
            # An error in proportion to the level: whether this record is high or low, by chance,
            # has next to no say in when it stops.
            target = 0.0 if self._has_a_trap(member) else step.precision * level.level
            worst = max(worst, (level.error / target) ** 2 if target > 0 else math.inf)
        return worst, examined

    def _has_a_trap(self, member: Member) -> bool:
        """A short record can miss a weak trap that the point before has shown."""
        seen = self._seen_at_bench[member]
        return bool(seen) and seen[-1].lorentzian is not None

    def floors(self, sound: Collection[Member], input_range: float) -> list[Floor | None]:
        recording = self._reader.assignment.recording
        too_short = self._lost_to_the_floor > _FLOOR_COST * self._step.record
        if recording.skip_to_record(FLOOR_RECORD) if recording else too_short:
            self._take_long_floor(sound)
        return [self._floors[member, input_range] for member in self._reader.members]

    def _take_long_floor(self, sound: Collection[Member]) -> None:
        """The second floor is then taken anew too, since it goes with the first."""
        reader = self._reader
        self._floor_time, self._lost_to_the_floor = self._step.record, 0.0
        vds = reader.station.bias.levels["drain"]
        floors = self._record_floors(self._range)
        for member, floor, rough in zip(reader.members, floors, self._rough, strict=True):
            assert floor.record is not None
            if member not in sound:  # Its conductance here is unknown, so the last must do.
                floor.conductance = self._blank[member][0].conductance
            conductance = floor.conductance or chord_of(rough.current, vds)
            self._floors[member, self._range] = floor
            self._blank[member] = [self._zero_bias(floor.record, conductance)]
            self._pairs.pop(member, None)

    def welch(self, samples: int, rate: float) -> spectrum.Welch:
        return spectrum.short_segments(self._step.welch(rate), min(self._step.bands), samples)

    def flattened(self, volts: Array, rate: float) -> Array:
        return without_transients(volts, rate, self._transients)

    def flags(self, level: NoiseLevel) -> set[Flag]:
        missed = level.error > _IMPRECISE * self._step.precision * level.level
        return {Flag.IMPRECISE} if missed else set()

    def level(self, member: Member, found: Spectrum, slopes: Slopes) -> tuple[NoiseLevel, Row]:
        step, seen = self._step, self._seen_in_background[member]
        seen.append(
            point := examine(found, slopes, self._bench, member.device, step.band, step.rms_band)
        )
        more: Row = {}
        if trap := point.lorentzian:
            more = {columns.CORNER: trap.corner, columns.PLATEAU: trap.plateau}
        return judged_level(point, pool(seen)), more


class _ClipWatch:
    """Ends a record as soon as it clips, so that the next try starts when the clipping ends."""

    def __init__(self, mode: AdaptiveMode, rate: float, last_try: bool) -> None:
        self._mode, self.last_try = mode, last_try
        half = mode.welch(0, rate).length // 2
        self.stride = math.ceil(half / math.ceil(half / (_CLIP_CHECK_TIME * rate)))

    def _clips(self, volts: Array) -> bool:
        peak = np.abs(volts[:, -self.stride :]).max(axis=1)
        return bool(self._mode.preamplifier.clips(peak, math.inf).any())

    def is_content(self, volts: Array, rate: float) -> bool:
        return not self.last_try and self._clips(volts)


class _Watch(_ClipWatch):
    """Looks at a growing record only when it may be long enough, since errors fall as its root."""

    def __init__(self, mode: AdaptiveMode, rate: float, last_try: bool) -> None:
        super().__init__(mode, rate, last_try)
        self.examined: dict[Member, Examined] = {}
        self._segments_due = mode.shortest.segments

    def is_content(self, volts: Array, rate: float) -> bool:
        mode, segments = self._mode, self._mode.welch(volts.shape[1], rate).segments
        clips = self._clips(volts)
        if clips and not self.last_try:
            return True
        if segments < self._segments_due:
            return False
        if clips or not (self.last_try or mode.at_rest(volts, rate).all()):
            return True
        shortfall, self.examined = mode.shortfall(volts, rate)
        self._segments_due = math.ceil(segments * min(max(0.9 * shortfall, 1.01), 1.35))
        return shortfall <= 1
