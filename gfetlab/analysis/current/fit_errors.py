"""Standard errors of a fit whose residuals may be correlated."""

import numpy as np

from gfetlab.basics.arrays import Array

# An unknown is of order one. If the data does not touch it, this is its error in place of infinity.
_LARGEST_ERROR = 30.0
_LEAST_SCATTER = 1e-6
_LONGEST_LAG = 200


def independent_points(residuals: Array, unknowns: int) -> float:
    """Estimate how many independent readings some residuals are worth.

    Where a model is imperfect or the device drifts, neighbours err alike. The count is divided by
    the summed autocorrelation, or by that of a first-order process if this is more. The result is
    at least one more than `unknowns`.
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
    """Return the error of one reading, if independent ones were to tell as little as these.

    It is in the residuals' unit. For a wholly systematic misfit, one standard error is then the
    change of a parameter that doubles the sum of squares.
    """
    freedom = max(independent_points(residuals, unknowns) - unknowns, 1.0)
    return max(float(np.sqrt(residuals @ residuals / freedom)), _LEAST_SCATTER)


def perturbations(
    jacobian: Array, sigma: float, reported: Array, systematic: Array
) -> tuple[Array, Array]:
    """Work out how a linearised fit's unknowns move with its random and systematic errors.

    Parameters
    ----------
    jacobian
        The residuals' derivatives, as (point, unknown).
    sigma
        The error of one residual, as from `scatter`.
    reported
        A row for each linear combination of the unknowns whose error is wanted.
    systematic
        A row for each systematic error: the change that it makes to the residuals.

    Returns
    -------
    random
        Independent moves by one standard error, a row for each row of `reported`. Together they
        carry the whole covariance of those combinations.
    answers
        The fit's move in answer to each row of `systematic`.
    """
    left, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    softened = np.hypot(singular, sigma / _LARGEST_ERROR)
    moves = axes * (sigma / softened)[:, None]
    turned = np.linalg.qr(moves @ reported.T)[0].T @ moves
    return turned, -(systematic @ left * singular / softened**2) @ axes
