"""Give a device's fitted mobilities the range that other physics, which fits as well, allows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate

from .curves import Curve, at_low_field, dirac_point
from .fit import CurrentFit
from .low_field import LowFieldSweep
from .mobility import LEAST_POINTS, mobility_ranges
from .model_choice import ModelFit
from .systematics import SCATTER, TRAPS
from .transconductance import by_voltage

_SIDES = {"mobility": 0, "hole_mobility": -1, "electron_mobility": 1}
_POINTS_OF_A_CARD = 61


def widest_sweep(curves: Sequence[Curve], among: Sequence[int]) -> int | None:
    """Choose the widest of these sweeps, at the lowest Vds, up before down, and a screen last."""
    among = [index for index in among if not curves[index].is_screen] or among
    spans = {index: np.ptp(curves[index].vgs_set) for index in among}
    return min(
        (index for index in among if spans[index] > 0.9 * max(spans.values())),
        key=lambda index: (abs(curves[index].vds_set[0]), curves[index].direction != "up"),
        default=None,
    )


def overdrive_by(fit: CurrentFit, index: int, curve: Curve) -> Array:
    """Return the gates' distance in V from neutrality at mid-channel, by a fit of this curve."""
    vgs = curve.vgs_effective - fit.shifts[index]
    return np.asarray(fit.card.overdrive(vgs, curve.vbs) - curve.vds / 2)


def measured_sweep(curves: Sequence[Curve], fit: ModelFit) -> LowFieldSweep | None:
    """Choose the gate sweep at low field that says most of the mobility, if there is one."""
    fine = [
        index
        for index, curve in enumerate(curves)
        if curve.biased.sum() >= LEAST_POINTS
        and at_low_field(curve, curve.vds_set[0])
        and dirac_point(curve) is not None
    ]
    if (index := widest_sweep(curves, fine)) is None:
        return None
    curve, own = curves[index].select(curves[index].biased), fit.by_curve[index]
    points = by_voltage(overdrive_by(own, index, curve), np.abs(curve.vds / curve.current))
    return LowFieldSweep(*points, own.card.capacitance, own.card.width, own.card.length)


def _sweep_of_card(curves: Sequence[Curve], fit: CurrentFit) -> LowFieldSweep:
    """Work out a low-field sweep from the fit, over the data's gate voltages."""
    card = fit.card
    reached = np.concatenate([overdrive_by(fit, i, c)[c.biased] for i, c in enumerate(curves)])
    overdrive = np.linspace(reached.min(), reached.max(), _POINTS_OF_A_CARD)
    sheet = card.local(card.potential(overdrive)).sheet_conductance
    resistance = card.length / card.width / sheet + card.contacts(overdrive)[0]
    return LowFieldSweep(overdrive, resistance, card.capacitance, card.width, card.length)


def with_model_range(
    found: Mapping[str, Estimate],
    rivals: Sequence[Mapping[str, Estimate]],
    curves: Sequence[Curve],
    fit: ModelFit,
) -> dict[str, Estimate]:
    """Add the `model_range` to each known mobility among a fit's parameters.

    Parameters
    ----------
    found
        The reported model's parameters.
    rivals
        Those of the other compact models that fit about as well, or better.
    curves, fit
        The data, and the reported model's fit to it.

    Notes
    -----
    The range holds the `mobility_ranges` of the best low-field sweep, and the rivals' values.
    The value itself is inside by two of its errors of scatter and misfit. Slow traps only lower
    it, so the error that they leave is added to the upper end. Errors of given values and of gains
    are not in the range, since they are no matter of physics.
    """
    ranged = dict(found)
    if found["mobility"].value is None:
        return ranged
    others = mobility_ranges(measured_sweep(curves, fit) or _sweep_of_card(curves, fit.joint))
    for name, side in _SIDES.items():
        if name not in found or (value := found[name].value) is None:
            continue
        budget = fit.joint.budget(name)
        of_traps, of_scatter = (math.sqrt(budget.get(c, 0.0)) / value for c in (TRAPS, SCATTER))
        ends = [*others[side], value / (1 + 2 * of_scatter), value * (1 + 2 * of_scatter)]
        ends += [rival.get(name, rival["mobility"]).value or value for rival in rivals]
        limits = min(ends), max(ends) * (1 + of_traps)
        ranged[name] = replace(found[name], model_range=limits)
    return ranged
