"""Find a resonance, and average it to a precision, within a time limit."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.roles import NetworkTrace, Stimulus

from .resonance import ResonanceLine, fit_resonance

MOST_AVERAGES = 1024
_MOST_SEARCH_POINTS = 6500
_WIDENING = 4
# A first error is itself uncertain, so the averaging grows by no more than this at a time.
_MOST_GROWTH = 8
_MARGIN = 1.1
_MOST_ROUNDS = 8
# A slack drum stiffens first, and turns near pull-in. A tight one softens all the way there.
_CLEAR_CHANGE, _SOFTENED = 0.005, 0.2


Lines = Sequence[tuple[float, ResonanceLine]]
"""The lines found so far, each with its actuating voltage Vc."""


def _by_voltage(lines: Lines) -> dict[float, ResonanceLine]:
    """Index lines by |Vc|, since the force is even in it. At one voltage, the latest counts."""
    return {round(abs(vc), 6): line for vc, line in lines}


def expected_line(
    vc: float, lines: Lines, model: Callable[[float], ResonanceLine | None]
) -> ResonanceLine | None:
    """Predict the line at `vc` from the model, corrected by its misses at the nearest lines."""
    known = _by_voltage(lines)
    nearest = sorted(known, key=lambda size: abs(size - abs(vc)))[:2]
    if not nearest:
        return model(vc)
    here, *there = (each.frequency if (each := model(at)) else math.nan for at in (vc, *nearest))
    if math.isnan(here + sum(there)):
        here, there = 1.0, [1.0] * len(there)
    ratios = [known[size].frequency / each for size, each in zip(nearest, there, strict=True)]
    ratio = ratios[0]
    if len(nearest) == 2:
        # Two lines close together tell nothing of the slope far away.
        reach = np.clip((abs(vc) - nearest[0]) / (nearest[1] - nearest[0]), -2, 2)
        ratio *= (ratios[1] / ratios[0]) ** float(reach)
    return ResonanceLine(here * ratio, float(np.mean([known[size].q for size in nearest])), 0.0)


def nears_pull_in(lines: Lines) -> bool:
    """Tell from the lines so far whether the drum is close to pull-in.

    Whatever its gap, a drum's frequency collapses over the last tenth of its voltage range.
    """
    frequency = np.array([line.frequency for _, line in sorted(_by_voltage(lines).items())])
    if frequency.size < 2:
        return False
    top = int(np.argmax(frequency))
    stiffened = frequency[top] > (1 + _CLEAR_CHANGE) * frequency[: top + 1].min()
    return bool(frequency[-1] < (1 - (_CLEAR_CHANGE if stiffened else _SOFTENED)) * frequency[top])


@dataclass(frozen=True)
class Tracker:
    """Measures one line. `search` covers the whole band in which the line may lie.

    `precision` is the wanted relative error of Q, and `time_limit` is in s.
    """

    sweep: Callable[[Stimulus], NetworkTrace]
    search: Stimulus
    span: float
    """The span of a sweep over the line, in widths of the line."""
    precision: float
    time_limit: float

    def measure(self, expected: ResonanceLine | None) -> tuple[NetworkTrace, ResonanceLine | None]:
        """Sweep until the line is found and precise. Return the trace, and the line in its S21."""
        left, trace, line = self.time_limit, None, None
        for stimulus in self._searches(expected):
            if trace is not None and stimulus.seconds > left:
                break
            trace, left = self.sweep(stimulus), left - stimulus.seconds
            if line := _line_in(trace):
                return self._refine(stimulus, trace, line, left)
        assert trace is not None
        return trace, None

    def _around(self, line: ResonanceLine, widths: float) -> Stimulus:
        low, high = self.search.band
        half = min(widths * line.width, high - low) / 2
        centre = min(max(line.frequency, low + half), high - half)
        return replace(self.search, band=(centre - half, centre + half))

    def _searches(self, expected: ResonanceLine | None) -> Iterator[Stimulus]:
        """Yield sweeps for a line that is elsewhere, narrower or weaker than expected, in turn."""
        first = self._around(expected, self.span) if expected else self.search
        yield first
        effort = _WIDENING
        while effort <= MOST_AVERAGES:
            wider = self._around(expected, self.span * effort) if expected else self.search
            points = min((first.points - 1) * effort + 1, max(_MOST_SEARCH_POINTS, first.points))
            yield replace(wider, points=points, averages=max(effort * first.points // points, 1))
            if expected:
                yield replace(first, averages=effort)
            effort *= _WIDENING

    def _refine(
        self, stimulus: Stimulus, trace: NetworkTrace, line: ResonanceLine, left: float
    ) -> tuple[NetworkTrace, ResonanceLine | None]:
        """Centre the sweep on the line, and average until Q is precise or `left` seconds are up."""
        for _ in range(_MOST_ROUNDS):
            wanted = self._around(line, self.span)
            framed = stimulus.points == wanted.points and np.allclose(
                stimulus.band, wanted.band, rtol=0, atol=0.2 * np.ptp(wanted.band)
            )
            shortfall = (line.q_error / line.q / self.precision) ** 2
            # Averaging does not repair a line of the wrong shape.
            if framed and (shortfall <= 1 or line.distorted):
                break
            following = stimulus if framed else wanted
            # What the trace so far is worth, in sweeps of the following kind.
            worth = trace.averages * _density(stimulus) / _density(following)
            growth = min(_MARGIN * shortfall, _MOST_GROWTH)
            # A trace on the same frequencies is pooled with the next one, and so counts already.
            needed = worth * (growth - 1 if framed else growth)
            affordable = left // replace(following, averages=1).seconds
            averages = int(min(max(math.ceil(needed), 1), affordable, MOST_AVERAGES))
            if averages < 1:
                break
            stimulus = replace(following, averages=averages)
            newer, left = self.sweep(stimulus), left - stimulus.seconds
            newer = _pooled(trace, newer) if framed else newer
            # A line that a better trace does not confirm was only noise.
            if (confirmed := _line_in(newer)) is None:
                return newer, None
            trace, line = newer, confirmed
        return trace, line


def _density(stimulus: Stimulus) -> float:
    return stimulus.points / (stimulus.band[1] - stimulus.band[0])


def _line_in(trace: NetworkTrace) -> ResonanceLine | None:
    return fit_resonance(trace.frequency, trace.s[:, 1, 0]).line


def _pooled(one: NetworkTrace, other: NetworkTrace) -> NetworkTrace:
    averages = one.averages + other.averages
    s = (one.averages * one.s + other.averages * other.s) / averages
    return replace(other, s=s, averages=averages, calibrated=one.calibrated and other.calibrated)
