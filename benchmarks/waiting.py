"""How long the bench waits for software: eight devices in real time, at the full rate.

All time counts as waiting that is not a wait which the procedure asked for, an acquisition's own
length or a meter's integration. So the simulator's own delays count against the program.
"""

import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from protocol import scratch, write

import gfetlab
from gfetlab.basics.clock import WallClock
from gfetlab.instruments.drivers.ni_daq import _Acquisition
from gfetlab.instruments.guard import Guard

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import DEVICE, bench_table, served

METER_TIME = 0.025  # One line cycle, and the simulated meter's overhead.


@contextmanager
def counting(useful):
    sleep, blocks, read = WallClock.sleep, _Acquisition.blocks, Guard.read_current

    def counted_sleep(self, seconds):
        useful.append(max(seconds, 0))
        sleep(self, seconds)

    def counted_blocks(self, seconds):
        for block in blocks(self, seconds):
            useful.append(block.shape[1] / self.rate)
            yield block

    def counted_read(self, terminal):
        useful.append(METER_TIME)
        return read(self, terminal)

    with (
        patch.object(WallClock, "sleep", counted_sleep),
        patch.object(_Acquisition, "blocks", counted_blocks),
        patch.object(Guard, "read_current", counted_read),
        patch("gfetlab.app.run.write_report"),
    ):
        yield


def main(mode):
    bench = bench_table(wafer={"dead": 0})
    inputs = [f"ai{n}" for n in (*range(8), *range(16, 24))]
    bench["digitizer"]["channels"] = [
        {"dc": inputs[n], "ac": inputs[n + 1]} for n in range(0, 16, 2)
    ]
    bench["drain"]["current_limit"] = 8e-3
    step = {"procedure": "noise", "vgs": "0.2:0.34:0.02", "vds": 0.04, "mode": mode}
    wafer = {"devices": [{"name": f"D{n}", "array": "a"} for n in range(8)]}
    screen = {"vgs": "0:0.2:0.05", "vds": 0.04}
    useful, ends = [], []
    controls = gfetlab.Controls(on_start=lambda *_: ends.append(time.perf_counter()))
    with scratch() as folder:
        table = {"device": DEVICE, "wafer": wafer, "screen": screen, "step": [step]}
        recipe = write(folder / "recipe.toml", table)
        with served(folder, write(folder / "bench.toml", bench), "--recipe", recipe) as file:
            with counting(useful):
                gfetlab.run(recipe, file, folder / "run", controls=controls)
            length = time.perf_counter() - ends[0]
    waited = length - sum(useful)
    print(f"{mode}: {waited:.2f} s of {length:.0f} s, {100 * waited / length:.2f} % (target 1 %)")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "fixed")
