"""A slice of benchmarks/sensors.py, on draws that set none of the analysis's constants."""

import numpy as np
import pytest
from sensor_campaign import NO_TRAPS, false_traps, pulls

SEED = 3
# The number of draws, and the largest relative rms error that any of the case's values may have.
SLICE = {
    "Hill steps with little noise": (8, 0.01),
    "Binding that begins up to 60 s late": (6, 0.12),
    "A floor near the sampling limit": (20, 0.08),
    "The level of a sparse trap": (10, 0.4),
    "A trap in 1/f noise": (8, 0.16),
    "A trap as large as the noise": (8, 0.22),
    "A resonance behind cable ripple": (20, 0.07),
}


@pytest.mark.parametrize("case", SLICE)
def test_the_truth_lies_within_the_errors(case):
    draws, largest = SLICE[case]
    found = pulls(case, SEED, draws).values()
    every = np.concatenate([pull[np.isfinite(pull)] for pull, _ in found])
    assert every.size >= 0.7 * draws * len(found)
    # So few draws fall short of 95 % by chance.
    assert np.mean(np.abs(every) < 2) >= 0.8
    assert np.sqrt(np.mean(every**2)) > 0.5
    assert max(np.sqrt(np.nanmean(error**2)) for _, error in found) < largest


@pytest.mark.parametrize("kind", NO_TRAPS)
def test_noise_is_not_called_a_trap(kind):
    assert false_traps(kind, SEED, 4) == 0
