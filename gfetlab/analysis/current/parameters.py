"""Which fitted values may be reported. What the data cannot determine is null, with a reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.noise.convention import misfit_of
from gfetlab.analysis.noise.fit import NAMES, NoiseFit
from gfetlab.basics.shown import parameter_text
from gfetlab.models.channel import ChannelCard, Convention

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
# These name keys by a part, so that "mobility" stands for that of electrons and of holes too.
_NEEDS_GEOMETRY = ("mobility", "trap_density", "hooge", "saturation_velocity")
_NEEDS_CAPACITANCE = (*_NEEDS_GEOMETRY, "residual_density", "puddle", "back_gate_capacitance")
_NEEDS_RESISTANCE = ("mobility", "contact", "saturation_velocity", "gate_capacitance")
MODEL_CHOICE = "the choice of model"
_NO_DIRAC_POINT = "no sweep passes the Dirac point"


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error; `reason` says why one is missing, or how it was got."""

    value: float | None
    error: float | None
    reason: str | None = None
    limited_by: str | None = None
    """The largest part of the error."""
    fits: bool = True
    """False if it is from a fit that does not describe the data."""


def unknown(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def if_determined(name: str, value: float, error: float, small: float = 0.0) -> Estimate:
    """An error up to `small` is good enough, however small the value."""
    if error <= max(_LARGEST_RELATIVE_ERROR * abs(value), small):
        return Estimate(float(value), float(error))
    gives = (
        f": the fit gives {parameter_text(name, value, error)}"
        if np.isfinite(value + error)
        else ""
    )
    return unknown(f"the data cannot determine it{gives}")


def _from_budget(name: str, value: float, budget: Budget, small: float = 0.0) -> Estimate:
    found = if_determined(name, value, budget.error, small)
    return found if found.value is None else replace(found, limited_by=budget.limited_by)


def current_names(kind: type[ChannelCard]) -> list[str]:
    """What a fit of this model's current reports."""
    keys = (*_COMMON, *kind.FITTED, *kind.HIGH_FIELD, "flat_band", "gate_capacitance")
    return list(dict.fromkeys(keys))


def estimates(
    curves: Sequence[Curve],
    given: Mapping[str, float],
    current: CurrentFit,
    noise: Mapping[Convention, NoiseFit],
) -> dict[str, Estimate]:
    """`given` are the values that the user stated or held."""
    found = _current_estimates(curves, current)
    for convention, fit in noise.items():
        suffix = "" if convention == "apparent" else "_intrinsic"
        own = _noise_estimates(fit)
        if why := misfit_of(convention, noise):
            own = {name: replace(each, reason=why, fits=False) for name, each in own.items()}
        found |= {name + suffix: each for name, each in own.items()}
    given = {**given, **current.card.keys_for(given)}
    found |= {name: Estimate(value, current.error(name), "given") for name, value in given.items()}

    lacking = _lacking(curves, given, found["gate_capacitance"])
    for name in found.keys() - given.keys():
        if needs := [what for what, parts in lacking.items() if any(p in name for p in parts)]:
            listed = " and ".join(filter(None, [", ".join(needs[:-1]), needs[-1]]))
            found[name] = unknown(f"it needs the {listed}")
    if not all(curve.vds_known for curve in curves):
        for name in {"flat_band", "residual_density"} - given.keys():
            if found[name].value is not None:
                found[name] = replace(found[name], reason="if the unknown drain voltage is small")
    if not passes_neutrality(curves, current):
        found |= dict.fromkeys(found.keys() - given.keys(), unknown(_NO_DIRAC_POINT))
    return found


def _lacking(
    curves: Sequence[Curve], given: Mapping[str, float], capacitance: Estimate
) -> dict[str, tuple[str, ...]]:
    """What the user did not say, each with the keys that depend on it."""
    lacking: dict[str, tuple[str, ...]] = {
        key: _NEEDS_GEOMETRY for key in ("width", "length") if key not in given
    }
    scaled = all(curve.resistance_known for curve in curves)
    if capacitance.value is None or not (scaled or "gate_capacitance" in given):
        lacking["gate capacitance"] = _NEEDS_CAPACITANCE
    if not scaled:
        lacking["drain voltage"] = _NEEDS_RESISTANCE
    return lacking


def passes_neutrality(curves: Sequence[Curve], fit: CurrentFit) -> bool:
    """A gate sweep shows this by its minimum. For an output family the fit must tell."""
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
            held = "left out" if value is None else f"held at {parameter_text(name, value)}"
            found[name] = unknown(f"at low Vds it acts like contact resistance, so it is {held}")
        elif name == "flat_band":
            # It moves during a run, and its error includes that.
            note = f"at Vbs = {card.back_flat_band:g} V" if card.back_gate_capacitance else None
            budget = fit.budget(name).add(TRAPS, fit.wander)
            found[name] = Estimate(value, budget.error, note, budget.limited_by)
        else:
            found[name] = _from_budget(
                name, value, fit.budget(name), small * ("resistance" in name)
            )
    overdrive = np.abs(card.overdrive(points.vgs, points.vbs)).max()
    if card.potential(overdrive) < _LEAST_QUANTUM_SHARE * overdrive:
        found["gate_capacitance"] = unknown("with this gate it trades off against the mobility")
    ratio = back_gate_ratio(curves)
    if ratio or "back_gate_capacitance" in fit.free:
        of_ratio = ratio[1] * card.gate_capacitance if ratio else 0.0
        name = "back_gate_capacitance"
        budget = fit.budget(name).add(SCATTER, of_ratio)
        found[name] = _from_budget(name, card.back_gate_capacitance, budget)
    elif card.back_gate_capacitance:
        found["back_gate_capacitance"] = unknown("it was not swept, so it is held as in the card")
    return found


def _noise_estimates(fit: NoiseFit) -> dict[str, Estimate]:
    found = {name: _from_budget(name, fit.values[name], each) for name, each in fit.budgets.items()}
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
    """The joint estimates, with errors of at least a `share` of the parts' difference."""
    found = dict(joint)
    for name, estimate in joint.items():
        values = [v for part in parts if name in part and (v := part[name].value) is not None]
        if estimate.error and values and (error := share * float(np.ptp(values))) > estimate.error:
            found[name] = replace(estimate, error=error, limited_by=cause)
    return found


def with_model_choice_error(
    chosen: Mapping[str, Estimate], competing: Sequence[Mapping[str, Estimate]]
) -> dict[str, Estimate]:
    """Where other models fit as well, the data fixes a value only as far as they agree on it."""
    found = widened(chosen, [chosen, *competing], MODEL_CHOICE)
    fitted = [name for name, estimate in found.items() if estimate.value and estimate.error]
    if "gate_capacitance" in fitted and any(r["gate_capacitance"].value is None for r in competing):
        reason = "another model fits as well with any gate capacitance: give it"
        parts = (*_NEEDS_CAPACITANCE, "gate_capacitance")
        found |= {name: unknown(reason) for name in fitted if any(p in name for p in parts)}
    return found


def with_note(found: Mapping[str, Estimate], name: str, note: str) -> dict[str, Estimate]:
    """On a fitted value that has no other."""
    if name not in found or found[name].value is None or found[name].reason:
        return dict(found)
    return {**found, name: replace(found[name], reason=note)}
