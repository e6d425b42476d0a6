"""The error of a transconductance that was taken from neighbouring points of a sweep."""

import math

import numpy as np
from numpy.polynomial import polynomial

from gfetlab.basics.arrays import Array

from .curves import Curve

# A local fit takes this part of a sweep's points, and at least so many.
_SHARE, _LEAST_POINTS = 0.12, 7
_HIGHEST_DEGREE = 4


def _local_slope(voltage: Array, current: Array, at: float) -> tuple[float, float]:
    """Return the slope of a polynomial through the nearest points, and its standard error."""
    count = min(max(round(_SHARE * voltage.size), _LEAST_POINTS), voltage.size)
    near = np.argsort(np.abs(voltage - at))[:count]
    degree = min(_HIGHEST_DEGREE, np.unique(voltage[near]).size - 2)
    if degree < 1:
        return math.nan, math.nan
    span = float(np.ptp(voltage[near]))
    design = polynomial.polyvander((voltage[near] - at) / span, degree)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ current[near]
    left = design @ coefficients - current[near]
    scatter = math.sqrt(left @ left / (count - degree - 1))
    return float(coefficients[1] / span), scatter * float(np.linalg.norm(inverse[1])) / span


def gm_error(curve: Curve, vgs: float, gm: float) -> float:
    """The standard error of a transconductance that was read off a gate sweep.

    Parameters
    ----------
    vgs
        The gate voltage at which it was read, in V.
    gm
        Its value, in S.

    Returns
    -------
    The error in S, without that of the meter's gain. A polynomial through the nearest points gives
    a second value of the slope. The error is the root of the squares of that value's own error,
    which holds the noise, and of its distance from `gm`, which holds what a coarse step has cut
    off. A sweep of two points cannot tell, and its error is `gm` itself.
    """
    used = curve.select(curve.biased)
    slope, error = _local_slope(used.vgs, used.current, vgs)
    return math.hypot(error, gm - slope) if math.isfinite(slope) else abs(gm)
