"""Every reading that a procedure takes passes through here, and is kept for replay."""

import math
from typing import Any

from gfetlab.basics.clock import ShouldStop, wait
from gfetlab.basics.columns import Flag
from gfetlab.roles import Reading, Station
from gfetlab.setup.bench import TERMINALS, Terminal
from gfetlab.storage.journal import Readings

from .assignment import Assignment

# A spike can overflow one reading or touch the limit; a fault of the device does it every time.
_READING_TRIES = 3


def reading_flags(reading: Reading) -> frozenset[Flag]:
    raised = {Flag.COMPLIANCE: reading.compliance, Flag.OVERFLOW: math.isnan(reading.current)}
    return frozenset(flag for flag, applies in raised.items() if applies)


class Reader:
    def __init__(self, station: Station, assignment: Assignment, should_stop: ShouldStop) -> None:
        self.station, self.assignment, self.should_stop = station, assignment, should_stop
        self.members = list(assignment.members)
        """Those that have not been left."""
        self._kept: Readings = {}

    def keep(self, role: str, reading: Any) -> None:
        """Keep a reading for replay. It must be fit for JSON."""
        self._kept.setdefault(role, []).append(reading)

    def pop_kept(self) -> Readings:
        kept, self._kept = self._kept, {}
        return kept

    def wait(self, seconds: float) -> None:
        wait(self.station.clock, seconds, self.should_stop)

    def time(self) -> float:
        recording = self.assignment.recording
        now = recording.time() if recording else round(self.station.clock.now(), 3)
        self.keep("clock", now)
        return now

    def current(self, terminal: Terminal) -> Reading:
        """Out of a source."""
        seen: set[Flag] = set()
        for _ in range(_READING_TRIES):
            reading = self.station.bias.read_current(terminal)
            overflow = math.isnan(reading.current)
            self.keep(terminal, [None if overflow else reading.current, reading.compliance])
            if not (flags := reading_flags(reading)):
                if seen:
                    kinds = " and ".join(sorted(seen))
                    self.assignment.note(f"A {terminal} reading showed {kinds}; the next did not.")
                break
            seen |= flags
        self.assignment.controls.on_reading(terminal, reading.current)
        return reading

    def gate_is_at_its_limit(self) -> bool:
        gates = [name for name in TERMINALS[:-1] if self.station.bias.reads_current(name)]
        return any(self.current(name).compliance for name in gates)
