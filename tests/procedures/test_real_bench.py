"""Whole runs on benches and devices that are as imperfect as real ones."""

import re
import tomllib

import numpy as np
import pytest
from bench_helpers import DEVICE, NOISE, TRANSFER, audit, bench_table, files, rows, terminal_events
from coverage_campaign import KEYS, one_run

import gfetlab
from gfetlab.app.starters import EXAMPLES
from gfetlab.instruments.output import Output

pytestmark = pytest.mark.usefixtures("no_figures")

CARD = gfetlab.load_card("sg2018-L23")
SLOW = TRANSFER | {"vgs": "-0.4:0.6:0.025", "delay": 8}
SWEEP = NOISE | {"vgs": "-0.4:0.6:0.0625", "record": 8, "keep": "none", "reference_sweep": False}


def measured(folder, step, bench=None, device=DEVICE):
    run = gfetlab.run(*files(folder, [step], bench, device))
    return run, gfetlab.analyze(run)["devices"][0]


def warnings(found):
    return {warning["topic"]: warning["text"] for warning in found["warnings"]}


def pull(found, name, truth=None):
    estimate = found["parameters"][name]
    return (estimate["value"] - (truth or getattr(CARD, name))) / estimate["error"]


def test_no_traps_are_invented_for_a_step_nearly_as_quick_as_its_reference(tmp_path):
    recipe = tomllib.loads(EXAMPLES["noise"].recipe.read_text("utf-8"))
    recipe["step"][0] |= {"mode": "adaptive", "keep": "none"}
    run = gfetlab.run(recipe, "sim:sg2018-L23", tmp_path / "run", seed=0)
    found = gfetlab.analyze(run)["devices"][0]
    assert 0 < found["traps"]["share"] < 0.01
    assert abs(pull(found, "mobility")) < 2 and abs(pull(found, "trap_density")) < 2


@pytest.mark.parametrize(("before", "after"), [(0.0, 0.3), (0.3, 0.0)])
def test_a_meter_that_is_slow_to_start_or_to_answer_is_not_taken_for_traps(
    tmp_path, monkeypatch, before, after
):
    """Behind the gate's 1 Hz filter, it matters when the reference's currents were read."""
    read = Output.read

    def slowly(output):
        output.clock.sleep(before)
        reading = read(output)
        output.clock.sleep(after)
        return reading

    monkeypatch.setattr(Output, "read", slowly)
    step = TRANSFER | {"vgs": "-0.25:0.35:0.015", "direction": "both"}
    run = gfetlab.run({"device": DEVICE, "step": [step]}, "sim:sg2018-L23", tmp_path / "run")
    found = gfetlab.analyze(run)["devices"][0]
    assert found["traps"] and abs(pull(found, "mobility")) < 2


def test_a_quarter_of_gate_lag_is_measured_from_a_one_way_recipe(tmp_path):
    run, found = measured(tmp_path, SLOW, bench_table(gate_lag=0.25))
    mobility = found["parameters"]["mobility"]
    assert mobility["value"] == pytest.approx(CARD.mobility, rel=0.07)
    assert abs(pull(found, "mobility")) < 2 and mobility["limited_by"] == "slow traps and drift"
    assert found["traps"]["share"] > 0.1 and "slow traps" in warnings(found)

    # The reference is no part of the step's rows, and keeps to the step's own voltages.
    own, quick = rows(run / "A1/01-transfer.csv"), rows(run / "A1/01-transfer/reference.csv")
    assert len(own) == found["points"] == 41
    assert set(quick["Vgs set (V)"][1:]) <= set(own["Vgs set (V)"])
    audit(tmp_path, {"gate": 0.6, "drain": 0.04})
    again = gfetlab.analyze(gfetlab.replay(run, tmp_path / "again"))["devices"][0]
    assert again["parameters"]["mobility"]["value"] == pytest.approx(mobility["value"], rel=1e-6)

    (run / "A1/01-transfer/reference.csv").write_text("spoilt\n1,2\n")
    spoilt = gfetlab.analyze(run)["devices"][0]
    assert "reference.csv" in warnings(spoilt)["reference sweep"] and "traps" not in spoilt
    assert spoilt["parameters"]["mobility"]["value"] < 0.9 * CARD.mobility
    assert "slow traps" in spoilt["parameters"]["mobility"]["reason"]


