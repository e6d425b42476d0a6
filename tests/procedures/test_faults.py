"""Each fault that the simulator can inject, and what it may cost."""

import json

import numpy as np
import pytest
from bench_helpers import NOISE, TRANSFER, audit, bench_table, files, rows

import gfetlab
from gfetlab.instruments.sim.bench.chuck import Chuck
from gfetlab.procedures.engine.active_run import RETRY_WAITS

pytestmark = pytest.mark.usefixtures("no_figures")
SCREEN = {"vgs": "-0.2:0.4:0.1", "vds": 0.04}
SHORT_SWEEP = TRANSFER | {"vgs": "-0.2:0.4:0.15"}


def faulty(*faults, channels=1, prober=False, matrix=False):
    bench = bench_table(channels, faults=list(faults), wafer={"dead": 0})
    if prober:
        bench["prober"] = {"driver": "velox"}
    if matrix:
        bench["matrix"] = {"driver": "b2200", "inputs": {"gate": 1, "drain": 2, "source": [3]}}
    # A time-out passes on the wall clock.
    for fault in faults:
        if fault["kind"] in ("timeout", "late-reply", "dropped-connection", "reset"):
            bench[fault["role"]]["timeout"] = 0.5
    return bench


def on_dies(names):
    return {"devices": [{"name": name, "die": [x, 0]} for x, name in enumerate(names)]}


def statuses(run):
    devices = json.loads((run / "analysis.json").read_text())["devices"]
    return {device["name"]: device["status"] for device in devices}


def kinds(run):
    return [event.kind for event in gfetlab.status(run).events]


def assert_sound_transfer(path, count=9):
    found = rows(path)
    assert found["Point"].tolist() == list(range(count))
    assert found["Flags"].isna().all()
    # Drift and traps move it by a per cent or two; a stale or dead reading is far off.
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])["id_A"]
    np.testing.assert_allclose(found["Id (A)"], truth, rtol=0.02)


@pytest.mark.parametrize("role", ["gate", "drain"])
@pytest.mark.parametrize(
    "kind",
    [
        *("timeout", "late-reply", "garbled-reply", "dropped-connection", "reset"),
        *("compliance", "overflow", "negative-overflow"),
    ],
)
def test_a_passing_fault_of_a_source_costs_nothing(tmp_path, kind, role):
    bench = faulty({"kind": kind, "role": role, "at": 8.0})
    run = gfetlab.run(*files(tmp_path, [TRANSFER], bench))
    assert kinds(run) == ["retry"]
    assert_sound_transfer(run / "A1/01-transfer.csv")
    audit(tmp_path, resets=kind == "reset")


@pytest.mark.parametrize(("kind", "code"), [("daq-overrun", -200279), ("daq-reserved", -50103)])
def test_a_passing_daq_error_costs_nothing(tmp_path, kind, code):
    run = gfetlab.run(*files(tmp_path, [NOISE], faulty({"kind": kind, "at": 60.0, "times": 2})))
    events = gfetlab.status(run).events
    assert [str(code) in event.text for event in events] == [True, True]
    found = rows(run / "A1/01-noise.csv")
    assert found["Point"].tolist() == [0, 1, 2, 3] and (found["Noise"] > 0).all()
    audit(tmp_path)


@pytest.mark.parametrize("fault", [{"kind": "daq-overrun"}, {"kind": "daq-hang", "lasts": 1.0}])
def test_a_daq_error_in_a_held_bias_costs_no_reading(tmp_path, fault):
    hold = {"procedure": "time", "vgs": 0.2, "vds": 0.04, "duration": 120, "interval": 1}
    bench = faulty(fault | {"at": 100.0}, channels=2)
    bench["digitizer"]["timeout"] = 0.2
    wafer = {"devices": [{"name": name, "array": "a"} for name in ("A1", "B")]}
    run = gfetlab.run(*files(tmp_path, [hold], bench, wafer=wafer))
    assert set(kinds(run)) == {"retry"}
    assert gfetlab.load(run).readings(1, "B")["Reading"].tolist() == list(range(120))
    audit(tmp_path)


def test_a_source_reset_during_a_record_voids_that_point(tmp_path):
    bench = faulty({"kind": "reset", "role": "drain", "at": 70.0})
    run = gfetlab.run(*files(tmp_path, [NOISE | {"record": 30}], bench))
    assert kinds(run) == ["retry"]
    found = rows(run / "A1/01-noise.csv")
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])
    np.testing.assert_allclose(found["Id (A)"], truth["id_A"], rtol=0.02)
    np.testing.assert_allclose(found["Noise"], truth["noise"], rtol=0.2)


