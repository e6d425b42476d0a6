"""The 1/f noise at each bias, by the protocol of Mavredakis et al. (2018)."""

import logging
from dataclasses import dataclass

import numpy as np

from gfetlab import columns
from gfetlab.analysis import spectrum
from gfetlab.analysis.curves import curve_from_rows, measured_slopes
from gfetlab.analysis.level import Slopes, Spectrum, noise_level
from gfetlab.arrays import Array
from gfetlab.columns import Flag, Row
from gfetlab.errors import InputError
from gfetlab.plan import BiasPoint, welch_for
from gfetlab.recipe import NoiseStep
from gfetlab.storage.layout import point_path
from gfetlab.storage.point_file import Record, write_point

from .base import BiasProcedure
from .meters import Converter, reading_flags

log = logging.getLogger(__name__)

_POINTS_FOR_A_SLOPE = 3


@dataclass(frozen=True)
class _Floor:
    density: Array
    conductance: float
    flags: frozenset[Flag]


class NoiseProcedure(BiasProcedure):
    """Settle, record the AC path, read the current, and give the band's level."""

    STEP = NoiseStep
    DATA_COLUMNS = columns.NOISE_COLUMNS

    def _prepare(self) -> None:
        assert isinstance(self._plan.step, NoiseStep)
        if self._folder is not None and any(self._folder.glob("*.h5")):
            raise InputError(f"{self._folder} already holds points. Choose another folder.")
        self._step = self._plan.step
        self._meter = self._converter = Converter(self._station, self._stopping)
        self._floors: dict[float, _Floor] = {}
        self._recent: list[Row] = []

    def _measure(self, point: BiasPoint, row: Row) -> set[Flag]:
        step, converter, bias = self._step, self._converter, self._station.bias
        flags = self._settle_ac_path(converter.widest_range)
        record = converter.record("ac", step.sample_rate, step.record)
        if converter.clips(record.volts, record.input_range):
            flags.add(Flag.CLIPPED)
        # Read after the record, when the DC path has had longest to settle.
        flags |= self._enter(row, converter.read())
        if bias.reads_current("drain"):
            flags |= reading_flags(bias.read_current("drain"))

        slopes = self._slopes(row, flags)
        welch, density = self._density(record)
        biased = bias.levels["drain"] != 0 and slopes.current != 0
        if biased and flags.isdisjoint({Flag.CLIPPED, Flag.COMPLIANCE, Flag.OVERFLOW}):
            floor = self._floor(record.input_range, slopes)
            found = Spectrum(welch, converter.paths.ac, density, floor.density, floor.conductance)
            flags |= floor.flags | self._enter_level(row, found, slopes)
        else:
            # Without a sound current there is no level, and no conductance to go with a floor.
            found = Spectrum(welch, converter.paths.ac, density, np.full_like(density, np.nan), 0.0)
            flags |= set() if biased else {Flag.ZERO_BIAS}
        if self._folder is not None:
            write_point(point_path(self._folder, point.number), found, record, step.keep)
        return flags

    def _settle_ac_path(self, input_range: float) -> set[Flag]:
        settled = self._converter.settle_ac_path(input_range, self._step.settle_timeout)
        return set() if settled else {Flag.UNSETTLED}

    def _density(self, record: Record) -> tuple[spectrum.Welch, Array]:
        welch = welch_for(self._step, record.volts.size, record.rate)
        gain = self._converter.paths.ac.power(welch.frequency)
        return welch, spectrum.density(record.volts, welch) / gain

    def _slopes(self, row: Row, flags: set[Flag]) -> Slopes:
        """From the last few points, so that no model decides a measured value."""
        latest = row | {columns.FLAGS: columns.FLAG_SEPARATOR.join(flags)}
        earlier = [each for each in self._recent if each[columns.SWEEP] == row[columns.SWEEP]]
        self._recent = [*earlier, latest][-_POINTS_FOR_A_SLOPE:]
        return measured_slopes(curve_from_rows(self._recent, "vgs"))[-1]

    def _floor(self, input_range: float, slopes: Slopes) -> _Floor:
        """The bench's own noise on this range, recorded once, at zero drain bias."""
        if input_range not in self._floors:
            log.info("Measuring the floor on the %g V range.", input_range)
            step, converter = self._step, self._converter
            self._station.bias.move({"drain": 0.0}, self._stopping)
            self._wait_for_lines()
            flags = self._settle_ac_path(input_range)
            record = converter.record_on("ac", input_range, step.sample_rate, step.record)
            if converter.clips(record.volts, input_range):
                flags.add(Flag.CLIPPED)
            # Without Vds, the channel's middle is Vds/2 further from the gate: gds + gm.
            conductance = max(slopes.gds + slopes.gm, 0.0)
            floor = _Floor(self._density(record)[1], conductance, frozenset(flags))
            if flags:
                return floor
            self._floors[input_range] = floor
        return self._floors[input_range]

    def _enter_level(self, row: Row, found: Spectrum, slopes: Slopes) -> set[Flag]:
        step = self._step
        level = noise_level(
            found, slopes, self._station.bench, self._device, step.band, step.rms_band
        )
        row |= {
            columns.NOISE: level.level,
            columns.NOISE_ERROR: level.error,
            columns.NOISE_FLOOR: level.floor,
            columns.EXPONENT: level.exponent,
            columns.EXPONENT_ERROR: level.exponent_error,
            columns.ID_RMS: level.current_rms,
            columns.GATE_RMS: level.gate_rms,
        }
        return level.flags
