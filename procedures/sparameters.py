"""S-parameters at each bias, and from them fT and fmax."""

from typing import Annotated, Any, Literal, Self

import skrf
from pydantic import Field, model_validator

from gfetlab.analysis.rf.gains import analyse_gains, check_dummies
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.points import bias_of, model_gains
from gfetlab.analysis.rf.tracking import MOST_AVERAGES
from gfetlab.basics import columns
from gfetlab.basics.schema import Band
from gfetlab.errors import GfetlabError, InputError
from gfetlab.experiments.sparameters import SPARAMETERS
from gfetlab.roles import Hookup, NetworkTrace, Stimulus
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.steps import BiasPoint, Workload
from gfetlab.storage.touchstone import read_touchstone

from . import public_name
from .engine.assignment import PointResult
from .engine.base import BackgroundWork
from .rf import MEASURE, STATED, FileOrWord, NetworkStep, RfMeasurement


class SParameterStep(NetworkStep):
    """Sweep the network analyzer at each bias, de-embed, and give fT and fmax."""

    COLUMNS = (
        *(columns.FT, columns.FT_ERROR, columns.MODEL_FT),
        *(columns.FMAX, columns.FMAX_ERROR, columns.MODEL_FMAX),
    )
    EXPERIMENT = SPARAMETERS
    PAGE = "S-parameters"

    procedure: str = "sparameters"
    frequency: Band = Field(title="Frequency range")
    spacing: Literal["linear", "log"] = Field("linear", title="Spacing")
    averages: Annotated[int, Field(ge=1, le=MOST_AVERAGES, strict=True)] = Field(
        1, title="Sweeps averaged"
    )
    open: FileOrWord = Field("", title="Open dummy")
    short: FileOrWord = Field("", title="Short dummy")

    @model_validator(mode="after")
    def _dummies_agree(self) -> Self:
        if self.short and not self.open:
            raise ValueError("a short dummy needs its open dummy as well")
        if STATED in (self.open, self.short):
            raise ValueError(f'a dummy is a Touchstone file, or "{MEASURE}"')
        return self

    def stimulus(self, device: Device) -> Stimulus:
        settings = self.points, self.power, self.if_bandwidth, self.averages, self.spacing
        return Stimulus(self.frequency, *settings)

    def check(self, work: Workload) -> None:
        super().check(work)
        prober = work.bench.prober
        if MEASURE in (self.open, self.short) and prober and prober.automatic:
            raise InputError("with an automatic prober, give the dummies as Touchstone files")

    def check_files(self, device: Device, bench: Bench) -> None:
        named = [text for text in (self.open, self.short) if text not in ("", MEASURE)]
        check_dummies([*map(read_touchstone, named)], self.stimulus(device).frequency)

    def seconds(self, work: Workload) -> float:
        return work.settling + self.stimulus(work.visit[0]).seconds

    def measurement(self) -> Any:
        return SParameterMeasurement


class SParameterMeasurement(RfMeasurement[SParameterStep]):
    def _set_up(self) -> None:
        step = self._step
        self._stimulus = step.stimulus(self._member.device)
        sources: dict[Hookup, str] = {"open": step.open, "short": step.short}
        self._dummies = self._references({name: text for name, text in sources.items() if text})

    def _reference_sweep(self, stimulus: Stimulus) -> NetworkTrace:
        trace, analyzer = super()._reference_sweep(stimulus), self._station.network_analyzer
        if analyzer and analyzer.was_calibrated and not trace.calibrated:
            raise GfetlabError(
                "The network analyzer's correction has gone off during the run, as it does at a "
                "preset. Recall its calibration, and then resume."
            )
        return trace

    def _measure_reference(self, name: Hookup) -> skrf.Network:
        self._hook_up(name)
        trace = self._reference_sweep(self._stimulus)
        return network_from(trace.frequency, trace.s, f"the {name} dummy")

    def _check_references(self, networks: list[skrf.Network]) -> None:
        check_dummies(networks, self._stimulus.frequency)

    def _measure(self, point: BiasPoint, results: list[PointResult]) -> BackgroundWork:
        (result,) = results
        self._enter(results, self._meter.read())
        trace = self._sweep(self._stimulus)

        def work() -> None:
            self._keep_trace(result, point.number, trace)
            gains = analyse_gains(network_from(trace.frequency, trace.s), *self._dummies)
            model = model_gains(self._card(), bias_of(result.row), trace.frequency)
            # The currents cannot tell the gate resistance, and without it fmax is far too high.
            model_fmax = model.fmax if model and self._member.device.model else None
            for found, expected, names in (
                (gains.ft, model and model.ft, (columns.FT, columns.FT_ERROR, columns.MODEL_FT)),
                (gains.fmax, model_fmax, (columns.FMAX, columns.FMAX_ERROR, columns.MODEL_FMAX)),
            ):
                if found:
                    result.row |= {names[0]: found.frequency, names[1]: found.spread}
                if expected:
                    result.row[names[2]] = expected.frequency

        return work


__getattr__ = public_name
