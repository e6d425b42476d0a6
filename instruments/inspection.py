"""Look at a bench, or make it safe, one instrument at a time: a dead one stops no other."""

import threading
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.basics.outputs import OutputMonitor, Outputs
from gfetlab.errors import GfetlabError, InstrumentError
from gfetlab.roles import DescribesItself, NetworkAnalyzer, Rehearses
from gfetlab.setup.bench import TERMINALS, Bench

from . import rf_power
from .link_search import link_that_answers
from .links import Connections
from .output import Output
from .rehearsal import rehearse_source
from .station import as_found, check_abilities, check_distinct, open_driver, roles_in_use
from .switching_off import Outlet, other_outlet, roles_with_outputs, switch_all_off


@dataclass(frozen=True)
class Finding:
    """What was found of one role."""

    role: str
    ok: bool
    text: str
    outputs: Outputs | None = None
    """The state of its output. It is None where there is no output, or no way to ask."""
    notice: str | None = None
    """The part of the text that a run should record: that it was found on, and brought down."""


def identities(bench: Bench, clock: Clock) -> dict[str, str]:
    """The identities of the sources that answer, by role."""
    found: dict[str, str] = {}
    with Connections(clock) as connections:
        for role in bench.sources:
            with suppress(InstrumentError):
                found[role] = open_driver(bench, role, connections)[1]
    return found


def inspect_bench(
    bench: Bench,
    clock: Clock,
    rehearse: bool = False,
    monitor: OutputMonitor | None = None,
    level: float = 0.0,
) -> list[Finding]:
    """Identify each instrument and, if no output is on, try its commands within `level` volts."""
    findings, drivers, monitor = {}, {}, monitor or OutputMonitor()
    names: dict[str, str] = {}
    monitor.clear(bench.sources)
    with Connections(clock, checking=True) as connections, interrupts.deferred(threading.Event()):
        for role in roles_in_use(bench):
            try:
                with monitor.asking(role):
                    drivers[role], identity = open_driver(bench, role, connections)
                check_abilities(role, bench.drivers[role], drivers[role])
                names[role] = identity
                check_distinct(bench, names)
                bench = as_found(bench, {role: drivers[role]})[0]
                findings[role] = _inspect(bench, role, drivers[role], identity, clock, monitor)
            except GfetlabError as error:
                state: Outputs | None = "unknown" if bench.drivers[role].has_output else None
                findings[role] = Finding(role, False, str(error).removeprefix(f"{role}: "), state)
                drivers.pop(role, None)
                names.pop(role, None)
            if state := findings[role].outputs:
                monitor.set(role, state)
        # Nothing leaves 0 V unless every source is known to be off.
        sources = [role for role in bench.sources if level or role in drivers]
        if rehearse and all(findings[role].ok for role in sources):
            for role, driver in drivers.items():
                try:
                    if gave := _rehearse(bench, role, driver, clock, monitor, level):
                        text = f"{findings[role].text} {gave}"
                        findings[role] = replace(findings[role], text=text)
                except GfetlabError as error:
                    text = f"{findings[role].text} But: {error}"
                    findings[role] = Finding(role, False, text, monitor.states.get(role))
    # This comes last, since a serial port can be open only once.
    for role, table in bench.connections.items():
        if role not in drivers and (advice := link_that_answers(table)):
            findings[role] = replace(findings[role], text=f"{findings[role].text} {advice}")
    return list(findings.values())


def _rehearse(
    bench: Bench, role: str, driver: Any, clock: Clock, monitor: OutputMonitor, level: float
) -> str:
    """Send all that a run will send. Returns a sentence on a source that has left 0 V."""
    if role not in TERMINALS:
        if isinstance(driver, Rehearses):
            driver.rehearse()
        return ""
    output = Output(role, driver, bench.sources[role], clock, monitor)
    try:
        return rehearse_source(output, level, for_noise=bench.digitizer is not None)
    finally:
        if failures := switch_all_off([role], lambda _role: output, monitor).failures:
            raise InstrumentError(failures[role])


def _inspect(
    bench: Bench, role: str, driver: Any, identity: str, clock: Clock, monitor: OutputMonitor
) -> Finding:
    if role == rf_power.ROLE:
        return _inspect_analyzer(role, driver, identity)
    if role not in TERMINALS:
        return Finding(role, True, identity)
    output = Output(role, driver, bench.sources[role], clock, monitor)
    if output.is_on(state := output.state()):
        text = f"Its output is on at {state.level:g} V. Run `gfetlab safe` to ramp it down."
        return Finding(role, False, f"{identity}. {text}", "on")
    idle = "off" if driver.capabilities.switches_off else "at 0 V, and has no switch"
    side = driver.found.get("terminals") if isinstance(driver, DescribesItself) else None
    terminals = f" It uses its {side} terminals." if side else ""
    return Finding(role, True, f"{identity}. Its output is {idle}.{terminals}", "off")


def _inspect_analyzer(role: str, analyzer: NetworkAnalyzer, identity: str) -> Finding:
    faults = []
    if is_on := analyzer.is_on():
        faults.append("Its RF power is on. Run `gfetlab safe` to switch it off.")
    if not analyzer.is_calibrated():
        faults.append("Its correction is off. Calibrate it at the probes' tips.")
    text = " ".join(faults) or "It is calibrated, and its RF is off."
    return Finding(role, not faults, f"{identity}. {text}", "on" if is_on else "off")


def _state_when_off(role: str, outlet: Outlet) -> str:
    if isinstance(outlet, Output):
        return "at 0 V and off" if outlet.source.capabilities.switches_off else "at 0 V"
    return "RF power off" if role == rf_power.ROLE else "told to switch off"


def make_bench_safe(
    bench: Bench,
    clock: Clock,
    stop: threading.Event | None = None,
    monitor: OutputMonitor | None = None,
    only: Collection[str] | None = None,
) -> list[Finding]:
    """Bring down every output from where it is, or `only` those of some roles.

    A signal meanwhile does no more than set `stop`.
    """
    told = monitor or OutputMonitor()
    told.clear(bench.sources)
    roles = [role for role in roles_with_outputs(bench) if only is None or role in only]
    stop = stop or threading.Event()
    with Connections(clock, rescuing=True) as connections, interrupts.deferred(stop):

        @cache
        def outlet_of(role: str) -> Outlet:
            # Each is connected to only when its turn comes, so that a dead one delays no earlier.
            with told.asking(role):
                driver, _ = open_driver(bench, role, connections, tries=1)
            if role in TERMINALS:
                return Output(role, driver, bench.sources[role], clock, told)
            return other_outlet(role, driver, bench, clock, told)

        result, findings = switch_all_off(roles, outlet_of, told), []
        for role in roles:
            if role in result.failures:
                findings.append(Finding(role, False, result.failures[role], "unknown"))
                continue
            text, notice = _state_when_off(role, outlet_of(role)), result.notices.get(role)
            findings.append(
                Finding(role, True, f"{text}. {notice}" if notice else text, "off", notice)
            )
    return findings
