"""`amend`, and the options of `report`."""

import json

import pytest
from bench_helpers import TRANSFER, files
from stored_runs import copy_of

import gfetlab
from gfetlab.cli.main import app
from gfetlab.storage.run_folder import claim

pytestmark = pytest.mark.usefixtures("no_figures")


def stored(run, index=0):
    return json.loads((run / "analysis.json").read_text("utf-8"))["devices"][index]


def record(run):
    results = ("analysis.json", "report.html", "devices.csv", "values.cache")
    results += ("amendments.json", "run.lock")
    return {p: p.read_bytes() for p in run.rglob("*") if p.is_file() and p.name not in results}


def test_sizes_that_were_lacking_give_the_mobility_in_every_later_analysis(tmp_path):
    run = gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": "-0.4:0.6:0.05"}], device={"name": "A"}))
    assert stored(run)["values"]["mobility"]["value"] is None
    before = record(run)
    gfetlab.amend(run, width="4 um", length="23 um")
    words = ["amend", str(run), "--width", "40um", "--gate-capacitance", "1.9uF/cm2+-10%"]
    app(words, standalone_mode=False)
    assert record(run) == before
    higher = gfetlab.analyze(run, gate_capacitance="2.09 uF/cm2")["devices"][0]
    moved = 0.325 - higher["values"]["mobility"]["value"]
    again = gfetlab.replay(run, tmp_path / "again")
    for device in (stored(run), gfetlab.analyze(run)["devices"][0], stored(again)):
        mobility = device["values"]["mobility"]
        assert mobility["value"] == pytest.approx(0.325, rel=0.03)
        assert mobility["error"] == pytest.approx(moved, rel=0.3)


def test_one_device_a_list_and_a_model_or_a_card(tmp_path):
    run = copy_of("lengths", tmp_path)
    name = gfetlab.load(run).devices[1]
    gfetlab.amend(run, device=name, model="two-carrier", width="20 um")
    assert [stored(run, n)["model"] for n in (0, 1)] == ["chemical-potential", "two-carrier"]
    assert [stored(run, n)["values"]["width"]["value"] for n in (0, 1)] == [40e-6, 20e-6]
    gfetlab.save_card(gfetlab.load_card("sg2018-L23"), tmp_path / "card.toml")
    gfetlab.amend(run, model=str(tmp_path / "card.toml"), length="1um,2um,3um,4um,5um")
    (tmp_path / "card.toml").unlink()
    device = gfetlab.analyze(run)["devices"][1]
    assert (device["model"], device["values"]["length"]["value"]) == ("chemical-potential", 2e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "at least one"),
        ({"width": "40 V"}, "width"),
        ({"width": "1um,2um"}, "2 values for 5 devices"),
        ({"width": "1 um", "device": "nobody"}, "no device 'nobody'"),
        ({"model": "no-such-card"}, "no-such-card"),
    ],
)
def test_bad_input_changes_nothing(tmp_path, options, cause):
    run = copy_of("lengths", tmp_path)
    with pytest.raises(gfetlab.InputError, match=cause):
        gfetlab.amend(run, **options)
    assert not (run / "amendments.json").exists()


def test_a_run_in_progress_and_a_damaged_file_are_refused(tmp_path):
    run = copy_of("own-step", tmp_path)
    with claim(run), pytest.raises(gfetlab.InputError, match="still being measured"):
        gfetlab.amend(run, width="1 um")
    (run / "amendments.json").write_text('{"amendments": [{"date": "", "keys": {"limits": 1}}]}')
    with pytest.raises(gfetlab.InputError, match=r"amendments\.json.*cannot be amended"):
        gfetlab.analyze(run)


def test_a_reports_model_holds_for_that_report_only(tmp_path):
    run = copy_of("own-step", tmp_path)
    app(["report", str(run), "--model", "two-carrier"], standalone_mode=False)
    assert stored(run)["model"] == "two-carrier"
    assert gfetlab.analyze(run)["devices"][0]["model"] == "chemical-potential"
