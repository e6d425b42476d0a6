"""What the guard knows of the outputs, for a front end and for the watchdog."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from gfetlab.errors import NoAnswer

Outputs = Literal["off", "on", "unknown"]
States = Mapping[str, Outputs]
"""The state of each output, by its role in the bench file."""

# A reply is overdue after this many seconds on the wall, beyond the time of a reading.
_OVERDUE = 2.0


def outlasts_the_bias(role: str) -> bool:
    """Whether this role stays on between steps, as a heater must, and goes off only at the end."""
    return role.startswith(("condition.", "readout."))


def overall(states: States) -> Outputs:
    """One word for the whole bench. A heater that is known to be on is no bias."""
    if "unknown" in states.values():
        return "unknown"
    biased = any(state == "on" and not outlasts_the_bias(role) for role, state in states.items())
    return "on" if biased else "off"


@dataclass(frozen=True)
class OutputStatus:
    """The outputs at one moment. A role that the guard has not yet looked at is left out."""

    states: States
    levels: Mapping[str, float]
    """The last confirmed voltage of each source, in V."""
    silent: tuple[str, ...]
    """The roles whose reply is overdue, or that have not answered since a time-out."""
    unseen: tuple[str, ...] = ()
    """The sources that the guard has not yet looked at, and which another user may have left on."""

    @property
    def outputs(self) -> Outputs:
        state = overall(self.states)
        return "unknown" if state == "off" and self.unseen else state

    @property
    def in_doubt(self) -> tuple[str, ...]:
        """The roles to switch off by hand: they may be on, and the guard cannot reach them."""
        return tuple(
            role
            for role, state in {**dict.fromkeys(self.unseen, "on"), **self.states}.items()
            if state == "unknown" or (state == "on" and role in self.silent)
        )


class OutputMonitor:
    """The guard writes here, and any thread may read `status` without waiting for the guard."""

    def __init__(self) -> None:
        self.heartbeat: Callable[[States], None] = lambda _states: None
        """Called with each change, before an output goes on, and with each sign of life."""
        self.clear()

    def clear(self, sources: Iterable[str] = ()) -> None:
        """Forget the last bench, and begin with one that has these sources."""
        self._sources = tuple(sources)
        self.states: States = {}
        self.levels: dict[str, float] = {}
        self._overdue_at: dict[str, float] = {}

    def status(self) -> OutputStatus:
        now = time.monotonic()
        silent = tuple(role for role, due in self._overdue_at.copy().items() if now > due)
        states = self.states
        unseen = tuple(role for role in self._sources if role not in states)
        return OutputStatus(states, self.levels.copy(), silent, unseen)

    def beat(self) -> None:
        self.heartbeat(self.states)

    def set(self, role: str, state: Outputs) -> None:
        if self.states.get(role) != state:
            # A new mapping is made, since another thread may be reading the old one.
            self.states = {**self.states, role: state}
            self.beat()

    def expect_reply(self, role: str, takes: float = 0.0) -> None:
        """Start to time an exchange, which may rightly take so many seconds."""
        self.beat()
        if self._overdue_at.get(role) != -math.inf:
            self._overdue_at[role] = time.monotonic() + _OVERDUE + takes

    def answered(self, role: str) -> None:
        self._overdue_at.pop(role, None)

    @contextmanager
    def asking(self, role: str, takes: float = 0.0) -> Iterator[None]:
        """Time the exchange in this block. After a time-out the role is silent until it answers."""
        self.expect_reply(role, takes)
        try:
            yield
        except NoAnswer:
            self._overdue_at[role] = -math.inf
            raise
        except BaseException:
            self.answered(role)
            raise
        self.answered(role)
