"""A lab's step with arrays, a record, a readout and an analysis: the manual's second example."""

import sys

import numpy as np
import pytest
from bench_helpers import audit, bench_table, files
from lab_steps import HISTOGRAM, HISTOGRAM_CODE, load_histogram
from scipy.stats import norm

import gfetlab
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")

ONE_POINT = HISTOGRAM | {"vgs": 0.3}
THERMOMETER = {"instrument": "lakeshore.LakeShore3xx", "read": "input_A.kelvin", "unit": "K"}


def test_it_resumes_and_replays_with_and_without_its_code(tmp_path, monkeypatch):
    code = HISTOGRAM_CODE.replace('"Rms (A)")', '"Rms (A)", "T (K)")')
    load_histogram(monkeypatch, code.replace("rms}", 'rms, "T (K)": probe.read("stage")}'))
    *given, run = files(tmp_path, [HISTOGRAM], bench_table() | {"readout": {"stage": THERMOMETER}})
    controls = gfetlab.Controls(on_point=lambda _: controls.stop.set())
    with pytest.raises(Stopped):
        gfetlab.run(*given, run, controls=controls)
    data = gfetlab.load(gfetlab.resume(run))
    audit(tmp_path)
    table, kept = data.table(1), data.spectrum(1, 2)
    assert table["T (K)"].to_numpy() == pytest.approx(table["stage (K)"], abs=1)
    assert data.record(1, 2)["Current (A)"].std() == pytest.approx(table["Rms (A)"][2], rel=1e-3)
    gaussian = 0.25 * norm.pdf(kept["Deviation (rms)"])
    assert kept["Share"].to_numpy() == pytest.approx(gaussian, abs=0.02)
    # 1/f noise from the record's length to the preamplifier's corner.
    level = gfetlab.evaluate_model("sg2018-L23", HISTOGRAM["vgs"], 0.04)["noise"]
    rms = table["Id (A)"] * np.sqrt(level * np.log(7e3 * 4))
    assert table["Rms (A)"].to_numpy() == pytest.approx(rms, rel=0.4)
    found = gfetlab.analyze(run)["devices"][0]["values"]["kurtosis"]
    assert found["value"] == pytest.approx(table["Kurtosis"].mean())

    again = gfetlab.load(gfetlab.replay(run, tmp_path / "worked"))
    assert again.table(1).equals(table) and again.spectrum(1, 2).equals(kept)
    monkeypatch.delitem(sys.modules, "my_noise")
    copied = gfetlab.replay(run, tmp_path / "copied")
    assert gfetlab.load(copied).spectrum(1, 2).equals(kept)
    assert {"histogram-share", "histogram-kurtosis"} <= gfetlab.list_figures(copied).keys()
    assert "my_noise" not in sys.modules


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"Share": shares', '"Shares": shares', "must keep just its ARRAYS"),
        ('"Share": shares', '"Share": [1, 2]', "as many as its axis"),
        ('"Share": shares', '"Share": 1j * np.array(shares)', "real numbers"),
        ("seconds=4", "seconds=1e9", "20,000,000 samples"),
        ("probe.record(seconds=4, rate=5000)", 'probe.read("stage")', "no readout 'stage'"),
    ],
)
def test_a_slip_in_its_measurement_is_named(tmp_path, monkeypatch, old, new, cause):
    load_histogram(
        monkeypatch, HISTOGRAM_CODE.replace(old, new).replace("seconds=4", "seconds=0.1")
    )
    with pytest.raises(gfetlab.GfetlabError, match=cause):
        gfetlab.run(*files(tmp_path, [ONE_POINT]))
    audit(tmp_path)


def test_a_slip_in_its_analysis_costs_no_other_result(tmp_path, monkeypatch):
    load_histogram(monkeypatch, HISTOGRAM_CODE.replace("seconds=4", "seconds=0.1"))
    run = gfetlab.run(*files(tmp_path, [HISTOGRAM]))
    for old, new, cause in (
        ('row["Kurtosis"]', 'row["Curtosis"]', "KeyError"),
        ('Quantity("kurtosis"', 'Quantity("dirac_point"', "already has the key"),
        ('Quantity("kurtosis"', 'Quantity("status"', "another column"),
        ('figure("Histograms"', 'figure("Transfer"', "another title"),
        ("sem(values)", "-1.0", "is -1.0"),
        ("    return Result(", "    return dict(", "gaussian"),
    ):
        load_histogram(monkeypatch, HISTOGRAM_CODE.replace(old, new))
        (device,) = gfetlab.analyze(run)["devices"]
        assert cause in str(device["warnings"]) and "dirac_point" in device["values"]
