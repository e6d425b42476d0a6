"""The benches that laboratories have: each recovers a card from the simulator."""

import json
import tomllib

import numpy as np
import pytest
from bench_helpers import (
    DEVICE,
    NOISE,
    TRANSFER,
    audit,
    bench_table,
    files,
    rows,
    simulated,
    source,
    terminal_events,
)

import gfetlab
from gfetlab.app.starters import BENCHES

pytestmark = pytest.mark.usefixtures("no_figures")
CARD = gfetlab.load_card("sg2018-L23")
CURVE = TRANSFER | {"vgs": "-0.4:0.6:0.05"}
LEVELS = NOISE | {"vgs": "-0.3:0.5:0.08", "record": 13, "sample_rate": 10e3}
PERFECT_WAFER = {"dead": 0, "dirac_spread": 0, "mobility_spread": 0, "radial_trend": 0}


def starter(name, **simulation):
    """A shipped bench file, with simulated instruments at its addresses."""
    bench = tomllib.loads(BENCHES[name].bench.read_text())
    quiet = {"card": "sg2018-L23", "drift": 0, "gate_lag": 0, "terminal_log": "terminals.csv"}
    return bench | {"simulation": quiet | simulation}


def recovered(device, *names):
    for name in names:
        found, true = device["parameters"][name], getattr(CARD, name)
        assert found["value"] == pytest.approx(true, abs=3 * found["error"], rel=0.02), name
        assert found["error"] < 0.25 * true, name


@pytest.mark.parametrize("name", BENCHES)
def test_init_writes_a_bench_and_a_recipe_that_fit(tmp_path, name):
    bench, *_, recipe = gfetlab.init(tmp_path, name)
    assert gfetlab.dry_run(recipe, bench).points


@pytest.mark.parametrize("name", ["two-2400", "two-2450", "2612b", "b2902", "b1500", "4200"])
def test_smus_recover_the_card(tmp_path, name):
    run = gfetlab.run(*files(tmp_path, [CURVE], starter(name)))
    recovered(gfetlab.analyze(run)["devices"][0], "mobility", "contact_resistance")


@pytest.mark.parametrize("model", ["USB-6211", "6259", "4431"])
def test_any_card_recovers_the_trap_density(tmp_path, model):
    bench = bench_table(daq_model=model, drift=0, gate_lag=0)
    if model == "USB-6211":
        bench["drain"] = source("ni-daq", 0.5, "unprotected", read_back="ai7", noise=2e-7)
    run = gfetlab.run(*files(tmp_path, [LEVELS], bench))
    recovered(gfetlab.analyze(run)["devices"][0], "mobility", "trap_density")
    assert (
        model
        in json.loads((run / "run.json").read_text())["found"]["digitizer"]["reported"]["sampling"][
            "name"
        ]
    )
    again = gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1)
    assert again["Noise"].to_numpy() == pytest.approx(
        gfetlab.load(run).table(1)["Noise"], rel=1e-4, abs=0
    )


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("USB-6211", {"drain": source("ni-daq", 0.5, "unprotected")}, "cannot read its own output"),
        ("USB-6211", {}, "beyond the USB-6211"),
        ("4431", {"drain": source("ni-daq", 0.5, "unprotected")}, "no output that holds a level"),
        ("6008", {"drain": source("ni-daq", 0.5, "unprotected")}, "a level of either sign"),
        ("6002", {"drain": source("ni-daq", 0.5, "unprotected")}, "6002.* cannot be a source"),
        ("6733", {"drain": source("ni-daq", 0.5, "unprotected")}, "6733.* cannot be a source"),
        ("6733", {}, "inputs of the PCI-6733.* are none"),
    ],
)
def test_what_a_card_cannot_do_is_refused_before_anything_moves(tmp_path, model, change, message):
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.run(
            *files(tmp_path, [NOISE | {"sample_rate": 5e5}], bench_table(daq_model=model) | change)
        )
    assert not any(on for *_, on in terminal_events(tmp_path))


def test_only_the_card_can_say_that_it_needs_a_wire_to_read_back(tmp_path):
    drain = source("ni-daq", 0.5, "unprotected", model="USB-6211")
    paths = files(tmp_path, [CURVE], bench_table(daq_model="6363") | {"drain": drain})
    gfetlab.dry_run(*paths[:2])
    assert len(rows(gfetlab.run(*paths) / "A1/01-transfer.csv")) > 10


def test_a_wired_read_back_finds_what_was_left(tmp_path):
    bench = bench_table(daq_model="6211") | {
        "drain": source("ni-daq", 0.5, "unprotected", read_back="ai7")
    }
    with simulated(tmp_path, bench) as (station, simulator):
        simulator.instruments["drain"].levels["ao0"] = 0.3
        station.bias.release()
    levels = [volts for _, name, volts, _ in terminal_events(tmp_path) if name == "drain" and volts]
    steps = np.abs(np.diff([0.3, *levels]))
    # It is first set to what was read, so that the reading's error adds to no ramp step.
    assert steps[0] < 0.002 and steps.max() < 0.004


