"""Files from textbook formulas, which share no code with gfetlab: right, or told why not."""

import numpy as np
import pandas as pd
import pytest
from scipy.constants import e

import gfetlab

GIVEN = {"vds": 0.05, "width": "10um", "length": "10um", "gate_capacitance": 1.21e-4}
VGS = np.linspace(-40, 60, 201)


def kim(vgs, mobility=0.4, contacts=800.0, theta=0.0):
    """Kim et al., Applied Physics Letters 94, 062107 (2009), with a falling mobility."""
    density = np.hypot(4e15, 1.21e-4 * (vgs - 10) / e)
    return 0.05 / (contacts + (1 + theta * np.abs(vgs - 10)) / (e * density * mobility))


def analysed(current, vgs=VGS, **changes):
    noisy = current * (1 + 2e-4 * np.random.default_rng(0).normal(size=vgs.size))
    table = pd.DataFrame({"Vg (V)": vgs, "Id (A)": noisy})
    return gfetlab.analyze(table, **GIVEN | changes)["devices"][0]


def topics(found):
    return [warning["topic"] for warning in found["warnings"]]


def test_the_constant_mobility_formula_is_recovered():
    found = analysed(kim(VGS))
    for name, truth in (("mobility", 0.4), ("contact_resistance", 800)):
        assert found["parameters"][name]["value"] == pytest.approx(truth, rel=0.03)
    sweep = found["sweeps"][0]
    assert abs(sweep["dirac_point"] - 10) < 2 * sweep["dirac_point_error"] < 0.5
    assert not topics(found)


def test_a_falling_mobility_is_named_beside_the_contacts():
    contacts = analysed(kim(VGS, theta=0.01))["parameters"]["contact_resistance"]
    assert contacts["value"] > 900 and "mobility that falls" in contacts["reason"]


def test_only_a_one_way_sweep_is_said_to_hide_slow_traps():
    assert "slow traps" in analysed(kim(VGS))["parameters"]["mobility"]["reason"]
    both = np.r_[VGS, VGS[::-1]]
    assert "reason" not in analysed(kim(both), both)["parameters"]["mobility"]


@pytest.mark.parametrize(
    ("key", "given", "share"),
    [("gate_capacitance", "1.21e-4 +- 20 %", 0.2), ("width", "10 +- 1 um", 0.1)],
)
def test_a_given_error_reaches_the_mobility(key, given, share):
    found = analysed(kim(VGS), **{key: given})["parameters"]
    mobility = found["mobility"]
    assert mobility["error"] / mobility["value"] == pytest.approx(share, rel=0.05)
    assert mobility["limited_by"] == f"the given {key.replace('_', ' ')}"
    assert found[key]["error"] / found[key]["value"] == pytest.approx(share)
    assert found["contact_resistance"]["error"] < 20


def test_a_slip_in_a_unit_is_called_unphysical():
    found = analysed(kim(VGS), length="10mm")
    assert "unphysical" in topics(found) and "Mobility" in found["warnings"][-1]["text"]


def record(seed, corner, rate=2e3, samples=26_000):
    """f S/I^2 is 1e-9, and a white floor meets it at `corner`."""
    rng, frequency = np.random.default_rng(seed), np.fft.rfftfreq(samples, 1 / rate)[1:]
    density = 1e-9 * (1 / frequency + 1 / corner)
    parts = np.sqrt(density * rate * samples / 4) * ([1, 1j] @ rng.normal(size=(2, frequency.size)))
    current = 1e-5 * (1 + np.fft.irfft(np.r_[0, parts], samples))
    table = pd.DataFrame({"Time (s)": np.arange(samples) / rate, "Id (A)": current})
    return gfetlab.analyze(table)["devices"][0]["noise"]


@pytest.mark.parametrize("corner", [100.0, 300.0, np.inf])
def test_a_white_floor_that_never_gets_level_is_removed(corner):
    found = [record(seed, corner) for seed in range(20)]
    levels = np.array([each["level"] for each in found])
    assert levels.mean() == pytest.approx(1e-9, rel=0.04) and np.abs(levels / 1e-9 - 1).max() < 0.2
    pulls = [(each["exponent"] - 1) / each["exponent_error"] for each in found]
    assert np.sum(np.abs(pulls) < 2) >= 17
