"""Memory and processor time per point, early and late in a run of 200 devices."""

import time

import numpy as np
import psutil
from protocol import scratch, write

import gfetlab

DEVICES, EARLY = 200, 20
RECIPE = {
    "device": {"width": 50e-6, "length": 50e-6, "gate_capacitance": 0.02},
    "wafer": {"dies": {"x": [0, 19], "y": [0, 9]}, "sites": [{"name": "a"}]},
    "screen": {"vgs": "0:0.6:0.1", "vds": 0.05},
    "step": [
        {"procedure": "noise", "vgs": [0.2, 0.3, 0.4], "vds": 0.05, "record": 4, "sample_rate": 5e3}
    ],
}


def main():
    seen = {}

    def note(progress):
        seen[progress.device] = (
            progress.done,
            time.process_time(),
            psutil.Process().memory_info().rss,
        )

    with scratch() as folder:
        recipe = write(folder / "recipe.toml", RECIPE)
        gfetlab.run(
            recipe, "sim:sg2020-50", folder / "run", controls=gfetlab.Controls(on_point=note)
        )
    done, seconds, memory = np.array(list(seen.values())).T
    early, late = (
        (seconds[end] - seconds[start]) / (done[end] - done[start])
        for start, end in ((0, EARLY - 1), (DEVICES - EARLY, DEVICES - 1))
    )
    print(
        f"per point: {1e3 * early:.1f} ms at first, {1e3 * late:.1f} ms at last: {late / early:.2f}"
    )
    first, last = memory[EARLY - 1] / 1e6, memory[-1] / 1e6
    print(
        f"memory: {first:.0f} MB at device {EARLY}, {last:.0f} MB at {DEVICES}: {last / first:.2f}"
    )


if __name__ == "__main__":
    main()
