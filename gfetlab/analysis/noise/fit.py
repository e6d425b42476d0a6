"""Fit N_T, hooge and contact noise. With the current known, the noise is linear in all three."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gfetlab.analysis.current.curves import Curve, joined
from gfetlab.analysis.current.fit import CurrentFit, PerturbedFit
from gfetlab.analysis.current.systematics import SCATTER, Budget
from gfetlab.basics.arrays import Array, Mask
from gfetlab.models.channel import ChannelCard, ChannelPoint, Convention
from gfetlab.models.channel_noise import noise
from gfetlab.models.interface import Noise

NAMES = ("trap_density", "hooge", "contact_noise")
LEAST_POINTS = 5
# The contact term looks much like the mobility term: keeping it where it is not needed would
# more than double hooge's error. It is kept only if it stands this many sigma above zero.
_CONTACT_SIGNIFICANCE = 3.0
# Holes and electrons get their own N_T and hooge if chi-square falls by this much. Chance does
# that for one device in 20,000.
_SIDES_SIGNIFICANCE = 20.0
_REWEIGHTINGS = 5
_FLOOR = "the floor and the sources' noise"
_TYPICAL = dict(zip(NAMES, (1e26, 1e-3, 1e-4), strict=True))

Basis = dict[str, Array]
"""The noise at each point for one unit of each parameter."""


@dataclass(frozen=True)
class NoiseFit:
    """The noise model's parameters for one device, in SI units, each with its error budget."""

    card: ChannelCard
    """It has one N_T and one hooge for both sides of the Dirac point."""
    values: dict[str, float]
    """They include `hole_hooge` and the like, where the data asks for separate sides."""
    budgets: dict[str, Budget]
    contact_kept: bool
    reduced_chi_square: float
    chi_square: float
    """It is that of the fit with separate sides, if there is one."""
    points: int

    @property
    def errors(self) -> dict[str, float]:
        return {name: budget.error for name, budget in self.budgets.items()}

    @property
    def separate_sides(self) -> bool:
        return self.values.keys() > set(NAMES)

    def parts(self, point: ChannelPoint) -> Noise:
        """Evaluate the fitted noise f S/I^2, by mechanism, at these operating points."""
        if not self.separate_sides:
            return noise(self.card, point)
        electrons = _has_electrons(point)
        sided = {
            name: np.where(electrons, self.values[f"electron_{name}"], self.values[f"hole_{name}"])
            for name in NAMES[:2]
        }
        contact = self.values["contact_noise"]
        return noise(self.card.replace(**sided, contact_noise=contact), point)


@dataclass(frozen=True)
class _Solution:
    values: dict[str, float]
    budgets: dict[str, Budget]
    chi_square: float
    freedom: int

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / self.freedom


def expected_error(points: Curve, model: Array) -> Array:
    """Rescale each point's own standard error from its measured level to the model's level.

    A point's stated error grows with its own value. As weights, those would pull a fit low.
    """
    own = np.sqrt(np.maximum(points.noise_error**2 - points.noise_shared_error**2, 0))
    floor = np.fmax(points.noise_floor, 0)
    stated = np.maximum(points.noise, 0) + floor
    return own * np.divide(model + floor, stated, np.ones_like(own), where=stated > 0)


def has_noise(curve: Curve) -> Mask:
    """Mark the valid points under drain bias that have a noise level with an error."""
    return curve.biased & np.isfinite(curve.noise) & (curve.noise_error > 0)


def fit_noise(
    curves: Sequence[Curve],
    current: CurrentFit,
    convention: Convention,
    held: Mapping[str, float] | None = None,
) -> NoiseFit | None:
    """Fit the trap density, Hooge's parameter and the contacts' noise to a device's noise levels.

    Parameters
    ----------
    curves
        Sweeps with the level f S/I^2 and its errors at some of their points.
    current
        The fit of the same curves' current, which fixes the carrier density along the channel.
    convention
        Whether the parameters are "apparent", for the device with its contacts, or "intrinsic", for
        the channel alone.
    held
        Values of parameters that are not fitted.

    Returns
    -------
    NoiseFit or None
        `trap_density` N_T in 1/(eV m^3), `hooge` without a unit, and `contact_noise` in ohm^2.
        None with fewer than five points.

    Notes
    -----
    The model is that of [1], in which the noise is linear in all three parameters. They are found
    by non-negative least squares, weighted by the errors at the model's level. The contacts' term
    is kept only if it is three errors above zero. Holes and electrons get values of their own if
    that lowers chi-square by 20.

    The errors cover the points' scatter, widened if the reduced chi-square exceeds 1, the floor's
    error, and those of the current's fit. The model holds for 1/f noise at low field.

    References
    ----------
    [1] N. Mavredakis et al., Nanoscale 10, 14947 (2018).
    """
    chosen = [curve.select(has_noise(curve)) for curve in curves]
    points = joined(chosen)
    if points.noise.size < LEAST_POINTS:
        return None
    owners = np.repeat(np.arange(len(chosen)), [curve.noise.size for curve in chosen])
    fixed = {name: value for name, value in (held or {}).items() if name in NAMES}
    fits = [current, *(perturbed.fit for perturbed in current.perturbed_fits)]
    biases = [fit.at(owners, points) for fit in fits]
    bases = [_basis(fit, at, convention) for fit, at in zip(fits, biases, strict=True)]

    whole = best = _with_errors(bases, current.perturbed_fits, points, fixed)
    electrons = _has_electrons(biases[0])
    if not fixed and min(electrons.sum(), (~electrons).sum()) >= LEAST_POINTS:
        sides = _with_errors(
            [_split(basis, electrons) for basis in bases], current.perturbed_fits, points, {}
        )
        gain = whole.chi_square - sides.chi_square
        if gain > _SIDES_SIGNIFICANCE * max(sides.reduced_chi_square, 1.0):
            best = sides
    return NoiseFit(
        current.card.replace(**whole.values, noise_parameters=convention),
        whole.values | best.values,
        whole.budgets | best.budgets,
        best.values["contact_noise"] > 0,
        best.reduced_chi_square,
        best.chi_square,
        points.noise.size,
    )


