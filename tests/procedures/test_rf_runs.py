"""Whole runs on the simulated RF bench."""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pymeasure.experiment import Results, Worker
from rf_helpers import DRUM, NOISE, RESONANCE, SPARAMETERS, bench_table, files, rows, write
from scipy.constants import k

import gfetlab
from gfetlab import Controls, GfetlabError, InputError, evaluate_model, load_card
from gfetlab.analysis.rf.gains import Cutoff
from gfetlab.analysis.rf.tracking import Tracker
from gfetlab.errors import Stopped
from gfetlab.experiments.sparameters import best_gains
from gfetlab.procedures import ResonanceProcedure
from gfetlab.storage.touchstone import read_touchstone

CARD = load_card("lekas2015")
OTHER = CARD.replace(gap=1e-7, q=120.0, mass_ratio=3.1, strain=1.5e-3, flicker_amplitude=3e-8)
TRANSISTOR = {
    "width": 4e-5,
    "length": 1e-6,
    "mobility": 0.2,
    "gate_capacitance": 5e-3,
    "residual_density": 5e15,
    "contact_resistance": 20,
}
FT = SPARAMETERS | {"vgs": [-1, 1], "vds": 0.3, "frequency": [1e8, 2e10], "spacing": "log"}
FT |= {"points": 61, "power": -20, "if_bandwidth": 10, "open": "measure", "short": "measure"}


def summary(run):
    return json.loads((run / "analysis.json").read_text("ascii"))["devices"][0]


def topics(run):
    return {warning["topic"] for warning in summary(run)["warnings"]}


@pytest.fixture(scope="module")
def other_drum(tmp_path_factory):
    """Measured with a card that has only its geometry right."""
    folder, asked = tmp_path_factory.mktemp("rf"), []
    steps = [
        {"procedure": "transfer", "vgs": "-7:7:1", "vds": 0.05},
        RESONANCE | {"vgs": "-2:-6:1", "precision": 0.012, "power": -52, "time_limit": 5e4},
        NOISE | {"frequency": [2e5, 2e8]},
    ]
    device = DRUM | {"model": CARD.replace(gap=1e-7, q=80.0).as_table()}
    bench = bench_table(simulation={"card": OTHER.as_table(), "terminal_log": "terminals.csv"})
    arguments = files(folder, steps, bench, device)
    return gfetlab.run(*arguments, controls=Controls(operator=asked.append)), asked


def test_a_drum_that_is_not_the_built_in_one_comes_back(other_drum):
    run, _ = other_drum
    found, lines = summary(run), rows(run, 2)
    true = evaluate_model(OTHER, lines["Vgs (V)"], lines["Vds (V)"])
    assert lines["f0 (Hz)"].to_numpy() == pytest.approx(true["f0_Hz"], rel=1e-3)
    assert lines["Q"].to_numpy() == pytest.approx(120, rel=0.05)
    tolerances = {"mass_ratio": 0.02, "strain": 0.02, "flicker_amplitude": 0.1, "mobility": 0.05}
    for name, tolerance in tolerances.items():
        assert found["parameters"][name]["value"] == pytest.approx(getattr(OTHER, name), tolerance)
    for key, name in (("noise_figure_dB", "nf_dB"), ("loss_dB", "loss_dB")):
        assert found["rf_noise"][key] == pytest.approx(true[name][2], abs=1)
    assert not found["warnings"]


def test_the_live_model_starts_from_the_card_and_learns(other_drum):
    lines, (noise,) = rows(other_drum[0], 2), rows(other_drum[0], 3).to_dict("records")
    departure = np.abs(lines["f0 (Hz)"] / lines["Model f0 (Hz)"] - 1).to_numpy()
    assert departure[0] > 0.3
    assert departure[-1] < 3e-3
    assert noise["Noise figure (dB)"] == pytest.approx(
        summary(other_drum[0])["rf_noise"]["noise_figure_dB"], abs=0.05
    )
    assert noise["Model noise figure (dB)"] == pytest.approx(noise["Noise figure (dB)"], abs=1)


