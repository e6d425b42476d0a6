"""Adaptive against fixed mode on sg2018-L23: bench time, precision, bias and honest errors."""

import sys

import numpy as np
from protocol import measure

import gfetlab

CARD = gfetlab.load_card("sg2018-L23")
MODES = {
    "fixed": {},
    "adaptive": {"mode": "adaptive"},
    "adaptive, as precise as fixed": {"mode": "adaptive", "precision": 0.055},
}
KEYS = ("trap_density", "hooge")


def level_scores(device):
    """In error bars, from the card at each sweep's own Dirac point, which drift and traps move."""
    points = device["noise"]["points"]
    level, error, vgs, vds = (
        np.array([point[key] for point in points]) for key in ("level", "error", "vgs", "vds")
    )
    moved = CARD.replace(flat_band=device["parameters"]["flat_band"]["value"])
    return (level - moved.noise(vgs, vds).total) / error


def main(seeds):
    times = {}
    for mode, keys in MODES.items():
        devices, seconds = zip(*(measure(CARD, s, **keys) for s in range(seeds)), strict=True)
        times[mode] = np.mean(seconds)
        levels = np.concatenate([level_scores(device) for device in devices])
        print(
            f"{mode}: {times[mode]:.0f} s of bench time, {times['fixed'] / times[mode]:.1f} to one"
        )
        points = [point for device in devices for point in device["noise"]["points"]]
        print(f"  each level to {100 * np.mean([p['error'] / p['level'] for p in points]):.1f} %")
        print(f"  {100 * np.mean(abs(levels) < 2):.1f} % of {levels.size} levels within two sigma")
        for key in KEYS:
            found = [device["parameters"][key] for device in devices]
            value, error = (np.array([each[k] for each in found]) for k in ("value", "error"))
            off = value / getattr(CARD, key) - 1
            inside = np.sum(abs(value - getattr(CARD, key)) < 2 * error)
            print(
                f"  {key}: bias {100 * off.mean():+.2f} %, scatter {100 * off.std(ddof=1):.2f} %, "
                f"stated error {100 * np.mean(error / value):.2f} %, "
                f"{inside} of {seeds} within two sigma",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
