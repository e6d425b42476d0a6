"""Known steps in made-up files with a time column."""

import json

import numpy as np
import pytest
from made_up import GATE, LOOP, amps, pink, rows, written
from typer.testing import CliRunner

import gfetlab
from gfetlab.cli.main import app

CYCLE = 31.0


def tracker(folder, name, shifts, start=0.0, seed=0, drift=2e-5, elapsed=0.0):
    """A sensor and a control, with a longer summary row after each cycle."""
    rng = np.random.default_rng(seed)
    text = "SWEEP_IDX,POINT,TIME,V_GATE,I_CH0,I_CH1\n"
    for cycle, shift in enumerate(shifts):
        time = CYCLE * (cycle + np.arange(LOOP.size) / LOOP.size)
        common = 0.2 + drift * (time + elapsed)
        currents = [
            amps(LOOP, dirac=common + own + 3e-4 * rng.normal())
            * (1 + 1e-4 * rng.normal(size=LOOP.size))
            for own in (shift, 0.0)
        ]
        text += rows(cycle, np.arange(LOOP.size), start + time, LOOP, *currents, form="{:.13g}")
        text += f"{cycle},,,,,,0.2,0.2\n"
    return written(folder, text, name)


def shifts_of(found, device):
    return found["tracking"]["devices"][device][0]["shifts"]


def test_a_step_is_found_at_its_mark_and_none_at_another(tmp_path):
    path = tracker(tmp_path, "a.csv", [0.0] * 16 + [0.015] * 8, start=1.77e9)
    found = gfetlab.analyze(path, mark=[(8 * CYCLE, "rinse"), "496 s, dose, 10 nM"], control="CH1")
    rinse, dose = shifts_of(found, "CH0")
    assert not rinse["response"]
    assert abs(dose["value"] - 0.015) < 3 * dose["error"] < 0.005
    assert found["tracking"]["marks"][1]["dose"] == pytest.approx(1e-8)


def test_files_in_a_row_give_the_response_to_their_doses(tmp_path):
    doses = [0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5]
    levels = [0.04 * dose / (dose + 5e-8) for dose in doses]
    # Each pause of 300 s drifts by 6 mV, which only the control can show.
    paths = [
        tracker(tmp_path, f"{n}.csv", [level] * 6, seed=n, elapsed=n * (6 * CYCLE + 300))
        for n, level in enumerate(levels)
    ]
    flags = ["--doses", "0,1nM,10nM,100nM,1uM,10uM", "--control", "CH1", "--model", "two-carrier"]
    result = CliRunner().invoke(app, ["analyze", *map(str, paths), *flags, "--json"])
    found = json.loads(result.stdout)
    for shift, true in zip(shifts_of(found, "CH0"), np.diff(levels), strict=True):
        assert abs(shift["value"] - true) < 3 * shift["error"] < 0.005
    half = found["tracking"]["devices"]["CH0"][0]["dose_response"]["parameters"]["half_dose"]
    assert half["value"] == pytest.approx(5e-8, rel=0.3)
    assert "clocks start again" in found["tracking"]["notes"][0]


def test_repeated_sweeps_are_tracked_unasked(tmp_path):
    found = gfetlab.analyze(tracker(tmp_path, "a.csv", [0.0] * 5))
    assert [track["track"] for track in found["tracking"]["devices"]["CH0"]] == ["up", "down"]


def record(current):
    time = np.arange(1200.0)
    values = np.where(time < 600, *current) * (1 + pink(1200, 1.0, 1e-8))
    return "Time (s),Vg (V),Id (A)\n" + rows(time + 100, 0.4, values)


def test_a_record_gives_the_change_of_its_current(tmp_path):
    path = written(tmp_path, record((1e-5, 1.02e-5)))
    report = tmp_path / "report.html"
    flags = ["--mark", "699.5,10nM", "--report", str(report)]
    result = CliRunner().invoke(app, ["analyze", str(path), *flags])
    assert "Against time" in report.read_text(encoding="utf-8")
    assert "Change of current" in result.stdout
    (shift,) = shifts_of(gfetlab.analyze(path, mark="699.5"), "data")
    assert abs(shift["value"] - 0.02) < 3 * shift["error"] < 0.005


def test_with_a_transfer_curve_a_record_gives_the_dirac_shift(tmp_path):
    text = "Vds = 0.1 V\nTime (s),Vg (V),Id (A)\n" + rows(np.arange(GATE.size), GATE, amps())
    text += "\nVds = 0.1 V\n" + record((amps(0.4), amps(0.4, dirac=0.21)))
    found = gfetlab.analyze(written(tmp_path, text), mark="699.5")
    held = found["tracking"]["devices"]["data"][-1]
    assert held["quantity"] == "dirac_shift"
    assert held["shifts"][0]["value"] == pytest.approx(0.01, abs=5e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mark": "rinse"}, "must start with a time"),
        ({"mark": "3h,rinse"}, "outside the readings"),
        ({"mark": "200,dose,10 nX"}, "not a dose"),
        ({"mark": "200,1,5 nM"}, "decimals with a point"),
        ({"doses": "0,1nM"}, "lists 2 for 1 files"),
        ({"control": "CH9"}, "no working device is called"),
        ({"control": "data"}, "every device"),
    ],
)
def test_slips_are_named(tmp_path, options, message):
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.analyze(written(tmp_path, record((1e-5, 1e-5))), **options)


def test_a_file_without_times_cannot_be_followed(tmp_path):
    with pytest.raises(gfetlab.InputError, match="no sweep or record with times"):
        gfetlab.analyze(written(tmp_path, "Vg,Id\n" + rows(GATE, amps())), mark="1 s")
