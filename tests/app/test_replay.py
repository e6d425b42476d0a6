import json
import threading

import numpy as np
import pytest
from bench_helpers import NOISE, TRANSFER, bench_table, files, rows, source

import gfetlab
from gfetlab.app.results import write_report
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")
MEASURED = ["Time (s)", "Vgs (V)", "Vds (V)", "Id (A)", "Ig (A)"]
LEVELS = ["Noise", "Noise error", "Noise floor", "Exponent"]


def parameters(run):
    found = json.loads((run / "analysis.json").read_text())["devices"][0]["parameters"]
    return {name: estimate["value"] for name, estimate in found.items() if estimate["value"]}


def values(run):
    found = json.loads((run / "analysis.json").read_text())["devices"][0]["values"]
    known = {key: each for key, each in found.items() if each["error"]}
    return {(key, part): each[part] for key, each in known.items() for part in ("value", "error")}


def assert_same(first, again, tolerance):
    names = sorted(path.relative_to(first) for path in first.glob("*/*.csv"))
    assert names and names == sorted(path.relative_to(again) for path in again.glob("*/*.csv"))
    for name in names:
        old, new = rows(first / name), rows(again / name)
        np.testing.assert_allclose(new[MEASURED], old[MEASURED], rtol=1e-9, atol=1e-16)
        assert new["Flags"].map(str).tolist() == old["Flags"].map(str).tolist()
        if "Noise" in old:
            np.testing.assert_allclose(new[LEVELS], old[LEVELS], rtol=tolerance)


# Decimated records are stored in single precision, and lack what leaks in from far above.
@pytest.mark.parametrize(
    ("keep", "tolerance"), [("full", 1e-9), ("decimated", 2e-5), ("none", 1e-9)]
)
def test_unchanged_it_gives_the_same_values_and_parameters(tmp_path, keep, tolerance):
    noise = NOISE | {"vgs": "-0.2:0.4:0.1", "sample_rate": 20e3, "keep": keep}
    first = gfetlab.run(*files(tmp_path, [TRANSFER, noise]))
    again = gfetlab.replay(first, tmp_path / "again")
    assert_same(first, again, tolerance)
    assert parameters(first)["trap_density"] > 0
    assert parameters(again) == pytest.approx(parameters(first), rel=1e-4)
    note = json.loads((again / "analysis.json").read_text()).get("replay_note")
    assert (note is None) == (keep == "full")


def test_adaptive_records_with_volts_of_transient_give_the_same_errors(tmp_path):
    noise = {"procedure": "noise", "mode": "adaptive", "vgs": "0:0.6:0.1", "vds": 0.05}
    recipe = {"device": {"width": 50e-6, "length": 50e-6}, "step": [noise]}
    first = gfetlab.run(recipe, "sim:sg2020-50", tmp_path / "first", seed=5)
    assert values(first)["noise_level", "error"] > 0
    assert values(gfetlab.replay(first, tmp_path / "again")) == pytest.approx(
        values(first), rel=1e-2, abs=0
    )


def test_marks_and_their_shifts_are_kept(tmp_path):
    hold = {"procedure": "time", "vgs": 0.3, "vds": 0.04, "duration": 200}
    first = gfetlab.run(*files(tmp_path, [hold], bench_table(shifts=[{"at": 120, "size": 0.01}])))
    gfetlab.mark(first, "added", "10 nM", at=120)
    write_report(first)
    assert values(first)["current_change_1", "value"]
    assert values(gfetlab.replay(first, tmp_path / "again")) == values(first)


def test_other_settings_give_what_a_run_with_them_gives(tmp_path):
    (tmp_path / "other").mkdir()
    changes = {"band": [20.0, 90.0], "segments": 5}
    first = gfetlab.run(*files(tmp_path, [NOISE | {"keep": "full"}]))
    direct = gfetlab.run(*files(tmp_path / "other", [NOISE | {"keep": "full"} | changes]))
    again = gfetlab.replay(first, tmp_path / "again", **changes, model="two-carrier")
    assert_same(direct, again, 1e-9)
    old, new = (rows(run / "A1/01-noise.csv")["Noise"] for run in (first, again))
    assert np.all(old != new)
    assert json.loads((again / "analysis.json").read_text())["devices"][0]["model"] == "two-carrier"


