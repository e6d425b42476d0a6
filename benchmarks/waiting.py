"""How long the bench waits for software: a run in real time, against the same on a virtual clock.

On the virtual clock only waits, ramps, acquisitions and the meters' integration take time. So the
served simulator's own delays count against the program.
"""

import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

from protocol import scratch, write

import gfetlab
from gfetlab.app.starters import BENCHES
from gfetlab.procedures.engine.preamplifier import PreamplifierMeter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import DEVICE, bench_table, served

STEP = {"procedure": "noise", "vgs": "0.2:0.34:0.02", "vds": 0.04}


def eight():
    bench = bench_table(wafer={"dead": 0})
    inputs = [f"ai{n}" for n in (*range(8), *range(16, 24))]
    pairs = [{"dc": inputs[n], "ac": inputs[n + 1]} for n in range(0, 16, 2)]
    bench["digitizer"]["channels"], bench["drain"]["current_limit"] = pairs, 8e-3
    return bench, STEP


def board():
    bench = tomllib.loads(BENCHES["board-32"].bench.read_text(encoding="utf-8"))
    simulation = {"card": "sg2018-L23", "wafer": {"dead": 0}}
    return bench | {"simulation": simulation}, STEP | {"sample_rate": 25e3}


def recipe(step, count):
    wafer = {"devices": [{"name": f"D{n}", "array": "a"} for n in range(count)]}
    screen = {"vgs": "0:0.2:0.05", "vds": 0.04}
    return {"device": DEVICE, "wafer": wafer, "screen": screen, "step": [step]}


def main(count=8):
    bench, step = {8: eight, 32: board}[count]()
    # Each input range costs a floor record, and the two runs need not choose the same ranges.
    one_range = patch.object(PreamplifierMeter, "range_above", lambda self, _: self.widest_range)
    with scratch() as folder, patch("gfetlab.app.run.write_results"), one_range:

        def seconds(devices, on, name):
            """From the moment at which the instruments are connected."""
            began = []
            controls = gfetlab.Controls(on_start=lambda at, _: began.append(at.clock.now()))
            run = gfetlab.run(recipe(step, devices), on, folder / name, controls=controls)
            return gfetlab.status(run).time - began[0]

        bench = write(folder / "bench.toml", bench)
        one, ideal = seconds(1, bench, "one"), seconds(count, bench, "ideal")
        with served(folder, bench, "--recipe", write(folder / "r.toml", recipe(step, count))) as at:
            real = seconds(count, at, "real")
    print(f"On the virtual clock, one device takes {one:.1f} s and {count} take {ideal:.1f} s")
    print(f"In real time they take {real:.1f} s: {100 * (1 - ideal / real):.2f} % is waiting")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
