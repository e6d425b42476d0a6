"""What real instruments do that a kind simulator would not."""

import json
import os
import select
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import rf_helpers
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

import gfetlab
from gfetlab.errors import InstrumentError
from gfetlab.instruments.sim.instruments.scpi import CommandError

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = TRANSFER | {"vgs": [-0.3, 0.3]}
SMUS = [
    "keithley2400",
    "keithley2450",
    "keithley2450 tsp",
    "keithley2600",
    "b2900",
    "b1500",
    "keithley4200",
]


def smus(name="keithley2400", drain=(), **simulation):
    driver, _, language = name.partition(" ")
    bench = bench_table(drift=0, gate_lag=0, **simulation)
    if "resistor" in simulation:
        del bench["simulation"]["card"]
    del bench["preamplifier"], bench["digitizer"]
    for role, limit, current in (("gate", 1.0, 1e-6), ("drain", 0.5, 1e-3)):
        bench[role] = {
            "driver": driver,
            "limits": [-limit, limit],
            "slew": 0.2,
            "current_limit": current,
        }
        if language:
            bench["simulation"][role] = bench["simulation"].get(role, {}) | {
                "command_set": language
            }
    bench["drain"] |= dict(drain)
    return bench


def is_the_card(run, step=1, rel=3e-3):
    found = gfetlab.load(run).table(step)
    truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])["id_A"]
    assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=rel)
    assert (found["Flags"] == "").all() and not gfetlab.status(run).events
    return found


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", SMUS)
def test_what_the_last_user_left_changes_nothing(tmp_path, name, seed):
    run = gfetlab.run(*files(tmp_path, [SWEEP], smus(name, scrambled=True, seed=seed)))
    found = gfetlab.load(run).table(1)
    # The 4200A's lowest range is that of 20 V, and a gate's offset cannot be measured.
    vgs = found["Vgs (V)"] + 1.2e-3 * (name == "keithley4200")
    truth = gfetlab.evaluate_model("sg2018-L23", vgs, found["Vds (V)"])["id_A"]
    assert found["Id (A)"].to_numpy() == pytest.approx(truth, rel=5e-3)
    # The 4200A also measures each step of a ramp. Its slowest readings would take a minute.
    assert found["Time (s)"].max() < (24 if name == "keithley4200" else 12)
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1).equals(found)
    audit(tmp_path, switched=name not in ("b1500", "keithley4200"))


RF = {"vgs": [-4.0], "vds": -0.4}


@pytest.mark.parametrize("kind", ["noise", "rf"])
def test_a_scrambled_bench_gives_the_same_results(tmp_path, kind):
    tables = []
    for scrambled in (False, True):
        (folder := tmp_path / str(scrambled)).mkdir()
        if kind == "rf":
            steps = [
                RF | {"procedure": "resonance"},
                RF | {"procedure": "rf-noise", "frequency": [1e6, 1e8]},
            ]
            arguments = rf_helpers.files(
                folder, steps, rf_helpers.bench_table(simulation={"scrambled": scrambled})
            )
        else:
            bench = bench_table(scrambled=scrambled)
            bench["preamplifier"] = {"driver": "sr570", "sensitivity": 5e-5}
            bench["digitizer"]["channels"] = [{"dc": "ai0", "ac": "ai0"}]
            bench["matrix"] = {"driver": "b2200", "inputs": {"gate": 1, "drain": 2, "source": [3]}}
            device = {"name": "A1", "pins": {"gate": 1, "drain": 2, "source": 3}}
            arguments = files(folder, [NOISE | {"vgs": [-0.2]}], bench, device)
        data = gfetlab.load(gfetlab.run(*arguments))
        tables.append(
            [data.table(n).select_dtypes("number").drop(columns="Time (s)") for n in data.steps]
        )
    for clean, scrambled in zip(*tables, strict=True):
        np.testing.assert_allclose(scrambled, clean, rtol=1e-3)


def test_the_simulator_shows_what_those_settings_do(tmp_path):
    with simulated(tmp_path, smus("keithley2450", resistor=1e3)) as (_, simulator):
        ask = simulator.instruments["drain"].handle
        assert float(ask(":SENS:CURR:UNIT OHM;:SOUR:VOLT 0.1;:OUTP 1;:READ?")) == pytest.approx(
            1e3, rel=0.01
        )
        assert ask(":FORM:DATA REAL;:READ?").startswith("#0")
    with simulated(tmp_path, smus()) as (_, simulator):
        ask = simulator.instruments["drain"].handle
        for line, code in (
            (":SENS:CURR:PROT 1e-8", "822"),
            (":SENS:FUNC 'RES';RES:MODE AUTO;:SOUR:VOLT 0", "825"),
        ):
            ask(line)
            assert ask(":SYST:ERR?").startswith(code)


