"""The whole analysis of one device: from a run's rows and spectra, or from another's curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Flag
from gfetlab.errors import InputError
from gfetlab.models.cards import CHANNEL_MODELS, DEFAULT_MODEL, channel_model, convention_of
from gfetlab.models.channel import ChannelCard, Convention
from gfetlab.models.interface import Card
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from . import diagnostics
from .conditions import by_condition
from .current.credibility import extrapolation, judge
from .current.curves import Curve, dirac_point_error, joined
from .current.fit import CurrentFit, gate_scale_error
from .current.model_choice import ModelFit, best_model, explain, fit_models, one_direction
from .current.parameters import (
    MODEL_CHOICE,
    NOISE_NAMES,
    Estimate,
    current_names,
    estimates,
    unknown,
    widened,
    with_model_choice_error,
    with_note,
)
from .current.screening import device_status
from .current.stability import Stability, stability
from .current.systematics import TRAPS, SystematicError, of_bench, of_given, of_traps, offset_error
from .current.traps import Traps
from .diagnostics import ResultWarning
from .gathering import Gathered, NoisePoint, StepData
from .noise.convention import leading
from .noise.fit import NoiseFit, fit_noise, has_noise
from .rf.device import RfAnalysis, analyse_rf

_CONVENTIONS: tuple[Convention, ...] = ("apparent", "intrinsic")
_DEAD = ("open", "short")
# Drift and traps distort a real curve by this much, so a model that comes as close may be right.
_AS_GOOD, _CLOSER = 0.002, 1.25
_ONE_LENGTH = "one length cannot tell it from a mobility that falls with the gate voltage"
_ONE_WAY = "a sweep in one direction cannot show slow traps, which would make it too low"
_GATE_FLICKER = "it includes any 1/f noise of the gate's source, which `calibrate` measures"
_ASKED_FOR = "It was asked for."
_NOT_GRAPHENE = (
    "The gate turns the current off, which it cannot do in graphene. The curves are drawn, but no "
    "graphene model is fitted."
)


@dataclass(frozen=True)
class DeviceAnalysis:
    device: Device
    status: str
    curves: list[Curve]
    noise_points: list[NoisePoint]
    stability: Stability
    model: str
    """The one whose parameters are reported."""
    choice: str
    """Why that one."""
    fits: dict[str, ModelFit]
    """Of every model that applies."""
    noise_fits: dict[Convention, NoiseFit]
    parameters: dict[str, Estimate]
    warnings: list[ResultWarning]
    rf: RfAnalysis | None = None
    figures: Sequence[dict[str, Any]] = ()
    """What the steps make of their own rows."""
    sweep_keys: Sequence[tuple[int, int]] = ()
    """In a run, each curve's step and its number in that."""
    conditions: Sequence[tuple[dict[str, float], "DeviceAnalysis"]] = ()
    """Where a condition was swept: its values by column, and the fit there. This is the first."""
    traps: Traps | None = None
    gate_offset_error: float = 0.0

    @property
    def widest_sweep(self) -> Curve | None:
        sweeps = [curve for curve in self.curves if curve.swept == "vgs"]
        return max(sweeps, key=lambda curve: np.ptp(curve.vgs_set).round(2), default=None)

    @property
    def model_fit(self) -> ModelFit | None:
        return self.fits.get(self.model)

    @property
    def current_fit(self) -> CurrentFit | None:
        """The reported model's fit to all curves."""
        return self.model_fit.joint if self.model_fit else None

    @property
    def noise_fit(self) -> NoiseFit | None:
        """The fit in the convention that describes the data, which is the card's if both do."""
        convention = leading(self.noise_fits, convention_of(self.device.model))
        return self.noise_fits[convention] if convention else None

    def dirac_point_error(self, index: int) -> float | None:
        """Of one curve, with the gate source's offset."""
        own = dirac_point_error(self.curves[index])
        return own and float(np.hypot(own, self.gate_offset_error))

    def rms_error(self, index: int) -> float | None:
        """The rms of fit/data - 1 over one curve."""
        if self.model_fit:
            return self.model_fit.rms_errors[index]
        used = self.curves[index].select(self.curves[index].biased)
        fitted = self.fitted_current(index, used) if used.current.size else None
        return None if fitted is None else float(np.sqrt(np.mean((fitted / used.current - 1) ** 2)))

    def fitted_current(self, index: int, points: Curve) -> Array | None:
        """The fit to a curve, at any points of it."""
        if self.model_fit:
            return self.model_fit.by_curve[index].at(index, points).current
        if self.rf and self.rf.card and self.rf.current_fitted:
            return self.rf.card.operating_point(points.vgs, points.vds).current
        return None

    def by_direction(self, model: str) -> dict[str, dict[str, Estimate]]:
        """A model's parameters for each sweep direction, where it was fitted to each."""
        return {
            direction: estimates(
                one_direction(self.curves, direction), self.device.given(), fit, {}
            )
            for direction, fit in self.fits[model].directions.items()
        }

    def parameters_of(self, model: str) -> dict[str, Estimate]:
        """For all curves together. Only the reported model has noise parameters."""
        noise = self.noise_fits if model == self.model else {}
        joint = estimates(self.curves, self.device.given(), self.fits[model].joint, noise)
        return widened(joint, list(self.by_direction(model).values()), "hysteresis")

    def fitted_card(self) -> Card:
        """The reported model's card, if the data determines one."""
        if self.rf and self.rf.card and (self.rf.tuning or self.rf.current_fitted):
            return self.rf.card
        fit = self.noise_fit or self.current_fit
        return card_if_determined(fit.card if fit else None, self.parameters)


