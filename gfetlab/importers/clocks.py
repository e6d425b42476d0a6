"""Time stamps that were written with too few digits to tell the rows apart."""

import numpy as np

from gfetlab.basics.arrays import Array

EPOCH = 1e6
"""A clock that starts later than this, in s, counts from some epoch."""
_LEAST_REPEATS = 0.02
_PAUSE = 5.0


def unrounded(time: Array) -> Array | None:
    """The times at which the rows were taken, where stamps repeat; else None.

    A clock may count whole seconds, and a spreadsheet may keep three digits of it, so that the
    resolution grows along the file.
    """
    steps = np.diff(time)
    if not np.isfinite(time).all() or not steps.any() or np.mean(steps == 0) < _LEAST_REPEATS:
        return None
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        backwards = unrounded(time[::-1])
        return None if backwards is None else backwards[::-1]
    starts = np.flatnonzero(np.r_[True, steps != 0])
    ticks = np.diff(time[starts])
    beside = np.maximum(np.r_[ticks[1:], 0.0], np.r_[0.0, ticks[:-1]])
    breaks = starts[1:][(ticks < 0) | ((ticks > _PAUSE * beside) & (beside > 0))]
    return np.concatenate([_spread(part) for part in np.split(time, breaks)])


def _spread(time: Array) -> Array:
    edges = np.flatnonzero(np.r_[True, np.diff(time) != 0, True])
    if edges.size < 3:
        return time
    # Each stamp belongs to the middle of its rows, but the first and the last may have lost some.
    stamps, middles = time[edges[:-1]], (edges[:-1] + edges[1:] - 1) / 2
    ticks = np.diff(stamps)
    resolution = np.maximum(np.r_[ticks, 0.0], np.r_[0.0, ticks])
    whole = slice(1, -1) if stamps.size > 3 else slice(None)
    stamps, middles, resolution = stamps[whole], middles[whole], resolution[whole]
    rows = np.arange(time.size)
    spacing, start = np.polyfit(middles, stamps - stamps[0], 1, w=1 / resolution)
    even = stamps[0] + start + spacing * rows
    if np.all(np.abs(np.interp(middles, rows, even) - stamps) <= resolution / 2 + spacing):
        return even
    return even + np.interp(rows, middles, stamps - np.interp(middles, rows, even))