def test_a_lasting_fault_ends_the_run_safely_and_it_resumes(tmp_path):
    bench = faulty({"kind": "daq-reserved", "at": 60.0, "times": 1000})
    arguments = files(tmp_path, [NOISE], bench)
    with pytest.raises(gfetlab.GfetlabError, match="-50103"):
        gfetlab.run(*arguments)
    run = arguments[2]
    assert kinds(run) == ["retry"] * len(RETRY_WAITS) + ["bench"]
    assert gfetlab.status(run).status == "failed" and (run / "report.html").exists()
    audit(tmp_path)
    gfetlab.resume(run)
    assert rows(run / "A1/01-noise.csv")["Point"].tolist() == [0, 1, 2, 3]
    assert gfetlab.status(run).status == "complete"


def test_one_dead_source_does_not_stop_the_shutdown(tmp_path):
    bench = faulty({"kind": "garbled-reply", "role": "drain", "at": 8.0, "times": 10**6})
    with pytest.raises(gfetlab.GfetlabError, match="drain output may still be on"):
        gfetlab.run(*files(tmp_path, [TRANSFER], bench))
    # It no longer answers, but it listens, so even it is brought down.
    audit(tmp_path, timed=False)


@pytest.mark.parametrize("at", [3.0, 45.0, 70.0])
@pytest.mark.parametrize("times", [1, 10**6])
def test_a_full_disk_ends_the_run_safely_and_it_resumes(tmp_path, at, times):
    arguments = files(
        tmp_path, [SHORT_SWEEP, NOISE], faulty({"kind": "disk-full", "at": at, "times": times})
    )
    with pytest.raises(OSError, match="No space"):
        gfetlab.run(*arguments)
    audit(tmp_path)
    assert gfetlab.status(arguments[2]).status == ("failed" if times == 1 else "killed")
    del (bench := bench_table(wafer={"dead": 0}))["simulation"]["terminal_log"]
    run = gfetlab.resume(files(tmp_path, [SHORT_SWEEP, NOISE], bench)[2])
    assert_sound_transfer(run / "A1/01-transfer.csv", 5)
    assert rows(run / "A1/02-noise.csv")["Point"].tolist() == [0, 1, 2, 3]
    assert not list(run.rglob("*.part"))


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ({"kind": "open"}, "open"),
        ({"kind": "short"}, "short"),
        ({"kind": "leaky"}, "leaky"),
        ({"kind": "gate-breakdown", "at": 25.0}, "leaky"),
        ({"kind": "never-settles", "at": 25.0}, "unstable"),
        ({"kind": "prober-error", "times": 1000}, "unreached"),
        ({"kind": "prober-error"}, "ok"),
        ({"kind": "bad-contact", "times": 1000}, "open"),
        ({"kind": "bad-contact"}, "ok"),
    ],
    ids=str,
)
def test_a_fault_of_a_device_costs_that_device_at_most(tmp_path, fault, status):
    bench = faulty(fault | {"device": "Q"}, prober=True)
    step = TRANSFER | {"settle_timeout": 3}
    run = gfetlab.run(*files(tmp_path, [step], bench, wafer=on_dies("PQR"), screen=SCREEN))
    assert statuses(run) == {"P": "ok", "Q": status, "R": "ok"}
    assert ("retry" in kinds(run)) == (fault["kind"] in ("prober-error", "bad-contact", "open"))
    for name in "PR" + "Q" * (status == "ok"):
        assert len(rows(run / name / "01-transfer.csv")) == 9
    audit(tmp_path)


def test_a_gate_that_breaks_in_a_record_is_not_moved_on(tmp_path):
    bench = faulty({"kind": "gate-breakdown", "at": 40.0})
    run = gfetlab.run(*files(tmp_path, [NOISE | {"vgs": [0.2, 0.4], "record": 30}], bench))
    assert rows(run / "A1/01-noise.csv")["Flags"].str.contains("leaky").tolist() == [True]
    audit(tmp_path, {"gate": 0.2})


def test_a_prober_that_refuses_everything_is_a_bench_fault(tmp_path):
    bench = faulty({"kind": "prober-error", "times": 3 * (1 + len(RETRY_WAITS))}, prober=True)
    arguments = files(tmp_path, [SHORT_SWEEP], bench, wafer=on_dies("PQRS"), screen=SCREEN)
    with pytest.raises(gfetlab.GfetlabError, match="3 places in a row"):
        gfetlab.run(*arguments)
    files(tmp_path, [SHORT_SWEEP], faulty(prober=True), wafer=on_dies("PQRS"), screen=SCREEN)
    assert set(statuses(gfetlab.resume(arguments[2])).values()) == {"ok"}