def card_if_determined(card: ChannelCard | None, parameters: dict[str, Estimate]) -> ChannelCard:
    """A card without a known mobility would hold stand-ins for geometry or capacitance."""
    mobility = parameters.get("mobility", unknown("nothing was fitted"))
    if card is None or mobility.value is None:
        raise InputError(f"There is no card to save. The mobility is unknown: {mobility.reason}.")
    return card


def analyse_curves(
    device: Device, curves: Sequence[Curve], status: str, model: str | None = None
) -> DeviceAnalysis:
    """Fit another program's curves. Without a `model`, the best of those that apply is chosen."""
    return _analyse(device, list(curves), status, model, _ASKED_FOR if model else None)


def analyse_device(
    device: Device,
    bench: Bench,
    steps: Sequence[StepData],
    band: tuple[float, float] | None = None,
    model: str | None = None,
) -> DeviceAnalysis:
    """`band` replaces that of each noise step, and `model` that of the recipe's card."""
    found = [
        (values, _analyse_steps(own, bench, rows, band, model))
        for values, own, rows in by_condition(device, bench, steps)
    ]
    return replace(found[0][1], conditions=found) if found[0][0] else found[0][1]


def _analyse_steps(
    device: Device,
    bench: Bench,
    steps: Sequence[StepData],
    band: tuple[float, float] | None,
    model: str | None,
) -> DeviceAnalysis:
    gathered = Gathered(device, bench, band)
    for step in steps:
        step.settings.gather(step, gathered)
        gathered.add_results(step)
    traps = gathered.measure_traps(steps)
    curves, flags = gathered.curves, gathered.flags
    biased = sum(int(np.count_nonzero(curve.vds_set)) for curve in curves)
    status = device_status(curves, Flag.LEAKY in flags, 0 < biased <= flags[Flag.COMPLIANCE])
    if steps and not curves and status != "leaky":
        status = "ok"  # Readings against time say nothing of a Dirac point.

    if model is not None:
        chosen = model, _ASKED_FOR
    elif device.model is None:
        chosen = DEFAULT_MODEL, "It is the default for a run."
    else:
        chosen = device.model.model, "It is the recipe's model."
    systematics = list(
        of_bench(bench, curves, gathered.through_preamplifier, bool(gathered.noise_points))
    )
    if systematics and traps is None:
        # Traps follow the gate from 0 V, and so move the flat band too.
        reach = float(np.sqrt(np.mean(joined(curves).vgs_set ** 2)))
        systematics.append(
            SystematicError(TRAPS, gate_offset=gate_scale_error(stability(curves)) * reach)
        )
    result = _analyse(device, curves, status, *chosen, systematics, traps)
    if not (bench.calibration or bench.gate.flicker_noise):
        for name in ("trap_density", "trap_density_intrinsic"):
            result = replace(result, parameters=with_note(result.parameters, name, _GATE_FLICKER))
    if rf := analyse_rf(device, gathered.rf, curves, gate_scale_error(result.stability)):
        result = replace(result, rf=rf, parameters=rf.parameters | result.parameters)
    levels = [point.level for point in gathered.noise_points]
    warnings = [
        *gathered.warnings(),
        *result.warnings,
        *(rf.warnings if rf else ()),
        *diagnostics.noise_warnings(levels, bench),
        *(diagnostics.exponent_warnings(levels, gathered.noise_points[0].band) if levels else ()),
        *diagnostics.flag_warnings(flags, sum(len(step.rows) for step in steps)),
    ]
    return replace(
        result,
        noise_points=gathered.noise_points,
        warnings=warnings,
        figures=gathered.results,
        sweep_keys=gathered.sweep_keys,
        traps=traps,
        gate_offset_error=offset_error(bench, "gate"),
    )


