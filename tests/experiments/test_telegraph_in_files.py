"""A record's two levels and dwell times, against the process that made it."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from made_up import pink, telegraph
from scipy.signal import bilinear, butter, lfilter

import gfetlab
from gfetlab.analysis.noise.floor import Slopes, Spectrum
from gfetlab.analysis.noise.hidden_markov import _states_before
from gfetlab.analysis.noise.point_record import trap_at_a_point
from gfetlab.analysis.noise.spectrum import Welch
from gfetlab.analysis.noise.telegraph import find_trap
from gfetlab.basics.frequency_response import Response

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


def test_the_recursion_without_a_loop_is_the_plain_one():
    matrices = np.random.default_rng(0).uniform(1e-9, 1, (2, 2, 37))
    state, plain = np.full(2, 0.5), []
    for matrix in matrices.transpose(2, 0, 1):
        plain.append(state)
        state = state @ matrix / (state @ matrix).sum()
    assert pytest.approx(np.array(plain)) == _states_before(matrices).T


def test_hum_and_drift_larger_than_the_step_do_not_hide_a_trap():
    values = record(0.03, 0.09, 0.1, 0) + np.sin(2 * np.pi * 50.02 * TIME) + np.sqrt(TIME)
    found = find_trap(values, RATE).telegraph
    assert (found.high_dwell, found.low_dwell) == pytest.approx((0.03, 0.09), rel=0.2)
    assert found.step == pytest.approx(1, abs=0.05)


def test_a_high_pass_filter_is_undone():
    response = Response(-1e4, high_pass=1.0)
    volts = lfilter(*bilinear([1, 0], [1, 2 * np.pi], RATE), record(0.2, 0.4, 0.05, 0) - 10)
    spectrum = Spectrum(Welch(RATE, 1000, 10, 400.0), response, TIME, TIME, 0.0)
    bench = SimpleNamespace(preamplifier=None, drain_line_resistance=0.0, drain=Mock())
    bench.sources, bench.paths = {}, SimpleNamespace(ac=response)
    trap = trap_at_a_point(-1e-3 * volts, RATE, spectrum, Slopes(1e-5, 0.0, 1e-3), bench)
    found = trap.telegraph
    assert abs(found.high_dwell - 0.2) < 2.5 * found.high_dwell_error
    assert abs(found.low_dwell - 0.4) < 2.5 * found.low_dwell_error
    assert found.step == pytest.approx(1e-7, rel=0.02)


def test_records_at_several_gate_voltages_give_dwell_against_bias():
    gates, highs = np.array([0.1, 0.2, 0.3]), [0.005, 0.02, 0.06]
    currents = [record(high, 0.03, 0.1, 1)[:10_000] for high in highs]
    columns = {"Time (s)": TIME, "Vgs (V)": gates.repeat(10_000), "Id (uA)": np.hstack(currents)}
    frame = pd.DataFrame(columns)
    (device,) = gfetlab.analyze(frame)["devices"]
    assert [each["vgs"] for each in device["telegraph"]] == pytest.approx(gates)
    for each, high in zip(device["telegraph"], highs, strict=True):
        assert abs(each["high_dwell"] - high) < 2.5 * each["high_dwell_error"]
    assert "quick trap" in [each["topic"] for each in device["warnings"]]
    assert gfetlab.plot(frame, figure="telegraph-dwell").axes[0].get_yscale() == "log"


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
    assert find_trap(values, RATE) is None


def test_a_file_of_negative_currents_gives_the_levels_by_their_size():
    frame = pd.DataFrame({"Time (s)": TIME, "Id (uA)": -record(0.02, 0.1, 0.05, 1)})
    (device,) = gfetlab.analyze(frame)["devices"]
    found = {key: each["value"] for key, each in device["values"].items()}
    assert (found["high_dwell"], found["low_dwell"]) == pytest.approx((0.02, 0.1), rel=0.2)
    assert found["telegraph_step"] == pytest.approx(1 / (10 + 1 / 6), rel=0.03)
    assert device["noise"]["points"][0]["telegraph"]["low"] == pytest.approx(10e-6, rel=1e-3)
    assert "telegraph noise" in [each["topic"] for each in device["warnings"]]


@pytest.mark.parametrize("meter", [([0.18], [1, -0.82]), butter(4, 0.1), (np.full(10, 0.1), 1)])
def test_a_trap_is_timed_behind_a_low_pass_filter(meter):
    found = find_trap(lfilter(*meter, record(0.08, 0.16, 0.2, 1) - 10), RATE).telegraph
    assert abs(found.high_dwell - 0.08) < 2.5 * found.high_dwell_error < 0.025
    assert abs(found.low_dwell - 0.16) < 2.5 * found.low_dwell_error < 0.05
    assert found.step == pytest.approx(1, rel=0.04)


def test_clipped_noise_is_no_trap():
    values = pink(TIME.size, RATE, 1.0, seed=0)
    assert find_trap(np.clip(values, *np.quantile(values, [0.3, 0.7])), RATE) is None
