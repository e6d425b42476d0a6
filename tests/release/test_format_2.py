"""Runs of every kind as the second release wrote them, with the values that it found in them.

Never write them again. Every later release must open them, resume them and replay them.
Their reports and `analysis.json`, which any release writes anew, are left out.
"""

import json

import pandas as pd
import pytest
from stored_runs import (
    COMPLETE,
    STOPPED,
    STORED,
    copy_of,
    differences,
    load_released_step,
    released_json,
)

import gfetlab

pytestmark = pytest.mark.usefixtures("no_figures")

# A replay reads the same numbers, so only the rounding of the files separates most columns.
ROUNDING = 2e-5
# These come from fits, of which the live one starts afresh at a resume.
FITTED = ("Model ", "f0", "Q")


@pytest.fixture(autouse=True)
def the_labs_step(monkeypatch):
    load_released_step(monkeypatch)


def tables(run):
    paths = [*run.glob("*/*.csv"), *run.glob("*/*/*.csv")]
    return {path.relative_to(run): pd.read_csv(path, comment="#") for path in paths}


def devices_table(run):
    """Each row of devices.csv, without its empty cells."""
    return [row.dropna().to_dict() for _, row in pd.read_csv(run / "devices.csv").iterrows()]


def assert_replays(run, out):
    again = gfetlab.replay(run, out)
    assert gfetlab.status(again).points_done == gfetlab.status(run).points_done
    replayed = tables(again)
    for name, old in tables(run).items():
        assert set(old) <= set(replayed[name]), name
        for column in old.select_dtypes("number"):
            if not column.startswith(FITTED):
                same = pytest.approx(old[column].tolist(), rel=ROUNDING, abs=0, nan_ok=True)
                assert replayed[name][column].tolist() == same, (name, column)
    return again


@pytest.mark.parametrize("name", [*COMPLETE, *STOPPED])
def test_it_opens_and_gives_the_released_values(name, tmp_path):
    found = gfetlab.analyze(copy_of(name, tmp_path))
    released = released_json(name)
    if name == "sparameters":
        # Its three currents gave the release no parameters. The next test holds today's.
        assert not any(each["value"] for each in released["devices"][0].pop("parameters").values())
    assert list(differences(released, found, name)) == []


def test_its_s_parameters_give_its_card_although_its_simulator_had_a_lumped_channel():
    (device,) = gfetlab.analyze(STORED / "sparameters")["devices"]
    found = device["parameters"]
    assert found["gate_capacitance"]["given"]
    assert "stated value" in {each["topic"] for each in device["warnings"]}
    for key, true in (("mobility", 0.2), ("contact_resistance", 20)):
        assert found[key]["value"] == pytest.approx(true, abs=2 * found[key]["error"])


@pytest.mark.parametrize(
    "now",
    [
        {},
        {"mobility": {"value": 0.301, "error": 0.01}, "warnings": [{"topic": "drift"}]},
        {"mobility": {"value": None, "error": 0.01}, "warnings": [{"topic": "drift"}]},
        {"mobility": {"value": 0.3, "error": 0.011}, "warnings": [{"topic": "drift"}]},
        {"mobility": {"value": 0.3, "error": 0.01}, "warnings": []},
    ],
)
def test_the_comparison_sees_a_loss_and_allows_an_addition(now):
    released = {"mobility": {"value": 0.3, "error": 0.01}, "warnings": [{"topic": "drift"}]}
    more = released | {"values": {}, "warnings": [{"topic": "new"}, {"topic": "drift"}]}
    assert list(differences(released, now))
    assert not list(differences(released, more))


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_resumes_and_then_replays(name, tmp_path):
    run = copy_of(name, tmp_path)
    before = gfetlab.status(run)
    assert before.status == "aborted" and 0 < before.points_done < before.points
    measured = {path: path.read_bytes() for path in run.glob("*/**/*.*")}
    del measured[run / "journal" / "clock.json"]

    after = gfetlab.status(gfetlab.resume(run, controls=gfetlab.Controls(operator=print)))
    assert (after.status, after.points_done) == ("complete", before.points)
    assert all(path.read_bytes().startswith(content) for path, content in measured.items())
    assert_replays(run, tmp_path / "again")


@pytest.mark.parametrize("name", COMPLETE)
def test_a_complete_run_replays_into_the_released_files(name, tmp_path):
    run = copy_of(name, tmp_path)
    again = assert_replays(run, tmp_path / "again")
    old, new = (json.loads((each / "run.json").read_text("utf-8")) for each in (run, again))
    assert set(old) - {"simulation", "seed"} <= set(new)  # A replay simulates no device.
    if (STORED / name / "devices.csv").exists():
        old, new = (devices_table(each) for each in (run, again))
        assert list(differences(old, new, name)) == []
