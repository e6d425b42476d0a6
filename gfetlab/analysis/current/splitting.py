"""Cut a column of voltages, as any program logged them, into sweeps and steps."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from gfetlab.basics.arrays import Array, Indices, Mask

LEAST_POINTS = 3
# A change of this many times the read-back's noise is real.
_CLEAR = 10.0
_SMALLEST_SWEEP = 1e-4
_LARGEST_READ_BACK_SPREAD = 0.02


def jitter(voltage: Array) -> float:
    """Estimate the noise of a read-back voltage in V, whether it is held, stepped or swept."""
    if voltage.size < 8:
        return 0.0
    steps = np.diff(voltage)
    least = np.minimum(np.abs(steps[1:]), np.abs(np.diff(steps)))
    return 3 * float(np.partition(least, least.size // 4)[least.size // 4])


def spread(values: Array) -> float:
    """Return the range of the values, without the one in fifty at either end."""
    ordered = np.sort(values[np.isfinite(values)])
    cut = ordered.size // 50
    return float(ordered[-1 - cut] - ordered[cut]) if ordered.size else 0.0


def is_held(voltage: Array) -> bool:
    """Tell whether a voltage stays put, within 1 % or its read-back's noise."""
    voltage = voltage[np.isfinite(voltage)]
    moved = spread(voltage)
    if moved <= _SMALLEST_SWEEP:
        return True
    size = abs(float(np.median(voltage)))
    noise = min(_CLEAR * jitter(voltage), max(_LARGEST_READ_BACK_SPREAD, 0.2 * size))
    return moved <= max(0.01 * size, noise)


def level(voltage: Array) -> float:
    """Recover the voltage that a source was set to: the median, without digits that are noise."""
    middle, noise = round(float(np.median(voltage)), 12), jitter(voltage)
    rounded = round(middle, -int(np.floor(np.log10(2 * noise)))) if noise else middle
    harmless = rounded == 0 or abs(rounded - middle) < 1e-3 * abs(middle)
    # Adding zero turns -0.0 into 0.0.
    return float(f"{rounded if harmless else middle:.6g}") + 0.0


def common_levels(levels: Array, drain: bool, share: float = 5e-3) -> Array:
    """Replace each held voltage by the median of those that differ from it only as read-backs do.

    A drain voltage matters by its ratio to another, and a gate's by its difference.
    """
    order = np.argsort(levels)
    size = np.abs(levels[order])
    near = np.maximum(share * size, np.minimum(5e-5, 0.05 * size)) if drain else 5e-4 + 2e-4 * size
    common = levels.copy()
    for alike in np.split(order, np.flatnonzero(np.diff(levels[order]) > near[1:]) + 1):
        # A fine staircase is no single level.
        if alike.size > 1 and np.ptp(levels[alike]) <= 4 * near[order == alike[0]]:
            common[alike] = float(f"{np.median(levels[alike]):.5g}")
    return common


def evenness(voltage: Array) -> float:
    """Return the share of steps of the usual size: near 1 for a voltage that a source sweeps."""
    steps = np.abs(np.diff(voltage))
    usual = np.median(steps)
    return float(np.mean(np.abs(steps - usual) < 0.25 * usual))


def jumps(voltage: Array, share: float = 0.0) -> Mask:
    """Mark where a stepped voltage moves on, by more than its noise and than a share of itself."""
    least = max(_CLEAR * jitter(voltage), 1e-5 * float(np.ptp(voltage)))
    return np.abs(np.diff(voltage)) > np.maximum(least, share * np.abs(voltage[1:]))


def stays(voltages: Iterable[Array]) -> Indices | None:
    """Find where each stay at one bias starts, or None unless readings are repeated at each."""
    voltages = list(voltages)
    starts = np.flatnonzero(np.r_[True, np.any([jumps(v) for v in voltages], axis=0)])
    sizes = np.diff(starts, append=voltages[0].size)
    for voltage in voltages:
        moved = np.maximum.reduceat(voltage, starts) - np.minimum.reduceat(voltage, starts)
        # A dense, noisy ramp has no jumps either.
        if np.average(moved, weights=sizes) > 0.1 * np.ptp(voltage):
            return None
    return starts if sizes.mean() > 1.9 else None


def glitches(voltage: Array) -> Mask:
    """Mark single readings that lie far off an otherwise regular sweep."""
    steps = np.diff(voltage)
    far = 5 * max(float(np.median(np.abs(steps))), 2 * jitter(voltage))
    away = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > far
    return np.r_[False, away & (np.abs(steps[:-1] + steps[1:]) < far / 2), False]


def runs(voltage: Array) -> list[slice]:
    """Cut a voltage into stretches in one direction. A jump back to the start belongs to none."""
    span = float(np.ptp(voltage))
    least = min(max(_CLEAR * jitter(voltage), 1e-3 * span), 0.2 * span)
    values = voltage.tolist()
    turns, direction, extreme = [-1], 0, 0
    for index, value in enumerate(values):
        ahead = value - values[extreme]
        if direction == 0:
            if abs(ahead) > least:
                direction, extreme = (1 if ahead > 0 else -1), index
        elif ahead * direction > 0:
            extreme = index
        elif -ahead * direction > least:
            turns.append(extreme)
            direction, extreme = -direction, index
    found, after_jump = [], False
    for turn, end in pairwise([*turns, len(values) - 1]):
        start = turn if after_jump else turn + 1
        needed = LEAST_POINTS + 1 if turn >= 0 else LEAST_POINTS
        after_jump = end - turn < LEAST_POINTS and end + 1 - start < needed
        if direction and not after_jump:
            found.append(slice(start, end + 1))
    return found
