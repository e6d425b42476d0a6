"""Shifts at marks, on records with drift and 1/f noise that gfetlab had no part in making."""

import sys
from pathlib import Path

import numpy as np

from gfetlab.analysis.tracking.marks import Mark
from gfetlab.analysis.tracking.response import analyse_tracks
from gfetlab.analysis.tracking.tracks import Track

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from drifting import drifting_record


def main(records=200):
    for step in (0.0, 0.02):
        rng, scores, called = np.random.default_rng(2026), [], []
        for _ in range(records):
            time, volts, moments, sizes = drifting_record(rng, step)
            track = Track("key", "up", "dirac_point", time, volts, 0 * time, ())
            found = analyse_tracks({"a": [track]}, [Mark(moment, "x") for moment in moments])
            for shift, true in zip(found.devices["a"][0].shifts, sizes, strict=True):
                called.append(shift.response)
                scores += [] if shift.value is None else [(shift.value - true) / shift.error]
        print(
            f"Steps of about {step * 1e3:g} mV: {len(called)} marks, {len(scores)} with a value, "
            f"{100 * np.mean(called):.1f} % called a response, "
            f"{100 * np.mean(np.abs(scores) < 2):.1f} % within two sigma, "
            f"rms error over sigma {np.sqrt(np.mean(np.square(scores))):.2f}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