@pytest.mark.parametrize(
    ("driver", "model", "volts", "limit"),
    [
        ("keithley2400", "2400", 1, 1e-8),
        ("keithley2400", "2410", 1000, 1e-6),
        ("keithley2400", "2440", 40, 1e-5),
        ("keithley2400", "6430", 200, 1e-11),
        ("keithley2450", "2461", 100, 1e-5),
        ("keithley2450", "2470", 1000, 1e-6),
        ("keithley2600", "2602B", 40, 1e-6),
    ],
)
def test_each_model_takes_its_own_limits(tmp_path, driver, model, volts, limit):
    bench = smus(gate_resistance=1e15, pad_capacitance=0)
    bench["gate"] = source(driver, volts, limit, model=model)
    run = gfetlab.run(*files(tmp_path, [SWEEP], bench))
    assert json.loads((run / "run.json").read_text())["found"]["gate"]["model"] in model
    bench["gate"]["limits"] = [0, 2000]
    with pytest.raises(gfetlab.InputError, match="gives at most"):
        gfetlab.dry_run(*files(tmp_path, [SWEEP], bench)[:2])


def test_the_model_that_is_connected_has_the_last_word(tmp_path):
    bench = smus()
    bench["gate"]["model"] = "2401"
    with gfetlab.serve(bench, tmp_path / "served.toml", speed=50) as served:
        table = served.as_table()
        del table["gate"]["model"]
        table["gate"]["limits"] = [-60, 60]
        assert "at most 21 V" in gfetlab.check(table)[0].text


@pytest.mark.parametrize("name", SMUS[:3])
def test_an_open_interlock_stops_the_sweep(tmp_path, name):
    bench = smus(name, faults=[{"kind": "open-interlock"}], gate_resistance=1e12, resistor=1e3)
    bench["gate"] |= {"limits": [-80, 80], "slew": 20}
    with pytest.raises(InstrumentError, match=r"gives 42\.0\d* V, not .*interlock"):
        gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": [40, 60]}], bench))
    assert rows(tmp_path / "run/A1/01-transfer.csv")["Vgs set (V)"].tolist() == [40]


@pytest.mark.parametrize("name", SMUS[:3])
def test_the_rear_terminals_stay_as_found(tmp_path, name):
    run = gfetlab.run(*files(tmp_path, [SWEEP], smus(name, gate={"terminals": "rear"})))
    is_the_card(run)
    found = json.loads((run / "run.json").read_text())["found"]
    assert [found[role]["terminals"] for role in ("gate", "drain")] == ["rear", "front"]


@pytest.mark.parametrize("name", SMUS[:5])
def test_four_wires_take_the_leads_out_and_open_ones_run_nowhere(tmp_path, name):
    bench = smus(name, {"sense": "four-wire"})
    bench["simulation"]["drain"] = bench["simulation"].get("drain", {}) | {"series_resistance": 100}
    run = gfetlab.run(*files(tmp_path, [SWEEP], bench))
    assert gfetlab.load(gfetlab.replay(run, tmp_path / "again")).table(1).equals(is_the_card(run))
    bench["simulation"]["faults"] = [{"kind": "open-sense", "role": "drain"}]
    (folder := tmp_path / "open").mkdir()
    with pytest.raises(InstrumentError, match="sense leads are open"):
        gfetlab.run(*files(folder, [SWEEP], bench))
    assert max(abs(volts) for _, _, volts, _ in terminal_events(folder)) < 0.004


def test_a_divider_a_range_and_a_longer_reading(tmp_path):
    bench = bench_table(drift=0, gate_lag=0)
    bench["gate"] |= {"nplc": 5, "current_range": 1e-5}
    bench["drain"] |= {"divider": 100, "limits": [-0.1, 0.1], "current_limit": 1e-2}
    run = gfetlab.run(*files(tmp_path, [SWEEP], bench))
    is_the_card(run, rel=5e-3)
    assert max(
        volts for _, name, volts, _ in terminal_events(tmp_path) if name == "drain"
    ) == pytest.approx(0.04)
    assert json.loads((run / "run.json").read_text())["bench"]["gate"]["nplc"] == 5


