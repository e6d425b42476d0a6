"""How long adaptive mode waits and records. The dry run's estimate reads the same rules."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.analysis.noise.spectrum import Welch, short_segments
from gfetlab.basics.frequency_response import time_constant
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.plan import line_settling_time, reading_time
from gfetlab.setup.steps import Workload

if TYPE_CHECKING:
    from .noise import NoiseStep

SHORT_READING_TIME = 0.3
# A record starts after at most three time constants of a line filter; the rest is taken out.
_MOST_TIME_CONSTANTS = 3.0
# How far a bias may lag, as a mean over the record. A gate's is in V: graphene has no feature
# narrower than kT/e. The drain's is a part of its level, with whose square the noise goes.
_GATE_LAG, _DRAIN_LAG = 1e-3, 2e-3
# In s. Taking out the transients would eat into the band of a shorter record.
_SHORTEST_RECORD = 0.7
# A record of 1/f noise is about this many seconds over the precision squared.
_USUAL_TIME = 2.0e-3
# A first floor is as long as so many such records. Half as many will do where even the shortest
# record is better than the precision, since that leaves room for the floor's error.
_FLOOR_RECORDS = 6
# A single segment would leave half of a floor's record nearly unused.
_FLOOR_SEGMENTS = 2
# For the estimate only. The first records are longer, until the exponent is known, and the AC
# path is clipped for so many of its time constants after each jump of the current.
_LONG_RECORDS, _CLIPPED_TIME_CONSTANTS = 8, 1.5


def _lasting(step: "NoiseStep", seconds: float, least: int = 1) -> Welch:
    """The fewest segments that last so long."""
    rate = step.sample_rate
    whole, lowest = step.welch(rate), min(step.bands)
    half = short_segments(whole, lowest, 0).length // 2
    return short_segments(whole, lowest, half * max(math.ceil(seconds * rate / half), least + 1))


def _seconds(step: "NoiseStep", welch: Welch) -> float:
    return min((welch.segments + 1) * welch.length / 2 / welch.rate, step.record)


def shortest_record(step: "NoiseStep") -> Welch:
    return _lasting(step, _SHORTEST_RECORD)


def short_floor_time(step: "NoiseStep") -> float:
    """Return the length in s of a floor that will do for a device that stands well above it."""
    usual = _USUAL_TIME / step.precision**2
    records = _FLOOR_RECORDS / 2 if usual < _SHORTEST_RECORD else _FLOOR_RECORDS
    return _seconds(step, _lasting(step, max(records * usual, _SHORTEST_RECORD), _FLOOR_SEGMENTS))


def line_wait(
    bench: Bench, record: Welch, levels: Mapping[Terminal, float], lags: Mapping[Terminal, float]
) -> float:
    """Return the wait in s before a record, if the line filters have `lags` volts still to go."""
    half = record.length / 2 / record.rate
    phase = np.linspace(0, 1, 32, endpoint=False)
    times = half * (np.arange(record.segments)[:, None] + 2 * phase)
    weights = np.sin(np.pi * phase) ** 4  # A spectrum is weighted by the window's square.
    waits = [0.0]
    for terminal, lag in lags.items():
        if decay := time_constant(bench.sources[terminal].filter):
            left = abs(lag) * np.average(np.exp(-times / decay).mean(axis=0), weights=weights)
            allowed = _DRAIN_LAG * abs(levels[terminal]) if terminal == "drain" else _GATE_LAG
            if left > allowed:
                needed = math.log(left / allowed) if allowed else math.inf
                waits.append(decay * min(needed, _MOST_TIME_CONSTANTS))
    return max(waits)


def point_seconds(step: "NoiseStep", work: Workload) -> float:
    """Estimate a point's bench time, with its share of the floors, for noise that is 1/f."""
    bench, points, usual = work.bench, work.points, _USUAL_TIME / step.precision**2
    before, after = (point.levels for point in (points[0], points[:2][-1]))
    moves = {terminal: level - before[terminal] for terminal, level in after.items()}
    wait = line_wait(bench, shortest_record(step), after, moves) + step.delay
    by_preamplifier = bench.needs_preamplifier(work.visit[0].array)
    reading = SHORT_READING_TIME if by_preamplifier else reading_time(bench)
    record = _seconds(step, _lasting(step, max(usual, _SHORTEST_RECORD)))
    # The current jumps at each sweep's start, and about the second floor.
    jumps = len({point.sweep for point in points}) + 1
    once = (
        2 * short_floor_time(step)
        + 3 * line_settling_time(bench)
        + min(_LONG_RECORDS * usual, 2 * (step.record - record))
        + jumps * _CLIPPED_TIME_CONSTANTS * time_constant(bench.paths.ac.high_pass)
    )
    each = max(wait, reading) + record + reading + 2 * reading_time(bench, "gate")
    return each + once / len(points)
