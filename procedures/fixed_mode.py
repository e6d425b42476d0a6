"""The published protocol: wait for every transient, then record for a fixed time."""

import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gfetlab.analysis.noise import spectrum
from gfetlab.analysis.noise.floor import Slopes, Spectrum, ZeroBias
from gfetlab.analysis.noise.level import NoiseLevel, noise_level
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.setup.plan import line_settling_time
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, SECOND_FLOOR_RECORD, Record

from .engine.assignment import Member
from .engine.meters import Measured, Meter, SourceMeter
from .engine.preamplifier import PreamplifierMeter, Recorded
from .engine.reader import Reader

if TYPE_CHECKING:
    from .noise import NoiseStep

log = logging.getLogger(__name__)

# A range this much too wide adds little noise, and saves measuring another floor.
_SPARE_RANGE = 5.0
# The second floor is taken once the conductance is this many times the first one's, or as many
# times less; and again beyond so many times the larger of the two, to keep from extrapolating.
_APART, _APART_AT_THE_END, _BEYOND = 2.0, 1.2, 3.0
_SECOND_FLOOR_TRIES = 2


@dataclass
class Floor:
    """The bench's own noise on one channel and range, recorded at zero drain bias."""

    record: Record | None
    """Until the point that it was taken with is saved."""
    flags: set[Flag]
    conductance: float | None = None
    """The device's meanwhile; if not measured, that of the point which it was taken with."""
    density: Array = field(init=False)
    segments: int = field(init=False)

    @property
    def zero_bias(self) -> ZeroBias:
        assert self.conductance is not None
        return ZeroBias(self.density, self.conductance, self.segments)


@dataclass
class _Pair:
    """What the bench's thread knows of the floors that give a device's b: their conductances."""

    first: Floor
    input_range: float
    conductances: list[float]
    second: Floor | None = None

    def needs(self, conductance: float, last: bool) -> bool:
        if self.second and not self.second.flags:
            return conductance > _BEYOND * max(self.conductances)
        if len(self.conductances) > _SECOND_FLOOR_TRIES or not conductance * self.conductances[0]:
            return False
        apart = abs(math.log(conductance / self.conductances[0]))
        return apart > math.log(_APART_AT_THE_END if last else _APART)


def floors_of(recorded: Recorded, settled: Mask) -> list[Floor]:
    return [
        Floor(record, {Flag.CLIPPED} if clips else set() if rests else {Flag.UNSETTLED})
        for record, clips, rests in zip(recorded.records, recorded.clipped, settled, strict=True)
    ]


