"""Which fitted values may be reported. What the data cannot determine is null, with a reason."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis.noise.convention import misfit_of
from gfetlab.analysis.noise.fit import NAMES, NoiseFit
from gfetlab.models.channel import ChannelCard, Convention
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.parameters import parameter
from gfetlab.results.quantity import Need

from .curves import Curve, dirac_point, joined
from .fit import CurrentFit
from .stability import back_gate_ratio
from .systematics import SCATTER, TRAPS, Budget

# Every model gives these, as means over electrons and holes where it tells the two apart.
_COMMON = ("mobility", "residual_density", "contact_resistance")
NOISE_NAMES = (*NAMES, *(f"{name}_intrinsic" for name in NAMES))
_LARGEST_RELATIVE_ERROR = 0.5
# A small contact resistance is still known if its error is small beside the device's resistance.
_SMALL_RESISTANCE = 0.1
# Only the quantum capacitance tells the gate's from the mobility. Where it takes less than this
# share of the gate voltage, the slightest fault of the model would pass for it.
_LEAST_QUANTUM_SHARE = 0.1
MODEL_CHOICE = "the choice of model"
_NO_DIRAC_POINT = "no sweep passes the Dirac point"


def _text(name: str, value: float, error: float = 0.0) -> str:
    return parameter(name).text(Estimate(value, error))


def if_determined(name: str, value: float, error: float, small: float = 0.0) -> Estimate:
    """Make an estimate of the parameter `name`, which is unknown if its error is over half of it.

    An error up to `small` is good enough, however small the value. All three are in SI units.
    """
    if error <= max(_LARGEST_RELATIVE_ERROR * abs(value), small):
        return Estimate(float(value), float(error))
    gives = f": the fit gives {_text(name, value, error)}" if np.isfinite(value + error) else ""
    return unknown(f"the data cannot determine it{gives}")


def from_budget(name: str, value: float, budget: Budget, small: float = 0.0) -> Estimate:
    found = if_determined(name, value, budget.error, small)
    if found.value is None:
        return found
    return replace(found, limited_by=budget.limited_by, shared=budget.shared)


def needing(needs: Sequence[Need]) -> Estimate:
    """Say that a value is unknown for lack of these."""
    listed = " and ".join(filter(None, [", ".join(needs[:-1]), needs[-1]]))
    return unknown(f"it needs the {listed}")


def current_names(kind: type[ChannelCard]) -> list[str]:
    """List the keys that a fit of this model's current reports."""
    keys = (*_COMMON, *kind.FITTED, *kind.HIGH_FIELD, "flat_band", "gate_capacitance")
    return list(dict.fromkeys(keys))


def estimates(
    curves: Sequence[Curve],
    given: Mapping[str, float],
    current: CurrentFit,
    noise: Mapping[Convention, NoiseFit],
) -> dict[str, Estimate]:
    """The parameters of a current fit and its noise fits, as they may be reported.

    Parameters
    ----------
    curves
        The curves that were fitted.
    given
        The values that the user stated or held, by their keys, in SI units.
    current, noise
        The fit of the current, and that of the noise in each convention.

    Returns
    -------
    Each parameter by its key, in SI units, with the standard error of its fit's budget. One is
    unknown if it needs what the user did not give, or if no sweep passes the Dirac point.
    """
    found = _current_estimates(curves, current)
    for convention, fit in noise.items():
        suffix = "" if convention == "apparent" else "_intrinsic"
        own = _noise_estimates(fit)
        if why := misfit_of(convention, noise):
            own = {name: replace(each, reason=why, fits=False) for name, each in own.items()}
        found |= {name + suffix: each for name, each in own.items()}
    given = {**given, **current.card.keys_for(given)}
    for name, value in given.items():
        found[name] = Estimate(value, current.error(name), "given", given=True)

    lacking = _lacking(curves, given, found["gate_capacitance"])
    for name in found.keys() - given.keys():
        if needs := [need for need in lacking if need in parameter(name).needs]:
            found[name] = needing(needs)
    if not all(curve.vds_known for curve in curves):
        for name in {"flat_band", "residual_density"} - given.keys():
            if found[name].value is not None:
                found[name] = replace(found[name], reason="if the unknown drain voltage is small")
    if not passes_neutrality(curves, current):
        found |= dict.fromkeys(found.keys() - given.keys(), unknown(_NO_DIRAC_POINT))
    return found


def _lacking(
    curves: Sequence[Curve], given: Mapping[str, float], capacitance: Estimate
) -> list[Need]:
    """List what neither the user nor the data has supplied."""
    scaled = all(curve.resistance_known for curve in curves)
    supplied = {
        Need.WIDTH: "width" in given,
        Need.LENGTH: "length" in given,
        Need.CAPACITANCE: capacitance.value is not None and (scaled or "gate_capacitance" in given),
        Need.DRAIN_VOLTAGE: scaled,
    }
    return [need for need, known in supplied.items() if not known]