def test_a_preamplifier_set_by_hand(tmp_path):
    bench, asked = starter("femto"), []
    for role in ("gate", "drain"):
        bench[role]["noise"] = 4e-8
    controls = gfetlab.Controls(operator=lambda request: asked.append(request.text))
    run = gfetlab.run(
        *files(tmp_path, [CURVE | {"vgs": "-0.3:0.5:0.1"}, LEVELS], bench), controls=controls
    )
    assert [text.split(" to ")[1] for text in asked] == [
        "10000 V/A, DC coupled.",
        "100000 V/A, AC coupled.",
    ]
    recovered(gfetlab.analyze(run)["devices"][0], "mobility", "trap_density")
    assert not gfetlab.dry_run(*files(tmp_path, [LEVELS], bench)[:2]).warnings
    del bench["preamplifier"]["ac"]
    bench["preamplifier"]["gain"] = 1e2
    (warning,) = gfetlab.dry_run(
        *files(tmp_path, [LEVELS], bench, DEVICE | {"model": "sg2018-L23"})[:2]
    ).warnings
    assert "own noise" in warning


@pytest.mark.parametrize("count", [16, 32])
def test_the_papers_boards(tmp_path, count):
    bench = starter(f"board-{count}", wafer=PERFECT_WAFER)
    bench["digitizer"]["channels"] = bench["digitizer"]["channels"][-7:-5]
    for role in ("gate", "drain"):
        bench[role] |= {"noise": 2e-7}
    wafer = {"devices": [{"name": name, "array": "a"} for name in "PQ"]}
    run = gfetlab.run(*files(tmp_path, [LEVELS], bench, wafer=wafer))
    found = gfetlab.load(run).table(1)
    truth = gfetlab.evaluate_model(CARD, found["Vgs (V)"], found["Vds (V)"])["id_A"]
    assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=0.01)
    if count == 32:
        assert found["Ig (A)"].to_numpy() == pytest.approx(2 * found["Vgs (V)"] / 5e8, abs=2e-10)
    for device in gfetlab.analyze(run)["devices"]:
        recovered(device, "mobility", "trap_density")
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1)[
        "Id (A)"
    ].tolist() == pytest.approx(found["Id (A)"].tolist(), rel=1e-9)
    audit(tmp_path, {"gate": 0.8})


def test_limits_hold_between_the_terminals_when_both_outputs_were_left_up(tmp_path):
    with simulated(tmp_path, starter("board-16")) as (station, simulator):
        card = simulator.instruments["gate"]
        card.levels |= {"ao1": 2.0, "ao2": 2.1}
        station.bias.release()
        assert not any(card.levels.values())
    audit(tmp_path, {"gate": 2.1 - 2.0}, resets=1)


def test_a_temperature_is_swept_and_four_probes_are_read(tmp_path):
    bench = starter("cryostat")
    bench["readout"]["dc"] = {"instrument": "keithley.Keithley2000", "read": "voltage", "unit": "V"}
    step = CURVE | {"conditions": {"temperature": ["200 K", "26.85 degC"]}}
    controls = gfetlab.Controls(on_point=lambda point: point.done == 25 and controls.stop.set())
    with pytest.raises(gfetlab.errors.Stopped):
        gfetlab.run(*files(tmp_path, [step], bench), controls=controls)
    found = gfetlab.load(run := gfetlab.resume(tmp_path / "run")).table(1)
    assert found["temperature (K)"].to_numpy() == pytest.approx([200] * 21 + [300] * 21, abs=0.2)
    assert found["Contact resistance (ohm)"].median() == pytest.approx(
        CARD.contact_resistance, rel=0.02
    )
    cold, warm = gfetlab.analyze(run)["devices"][0]["conditions"]
    assert cold["temperature"] == pytest.approx(200, abs=0.2)
    # The simulated mobility goes as one over the root of the temperature.
    mobilities = [each["parameters"]["mobility"]["value"] for each in (cold, warm)]
    assert mobilities == pytest.approx([CARD.mobility * 1.5**0.5, CARD.mobility], rel=0.02)
    assert (
        gfetlab.load(gfetlab.replay(run, tmp_path / "again"))
        .table(1)["temperature (K)"]
        .equals(found["temperature (K)"])
    )


@pytest.mark.parametrize(
    ("conditions", "keys", "message"),
    [
        ({"temperature": "400 K"}, {}, "beyond its limits"),
        ({"lamp": 1}, {}, r"no \[condition.lamp\]"),
        ({"temperature": 300}, {"read": "input_A.kelvin()"}, "expected the name of a property"),
        ({"temperature": 300}, {"unit": "K,"}, "expected a unit"),
    ],
)
def test_a_bad_condition_is_refused(tmp_path, conditions, keys, message):
    bench = starter("cryostat")
    bench["condition"]["temperature"] |= keys
    with pytest.raises(gfetlab.InputError, match=message):
        gfetlab.dry_run(*files(tmp_path, [CURVE | {"conditions": conditions}], bench)[:2])


def test_the_boards_screen_finds_a_channel_that_was_always_open(tmp_path, no_figures):
    bench = starter("board-16", wafer=PERFECT_WAFER, faults=[{"kind": "open", "device": "B"}])
    recipe = {
        "wafer": {"devices": [{"name": name, "array": "a"} for name in "AB"]},
        "step": [{"procedure": "transfer", "vgs": [-0.3, 0.1, 0.5], "vds": 0.04}],
    }
    assert gfetlab.status(gfetlab.run(recipe, bench, tmp_path / "run")).left == {"open": 1}
