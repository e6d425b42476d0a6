"""Small recipes and simulated benches, and an audit of what reached the terminals."""

import csv
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import tomli_w

from gfetlab.basics.clock import VirtualClock
from gfetlab.basics.schema import validate
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.instruments.station import open_station
from gfetlab.setup.bench import Bench

ROOT = Path(__file__).parents[2]
SLEW = 0.2
DEVICE = {"name": "A1", "width": 40e-6, "length": 23e-6, "gate_capacitance": 0.019}
TRANSFER = {"procedure": "transfer", "vgs": "-0.3:0.5:0.1", "vds": 0.04}
NOISE = {
    "procedure": "noise",
    "vgs": [-0.2, 0.0, 0.2, 0.4],
    "vds": 0.04,
    "record": 4,
    "sample_rate": 5000,
}


def source(driver, limit, current_limit, **more):
    limits = {"limits": [-limit, limit], "slew": SLEW, "current_limit": current_limit}
    return {"driver": driver, **limits, "filter": 1.0, "noise": 4e-8, **more}


def bench_table(channels=1, **simulation):
    pairs = [{"dc": f"ai{2 * n}", "ac": f"ai{2 * n + 1}"} for n in range(channels)]
    return {
        "gate": source("keithley2400", 1.0, 1e-5, leakage_limit=1e-7),
        "drain": source("keithley2450", 0.5, 1e-3 * channels),
        "preamplifier": {
            "driver": "two-path",
            "dc": {"gain": 1e4, "low_pass": 0.1},
            "ac": {"gain": 1e6, "high_pass": 0.1, "low_pass": 7e3},
        },
        "digitizer": {"driver": "ni-daq", "channels": pairs},
        "simulation": {"card": "sg2018-L23", "terminal_log": "terminals.csv", **simulation},
    }


def write(path, table):
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


def files(folder, steps, bench=None, device=DEVICE, **recipe):
    """The arguments of `gfetlab.run`."""
    return (
        write(folder / "recipe.toml", {"device": device, "step": steps, **recipe}),
        write(folder / "bench.toml", bench or bench_table()),
        folder / "run",
    )


def rows(path):
    return pd.read_csv(path, comment="#")


def command(*arguments, **options):
    words = [sys.executable, "-m", "gfetlab", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(words, cwd=ROOT, **{"encoding": "utf-8"} | pipes | options)


def terminal_events(folder):
    with (folder / "terminals.csv").open(encoding="utf-8", newline="") as file:
        return [
            (float(row["time"]), row["terminal"], float(row["volts"]), row["on"] == "True")
            for row in csv.DictReader(file)
        ]


def audit(folder, limits=None, resets=0, timed=True, switched=True, slew=SLEW):
    """No limit or slew rate was passed, all moves were at zero, and all ends at zero and off.

    An instrument that resets drops its output by itself, once for each of `resets`.
    """
    limits = {"gate": 1.0, "back_gate": 1.0, "drain": 0.5} | (limits or {})
    last, jumps = {}, 0
    for now, terminal, volts, on in terminal_events(folder):
        if terminal in ("prober", "matrix", "cables"):
            assert not on and abs(volts) < 1e-3, f"the {terminal} moved under bias at {now} s"
            continue
        if terminal == "rf":
            continue
        if terminal == "gate_signal":  # It has a limit of its own, and no slew rate.
            assert abs(volts) <= limits.get(terminal, 0.03)
            last[terminal] = now, volts, on
            continue
        assert abs(volts) <= limits[terminal]
        since, before, _ = last.get(terminal, (-1.0, 0.0, False))
        step = abs(volts - before)
        allowed = slew * min(0.02, now - since if timed and now >= since else 1)
        jumps += step > allowed * 1.0001 + 1e-9
        last[terminal] = now, volts, on
    assert jumps <= resets
    assert last and all(volts == 0 and not (on and switched) for _, volts, on in last.values())


@contextmanager
def served(folder, bench, *options):
    """A simulator in its own process. Gives the bench file that it writes."""
    out = folder / "served.toml"
    with command("sim", "serve", "--bench", bench, "--out", out, *options) as server:
        try:
            for line in server.stdout:
                if line.startswith("Serving"):
                    break
            assert out.exists(), server.stderr.read()
            yield out
        finally:
            server.terminate()


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.005)


@contextmanager
def simulated(folder, table):
    """A station on a virtual clock, with the simulator behind it."""
    bench, clock = validate(Bench, table, "the bench", folder), VirtualClock()
    with (
        Simulator(bench, bench.simulation, clock) as simulator,
        open_station(simulator.bench, clock, simulator.operate) as station,
    ):
        yield station, simulator
