"""Where a file allows two readings, neither is given as a confident number."""

import numpy as np
import pytest

import gfetlab

GATE = np.linspace(-0.4, 0.8, 61)
SIZES = {"width": 40e-6, "length": 23e-6}


def written(folder, header):
    current = gfetlab.evaluate_model("sg2018-L23", GATE, 0.05)["id_A"]
    current *= 1 + 1e-4 * np.random.default_rng(0).standard_normal(GATE.size)
    np.savetxt(folder / "curve.csv", np.c_[GATE, current], delimiter=",", header=header)
    return folder / "curve.csv"


@pytest.mark.parametrize("capacitance", [0.004, 0.01, 0.02])
def test_a_capacitance_that_rests_on_the_choice_of_model_is_not_claimed(tmp_path, capacitance):
    """The usual formula has no quantum capacitance, so nothing in its curve can give the gate's."""
    density = np.hypot(capacitance * (GATE - 0.2) / 1.602e-19, 3e15)
    current = 0.1 / (300 + 0.5 / (1.602e-19 * 0.3 * density))
    path = tmp_path / "curve.csv"
    np.savetxt(path, np.c_[GATE, current], delimiter=",", header="Vds = 0.1 V\nVgs (V),Id (A)")
    found = gfetlab.analyze(path, **SIZES)["devices"][0]["parameters"]
    assert found["gate_capacitance"]["value"] is found["mobility"]["value"] is None


def test_a_capacitance_that_only_one_model_can_explain_is_found(tmp_path):
    path = written(tmp_path, "Vds = 0.05 V\nVgs (V),Id (A)")
    found = gfetlab.analyze(path, **SIZES)["devices"][0]["parameters"]
    assert found["gate_capacitance"]["value"] == pytest.approx(0.019, rel=0.02)


def test_a_factor_in_a_unit_is_not_dropped(tmp_path):
    with pytest.raises(gfetlab.InputError, match="x10 V"):
        gfetlab.analyze(written(tmp_path, "Vds = 0.05 V\nVg (x10 V),Id (A)"))


def test_a_biased_source_leaves_the_drain_voltage_to_be_given(tmp_path):
    found = gfetlab.analyze(written(tmp_path, "Vs = 0.05 V\nVd = 0.1 V\nVgs (V),Id (A)"))
    assert found["devices"][0]["sweeps"][0]["vds"] is None


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds_in_silence(tmp_path):
    days = 46105.4 + np.arange(80) * 15 / 86400
    current = 3e-5 * (1 + 1e-3 * np.random.default_rng(0).standard_normal(80))
    np.savetxt(path := tmp_path / "log.csv", np.c_[days, current], delimiter=",", header="Time,Id")
    assert "t:days" in " ".join(gfetlab.analyze(path)["files"][0]["warnings"])
    told = gfetlab.analyze(path, columns="t:days,id")
    assert told["files"][0]["warnings"] == []
    assert told["devices"][0]["record"]["sample_rate"] == pytest.approx(1 / 15)
