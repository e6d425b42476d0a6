"""Record only as long as the precision needs, and through the filters' known transients."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.analysis.noise import spectrum
from gfetlab.analysis.noise.adaptive import Examined, examine, judged_level, pool
from gfetlab.analysis.noise.floor import Slopes, Spectrum, ZeroBias
from gfetlab.analysis.noise.level import NoiseLevel
from gfetlab.analysis.noise.settling import input_slope, without_transients
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.frequency_response import time_constant
from gfetlab.setup.plan import BLOCK_TIME, SETTLING_WINDOW, line_settling_time
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, Record

from .engine.assignment import Member
from .engine.meters import SETTLED_SHARE, Measured
from .engine.preamplifier import Recorded
from .engine.reader import Reader
from .fixed_mode import FixedMode, Floor, floors_of

if TYPE_CHECKING:
    from .noise import NoiseStep

SHORT_READING_TIME = 0.3
# A record starts after three of the line filters' seven time constants; the rest is taken out.
SHORT_WAIT_SHARE = 3 / 7
_LEAST_SEGMENTS = 2
_POOLED_POINTS = 400
_FLOOR_TRIES = 3
# An error this far over the target is flagged.
_IMPRECISE = 1.25
# How far a filter's corner may be from the bench file's.
_CORNER_TOLERANCE = 0.03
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
        lines = {time_constant(source.filter) for source in self._bench.sources.values()}
        self._transients = [time_constant(self.preamplifier.paths.ac.high_pass), *sorted(lines)]
        # The bench's thread and the background one each keep their own, so neither waits.
        recent = partial(deque[Examined], maxlen=_POOLED_POINTS)
        self._seen_at_bench: dict[Member, deque[Examined]] = defaultdict(recent)
        self._seen_in_background: dict[Member, deque[Examined]] = defaultdict(recent)
        self._blank: dict[Member, list[ZeroBias]] = {}
        """Each device's floors, for the bench's thread."""
        self._latest: dict[Member, Floor] = {}
        self._rough: list[Measured] = []

    def begin(self) -> None:
        self._at_zero = self._record_at_zero(self._step.record, FLOOR_RECORD)

    def _record_at_zero(self, seconds: float, name: str) -> Recorded:
        step, preamplifier = self._step, self.preamplifier
        # Every point rests on a floor. A transient is taken out of it, but clipping is not.
        for remaining in reversed(range(_FLOOR_TRIES)):
            preamplifier.settle_ac_path(self._range, step.settle_timeout)
            recorded = preamplifier.acquire(self._range, step.sample_rate, seconds)
            if not (remaining and recorded.clipped.any()):
                break
            preamplifier.keep_record(recorded)
        preamplifier.keep_record(recorded, kept=name)
        return recorded

    def _floor_record(self, input_range: float, name: str) -> tuple[Recorded, Mask]:
        """Half as long as the first: its segments are as long, and it adds to that one."""
        shortest = _LEAST_SEGMENTS * self.welch(0, self._step.sample_rate).length
        seconds = max(self._step.record / 2, shortest / self._step.sample_rate)
        recorded = self._record_at_zero(min(seconds, self._step.record), name)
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
        wait = SHORT_WAIT_SHARE * line_settling_time(self._bench) + self._step.delay
        reading = SHORT_READING_TIME if self.meter is self.preamplifier else 0.0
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
        step, preamplifier = self._step, self.preamplifier
        if recording := self._reader.assignment.recording:
            noted = recording.next_record()
            recorded = preamplifier.acquire(
                self._range, step.sample_rate, noted["samples"] / step.sample_rate
            )
            settled = np.array(noted["settled"])
        else:
            recorded, settled = self._record_when_at_rest()
        preamplifier.keep_record(recorded, kept=RECORD, settled=settled.tolist())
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
                return recorded, settled

    def at_rest(self, volts: Array, rate: float) -> Mask:
        """Has the current itself stopped moving by the record's end?"""
        size, blocks = round(BLOCK_TIME * rate), round(2 * SETTLING_WINDOW / BLOCK_TIME)
        blocks = min(blocks, volts.shape[1] // size)
        if blocks < 2:
            return np.ones(len(volts), dtype=bool)
        ends = (
            volts[:, -blocks * size :].reshape(len(volts), blocks, size).mean(axis=2, dtype=float)
        )
        found = []
        for means, rough in zip(ends / self.preamplifier.paths.ac.gain, self._rough, strict=True):
            slope, decay = input_slope(means, BLOCK_TIME, self._transients[0])
            allowed = max(self._step.settle_rate, SETTLED_SHARE * abs(rough.current))
            found.append(not abs(slope) > allowed + _CORNER_TOLERANCE * abs(decay))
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
            target = step.precision * level.level
            worst = max(worst, (level.error / target) ** 2 if target > 0 else math.inf)
        return worst, examined

    def floors(self, sound: Collection[Member], input_range: float) -> list[Floor | None]:
        return [self._floors[member, input_range] for member in self._reader.members]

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


class _Watch:
    """Looks at a growing record only when it may be long enough, since errors fall as its root."""

    def __init__(self, mode: AdaptiveMode, rate: float, last_try: bool) -> None:
        self._mode, self.last_try = mode, last_try
        self.stride = mode.welch(0, rate).length // 2
        self.examined: dict[Member, Examined] = {}
        self._segments_due = _LEAST_SEGMENTS

    def is_content(self, volts: Array, rate: float) -> bool:
        mode, segments = self._mode, self._mode.welch(volts.shape[1], rate).segments
        clips = mode.preamplifier.clips(
            np.abs(volts[:, -self.stride :]).max(axis=1), math.inf
        ).any()
        if clips and not self.last_try:
            return True
        if segments < self._segments_due:
            return False
        if clips or not (self.last_try or mode.at_rest(volts, rate).all()):
            return True
        shortfall, self.examined = mode.shortfall(volts, rate)
        self._segments_due = math.ceil(segments * min(max(0.9 * shortfall, 1.01), 1.6))
        return shortfall <= 1
