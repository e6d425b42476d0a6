"""The 1/f noise at each bias: by the protocol of Mavredakis et al. (2018), or adaptively."""

from functools import partial

import numpy as np

from gfetlab.analysis.current.curves import curve_from_rows, measured_slopes
from gfetlab.analysis.noise.level import NoiseLevel, Slopes, Spectrum
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.setup.plan import BiasPoint
from gfetlab.setup.steps import NoiseStep
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, Record, write_point

from .adaptive_mode import AdaptiveMode
from .engine.assignment import Member, PointResult
from .engine.base import BackgroundWork, BiasProcedure, flag_where
from .engine.meters import SourceMeter
from .fixed_mode import FixedMode, Floor

_POINTS_FOR_A_SLOPE = 3
_UNSOUND = {Flag.CLIPPED, Flag.COMPLIANCE, Flag.OVERFLOW, Flag.ZERO_BIAS}


class NoiseProcedure(BiasProcedure):
    """Settle, record the AC path, read the current, and give the band's level."""

    STEP = NoiseStep
    DATA_COLUMNS = columns.NOISE_COLUMNS

    def _prepare(self) -> None:
        super()._prepare()
        step = self._plan.step
        assert isinstance(step, NoiseStep)
        self._keep = step.keep
        self._mode = (
            AdaptiveMode(self._reader, step, isinstance(self._meter, SourceMeter))
            if step.mode == "adaptive"
            else FixedMode(self._reader, step)
        )
        self._meter = self._mode.meter
        self._recent: dict[Member, list[Row]] = {}

    def _begin(self) -> None:
        super()._begin()
        self._mode.begin()

    def _settle(self) -> Mask:
        return self._mode.settle()

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork:
        recorded, settled = self._mode.record()
        flag_where(results, ~settled, Flag.UNSETTLED)
        flag_where(results, recorded.clipped, Flag.CLIPPED)
        # Read after the record, when the DC path has had longest to settle.
        self._enter(results, self._mode.read())
        for result in results:
            if result.row[columns.VDS_SET] == 0 or result.row[columns.ID] == 0:
                result.flags.add(Flag.ZERO_BIAS)
        sound = [result.member for result in results if result.flags.isdisjoint(_UNSOUND)]
        floors = self._mode.floors(sound, recorded.envelope.input_range)
        return partial(
            self._analyse, point, list(zip(results, recorded.records, floors, strict=True))
        )

    def _analyse(
        self, point: BiasPoint, parts: list[tuple[PointResult, Record, Floor | None]]
    ) -> None:
        mode, response = self._mode, self._mode.converter.paths.ac
        for result, record, floor in parts:
            member, records, slopes = result.member, {RECORD: record}, self._slopes(result)
            welch = mode.welch(record.volts.size, record.rate)
            density = self._density(member, point, RECORD, record)
            found = Spectrum(welch, response, density, np.full_like(density, np.nan), 0.0)
            if floor is not None:
                # Without Vds, the channel's middle is Vds/2 further from the gate: gds + gm.
                if floor.conductance is None:
                    floor.conductance = max(slopes.gds + slopes.gm, 0.0)
                if (new := floor.record) is not None:
                    records[FLOOR_RECORD], floor.record = new, None
                    floor.density = self._density(member, point, FLOOR_RECORD, new)
                    floor.segments = mode.welch(new.volts.size, new.rate).segments
                found = Spectrum(
                    welch, response, density, floor.density, floor.conductance, floor.segments
                )
                if result.flags.isdisjoint(_UNSOUND):
                    level, more = mode.level(member, found, slopes, record)
                    result.row |= _level_columns(level) | more
                    result.flags |= floor.flags | level.flags | mode.flags(level)
            result.row[columns.RECORD] = record.volts.size / record.rate
            if member.folder is not None:
                write_point(point_path(member.folder, point.number), found, records, self._keep)

    def _density(self, member: Member, point: BiasPoint, name: str, record: Record) -> Array:
        recording = self._assignment.recording
        stored = recording.density(member.device.name, point.number, name) if recording else None
        return self._mode.density(record.volts, record.rate) if stored is None else stored

    def _slopes(self, result: PointResult) -> Slopes:
        """From the last few points, so that no model decides a measured value."""
        latest = result.row | {columns.FLAGS: columns.FLAG_SEPARATOR.join(result.flags)}
        earlier = self._recent.get(result.member, [])
        earlier = [row for row in earlier if row[columns.SWEEP] == latest[columns.SWEEP]]
        self._recent[result.member] = recent = [*earlier, latest][-_POINTS_FOR_A_SLOPE:]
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