@pytest.mark.parametrize(
    ("keys", "kept"),
    [({}, True), ({"frequency": [1e6, 1e9]}, False), ({"spacing": "log"}, False)],
)
def test_a_sweep_that_would_lose_the_calibration_is_refused_first(tmp_path, simulators, keys, kept):
    calibration = {"calibrated_range": [1e7, 2e9], "calibrated_spacing": "linear"}
    step = RF | {"procedure": "sparameters", "frequency": [2e7, 1e9], "points": 21} | keys
    arguments = rf_helpers.files(tmp_path, [step], rf_helpers.bench_table(rf=calibration))
    if kept:
        assert (
            "Correction on, interpolated"
            in next(gfetlab.run(*arguments).glob("*/*/0*.s2p")).read_text()
        )
    else:
        with pytest.raises(
            gfetlab.InputError, match=r"switch off .*lin sweep from 10 MHz to 2 GHz"
        ):
            gfetlab.run(*arguments)
        assert not arguments[2].exists()
    assert simulators[0].instruments["network_analyzer"].stored["corrected"]


def test_other_analyzers_and_velox_over_the_network(tmp_path):
    bench = rf_helpers.bench_table(
        network_analyzer={"model": "E8363B"}, spectrum_analyzer={"model": "E4448A"}
    )
    bench["prober"] = {"driver": "velox", "address": "TCPIP::127.0.0.1::1412::SOCKET"}
    findings = gfetlab.check(bench)
    assert all(each.ok for each in findings) and "E8363B" in findings[3].text
    bench = smus(wafer={"dead": 0}) | {"prober": bench["prober"]}
    run = gfetlab.run(
        *files(tmp_path, [SWEEP], bench, wafer={"devices": [{"name": "P", "die": [1, 2]}]})
    )
    assert len(rows(run / "P/01-transfer.csv")) == 2


def test_check_names_the_command_that_fails_and_says_how_to_go_on(tmp_path, simulators):
    def refuse(_text):
        raise CommandError(-113, "Undefined header")

    bench = files(tmp_path, [SWEEP], smus())[1]
    with gfetlab.serve(bench, served := tmp_path / "served.toml", speed=50):
        gate, drain = (simulators[0].instruments[role] for role in ("gate", "drain"))
        gate.register(":SENS:CURR:NPLC", refuse)
        drain.identity = "ACME,SMU 7,1,1"
        first, second = gfetlab.check(served)
        assert "refused ':SENS:CURR:NPLC 1'" in first.text and 'identity = "SMU 7"' in second.text
        served.write_text(
            served.read_text().replace("[drain]", '[drain]\nmodel = "2400"\nidentity = "SMU 7"')
        )
        assert gfetlab.check(served)[1].ok
    assert not any(volts for _, _, volts, _ in terminal_events(tmp_path))


def test_a_missing_visa_library_is_not_taken_for_a_missing_instrument(monkeypatch):
    def missing(*_):
        raise OSError("Could not open VISA library")

    monkeypatch.setattr("pyvisa.ResourceManager", missing)
    bench = {
        role: smus()[role] | {"address": f"TCPIP::127.0.0.1::{n}::SOCKET"}
        for n, role in enumerate(("gate", "drain"), 1)
    }
    assert "VISA library for this bus is missing" in gfetlab.check(bench)[0].text


@contextmanager
def serial_port(instrument):
    """At 57600 baud, with CR at each line's end. At another rate it hears only noise."""
    import termios
    import tty

    ours, its = os.openpty()
    tty.setraw(its)
    over = threading.Event()

    def serve(heard=b""):
        while not over.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                data = os.read(ours, 4096)
                *lines, heard = (
                    (heard + data).split(b"\r")
                    if termios.tcgetattr(its)[4] == termios.B57600
                    else [b""]
                )
                for reply in filter(None, (instrument.handle(line.decode()) for line in lines)):
                    os.write(ours, reply.encode() + b"\r")

    (thread := threading.Thread(target=serve)).start()
    yield f"ASRL{os.ttyname(its)}::INSTR"
    over.set()
    thread.join()
    os.close(ours)
    os.close(its)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_serial_link_and_its_wrong_settings(tmp_path, simulators):
    with (
        gfetlab.serve(smus(), tmp_path / "served.toml", speed=20) as served,
        serial_port(simulators[0].instruments["gate"]) as address,
    ):
        bench = served.as_table()
        bench["gate"] |= {"address": address, "timeout": 0.2}
        assert (
            'baud_rate = 57600, write_termination = "CR" and read_termination = "CR"'
            in gfetlab.check(bench)[0].text
        )
        bench["gate"] |= {
            "baud_rate": 57600,
            "write_termination": "CR",
            "read_termination": "CR",
            "timeout": 5,
        }
        is_the_card(gfetlab.run(files(tmp_path, [SWEEP])[0], bench, tmp_path / "run"))
