"""How the drain current is read and waited for, and the simpler of the two meters."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gfetlab.analysis.current.screening import OPEN_RESISTANCE
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag, Row
from gfetlab.roles import Reading
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.plan import SETTLING_WINDOW, SLOW_CHECK_TIME, reading_time

from .leakage import gates_read
from .reader import Reader, reading_flags

# In an array, a dead device is read on the range of the largest current. Below this part of
# the full scale, that reading is only noise.
_ARRAY_RESOLUTION = 1e-4
# A board whose reading carries the bias leaves up to this part of a quick gate sweep in it. That
# passes for no current only where it is less than a channel of this many ohms would conduct.
_CARRIED_ERROR, _MOST_RESISTIVE = 0.01, 5e4
# A large current's own 1/f noise can exceed any fixed rate, so this part a second also counts.
SETTLED_SHARE = 1e-3
CLIPPING = 0.98
# After so many seconds, a broken gate is not left under bias for the rest of the time-out.
_USUAL_SETTLING = 5.0
_SIGMAS = 3.0
# The most points between two checks for a slow transient.
_LONGEST_STRIDE = 16
_LONGEST_CHECK = 8 * SLOW_CHECK_TIME


@dataclass(frozen=True)
class Measured:
    current: float
    flags: frozenset[Flag] = field(default_factory=frozenset)
    extrapolated: float = 0.0
    """The part of the current that the meter's filter had yet to show."""


class Meter(Protocol):
    """Each result has one entry for each of the reader's members."""

    def zero(self, rate: float, timeout: float) -> None:
        """Called at zero drain bias."""

    def shift_zero(self, share: float) -> None:
        """Its zero was taken with this part of the present current flowing."""

    def settle(self, rate: float, timeout: float) -> Mask:
        """Wait until dI/dt is below `rate`; False where it was not by the time-out."""

    def read(self) -> list[Measured]: ...


def settling_ratio(before: Array, after: Array, rate: float) -> Array:
    """dI/dt over what counts as settled, from currents one settling window apart."""
    return np.abs(after - before) / SETTLING_WINDOW / np.maximum(rate, SETTLED_SHARE * abs(after))


def wait_for_rest(
    read_ratio: Callable[[], Array], decay: float, timeout: float, reader: Reader
) -> Mask:
    """Wait until each settling ratio is at most 1, reading no sooner than a filter allows.

    Time is counted and not read off the clock, so that a replay reads exactly as often.
    """
    # An overflow gives NaN, and counts as rest: waiting does not repair it.
    excess, spent = read_ratio(), 2 * SETTLING_WINDOW
    while (unsettled := excess > 1).any() and spent < timeout:
        if spent > _USUAL_SETTLING and reader.gate_is_at_its_limit():
            break
        pause = min(decay * math.log(excess[unsettled].max()), timeout - spent)
        reader.wait(pause)
        excess = np.where(unsettled, read_ratio(), 0.0)
        spent += pause + 2 * SETTLING_WINDOW
    return ~unsettled


