"""Where a sampled curve has its minimum, and how well that is known."""

import math

import numpy as np

from gfetlab.basics.arrays import Array

# A parabola through three points misses the tip of a lopsided V by this part of their spacing.
_KINK_ERROR = 0.12
_LEAST_ERROR = 1e-3
"""As a part of the spacing."""
_ENOUGH_FOR_A_SCATTER = 12
# The median size of the fourth difference of unit white noise.
_FOURTH_DIFFERENCE = 5.6


def locate_minimum(x: Array, y: Array, lowest: int, noise: float) -> tuple[float, float]:
    """The vertex of a parabola through the points near `lowest`, and its standard error.

    `x` rises, `y` is positive, and `lowest` is at neither end. `noise` is one sigma of `y`, or 0.
    """
    least = y[lowest]
    near = np.flatnonzero(y <= least + max(0.01 * least, 4 * noise))
    first, last = min(near[0], lowest - 1), max(near[-1], lowest + 1)
    offset, around = x[first : last + 1] - x[lowest], y[first : last + 1]
    if not offset.any():
        return float(x[lowest]), float(np.diff(np.unique(x)).max()) / 2
    reach, spacing = np.abs(offset).max(), np.ptp(offset) / (last - first)
    design = np.vander(offset / reach, 3)
    response = np.linalg.pinv(design)
    parabola = curvature, slope, _ = response @ around
    if curvature <= 0:
        return float(x[lowest]), float(np.ptp(offset)) / 2
    vertex = float(np.clip(-slope / (2 * curvature) * reach, offset[0], offset[-1]))

    if around.size >= _ENOUGH_FOR_A_SCATTER:
        noise = float(np.std(around - design @ parabola, ddof=3))
    elif not noise and y.size > 5:
        # An upper limit, since so few points leave some of the curve's shape in it.
        noise = least * float(np.median(np.abs(np.diff(np.log(y), 4)))) / _FOURTH_DIFFERENCE
    moves = (reach * response[1] + 2 * vertex * response[0]) / (2 * curvature)
    wider = slice(max(first - 1, 0), last + 2)
    random = noise * float(np.linalg.norm(moves))
    shape = _shape_error(x[wider] - x[lowest], y[wider], vertex, spacing, around.size)
    # Noise alone moves the quartic's minimum from the parabola's by about this much.
    shape = math.sqrt(max(shape**2 - (2 * random) ** 2, 0.0))
    error = math.hypot(random, shape, _LEAST_ERROR * spacing)
    return float(x[lowest] + vertex), min(error, float(np.ptp(offset)) / 2)


def _shape_error(x: Array, y: Array, vertex: float, spacing: float, used: int) -> float:
    """How far the vertex is off because the curve is no parabola, as its neighbours show."""
    if np.unique(x).size < 5:
        return 2 * _KINK_ERROR * spacing
    quartic = np.polynomial.Polynomial.fit(x, y, 4)
    trial = vertex + spacing * (used - 1) * np.linspace(-0.25, 0.25, 1001)
    # The quartic mends only part of the parabola's error.
    moved = 1.3 * abs(float(trial[np.argmin(quartic(trial))]) - vertex)
    if used > 4:
        return moved
    # A tip that is sharper than the spacing hides between the points, from any polynomial.
    bend = quartic.deriv(2)
    beside = float(np.mean(bend(vertex + spacing * np.array([-1.0, 1.0]))))
    sharpness = min(max(1 - beside / float(bend(vertex)), 0.0), 1.0)
    return math.hypot(moved, _KINK_ERROR * spacing * sharpness)