def test_cables_move_only_at_zero_bias(other_drum):
    run, asked = other_drum
    assert [request.action for request in asked] == ["device", "through", "chain", "noise"]
    moves = pd.read_csv(run.parent / "terminals.csv").query("terminal == 'cables'")
    assert len(moves) == 4
    assert not moves["on"].any()
    # The filters leave a thousandth of this fast bench's last ramp step of 1 V.
    assert moves["volts"].abs().max() < 2e-3


def test_the_report_shows_it(other_drum):
    page = (other_drum[0] / "report.html").read_text("utf-8")
    for title in ("Tuning at Vds -400 mV", "Resonance at", "RF noise at", "Noise figure and loss"):
        assert title in page


def test_a_replay_gives_the_same_rows_and_files(other_drum, tmp_path, no_figures):
    run, again = other_drum[0], gfetlab.replay(other_drum[0], tmp_path / "again")
    for step in (2, 3):
        pd.testing.assert_frame_equal(rows(run, step), rows(again, step), check_exact=True)
    for path in run.rglob("*.s2p"):
        assert np.array_equal(
            read_touchstone(path).s, read_touchstone(again / path.relative_to(run)).s
        )
    assert summary(again)["parameters"] == summary(run)["parameters"]


def test_a_damaged_point_costs_only_itself(other_drum, tmp_path, no_figures):
    run = shutil.copytree(other_drum[0], tmp_path / "run")
    trace = run / "drum/02-resonance/000002.s2p"
    trace.write_bytes(trace.read_bytes()[:-70])
    gfetlab.write_report(run)
    assert len(summary(run)["resonance"]["points"]) == 4
    assert summary(run)["rf_noise"]["flicker_amplitude"] == pytest.approx(3e-8, rel=0.1)
    assert topics(run) == {"missing traces", "noise figure"}


def test_a_stop_in_mid_sweep_switches_off_and_the_run_resumes(tmp_path, simulators, no_figures):
    class WhileSweeping(threading.Event):
        def is_set(self):
            return super().is_set() or (len(done) == 2 and simulators[0].rf.powers is not None)

    done, arguments = [], files(tmp_path, [RESONANCE | {"vgs": "-3:-6:1"}])
    with pytest.raises(Stopped):
        gfetlab.run(*arguments, controls=Controls(on_point=done.append, stop=WhileSweeping()))
    assert simulators[0].rf.powers is None
    assert not any(output.on for output in simulators[0].circuit.outputs.values())
    before = rows(arguments[2], 1)
    run = gfetlab.resume(arguments[2])
    pd.testing.assert_frame_equal(rows(run, 1)[: len(before)], before)
    assert summary(run)["parameters"]["strain"]["value"] == pytest.approx(CARD.strain, rel=0.02)
    again = gfetlab.replay(run, tmp_path / "again")
    pd.testing.assert_frame_equal(rows(run, 1), rows(again, 1), check_exact=True)


@pytest.mark.parametrize("kind", ["timeout", "garbled-reply", "reset"])
def test_a_passing_fault_of_either_analyzer_costs_nothing(tmp_path, simulators, no_figures, kind):
    faults = [
        {"kind": kind, "role": role, "at": at}
        for role, at in (("network_analyzer", 3), ("spectrum_analyzer", 60))
    ]
    slow = SPARAMETERS | {"if_bandwidth": 50}
    steps = [slow, NOISE | {"gain": "stated", "frequency": [1e7, 1e8]}]
    *given, run = files(tmp_path, steps, bench_table(simulation={"faults": faults}))
    if kind == "reset":
        # A preset takes the calibration off, which only a person can put back.
        with pytest.raises(GfetlabError, match="Recall its calibration"):
            gfetlab.run(*given, run)
        assert gfetlab.status(run).points_done == 0
        gfetlab.resume(run)
    else:
        gfetlab.run(*given, run)
    assert [event.kind for event in gfetlab.status(run).events].count("retry") == 2
    assert rows(run, 1)["Flags"][0] == ""
    assert rows(run, 2)["Flicker"][0] == pytest.approx(7.8e-8, rel=0.26)
    assert simulators[0].rf.powers is None


