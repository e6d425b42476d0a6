"""A record's two levels and dwell times, against the process that made it."""

import numpy as np
import pandas as pd
import pytest
from made_up import pink, telegraph

import gfetlab
from gfetlab.analysis.noise.telegraph import telegraph_in, without_missed_stays

RATE = 1e3
TIME = np.arange(30_000) / RATE


def record(high, low, noise, seed):
    """Each sample is the mean over its interval, as a meter's is."""
    fine = telegraph(np.arange(5 * TIME.size) / (5 * RATE), high, low, seed)
    return (
        10
        + fine.reshape(-1, 5).mean(axis=1)
        + np.random.default_rng(seed).normal(0, noise, TIME.size)
    )


def test_the_correction_inverts_the_published_formula():
    assert without_missed_stays(14.21, 43.99, 3) == pytest.approx((10, 30), rel=1e-3)


@pytest.mark.parametrize(("high", "low", "noise"), [(0.01, 0.03, 0.05), (0.15, 0.3, 0.4)])
def test_the_times_and_the_step_come_back_within_their_errors(high, low, noise):
    found = [telegraph_in(record(high, low, noise, seed), RATE) for seed in range(20)]
    pulls = np.array(
        [
            (
                (each.high_dwell - high) / each.high_dwell_error,
                (each.low_dwell - low) / each.low_dwell_error,
                (each.step - 1) / each.step_error,
            )
            for each in found
        ]
    )
    assert np.mean(np.abs(pulls) < 2, axis=0).min() >= 0.85
    assert np.mean([each.high_dwell for each in found]) == pytest.approx(high, rel=0.06)


@pytest.mark.parametrize(
    "values",
    [
        *(
            1 + pink(TIME.size, RATE, 1e-6, exponent, seed)
            for exponent in (1, 2)
            for seed in range(4)
        ),
        1 + 0.01 * np.sign(np.sin(2 * np.pi * 7 * TIME)) + 1e-4 * np.cos(977 * TIME),
        1 + 0.01 * (TIME > 12) + pink(TIME.size, RATE, 1e-9),
        np.round(100.5 + pink(TIME.size, RATE, 1e-3, 2)),
        np.ones(TIME.size),
    ],
)
def test_what_is_no_trap_is_not_called_one(values):
    assert telegraph_in(values, RATE) is None


def test_a_file_of_negative_currents_gives_the_levels_by_their_size():
    frame = pd.DataFrame({"Time (s)": TIME, "Id (uA)": -record(0.02, 0.1, 0.05, 1)})
    (device,) = gfetlab.analyze(frame)["devices"]
    found = {key: each["value"] for key, each in device["values"].items()}
    assert (found["high_dwell"], found["low_dwell"]) == pytest.approx((0.02, 0.1), rel=0.2)
    assert found["telegraph_step"] == pytest.approx(1 / (10 + 1 / 6), rel=0.03)
    assert device["noise"]["points"][0]["telegraph"]["low"] == pytest.approx(10e-6, rel=1e-3)
    assert "telegraph noise" in [each["topic"] for each in device["warnings"]]
