"""Processor time of `plot`, `analyze` and `table`, each against a plain script in the same run."""

import os
import shutil
import subprocess
import sys
import time
from unittest.mock import patch

import numpy as np
import psutil
from protocol import scratch

import gfetlab

PLOT_SCRIPT = """
import matplotlib.pyplot as plt, pandas, scipy.optimize, scipy.signal
table = pandas.read_csv("curve.csv")
plt.plot(table["Vgs (V)"], table["Id (A)"])
plt.savefig("plain.pdf")
"""
FIT_SCRIPT = """
import numpy as np, pandas
from scipy.optimize import curve_fit
table = pandas.read_csv("curve.csv")
def current(vgs, contacts, peak, dirac, width):
    return 0.04 / (contacts + peak / np.hypot(1, (vgs - dirac) / width))
print(curve_fit(current, table["Vgs (V)"], table["Id (A)"], [100, 2000, 0.1, 0.1])[0])
"""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SIZES = {"width": "40 um", "length": "23 um", "gate_capacitance": "1.9 uF/cm2"}


def cost(folder, *words):
    """The processor time in s, and the peak memory in MB."""
    environment = os.environ | ONE_THREAD | {"MPLBACKEND": "Agg"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    before, peak = os.times(), 0
    with psutil.Popen([sys.executable, *words], cwd=folder, env=environment, **quiet) as process:
        while process.status() != psutil.STATUS_ZOMBIE:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0, words
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), peak / 1e6


def ratio(folder, script, *words, repeats=5):
    pairs = [
        (cost(folder, "-m", "gfetlab", *words)[0], cost(folder, "-c", script)[0])
        for _ in range(repeats)
    ]
    ours, plain = map(min, zip(*pairs, strict=True))
    return f"{ours:.2f} s, {ours / plain:.2f} times the script"


def array_run(folder, count):
    """In arrays of eight."""
    devices = [
        {"name": f"D{n}", "die": [n // 8, 0], "array": "A", "channel": n % 8 + 1}
        for n in range(count)
    ]
    steps = [
        {"procedure": "transfer", "vgs": "-0.4:0.6:0.025", "vds": 0.04},
        {"procedure": "noise", "vgs": "-0.2:0.4:0.1", "vds": 0.04, "record": 2, "keep": "none"},
    ]
    recipe = {"device": SIZES, "wafer": {"name": "W", "devices": devices}, "step": steps}
    with patch("gfetlab.study.report.render", return_value=""):
        return gfetlab.run(recipe, "sim:sg2018-L23", folder / f"array-{count}", seed=1)


def main():
    with scratch() as folder:
        vgs = np.linspace(-0.4, 0.6, 101)
        current = gfetlab.evaluate_model("sg2018-L23", vgs, 0.04)["id_A"]
        current *= np.random.default_rng(0).normal(1, 1e-3, vgs.size)
        table, header = np.c_[vgs, 0 * vgs + 0.04, current], "Vgs (V),Vds (V),Id (A)"
        np.savetxt(folder / "curve.csv", table, "%.6g", ",", header=header, comments="")
        print("analyze of one small CSV:", ratio(folder, FIT_SCRIPT, "analyze", "curve.csv"))

        for count in (8, 16):
            run = array_run(folder, count)
            words = "plot", run.name, "--device", "D2", "--out", "ours.pdf"
            print(
                f"one device's figure of {count}:",
                ratio(folder, PLOT_SCRIPT, *words),
                flush=True,
            )

        # A copy keeps its files' times, and so its stored values.
        for count in (30, 300):
            for number in range(count):
                shutil.copytree(run, folder / f"runs-{count}" / str(number), copy_function=os.link)
            words = "table", f"runs-{count}", "--out", "table.csv"
            memory = cost(folder, "-m", "gfetlab", *words)[1]
            taken = ratio(folder, PLOT_SCRIPT, *words, repeats=2)
            print(f"table of {count} runs of 16 devices: {taken}, {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