def test_an_analyzer_that_stops_answering_is_still_switched_off(tmp_path, simulators, no_figures):
    dead = {
        "faults": [{"kind": "garbled-reply", "role": "network_analyzer", "at": 3, "times": 999}]
    }
    with pytest.raises(GfetlabError, match="RF power may still be on"):
        gfetlab.run(*files(tmp_path, [SPARAMETERS], bench_table(simulation=dead)))
    assert simulators[0].rf.highest_power == -30
    assert simulators[0].rf.powers is None
    assert not any(output.on for output in simulators[0].circuit.outputs.values())


def test_without_a_calibration_or_a_card_the_line_is_still_right(tmp_path, no_figures):
    step = RESONANCE | {"vgs": [-5, -5.2], "frequency": ["20 MHz", "200 MHz"]}
    run = gfetlab.run(
        *files(tmp_path, [step], bench_table(rf={"calibrated": False}), {"name": "drum"})
    )
    found = summary(run)
    assert found["resonance"]["frequency"] == pytest.approx(
        evaluate_model(CARD, -5, -0.4)["f0_Hz"], rel=1e-3
    )
    assert found["resonance"]["q"] == pytest.approx(39, rel=0.1)
    assert "give a resonator card" in found["parameters"]["strain"]["reason"]
    assert "correction is off" in gfetlab.status(run).events[0].text
    assert "uncalibrated" in topics(run)


def test_a_device_without_a_line_says_so(tmp_path):
    step = RESONANCE | {"vgs": [-0.2, 0.2], "vds": 0, "time_limit": 50}
    run = gfetlab.run(*files(tmp_path, [step, NOISE | {"vds": 0, "gain": "stated"}]))
    assert list(rows(run, 1)["Flags"]) == ["no-resonance"] * 2
    assert list(rows(run, 2)["Flags"]) == ["zero-bias"]
    assert summary(run)["resonance"]["q"] is None


def test_a_hard_drive_is_warned_of_before_and_after(tmp_path, no_figures):
    arguments = files(tmp_path, [RESONANCE | {"power": -30}])
    assert "-24 dBm at which the drum is predicted" in gfetlab.dry_run(*arguments).warnings[0]
    assert topics(gfetlab.run(*arguments)) >= {"near-bistable", "drive"}


def test_a_drum_nearer_pull_in_than_its_card_says_is_left_in_time(tmp_path, no_figures):
    narrow = CARD.replace(gap=6e-8)
    step = RESONANCE | {"vgs": "-1.5:-5:0.3", "power": -50, "precision": 0.1, "points": 61}
    run = gfetlab.run(*files(tmp_path, [step], bench_table(simulation={"card": narrow.as_table()})))
    assert summary(run)["status"] == "beyond-limits"
    assert not evaluate_model(narrow, 1.1 * rows(run, 1)["Vgs (V)"].min(), -0.4)["pull_in"]
    hint = re.search(r"A gap of (\S+) nm", str(summary(run)["warnings"]))
    assert float(hint[1]) == pytest.approx(60, rel=0.05)


@pytest.mark.parametrize("later", [False, True])
def test_the_fit_also_guards_after_a_lost_line_and_in_later_steps(
    tmp_path, no_figures, monkeypatch, later
):
    narrow, gentle = CARD.replace(gap=6e-8), [-1.5, -1.8, -2.1, -2.4, -2.7]
    assert evaluate_model(narrow, -7, -0.4)["pull_in"]
    step = RESONANCE | {"vgs": gentle, "power": -50, "precision": 0.1, "points": 61}
    steps = [step, SPARAMETERS | {"vgs": -7, "power": -50}]
    if not later:
        steps = [step | {"vgs": [*gentle, -2.7, -7]}]
        measure, count = Tracker.measure, iter(range(9))

        def losing_the_sixth(tracker, expected):
            trace, line = measure(tracker, expected)
            return trace, line if next(count) < 5 else None

        monkeypatch.setattr(Tracker, "measure", losing_the_sixth)
    run = gfetlab.run(*files(tmp_path, steps, bench_table(simulation={"card": narrow.as_table()})))
    assert summary(run)["status"] == "beyond-limits"
    assert rows(run, 1)["Vgs set (V)"].min() == -2.7
    assert not list(run.glob("drum/02-*.csv"))


