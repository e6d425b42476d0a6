"""How soon the ramp down begins after a run is killed, as the served simulator's terminals show."""

import sys
import time
from pathlib import Path

from protocol import scratch

import gfetlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import TRANSFER, command, files, served, terminal_events, wait_until

HOLD = TRANSFER | {"vgs": [0.3, 0.35], "delay": 600}


def reaction(folder):
    recipe, bench, run = files(folder, [HOLD])
    with (
        served(folder, bench) as bench,
        command("run", recipe, "--bench", bench, "--out", run) as process,
    ):
        wait_until(lambda: any(v == 0.04 for _, _, v, _ in terminal_events(folder)), process)
        time.sleep(3)
        held = len(list(terminal_events(folder)))
        process.kill()
        killed = time.perf_counter()
        wait_until(lambda: len(list(terminal_events(folder))) > held)
        seconds = time.perf_counter() - killed
        wait_until(lambda: gfetlab.status(run).outputs == "off")
    return seconds


if __name__ == "__main__":
    times = []
    for _ in range(5):
        with scratch() as temporary:
            times.append(reaction(temporary))
    print(f"The ramp down begins {min(times):.2f} to {max(times):.2f} s after the kill")