def test_dead_devices_of_an_array_spare_the_others(tmp_path):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQRS"]}
    flaws = ({"kind": "open", "device": "P"}, {"kind": "short", "device": "R"})
    step = NOISE | {"vgs": [-0.1, 0.3]}
    run = gfetlab.run(
        *files(tmp_path, [step], faulty(*flaws, channels=4), wafer=wafer, screen=SCREEN)
    )
    assert statuses(run) == {"P": "open", "Q": "ok", "R": "short", "S": "ok"}
    assert rows(run / "S/01-noise.csv")["Flags"].isna().all()
    assert not (run / "P/01-noise.csv").exists()


def test_a_leak_ends_the_array_and_its_cause_is_named(tmp_path):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQR"]}
    bench = faulty({"kind": "leaky", "device": "Q"}, channels=3)
    run = gfetlab.run(*files(tmp_path, [NOISE], bench, wafer=wafer, screen=SCREEN))
    assert statuses(run) == {"P": "skipped", "Q": "leaky", "R": "skipped"}
    audit(tmp_path, {"gate": 0.2})


def test_a_matrix_that_resets_is_not_taken_for_an_open_device(tmp_path):
    pins = [{"gate": n, "drain": n + 1, "source": n + 2} for n in (1, 4)]
    wafer = {"devices": [{"name": name, "pins": p} for name, p in zip("PQ", pins, strict=True)]}
    bench = faulty({"kind": "reset", "role": "matrix", "at": 7.0}, matrix=True)
    run = gfetlab.run(*files(tmp_path, [SHORT_SWEEP], bench, wafer=wafer, screen=SCREEN))
    assert kinds(run) == ["retry"] and statuses(run) == {"P": "ok", "Q": "ok"}
    assert (rows(run / "P/00-screen.csv")["Id (A)"] > 1e-6).all()


def test_a_fault_that_could_never_strike_is_refused(tmp_path):
    bench = faulty({"kind": "garbled-reply", "role": "gaet"})
    with pytest.raises(gfetlab.InputError, match="Did you mean 'gate'"):
        gfetlab.run(*files(tmp_path, [TRANSFER], bench))


def lose_contact(monkeypatch, after, for_good):
    """Lift the simulated probes behind the program's back, once so many points are saved."""
    chucks, start = [], Chuck.__init__
    monkeypatch.setattr(
        Chuck, "__init__", lambda self, *a: (start(self, *a), chucks.append(self))[0]
    )

    def lift(progress):
        if progress.done == after:
            chucks[0].touch([])
            if for_good:
                chucks[0].touch = lambda devices: None

    return gfetlab.Controls(on_point=lift)


@pytest.mark.parametrize("for_good", [False, True])
def test_a_contact_that_is_lost_leaves_no_false_points(tmp_path, monkeypatch, for_good):
    arguments = files(tmp_path, [TRANSFER], faulty(prober=True), wafer=on_dies("P"), screen=SCREEN)
    run = gfetlab.run(*arguments, controls=lose_contact(monkeypatch, 10, for_good))
    assert statuses(run) == {"P": "unreached" if for_good else "ok"}
    assert gfetlab.status(gfetlab.replay(run, tmp_path / "again")).left == gfetlab.status(run).left
    found = rows(gfetlab.resume(run) / "P/01-transfer.csv")
    assert found["Point"].tolist() == list(range(9)) and (found["Id (A)"] > 1e-6).all()


def test_an_array_in_compliance_is_flagged(tmp_path):
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQ"]}
    bench = faulty(channels=2)
    bench["drain"]["current_limit"] = 1.2e-4
    run = gfetlab.run(
        *files(tmp_path, [TRANSFER | {"vgs": [0.1, 0.6]}], bench, wafer=wafer, screen=SCREEN)
    )
    found = [rows(run / name / "01-transfer.csv") for name in "PQ"]
    assert found[0]["Flags"].map(str).tolist() == ["nan", "compliance"]
    assert sum(each["Id (A)"][1] for each in found) == pytest.approx(1.2e-4, rel=0.01)


def test_a_broken_gate_does_not_sit_out_the_settling_time(tmp_path):
    bench = faulty({"kind": "gate-breakdown"}, {"kind": "never-settles"})
    bench["gate"]["current_limit"] = 1e-6
    run = gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": [0.5]}], bench))
    assert rows(run / "A1/01-transfer.csv")["Time (s)"][0] < 12 and statuses(run) == {"A1": "leaky"}
