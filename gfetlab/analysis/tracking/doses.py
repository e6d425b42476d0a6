"""The response against the dose, and the least dose that can be detected.

The curve is Hill's, y = A c^n / (K^n + c^n). Few doses seldom pin K and n, so each figure is taken
over a grid of both, weighted by the likelihood, and not at one best fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate, unknown

LEAST_DOSES = 4
DETECTION_SIGMAS = 3.3
_DECADES_BEYOND = 3.0
_EXPONENTS = (0.08, 4.0)
_CELLS = (300, 120)
_MOST_ZOOMS, _REACH_SIGMAS = 12, 6.0
_POOR_FIT = 0.01
NAMES = ("saturation", "half_dose", "hill_exponent", "sensitivity", "detection_limit")


@dataclass(frozen=True)
class DoseResponse:
    """The response to each dose, in the track's unit, and the figures of Hill's curve."""

    doses: Array
    responses: Array
    """Each is counted from before the first dose."""
    errors: Array
    parameters: dict[str, Estimate]
    """The sensitivity is the steepest slope among the doses, in a decade of dose."""
    curve: tuple[float, float, float] | None = None
    """The best A, K and n."""
    reduced_chi_square: float | None = None

    def fitted(self, doses: Array) -> Array:
        size, half, exponent = self.curve or (np.nan, 1.0, 1.0)
        return size * _occupied(doses, np.log(half), exponent)


def _occupied(doses: Array, log_half: Array | float, exponent: Array | float) -> Array:
    """Return Hill's c^n / (K^n + c^n), for ln K and n."""
    with np.errstate(divide="ignore"):
        return expit(exponent * (np.log(doses) - log_half))


def _range(values: Array, weight: Array) -> Array:
    """Return the weighted quantiles at -1, 0 and +1 sigma."""
    return np.quantile(values, [0.1587, 0.5, 0.8413], weights=weight, method="inverted_cdf")


def _estimate(values: Array, weight: Array, reason: str | None = None, own: float = 0) -> Estimate:
    low, middle, high = _range(values, weight)
    return Estimate(float(middle), float(np.hypot((high - low) / 2, own)), reason)


def _grid(doses: Array, responses: Array, covariance: Array, ends: Array) -> tuple[Array, ...]:
    """Return ln K, n, the best A, its weight and the chi-square, on a grid of K and n.

    The grid closes in on the cells that fit, until its spacing has no say in any error.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    data = whiten @ responses
    box = np.array([ends + np.log(10) * _DECADES_BEYOND * np.array([-1, 1]), np.log(_EXPONENTS)])
    for _ in range(_MOST_ZOOMS):
        axes = [np.linspace(low, high, n) for (low, high), n in zip(box, _CELLS, strict=True)]
        cells = np.array([each.ravel() for each in np.meshgrid(*axes)])
        log_half, exponent = cells[0], np.exp(cells[1])
        shapes = _occupied(doses, log_half[:, None], exponent[:, None]) @ whiten.T
        norm = np.sum(shapes**2, axis=1)
        size = shapes @ data / norm
        misfit = np.sum((data - size[:, None] * shapes) ** 2, axis=1)
        unit = max(misfit.min() / (doses.size - 3), 1.0)
        near = cells[:, misfit < misfit.min() + _REACH_SIGMAS**2 * unit]
        margin = 2 * np.array([axis[1] - axis[0] for axis in axes])
        closer = np.column_stack([near.min(axis=1) - margin, near.max(axis=1) + margin])
        closer = np.clip(closer, box[:, :1], box[:, 1:])
        if (np.diff(closer) > np.diff(box) / 3).all():
            break
        box = closer
    return log_half, exponent, size, norm, misfit


def dose_response(doses: Array, responses: Array, covariance: Array) -> DoseResponse:
    """Fit Hill's curve to a sensor's responses, and find its sensitivity and detection limit.

    Parameters
    ----------
    doses
        Concentrations, in any one unit. At least `LEAST_DOSES` are different and above zero.
    responses, covariance
        The change at each dose since before the first, in the track's unit, and their covariance.

    Returns
    -------
    DoseResponse
        The saturation A and the sensitivity per decade in the responses' unit, the half dose K and
        the detection limit in the doses' unit, and the exponent n. Each is unknown, with a reason,
        where the doses do not fix it.

    Notes
    -----
    Each figure is the median over a grid of K and n, weighted by the likelihood, and its error is
    half of the central 68 %. The sensitivity is the steepest slope within the range of the doses.
    The detection limit is the dose at which the curve reaches 3.3 standard errors of the lowest
    dose's response. It assumes one kind of binding site in equilibrium.
    """
    errors, given = np.sqrt(np.diag(covariance)), doses[doses > 0]
    if not (np.abs(responses) > DETECTION_SIGMAS * errors)[doses > 0].any():
        nothing = unknown("no dose gave a response that can be told from drift")
        return DoseResponse(doses, responses, errors, dict.fromkeys(NAMES, nothing))

    ends = np.log([given.min(), given.max()])
    log_half, exponent, size, norm, misfit = _grid(doses, responses, covariance, ends)
    best, freedom = int(np.argmin(misfit)), doses.size - 3
    # A curve that misses the points widens all errors.
    widening = max(float(misfit[best]) / freedom, 1.0)
    weight = np.exp(-(misfit - misfit[best]) / (2 * widening))
    size_error = float(np.sqrt(widening / norm[best]))

    steepest = _occupied(np.exp(np.clip(log_half, *ends)), log_half, exponent)
    slope = np.log(10) * exponent * steepest * (1 - steepest)
    found = {
        "saturation": _estimate(size, weight, own=size_error),
        "half_dose": _estimate(np.exp(log_half), weight),
        "hill_exponent": _estimate(exponent, weight),
        "sensitivity": _estimate(size * slope, weight, own=size_error * slope[best]),
    }
    low, _, high = _range(log_half, weight)
    if high > ends[1]:
        found |= dict.fromkeys(NAMES[:2], unknown("the response does not level off"))
    elif low < ends[0]:
        found["half_dose"] = unknown("the lowest dose gives over half of the response")

    noise = errors[np.flatnonzero(doses == given.min())[0]]
    share = np.clip(DETECTION_SIGMAS * noise / np.abs(size), 0, 1 - 1e-9)
    limit = log_half + np.log(share / (1 - share)) / exponent
    low, middle, high = _range(limit, weight)
    if high < ends[0] - np.log(10):
        reason = "it is over ten times below the lowest dose; measure lower ones"
        found["detection_limit"] = unknown(reason)
    elif high > ends[1] + np.log(10):
        found["detection_limit"] = unknown("the lowest dose's response is too unsure to tell it")
    else:
        reasons = []
        if middle < ends[0]:
            reasons.append("it is below the lowest dose, and so extrapolated")
        if chdtrc(freedom, misfit[best]) < _POOR_FIT:
            reasons.append("Hill's curve misses the points by more than their errors")
        error = (np.exp(high) - np.exp(low)) / 2
        caveats = "; ".join(reasons) or None
        found["detection_limit"] = Estimate(float(np.exp(middle)), float(error), caveats)
    curve = float(size[best]), float(np.exp(log_half[best])), float(exponent[best])
    return DoseResponse(doses, responses, errors, found, curve, float(misfit[best]) / freedom)
