"""How the drain current is read and waited for, and the simpler of the two meters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.columns import Flag
from gfetlab.setup.plan import SETTLING_WINDOW

from .reader import Reader, reading_flags

# A large current's own 1/f noise can exceed any fixed rate, so this part a second also counts.
SETTLED_SHARE = 1e-3
CLIPPING = 0.98
# After so many seconds, a broken gate is not left under bias for the rest of the time-out.
_USUAL_SETTLING = 5.0


@dataclass(frozen=True)
class Measured:
    current: float
    flags: frozenset[Flag] = field(default_factory=frozenset)
    extrapolated: float = 0.0
    """The part of the current that the meter's filter had yet to show."""


class Meter(Protocol):
    """Each result has one entry for each of the reader's members."""

    def zero(self, rate: float, timeout: float) -> None:
        """Called at zero bias."""

    def settle(self, rate: float, timeout: float) -> Mask:
        """Wait until dI/dt is below `rate`; False where it was not by the time-out."""

    def read(self) -> list[Measured]: ...


def unrest(before: Array, after: Array, rate: float) -> Array:
    """dI/dt over what counts as settled, from currents one settling window apart."""
    return np.abs(after - before) / SETTLING_WINDOW / np.maximum(rate, SETTLED_SHARE * abs(after))


def wait_for_rest(look: Callable[[], Array], decay: float, timeout: float, reader: Reader) -> Mask:
    """Until each device's unrest has been at most 1, looking no sooner than a filter allows.

    Time is counted and not read off the clock, so that a replay looks exactly as often.
    """
    # An overflow gives NaN, and counts as rest: waiting does not mend it.
    excess, spent = look(), 2 * SETTLING_WINDOW
    while (restless := excess > 1).any() and spent < timeout:
        if spent > _USUAL_SETTLING and reader.gate_is_at_its_limit():
            break
        pause = min(decay * math.log(excess[restless].max()), timeout - spent)
        reader.wait(pause)
        excess = np.where(restless, look(), 0.0)
        spent += pause + 2 * SETTLING_WINDOW
    return ~restless


@dataclass(frozen=True)
class SourceMeter:
    """The drain source's own reading."""

    reader: Reader

    def zero(self, rate: float, timeout: float) -> None:
        """An SMU zeroes itself."""

    def settle(self, rate: float, timeout: float) -> Mask:
        clock = self.reader.station.clock

        def look() -> Array:
            began, before = clock.now(), self._current()
            self.reader.wait(began + SETTLING_WINDOW - clock.now())
            found = unrest(before, self._current(), rate)
            if found > 1:
                self.reader.wait(began + 2 * SETTLING_WINDOW - clock.now())
            return found

        return wait_for_rest(look, 0.0, timeout, self.reader)

    def _current(self) -> Array:
        return np.array([self.reader.current("drain").current])

    def read(self) -> list[Measured]:
        reading = self.reader.current("drain")
        flags, bench = reading_flags(reading), self.reader.station.bench
        most = CLIPPING * bench.paths.full_scale if bench.preamplifier else math.inf
        if abs(reading.current) >= most and not reading.compliance:
            flags |= {Flag.CLIPPED}
        return [Measured(reading.current, flags)]
