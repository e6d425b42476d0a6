"""The 1/f noise at each bias: by the protocol of Mavredakis et al. (2018), or adaptively."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gfetlab.analysis.current.curves import curve_from_rows
from gfetlab.analysis.current.transconductance import measured_slopes
from gfetlab.analysis.noise.floor import Slopes, Spectrum
from gfetlab.analysis.noise.point_record import trap_at_a_point
from gfetlab.analysis.noise.spectrum import Welch, plan_welch, short_segments, usable_bins
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.basics.schema import Band, Hertz, Seconds, Unit
from gfetlab.errors import InputError
from gfetlab.experiments.noise import NOISE
from gfetlab.setup.plan import SETTLING_WINDOW
from gfetlab.setup.steps import (
    MOST_SAMPLES,
    BiasPoint,
    OptionalBand,
    ReferenceSweep,
    Step,
    Workload,
)
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import (
    FLOOR_RECORD,
    RECORD,
    SECOND_FLOOR_RECORD,
    Record,
    expected_size,
    write_point,
)

from . import public_name
from .adaptive_mode import AdaptiveMode, chord_of
from .adaptive_timing import point_seconds
from .engine.assignment import Member, PointResult
from .engine.base import BackgroundWork, Measurement, flag_where
from .engine.meters import SourceMeter
from .fixed_mode import FixedMode, Floor

_POINTS_FOR_A_SLOPE = 3
_UNSOUND = {Flag.CLIPPED, Flag.COMPLIANCE, Flag.OVERFLOW, Flag.ZERO_BIAS}
# For the estimate only.
_FLOORS_PER_STEP, _FLOOR_SETTLING = 3, 20.0
# For the warning without a card: ohms, and f S/I^2 times the area in m^2 of quiet graphene.
_USUAL_RESISTANCE, _QUIET_AREA_NOISE, _RANGE_HEADROOM = 1e3, 1e-20, 1.15
_REPLAY_NOTES = {
    "decimated": "Records were kept decimated, which holds all that lies below {top:g} Hz.",
    "none": "No records were kept: levels come from the stored spectra, which end at {top:g} Hz.",
}


class NoiseStep(Step):
    """Settle, record the AC path, read the current, and give the band's level."""

    COLUMNS = (
        *(columns.NOISE, columns.NOISE_ERROR, columns.MODEL_NOISE, columns.NOISE_FLOOR),
        *(columns.EXPONENT, columns.EXPONENT_ERROR, columns.ID_RMS, columns.GATE_RMS),
        *(columns.RECORD, columns.CORNER, columns.PLATEAU, columns.HIGH_DWELL, columns.LOW_DWELL),
    )
    NEEDS = ("digitizer",)
    EXPERIMENT = NOISE
    PAGE = "Noise"

    procedure: str = "noise"
    record: Annotated[Seconds, Field(gt=0)] = Field(13.0, title="Record length")
    sample_rate: Hertz = Field(50e3, title="Sample rate")
    segments: Annotated[int, Field(ge=1, le=1000, strict=True)] = Field(10, title="Welch segments")
    band: Band = Field((10.0, 40.0), title="Band of the level")
    rms_band: OptionalBand = Field(None, title="Band of the rms noise")
    mode: Literal["fixed", "adaptive"] = Field("fixed", title="Mode")
    precision: Annotated[float, Field(ge=0.002, le=0.5), Unit("")] = Field(
        0.04, title="Adaptive precision"
    )
    keep: Literal["decimated", "full", "none"] = Field("decimated", title="Time record kept")
    reference_sweep: ReferenceSweep = True

    @property
    def wants_reference(self) -> bool:
        return self.reference_sweep

    @property
    def bands(self) -> tuple[float, ...]:
        """The edges of both."""
        return self.band + (self.rms_band or ())

    @property
    def samples(self) -> int:
        return round(self.record * self.sample_rate)

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.samples > MOST_SAMPLES:
            raise ValueError(
                f"a record of {self.samples:,} samples is beyond the limit of {MOST_SAMPLES:,}; "
                "shorten the record or lower the sample_rate"
            )
        return self

    def welch(self, rate: float, samples: int | None = None) -> Welch:
        """Of a whole record, or of so many samples."""
        samples = self.samples if samples is None else samples
        return plan_welch(samples, rate, self.segments, max(self.bands))

    def check(self, work: Workload) -> None:
        assert work.bench.digitizer is not None
        count, sampling = len(work.visit), work.bench.digitizer.sampling
        sampling.check_rate(self.sample_rate, count)
        if self.samples * count > MOST_SAMPLES:
            raise InputError(
                f"{count} records of {self.samples:,} samples are beyond the limit of "
                f"{MOST_SAMPLES:,} together; shorten the record or lower the sample_rate"
            )
        if work.bench.paths.by_hand and not work.bench.drain.reads_current:
            raise InputError(
                "with a preamplifier that is set by hand to AC, the drain must read its own current"
            )
        welch, mains = self.welch(sampling.real_rate(self.sample_rate)), work.bench.mains
        for band in filter(None, (self.band, self.rms_band)):
            usable_bins(welch, band, mains)
            if self.mode == "adaptive":
                usable_bins(short_segments(welch, min(self.bands), self.samples), band, mains)

    def longest_record(self, work: Workload) -> float:
        return self.record

    def warnings(self, work: Workload) -> list[str]:
        """The digitizer's own noise, as a current, against the device's at the band's top."""
        assert work.bench.digitizer is not None
        sampling, paths, device = work.bench.digitizer.sampling, work.bench.paths, work.visit[0]
        vgs, vds = np.transpose([(p.levels["gate"], p.levels["drain"]) for p in work.points])
        if not (sampling.noise and vds.any()):
            return []
        vgs, vds = vgs[vds != 0], vds[vds != 0]
        level: Array | float
        current, level = (
            vds / _USUAL_RESISTANCE,
            _QUIET_AREA_NOISE / ((device.width or 1e-5) * (device.length or 1e-5)),
        )
        if card := device.expected_card():
            current, level = card.operating_point(vgs, vds).current, card.noise(vgs, vds).total
        # Without a high-pass filter the range must hold the whole current.
        volts = (
            0.0
            if paths.ac.high_pass
            else _RANGE_HEADROOM * float(abs(current * paths.ac.gain).max())
        )
        widest = self.mode == "adaptive"
        size = (
            -1
            if widest
            else min(int(np.searchsorted(sampling.ranges, volts)), len(sampling.ranges) - 1)
        )
        own = sampling.noise[size] ** 2 / (self.sample_rate / 2) / paths.ac.gain**2
        ratio = float(own / np.median(level * current**2 / self.band[1])) if np.any(level) else 0.0
        whose = "this device's" if card else "a quiet device's"
        text = (
            f"Behind {abs(paths.ac.gain):g} V/A, the {sampling.name}'s own noise is {ratio:.2g} "
            f"times {whose} at {self.band[1]:g} Hz, and will hide it. Raise the gain, with AC "
            "coupling, or raise vds or the sample_rate."
        )
        return [text] if ratio > 1 else []

    def seconds(self, work: Workload) -> float:
        if self.mode == "fixed":
            floors = _FLOORS_PER_STEP * (self.record + _FLOOR_SETTLING)
            return work.settling + 2 * SETTLING_WINDOW + self.record + floors / len(work.points)
        return point_seconds(self, work)

    def disk_bytes(self, work: Workload) -> int:
        each = expected_size(self.welch(self.sample_rate), self.samples, self.keep)
        return (len(work.points) + _FLOORS_PER_STEP) * each

    def measurement(self) -> Any:
        return NoiseMeasurement

    def replay_note(self, again: Self) -> str | None:
        if self.keep == "full":
            return None
        top, wanted = (step.welch(step.sample_rate).top for step in (self, again))
        note = _REPLAY_NOTES[self.keep].format(top=top)
        if wanted > top or (
            self.keep == "none" and (again.segments, wanted) != (self.segments, top)
        ):
            raise InputError(note)
        return note


