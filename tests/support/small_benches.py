"""Benches of two sources on a resistor, whose instruments a test can alter before it connects."""

from contextlib import contextmanager

from bench_helpers import SLEW

from gfetlab.app.benches import load_bench
from gfetlab.basics.clock import VirtualClock
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.instruments.station import open_station

RESISTOR = 1e3


def two_sources(driver, gate=(), drain=(), **simulation):
    """Two SMUs, or two channels of one mainframe."""
    bench = {"simulation": {"resistor": RESISTOR, "terminal_log": "terminals.csv", **simulation}}
    roles = {"gate": (1.0, 1e-6, 2, gate), "drain": (0.5, 1e-3, 1, drain)}
    for role, (limit, current, channel, keys) in roles.items():
        table = {
            "driver": driver,
            "limits": [-limit, limit],
            "slew": SLEW,
            "current_limit": current,
        }
        if driver in ("b2900", "b1500", "keithley4200"):
            # The simulator puts its own address in the place of this one.
            table |= {"address": "TCPIP::127.0.0.1::1::SOCKET", "channel": channel}
        bench[role] = table | dict(keys)
    return bench


def simulator_of(bench, **truths):
    """`truths` are what [simulation] says of each line."""
    loaded = load_bench(bench | {"simulation": bench["simulation"] | truths})
    return Simulator(loaded, loaded.simulation, VirtualClock())


@contextmanager
def engaged(simulator, bench=None):
    """The guard of a station whose outputs are on at 0 V."""
    with open_station(bench or simulator.bench, simulator.clock) as station:
        station.bias.engage({})
        yield station.bias


def volts_at(simulator, terminal):
    return simulator.circuit.outputs[terminal].volts
