"""Adaptive against fixed mode on the 2018 devices: bench time, precision, bias and honest errors.

Its arguments are the numbers of seeds for adaptive and for fixed mode.
"""

import sys

import numpy as np
from protocol import level_scores, measure

import gfetlab

CARDS = [f"sg2018-L{length}" for length in (5.5, 43, 23, 13, 8)]
# A fixed record gives each level to 5.6 %. Records end below this aim, and come out better still.
MODES = {"adaptive": {"mode": "adaptive", "precision": 0.06}, "fixed": {}}
KEYS = ("trap_density", "hooge")


def describe(runs):
    """Each run is a card with the analysis of its device."""
    scores = np.concatenate([level_scores(device, card) for card, device in runs])
    points = [point for _, device in runs for point in device["noise"]["points"]]
    print(
        f"  each level to {100 * np.mean([p['error'] / p['level'] for p in points]):.1f} %; "
        f"of {scores.size}, {100 * np.mean(abs(scores) < 1):.1f} % within one sigma, "
        f"{100 * np.mean(abs(scores) < 2):.1f} % within two; mean {scores.mean():+.2f} sigma"
    )
    for key in KEYS:
        truth = np.array([getattr(card, key) for card, _ in runs])
        found = [device["parameters"][key] for _, device in runs]
        value, error = (np.array([each[k] for each in found]) for k in ("value", "error"))
        off = value / truth - 1
        print(
            f"  {key}: bias {100 * off.mean():+.1f} %, rms {100 * np.mean(off**2) ** 0.5:.1f} %, "
            f"stated error {100 * np.mean(error / value):.1f} %, "
            f"{np.sum(abs(value - truth) < 2 * error)} of {len(runs)} within two sigma",
            flush=True,
        )


def main(*counts):
    runs = {mode: [] for mode in MODES}
    for number, name in enumerate(CARDS):
        card, times = gfetlab.load_card(name), {}
        for (mode, keys), count in zip(MODES.items(), counts, strict=True):
            seeds = range(1000 * number, 1000 * number + count)
            devices, seconds = zip(*(measure(card, s, **keys) for s in seeds), strict=True)
            times[mode] = np.mean(seconds)
            print(f"{name}, {mode}: {times[mode]:.0f} s of bench time")
            describe(own := [(card, device) for device in devices])
            runs[mode] += own
        print(f"{name}: {times['fixed'] / times['adaptive']:.1f} to one")
    for mode, own in runs.items():
        print(f"All, {mode}")
        describe(own)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (10, 10)))
