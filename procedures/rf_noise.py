"""The drain's noise at radio frequencies, and the noise figure, after Lekas et al. (2015)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import skrf
from pydantic import Field, field_validator
from scipy.constants import k

from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.chain import chain_gain, check_chain, check_coverage
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.noise import NoiseRecord
from gfetlab.analysis.rf.points import RfNoise
from gfetlab.analysis.rf.resonance import ResonanceLine
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Flag
from gfetlab.basics.schema import Band, Seconds
from gfetlab.errors import GfetlabError, InputError
from gfetlab.experiments.rf_noise import RF_NOISE
from gfetlab.models.two_port import SOURCE_TEMPERATURE, matrix
from gfetlab.roles import Hookup, PowerTrace, Span, Station, Stimulus
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.steps import BiasPoint, Workload
from gfetlab.storage.journal import encode_sweep
from gfetlab.storage.layout import point_path
from gfetlab.storage.rf_files import measured_at, write_noise_record
from gfetlab.storage.touchstone import read_touchstone

from . import public_name
from .engine.assignment import PointResult
from .engine.base import BackgroundWork
from .rf import MEASURE, STATED, FileOrWord, RfMeasurement, RfStep

# A conductance is read over this share of Vds, and no less than so many volts.
_SMALL_BIAS_SHARE, _LEAST_SMALL_BIAS = 0.05, 0.01
_LEAST_AMPLIFIER_NOISE = 0.1
"""Of what its figures promise."""
_NOTABLE_DRIFT = 0.023
"""0.1 dB."""
_NOISE_POINTS = 101
_LINE_WIDTHS = 10
_RESOLUTION = 0.1
"""Of a segment's lowest frequency, or of the line's width."""
# In dBm: far below where an amplifier or a receiver compresses.
_THROUGH_POWER, _CHAIN_OUTPUT = -25.0, -15.0
# With what the journal keeps of the sweeps.
_POINT_BYTES = 90_000


class RfNoiseStep(RfStep):
    """Record with Vds, without it, and with it again; remove the system's noise, and fit."""

    COLUMNS = (
        *(columns.FLICKER, columns.FLICKER_ERROR, columns.MODEL_FLICKER),
        *(columns.EXPONENT, columns.EXPONENT_ERROR, columns.WHITE, columns.BROWNIAN),
        *(columns.FREQUENCY, columns.NOISE_FIGURE, columns.NOISE_FIGURE_ERROR),
        *(columns.MODEL_NOISE_FIGURE, columns.LOSS),
    )
    NEEDS = ("spectrum_analyzer", "rf_amplifier", "bias_tees")
    EXPERIMENT = RF_NOISE
    PAGE = "RF noise"

    procedure: str = "rf-noise"
    frequency: Band = Field((1e5, 1e8), title="Frequency range")
    sweep_time: Annotated[Seconds, Field(ge=0.1, le=2000)] = Field(20.0, title="Time of a sweep")
    gain: Annotated[FileOrWord, Field(min_length=1)] = Field(MEASURE, title="Gain of the chain")

    @field_validator("frequency")
    @classmethod
    def _in_reach(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not (band[0] >= 1e3 and 2 * band[0] <= band[1] <= 26.5e9):
            raise ValueError("give an octave or more, between 1 kHz and 26.5 GHz")
        return band

    def stimuli(self, device: Device, station: Station) -> Iterable[Stimulus]:
        return chain_stimuli(self, station).values() if self.gain == MEASURE else ()

    def check(self, work: Workload) -> None:
        super().check(work)
        assert work.bench.spectrum_analyzer is not None
        work.bench.spectrum_analyzer.needs_dc_coupling(self.frequency[0])
        if self.frequency[1] > (highest := work.bench.spectrum_analyzer.highest_frequency):
            raise InputError(f"frequency: this spectrum analyzer reaches {highest / 1e9:g} GHz")
        if self.gain == MEASURE and work.bench.network_analyzer is None:
            raise InputError(
                "gain: measuring it needs a [network_analyzer]. Give a Touchstone file of the "
                'chain instead, or "stated" for the figures in [rf_amplifier]'
            )

    def check_files(self, device: Device, bench: Bench) -> None:
        if self.gain not in (MEASURE, STATED):
            check_chain(bench, read_touchstone(self.gain), self.frequency)

    def seconds(self, work: Workload) -> float:
        return work.settling + 2 * self.sweep_time * (len(noise_spans(self, None)) + 1)

    def disk_bytes(self, work: Workload) -> int:
        return _POINT_BYTES * len(work.points)

    def measurement(self) -> Any:
        return RfNoiseMeasurement

    @property
    def gain_is_stated(self) -> bool:
        return self.gain == STATED


def noise_spans(step: RfNoiseStep, line: ResonanceLine | None) -> list[Span]:
    """The analyzer sweeps linearly, so the band is cut into decades. The line gets one more."""
    low, high = step.frequency
    edges: Array = np.geomspace(low, high, 1 + max(math.ceil(math.log10(high / low) - 1e-9), 1))
    bands = [(a, b, _RESOLUTION * min(a, (b - a) / 9)) for a, b in pairwise(edges.tolist())]
    if line is not None and low < line.frequency < high:
        half = _LINE_WIDTHS / 2 * line.width
        ends = max(line.frequency - half, low), min(line.frequency + half, high)
        bands.append((*ends, _RESOLUTION * line.width))
    return [Span((a, b), _NOISE_POINTS, width, step.sweep_time) for a, b, width in bands]


def chain_stimuli(step: RfNoiseStep, station: Station) -> dict[Hookup, Stimulus]:
    """The two sweeps that measure the gain."""
    assert station.network_analyzer is not None
    bench, limits = station.bench, station.network_analyzer.frequency_limits()
    assert bench.network_analyzer is not None and bench.rf_amplifier is not None
    check_coverage(limits, step.frequency, "the network analyzer")
    low, high = np.clip(step.frequency, *limits).tolist()
    band = min(low, high / 2), max(high, 2 * limits[0])
    power = min(_THROUGH_POWER, bench.network_analyzer.power_limit)
    through = Stimulus((max(band[0], limits[0]), band[1]), 201, power, 100.0, spacing="log")
    highest = max(gain for _, gain in bench.rf_amplifier.gain)
    return {
        "through": through,
        "chain": replace(through, power=min(power, _CHAIN_OUTPUT - highest)),
    }


class RfNoiseMeasurement(RfMeasurement[RfNoiseStep]):
    QUIET = True
    HOOKUP = "noise"

    def _set_up(self) -> None:
        step = self._step
        self._chain = None if step.gain == STATED else self._references({"chain": step.gain})[0]

    def _measure_reference(self, name: Hookup) -> skrf.Network:
        """A ratio of two sweeps, so that it does not matter where the analyzer was calibrated."""
        traces = []
        for hookup, stimulus in chain_stimuli(self._step, self._station).items():
            self._hook_up(hookup)
            traces.append(self._reference_sweep(stimulus))
        through, chain = (trace.s[:, 1, 0] for trace in traces)
        return network_from(
            traces[0].frequency, matrix(0, 0, chain / through, 0), "the measured chain"
        )

    def _check_references(self, networks: list[skrf.Network]) -> None:
        check_chain(self._station.bench, networks[0], self._step.frequency)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork | None:
        (result,) = results
        self._enter(results, self._meter.read())
        row, vds = result.row, point.levels["drain"]
        current = float(row[columns.ID])
        if vds == 0 or current == 0:
            result.flags.add(Flag.ZERO_BIAS)
        if not result.flags.isdisjoint(
            {Flag.ZERO_BIAS, Flag.COMPLIANCE, Flag.OVERFLOW, Flag.CLIPPED}
        ):
            return None
        partners = measured_at(self._earlier, row)
        predicted = points.model_line(self._drum, points.vc_of(row))
        spans = noise_spans(self._step, points.measured_line(partners) or predicted)
        halves = [replace(span, seconds=span.seconds / 2) for span in spans]
        before = self._traces(halves)
        conductance, off_conductance = self._conductances(vds)
        self._move_drain(0.0)
        off = self._traces(spans)
        self._move_drain(vds)
        after = self._traces(halves)

        frequency = np.concatenate([trace.frequency for trace in off])
        gain, gain_error = chain_gain(self._station.bench, self._chain, frequency)
        record = NoiseRecord(
            frequency,
            before=np.concatenate([trace.density for trace in before]),
            off=np.concatenate([trace.density for trace in off]),
            after=np.concatenate([trace.density for trace in after]),
            bandwidth=_by_frequency(off, [trace.noise_bandwidth for trace in off]),
            dwell=_by_frequency(off, [trace.seconds / trace.frequency.size for trace in off]),
            gain=gain,
            gain_error=gain_error,
            current=current,
            conductance=conductance,
            off_conductance=off_conductance,
        )
        self._check_amplifier(record)

        def work() -> None:
            if self._member.folder is not None:
                write_noise_record(point_path(self._member.folder, point.number), record)
            temperature = self._member.device.temperature
            self._enter_noise(
                result, points.analyse_rf_noise(record, temperature, partners, predicted)
            )

        return work

    def _traces(self, spans: Sequence[Span]) -> list[PowerTrace]:
        assert self._station.spectrum_analyzer is not None
        traces = [self._station.spectrum_analyzer.sweep(span, self._stopping) for span in spans]
        for trace in traces:
            self._reader.keep("spectrum_analyzer", encode_sweep(trace))
        return traces

    def _move_drain(self, level: float) -> None:
        self._station.bias.move({"drain": level}, self._stopping)
        self._settle()

    def _read_at(self, level: float) -> tuple[float, float]:
        """The device's own Vds, and its current."""
        self._move_drain(level)
        probe = PointResult(self._member, {})
        self._enter([probe], self._meter.read())
        return float(probe.row[columns.VDS]), float(probe.row[columns.ID])

    def _conductances(self, vds: float) -> tuple[float, float]:
        """The drain's slope at the bias and at zero, read on the way down."""
        size = min(max(_SMALL_BIAS_SHARE * abs(vds), _LEAST_SMALL_BIAS), abs(vds) / 2)
        small = math.copysign(size, vds)
        volts, current = np.transpose([self._read_at(each) for each in (vds, vds - small, small)])
        with np.errstate(all="ignore"):
            slopes = (current[0] - current[1]) / (volts[0] - volts[1]), current[2] / volts[2]
        on, off = np.nan_to_num(np.abs(slopes), posinf=0.0).tolist()
        return on, off

    def _check_amplifier(self, record: NoiseRecord) -> None:
        amplifier = self._station.bench.rf_amplifier
        assert amplifier is not None
        own = k * SOURCE_TEMPERATURE * (amplifier.noise_factor(record.frequency) - 1) * record.gain
        if np.median(own / record.off) * _LEAST_AMPLIFIER_NOISE > 1:
            raise GfetlabError(
                "The spectrum analyzer sees far less than the amplifier's own noise. Check that "
                "the amplifier is powered and connected, and resume the run."
            )

    def _enter_noise(self, result: PointResult, noise: RfNoise) -> None:
        row, fit, card = result.row, noise.fit, self._card()
        row[columns.FLICKER], row[columns.FLICKER_ERROR] = noise.flicker
        row[columns.WHITE] = fit.parts.white
        if fit.exponent_error is not None:
            row |= {
                columns.EXPONENT: fit.parts.exponent,
                columns.EXPONENT_ERROR: fit.exponent_error,
            }
        if fit.parts.line is not None:
            row[columns.BROWNIAN] = fit.parts.peak
        if abs(noise.record.drift) > _NOTABLE_DRIFT:
            result.flags.add(Flag.GAIN_DRIFT)
        if headline := noise.headline():
            row |= {
                columns.NOISE_FIGURE: headline["figure"],
                columns.NOISE_FIGURE_ERROR: headline["error"],
                columns.LOSS: headline["loss"],
                columns.FREQUENCY: headline["frequency"],
            }
        if card is None:
            return
        bias = points.bias_of(row)
        row[columns.MODEL_FLICKER] = float(card.noise(*bias).total) or math.nan
        if headline:
            # The card's line need not lie where the device's does: each is taken at its own.
            own = points.model_line(card, points.vc_of(row)) if fit.parts.line else None
            at = np.array([own.frequency if own else headline["frequency"]])
            row[columns.MODEL_NOISE_FIGURE] = float(points.model_noise_figure(card, bias, at)[0][0])


def _by_frequency(traces: Sequence[PowerTrace], values: Sequence[float]) -> Array:
    return np.repeat(values, [trace.frequency.size for trace in traces])


__getattr__ = public_name
