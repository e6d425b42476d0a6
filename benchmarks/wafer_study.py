"""The 2020 study on a simulated wafer: its statistics against the devices as they were drawn.

Its arguments are the mode, a folder in which the run is kept for reanalysis.py (or ""), and a
number of dies, if fewer than all 48 are to be measured.
"""

import json
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
from protocol import level_scores, scratch

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.instruments.sim.bench.wafer import draw_wafer
from gfetlab.setup.recipe import load_recipe

BENCH = "sim:sg2020-50"


def compare(geometry, cards):
    print(f"{geometry['width'] * 1e6:g} um: {geometry['devices']} healthy devices")
    for key in ("trap_density", "hooge"):
        logs = np.log([getattr(card, key) for card in cards])
        mean, width = (geometry["from_devices"][k]["value"] for k in (key, f"{key}_sigma_ln"))
        drawn = logs.std(ddof=1)
        print(
            f"  {key}: ln-mean {100 * (mean / np.exp(logs.mean()) - 1):+.1f} % from the drawn one "
            f"(sampling error {100 * drawn / np.sqrt(logs.size):.1f} %), sigma_ln {width:.3f} "
            f"against {drawn:.3f} (sampling error {drawn / np.sqrt(2 * logs.size):.3f})"
        )


def main(folder, mode="fixed", out=None, dies=None):
    gfetlab.init(folder)
    table = tomllib.loads((folder / "recipe-2020.toml").read_text(encoding="utf-8"))
    for step in table["step"] if mode == "adaptive" else ():
        # As precise as a fixed record of 10 s.
        step |= {"mode": mode, "precision": 0.063}
    if dies:
        table["wafer"]["dies"] = [[n % 8, n // 8] for n in range(int(dies))]
    recipe = load_recipe(table)
    wall, processor = time.perf_counter(), time.process_time()
    run = gfetlab.run(recipe, BENCH, Path(out or folder / "run"))
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    seconds = gfetlab.status(run).time
    print(f"{seconds / 3600:.2f} h of bench time in {wall:.0f} s ({processor:.0f} s of processor)")
    print(f"  {seconds / wall:.0f} times faster than real time")
    print(f"  the dry run said {gfetlab.dry_run(recipe, BENCH).seconds / 3600:.2f} h")

    truth = draw_wafer(recipe.devices, load_bench(BENCH, recipe).simulation)
    found = json.loads((run / "analysis.json").read_text())
    wrong = [d["name"] for d in found["devices"] if d["status"] != (truth[d["name"]].death or "ok")]
    print(f"{found['wafer']['statuses']}; named wrongly: {wrong or 'none'}")
    healthy = [device for device in found["devices"] if device["status"] == "ok"]
    scores = np.concatenate([level_scores(d, truth[d["name"]].settings.card) for d in healthy])
    errors = [p["error"] / p["level"] for d in healthy for p in d["noise"]["points"]]
    print(
        f"each level to {100 * np.mean(errors):.1f} %; of {scores.size}, "
        f"{100 * np.mean(abs(scores) < 1):.1f} % within one sigma, "
        f"{100 * np.mean(abs(scores) < 2):.1f} % within two; mean {scores.mean():+.2f} sigma"
    )
    for geometry in found["wafer"]["geometries"]:
        if names := geometry.get("per_device"):
            compare(geometry, [truth[name].settings.card for name in names])


if __name__ == "__main__":
    with scratch() as temporary:
        main(temporary, *sys.argv[1:])
