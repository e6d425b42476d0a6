"""S-parameters at each bias, and from them fT and fmax."""

import skrf

from gfetlab.analysis.rf.gains import analyse_gains, check_dummies
from gfetlab.analysis.rf.networks import network_from
from gfetlab.analysis.rf.points import bias_of, model_gains
from gfetlab.basics import columns
from gfetlab.roles import Hookup
from gfetlab.setup.plan import BiasPoint
from gfetlab.setup.rf_plan import stimulus_for
from gfetlab.setup.steps import SParameterStep

from .engine.assignment import PointResult
from .engine.base import BackgroundWork
from .rf import RfProcedure


class SParameterProcedure(RfProcedure):
    """Sweep the network analyzer at each bias, de-embed, and give fT and fmax."""

    STEP = SParameterStep
    DATA_COLUMNS = columns.SPARAMETER_COLUMNS

    def _set_up(self) -> None:
        step = self._plan.step
        assert isinstance(step, SParameterStep)
        self._stimulus = stimulus_for(step, self._member.device)
        sources: dict[Hookup, str] = {"open": step.open, "short": step.short}
        self._dummies = self._references({name: text for name, text in sources.items() if text})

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
            for found, expected, names in (
                (gains.ft, model and model.ft, (columns.FT, columns.FT_ERROR, columns.MODEL_FT)),
                (
                    gains.fmax,
                    model and model.fmax,
                    (columns.FMAX, columns.FMAX_ERROR, columns.MODEL_FMAX),
                ),
            ):
                if found:
                    result.row |= {names[0]: found.frequency, names[1]: found.spread}
                if expected:
                    result.row[names[2]] = expected.frequency

        return work
