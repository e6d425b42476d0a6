"""Which of a joint fit's values may be reported."""

import math
from dataclasses import replace

from gfetlab.analysis.current.parameters import MODEL_CHOICE, current_names, from_budget
from gfetlab.analysis.current.systematics import SCATTER, TRAPS
from gfetlab.results.estimate import Estimate, unknown

from .joint_fit import JointFit
from .parasitics import FittedParasitics
from .sweeps import Sweeps

RF_KEYS = ("gate_resistance", "overlap_capacitance")
# A small resistance is still known if its error is below this, in ohm; and a small overlap, if
# its error is below this share of the gate's capacitance.
_SMALL_RESISTANCE, _SMALL_OVERLAP = 1.0, 0.05
# The traps' share is measured if the data has narrowed what was expected of it to this.
_LARGEST_TRAPPED_ERROR = 0.035
# If other physics does not explain the data either, what is still lacking may move a mobility by
# this share of what that physics did.
_STILL_LACKING = 0.5
_GATE_OFFSET = 5e-4
"""Of a usual source, in V."""
_UNDESCRIBED = unknown("the model does not describe the S-parameters")
_ONE_SIDE = "no sweep passes the Dirac point"


def _estimate(name: str, fit: JointFit, other: JointFit | None, small: float) -> Estimate:
    value, budget = fit.value(name), fit.budget(name)
    if name == "flat_band":
        budget.add(TRAPS, math.hypot(fit.solution.values["shifts"].std(), _GATE_OFFSET))
    found = from_budget(name, value, budget, small)
    if other is None or found.value is None:
        return found
    elsewhere, variance = other.value(name), other.budget(name)[SCATTER]
    added = max(variance - budget[SCATTER], 0.0) + (elsewhere - value) ** 2
    # However wide its error now is, it is not unknown: the currents alone would be no better.
    found = from_budget(name, value, budget.add(MODEL_CHOICE, math.sqrt(added)), math.inf)
    if not name.endswith("mobility"):
        return found
    beyond = 0.0 if other.leaves_only_noise else _STILL_LACKING * abs(elsewhere - value)
    factor = 1 + math.hypot(2 * math.sqrt(variance), beyond) / elsewhere
    low, high = sorted((value, elsewhere))
    return replace(found, model_range=(low / factor, high * factor))


def joint_parasitics(fit: JointFit, other: JointFit | None, sweeps: Sweeps) -> FittedParasitics:
    """Take those of `other`. If it too misses the data, their errors reach to the card's."""
    found = (other or fit).parasitics(sweeps)
    if other is None or other.leaves_only_noise:
        return found
    return replace(found, nudged=[*found.nudged, (1.0, fit.parasitics(sweeps).values)])


def joint_estimates(fit: JointFit, other: JointFit | None = None) -> dict[str, Estimate]:
    """The card's fitted values by their keys.

    All are in SI units, with standard errors. All are unknown if the model does not describe the
    S-parameters, and one is if its error is more than half of it.

    `other` is the same fit with other physics. An error then holds that fit's error and its
    distance, and a mobility's `model_range` holds both values, and two of that fit's errors.
    """
    card, found = fit.card, {}
    for name in (*current_names(type(card)), *RF_KEYS):
        if name in card.HIGH_FIELD and name not in fit.free:
            continue
        small = _SMALL_RESISTANCE if name.endswith("resistance") else 0.0
        if name == "overlap_capacitance":
            small = _SMALL_OVERLAP * card.area * card.gate_capacitance
        elif name == "flat_band":
            small = math.inf
        found[name] = _estimate(name, fit, other, small)
    if not fit.passes_neutrality:
        # On one side, carriers that the gate induces cannot be told from residual ones.
        near = ("flat_band", "residual_density", "puddle_energy", "sharpness")
        sided = [name for name in found if name.startswith(("hole_", "electron_"))]
        found |= {name: unknown(_ONE_SIDE) for name in (*near, *sided) if name in found}
    return found if fit.describes else dict.fromkeys(found, _UNDESCRIBED)


def trapped_share(fit: JointFit) -> Estimate:
    """The share of the gate's voltage that acts on the channel at RF, and not at DC."""
    if not fit.describes:
        return _UNDESCRIBED
    error = float(fit.solution.error(lambda values: values["trapped"]))
    if error > _LARGEST_TRAPPED_ERROR:
        return unknown("the data cannot determine it")
    return Estimate(fit.solution.values["trapped"], error)
