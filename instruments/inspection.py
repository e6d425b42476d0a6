"""Look at a bench, or make it safe, one instrument at a time: a dead one stops no other."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.errors import GfetlabError, InstrumentError
from gfetlab.roles import NetworkAnalyzer
from gfetlab.setup.bench import TERMINALS, Bench

from .guard import Guard
from .link_search import link_that_answers
from .links import Connections
from .output import Output
from .station import as_found, open_driver, roles_in_use, switch_rf_off


@dataclass(frozen=True)
class Finding:
    """What was found of one role."""

    role: str
    ok: bool
    text: str


def identities(bench: Bench, clock: Clock) -> dict[str, str]:
    """Of the sources that answer."""
    found: dict[str, str] = {}
    with Connections(clock) as connections:
        for role in bench.sources:
            with suppress(InstrumentError):
                found[role] = open_driver(bench, role, connections)[1]
    return found


def inspect_bench(bench: Bench, clock: Clock, rehearse: bool = False) -> list[Finding]:
    """Identify each instrument and, if no output is on, try its commands at zero bias."""
    findings, drivers = {}, {}
    with Connections(clock, checking=True) as connections, interrupts.deferred(threading.Event()):
        for role in roles_in_use(bench):
            try:
                drivers[role], identity = open_driver(bench, role, connections)
                bench = as_found(bench, {role: drivers[role]})[0]
                findings[role] = _inspect(bench, role, drivers[role], identity, clock)
            except GfetlabError as error:
                findings[role] = Finding(role, False, str(error).removeprefix(f"{role}: "))
                drivers.pop(role, None)
        at_zero = all(findings[role].ok for role in bench.sources if role in drivers)
        for role, driver in drivers.items() if rehearse and at_zero else ():
            try:
                _rehearse(bench, role, driver, clock)
            except GfetlabError as error:
                findings[role] = Finding(role, False, f"{findings[role].text} But: {error}")
    # Only now, since a serial port can be open only once.
    for role, table in bench.connections.items():
        if role not in drivers and (advice := link_that_answers(table)):
            findings[role] = Finding(role, False, f"{findings[role].text} {advice}")
    return list(findings.values())


def _rehearse(bench: Bench, role: str, driver: Any, clock: Clock) -> None:
    """All that a run will send, as far as that can be done at 0 V."""
    if role not in TERMINALS:
        getattr(driver, "rehearse", bool)()
        return
    output = Output(role, driver, bench.sources[role], clock, live=True)
    output.switch_off(bool)
    try:
        output.switch_on(hold_range=False)
        if output.settings.reads_current:
            output.read()
            output.start_reading()
            output.read()
    finally:
        output.switch_off(bool)


def _inspect(bench: Bench, role: str, driver: Any, identity: str, clock: Clock) -> Finding:
    if role == "network_analyzer":
        return _inspect_analyzer(role, driver, identity)
    if role not in TERMINALS:
        return Finding(role, True, identity)
    state = Output(role, driver, bench.sources[role], clock, live=True).state()
    can = driver.capabilities
    if state.on and (can.switches_off or abs(state.level) > 10 * can.resolution):
        remedy = "Run `gfetlab safe` to ramp it down."
        return Finding(role, False, f"{identity}. Its output is on at {state.level:g} V. {remedy}")
    idle = "off" if can.switches_off else "at 0 V, and has no switch"
    side = getattr(driver, "found", {}).get("terminals")
    terminals = f" It uses its {side} terminals." if side else ""
    return Finding(role, True, f"{identity}. Its output is {idle}.{terminals}")


def _inspect_analyzer(role: str, analyzer: NetworkAnalyzer, identity: str) -> Finding:
    faults = {
        "Its RF power is on. Run `gfetlab safe` to switch it off.": analyzer.is_on(),
        "Its correction is off. Calibrate it at the probes' tips.": not analyzer.is_calibrated(),
    }
    found = " ".join(text for text, applies in faults.items() if applies)
    return Finding(
        role, not found, f"{identity}. {found or 'It is calibrated, and its RF is off.'}"
    )


def _silence(bench: Bench, role: str, connections: Connections) -> Finding:
    try:
        failures = switch_rf_off(open_driver(bench, role, connections)[0])
    except InstrumentError as error:
        cause = str(error).removeprefix(f"{role}: ")
        failures = [f"The RF power may still be on: check it by hand. {cause}"]
    return Finding(role, not failures, failures[0] if failures else "RF power off")


def _unbias_preamplifier(bench: Bench, connections: Connections) -> Finding:
    try:
        open_driver(bench, "preamplifier", connections)[0].switch_off()
    except InstrumentError as error:
        return Finding("preamplifier", False, f"Its bias may still be on. {error}")
    return Finding("preamplifier", True, "told to switch its bias and offset off")


def make_bench_safe(
    bench: Bench, clock: Clock, stop: threading.Event | None = None
) -> list[Finding]:
    """Ramp each output from where it is to zero, the drain first, and switch it off.

    A signal meanwhile only sets `stop`.
    """
    findings, stop = [], stop or threading.Event()
    with Connections(clock, rescuing=True) as connections, interrupts.deferred(stop):
        for terminal, settings in reversed(bench.sources.items()):
            try:
                driver, _ = open_driver(bench, terminal, connections)
                guard = Guard({terminal: (driver, settings)}, clock, stop)
                failures = guard.release()
                done = "at 0 V and off" if driver.capabilities.switches_off else "at 0 V"
                done = ". ".join([done, *guard.notices])
            except InstrumentError as error:
                cause = str(error).removeprefix(f"{terminal}: ")
                failures = [f"Its output may still be on: check it by hand. {cause}"]
            findings.append(Finding(terminal, not failures, failures[0] if failures else done))
        if "preamplifier" in bench.connections:
            findings.append(_unbias_preamplifier(bench, connections))
        if bench.network_analyzer is not None:
            findings.append(_silence(bench, "network_analyzer", connections))
    return findings