def test_without_any_ft_the_summary_tells_of_the_highest_fmax():
    fmax = [None, Cutoff(2e7, 0, (1, 2)), Cutoff(1e7, 0, (1, 2))]
    gains = [SimpleNamespace(result=SimpleNamespace(ft=None, fmax=each)) for each in fmax]
    assert best_gains(gains) is gains[1]


def test_the_currents_alone_predict_ft_and_no_fmax(tmp_path, no_figures):
    device = {"name": "A1", "width": 20e-6, "length": 1e-6, "gate_capacitance": 8e-3}
    steps = [{"procedure": "transfer", "vgs": "-1:1:0.2", "vds": 0.05}, FT | {"vgs": 1, "vds": 0.5}]
    run = gfetlab.run({"device": device, "step": steps}, "sim:rf-example", tmp_path / "run")
    (row,) = rows(run, 2, "A1").to_dict("records")
    assert row["Model fT (Hz)"] == pytest.approx(row["fT (Hz)"], rel=0.15)
    assert row["fmax (Hz)"] > 0 and np.isnan(row["Model fmax (Hz)"])


def test_ft_comes_back_with_dummies_measured_once_or_read_from_files(tmp_path, no_figures):
    write(tmp_path / "card.toml", TRANSISTOR)
    bench = bench_table(simulation={"card": "card.toml"}, spectrum_analyzer=None)
    device, asked = {"name": "A1", "model": "card.toml"}, []
    run = gfetlab.run(
        *files(tmp_path, [FT], bench, device), controls=Controls(operator=asked.append)
    )
    assert [request.action for request in asked] == ["open", "short", "device"]
    found = rows(run, 1, "A1")
    for row in found.to_dict("records"):
        true = gfetlab.evaluate_model(
            tmp_path / "card.toml", row["Vgs (V)"], row["Vds (V)"], frequency=1e9
        )
        # Tasker and Hughes's formula, from the channel's own slopes and 10 ohm at each end.
        gm, gds = true["feedback"] * np.array([true["gm_S"], true["gds_S"]])
        charge = (true["cgs_F"] + true["cgd_F"]) * (1 + 20 * gds) + 20 * gm * true["cgd_F"]
        assert row["fT (Hz)"] == pytest.approx(abs(gm) / (2 * np.pi * charge), rel=0.03)
        assert row["fT (Hz)"] == pytest.approx(row["Model fT (Hz)"], rel=0.03)
        assert row["fmax (Hz)"] == pytest.approx(row["Model fmax (Hz)"], rel=0.03)

    dummies = {
        name: shutil.copy(run / f"A1/01-sparameters/{name}.s2p", tmp_path)
        for name in ("open", "short")
    }
    step = FT | {name: f"{name}.s2p" for name in dummies}
    recipe, bench_file, _ = files(tmp_path, [step], bench, device)
    second = gfetlab.run(recipe, bench_file, tmp_path / "second")
    assert summary(second)["rf"]["ft"] == pytest.approx(summary(run)["rf"]["ft"], rel=0.01)
    with pytest.raises(
        InputError, match=r"step\[1\]: The dummy open.s2p is on another frequency grid"
    ):
        gfetlab.dry_run(*files(tmp_path, [step | {"points": 62}], bench, device)[:2])
    for name in dummies:
        (tmp_path / f"{name}.s2p").unlink()
    assert summary(gfetlab.replay(second, tmp_path / "again"))["rf"] == summary(second)["rf"]


