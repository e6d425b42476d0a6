"""Every reading that a procedure takes passes through here, and is kept for replay."""

import math
from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from gfetlab.basics.clock import ShouldStop, wait
from gfetlab.basics.columns import Flag
from gfetlab.roles import Reading, Station
from gfetlab.setup.bench import TERMINALS, Terminal
from gfetlab.storage.journal import Readings

from .assignment import Assignment
from .controls import ignore

_SHOWN_EVERY = 1.0
# A spike can overflow one reading or touch the limit; a fault of the device does it every time.
_READING_TRIES = 3
# As parts of the reading, and of the source's current limit.
_SURPRISE, _LEAST_SURPRISE = 0.01, 1e-5
_STILL_MOVING = 0.05


def reading_flags(reading: Reading) -> frozenset[Flag]:
    raised = {Flag.COMPLIANCE: reading.compliance, Flag.OVERFLOW: math.isnan(reading.current)}
    return frozenset(flag for flag, applies in raised.items() if applies)


class Reader:
    def __init__(self, station: Station, assignment: Assignment, should_stop: ShouldStop) -> None:
        self.station, self.assignment, self.should_stop = station, assignment, should_stop
        self.members = list(assignment.members)
        """Those that have not been left."""
        self.last_reading_took = 0.0
        """In seconds, from question to reply. A meter does not say when in them it integrated."""
        self._kept: Readings = {}
        self._earlier: dict[Terminal, deque[float]] = {name: deque(maxlen=2) for name in TERMINALS}

    def keep(self, role: str, reading: Any) -> None:
        """Keep a reading for replay. It must be fit for JSON."""
        self._kept.setdefault(role, []).append(reading)

    def pop_kept(self) -> Readings:
        kept, self._kept = self._kept, {}
        return kept

    def wait(self, seconds: float) -> None:
        wait(self.station.clock, seconds, self.should_stop)

    def delay(self, seconds: float) -> None:
        wait(self.station.clock, seconds, self.showing_the_drain())

    def noted(self, role: str, find: Callable[[], Any]) -> Any:
        """What `find` gives; in a replay, what it gave the first time."""
        recording = self.assignment.recording
        self.keep(role, value := recording.next(role) if recording else find())
        return value

    def time(self) -> float:
        return float(self.noted("clock", lambda: round(self.station.clock.now(), 3)))

    @property
    def replays_format_1(self) -> bool:
        """Then it must ask for just the readings that the first release took."""
        recording = self.assignment.recording
        return recording is not None and recording.method() == 1

    def single(self, terminal: Terminal) -> Reading:
        """Take one reading, for a caller that compares readings itself."""
        seen: set[Flag] = set()
        for _ in range(_READING_TRIES):
            asked = self.station.clock.now()
            reading = self.station.bias.read_current(terminal)
            self.last_reading_took = self.station.clock.now() - asked
            overflow = math.isnan(reading.current)
            self.keep(terminal, [None if overflow else reading.current, reading.compliance])
            if not (flags := reading_flags(reading)):
                if seen:
                    self._note_spike(terminal, seen)
                break
            seen |= flags
        return reading

    def _note_spike(self, terminal: Terminal, flags: Collection[Flag]) -> None:
        kinds = " and ".join(sorted(flags))
        self.assignment.note(f"A {terminal} reading showed {kinds}; the next did not.")

    def watch_gates(self) -> None:
        for terminal, reading in self.station.bias.watch():
            if flags := reading_flags(reading):
                self._note_spike(terminal, flags)
            else:
                self.assignment.controls.on_reading(terminal, reading.current)

    def showing_the_drain(self) -> ShouldStop:
        """`should_stop` for a ramp or a delay. In a long one, whoever watches is told Id too."""
        station, show = self.station, self.assignment.controls.on_reading
        if show is ignore or self.assignment.recording or not station.bias.reads_current("drain"):
            return self.should_stop
        shown = station.clock.now()

        def should_stop() -> bool:
            nonlocal shown
            if station.clock.now() - shown >= _SHOWN_EVERY:
                show("drain", station.bias.read_current("drain").current)
                shown = station.clock.now()
            return self.should_stop()

        return should_stop

    def current(self, terminal: Terminal) -> Reading:
        """Out of a source. A surprise is read again, since a link can spoil a digit."""
        earlier, limit = self._earlier[terminal], self.station.bench.sources[terminal].current_limit
        least = 0.0 if isinstance(limit, str) else _LEAST_SURPRISE * limit
        # The last reading, and the line through the last two.
        guesses = [earlier[-1], 2 * earlier[-1] - earlier[0]] if earlier else []
        suspect = []
        for tried in range(1 if self.replays_format_1 else _READING_TRIES + 1):
            reading = self.single(terminal)
            # Behind a filter the current may still move, so that no two readings quite agree.
            slack = (_SURPRISE if tried < 2 else _STILL_MOVING) * abs(reading.current) + least
            if reading_flags(reading) or any(abs(reading.current - g) <= slack for g in guesses):
                break
            suspect.append(reading)
            guesses = [*(guesses if tried < 1 else ()), *(each.current for each in suspect)]
        else:
            reading = sorted(suspect, key=lambda each: each.current)[len(suspect) // 2]
        earlier.append(reading.current)
        self.assignment.controls.on_reading(terminal, reading.current)
        return reading

    def gate_is_at_its_limit(self) -> bool:
        """The guard's watch has taken the place of this."""
        if not self.replays_format_1:
            return False
        gates = [name for name in TERMINALS[:-1] if self.station.bias.reads_current(name)]
        return any(self.current(name).compliance for name in gates)
