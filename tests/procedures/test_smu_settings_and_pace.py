"""A recipe's own SMU settings, finishing early, and the time that is said to be left."""

import json

import numpy as np
import pytest
from bench_helpers import DEVICE, TRANSFER, audit, files, rows
from small_benches import two_sources
from window_user import two_smus

import gfetlab
from gfetlab.errors import InputError


def recipe(**smu):
    return {"device": DEVICE, "step": [TRANSFER], "smu": smu}


@pytest.mark.parametrize(
    ("smu", "said"),
    [
        ({"drain": {"current_limit": "2 mA"}}, "smu.drain.current_limit: the bench allows at most"),
        ({"gate": {"current_limit": "50 nA"}}, "above the bench's leakage limit"),
        ({"drain": {"nplc": 50}}, "smu.drain.nplc: a keithley2450 takes"),
        ({"drain": {"current_range": "1 uA"}}, "smu.drain.current_range"),
        ({"drain": {"limits": [-9, 9]}}, "unknown key 'limits'"),
        ({"back_gate": {"nplc": 1}}, "no such source"),
    ],
)
def test_settings_beyond_the_bench_are_refused(smu, said):
    with pytest.raises(InputError, match=said):
        gfetlab.dry_run(recipe(**smu), two_smus())


def test_a_recipes_current_limit_holds_at_the_instrument_also_after_a_resume(tmp_path, no_figures):
    controls = gfetlab.Controls(on_point=lambda point: controls.stop.set())
    limited = recipe(drain={"current_limit": "60 uA"})
    with pytest.raises(gfetlab.GfetlabError):
        gfetlab.run(limited, two_smus(), tmp_path / "run", controls=controls)
    gfetlab.resume(tmp_path / "run", bench=two_smus())
    table = rows(tmp_path / "run" / "A1" / "01-transfer.csv")
    assert table["Id (A)"].max() == pytest.approx(60e-6, rel=0.01)
    assert table["Flags"].iloc[-1] == "compliance"


def test_a_run_that_is_finished_early_has_a_report_and_can_still_go_on(tmp_path, no_figures):
    plan, bench, out = files(tmp_path, [TRANSFER | {"repeat": 4}])
    controls = gfetlab.Controls(on_point=lambda now: now.done == 20 and controls.finish())
    gfetlab.run(plan, bench, out, controls=controls)
    audit(tmp_path)
    assert json.loads((out / "run.json").read_text())["status"] == "finished"
    assert (out / "report.html").exists()
    assert gfetlab.table(out)["run_status"][0] == "finished"
    again = gfetlab.replay(out, tmp_path / "again")
    assert gfetlab.status(again).points_done == gfetlab.status(out).points_done < 36
    gfetlab.resume(out)
    assert gfetlab.status(out).status == "complete" and gfetlab.status(out).points_done == 36


@pytest.mark.parametrize("role", ["gate", "drain"])
def test_a_run_is_not_finished_while_an_output_may_be_on(tmp_path, no_figures, role):
    bench = two_smus(faults=[{"kind": "dropped-connection", "role": role, "at": 2, "times": 9999}])
    plan = {"step": [TRANSFER | {"delay": 1}]}
    controls = gfetlab.Controls(on_event=lambda event: controls.finish())
    with pytest.raises(gfetlab.GfetlabError, match="may still be on"):
        gfetlab.run(plan, bench, tmp_path / "run", controls=controls)
    found = gfetlab.status(tmp_path / "run")
    assert (found.status, found.outputs) == ("failed", "unknown")
    assert f"The {role} output may still be on" in found.error


def test_readings_too_slow_for_the_watch_on_the_gate_are_warned_of():
    def warned(**smu):
        return " ".join(gfetlab.dry_run(recipe(**smu), two_sources("b2900")).warnings)

    # A hundred cycles of the mains are 2 s.
    assert "gate goes unwatched for 2 s" in warned(gate={"nplc": 100})
    assert "gate goes unwatched for 2 s" in warned(drain={"nplc": 100})
    assert "unwatched" not in warned(gate={"nplc": 10}, drain={"nplc": 10})


def test_a_full_disk_is_not_taken_for_an_edit_of_the_readings(tmp_path, no_figures):
    hold = {"procedure": "time", "vgs": 0.1, "vds": 0.02, "duration": 6, "interval": 0.2}
    bench, out = two_smus(faults=[{"kind": "disk-full", "at": 3}]), tmp_path / "run"
    with pytest.raises(OSError, match="No space"):
        gfetlab.run({"step": [hold]}, bench, out)
    assert (out / "device/01-time/readings.csv").read_bytes().endswith(b"\n")
    gfetlab.resume(out, bench=bench)
    assert list(rows(out / "device/01-time/readings.csv")["Reading"]) == list(range(30))
    assert not list(out.rglob("*edited*"))


def test_the_time_left_follows_a_bench_that_is_slower_than_its_file_says(tmp_path, no_figures):
    bench, seen = two_smus(), []
    bench["simulation"]["built_as"] = {"gate": {"filter": 1.0}}
    plan = {"device": DEVICE, "step": [TRANSFER | {"vgs": "-0.3:0.0:0.01"}]}
    controls = gfetlab.Controls(on_point=lambda p: seen.append((p.row["Time (s)"], p.seconds_left)))
    gfetlab.run(plan, bench, tmp_path / "run", controls=controls)
    time, said = np.transpose(seen)
    assert time[-1] > 2.5 * gfetlab.dry_run(plan, bench).seconds
    np.testing.assert_allclose(said[5:-5], (time[-1] - time)[5:-5], rtol=0.35)
