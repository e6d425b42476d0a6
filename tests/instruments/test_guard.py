"""No reply can move a ramp, and the gate is watched whenever it is biased."""

import threading
from itertools import pairwise

import pytest
from bench_helpers import (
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
from fault_campaign import spoilt_night

import gfetlab
from gfetlab.errors import GateLeak, InstrumentError

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = TRANSFER | {"vgs": [0.18, 0.2]}


def smus(**simulation):
    bench = bench_table(**simulation)
    del bench["preamplifier"], bench["digitizer"]
    return bench


def spoil(simulator, role, change):
    """`change(line, reply)` gives what is sent in place of the reply."""
    instrument = simulator.instruments[role]
    handle = instrument.handle
    instrument.handle = lambda line: change(line, handle(line))


def gate_log(folder):
    return [
        (now, volts) for now, terminal, volts, _ in terminal_events(folder) if terminal == "gate"
    ]


def turning_point(folder):
    """When the gate first went back toward zero, and how high it was."""
    log = gate_log(folder)
    return next((b[0], a[1]) for a, b in pairwise(log) if abs(b[1]) < abs(a[1]))


@pytest.mark.parametrize(
    "said",
    ["1;VOLT;+2.000000E-0", "1;VOLT;+9.000000E-01", "0;VOLT;+2.000000E-01", "1;VOLT;+0.000000E+00"],
)
@pytest.mark.parametrize("times", [1, 2])
def test_a_wrong_state_starts_no_ramp(tmp_path, said, times):
    with simulated(tmp_path, smus()) as (station, simulator):
        station.bias.engage({})
        station.bias.move({"gate": 0.2})
        lies = [said] * times
        spoil(
            simulator,
            "gate",
            lambda line, reply: lies.pop() if lies and ":OUTP?" in line else reply,
        )
        station.bias.release()
    assert not lies
    audit(tmp_path, {"gate": 0.2})


def test_a_stalled_source_does_not_get_its_ramp_as_a_step(tmp_path):
    bench = smus(speed=5, faults=[{"kind": "stall", "at": 5.0, "lasts": 1.5}])
    bench["gate"]["timeout"] = 0.2
    run = gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": [0.3], "delay": 5}], bench))
    assert "retry" in [event.kind for event in gfetlab.status(run).events]
    audit(tmp_path)


def test_a_babbling_drain_does_not_hold_the_gate(tmp_path):
    bench = smus(faults=[{"kind": "babble", "role": "drain", "at": 3.0, "times": 99, "lasts": 99}])
    bench["drain"]["timeout"] = 0.2
    with (
        pytest.raises(InstrumentError, match="drain output may still be on"),
        simulated(tmp_path, bench) as (station, _),
    ):
        station.bias.engage({})
        station.bias.move({"gate": 0.5, "drain": 0.04})
        station.clock.sleep(3)
        station.bias.read_current("drain")
    assert gate_log(tmp_path)[-1][1] == 0


def test_a_hung_daq_holds_no_bias(tmp_path):
    bench = bench_table(faults=[{"kind": "daq-hang", "at": 25.0, "lasts": 1.0}])
    bench["digitizer"]["timeout"] = 0.3
    run = gfetlab.run(*files(tmp_path, [NOISE | {"vgs": [0.3, 0.4]}], bench))
    assert "DAQ" in gfetlab.status(run).events[0].text and len(rows(run / "A1/01-noise.csv")) == 2
    audit(tmp_path)


def test_a_leak_stops_a_ramp_within_a_second(tmp_path):
    bench = smus(gate_resistance=1e7)
    bench["gate"] |= {"limits": [-60, 60], "slew": 1.0, "leakage_limit": 5e-8}
    run = gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": [60]}], bench))
    # It passes 50 nA at 0.5 V.
    assert 0.5 <= turning_point(tmp_path)[1] <= 1.5 and gfetlab.status(run).left == {"leaky": 1}
    again = gfetlab.replay(run, tmp_path / "again")
    assert rows(again / "A1/01-transfer.csv")["Flags"].tolist() == ["leaky"]


@pytest.mark.parametrize(
    "step",
    [
        TRANSFER | {"delay": 600},
        NOISE | {"record": 200, "sample_rate": 1000},
        {"procedure": "time", "vds": 0.04, "duration": 600, "interval": 30},
    ],
    ids=["delay", "record", "time"],
)
def test_a_breakdown_is_seen_within_two_seconds(tmp_path, step):
    bench = bench_table(faults=[{"kind": "gate-breakdown", "at": 100.3}])
    run = gfetlab.run(*files(tmp_path, [step | {"vgs": [0.4]}], bench))
    # The drain goes down first, which takes 0.2 s.
    assert 100.3 < turning_point(tmp_path)[0] < 102.5 and gfetlab.status(run).left == {"leaky": 1}


@pytest.mark.parametrize("rate", [None, 0.3])
def test_an_electrolytes_charging_is_no_leak(tmp_path, rate):
    bench = smus(pad_capacitance=2e-6)
    bench["gate"] |= {"slew": 0.3, "leakage_limit": 8e-8}
    step = (
        TRANSFER | {"vgs": "-0.6:0.6:0.03", "direction": "both"} | ({"rate": rate} if rate else {})
    )
    run = gfetlab.run(*files(tmp_path, [step], bench))
    found = rows(run / "A1/01-transfer.csv")
    assert len(found) == 82 and not gfetlab.status(run).left
    assert not rate or found["Ig (A)"].abs().max() > 3e-7


def test_a_leak_is_seen_through_the_charging(tmp_path):
    bench = smus(pad_capacitance=2e-6, gate_resistance=2e6)
    bench["gate"] |= {"slew": 0.3, "leakage_limit": 8e-8}
    with simulated(tmp_path, bench) as (station, _):
        station.bias.engage({})
        with pytest.raises(GateLeak):
            station.bias.move({"gate": 1.0})
    # The leak passes its limit at 0.16 V.
    assert turning_point(tmp_path)[1] < 0.16 + 0.3 * 1.5


def test_a_lone_reading_ends_no_device_and_a_spoilt_one_is_not_stored(tmp_path, simulators):
    counts = {"gate": 0, "drain": 0}

    def begin(station, _folder):
        for role, wrong in (("gate", "+1.500000E-07"), ("drain", "+9.000000E-05")):

            def change(line, reply, role=role, wrong=wrong):
                counts[role] += line in (":READ?", ":FETC?")
                if line in (":READ?", ":FETC?") and counts[role] % 7 == 0:
                    return ",".join([reply.split(",")[0], wrong, *reply.split(",")[2:]])
                return reply

            spoil(simulators[0], role, change)

    bench = smus(drift=0, gate_lag=0) | {"drain": source("keithley2400", 0.5, 1e-3)}
    steps = [TRANSFER, TRANSFER | {"vgs": "-0.1:0.1:0.01", "rate": "fastest"}]
    run = gfetlab.run(*files(tmp_path, steps, bench), controls=gfetlab.Controls(on_start=begin))
    for step in (1, 2):
        found = gfetlab.load(run).table(step)
        truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])["id_A"]
        assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=0.01)
        assert found["Ig (A)"].abs().max() < 1e-7
    assert min(counts.values()) > 30 and not gfetlab.status(run).left


