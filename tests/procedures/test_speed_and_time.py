"""Quick sweeps, and measuring against time. All times are the virtual clock's, and so exact."""

import numpy as np
import pytest
from bench_helpers import TRANSFER, audit, bench_table, files

import gfetlab
from gfetlab.errors import Stopped

pytestmark = pytest.mark.usefixtures("no_figures")
CURVE = TRANSFER | {"vgs": "-0.4:0.6:0.01"}
HOLD = {"procedure": "time", "vgs": -0.05, "vds": 0.04, "duration": 90, "interval": 0.25}
# A plain loop reads two SMUs in turn, for 25 ms each.
LOOP = 0.05


def two_smus(**simulation):
    limits = {"gate": (1.0, 1e-5), "drain": (0.5, 1e-3)}
    bench = {
        r: {"driver": "keithley2400", "limits": [-v, v], "slew": 0.5, "current_limit": i}
        for r, (v, i) in limits.items()
    }
    return bench | {"simulation": {"card": "sg2018-L23", **simulation}}


def measured(folder, step, bench):
    folder.mkdir(exist_ok=True)
    arguments = files(folder, [step], bench)
    run = gfetlab.run(*arguments)
    return gfetlab.load(run).table(1), gfetlab.dry_run(*arguments[:2]).seconds, run


@pytest.mark.parametrize(("keys", "most"), [({}, 2.0), ({"rate": "fastest"}, 0.8)])
def test_a_sweep_keeps_up_with_a_plain_loop(tmp_path, keys, most):
    found, estimate, run = measured(tmp_path, CURVE | keys, two_smus())
    assert np.ptp(found["Time (s)"]) / 100 < most * LOOP and (found["Flags"] == "").all()
    # The way down from 0.6 V follows the last point.
    assert estimate == pytest.approx(found["Time (s)"].max() + 1.3, rel=0.25)
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1).equals(found)


@pytest.mark.parametrize(
    "slow",
    [{"gate_lag": 0.2, "trap_times": [2.0]}, {"gate_lag": 0, "gate": {"filter": 0.3}}],
    ids=["traps", "electrolyte"],
)
def test_a_real_transient_is_waited_for_or_flagged(tmp_path, slow):
    step, bench = TRANSFER | {"vgs": "-0.4:0:0.02"}, two_smus(drift=0, **slow)
    found = measured(tmp_path, step, bench)[0]
    truth = gfetlab.evaluate_model(
        "sg2018-L23", (1 - slow["gate_lag"]) * found["Vgs (V)"], found["Vds (V)"]
    )["id_A"]
    assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=0.01)
    hurried = measured(tmp_path / "hurried", step | {"settle_timeout": 1}, bench)[0]
    assert "unsettled" in hurried["Flags"][0]


def test_a_timed_sweep_behind_the_papers_preamplifier(tmp_path):
    bench = bench_table(drift=0, gate_lag=0)
    for role in ("gate", "drain"):
        bench[role] = {
            "driver": "ni-daq",
            "limits": [-1, 1],
            "slew": 0.2,
            "current_limit": "unprotected",
            "filter": 1.0,
        }
    found, estimate, run = measured(tmp_path, CURVE | {"rate": "0.0295 V/s"}, bench)
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])["id_A"]
    assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=0.01)
    assert np.diff(found["Time (s)"]) == pytest.approx(0.01 / 0.0295, abs=0.02)
    assert found["Time (s)"].max() + 3.2 < 45 and estimate == pytest.approx(
        found["Time (s)"].max() + 3.2, rel=0.25
    )
    (sweep,) = gfetlab.analyze(run)["devices"][0]["sweeps"]
    assert sweep["dirac_point"] == pytest.approx(
        gfetlab.load_card("sg2018-L23").flat_band + 0.02, abs=3e-3
    )
    again = gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1)
    assert again["Id (A)"].to_numpy() == pytest.approx(found["Id (A)"], rel=1e-9)
    audit(tmp_path)


def test_a_rate_that_cannot_be_kept_is_said_beforehand(tmp_path):
    (warning,) = gfetlab.dry_run({"step": [CURVE | {"rate": "5 V/s"}]}, two_smus()).warnings
    assert "cannot be kept" in warning


