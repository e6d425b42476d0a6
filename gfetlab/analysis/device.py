"""The compact models fitted to one device's curves, and the verdict on those fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gfetlab.errors import InputError
from gfetlab.models.cards import CHANNEL_MODELS, DEFAULT_MODEL, channel_model, convention_of
from gfetlab.models.channel import ChannelCard, Convention
from gfetlab.models.interface import Card
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.status import DEAD, ResultWarning, Status
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from . import diagnostics
from .current.credibility import extrapolation, judge
from .current.curves import Curve, dirac_point_error, joined
from .current.fit import CurrentFit, gate_scale_error
from .current.model_choice import (
    ModelFit,
    best_model,
    clearly_misfits,
    explain,
    fit_models,
    one_direction,
)
from .current.model_range import with_model_range
from .current.parameters import (
    MODEL_CHOICE,
    NOISE_NAMES,
    current_names,
    estimates,
    widened,
    with_model_choice_error,
    with_note,
)
from .current.stability import Stability, stability
from .current.systematics import (
    TRAPS,
    SystematicError,
    current_gain_error,
    of_bench,
    of_given,
    of_traps,
    offset_error,
)
from .current.traps import Traps
from .current.verdict import with_a_fit_refused
from .noise.convention import leading
from .noise.fit import NoiseFit, fit_noise, has_noise

_CONVENTIONS: tuple[Convention, ...] = ("apparent", "intrinsic")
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
    stability: Stability
    model: str
    """The model whose parameters are reported."""
    choice: str
    """A sentence on why it is that model."""
    fits: dict[str, ModelFit]
    """The fit of every model that applies, by its name."""
    noise_fits: dict[Convention, NoiseFit]
    parameters: dict[str, Estimate]
    warnings: list[ResultWarning]
    traps: Traps | None = None
    gate_offset_error: float = 0.0
    gain_error: float = 0.0
    """The current's relative error. This and the gate's offset are known only of a run."""
    gate_scale_error: float = 0.0
    """The relative error that slow traps and drift leave in the effective gate voltage."""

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
        """Return the standard error of one curve's Dirac point in V, with the gate's offset."""
        own = dirac_point_error(self.curves[index])
        return own and float(np.hypot(own, self.gate_offset_error))

    def by_direction(self, model: str) -> dict[str, dict[str, Estimate]]:
        """Return a model's parameters for each direction of sweep, if it was fitted to each."""
        return {
            direction: estimates(
                one_direction(self.curves, direction), self.device.given(), fit, {}
            )
            for direction, fit in self.fits[model].directions.items()
        }

    def parameters_of(self, model: str) -> dict[str, Estimate]:
        """Return a model's parameters for all curves together, in SI units.

        Each error is at least half of the difference between the two directions of sweep. Only the
        reported model has noise parameters.
        """
        noise = self.noise_fits if model == self.model else {}
        joint = estimates(self.curves, self.device.given(), self.fits[model].joint, noise)
        return widened(joint, list(self.by_direction(model).values()), "hysteresis")

    @cached_property
    def alternatives(self) -> dict[str, dict[str, Estimate]]:
        """The parameters of each model but the reported one."""
        return {name: self.parameters_of(name) for name in self.fits if name != self.model}

    def fitted_card(self) -> Card:
        """Return the reported model's card, or raise an InputError if the data determines none."""
        fit = self.noise_fit or self.current_fit
        card = card_if_determined(fit.card if fit else None, self.parameters)
        return with_unfitted_keys(card, self.device.model)


def with_unfitted_keys(fitted: ChannelCard, stated: Card | None) -> ChannelCard:
    """Take the values of the recipe's card for whatever no fit has set."""
    if not isinstance(stated, ChannelCard):
        return fitted
    unset = type(fitted).model_fields.keys() - fitted.model_fields_set - {"model"}
    return fitted.replace(**{key: value for key, value in stated if key in unset})


def card_if_determined(card: ChannelCard | None, parameters: dict[str, Estimate]) -> ChannelCard:
    """Refuse a card whose mobility is unknown: it would hold stand-ins for sizes or capacitance."""
    mobility = parameters.get("mobility", unknown("nothing was fitted"))
    if card is None or mobility.value is None:
        raise InputError(f"There is no card to save. The mobility is unknown: {mobility.reason}.")
    return card


def analyse_curves(
    device: Device, curves: Sequence[Curve], status: str, model: str | None = None
) -> DeviceAnalysis:
    """Fit the curves of another program's file, whose bench is not known.

    Parameters
    ----------
    device
        Its sizes and capacitances are held in the fit, where they are given.
    curves
        All are fitted together by least squares in the relative error of the current.
    status
        As screened. A dead device is not fitted.
    model
        The one to report. By default it is the best of those that apply.

    Returns
    -------
    The fits of all models that apply, and the parameters of one of them in SI units. Their errors
    hold the scatter, the misfit, hysteresis and the choice of model, but no error of a bench.
    """
    return _analyse(device, list(curves), status, model, _ASKED_FOR if model else None)


