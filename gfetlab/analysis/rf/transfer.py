"""A resonator's electrical parameters from its DC curves, with the drum's motion allowed for."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.channel import drain_current
from gfetlab.models.resonator.membrane import actuation, membrane

FITTED = ("mobility", "residual_density", "contact_resistance", "flat_band")
_FEWEST_POINTS = 8
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class TransferFit:
    """The fitted card, and the standard error of each fitted key, in SI units."""

    card: ResonatorCard
    errors: dict[str, float]


def fit_transfer(
    card: ResonatorCard, points: Curve, dirac_point: float, gate_scale_error: float
) -> TransferFit | None:
    """Fit a resonator's mobility, residual density, contacts and flat band to its current.

    Parameters
    ----------
    card
        Gives the geometry and the strain, and the starting values.
    points
        The DC points, in V and A.
    dirac_point
        The flat band's starting value, in V.
    gate_scale_error
        The relative error of the effective gate voltage.

    Returns
    -------
    TransferFit or None
        None with fewer than eight points below pull-in, or if a current has the wrong sign.

    Notes
    -----
    At each bias the gate's capacitance is that of the deflected drum. The relative residuals are
    minimised by least squares. The errors are widened for the correlation of neighbouring
    residuals, and include the gate's scale. They do not include any error of the card's gap or
    strain.
    """
    vc = actuation(points.vgs, points.vds)
    z = membrane(card, vc).z
    held = np.isfinite(z)
    points, vc, z = points.select(held), vc[held], z[held]
    if vc.size < _FEWEST_POINTS or np.any(points.current * points.vds <= 0):
        return None
    least = float(np.min(points.vds / points.current))

    def card_at(x: Array) -> ResonatorCard:
        values = (
            card.mobility * np.exp(x[0]),
            card.residual_density * np.exp(x[1]),
            least * x[2],
            x[3],
        )
        return card.replace(**dict(zip(FITTED, map(float, values), strict=True)))

    def residuals(x: Array) -> Array:
        return drain_current(card_at(x), vc, points.vds, z) / points.current - 1

    bounds = [-9, -9, 0, -np.inf], [9, 9, 1, np.inf]
    found = least_squares(residuals, [0.1, 0.1, 0.1, dirac_point], bounds=bounds, x_scale="jac")
    left = found.fun
    # Drift and hysteresis leave smooth residuals, of which fewer than all are independent.
    alike = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300), 0, _MOST_CORRELATION))
    variance = left @ left / (left.size - len(FITTED)) * (1 + alike) / (1 - alike)
    errors = np.sqrt(variance * np.sum(np.linalg.pinv(found.jac, rtol=0) ** 2, axis=1))
    fitted = card_at(found.x)
    # A weaker gate looks like a higher density, at the same conductance.
    errors[:2] = np.hypot(errors[:2], gate_scale_error)
    errors[3] = np.hypot(errors[3], gate_scale_error * fitted.flat_band)
    errors *= [fitted.mobility, fitted.residual_density, least, 1.0]
    return TransferFit(fitted, dict(zip(FITTED, errors.tolist(), strict=True)))
