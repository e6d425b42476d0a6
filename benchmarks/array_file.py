"""Time `gfetlab analyze` on a made-up array of 256 devices with 151 points each.

The whole command is timed, from the start of Python to the last line of JSON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

DEVICES, POINTS, VDS = 256, 151, 0.05
SIZES = ["--width", "40um", "--length", "20um", "--gate-capacitance", "1.5uF/cm2"]


def write_array(path: Path) -> np.ndarray:
    """Asymmetric, noisy devices, with one in 32 open. Returns their true Dirac points."""
    rng = np.random.default_rng(0)
    vgs = np.linspace(-0.4, 1.1, POINTS)[:, None]
    dirac = rng.normal(0.35, 0.05, DEVICES)
    density = (vgs - dirac) / rng.uniform(0.08, 0.16, DEVICES)
    total = np.hypot(1, density)
    channel = rng.uniform(2000, 4000, DEVICES) / (total - 0.1 * density)
    resistance = rng.uniform(200, 400, DEVICES) + 30 * density / total + channel
    truth = vgs[resistance.argmax(axis=0), 0]
    resistance[:, ::32] = 1e10
    current = VDS / resistance * (1 + 0.002 * rng.normal(size=resistance.shape))
    names = ",".join(f"D{number} (uA)" for number in range(DEVICES))
    heading = f"Vds = {VDS} V\nVgs (V),{names}"
    np.savetxt(path, np.c_[vgs, 1e6 * current], "%.6g", ",", header=heading)
    return truth


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        truth = write_array(path := Path(folder) / "array.csv")
        for jobs in ("2", "1"):
            command = [sys.executable, "-m", "gfetlab", "analyze", path, "--json", "--jobs", jobs]
            before, start = os.times(), time.perf_counter()
            printed = subprocess.run([*command, *SIZES], capture_output=True, check=True).stdout
            wall, after = time.perf_counter() - start, os.times()
            cpu = sum(after[2:4]) - sum(before[2:4])
            print(f"--jobs {jobs}: {wall:.1f} s, and {cpu:.1f} s of processor time")
    devices = json.loads(printed)["devices"]
    print(dict(Counter(device["status"] for device in devices)))
    healthy = [
        (d["sweeps"][0], t) for d, t in zip(devices, truth, strict=True) if d["status"] == "ok"
    ]
    print(f"Median rms error: {np.median([sweep['rms_error'] for sweep, _ in healthy]):.2%}")
    worst = max(abs(sweep["dirac_point"] - true) for sweep, true in healthy)
    print(f"Worst Dirac point: {1e3 * worst:.1f} mV from the true least sample (steps of 10 mV)")


if __name__ == "__main__":
    main()
