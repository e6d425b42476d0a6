"""Fit each model to a device, as a whole and one sweep direction at a time, and choose one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.models.cards import CHANNEL_MODELS, DEFAULT_MODEL
from gfetlab.setup.device import Device

from .curves import Curve, dirac_point
from .fit import CurrentFit, fit_current, thinned
from .fit_errors import independent_points
from .shape import scatter
from .systematics import SystematicError

CRITERION = "Bayesian information criterion, counting correlated residuals as fewer points"
# A misfit below this is rounding and quadrature, and no evidence against a model.
_LEAST_MISFIT = 1e-4
_POINTS_FOR_AN_RMS = 5000
_CLEAR_OF_NOISE = 100.0
# One fit is clearly worse than another if its rms error is this large, and so many times as large.
_CLEAR_MISFIT, _CLEARLY_WORSE = 0.01, 1.5


@dataclass(frozen=True)
class ModelFit:
    """One model's fits to a device, with their relative rms errors."""

    joint: CurrentFit
    """The fit to all the curves."""
    directions: dict[str, CurrentFit]
    """The fits to the gate sweeps "up" and "down" apart, if both pass the Dirac point."""
    by_curve: list[CurrentFit]
    """The one of these that describes each curve."""
    rms_errors: list[float | None]
    """The rms of fit/data - 1 over each curve."""
    rms_error: float
    """The same over all curves."""

    @property
    def parts(self) -> list[CurrentFit]:
        return list(self.directions.values()) or [self.joint]


def one_direction(curves: Sequence[Curve], direction: str) -> list[Curve]:
    """Empty the gate sweeps of the other direction. Every curve keeps its index."""
    return [
        curve if curve.swept == "vds" or curve.direction == direction else curve.select(slice(0))
        for curve in curves
    ]


def fit_models(
    curves: Sequence[Curve],
    device: Device,
    gate_scale_error: float,
    wanted: str | None,
    systematics: Sequence[SystematicError] = (),
) -> dict[str, ModelFit]:
    """Fit every channel model to a device, as a whole and in each direction of sweep.

    Parameters
    ----------
    curves, device, systematics
        As for `fit_current`.
    gate_scale_error
        The relative error of the effective gate voltage.
    wanted
        The model to fit if the gate was never moved, so that none can be told from another. By
        default it is the simplest.

    Returns
    -------
    dict of ModelFit
        By the model's name, for each model that had enough points.

    Notes
    -----
    The two directions are fitted apart only if both pass the Dirac point.
    """
    gated = np.unique([curve.vgs_set[[0, -1]] for curve in curves]).size > 1
    passing = {curve.direction for curve in curves if dirac_point(curve) is not None}
    directions = ("up", "down") if len(passing) == 2 else ()
    fits = {
        name: _fit_model(curves, device, name, gate_scale_error, directions, systematics)
        for name in (CHANNEL_MODELS if gated else [wanted or DEFAULT_MODEL])
    }
    return {name: fit for name, fit in fits.items() if fit is not None}


def _fit_model(
    curves: Sequence[Curve],
    device: Device,
    model: str,
    gate_scale_error: float,
    directions: Sequence[str],
    systematics: Sequence[SystematicError],
) -> ModelFit | None:
    joint = fit_current(curves, device, model, gate_scale_error, systematics=systematics)
    if joint is None:
        return None
    apart = {}
    for direction in directions:
        part = one_direction(curves, direction)
        if fit := fit_current(
            part, device, model, gate_scale_error, start=joint.card, systematics=systematics
        ):
            apart[direction] = fit
    apart = apart if len(apart) == 2 else {}
    by_curve = [apart.get(c.direction, joint) if c.swept == "vgs" else joint for c in curves]
    errors = [_rms(by_curve[index], index, curve) for index, curve in enumerate(curves)]
    counts = [curve.biased.sum() for curve in curves]
    overall = math.sqrt(np.average([(error or 0.0) ** 2 for error in errors], weights=counts))
    return ModelFit(joint, apart, by_curve, errors, overall)