def analyse_on_bench(
    device: Device,
    bench: Bench,
    curves: Sequence[Curve],
    status: str,
    model: str | None,
    traps: Traps | None,
    *,
    through_preamplifier: bool,
    through_ac_path: bool,
) -> DeviceAnalysis:
    """Fit a run's curves, as `analyse_curves` does, with the errors of its bench.

    Parameters
    ----------
    model
        The one to report. By default it is the recipe's. A recipe without one gets the default
        model, or the best where that `clearly_misfits`.
    traps
        What the reference sweep has shown of slow traps, which the curves already allow for.
    through_preamplifier, through_ac_path
        Whether any current, and any noise, was read that way. This decides which gains enter the
        errors.
    """
    if model is not None:
        imposed = _ASKED_FOR
    elif device.model is None:
        imposed = "It is the default for a run."
    else:
        model, imposed = device.model.model, "It is the recipe's model."
    systematics = list(of_bench(bench, curves, through_preamplifier, through_ac_path))
    if systematics and traps is None:
        # Traps follow the gate from 0 V, and so move the flat band too.
        reach = float(np.sqrt(np.mean(joined(curves).vgs_set ** 2)))
        offset = gate_scale_error(stability(curves)) * reach
        systematics.append(SystematicError(TRAPS, gate_offset=offset))
    found = _analyse(device, list(curves), status, model, imposed, systematics, traps)
    parameters = found.parameters
    if not (bench.calibration or bench.gate.flicker_noise):
        for name in ("trap_density", "trap_density_intrinsic"):
            parameters = with_note(parameters, name, _GATE_FLICKER)
    return replace(
        found,
        parameters=parameters,
        traps=traps,
        gate_offset_error=offset_error(bench, "gate"),
        gain_error=current_gain_error(bench, through_preamplifier),
    )


def withheld(analysis: DeviceAnalysis, reason: str, status: str = Status.OK) -> DeviceAnalysis:
    """Drop an analysis's fits and parameters. A device that was ok gets this `status`."""
    text = f"No parameters are given: {reason}."
    of_the_fits = (diagnostics.CURRENT_MISFIT, diagnostics.NOISE_MISFIT)
    kept = [warning for warning in analysis.warnings if warning.topic not in of_the_fits]
    return replace(
        analysis,
        status=analysis.status if status == Status.OK else with_a_fit_refused(analysis.status),
        choice=text,
        fits={},
        noise_fits={},
        parameters=dict.fromkeys(analysis.parameters, unknown(reason)),
        warnings=[*kept, ResultWarning("fit" if status == Status.OK else status, text)],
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
    """Screen, fit every model, judge the fits, and decide which parameters may be reported.

    `imposed` is the reason for `model` if the data is not to choose it. Without a `model`, it is
    the reason for the default one, which holds unless that clearly misfits.
    """
    if status == Status.NOT_GRAPHENE:
        curves = [
            replace(curve, rejection_reason="the transistor is not graphene") for curve in curves
        ]
    moved = stability(curves)
    warnings = [
        *diagnostics.polarity_warnings(curves if status not in DEAD else []),
        *diagnostics.stability_warnings(moved, traps),
    ]
    if status == Status.NOT_GRAPHENE:
        warnings.insert(0, ResultWarning(status, _NOT_GRAPHENE))
    if model not in CHANNEL_MODELS and device.model and model == device.model.model:
        # A resonator's drum moves its current: its parameters come with those of its resonance.
        return DeviceAnalysis(device, status, curves, moved, model, "", {}, {}, {}, warnings)
    kind = channel_model(model or DEFAULT_MODEL)

    left = stability([curve.trap_corrected for curve in curves]) if traps else moved
    scale_error = gate_scale_error(left, bool(traps))
    fits, why_not = {}, "there are too few valid points"
    if status in DEAD:
        why_not = f"the device is {status}"
    elif status == Status.NOT_GRAPHENE:
        why_not = "the transistor is not graphene"
    elif curves and diagnostics.is_reversed(curves):
        why_not = "the current has the wrong sign"
    elif curves:
        systematics = [*systematics, *of_given(device), *of_traps(curves)]
        fits = fit_models(curves, device, scale_error, model, systematics)
    if model is None and imposed and not clearly_misfits(fits, DEFAULT_MODEL):
        model = DEFAULT_MODEL
    if model is None:
        model, imposed = best_model(fits), None
    noisy = sum(int(has_noise(curve).sum()) for curve in curves)
    noise_names = NOISE_NAMES if noisy else ()
    nothing = dict.fromkeys((*current_names(kind), *noise_names), unknown(why_not))
    choice = explain(fits, model, imposed)
    result = DeviceAnalysis(
        device, status, curves, moved, model, choice, fits, {}, nothing, warnings
    )
    of_traps_share = traps.share_error if traps else 0.0
    result = replace(result, gate_scale_error=float(np.hypot(scale_error, of_traps_share)))
    if model not in fits:
        return result

    judged = judge(curves, fits)
    if any(curve.rejection_reason for curve in judged.curves):
        result = replace(result, curves=judged.curves, stability=stability(judged.curves))
        warnings = list(diagnostics.stability_warnings(result.stability, traps))
    if judged.undescribed:
        return withheld(replace(result, warnings=warnings), judged.undescribed, Status.NO_MODEL)
    if reason := extrapolation(judged.curves, fits[model]):
        return withheld(replace(result, warnings=warnings), reason)

    joint = fits[model].joint
    noise = {each: fit for each in _CONVENTIONS if (fit := fit_noise(curves, joint, each))}
    result = replace(result, noise_fits=noise)
    found = result.parameters_of(model)
    as_good = max(_AS_GOOD, _CLOSER * fits[model].rms_error)
    close = [name for name in fits if name != model and fits[name].rms_error < as_good]
    rivals = {name: result.parameters_of(name) for name in close}
    if imposed is None:
        found = with_model_choice_error(found, list(rivals.values()))
    elif fits[best := best_model(fits)].rms_error < fits[model].rms_error / _CLOSER:
        found = widened(found, [found, rivals[best]], MODEL_CHOICE, 1.0)
    found = with_model_range(found, list(rivals.values()), judged.curves, fits[model])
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