def passes_neutrality(curves: Sequence[Curve], fit: CurrentFit) -> bool:
    """Tell whether the data passes the Dirac point.

    A gate sweep shows this by its minimum. For a family of output curves the fit must tell.
    """
    if any(dirac_point(curve) is not None for curve in curves):
        return True
    outputs = [curve.select(curve.biased) for curve in curves if curve.swept == "vds"]
    if len({curve.vgs_set[0] for curve in outputs if curve.vgs.size}) < 3:
        return False
    points = joined(outputs)
    middle = fit.card.overdrive(points.vgs, points.vbs) - points.vds / 2
    return bool(middle.min() < 0 < middle.max())


def _current_estimates(curves: Sequence[Curve], fit: CurrentFit) -> dict[str, Estimate]:
    card = fit.card
    points = joined([curve.select(curve.biased) for curve in curves])
    small = _SMALL_RESISTANCE * float(np.abs(points.vds / points.current).min())
    found = {}
    for name in current_names(type(card)):
        value = getattr(card, name)
        if name in card.HIGH_FIELD and name not in fit.free:
            held = "left out" if value is None else f"held at {_text(name, value)}"
            found[name] = unknown(f"at low Vds it acts like contact resistance, so it is {held}")
        elif name == "flat_band":
            # It moves during a run, and its error includes that.
            note = f"at Vbs = {card.back_flat_band:g} V" if card.back_gate_capacitance else None
            budget = fit.budget(name).add(TRAPS, fit.wander)
            found[name] = Estimate(value, budget.error, note, budget.limited_by)
        else:
            enough = small if parameter(name).unit == "ohm" else 0.0
            found[name] = from_budget(name, value, fit.budget(name), enough)
    overdrive = np.abs(card.overdrive(points.vgs, points.vbs)).max()
    if card.potential(overdrive) < _LEAST_QUANTUM_SHARE * overdrive:
        found["gate_capacitance"] = unknown("with this gate it trades off against the mobility")
    ratio = back_gate_ratio(curves)
    if ratio or "back_gate_capacitance" in fit.free:
        of_ratio = ratio[1] * card.gate_capacitance if ratio else 0.0
        name = "back_gate_capacitance"
        budget = fit.budget(name).add(SCATTER, of_ratio)
        found[name] = from_budget(name, card.back_gate_capacitance, budget)
    elif card.back_gate_capacitance:
        found["back_gate_capacitance"] = unknown("it was not swept, so it is held as in the card")
    return found


def _noise_estimates(fit: NoiseFit) -> dict[str, Estimate]:
    found = {name: from_budget(name, fit.values[name], each) for name, each in fit.budgets.items()}
    if not fit.contact_kept and "contact_noise" in found:
        reason = "not detected, so held at zero; the error is that of a fit with it"
        found["contact_noise"] = Estimate(0.0, fit.errors["contact_noise"], reason)
    return found


def widened(
    joint: Mapping[str, Estimate],
    parts: Sequence[Mapping[str, Estimate]],
    cause: str,
    share: float = 0.5,
) -> dict[str, Estimate]:
    """Widen each joint estimate's error to at least a `share` of the range of its `parts`.

    The parts are fits of the same data in other ways, such as each direction of sweep alone. An
    error that is widened is said to be limited by `cause`.
    """
    found = dict(joint)
    for name, estimate in joint.items():
        values = [v for part in parts if name in part and (v := part[name].value) is not None]
        if estimate.error and values:
            error = share * float(np.ptp(values))
            found[name] = replace(estimate, least_own=max(error, estimate.least_own))
            if error > estimate.error:
                found[name] = replace(found[name], error=error, limited_by=cause)
    return found


def with_model_choice_error(
    chosen: Mapping[str, Estimate], competing: Sequence[Mapping[str, Estimate]]
) -> dict[str, Estimate]:
    """Widen errors to half of the range among models that fit about as well as the chosen one.

    If one of those fits with any gate capacitance, all that depends on it becomes unknown.
    """
    found = widened(chosen, [chosen, *competing], MODEL_CHOICE)
    fitted = [name for name, estimate in found.items() if estimate.value and estimate.error]
    if "gate_capacitance" in fitted and any(r["gate_capacitance"].value is None for r in competing):
        reason = "another model fits as well with any gate capacitance: give it"
        for name in fitted:
            if name == "gate_capacitance" or Need.CAPACITANCE in parameter(name).needs:
                found[name] = unknown(reason)
    return found


def with_note(found: Mapping[str, Estimate], name: str, note: str) -> dict[str, Estimate]:
    """Add a note to a fitted value, unless it has one already."""
    if name not in found or found[name].value is None or found[name].reason:
        return dict(found)
    return {**found, name: replace(found[name], reason=note)}
