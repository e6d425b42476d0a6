"""Which of a joint fit's values may be reported."""

import math

from gfetlab.analysis.current.parameters import current_names, if_determined
from gfetlab.results.estimate import Estimate, unknown

from .joint_fit import JointFit

RF_KEYS = ("gate_resistance", "overlap_capacitance")
# A small resistance is still known if its error is below this, in ohm; and a small overlap, if
# its error is below this share of the gate's capacitance.
_SMALL_RESISTANCE, _SMALL_OVERLAP = 1.0, 0.05
# The traps' share is measured if the data has narrowed what was expected of it to this.
_LARGEST_TRAPPED_ERROR = 0.035
_GATE_OFFSET = 5e-4
"""Of a usual source, in V."""
_UNDESCRIBED = unknown("the model does not describe the S-parameters")
_ONE_SIDE = "no sweep passes the Dirac point"


def joint_estimates(fit: JointFit) -> dict[str, Estimate]:
    """The card's fitted values by their keys.

    All are in SI units, with standard errors. All are unknown if the model does not describe the
    S-parameters, and one is if its error is more than half of it.
    """
    card, found = fit.card, {}
    for name in (*current_names(type(card)), *RF_KEYS):
        if name in card.HIGH_FIELD and name not in fit.free:
            continue
        value, error = getattr(card, name), fit.error(name)
        small = _SMALL_RESISTANCE if name.endswith("resistance") else 0.0
        if name == "overlap_capacitance":
            small = _SMALL_OVERLAP * card.area * card.gate_capacitance
        elif name == "flat_band":
            small = error = math.hypot(error, fit.solution.values["shifts"].std(), _GATE_OFFSET)
        found[name] = if_determined(name, value, error, small)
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
