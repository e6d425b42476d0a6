"""The complex gm and the gate's capacitance against frequency, from a sum of sines on the gate."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gfetlab.analysis.ac.admittance import small_signal
from gfetlab.analysis.ac.spectra import ARRAYS, COLUMNS, as_arrays, as_columns
from gfetlab.analysis.ac.tones import Tones
from gfetlab.basics.arrays import Mask
from gfetlab.basics.frequency_response import low_pass, time_constant
from gfetlab.basics.schema import Band, Hertz, Seconds, Volts
from gfetlab.errors import InputError
from gfetlab.experiments.ac import AC
from gfetlab.setup.bench import Bench
from gfetlab.setup.plan import SETTLING_WINDOW, line_settling_time
from gfetlab.setup.steps import Step, Workload

from .engine.base import Measurement
from .engine.excitation import check_tones, highest_rate
from .engine.preamplifier import PreamplifierMeter
from .engine.probe import Probe

# By default there are so many samples in a cycle of the highest tone, and so many a second.
_USUAL_SAMPLES, _LEAST_RATE = 10, 20e3
_MOST_CYCLES = 500_000
# A filter that leaves less than this part of a tone has swallowed it.
_SWALLOWED = 0.1
# For the estimate: the AC path's time constants after the drain has gone to 0 V.
_TRANSIENT = 4.0
# A current that is read through the preamplifier may still move so many times the settle_rate.
_HASTE = 10.0


class AcMeasurement(Measurement["AcStep"]):
    QUIET = True

    def _settle(self) -> Mask:
        """The DC path's filter need only be near enough for a reading to extrapolate it."""
        if not isinstance(self._meter, PreamplifierMeter):
            return super()._settle()
        step = self._step
        self._wait_for_lines(step.delay)
        return self._meter.settle(_HASTE * step.settle_rate, step.settle_timeout)


class AcStep(Step):
    """The complex gm and the gate's capacitance against frequency, at each bias."""

    COLUMNS, ARRAYS, EXPERIMENT = COLUMNS, ARRAYS, AC
    NEEDS = ("digitizer", "gate_signal")
    PAGE = "AC"
    is_slow = True

    procedure: str = "ac"
    frequency: Band = Field((2.0, 2e3), title="Lowest and highest tone")
    tones: Annotated[int, Field(ge=2, le=200, strict=True)] = Field(20, title="Tones")
    amplitude: Annotated[Volts, Field(gt=0)] = Field(1e-3, title="Peak of each tone")
    record: Annotated[Seconds, Field(gt=0, le=600)] = Field(3.0, title="Least record length")
    sample_rate: Hertz | None = Field(None, title="Sample rate")
    capacitance: Annotated[bool, Field(strict=True)] = Field(True, title="Also at Vds = 0")

    @model_validator(mode="after")
    def _can_be_played(self) -> Self:
        low, high = self.frequency
        seconds = max(self.record, 6 / low, 6 * self.tones / (high - low))
        if seconds * high > _MOST_CYCLES:
            raise ValueError(
                f"frequency: a record of {seconds:.3g} s would hold over {_MOST_CYCLES:,} cycles "
                "of the highest tone. Split the band between two steps, or shorten the record"
            )
        if not (self.capacitance or all(self.vds)):
            raise ValueError("vds: without the capacitance there is nothing to measure at 0 V")
        return self

    @property
    def signal(self) -> Tones:
        return Tones.spread(self.frequency, self.tones, self.amplitude, self.record)

    def rate_on(self, bench: Bench, devices: int) -> float:
        """The step's own, or else the usual one as far as the digitizer allows it."""
        usual = max(_USUAL_SAMPLES * self.frequency[1], _LEAST_RATE)
        return self.sample_rate or min(usual, highest_rate(bench, devices))

    def levels(self, key: str) -> Sequence[float]:
        usual = super().levels(key)
        if key != "vgs":
            return usual
        return (*usual, min(usual) - self.signal.peak, max(usual) + self.signal.peak)

    def check(self, work: Workload) -> None:
        bench, signal, table = work.bench, self.signal, work.bench.gate_signal
        assert table and bench.digitizer
        check_tones(signal, self.rate_on(bench, len(work.visit)), bench, len(work.visit))
        passed = {
            "the gate_signal's filter": low_pass(signal.frequency, table.filter),
            "the preamplifier's AC path": bench.paths.ac.transfer(signal.frequency)
            / bench.paths.ac.gain,
        }
        for name, share in passed.items():
            if (least := np.abs(share).min()) < _SWALLOWED:
                raise InputError(
                    f"{name} would swallow the signal: it passes {100 * least:.2g} % of the tone "
                    f"at {signal.frequency[np.abs(share).argmin()]:.4g} Hz. Narrow the frequency "
                    "range, or change the filter"
                )
        if self.amplitude * table.divider < table.output_step:
            raise InputError(
                f"amplitude = {self.amplitude:g} V is below one step of the output. Raise it, or "
                "put in a divider"
            )
        reach, widest = max(map(abs, self.levels("vgs"))), bench.digitizer.sampling.ranges[-1]
        if table.monitor and reach > widest:
            raise InputError(f"the gate_signal's monitor cannot take the gate's {reach:.3g} V")

    def warnings(self, work: Workload) -> list[str]:
        table, found = work.bench.gate_signal, []
        assert table is not None
        if self.rate_on(work.bench, len(work.visit)) < _USUAL_SAMPLES * self.frequency[1]:
            found.append(
                "Tones above a tenth of the sample rate are less accurate than the others."
            )
        if not self.capacitance:
            found.append("Without the record at Vds = 0, gm includes the gate's charging current.")
        if self.capacitance and table.filter is None:
            found.append(
                "No filter smooths the signal's steps, which widens the capacitance's error."
            )
        if table.monitor is None:
            found.append("No monitor measures the gate's signal, so its divider is taken on trust.")
        return found

    def longest_record(self, work: Workload) -> float:
        return round(self.signal.seconds, 1)

    def seconds(self, work: Workload) -> list[float]:
        bench, record = work.bench, self.signal.seconds + 2 * SETTLING_WINDOW
        transient = _TRANSIENT * time_constant(bench.paths.ac.high_pass)
        found = []
        for vds in (abs(point.levels["drain"]) for point in work.points):
            seconds = max(work.settling, transient * (self.capacitance and vds > 0)) + record
            if self.capacitance and vds:
                seconds += 2 * vds / bench.drain.slew + max(line_settling_time(bench), transient)
                seconds += record + 2 * SETTLING_WINDOW
            found.append(seconds)
        return found

    def disk_bytes(self, work: Workload) -> int:
        return len(work.points) * (12_000 + 200 * self.tones)

    def measurement(self) -> Any:
        return AcMeasurement

    def measure(self, probe: Probe) -> dict[str, Any]:
        bench, conductance = probe.bench, probe.conductance
        signal, rate = self.signal, self.rate_on(bench, conductance.size)
        biased = probe.excite(signal, rate) if probe.vds else None
        unbiased = None
        if self.capacitance:
            probe.null_drain()
            probe.wait(line_settling_time(bench))
            unbiased = probe.excite(signal, rate)
            probe.move(vds=probe.vds)
            # The readouts are read after this, and belong to the point's own bias.
            probe.wait(line_settling_time(bench) if bench.readouts else 0.0)
        record = biased or unbiased
        assert record is not None
        found = [small_signal(biased, unbiased, *each, bench) for each in enumerate(conductance)]
        probe.keep(as_arrays(record.frequency, found))
        return as_columns(record.frequency, found, biased)
