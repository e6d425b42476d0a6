"""Memory while 16 channels are read at 10 Hz: python benchmarks/long_hold.py [HOURS]"""

import sys
import threading
import time
import tomllib

import numpy as np
import psutil
from protocol import scratch

import gfetlab
from gfetlab.app.starters import BENCHES


def main(hours=12.0):
    bench = tomllib.loads(BENCHES["board-16"].bench.read_text(encoding="utf-8"))
    bench["simulation"] = {"card": "sg2018-L23", "wafer": {"dead": 0}}
    hold = {"procedure": "time", "vgs": 0.1, "vds": 0.04, "duration": hours * 3600, "interval": 0.1}
    recipe = {
        "wafer": {"devices": [{"name": f"D{n}", "array": "a"} for n in range(16)]},
        "screen": {"vgs": "0:0.2:0.05", "vds": 0.04},
        "step": [hold],
    }
    seen, done = [], threading.Event()
    with scratch() as folder:

        def watch():
            while not done.wait(1):
                written = sum(path.stat().st_size for path in folder.rglob("readings.csv"))
                seen.append((written, psutil.Process().memory_info().rss))

        threading.Thread(target=watch, daemon=True).start()
        start = time.perf_counter()
        run = gfetlab.run(recipe, bench, folder / "run")
        done.set()
        print(f"{gfetlab.status(run).status}, in {time.perf_counter() - start:.0f} s")
    written, memory = np.array(seen).T / 1e6
    for share in (0.1, 0.5, 0.95):
        at = np.searchsorted(written, share * written[-1])
        print(f"With {written[at]:.0f} MB of readings written, memory is {memory[at]:.0f} MB")
    print(f"It peaks at {memory.max():.0f} MB, with the analysis and the report")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
