"""From a bench file to connected instruments, and safely back."""

import hashlib
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.errors import GfetlabError, InstrumentError
from gfetlab.roles import NetworkAnalyzer, Operator, Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import imported

from .drivers.catalogue import instrument_key
from .guard import Guard
from .links import Connections
from .stage import GuardedStage

_OPENING_TRIES = 2


@contextmanager
def hold(bench: Bench) -> Iterator[None]:
    """Keep other runs on this computer off these instruments. A killed run's locks lapse."""
    with ExitStack() as locks:
        addresses = {instrument_key(each): each.address for each in bench.connections.values()}
        for key, address in sorted(addresses.items()):
            digest = hashlib.sha256(key.encode()).hexdigest()[:16]
            path = Path(tempfile.gettempdir()) / f"gfetlab-{digest}.lock"
            try:
                locks.enter_context(FileLock(path, timeout=0, mode=0o666))
            except Timeout:
                raise GfetlabError(
                    f"Another gfetlab program holds {address}. Wait for it, or stop it with "
                    "Ctrl-C, which also ramps its outputs to zero."
                ) from None
        yield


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
    raise InstrumentError(f"{role}: {cause}") from cause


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
) -> Iterator[Station]:
    """Connect to every instrument. However the block ends, outputs that went on go off."""
    stop = stop or threading.Event()
    with Connections(clock) as connections:
        opened = {role: open_driver(bench, role, connections) for role in roles_in_use(bench)}
        drivers = {role: driver for role, (driver, _) in opened.items()}
        sources = {name: (drivers[name], settings) for name, settings in bench.sources.items()}
        guard = Guard(sources, clock, stop)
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
                    {role: identity for role, (_, identity) in opened.items()},
                    stop,
                    analyzer,
                    drivers.get("spectrum_analyzer"),
                )
            finally:
                if failures := make_safe():
                    raise InstrumentError("\n".join(failures))
