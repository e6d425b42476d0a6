"""A simulated RF bench, with the simulator at hand so that a test can see what it went through."""

from contextlib import contextmanager

import pandas as pd
import tomli_w

from gfetlab.basics.clock import VirtualClock
from gfetlab.basics.schema import validate
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.instruments.station import open_station
from gfetlab.setup.bench import Bench

DRUM = {"name": "drum", "model": "lekas2015", "temperature": 293.15}
RESONANCE = {"procedure": "resonance", "vgs": [-4, -5, -6], "vds": -0.4, "precision": 0.03}
NOISE = {"procedure": "rf-noise", "vgs": -4, "vds": -0.4}
SPARAMETERS = {"procedure": "sparameters", "vgs": -4, "vds": -0.4, "frequency": [5e7, 7e7]}


def bench_table(rf=(), simulation=(), **roles):
    """A role is changed by a table of its keys, and left out by None."""
    table = {
        "gate": {"driver": "keithley2400", "limits": [-14, 14], "slew": 50, "current_limit": 1e-5},
        "drain": {"driver": "keithley2450", "limits": [-1, 1], "slew": 10, "current_limit": 0.05},
        "network_analyzer": {"driver": "n5230a", "power_limit": -20, "timeout": 0.5},
        "spectrum_analyzer": {"driver": "e4440a", "dc_block": True, "timeout": 0.5},
        "rf_amplifier": {"gain": "56 dB", "noise_figure": "1.2 dB"},
        "bias_tees": {"corner": 2e4, "resistance": 4, "voltage_rating": 25, "current_rating": 0.5},
        "simulation": {
            "card": "lekas2015",
            "pad_capacitance": 0,
            "rf": dict(rf),
            **dict(simulation),
        },
    }
    table["gate"]["filter"] = table["drain"]["filter"] = 10
    for role, changes in roles.items():
        table[role] = changes if changes is None else table.get(role, {}) | changes
    return {role: keys for role, keys in table.items() if keys is not None}


def write(path, table):
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


def files(folder, steps, bench=None, device=DRUM, **recipe):
    """The arguments of `gfetlab.run`."""
    return (
        write(folder / "recipe.toml", {"device": device, "step": steps, **recipe}),
        write(folder / "bench.toml", bench or bench_table()),
        folder / "run",
    )


def rows(run, step, device="drum"):
    (path,) = (run / device).glob(f"{step:02d}-*.csv")
    return pd.read_csv(path, comment="#", dtype={"Flags": str}).fillna({"Flags": ""})


@contextmanager
def simulated(**changes):
    bench, clock = validate(Bench, bench_table(**changes), "the bench"), VirtualClock()
    with (
        Simulator(bench, bench.simulation, clock) as simulator,
        open_station(simulator.bench, clock, simulator.operate) as station,
    ):
        yield station, simulator
