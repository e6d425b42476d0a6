"""A curve's broad shape, and what does not belong to it: noise, rounding, dips and jumps.

Graphene's conductance follows the gate smoothly. Its minimum may be sharp, but the flanks then
lean into it, which those of a dip or a drop do not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from gfetlab.basics.arrays import Array, Mask

_LEAST_POINTS = 10
_WIDEST = 4
"""A dip has at most so many points, and a jump so many steps."""
_DIP_SIGMAS, _JUMP_SIGMAS = 5.0, 8.0
_LEAST_SHARE = 0.005
_POINTS_FOR_A_STRIDE = 120
_UNIFORM_SIGMA = 12**-0.5
# A dip's flanks are the three points on either side of it. For each width of dip, a matrix turns
# the flanks' values into those of the parabola through them, at the flanks and inside the dip.
_FLANKS = {width: np.r_[0:3, width + 3 : width + 6] for width in range(1, _WIDEST + 1)}
_PARABOLAS = {
    width: np.vander(np.arange(width + 6), 3) @ np.linalg.pinv(np.vander(flanks, 3))
    for width, flanks in _FLANKS.items()
}


@dataclass(frozen=True)
class Jump:
    before: int
    after: int
    """The last point on the old level, and the first on the new."""
    ratio: float
    """The new level over the old."""


def scatter(values: Array) -> float:
    """Estimate the standard deviation of a smooth curve's noise, in the curve's unit.

    For white noise it is a third of the median third difference. It is 0 for 20 points or fewer.
    """
    return float(np.median(np.abs(np.diff(values, 3)))) / 3 if values.size > 20 else 0.0


def last_digit(values: Array) -> float:
    """Return the largest share of a value that rounding can change, for a file with few digits."""
    size = np.abs(values[values != 0])
    leading = size / 10 ** np.floor(np.log10(size))
    rounded = (n for n in (1, 2) if np.all(np.abs(leading - leading.round(n)) < 1e-8))
    return 10.0 ** -next(rounded, 3)


def rounding(values: Array) -> Array:
    """Return the relative standard deviation that few digits or a coarse ADC give each value."""
    size = np.maximum(np.abs(values), 1e-30)
    quantum = np.zeros_like(size)
    for printed in (size, 1 / size):
        # A resistance is rounded before it becomes a current.
        if (digit := last_digit(printed)) > 1e-3:
            quantum = np.maximum(quantum, digit * 10 ** np.floor(np.log10(printed)) / printed)
    steps = np.abs(np.diff(size))
    if 1 < np.count_nonzero(steps == 0) < steps.size:
        quantum = np.maximum(quantum, steps[steps > 0].min() / size)
    return _UNIFORM_SIGMA * quantum


def local_noise(y: Array, rounded: Array) -> Array:
    """Estimate the noise's standard deviation at each point, in the curve's unit.

    With few points it is an upper limit, as the curve's shape is then in it.
    """
    if y.size < _LEAST_POINTS:
        return rounded * y
    third = np.abs(np.diff(y, 3)) / 3
    near = median_filter(third, min(21, third.size - 1 + third.size % 2), mode="mirror")
    near = np.maximum(near, np.median(third))
    return np.maximum(np.concatenate([near[:1], near, near[-1:], near[-1:]]), rounded * y)


def _padded(values: Array, count: int) -> Array:
    gap = np.full(count, np.nan)
    return np.concatenate([gap, values, gap])


def dips(y: Array, noise: Array) -> Mask:
    """Mark runs of up to four points that lie abruptly below the points on both sides."""
    found = np.zeros(y.size, dtype=bool)
    if y.size < _LEAST_POINTS:
        return found
    least = np.maximum(_DIP_SIGMAS * noise, _LEAST_SHARE * y)
    # Nearly all curves end here: a dip begins with a sharp bend.
    if not np.any(np.abs(np.diff(y, 2)) > 0.7 * least[1:-1]):
        return found
    padded = _padded(y, 2)
    for width in range(1, min(_WIDEST, y.size // 6) + 1):
        windows = sliding_window_view(padded, width + 6)
        here = slice(1, 1 + len(windows))
        inside, flanks = windows[:, 3:-3], windows[:, _FLANKS[width]]
        depth = np.minimum(flanks[:, 2], flanks[:, 3]) - inside.max(axis=1)
        lean = np.fmax(np.abs(flanks[:, 2] - flanks[:, 0]), np.abs(flanks[:, 5] - flanks[:, 3]))
        deep = depth > least[here] + 3 * np.maximum(lean - 2.5 * noise[here], 0)
        below = flanks @ _PARABOLAS[width].T - windows
        misfit = np.abs(below[:, _FLANKS[width]]).max(axis=1)
        deep |= below[:, 3:-3].min(axis=1) > np.maximum(least[here], 12 * misfit)
        for start in np.flatnonzero(deep & (depth > 0)) + 1:
            found[start : start + width] = True
    return found


def jumps(x: Array, y: Array, noise: Array) -> list[Jump]:
    """Find where a positive curve leaves one level for another, in the order of its points."""
    found = _jumps(x, y, noise)
    stride = 3
    # In a dense sweep, a jump takes many points.
    while y.size >= _POINTS_FOR_A_STRIDE * stride // 3:
        for each in _jumps(x[::stride], y[::stride], noise[::stride]):
            wide = Jump(each.before * stride, each.after * stride, each.ratio)
            if not any(j.before <= wide.after and wide.before <= j.after for j in found):
                found.append(wide)
        stride *= 3
    return sorted(found, key=lambda jump: jump.before)


def _jumps(x: Array, y: Array, noise: Array) -> list[Jump]:
    if y.size < _LEAST_POINTS:
        return []
    least = np.maximum(_JUMP_SIGMAS * noise, 2 * _LEAST_SHARE * y)
    run, rise = np.abs(np.diff(x)), np.diff(y)
    usual = np.median(run)
    if not usual or not np.any(np.abs(np.diff(rise)) > least[1:-1] / _WIDEST):
        return []
    # Each rise is scaled to a usual step, so that a gap in the sweep is no jump.
    run = np.maximum(run / usual, 0.5)
    threes = sliding_window_view(_padded(rise / run, 3), 3)
    high, low = np.fmax.reduce(threes, axis=1), np.fmin.reduce(threes, axis=1)
    place, candidates = np.r_[0, np.cumsum(run)], []
    for width in range(1, _WIDEST + 1):
        first, last = slice(y.size - width), slice(width, y.size)
        beyond = slice(width + 3, y.size + 3)
        top, bottom = np.fmax(high[first], high[beyond]), np.fmin(low[first], low[beyond])
        steps = place[last] - place[first]
        excess = y[last] - y[first] - steps * (top + bottom) / 2
        bend = top - bottom
        # At an end, the curve may turn where no point shows it.
        for end in (slice(3), slice(-3, None)):
            bend[end] = np.maximum(bend[end], 3 * np.maximum(top[end], -bottom[end]))
        # Not all of it is put down to noise, which coarse or uneven steps make look too large.
        bend = np.maximum(bend - 4 * noise[first], bend / 2)
        clarity = np.abs(excess) / (np.maximum(least[first], least[last]) + 1.5 * steps * bend)
        candidates += [(clarity[i], i, i + width, excess[i]) for i in np.flatnonzero(clarity > 1)]
    found: list[Jump] = []
    # Of candidates that overlap the clearest is kept, with a slight preference for narrow ones.
    for _, before, after, size in sorted(candidates, key=lambda c: -c[0] * 0.9 ** (c[2] - c[1])):
        if not any(before < jump.after and jump.before < after for jump in found):
            old = max(y[after] - size, 0.1 * y[before])
            found.append(Jump(int(before), int(after), float(y[after] / old)))
    return found


def in_foreign_valleys(y: Array, noise: Array) -> Mask:
    """Mark the points of a narrow valley that is deeper than the broad shape's, and far from it."""
    found = np.zeros(y.size, dtype=bool)
    window = 2 * max(y.size // 16, 2) + 1
    if y.size < 3 * window:
        return found
    broad = median_filter(y, window, mode="mirror")
    floor = np.flatnonzero(broad <= broad.min() * (1 + _LEAST_SHARE) + noise)
    places = np.arange(y.size)
    far = (places < floor[0] - window // 2 - 1) | (places > floor[-1] + window // 2 + 1)
    if far[np.argmin(y)]:
        found = far & (y < broad - noise)
    return found
