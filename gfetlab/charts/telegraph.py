"""A trap's switching: the record with its two levels, their histogram, and dwell against bias."""

from collections.abc import Sequence

import numpy as np

from gfetlab.analysis.noise.telegraph import Telegraph, Trap
from gfetlab.basics.quantities import format_quantity

from .chart import BLUE, GREEN, RED, Axis, Chart, Series


def _signal(unit: str) -> Axis:
    return Axis("|Current|" if unit == "A" else "Signal", unit)


def _averaged(trap: Trap) -> str:
    return f"Means over {format_quantity(trap.interval, 's', 2)}, with the slow drift removed."


def trace(trap: Trap, unit: str, note: str) -> Chart:
    """Plot a record's first stays only, so that each can be seen."""
    time = trap.interval * np.arange(trap.first_means.size, dtype=float)
    series = [
        Series(time, trap.first_means, BLUE, "record", stroke="thin"),
        Series(time, trap.first_levels, RED, "likelier level", stroke="thin"),
    ]
    x, caption = Axis("Time", "s"), _averaged(trap)
    return Chart("Telegraph noise", x, _signal(unit), series, note=note, caption=caption)


def histogram(trap: Trap, unit: str, note: str) -> Chart:
    outline = Series(trap.edges.repeat(2), np.r_[0, trap.counts.repeat(2), 0], BLUE, "record")
    height, found = np.array([0, 1.05 * trap.counts.max()]), trap.telegraph
    levels = [
        Series(np.full(2, level), height, colour, name, stroke="dashes")
        for name, level, colour in (("high", found.high, RED), ("low", found.low, GREEN))
    ]
    x, y, caption = _signal(unit), Axis("Count"), _averaged(trap)
    return Chart("The two levels", x, y, [outline, *levels], note=note, caption=caption)


def dwell_against_bias(name: str, bias: Sequence[float], found: Sequence[Telegraph]) -> Chart:
    """`name` is that of the voltage, such as "Vgs"."""
    high = np.array([(each.high_dwell, each.high_dwell_error) for each in found]).T
    low = np.array([(each.low_dwell, each.low_dwell_error) for each in found]).T
    series = [
        Series(np.array(bias), high[0], RED, "high level", "circle", error=high[1]),
        Series(np.array(bias), low[0], GREEN, "low level", "square", error=low[1]),
    ]
    return Chart("Dwell times", Axis(name, "V"), Axis("Mean dwell time", "s", log=True), series)
