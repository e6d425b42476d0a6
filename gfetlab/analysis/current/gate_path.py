"""The gate's voltage over a whole visit, rebuilt from the rows, and what slow traps see of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gfetlab.basics.arrays import Array

# A gap between two rows that is this many seconds longer than five usual ones was a pause at 0 V.
_PAUSE = 300.0


@dataclass(frozen=True)
class GatePath:
    """The gate's voltage in V, in straight lines between times in s. Before them it was 0 V."""

    time: Array
    volts: Array

    @classmethod
    def through(cls, steps: Sequence[tuple[Array, Array]], slew: float, delay: float) -> Self:
        """Rebuild the path from each step's times of reading and gate levels.

        The gate moves on at `slew` V/s as soon as a point is read. A step begins at 0 V, and its
        first point is taken to have lasted as long as the others. `delay` is that of the gate's
        filter, in s.
        """
        knots: list[tuple[float, float]] = []

        def hold(level: float, until: float) -> None:
            if knots:
                left, before = knots[-1]
                until = max(until, left)
                knots.append((min(left + abs(level - before) / slew, until), level))
            knots.append((until, level))

        for times, levels in steps:
            usual = float(np.median(np.diff(times))) if times.size > 1 else 0.0
            gaps = np.diff(times, prepend=-np.inf)
            for time, level, gap in zip(times, levels, gaps, strict=True):
                if gap > 5 * usual + _PAUSE:
                    hold(0.0, time - (usual + abs(level) / slew if level else 0.0))
                hold(level, time)
        time, volts = np.array(knots).T
        return cls(time + delay, volts)

    def lagged(self, times: Array, constants: Array) -> Array:
        """Pass the path through first-order lags with these time constants in s.

        The result is in V, as (time, lag). It is exact for a path of straight lines.
        """
        spans = np.diff(self.time, append=self.time[-1] + 1.0)
        spans = np.maximum(spans, 1e-9)
        slopes = np.diff(self.volts, append=self.volts[-1]) / spans

        def behind(before: Array, slope: Array, span: Array) -> Array:
            """Return how far a lag trails the gate after a straight stretch."""
            gone = -np.expm1(-span / constants)
            return np.asarray(before + gone * (slope * constants - before))

        at_knots = np.zeros((self.time.size, constants.size))
        for knot in range(1, self.time.size):
            at_knots[knot] = behind(at_knots[knot - 1], slopes[knot - 1], spans[knot - 1])
        times = np.maximum(times, self.time[0])
        knots = np.searchsorted(self.time, times, side="right") - 1
        since = (times - self.time[knots])[:, None]
        trailing = behind(at_knots[knots], slopes[knots, None], since)
        return np.interp(times, self.time, self.volts)[:, None] - trailing
