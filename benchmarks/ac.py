"""The ac step over drawn devices and benches, and its bench time on the 16-channel board.

python benchmarks/ac.py [DEVICES]
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import gfetlab
from gfetlab.app.starters import BENCHES
from gfetlab.basics.schema import parse_toml

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from ac_campaign import one_device, small_device

# The seeds below this served to develop the method.
FIRST_SEED = 100
PROTOCOLS = {
    "20 tones from 2 Hz to 2 kHz": {"frequency": [2, 2e3], "tones": 20},
    "50 tones from 1 Hz to 10 kHz": {"frequency": [1, 1e4], "tones": 50},
}


def accuracy(outcomes):
    for kind in ("", *dict.fromkeys(each.kind for each in outcomes)):
        own = [each for each in outcomes if kind in each.kind]
        size = np.array([100 * np.abs(np.abs(each.gm) - 1).max() for each in own])
        phase = np.array([np.abs(np.angle(each.gm, deg=True)).max() for each in own])
        print(f"\n{len(own)} devices{kind and ', '}{kind}")
        print(
            f"gm, the worst of a device's tones: median {np.median(size):.2f} % and "
            f"{np.median(phase):.2f} deg, worst {size.max():.2f} % and {phase.max():.2f} deg; "
            f"within 2 % and 1 deg in {sum(each.gm_is_right for each in own)}"
        )
        print(f"a tone's scatter over its error: {np.std([each.gm_sigmas for each in own]):.2f}")
        for key in own[0].values:
            value, error, truth = np.array([each.values[key] for each in own], float).T
            print(
                f"{key}: within two sigma in {np.sum(np.abs(value - truth) <= 2 * error)}; median "
                f"error {100 * np.nanmedian(error / truth):.2f} %, rms miss "
                f"{100 * np.sqrt(np.nanmean((value / truth - 1) ** 2)):.2f} %, mean miss "
                f"{100 * np.nanmean(value / truth - 1):+.2f} %"
            )


def small_devices(folder, seeds):
    value, error, truth = np.array([small_device(folder, seed) for seed in seeds], float).T
    print(
        f"\nAn eighth of the area, with the step's defaults: {np.isfinite(value).sum()} known, "
        f"{np.sum(np.abs(value - truth) <= 2 * error)} within two sigma; median error "
        f"{100 * np.nanmedian(error / truth):.1f} %, mean miss "
        f"{100 * np.nanmean(value / truth - 1):+.1f} %"
    )


def bench_time(folder):
    """From one point's row to the next, for gate steps of 100 mV."""
    bench = parse_toml(BENCHES["board-16"].bench.read_text("utf-8"), "the board")
    bench["simulation"] = {"card": "sg2020-50", "wafer": {"dead": 0}}
    devices = [{"name": f"D{n}", "array": "A", "channel": n} for n in range(1, 17)]
    for number, (name, keys) in enumerate(PROTOCOLS.items()):
        for capacitance in (False, True):
            step = {"procedure": "ac", "vgs": [-0.1, 0, 0.1], "vds": 0.05, **keys}
            recipe = {"wafer": {"devices": devices}, "step": [step | {"capacitance": capacitance}]}
            recipe["screen"] = {"vgs": [0, 0.3, 0.5], "vds": 0.05}
            run = gfetlab.run(recipe, bench, folder / f"time-{number}-{capacitance}")
            times = gfetlab.load(run).table(1, device="D1")["Time (s)"]
            what = "gm and the capacitance" if capacitance else "gm"
            print(f"16 channels, {name}, {what}: {np.diff(times).mean():.1f} s a bias", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with tempfile.TemporaryDirectory() as scratch, mock.patch("gfetlab.app.run.write_results"):
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        outcomes = {seed: one_device(Path(scratch), seed) for seed in seeds}
        accuracy(list(outcomes.values()))
        if missed := [seed for seed, each in outcomes.items() if not each.gm_is_right]:
            print("\nThose whose gm missed, after calibrate:", flush=True)
            accuracy([one_device(Path(scratch), seed, calibrated=True) for seed in missed])
        small_devices(Path(scratch), seeds)
        bench_time(Path(scratch))