def test_a_recipe_turns_the_reference_off(tmp_path):
    run, found = measured(tmp_path, SLOW | {"reference_sweep": False, "vgs": "0:0.6:0.05"})
    gate = [volts for _, terminal, volts, _ in terminal_events(tmp_path) if terminal == "gate"]
    turns = np.count_nonzero(np.diff(np.sign([step for step in np.diff(gate) if step])))
    assert turns == 1 and "traps" not in found and not list(run.rglob("reference.csv"))


@pytest.mark.parametrize(
    ("card", "changes", "taken"),
    [
        ("sg2018-L23", {}, True),
        ("lekas2015", {}, False),
        ("sg2018-L23", {"delay": 0, "vgs": "-0.4:0.6:0.1"}, False),
        ("sg2018-L23", {"rate": 0.001}, False),
        ("sg2018-L23", {"repeat": 2}, False),
    ],
)
def test_only_a_slow_step_gets_a_reference_and_a_drum_never(card, changes, taken):
    def seconds(**more):
        recipe = {"device": {"model": card}, "step": [SLOW | changes | more]}
        return gfetlab.dry_run(recipe, bench_table(card=card)).seconds

    assert (seconds() > seconds(reference_sweep=False)) == taken


@pytest.mark.parametrize("mode", ["fixed", "adaptive"])
def test_the_floor_follows_the_conductance_and_lines_are_left_out(tmp_path, mode):
    pump = [{"frequency": 24.6, "current": 3e-10}]
    bench = bench_table(converter_voltage_noise=1e-8, mains=60.0, mains_lines=1000.0, lines=pump)
    _, found = measured(tmp_path, SWEEP | {"mode": mode, "vds": 0.02}, bench)
    for name, most in (("trap_density", 0.1), ("hooge", 0.35)):
        assert abs(pull(found, name)) < 2.5
        assert found["parameters"][name]["error"] < most * getattr(CARD, name)
    said = warnings(found)
    assert "60 Hz" in said["mains"] and "telegraph noise" not in said
    # Adaptive mode's bins are 2 Hz wide.
    assert float(re.search(r"at (\S+) Hz", said["lines"])[1]) == pytest.approx(24.6, abs=1)
    assert found["noise"]["exponent"] == pytest.approx(1, abs=0.05)


def test_the_convention_that_fits_leads_and_is_saved(tmp_path):
    card = CARD.replace(noise_parameters="intrinsic", contact_resistance=600.0)
    run, found = measured(tmp_path, SWEEP, bench_table(card=card.as_table()))
    assert found["noise"]["convention"] == "intrinsic" and "noise misfit" not in warnings(found)
    assert abs(pull(found, "trap_density_intrinsic", card.trap_density)) < 2.5
    assert found["parameters"]["hooge"]["fits"] is False
    assert "fits" not in found["parameters"]["hooge_intrinsic"]
    gfetlab.analyze(run, save_card=tmp_path / "saved.toml")
    vgs = np.linspace(-0.4, 0.6, 11)
    saved = gfetlab.load_card(tmp_path / "saved.toml").noise(vgs, 0.04).total
    assert saved == pytest.approx(card.noise(vgs, 0.04).total, rel=0.12, abs=0)


def test_an_exponent_other_than_one_is_said_to_tie_the_traps_to_the_band(tmp_path):
    _, found = measured(tmp_path, SWEEP | {"vgs": "-0.2:0.4:0.1"}, bench_table(noise_exponent=1.1))
    assert "depend on the band" in warnings(found)["exponent"]
    assert "1.4 times" in warnings(found)["exponent"]  # 25 Hz to the power of 0.1


def test_a_slice_of_the_coverage_campaign():
    results = [one_run(seed, rough)[1] for seed, rough in ((4, False), (8, False), (22, True))]
    pulls = np.array([[each[key].pull for key in KEYS] for each in results])
    assert np.mean(np.abs(pulls) <= 2) >= 0.9 and np.sqrt(np.mean(pulls**2)) > 0.5