def test_reading_the_gate_changes_no_range_in_a_noise_step(tmp_path, monkeypatch):
    from gfetlab.instruments.sim.bench.circuit import Circuit

    glitches = []
    monkeypatch.setattr(Circuit, "glitch", lambda self, terminal: glitches.append(terminal))
    bench = bench_table(gate_resistance=1e7) | {"gate": source("keithley2450", 1, 1e-5)}
    for step, expected in ((NOISE, False), (TRANSFER, True)):
        (folder := tmp_path / step["procedure"]).mkdir()
        gfetlab.run(*files(folder, [step | {"vgs": [0.05, 0.4]}], bench))
        assert ("gate" in glitches) == expected


def test_a_slow_callback_holds_no_bias_and_swallows_no_stop(tmp_path, monkeypatch):
    monkeypatch.setattr("gfetlab.procedures.engine.base._LONGEST_BACKLOG", 0.2)
    never, seen = threading.Event(), []

    def hang(_point):
        while gate_log(tmp_path)[-1][1] and not never.wait(0.05):
            pass
        seen.append(gate_log(tmp_path)[-1][1])
        controls.stop.set()
        never.wait(60)

    controls = gfetlab.Controls(on_point=hang)
    with pytest.raises(gfetlab.errors.Stopped):
        gfetlab.run(
            *files(tmp_path, [TRANSFER | {"vgs": [0.2, 0.3, 0.4, 0.5]}], smus()), controls=controls
        )
    never.set()
    assert seen[0] == 0
    audit(tmp_path)


def test_what_was_found_on_is_said(tmp_path, simulators):
    def leave_on(station, _folder):
        simulators[0].instruments["gate"].handle(":SOUR:VOLT:RANG 20;:SOUR:VOLT 3;:OUTP 1")

    run = gfetlab.run(
        *files(tmp_path, [SWEEP], smus()), controls=gfetlab.Controls(on_start=leave_on)
    )
    assert "found on at 3 V" in gfetlab.status(run).events[0].text
    audit(tmp_path, {"gate": 3}, resets=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_night_of_spoilt_replies(tmp_path, simulators, seed):
    assert spoilt_night(tmp_path, seed, 6, simulators).total() >= 3
