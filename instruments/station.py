"""From a bench file to connected instruments, and safely back."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.errors import InputError, InstrumentError
from gfetlab.roles import NetworkAnalyzer, Operator, Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import imported

from . import wire_log
from .declarations.family import InstrumentFamily
from .guard import Guard
from .links import Connections
from .stage import GuardedStage

_OPENING_TRIES = 2


def roles_in_use(bench: Bench) -> list[str]:
    """Those that have code to drive them, the sources first."""
    return [role for role, table in bench.drivers.items() if table.implementation]


def open_driver(bench: Bench, role: str, connections: Connections) -> tuple[Any, str]:
    """The role's driver and the instrument's identity. No output changes."""
    table = bench.drivers[role]
    for _ in range(_OPENING_TRIES):
        try:
            driver = imported(table.implementation)(table, connections)
            return driver, driver.identify()
        except InstrumentError as error:
            cause = error
    raise type(cause)(f"{role}: {cause}") from cause


def as_found(bench: Bench, drivers: Mapping[str, Any]) -> tuple[Bench, dict[str, dict[str, Any]]]:
    """With what the instruments said of themselves, such as their models, and checked again."""
    found = {
        role: dict(keys) for role, each in drivers.items() if (keys := getattr(each, "found", {}))
    }
    # A lab's driver may say more than its table has keys for.
    bench = bench.with_keys(
        {
            role: {key: keys[key] for key in keys.keys() & type(bench.drivers[role]).model_fields}
            for role, keys in found.items()
        }
    )
    for role in found:
        try:
            bench.drivers[role].check()
        except InputError as error:
            raise InputError(f"With the instrument that is connected: {role}.{error}") from error
    return bench, found


def _check_distinct(bench: Bench, identities: Mapping[str, str]) -> None:
    """One instrument can have two addresses, as on GPIB and on the network.

    Only a serial number tells that from two of one model, and a mainframe gives none.
    """
    seen: dict[object, str] = {}
    for role, table in bench.sources.items():
        serial = "".join(identities[role].split(",")[2:3]).strip(" 0")
        if isinstance(table, InstrumentFamily) and serial:
            other = seen.setdefault((identities[role], table.outlet[1]), role)
            if other != role:
                raise InputError(f"[{other}] and [{role}] are both the {identities[role]}.")


def switch_rf_off(analyzer: NetworkAnalyzer | None) -> list[str]:
    """Never raises; returns what failed."""
    if analyzer is None:
        return []
    for _ in range(_OPENING_TRIES):
        try:
            analyzer.switch_off()
            return []
        except InstrumentError as error:
            cause = error
    return [f"The RF power may still be on: check it by hand. {cause}"]


@contextmanager
def open_station(
    bench: Bench,
    clock: Clock,
    operator: Operator | None = None,
    stop: threading.Event | None = None,
    live: bool = True,
) -> Iterator[Station]:
    """Connect to every instrument. However the block ends, outputs that went on go off."""
    stop = stop or threading.Event()
    with Connections(clock) as connections:
        opened = {role: open_driver(bench, role, connections) for role in roles_in_use(bench)}
        drivers = {role: driver for role, (driver, _) in opened.items()}
        identities = {role: identity for role, (_, identity) in opened.items()}
        _check_distinct(bench, identities)
        bench, found = as_found(bench, drivers if live else {})
        sources = {name: (drivers[name], settings) for name, settings in bench.sources.items()}
        guard = Guard(sources, clock, stop, live)
        stage = GuardedStage(
            bench, guard, clock, drivers.get("prober"), drivers.get("matrix"), operator
        )

        # Before any probe lands: another user may have left its bias on.
        if "preamplifier" in drivers:
            drivers["preamplifier"].switch_off()
        analyzer = drivers.get("network_analyzer")
        # It is usually left sweeping after a calibration, at a power that no drum can take.
        if failures := switch_rf_off(analyzer):
            raise InstrumentError(failures[0])

        def make_safe() -> list[str]:
            # Set first, so that a procedure in another thread lets go of the guard.
            stop.set()
            with interrupts.deferred(stop):
                return [*guard.release_if_needed(), *switch_rf_off(analyzer)]

        with interrupts.unwinding(), interrupts.on_console_close(make_safe):
            try:
                yield Station(
                    bench,
                    clock,
                    guard,
                    drivers.get("preamplifier"),
                    drivers.get("digitizer"),
                    stage,
                    identities,
                    stop,
                    analyzer,
                    drivers.get("spectrum_analyzer"),
                    found,
                    {role.partition(".")[2]: each for role, each in drivers.items() if "." in role},
                    wire_log.latest,
                )
            finally:
                if failures := make_safe():
                    raise InstrumentError("\n".join(failures))
