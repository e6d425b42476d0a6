"""The one loop that switches a bench off: for a run, for `safe` and for the watchdog."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from gfetlab.basics.clock import Clock
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import Unreadable
from gfetlab.roles import SwitchesOff
from gfetlab.setup import gate_signal
from gfetlab.setup.bench import TERMINALS, Bench

from .gate_signal import SignalOutlet

log = logging.getLogger(__name__)

_TRIES = 4


class Outlet(Protocol):
    """One output of the bench, as the loop sees it."""

    def switch_off(self) -> str | None:
        """Bring it down safely. Returns a sentence if it was not found as it had been left."""

    def switch_off_blind(self) -> None:
        """The last resort, for an instrument that takes commands but answers nonsense."""


@dataclass(frozen=True)
class PlainOutlet:
    """An output that needs no ramp, such as RF power or a heater."""

    role: str
    driver: SwitchesOff
    monitor: OutputMonitor

    def switch_off(self) -> None:
        with self.monitor.asking(self.role):
            self.driver.switch_off()

    def switch_off_blind(self) -> None:
        """Its command has been sent already."""


def other_outlet(
    role: str, driver: Any, bench: Bench, clock: Clock, monitor: OutputMonitor
) -> Outlet:
    """The outlet of a role that is no source."""
    if role == gate_signal.ROLE:
        return SignalOutlet(driver, bench, clock, monitor)
    return PlainOutlet(role, driver, monitor)


@dataclass(frozen=True)
class SwitchedOff:
    """What the loop has to tell, as sentences by role."""

    failures: dict[str, str] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)


def roles_with_outputs(bench: Bench) -> list[str]:
    """In the order in which they go off: the gate's signal, the drain, the gates, the others."""
    others = (
        role
        for role, table in bench.drivers.items()
        if table.has_output and table.implementation and role not in TERMINALS
    )
    return sorted([*reversed(bench.sources), *others], key=lambda role: role != gate_signal.ROLE)


def switch_all_off(
    roles: Iterable[str], outlet_of: Callable[[str], Outlet], monitor: OutputMonitor
) -> SwitchedOff:
    """Switch these roles off. It never raises, so that no driver's fault can stop the others.

    Those that answer go down before one that has failed is tried again. `outlet_of` may still
    have to connect to the instrument, and may fail in that too.
    """
    result, left = SwitchedOff(), list(roles)
    causes: dict[str, Exception] = {}
    for _ in range(_TRIES):
        causes = {}
        for role in left:
            try:
                if notice := outlet_of(role).switch_off():
                    result.notices[role] = notice
                monitor.set(role, "off")
            except Exception as error:
                causes[role] = error
        left = list(causes)
    for role, cause in causes.items():
        # Nothing is sent blind to one that is silent: it would get the whole ramp as one step.
        if isinstance(cause, Unreadable):
            with suppress(Exception):
                outlet_of(role).switch_off_blind()
        monitor.set(role, "unknown")
        output = "RF power" if role == "network_analyzer" else f"{role} output"
        result.failures[role] = f"The {output} may still be on: check it by hand. {cause}"
        log.error(result.failures[role])
    return result