def test_hysteresis_against_the_rate(tmp_path):
    steps = [
        TRANSFER | {"vgs": "-0.2:0.4:0.02", "direction": "both", "rate": rate}
        for rate in (0.2, 0.02)
    ]
    run = gfetlab.run(*files(tmp_path, steps, two_smus(gate_lag=0.1, trap_times=[1.0], drift=0)))
    sweeps = gfetlab.analyze(run)["devices"][0]["sweeps"]
    assert [each["rate"] for each in sweeps] == pytest.approx([0.2, 0.2, 0.02, 0.02], rel=0.01)
    # At the end of each 20 mV ramp step, which lasts one time constant, the traps lag by this.
    lag = 0.02 / (np.e - 1)
    loop = abs(sweeps[3]["dirac_point"] - sweeps[2]["dirac_point"])
    assert loop == pytest.approx(2 * 0.1 * lag / 0.9, rel=0.1)


@pytest.mark.parametrize("array", [False, True])
def test_a_held_bias_keeps_its_schedule_through_a_resume(tmp_path, array):
    shifts = {"shifts": [{"at": 130.0, "size": 0.01}], "drift": 0, "gate_lag": 0}
    bench = bench_table(2, wafer={"dead": 0}, **shifts) if array else two_smus(**shifts)
    wafer = (
        {"wafer": {"devices": [{"name": n, "array": "a"} for n in ("A1", "B")]}} if array else {}
    )
    steps = [TRANSFER | {"vgs": "-0.2:0.4:0.02", "rate": 0.05}, HOLD | {"duration": 150}]
    controls = gfetlab.Controls(on_point=lambda point: point.step == 2 and controls.stop.set())
    with pytest.raises(Stopped):
        gfetlab.run(*files(tmp_path, steps, bench, **wafer), controls=controls)
    run = gfetlab.resume(tmp_path / "run")
    found = gfetlab.load(run).readings(2, "A1")
    assert (
        found["Reading"].tolist() == list(range(600))
        and found["Flags"].str.contains("resumed").sum() == 1
    )
    assert np.diff(found["Held (s)"]) == pytest.approx(0.25, abs=0.03)
    assert np.diff(found["Time (s)"]).max() > 0.4
    settled = found[~found["Flags"].str.contains("unsettled")]
    before, after = (
        settled["Equivalent Vgs (V)"][where].mean()
        for where in (settled["Time (s)"] < 130, settled["Time (s)"] > 150)
    )
    assert (before, before - after) == (
        pytest.approx(-0.05, abs=3e-3),
        pytest.approx(0.01, abs=5e-4),
    )
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).readings(2, "A1").equals(found)


def test_stress_and_recovery_on_a_logarithmic_schedule(tmp_path):
    step = HOLD | {"vgs": [0.5, 0.0], "duration": 1000, "interval": 0.1, "spacing": "log"}
    found = gfetlab.load(gfetlab.run(*files(tmp_path, [step], two_smus()))).readings()
    stress, recovery = (own["Held (s)"].to_numpy() for _, own in found.groupby("Sweep"))
    assert stress == pytest.approx(recovery, abs=0.03) and 60 < stress.size < 82
    assert stress[[0, -1]] == pytest.approx([0.1, 1000], abs=0.03)


def test_marks_give_shifts_with_the_control_subtracted(tmp_path):
    bench = bench_table(
        2, wafer={"dead": 0}, drift=0.02, dirac_noise=1e-4, shifts=[{"at": 330.0, "size": 0.008}]
    )
    wafer = {"devices": [{"name": "S", "array": "a"}, {"name": "C", "array": "a", "control": True}]}
    step = TRANSFER | {"vgs": "0:0.3:0.025", "rate": 0.1, "repeat": 30, "every": 20}
    run = gfetlab.run(*files(tmp_path, [step], bench, wafer=wafer))
    with pytest.raises(gfetlab.InputError, match="not running"):
        gfetlab.mark(run, "late")
    gfetlab.mark(run, "buffer", at=170)
    gfetlab.mark(run, "analyte", "10 nM", at="5.5 min")
    found = gfetlab.analyze(run)
    times = [each["time"] for each in found["devices"][0]["sweeps"][2:]]
    assert np.diff(times) == pytest.approx(20, abs=1.5)
    (track,) = found["tracking"]["devices"]["S"]
    nothing, step = track["shifts"]
    assert not nothing["response"] and step["response"]
    assert step["value"] == pytest.approx(0.008, abs=3 * step["error"]) and step["error"] < 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"duration": "30 d"}, "limit is 1,000,000"),
        ({"interval": "5 ms"}, "meter needs"),
        ({"interval": 100}, "longer than"),
    ],
)
def test_the_limits_of_size(keys, message):
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.dry_run({"step": [HOLD | keys]}, two_smus())
