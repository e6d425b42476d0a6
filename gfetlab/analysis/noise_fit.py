"""Fit N_T, hooge and contact noise. With the current known, the noise is linear in all three."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array, Indices, Mask
from ..models.channel import ChannelCard, Convention
from ..models.channel_noise import noise
from .current_fit import CurrentFit
from .curves import Curve, joined

NAMES = ("trap_density", "hooge", "contact_noise")
LEAST_POINTS = 5
# The contact term looks much like the mobility term: keeping it where it is not needed would
# more than double hooge's error. It is kept only if it stands this many sigma above zero.
_CONTACT_SIGNIFICANCE = 3.0
_REWEIGHTINGS = 5
_TYPICAL = np.array([1e26, 1e-3, 1e-4])


@dataclass(frozen=True)
class NoiseFit:
    card: ChannelCard
    errors: dict[str, float]
    contact_kept: bool
    reduced_chi_square: float


@dataclass(frozen=True)
class _Solution:
    values: Array
    errors: Array
    reduced_chi_square: float


def expected_error(points: Curve, model: Array) -> Array:
    """Each point's own error at the model's level.

    A point's stated error grows with its own value; as weights, those would pull a fit low.
    """
    own = np.sqrt(np.maximum(points.noise_error**2 - points.noise_shared_error**2, 0))
    floor = np.maximum(points.noise_floor, 0)
    return own * (model + floor) / (np.maximum(points.noise, 0) + floor)


def has_noise(curve: Curve) -> Mask:
    return curve.biased & np.isfinite(curve.noise) & (curve.noise_error > 0)


def fit_noise(
    curves: Sequence[Curve], current: CurrentFit, convention: Convention
) -> NoiseFit | None:
    """None with too few points. Errors include those of `current`, through its variants."""
    chosen = [curve.select(has_noise(curve)) for curve in curves]
    points = joined(chosen)
    if points.noise.size < LEAST_POINTS:
        return None
    owners = np.repeat(np.arange(len(chosen)), [curve.noise.size for curve in chosen])
    basis = _basis(current, owners, points, convention)
    full = _solve(basis, points)
    kept = bool(full.values[2] > _CONTACT_SIGNIFICANCE * full.errors[2])
    terms = 3 if kept else 2
    best = full if kept else _solve(basis[:, :terms], points)
    variance = best.errors**2
    for variant in current.variants:
        moved = _solve(_basis(variant, owners, points, convention)[:, :terms], points)
        variance += (moved.values - best.values) ** 2
    values = _TYPICAL * np.append(best.values, 0.0)[:3]
    errors = _TYPICAL * np.append(np.sqrt(variance), full.errors[2])[:3]
    return NoiseFit(
        current.card.replace(
            **dict(zip(NAMES, values.tolist(), strict=True)), noise_parameters=convention
        ),
        dict(zip(NAMES, errors.tolist(), strict=True)),
        kept,
        best.reduced_chi_square,
    )


def _basis(current: CurrentFit, owners: Indices, points: Curve, convention: Convention) -> Array:
    typical = dict(zip(NAMES, _TYPICAL, strict=True))
    card = current.card.replace(**typical, noise_parameters=convention)
    parts = noise(card, current.at(owners, points))
    return np.column_stack([parts.number, parts.mobility, parts.contact])


def _solve(basis: Array, points: Curve) -> _Solution:
    sigma = points.noise_error
    for _ in range(_REWEIGHTINGS):
        values = nnls(basis / sigma[:, None], points.noise / sigma)[0]
        own = np.maximum(expected_error(points, basis @ values), 1e-3 * points.noise_error)
        sigma = np.hypot(own, points.noise_shared_error)
    weighted = basis / sigma[:, None]
    residuals = points.noise / sigma - weighted @ values
    chi_square = float(np.sum(residuals**2) / max(sigma.size - values.size, 1))
    # No cut-off: where two terms cannot be told apart, their errors must come out huge.
    left, singular, right = np.linalg.svd(weighted, full_matrices=False)
    response = (right.T / np.maximum(singular, 1e-12 * singular[0])) @ left.T / sigma
    variance = np.sum((response * own) ** 2, axis=1) * max(chi_square, 1.0)
    variance += (response @ points.noise_shared_error) ** 2
    return _Solution(values, np.sqrt(variance), chi_square)