def test_the_gain_can_come_from_a_file(other_drum, tmp_path, no_figures):
    shutil.copy(other_drum[0] / "drum/03-rf-noise/chain.s2p", tmp_path)
    step = NOISE | {"gain": "chain.s2p"}
    run = gfetlab.run(*files(tmp_path, [step], bench_table(network_analyzer=None)))
    found = summary(run)["rf_noise"]
    assert found["flicker_amplitude"] == pytest.approx(7.8e-8, rel=0.03)
    assert found["brownian_frequency"] == pytest.approx(59.2e6, rel=0.005)
    assert found["noise_figure_dB"] is None
    with pytest.raises(InputError, match="covers only 300 kHz to 200 MHz"):
        gfetlab.dry_run(*files(tmp_path, [step | {"frequency": [1e6, 1e9]}])[:2])


@pytest.mark.parametrize(
    ("gain", "message"), [("measure", "below that of"), ("stated", "far less")]
)
def test_an_amplifier_without_power_is_noticed(tmp_path, no_figures, gain, message):
    with pytest.raises(GfetlabError, match=message):
        gfetlab.run(*files(tmp_path, [NOISE | {"gain": gain}], bench_table(rf={"gain_error": -70})))
    assert not list(tmp_path.glob("run/drum/*/*"))


@pytest.mark.parametrize(
    ("step", "bench", "message"),
    [
        (RESONANCE | {"vgs": [-4, -12]}, {}, "predicted to pull in at 12.8 V"),
        ({"procedure": "transfer", "vgs": "0:13:1", "vds": 0.01}, {}, "pull in"),
        (RESONANCE | {"power": "1 mW"}, {}, "beyond the network analyzer's power_limit"),
        (RESONANCE | {"power": "-40 dB"}, {}, "wrong unit"),
        (RESONANCE, {"rf": {"lowest_power": -27}}, r"step\[2\]: power: -40 dBm is needed"),
        (RESONANCE, {"network_analyzer": None}, r"needs \[network_analyzer\]"),
        (RESONANCE, {"bias_tees": None}, r"needs \[bias_tees\]"),
        (RESONANCE, {"bias_tees": {"voltage_rating": 10}}, "the bias tees take 10 V"),
        (SPARAMETERS | {"frequency": [1e9, 4e10]}, {}, "300 kHz to 20 GHz"),
        (SPARAMETERS | {"open": "nowhere.s2p"}, {}, "Cannot read"),
        (SPARAMETERS | {"short": "measure"}, {}, "needs its open"),
        (NOISE, {"spectrum_analyzer": {"dc_block": False}}, "DC block"),
        (NOISE, {"network_analyzer": None}, "measuring it needs"),
        (NOISE, {"rf": {"lowest_power": -27}}, "attenuator"),
        (NOISE | {"gain": "mesure"}, {}, 'or "measure"'),
    ],
)
def test_a_bad_plan_is_refused_before_anything_moves(tmp_path, simulators, step, bench, message):
    first = {"procedure": "transfer", "vgs": 0, "vds": 0.01}
    with pytest.raises(InputError, match=message):
        gfetlab.run(*files(tmp_path, [first, step], bench_table(**bench)))
    assert not (tmp_path / "run").exists()
    assert all(
        each.circuit.clock.now() == 0 and each.rf.highest_power == -np.inf for each in simulators
    )


def test_a_procedure_runs_in_a_labs_own_pymeasure_script(tmp_path):
    with gfetlab.connect("sim:lekas2015") as station:
        procedure = ResonanceProcedure(
            station, DRUM, tmp_path / "traces", vgs=-5, vds="-0.4 V", power="-38 dBm"
        )
        worker = Worker(Results(procedure, str(tmp_path / "rows.csv")))
        worker.start()
        threading.Thread.join(worker)
    loaded = Results.load(str(tmp_path / "rows.csv"), ResonanceProcedure)
    assert loaded.procedure.power == -38
    assert loaded.data["Q"][0] == pytest.approx(39, rel=0.06)
    assert read_touchstone(tmp_path / "traces/000000.s2p").f.size == 201