class SourceMeter:
    """The drain source's own reading.

    Two readings in a row show a quick transient. A slow one needs a longer check, which is made
    at the first point, and then ever more seldom for as long as it finds nothing.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._settled: Reading | None = None
        self._scatter: deque[float] = deque(maxlen=_LONGEST_STRIDE)
        """Between the two readings of the latest pairs that were at rest, as parts of them."""
        self._check_time = SLOW_CHECK_TIME
        self._quick_points = self._settled_checks = self._unsettled_checks = 0

    def zero(self, rate: float, timeout: float) -> None:
        """An SMU zeroes itself."""

    def shift_zero(self, share: float) -> None:
        """Its zero is its own."""

    def _pair(self) -> tuple[float, float]:
        first = self.reader.single("drain")
        for gate in gates_read(self.reader):
            self.reader.station.bias.start_reading(gate)
        self._settled = self.reader.single("drain")
        self.reader.assignment.controls.on_reading("drain", self._settled.current)
        return first.current, self._settled.current

    def _rests(self, pairs: list[tuple[float, float]], seconds: float, rate: float) -> bool:
        """Whether it moved by no more than is allowed in this time, and than its noise explains."""
        size = abs(pairs[-1][1])
        steps = [abs(after - before) / size if size else 0.0 for before, after in pairs]
        # Two readings differ by sqrt(2) sigma, times 0.67 in the median. One may be spoilt.
        known = [*self._scatter, *sorted(steps)[: len(pairs) - 1]]
        sigma = 1.05 * size * statistics.median(known or [0.0])
        allowed = max(rate, SETTLED_SHARE * size) * seconds
        moved = abs(sum(pairs[-1]) - sum(pairs[0])) / 2 > allowed + _SIGMAS * sigma
        jumped = steps[-1] * size > allowed + 2 * _SIGMAS * sigma
        # An overflow gives NaN, and counts as rest: waiting does not repair it.
        if not (moved or jumped) and math.isfinite(sum(steps)):
            self._scatter.extend(steps)
        return not (moved or jumped)

    def settle(self, rate: float, timeout: float) -> Mask:
        reader = self.reader
        if reader.replays_format_1:
            return wait_for_rest(lambda: self._format_1_settling_ratio(rate), 0.0, timeout, reader)
        pair, each = self._pair(), reading_time(reader.station.bench)
        if self._quick_points and self._rests([pair], each, rate):
            self._quick_points -= 1
            return np.array([True])
        checks, spent, rests = 0, 0.0, False
        while not rests and spent < timeout:
            reader.wait(self._check_time - 2 * each)
            earlier, pair = pair, self._pair()
            rests = self._rests([earlier, pair], max(self._check_time, 2 * each), rate)
            checks, spent = checks + 1, spent + self._check_time
            # Where there is a transient, a longer check follows it further into the noise.
            self._check_time = (
                self._check_time if rests else min(2 * self._check_time, _LONGEST_CHECK)
            )
        self._check_time = (
            max(self._check_time / 2, SLOW_CHECK_TIME) if checks == 1 else self._check_time
        )
        self._settled_checks = self._settled_checks + 1 if checks == 1 else 0
        self._unsettled_checks += checks > 1
        trust = self._settled_checks - self._unsettled_checks
        self._quick_points = min(2 ** min(trust, 9), _LONGEST_STRIDE) if trust > 0 else 0
        return np.array([rests])

    def _format_1_settling_ratio(self, rate: float) -> Array:
        before, after = (np.array([self.reader.current("drain").current]) for _ in range(2))
        return settling_ratio(before, after, rate)

    def read(self) -> list[Measured]:
        """Straight after `settle`, that one's last reading."""
        reading, self._settled = self._settled or self.reader.current("drain"), None
        flags, bench = reading_flags(reading), self.reader.station.bench
        most = CLIPPING * bench.paths.full_scale if bench.preamplifier else math.inf
        if abs(reading.current) >= most and not reading.compliance:
            flags |= {Flag.CLIPPED}
        return [Measured(reading.current, flags)]


def is_open(rows: Sequence[Row], device: Device, bench: Bench) -> bool:
    least = 0.0
    if device.array and bench.preamplifier:
        least = _ARRAY_RESOLUTION * bench.paths.full_scale
    if rows and bench.preamplifier and bench.paths.carries_bias:
        gates = [float(row[columns.VGS_SET]) for row in rows]
        left_over = _CARRIED_ERROR * (max(gates) - min(gates)) / abs(bench.paths.dc.gain)
        of_graphene = min(abs(float(row[columns.VDS_SET])) for row in rows) / _MOST_RESISTIVE
        least = max(least, min(left_over, of_graphene))
    return all(
        abs(float(row[columns.ID])) < max(abs(float(row[columns.VDS_SET])) / OPEN_RESISTANCE, least)
        for row in rows
    )
