"""Standard errors of a fit whose residuals may be correlated."""

import numpy as np

from gfetlab.basics.arrays import Array

# On the unknowns' scales. It keeps what the data does not touch at all from being infinite.
_LARGEST_ERROR = 30.0
_LEAST_SCATTER = 1e-6
_LONGEST_LAG = 200


def independent_points(residuals: Array, unknowns: int) -> float:
    """How many independent readings the residuals are worth: at least one more than `unknowns`.

    Where a model is imperfect or the device drifts, neighbours err alike. Their number is the
    summed autocorrelation, or that of a first-order process if this is more.
    """
    count, power = residuals.size, float(residuals @ residuals)
    correlations = []
    for lag in range(1, min(count // 2, _LONGEST_LAG)):
        product = float(residuals[lag:] @ residuals[:-lag])
        if product <= 0:
            break
        correlations.append(product / power)
    first = correlations[0] if correlations else 0.0
    alike = max(1 + 2 * sum(correlations), (1 + first) / (1 - first))
    return max(count / alike, min(unknowns + 1, count))


def scatter(residuals: Array, unknowns: int) -> float:
    """The error of one reading, if independent ones were to tell as little as these.

    For a wholly systematic misfit, one standard error is the move that doubles its square.
    """
    freedom = max(independent_points(residuals, unknowns) - unknowns, 1.0)
    return max(float(np.sqrt(residuals @ residuals / freedom)), _LEAST_SCATTER)


def perturbations(
    jacobian: Array, sigma: float, reported: Array, systematic: Array
) -> tuple[Array, Array]:
    """Independent moves of the unknowns by one standard error, as rows.

    `reported` has a row for each combination of the unknowns that matters, and there is a move for
    each. With them come the fit's answers to the `systematic` changes of the residuals.
    """
    left, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    softened = np.hypot(singular, sigma / _LARGEST_ERROR)
    moves = axes * (sigma / softened)[:, None]
    turned = np.linalg.qr(moves @ reported.T)[0].T @ moves
    return turned, -(systematic @ left * singular / softened**2) @ axes