def withheld(analysis: DeviceAnalysis, reason: str, status: str = "ok") -> DeviceAnalysis:
    """Without fits and parameters. `status` takes the place of ok, and of no other."""
    text = f"No parameters are given: {reason}."
    kept = [warning for warning in analysis.warnings if "misfit" not in warning.topic]
    return replace(
        analysis,
        status=status if analysis.status == "ok" else analysis.status,
        choice=text,
        fits={},
        noise_fits={},
        parameters=dict.fromkeys(analysis.parameters, unknown(reason)),
        warnings=[*kept, ResultWarning("fit" if status == "ok" else status, text)],
    )


def _analyse(
    device: Device,
    curves: list[Curve],
    status: str,
    model: str | None,
    imposed: str | None,
    systematics: Sequence[SystematicError] = (),
    traps: Traps | None = None,
) -> DeviceAnalysis:
    if status == "not-graphene":
        curves = [
            replace(curve, rejection_reason="the transistor is not graphene") for curve in curves
        ]
    moved = stability(curves)
    warnings = [
        *[ResultWarning(status, _NOT_GRAPHENE)] * (status == "not-graphene"),
        *diagnostics.polarity_warnings(curves if status not in _DEAD else []),
        *diagnostics.stability_warnings(moved, traps),
    ]
    if model not in CHANNEL_MODELS and device.model and model == device.model.model:
        # A resonator's drum moves its current: its parameters come with those of its resonance.
        return DeviceAnalysis(device, status, curves, [], moved, model, "", {}, {}, {}, warnings)
    kind = channel_model(model or DEFAULT_MODEL)

    fits, why_not = {}, "there are too few valid points"
    if status in _DEAD:
        why_not = f"the device is {status}"
    elif status == "not-graphene":
        why_not = "the transistor is not graphene"
    elif curves and diagnostics.is_reversed(curves):
        why_not = "the current has the wrong sign"
    elif curves:
        left = stability([curve.as_felt for curve in curves]) if traps else moved
        systematics = [*systematics, *of_given(device), *of_traps(curves)]
        fits = fit_models(curves, device, gate_scale_error(left, bool(traps)), model, systematics)
    model = model or best_model(fits)
    noisy = sum(int(has_noise(curve).sum()) for curve in curves)
    noise_names = NOISE_NAMES if noisy else ()
    nothing = dict.fromkeys((*current_names(kind), *noise_names), unknown(why_not))
    choice = explain(fits, model, imposed)
    result = DeviceAnalysis(
        device, status, curves, [], moved, model, choice, fits, {}, nothing, warnings
    )
    if model not in fits:
        return result

    judged = judge(curves, fits)
    if any(curve.rejection_reason for curve in judged.curves):
        result = replace(result, curves=judged.curves, stability=stability(judged.curves))
        warnings = list(diagnostics.stability_warnings(result.stability, traps))
    if judged.undescribed:
        return withheld(replace(result, warnings=warnings), judged.undescribed, "no-model")
    if reason := extrapolation(judged.curves, fits[model]):
        return withheld(replace(result, warnings=warnings), reason)

    joint = fits[model].joint
    noise = {each: fit for each in _CONVENTIONS if (fit := fit_noise(curves, joint, each))}
    result = replace(result, noise_fits=noise)
    found = result.parameters_of(model)
    if imposed is None:
        as_good = max(_AS_GOOD, _CLOSER * fits[model].rms_error)
        close = [name for name in fits if name != model and fits[name].rms_error < as_good]
        found = with_model_choice_error(found, [result.parameters_of(name) for name in close])
    elif fits[best := best_model(fits)].rms_error < fits[model].rms_error / _CLOSER:
        found = widened(found, [found, result.parameters_of(best)], MODEL_CHOICE, 1.0)
    found = with_note(found, "contact_resistance", _ONE_LENGTH)
    if traps is None and moved.hysteresis is None and any(c.swept == "vgs" for c in curves):
        found = with_note(found, "mobility", _ONE_WAY)
    return replace(
        result,
        parameters=found | {name: nothing[name] for name in noise_names if name not in found},
        warnings=[
            *warnings,
            *diagnostics.fit_warnings(fits, model, list(noise.values()), noisy),
            *diagnostics.value_warnings(found, device.temperature),
        ],
    )