class FixedMode:
    """The methods from `welch` on need no bench, and are called from the background thread."""

    def __init__(self, reader: Reader, step: "NoiseStep", own_meter: bool) -> None:
        self._reader, self._step, self._bench = reader, step, reader.station.bench
        self.preamplifier = PreamplifierMeter(reader)
        self.meter: Meter = SourceMeter(reader) if own_meter else self.preamplifier
        self._floors: dict[tuple[Member, float], Floor] = {}
        self._pairs: dict[Member, _Pair] = {}

    def begin(self) -> float:
        """Called at zero bias, before the first point. Gives the seconds that it recorded for."""
        return 0.0

    def probe(self, offset: float) -> None:
        """Called next, with the drain source's offset. It may bias the drain."""

    def settle(self) -> Mask:
        self._reader.wait(line_settling_time(self._bench) + self._step.delay)
        settled = self.meter.settle(self._step.settle_rate, self._step.settle_timeout)
        if self.meter is not self.preamplifier:
            self.meter.read()  # It would be stale after the record.
        return settled

    def record(self) -> tuple[Recorded, Mask]:
        """Also gives where the AC path had come to rest."""
        step, preamplifier = self._step, self.preamplifier
        settled = preamplifier.settle_ac_path(preamplifier.widest_range, step.settle_timeout)
        needed = preamplifier.needed["ac"]
        known = [size for _, size in self._floors if needed <= size <= _SPARE_RANGE * needed]
        input_range = min(known, default=needed)
        while True:
            recorded = preamplifier.acquire(input_range, step.sample_rate, step.record)
            if input_range == preamplifier.widest_range or not recorded.clipped.any():
                preamplifier.keep_record(recorded, kept=RECORD)
                return recorded, settled
            preamplifier.keep_record(recorded)
            input_range = preamplifier.range_above(3 * input_range)

    def read(self) -> list[Measured]:
        return self.meter.read()

    def floors(self, sound: Collection[Member], input_range: float) -> list[Floor | None]:
        """Without a sound current there is no level, and no conductance to go with a floor."""
        members = self._reader.members
        floors = {member: self._floors.get((member, input_range)) for member in sound}
        if None in floors.values():
            for member, floor in zip(members, self._record_floors(input_range), strict=True):
                if member in sound:
                    floors[member] = floor
                    if not floor.flags:
                        self._floors[member, input_range] = floor
        return [floors.get(member) for member in members]

    def pairs(
        self, conductances: Mapping[Member, float], input_range: float, last: bool
    ) -> dict[Member, tuple[Floor, Floor]]:
        """Floors at two gate voltages, since the preamplifier's voltage noise meets the device."""
        for member, conductance in conductances.items():
            if floor := self._floors.get((member, input_range)):
                own = self._first_conductance(floor, conductance)
                self._pairs.setdefault(member, _Pair(floor, input_range, [own]))
        pairs = {member: self._pairs[member] for member in conductances if member in self._pairs}
        due = [m for m, pair in pairs.items() if pair.needs(conductances[m], last)]
        if due and not self._reader.replays_format_1:
            size = pairs[due[0]].input_range
            floors = self._record_floors(size, SECOND_FLOOR_RECORD)
            for member, floor in zip(self._reader.members, floors, strict=True):
                pair = pairs.get(member)
                # An array's devices are recorded together, so each takes it that can use it.
                if pair and pair.input_range == size and pair.needs(conductances[member], True):
                    pair.conductances.append(conductances[member])
                    pair.second = floor
        return {
            member: (pair.first, pair.second)
            for member, pair in pairs.items()
            if pair.second and not pair.second.flags
        }

    def _first_conductance(self, floor: Floor, present: float) -> float:
        return present

    def _record_floors(self, input_range: float, name: str = FLOOR_RECORD) -> list[Floor]:
        log.info("Measuring the floor on the %g V range.", input_range)
        reader = self._reader
        reader.station.bias.move({"drain": 0.0}, reader.should_stop)
        reader.wait(line_settling_time(self._bench))
        return floors_of(*self._floor_record(input_range, name))

    def _floor_record(self, input_range: float, name: str) -> tuple[Recorded, Mask]:
        step, preamplifier = self._step, self.preamplifier
        settled = preamplifier.settle_ac_path(input_range, step.settle_timeout)
        recorded = preamplifier.acquire(input_range, step.sample_rate, step.record)
        preamplifier.keep_record(recorded, kept=name)
        return recorded, settled

    def welch(self, samples: int, rate: float) -> spectrum.Welch:
        return self._step.welch(rate, samples)

    def flattened(self, volts: Array, rate: float) -> Array:
        return volts

    def density(self, volts: Array, rate: float) -> Array:
        welch = self.welch(volts.size, rate)
        gain = self.preamplifier.paths.ac.power(welch.frequency)
        return spectrum.density(self.flattened(volts, rate), welch) / gain

    def flags(self, level: NoiseLevel) -> set[Flag]:
        """Beside the level's own."""
        return set()

    def level(self, member: Member, found: Spectrum, slopes: Slopes) -> tuple[NoiseLevel, Row]:
        """With any further columns."""
        step = self._step
        return noise_level(found, slopes, self._bench, member.device, step.band, step.rms_band), {}
