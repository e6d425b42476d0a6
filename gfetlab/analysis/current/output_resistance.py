"""The resistance of an output curve at zero drain voltage."""

import numpy as np

from gfetlab.basics.arrays import Array

from .curves import Curve

# A bend counts once it moves the slope by so many errors, and by this part of it.
_BEND_SIGMAS, _LEAST_BEND = 3.0, 0.02
_LEAST_POINTS = 5


def _slope(vds: Array, current: Array, powers: int) -> tuple[float, float]:
    """Fit a polynomial through the origin, and return its slope there with the standard error."""
    reach = np.abs(vds).max()
    design = (vds[:, None] / reach) ** np.arange(1, powers + 1)
    inverse = np.linalg.pinv(design)
    left = current - design @ (terms := inverse @ current)
    sigma = np.sqrt(left @ left / max(vds.size - powers, 1))
    return float(terms[0] / reach), float(sigma * np.linalg.norm(inverse[0]) / reach)


def output_resistance(curve: Curve) -> tuple[float, float] | None:
    """Find dVds/dId at Vds = 0.

    Returns
    -------
    (resistance, error) or None
        In ohms. The error is without that of the meter's gain. None if no current flows.

    Notes
    -----
    A straight curve gives the line through the origin that is closest to it, and its rms distance
    from that line is the error. A curve is bent if a cubic through the half of its points that is
    nearest to zero has a clearly different slope. The points are halved for as long as that goes
    on, and the last change is added to the error.
    """
    used = curve.select(curve.biased)
    order = np.argsort(np.abs(used.vds))
    vds, current = used.vds[order], used.current[order]
    if not vds @ current:
        return None
    slope, error = _slope(vds, current, 1)
    error, count = error * np.sqrt(vds.size), vds.size
    # A sweep that keeps away from zero says nothing of the slope there.
    while count > _LEAST_POINTS and abs(vds[0]) < 0.3 * abs(vds[count - 1]):
        count = max(count // 2, _LEAST_POINTS)
        nearer, its_error = _slope(vds[:count], current[:count], 3)
        change = abs(nearer - slope)
        if nearer * slope <= 0 or change < _BEND_SIGMAS * its_error:
            break
        if change < _LEAST_BEND * abs(slope):
            error = max(error, change)
            break
        slope, error = nearer, float(np.hypot(its_error, change / 4))
    return 1 / slope, float(error / slope**2)