@pytest.mark.parametrize(
    ("keep", "change"), [("none", {"segments": 4}), ("decimated", {"band": (10, 1900)})]
)
def test_what_the_kept_data_cannot_give_is_refused(tmp_path, keep, change):
    first = gfetlab.run(*files(tmp_path, [NOISE | {"vgs": [0.3], "keep": keep}]))
    with pytest.raises(gfetlab.InputError, match=r"cannot be replayed.*1500 Hz"):
        gfetlab.replay(first, tmp_path / "again", **change)
    assert not (tmp_path / "again").exists()


def test_a_point_that_was_never_recorded_is_an_error(tmp_path):
    stop = threading.Event()
    controls = gfetlab.Controls(on_point=lambda point: point.done == 2 and stop.set(), stop=stop)
    with pytest.raises(Stopped):
        gfetlab.run(*files(tmp_path, [TRANSFER]), controls=controls)
    taken = len(rows(tmp_path / "run/A1/01-transfer.csv"))
    with pytest.raises(gfetlab.GfetlabError, match=f"Point {taken} of step 1 .* never recorded"):
        gfetlab.replay(tmp_path / "run", tmp_path / "again")
    assert_same(tmp_path / "run", tmp_path / "again", 0)


def test_a_lost_point_file_is_an_error(tmp_path):
    first = gfetlab.run(*files(tmp_path, [NOISE]))
    (first / "A1/01-noise/000002.h5").unlink()
    with pytest.raises(gfetlab.GfetlabError, match=r"000002\.h5 is missing"):
        gfetlab.replay(first, tmp_path / "again")
    assert len(rows(tmp_path / "again/A1/01-noise.csv")) == 2


def test_a_run_with_faults_on_daq_outputs_replays(tmp_path):
    bench = bench_table(faults=[{"kind": "daq-overrun", "at": 70}])
    bench |= {name: source("ni-daq", 0.5, "unprotected") for name in ("gate", "drain")}
    first = gfetlab.run(*files(tmp_path, [NOISE | {"keep": "full"}], bench))
    assert [event.kind for event in gfetlab.status(first).events] == ["retry"]
    assert_same(first, gfetlab.replay(first, tmp_path / "again"), 1e-9)


def test_an_array_with_a_dead_device_replays(tmp_path):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQR"]}
    bench = bench_table(3, faults=[{"kind": "open", "device": "Q"}], wafer={"dead": 0})
    step = NOISE | {"vgs": [-0.1, 0.1], "relative_to": "dirac-point"}
    screen = {"vgs": "-0.2:0.4:0.1", "vds": 0.04}
    first = gfetlab.run(*files(tmp_path, [step], bench, wafer=wafer, screen=screen))
    again = gfetlab.replay(first, tmp_path / "again")
    assert_same(first, again, 2e-5)
    assert gfetlab.status(again).left == gfetlab.status(first).left == {"open": 1}


def test_a_hold_that_a_leak_cut_short_is_copied(tmp_path):
    hold = {"procedure": "time", "vgs": 0.3, "vds": 0.04, "duration": 200}
    bench = bench_table(faults=[{"kind": "gate-breakdown", "at": 130}])
    first = gfetlab.run(*files(tmp_path, [hold, TRANSFER], bench))
    again = gfetlab.replay(first, tmp_path / "again")
    assert_same(first, again, 0)
    assert gfetlab.status(again).left == gfetlab.status(first).left == {"leaky": 1}


def test_a_replay_can_be_paused(tmp_path):
    first, pause = gfetlab.run(*files(tmp_path, [NOISE | {"keep": "none"}])), threading.Event()

    def hold(point):
        if point.done == 1:
            pause.set()
            threading.Timer(1.0, pause.clear).start()

    controls = gfetlab.Controls(on_point=hold, pause=pause)
    assert_same(first, gfetlab.replay(first, tmp_path / "again", controls=controls), 1e-9)


def test_it_keeps_the_first_runs_grid_and_devices_however_they_are_judged_today(
    tmp_path, monkeypatch
):
    relative = TRANSFER | {"relative_to": "dirac-point", "vgs": "-0.1:0.1:0.05"}
    screen = {"vgs": "-0.2:0.5:0.05", "vds": 0.05}
    recipe = {"device": {"name": "A1"}, "screen": screen, "step": [relative]}
    first = gfetlab.run(recipe, files(tmp_path, [TRANSFER])[1], tmp_path / "first")
    monkeypatch.setattr("gfetlab.procedures.screen.dirac_point", lambda curve: 0.0)
    monkeypatch.setattr("gfetlab.procedures.screen.status_of", lambda *_: "damaged")
    assert_same(first, gfetlab.replay(first, tmp_path / "again"), 1e-9)