def _has_electrons(point: ChannelPoint) -> Mask:
    return point.vc_source + point.vc_drain > 0


def _basis(fit: CurrentFit, point: ChannelPoint, convention: Convention) -> Basis:
    parts = noise(fit.card.replace(**_TYPICAL, noise_parameters=convention), point)
    return {
        name: part / _TYPICAL[name] / fit.systematic.on_noise
        for name, part in zip(NAMES, (parts.number, parts.mobility, parts.contact), strict=True)
    }


def _split(basis: Basis, electrons: Mask) -> Basis:
    """Give holes and electrons their own N_T and hooge, and keep one contact noise."""
    sides = {"hole": ~electrons, "electron": electrons}
    split = {f"{side}_{n}": basis[n] * mask for n in NAMES[:2] for side, mask in sides.items()}
    return split | {"contact_noise": basis["contact_noise"]}


def _with_errors(
    bases: list[Basis],
    perturbed_fits: Sequence[PerturbedFit],
    points: Curve,
    fixed: dict[str, float],
) -> _Solution:
    """Solve for the first basis. The others, one for each perturbed fit, add to its errors."""
    full = best = _solve(bases[0], points, fixed)
    contact = "contact_noise"
    if contact in full.budgets and (
        full.values[contact] <= _CONTACT_SIGNIFICANCE * full.budgets[contact].error
    ):
        fixed = fixed | {contact: 0.0}
        best = _solve(bases[0], points, fixed)
    budgets = full.budgets | best.budgets
    for basis, perturbed in zip(bases[1:], perturbed_fits, strict=True):
        moved = _solve(basis, points, fixed).values
        for name, budget in budgets.items():
            budget.add(
                perturbed.fit.systematic.cause, perturbed.weight * (moved[name] - best.values[name])
            )
    return _Solution(best.values, budgets, best.chi_square, best.freedom)


def _solve(basis: Basis, points: Curve, fixed: dict[str, float]) -> _Solution:
    """Solve by non-negative least squares, with weights that follow the model."""
    free = [name for name in basis if name not in fixed]
    known = sum((value * basis[name] for name, value in fixed.items()), 0 * points.noise)
    design = np.reshape([basis[name] for name in free], (len(free), known.size)).T
    sigma = points.noise_error
    units = 1 / np.linalg.norm(design / sigma[:, None], axis=0)
    design, values = design * units, np.zeros(0)
    for _ in range(_REWEIGHTINGS):
        if free:
            values = nnls(design / sigma[:, None], (points.noise - known) / sigma)[0]
        model = known + design @ values
        own = np.maximum(expected_error(points, model), 1e-3 * points.noise_error)
        sigma = np.hypot(own, points.noise_shared_error)
    chi_square = float(np.sum(((points.noise - model) / sigma) ** 2))
    freedom = max(sigma.size - len(free), 1)
    # No cut-off: where two terms cannot be told apart, their errors must come out huge.
    left, singular, right = np.linalg.svd(design / sigma[:, None], full_matrices=False)
    response = (right.T / np.maximum(singular, 1e-12 * singular[:1])) @ left.T / sigma
    variance = np.sum((response * own) ** 2, axis=1) * max(chi_square / freedom, 1.0)
    errors = zip(
        units * np.sqrt(variance), units * (response @ points.noise_shared_error), strict=True
    )
    budgets = [Budget().add(SCATTER, alone).add(_FLOOR, shared) for alone, shared in errors]
    return _Solution(
        fixed | dict(zip(free, (units * values).tolist(), strict=True)),
        dict(zip(free, budgets, strict=True)),
        chi_square,
        freedom,
    )
