"""Mass and strain from how the gate tunes the resonance."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, least_squares, minimize_scalar

from gfetlab.basics.arrays import Array
from gfetlab.models.resonator.bistability import drive_shift
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import membrane, pull_in

FEWEST_BIASES = 3
# A plain fit of both runs away from most starts, so the strain is scanned.
_LOG_STRAINS = np.linspace(np.log(1e-7), np.log(0.1), 29)
_NUDGE = 1e-4
CHI_SQUARE_LIMIT = 4.0
_LOG_GAPS = np.log([1e-13, 1.0])
_COMPETING_CHI_SQUARE = 9.0
# The drive's pull on the line is known to about this share of itself.
_SHIFT_UNCERTAINTY = 0.25


@dataclass(frozen=True)
class Tuning:
    """A drum's mass and strain from its tuning curve, with relative standard errors."""

    card: ResonatorCard
    """It holds the fitted mass and strain."""
    mass_error: float
    strain_error: float
    correlation: float
    reduced_chi_square: float
    shifts: Array
    """How far the drive moved each line, as a part of its frequency. The fit allows for it."""
    better_card: ResonatorCard | None = None
    """If the card's gap clearly does not fit, this is the fit with a gap that does."""


def fit_tuning(
    card: ResonatorCard, vc: Array, frequency: Array, error: Array, drive: Array | None = None
) -> Tuning | None:
    """Fit a drum's mass and built-in strain to its resonance frequency against the gate voltage.

    Parameters
    ----------
    card
        Gives the geometry, the elastic constants and Q.
    vc
        The actuating voltage of each line, in V.
    frequency, error
        Each line's frequency and its standard error, in Hz.
    drive
        Each line's RF drive in peak volts, if its pull on the frequency is to be allowed for.

    Returns
    -------
    Tuning or None
        None with fewer than three values of |Vc|, or where no strain keeps the drum off the gate at
        them all.

    Notes
    -----
    The model is `membrane`. The fit is by weighted least squares in ln f, with a scan of the
    strain. The errors are widened if the reduced chi-square exceeds 1. They include a quarter of
    the drive's correction, and the distance to any other minimum that is nearly as good. They do
    not include an error of the card's gap, on which both values depend strongly.
    """
    if np.unique(np.abs(vc).round(6)).size < FEWEST_BIASES:
        return None
    weights = frequency / error
    competing = _minima(card, vc, frequency, weights)
    if not competing:
        return None
    plain, shifts = competing[0], np.zeros_like(vc)
    if drive is not None:
        shifts = np.array([drive_shift(plain, *pair) for pair in zip(vc, drive, strict=True)])
        competing = _minima(card, vc, frequency / (1 + shifts), weights) or competing
    fitted = competing[0]
    model = _log_frequency(fitted, vc)
    chi_square = float(np.sum((weights * (np.log(frequency / (1 + shifts)) - model)) ** 2))
    chi_square /= vc.size - 2
    by_strain = _log_frequency(fitted.replace(strain=fitted.strain * np.exp(_NUDGE)), vc) - model
    jacobian = weights[:, None] * np.column_stack([np.full_like(vc, -0.5), by_strain / _NUDGE])
    covariance = np.linalg.pinv(jacobian.T @ jacobian, rtol=0) * max(chi_square, 1.0)
    for other, share in [
        (plain, _SHIFT_UNCERTAINTY),
        *((competitor, 1.0) for competitor in competing[1:]),
    ]:
        moved = share * np.log([other.mass_ratio / fitted.mass_ratio, other.strain / fitted.strain])
        covariance += np.outer(moved, moved)
    mass_error, strain_error = np.sqrt(np.abs(covariance.diagonal())).tolist()
    correlation = float(covariance[0, 1] / (mass_error * strain_error))
    better = None
    if chi_square > CHI_SQUARE_LIMIT and vc.size >= FEWEST_BIASES + 2:
        better = _with_free_gap(fitted, vc, frequency / (1 + shifts), weights)
    return Tuning(fitted, mass_error, strain_error, correlation, chi_square, shifts, better)


def _with_free_gap(
    card: ResonatorCard, vc: Array, frequency: Array, weights: Array
) -> ResonatorCard | None:
    """Fit the gap too, and return that card if it lowers chi-square fourfold.

    The gap is too weakly known to report mass and strain with, but it decides the pull-in.
    """

    def card_at(x: Array) -> ResonatorCard:
        """Make a card from ln(strain) and the share of the pull-in voltage that was reached.

        With these unknowns, no trial pulls in.
        """
        trial, wanted = card.replace(strain=float(np.exp(x[0]))), np.abs(vc).max() / x[1]

        def excess(log_gap: float) -> float:
            return float(np.log(pull_in(trial.replace(gap=np.exp(log_gap)))[0] / wanted))

        return trial.replace(gap=float(np.exp(brentq(excess, *_LOG_GAPS, xtol=1e-12))))

    def residuals(trial: ResonatorCard) -> tuple[Array, float]:
        left = np.log(frequency) - _log_frequency(trial, vc)
        mean = float(np.average(left, weights=weights**2))
        return weights * (left - mean), mean

    bounds = [_LOG_STRAINS[0] - 1, 0.01], [_LOG_STRAINS[-1] + 1, 0.999]
    fits = [
        least_squares(
            lambda x: residuals(card_at(x))[0],
            [np.log(card.strain), share],
            bounds=bounds,
            max_nfev=20,
            x_scale=[1, 0.3],
        )
        for share in (0.5, 0.9)
    ]
    found = min(fits, key=lambda each: each.cost)
    if 2 * found.cost * CHI_SQUARE_LIMIT > np.sum(residuals(card)[0] ** 2):
        return None
    best = card_at(found.x)
    return best.replace(mass_ratio=float(best.mass_ratio * np.exp(-2 * residuals(best)[1])))


def _log_frequency(card: ResonatorCard, vc: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(membrane(card, vc).frequency)


def _minima(
    card: ResonatorCard, vc: Array, frequency: Array, weights: Array
) -> list[ResonatorCard]:
    """Find the best fit, and any other that is nearly as good: a flat stretch of curve has two.

    The frequency goes as the mass to the power -1/2, so the mass needs no search.
    """

    def offsets(log_strain: float) -> tuple[float, float]:
        left = np.log(frequency) - _log_frequency(card.replace(strain=np.exp(log_strain)), vc)
        if not np.all(np.isfinite(left)):
            return np.nan, 1e300
        mean = float(np.average(left, weights=weights**2))
        return mean, float(np.sum((weights * (left - mean)) ** 2))

    costs = np.pad([offsets(each)[1] for each in _LOG_STRAINS], 1, constant_values=np.inf)
    found = []
    for place in np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])):
        bounds = _LOG_STRAINS[np.clip([place - 1, place + 1], 0, _LOG_STRAINS.size - 1)]
        best = minimize_scalar(lambda x: np.log1p(offsets(x)[1]), bounds=bounds, method="bounded").x
        mean, cost = offsets(best)
        if not np.isnan(mean):
            found.append((cost, float(np.exp(best)), float(card.mass_ratio * np.exp(-2 * mean))))
    found.sort()
    return [
        card.replace(strain=strain, mass_ratio=mass_ratio)
        for cost, strain, mass_ratio in found
        if cost <= found[0][0] + _COMPETING_CHI_SQUARE * max(found[0][0] / (vc.size - 2), 1.0)
    ]
