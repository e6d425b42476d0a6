"""What the benchmarks of whole runs share: a scratch folder, and the published protocol."""

import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tomli_w

import gfetlab

NOISE = {"procedure": "noise", "vgs": "-0.4:0.6:0.02", "vds": [0.02, 0.04, 0.06]}


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def write(path, table):
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


def level_scores(device, card):
    """In error bars, from the card at the fitted Dirac point, which drift and traps move."""
    points = device["noise"]["points"]
    level, error, vgs, vds = (
        np.array([point[key] for point in points]) for key in ("level", "error", "vgs", "vds")
    )
    moved = card.replace(flat_band=device["parameters"]["flat_band"]["value"])
    return (level - moved.noise(vgs, vds).total) / error


def measure(card, seed, **changes):
    """The 153 points on the built-in bench. Gives the device's analysis, and the bench time."""
    device = {key: getattr(card, key) for key in ("width", "length", "gate_capacitance")}
    step = NOISE | {"keep": "none"} | changes
    with scratch() as folder, patch("gfetlab.app.run.write_results"):
        recipe = write(folder / "recipe.toml", {"device": device, "step": [step]})
        bench = f"sim:{write(folder / 'card.toml', card.as_table())}"
        clocks = []
        controls = gfetlab.Controls(on_start=lambda station, _: clocks.append(station.clock))
        run = gfetlab.run(recipe, bench, folder / "run", seed=seed, controls=controls)
        return gfetlab.analyze(run)["devices"][0], clocks[0].now()