def test_a_plain_resistor_shows_its_johnson_noise(tmp_path, no_figures):
    bench = bench_table(simulation={"resistor": 300.0})
    del bench["simulation"]["card"]
    step = NOISE | {"vgs": 0, "vds": 0.02, "frequency": [1e6, 1e8]}
    found = summary(gfetlab.run(*files(tmp_path, [step], bench, {"name": "R"})))["rf_noise"]
    assert found["white"] == pytest.approx(4 * k * 300 / 300, rel=0.03, abs=0)
    assert abs(found["flicker_amplitude"]) < 3 * found["flicker_amplitude_error"]
    assert found["exponent"] is found["brownian_peak"] is None


def test_a_wafer_of_transistors_shares_its_chain_and_gets_noise_figures(tmp_path, no_figures):
    card = write(tmp_path / "card.toml", TRANSISTOR | {"hooge": 1e-4})
    alike = {"dead": 0, "dirac_spread": 0, "radial_trend": 0, "mobility_spread": 0}
    bench = bench_table(
        simulation={"card": "card.toml", "wafer": alike}, prober={"driver": "velox"}
    )
    bias = {"vgs": -0.3, "vds": 0.4, "frequency": [1e7, 1e8]}
    wafer = {"devices": [{"name": name, "die": [0, n]} for n, name in enumerate("AB")]}
    screen = {"vgs": [-1, 0, 1], "vds": 0.05}
    steps, asked = [SPARAMETERS | bias | {"points": 41}, NOISE | bias], []
    arguments = files(tmp_path, steps, bench, {"model": "card.toml"}, wafer=wafer, screen=screen)
    run = gfetlab.run(*arguments, controls=Controls(operator=asked.append))
    assert [each.action for each in asked] == [
        "device",
        "through",
        "chain",
        "noise",
        "device",
        "noise",
    ]
    for name in "AB":
        (row,) = rows(run, 2, name).to_dict("records")
        true = load_card(card).operating_point(row["Vgs (V)"], row["Vds (V)"])
        channel = load_card(card).operating_point(row["Vgs (V)"] - row["Vds (V)"] / 2, 0).gds
        figure = 10 * np.log10(1 + 300 * channel / (290 * 50 * true.gm**2))
        assert row["Noise figure (dB)"] == pytest.approx(figure, abs=0.3)
        assert row["Model noise figure (dB)"] == pytest.approx(figure, abs=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot catch a termination")
def test_rf_goes_off_at_sigterm_and_after_a_kill_at_the_resume(tmp_path, simulators, no_figures):
    step = SPARAMETERS | {"vgs": [-3, -4], "if_bandwidth": 5}
    recipe, bench, run = files(tmp_path, [step], bench_table(spectrum_analyzer=None))
    served = tmp_path / "served.toml"

    def end_in_mid_sweep(ending, *words):
        command = [sys.executable, "-m", "gfetlab", *map(str, words)]
        with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as process:
            while simulators[0].rf.powers is None and process.poll() is None:
                time.sleep(0.005)
            getattr(process, ending)()

    with gfetlab.serve(bench, served, speed=100):
        end_in_mid_sweep("terminate", "run", recipe, "--bench", served, "--out", run)
        assert (simulators[0].rf.powers, gfetlab.status(run).status) == (None, "aborted")
        end_in_mid_sweep("kill", "resume", run)
        assert simulators[0].rf.powers is not None
        assert len(rows(gfetlab.resume(run), 1)) == 2
        assert simulators[0].rf.powers is None


def test_power_that_a_preset_switches_on_does_not_wait_for_the_ramp(tmp_path, no_figures):
    log, faults = tmp_path / "log.csv", [{"kind": "reset", "role": "network_analyzer", "at": 6}]
    simulation = {"faults": faults, "terminal_log": str(log)}
    bench = bench_table(simulation=simulation, gate={"slew": 1})
    with pytest.raises(GfetlabError, match="Recall its calibration"):
        gfetlab.run(*files(tmp_path, [SPARAMETERS | {"delay": 10}], bench))
    power = pd.read_csv(log).query("terminal == 'rf' and time > 5")
    beyond = power["time"].diff().shift(-1)[power["volts"] > 0.1]
    assert beyond.size and beyond.max() < 0.5
