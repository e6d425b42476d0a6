"""The 1/f noise at each bias, by the protocol of Mavredakis et al. (2018)."""

import logging
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gfetlab import columns
from gfetlab.analysis import spectrum
from gfetlab.analysis.curves import curve_from_rows, measured_slopes
from gfetlab.analysis.level import NoiseLevel, Slopes, Spectrum, noise_level
from gfetlab.arrays import Array
from gfetlab.columns import Flag, Row
from gfetlab.plan import BiasPoint, welch_for
from gfetlab.recipe import NoiseStep
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, Record, write_point

from .assignment import Member, Take
from .base import BiasProcedure, DeskWork, flag_where
from .converter import Converter
from .reader import reading_flags

log = logging.getLogger(__name__)

_POINTS_FOR_A_SLOPE = 3
_UNSOUND = {Flag.CLIPPED, Flag.COMPLIANCE, Flag.OVERFLOW, Flag.ZERO_BIAS}
# A range this much too wide adds little noise, and saves measuring another floor.
_SPARE_RANGE = 5.0


@dataclass
class _Floor:
    """The bench's own noise on one channel and range, recorded at zero drain bias."""

    record: Record | None
    """Until the point that it was taken with is saved."""
    flags: set[Flag] = field(default_factory=set)
    density: Array = field(init=False)
    conductance: float = field(init=False)


class NoiseProcedure(BiasProcedure):
    """Settle, record the AC path, read the current, and give the band's level."""

    STEP = NoiseStep
    DATA_COLUMNS = columns.NOISE_COLUMNS

    def _prepare(self) -> None:
        assert isinstance(self._plan.step, NoiseStep)
        self._step = self._plan.step
        self._meter = self._converter = Converter(self._reader)
        self._floors: dict[tuple[Member, float], _Floor] = {}
        self._recent: dict[Member, list[Row]] = {}

    def _measure(self, point: BiasPoint, takes: list[Take]) -> DeskWork:
        step, converter = self._step, self._converter
        settled = converter.settle_ac_path(converter.widest_range, step.settle_timeout)
        flag_where(takes, ~settled, Flag.UNSETTLED)
        needed = converter.needed["ac"]
        known = [size for _, size in self._floors if needed <= size <= _SPARE_RANGE * needed]
        records, clipped = converter.record(
            min(known, default=needed), step.sample_rate, step.record
        )
        flag_where(takes, clipped, Flag.CLIPPED)
        # Read after the record, when the DC path has had longest to settle.
        self._enter(takes, converter.read())
        self._check_drain(takes)
        floors = self._floors_for(takes, records[0].input_range)
        return partial(self._analyse, point, list(zip(takes, records, floors, strict=True)))

    def _check_drain(self, takes: list[Take]) -> None:
        bias = self._station.bias
        flags = reading_flags(self._reader.current("drain")) if bias.reads_current("drain") else ()
        for take in takes:
            take.flags.update(flags)
            if bias.levels["drain"] == 0 or take.row[columns.ID] == 0:
                take.flags.add(Flag.ZERO_BIAS)

    def _floors_for(self, takes: list[Take], input_range: float) -> list[_Floor | None]:
        """Without a sound current there is no level, and no conductance to go with a floor."""
        sound = [take.member for take in takes if take.flags.isdisjoint(_UNSOUND)]
        floors = {member: self._floors.get((member, input_range)) for member in sound}
        if None in floors.values():
            for take, floor in zip(takes, self._record_floors(input_range), strict=True):
                if take.member in sound:
                    floors[take.member] = floor
                    if not floor.flags:
                        self._floors[take.member, input_range] = floor
        return [floors.get(take.member) for take in takes]

    def _record_floors(self, input_range: float) -> list[_Floor]:
        log.info("Measuring the floor on the %g V range.", input_range)
        step, converter = self._step, self._converter
        self._station.bias.move({"drain": 0.0}, self._stopping)
        self._wait_for_lines()
        settled = converter.settle_ac_path(input_range, step.settle_timeout)
        records, clipped = converter.record(
            input_range, step.sample_rate, step.record, FLOOR_RECORD
        )
        return [
            _Floor(record, {Flag.CLIPPED} if clips else set() if rests else {Flag.UNSETTLED})
            for record, clips, rests in zip(records, clipped, settled, strict=True)
        ]

    def _analyse(self, point: BiasPoint, parts: list[tuple[Take, Record, _Floor | None]]) -> None:
        step, response = self._step, self._converter.paths.ac
        for take, record, floor in parts:
            member, records = take.member, {RECORD: record}
            welch = welch_for(step, record.volts.size, record.rate)
            density = self._density(member, point, RECORD, record, welch)
            slopes = self._slopes(take)
            if floor is None:
                found = Spectrum(welch, response, density, np.full_like(density, np.nan), 0.0)
            else:
                if floor.record is not None:
                    records[FLOOR_RECORD], floor.record = floor.record, None
                    floor.density = self._density(
                        member, point, FLOOR_RECORD, records[FLOOR_RECORD], welch
                    )
                    # Without Vds, the channel's middle is Vds/2 further from the gate: gds + gm.
                    floor.conductance = max(slopes.gds + slopes.gm, 0.0)
                found = Spectrum(welch, response, density, floor.density, floor.conductance)
                bench = self._station.bench
                level = noise_level(found, slopes, bench, member.device, step.band, step.rms_band)
                take.row |= _level_columns(level)
                take.flags |= floor.flags | level.flags
            if member.folder is not None:
                write_point(point_path(member.folder, point.number), found, records, step.keep)

    def _density(
        self, member: Member, point: BiasPoint, name: str, record: Record, welch: spectrum.Welch
    ) -> Array:
        recording = self._assignment.recording
        stored = recording.density(member.device.name, point.number, name) if recording else None
        if stored is not None:
            return stored
        gain = self._converter.paths.ac.power(welch.frequency)
        return spectrum.density(record.volts, welch) / gain

    def _slopes(self, take: Take) -> Slopes:
        """From the last few points, so that no model decides a measured value."""
        latest = take.row | {columns.FLAGS: columns.FLAG_SEPARATOR.join(take.flags)}
        earlier = self._recent.get(take.member, [])
        earlier = [row for row in earlier if row[columns.SWEEP] == latest[columns.SWEEP]]
        self._recent[take.member] = recent = [*earlier, latest][-_POINTS_FOR_A_SLOPE:]
        return measured_slopes(curve_from_rows(recent, "vgs"))[-1]


def _level_columns(level: NoiseLevel) -> Row:
    return {
        columns.NOISE: level.level,
        columns.NOISE_ERROR: level.error,
        columns.NOISE_FLOOR: level.floor,
        columns.EXPONENT: level.exponent,
        columns.EXPONENT_ERROR: level.exponent_error,
        columns.ID_RMS: level.current_rms,
        columns.GATE_RMS: level.gate_rms,
    }