class NoiseMeasurement(Measurement[NoiseStep]):
    QUIET = True

    def _prepare(self) -> None:
        super()._prepare()
        step = self._step
        self._mode = (
            AdaptiveMode(self._reader, step, isinstance(self._meter, SourceMeter))
            if step.mode == "adaptive"
            else FixedMode(self._reader, step, self._station.bench.paths.by_hand)
        )
        self._meter = self._mode.meter
        self._recent: dict[Member, list[Row]] = {}
        self._without_gm: dict[Member, list[Floor]] = {}

    def _at_zero(self) -> float:
        return self._mode.begin()

    def _before_first_point(self) -> None:
        self._mode.probe(self._offset)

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
        size = recorded.envelope.input_range
        floors = self._mode.floors(sound, size)
        conductances = {
            result.member: chord_of(*(float(result.row[k]) for k in (columns.ID, columns.VDS_SET)))
            for result in results
            if result.member in sound
        }
        pairs = self._mode.pairs(conductances, size, point is self.plan.points[-1])
        parts = list(zip(results, recorded.records, floors, strict=True))
        return partial(self._analyse, point, parts, pairs)

    def _analyse(
        self,
        point: BiasPoint,
        parts: list[tuple[PointResult, Record, Floor | None]],
        pairs: dict[Member, tuple[Floor, Floor]],
    ) -> None:
        mode, response = self._mode, self._mode.preamplifier.paths.ac
        for result, record, floor in parts:
            member, records, slopes = result.member, {RECORD: record}, self._slopes(result)
            welch = mode.welch(record.volts.size, record.rate)
            density = self._density(member, point, RECORD, record)
            found = Spectrum(welch, response, density, np.full_like(density, np.nan), 0.0)
            # A sweep's first point knew no gm.
            for early in self._without_gm.pop(member, ()):
                early.conductance = max((early.conductance or 0.0) + slopes.gm / 2, 0.0)
            if floor is not None:
                pair = pairs.get(member, ())
                names = FLOOR_RECORD, SECOND_FLOOR_RECORD
                for name, each in zip(names, (floor, *pair[1:]), strict=False):
                    records |= self._take_in(each, name, member, point, slopes)
                own, both = floor.zero_bias, tuple(each.zero_bias for each in pair)
                found = Spectrum(
                    welch, response, density, own.density, own.conductance, own.segments, both
                )
                if result.flags.isdisjoint(_UNSOUND):
                    level, more = mode.level(member, found, slopes)
                    more |= self._dwell_times(record, found, slopes)
                    result.row |= level.as_columns() | more
                    result.flags |= floor.flags | level.flags | mode.flags(level)
            result.row[columns.RECORD] = record.volts.size / record.rate
            if member.folder is not None:
                write_point(
                    point_path(member.folder, point.number), found, records, self._step.keep
                )

    def _dwell_times(self, record: Record, found: Spectrum, slopes: Slopes) -> Row:
        trap = trap_at_a_point(record.volts, record.rate, found, slopes, self._station.bench)
        if trap is None:
            return {}
        times = trap.telegraph
        return {columns.HIGH_DWELL: times.high_dwell, columns.LOW_DWELL: times.low_dwell}

    def _take_in(
        self, floor: Floor, name: str, member: Member, point: BiasPoint, slopes: Slopes
    ) -> dict[str, Record]:
        """Completes a floor that is new at this point, and gives its record to be saved."""
        # Without Vds, the channel's middle is Vds/2 further from the gate: gds + gm.
        if floor.conductance is None:
            floor.conductance = max(slopes.gds + slopes.gm, 0.0)
            if not (slopes.gm or self._reader.replays_format_1):
                self._without_gm.setdefault(member, []).append(floor)
        if (new := floor.record) is None:
            return {}
        floor.record, floor.density = None, self._density(member, point, name, new)
        floor.segments = self._mode.welch(new.volts.size, new.rate).segments
        return {name: new}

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
        return measured_slopes(curve_from_rows(recent, "vgs"), self._station.bench)[-1]


__getattr__ = public_name
