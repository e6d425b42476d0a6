"""Look at a bench, or make it safe, one instrument at a time: a dead one stops no other."""

import threading
from dataclasses import dataclass

from gfetlab.basics import interrupts
from gfetlab.basics.clock import Clock
from gfetlab.errors import InstrumentError
from gfetlab.roles import NetworkAnalyzer
from gfetlab.setup.bench import Bench

from .guard import Guard
from .links import Connections
from .station import open_driver, roles_in_use, switch_rf_off


@dataclass(frozen=True)
class Finding:
    """What was found of one role."""

    role: str
    ok: bool
    text: str


def inspect_bench(bench: Bench, clock: Clock) -> list[Finding]:
    """Identify each instrument, and read each output's state. Applies no bias."""
    with Connections(clock) as connections:
        return [_inspect(bench, role, connections) for role in roles_in_use(bench)]


def _inspect(bench: Bench, role: str, connections: Connections) -> Finding:
    try:
        driver, identity = open_driver(bench, role, connections)
        if role == "network_analyzer":
            return _inspect_analyzer(role, driver, identity)
        if role not in bench.sources:
            return Finding(role, True, identity)
        state, can = driver.state(), driver.capabilities
    except InstrumentError as error:
        return Finding(role, False, str(error).removeprefix(f"{role}: "))
    if state.on and (can.switches_off or abs(state.level) > 10 * can.resolution):
        remedy = "Run `gfetlab safe` to ramp it down."
        return Finding(role, False, f"{identity}. Its output is on at {state.level:g} V. {remedy}")
    idle = "off" if can.switches_off else "at 0 V (it has no switch and no current limit)"
    return Finding(role, True, f"{identity}. Its output is {idle}.")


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


def make_bench_safe(bench: Bench, clock: Clock) -> list[Finding]:
    """Ramp each output from where it is to zero, the drain first, and switch it off."""
    findings = []
    stop = threading.Event()
    with Connections(clock) as connections, interrupts.deferred(stop):
        for terminal, settings in reversed(bench.sources.items()):
            try:
                driver, _ = open_driver(bench, terminal, connections)
                failures = Guard({terminal: (driver, settings)}, clock, stop).release()
                done = "at 0 V and off" if driver.capabilities.switches_off else "at 0 V"
            except InstrumentError as error:
                cause = str(error).removeprefix(f"{terminal}: ")
                failures = [f"Its output may still be on: check it by hand. {cause}"]
            findings.append(Finding(terminal, not failures, failures[0] if failures else done))
        if "preamplifier" in bench.connections:
            findings.append(_unbias_preamplifier(bench, connections))
        if bench.network_analyzer is not None:
            findings.append(_silence(bench, "network_analyzer", connections))
    return findings
