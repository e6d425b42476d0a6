"""Where a sampled curve has its minimum, and how well that is known."""

import math

import numpy as np
from scipy.ndimage import median_filter

from gfetlab.basics.arrays import Array

from .shape import dips, in_foreign_valleys, jumps, local_noise, scatter

# A minimum counts if the curve rises by this share, and by this many sigmas, on both sides.
_LEAST_RISE, _RISE_SIGMAS = 0.01, 8.0
# A parabola through three points misses the tip of a lopsided V by this part of their spacing.
_KINK_ERROR = 0.12
_LEAST_ERROR = 1e-3
"""No minimum is placed better than this part of the points' spacing."""
_ENOUGH_FOR_A_SCATTER = 12
# The median size of the fourth difference of unit white noise.
_FOURTH_DIFFERENCE = 5.6


def broad_minimum(x: Array, y: Array, rounded: Array) -> tuple[float, float] | None:
    """Locate the minimum of a curve's broad shape, ignoring dips and the foot of a sudden drop.

    Parameters
    ----------
    x, y
        The curve, in any units. `x` rises and `y` is positive.
    rounded
        The standard deviation of each value's rounding, as a share of `y`.

    Returns
    -------
    (place, error) or None
        The minimum and its standard error, in the unit of `x`. None unless the curve rises on both
        sides by 1 % and by eight times its noise.

    Notes
    -----
    Dips and narrow valleys are left out, and the levels on either side of a jump are joined. Then
    `locate_minimum` places the minimum. If points beside it were left out, their width is added to
    its error.
    """
    noise, local = scatter(y), local_noise(y, rounded)
    kept = ~dips(y, local)
    left_out = x[~kept]
    x, y, rounded, local = x[kept], y[kept], rounded[kept], local[kept]
    level, kept = np.ones(y.size), np.ones(y.size, dtype=bool)
    for jump in jumps(x, y, local):
        level[jump.after :] *= jump.ratio
        kept[jump.before + 1 : jump.after] = False
        left_out = np.r_[left_out, x[jump.before : jump.after + 1]]
    kept[kept] = ~in_foreign_valleys((y / level)[kept], (local / level)[kept])
    x, y, rounded, level = x[kept], y[kept], rounded[kept], level[kept]
    lowest = int(np.argmin(y / level))
    y = y / (level / level[lowest])
    noise = max(noise, float(rounded[lowest] * y[lowest]))
    if not _rises_on_both_sides(y, lowest, noise):
        return None
    place, error = locate_minimum(x, y, lowest, noise)
    # What was taken out, or put together, may have been the tip itself.
    beside = x[max(lowest - 2, 0)], x[min(lowest + 2, x.size - 1)]
    if (near := left_out[(left_out >= beside[0]) & (left_out <= beside[1])]).size:
        error = math.hypot(error, (np.ptp(near) + np.median(np.diff(x))) / 2)
    return place, error


def _rises_on_both_sides(y: Array, lowest: int, noise: float) -> bool:
    def rise(values: Array) -> float:
        return float(min(values[: lowest + 1].max(), values[lowest:].max()) - values.min())

    if rise(y) <= max(_LEAST_RISE * y[lowest], _RISE_SIGMAS * noise):
        return False
    # The extremes of many noisy points are that far apart by chance.
    return rise(y) > 2 * _RISE_SIGMAS * noise or rise(median_filter(y, 5)) > 3 * noise


def locate_minimum(x: Array, y: Array, lowest: int, noise: float) -> tuple[float, float]:
    """Place a minimum between the samples, as the vertex of a parabola.

    Parameters
    ----------
    x, y
        The curve, in any units. `x` rises and `y` is positive.
    lowest
        The index of the least value, which is at neither end.
    noise
        The standard deviation of `y`, or 0 to estimate it here.

    Returns
    -------
    place, error
        The vertex and its standard error, in the unit of `x`.

    Notes
    -----
    The parabola is fitted to the points within 1 %, or four times the noise, of the least value,
    and to at least three. The error joins the propagated noise with the departure from a parabola
    that a quartic shows.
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
    """Estimate from its neighbours how far the vertex is off because the curve is no parabola."""
    if np.unique(x).size < 5:
        return 2 * _KINK_ERROR * spacing
    quartic = np.polynomial.Polynomial.fit(x, y, 4)
    trial = vertex + spacing * (used - 1) * np.linspace(-0.25, 0.25, 1001)
    # The quartic corrects only part of the parabola's error.
    moved = 1.3 * abs(float(trial[np.argmin(quartic(trial))]) - vertex)
    if used > 4:
        return moved
    # A tip that is sharper than the spacing hides between the points, from any polynomial.
    bend = quartic.deriv(2)
    beside = float(np.mean(bend(vertex + spacing * np.array([-1.0, 1.0]))))
    sharpness = min(max(1 - beside / float(bend(vertex)), 0.0), 1.0)
    return math.hypot(moved, _KINK_ERROR * spacing * sharpness)