def _rms(fit: CurrentFit, index: int, curve: Curve) -> float | None:
    """Return the rms of fit/data - 1 over one curve, or None if it has no usable point."""
    used = thinned(curve.select(curve.biased), _POINTS_FOR_AN_RMS)
    if used.swept == "vds" and used.current.size:
        # Near zero bias, a relative error shows only the meter's noise.
        size = np.abs(used.current)
        used = used.select(size >= min(_CLEAR_OF_NOISE * scatter(used.current), size.max() / 4))
    if used.current.size == 0:
        return None
    return float(np.sqrt(np.mean((fit.at(index, used).current / used.current - 1) ** 2)))


def scores(fits: dict[str, ModelFit]) -> dict[str, float]:
    """Rank models by the Bayesian information criterion.

    Returns
    -------
    dict of float
        Each model's criterion minus the lowest: 0 is the best, and above 6 is clearly worse.

    Notes
    -----
    The criterion [1] is N ln(mean square residual) + k ln N, for k fitted keys. N is not the number
    of points but `independent_points` of the closest fit, as a model's misfit is smooth. A misfit
    below 0.01 % counts as none.

    References
    ----------
    [1] G. Schwarz, Ann. Statist. 6, 461 (1978).
    """
    if not fits:
        return {}
    residuals = {name: np.hstack([p.residuals for p in fit.parts]) for name, fit in fits.items()}
    squares = {name: float(np.mean(each**2)) for name, each in residuals.items()}
    keys = {name: sum(len(part.free) for part in fit.parts) for name, fit in fits.items()}
    closest = min(squares, key=squares.__getitem__)
    count = independent_points(residuals[closest], max(keys.values()))
    criteria = {
        name: count * math.log(squares[name] + _LEAST_MISFIT**2) + keys[name] * math.log(count)
        for name in fits
    }
    return {name: value - min(criteria.values()) for name, value in criteria.items()}


def best_model(fits: dict[str, ModelFit]) -> str:
    """Name the model with the lowest of the `scores`, or the default if nothing was fitted."""
    ranks = scores(fits)
    return min(ranks, key=ranks.__getitem__, default=DEFAULT_MODEL)


def clearly_misfits(fits: dict[str, ModelFit], model: str) -> bool:
    """Tell whether a model is off by over 1 % rms, and by half as much again as the best one."""
    if model not in fits:
        return False
    return fits[model].rms_error > max(
        _CLEAR_MISFIT, _CLEARLY_WORSE * fits[best_model(fits)].rms_error
    )


def explain(fits: dict[str, ModelFit], model: str, imposed: str | None) -> str:
    """Say why `model` is reported. `imposed` is the reason if the data did not choose it."""
    if model not in fits:
        return "Nothing was fitted."
    best = best_model(fits)

    def misfit(name: str) -> str:
        return f"{100 * fits[name].rms_error:.2g} %"

    if imposed and best != model:
        closer = fits[best].rms_error < fits[model].rms_error
        verdict = "fits better" if closer else "is simpler, and fits nearly as well"
        return f"{imposed} The {best} model {verdict}: {misfit(best)} against {misfit(model)}."
    others = " and ".join(f"{misfit(name)} for {name}" for name in fits if name != model)
    if not others:
        return imposed or "There are too few data to tell the models apart; this is the simplest."
    closest = all(fits[model].rms_error <= fit.rms_error for fit in fits.values())
    verdict = (
        "it fits closest, by enough to justify its parameters"
        if closest
        else "a closer fit does not justify more parameters"
    )
    opening = f"{imposed} It is also the best" if imposed else "It is the best"
    return (
        f"{opening} by the information criterion: {verdict}. "
        f"The rms error is {misfit(model)}, against {others}."
    )
