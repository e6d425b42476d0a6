"""From a bench file to connected instruments, and safely back."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import InputError, InstrumentError
from gfetlab.roles import (
    DescribesItself,
    Operator,
    ReadsSeveral,
    SensesRemotely,
    SignalSource,
    Station,
    SwitchesOff,
)
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import DriverTable, imported
from gfetlab.setup.gate_signal import GateSignalTable
from gfetlab.setup.role_tables import ReadoutTable, SourceTable

from . import wire_log
from .declarations.family import InstrumentFamily
from .guard import Guard
from .links import Connections
from .stage import GuardedStage

_OPENING_TRIES = 2


def roles_in_use(bench: Bench) -> list[str]:
    """The roles that have code to drive them, the sources first."""
    return [role for role, table in bench.drivers.items() if table.implementation]


def open_driver(
    bench: Bench, role: str, connections: Connections, tries: int = _OPENING_TRIES
) -> tuple[Any, str]:
    """The role's driver and the instrument's identity. No output changes."""
    table = bench.drivers[role]
    for _ in range(tries):
        try:
            driver = imported(table.implementation)(table, connections)
            return driver, driver.identify()
        except InstrumentError as error:
            cause = error
    raise type(cause)(f"{role}: {cause}") from cause


def check_abilities(role: str, table: DriverTable, driver: object) -> None:
    """Refuse a driver that lacks what the guard will need of it, before any output is on."""
    needed: list[type] = []
    if isinstance(table, SourceTable):
        if table.four_wire:
            needed.append(SensesRemotely)
    elif isinstance(table, GateSignalTable):
        needed.append(SignalSource)
    elif table.has_output:
        needed.append(SwitchesOff)
    if isinstance(table, ReadoutTable) and table.also:
        needed.append(ReadsSeveral)
    for protocol in needed:
        if not isinstance(driver, protocol):
            methods = ", ".join(name for name in vars(protocol) if not name.startswith("_"))
            raise InputError(f"{role}.driver: the code of '{table.driver}' has no {methods}().")


def as_found(bench: Bench, drivers: Mapping[str, Any]) -> tuple[Bench, dict[str, dict[str, Any]]]:
    """The bench with what its instruments said of themselves, and those keys by role."""
    found = {
        role: dict(driver.found)
        for role, driver in drivers.items()
        if isinstance(driver, DescribesItself) and driver.found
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


def check_distinct(bench: Bench, identities: Mapping[str, str]) -> None:
    """One instrument can have two addresses, as on GPIB and on the network.

    Only a serial number tells that from two of one model, and a mainframe gives none.
    """
    seen: dict[object, str] = {}
    for role, table in bench.sources.items():
        serial = "".join(identities.get(role, "").split(",")[2:3]).strip(" 0")
        if isinstance(table, InstrumentFamily) and serial:
            other = seen.setdefault((identities[role], table.outlet[1]), role)
            if other != role:
                raise InputError(f"[{other}] and [{role}] are both the {identities[role]}.")


@contextmanager
def open_station(
    bench: Bench,
    clock: Clock,
    operator: Operator | None = None,
    stop: threading.Event | None = None,
    live: bool = True,
    monitor: OutputMonitor | None = None,
) -> Iterator[Station]:
    """Connect to every instrument. However the block ends, outputs that went on go off."""
    stop, monitor = stop or threading.Event(), monitor or OutputMonitor()
    monitor.clear(bench.sources)
    with Connections(clock) as connections:
        drivers, identities = {}, {}
        for role in roles_in_use(bench):
            with monitor.asking(role):
                drivers[role], identities[role] = open_driver(bench, role, connections)
            check_abilities(role, bench.drivers[role], drivers[role])
        check_distinct(bench, identities)
        bench, found = as_found(bench, drivers if live else {})
        guard = Guard(bench, drivers, clock, stop, monitor, live)
        stage = GuardedStage(
            bench, guard, clock, drivers.get("prober"), drivers.get("matrix"), operator
        )
        # This comes before any probe lands. An analyzer is usually left sweeping after its
        # calibration, at a power that no drum can take, and a preamplifier may have its bias on.
        if failures := guard.silence():
            raise InstrumentError("\n".join(failures))

        def make_safe() -> list[str]:
            # Set first, so that a procedure in another thread lets go of the guard.
            stop.set()
            with interrupts.deferred(stop):
                return guard.finish()

        own = {name: drivers.get(f"instrument.{name}") for name in bench.instrument or {}}
        with interrupts.unwinding(), interrupts.on_console_close(make_safe):
            try:
                yield Station(
                    bench=bench,
                    clock=clock,
                    bias=guard,
                    preamplifier=drivers.get("preamplifier"),
                    digitizer=drivers.get("digitizer"),
                    stage=stage,
                    identities=identities,
                    stop=stop,
                    network_analyzer=guard.analyzer,
                    spectrum_analyzer=drivers.get("spectrum_analyzer"),
                    found=found,
                    readouts=guard.readouts,
                    latest_exchanges=wire_log.latest,
                    conditions=guard.conditions,
                    own_instruments={name: each for name, each in own.items() if each is not None},
                    gate_signal=guard.signal,
                )
            finally:
                if failures := make_safe():
                    raise InstrumentError("\n".join(failures))
