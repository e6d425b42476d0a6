"""The drivers and the guard against the simulator, and the simulator against others' drivers."""

import os
import sys
import threading
from contextlib import contextmanager

import grpc
import nidaqmx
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
    source,
    terminal_events,
    write,
)
from nidaqmx.constants import AcquisitionType
from pymeasure.experiment import Procedure, Results, Worker
from pymeasure.instruments.keithley import Keithley2400, Keithley2450, Keithley2600

import gfetlab
from gfetlab.basics.clock import VirtualClock
from gfetlab.basics.schema import validate
from gfetlab.instruments.links import VisaLink
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.instruments.station import open_station
from gfetlab.procedures import TransferProcedure
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import Connection

pytestmark = pytest.mark.usefixtures("no_figures")
RESISTOR = 2000.0
SR570 = {
    "preamplifier": {"driver": "sr570", "sensitivity": 5e-5},
    "digitizer": {"driver": "ni-daq", "channels": [{"dc": "ai0", "ac": "ai0"}]},
}
ON_ONE_2600 = {"driver": "keithley2600", "address": "GPIB0::26::INSTR"}
BENCHES = {
    "2400 and 2450": {},
    "2450 and 2400": {
        "gate": source("keithley2450", 1, 1e-7),
        "drain": source("keithley2400", 0.5, 1e-3),
    },
    "one 2600": {
        "gate": source("", 1, 1e-7, channel="a") | ON_ONE_2600,
        "drain": source("", 0.5, 1e-3, channel="b") | ON_ONE_2600,
    },
    "no SMU": {name: source("ni-daq", 0.5, "unprotected") for name in ("gate", "drain")},
    "SR570": SR570,
    "series resistance": {"drain": source("keithley2450", 0.5, 1e-3, series_resistance=300)},
}


@pytest.mark.parametrize("name", BENCHES)
def test_each_kind_of_bench_measures_the_device_itself(tmp_path, name):
    bench = bench_table(drift=0, gate_lag=0) | BENCHES[name]
    steps = [TRANSFER | {"vgs": [-0.3, 0.3]}, NOISE | {"vgs": "-0.3:-0.1:0.05", "record": 13}]
    run = gfetlab.run(*files(tmp_path, steps, bench))
    for file in ("01-transfer.csv", "02-noise.csv"):
        found = rows(run / "A1" / file)
        truth = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], found["Vds (V)"])
        # The preamplifier's gain is 0.1 % off, and its corner 2 %.
        np.testing.assert_allclose(found["Id (A)"], truth["id_A"], rtol=3e-3)
    # Five levels of 5.5 % each.
    assert np.mean(found["Noise"] / truth["noise"]) == pytest.approx(1, abs=0.075)
    audit(tmp_path)


def test_output_curves_both_directions_and_a_back_gate(tmp_path):
    card = gfetlab.load_card("sg2018-L23").replace(back_gate_capacitance=2e-3)
    bench = bench_table(card=card.as_table(), drift=0, gate_lag=0)
    bench["back_gate"] = source("keithley2600", 1.0, 1e-6)
    steps = [
        TRANSFER | {"vgs": [0.3, -0.2], "vbs": [-1, 1], "direction": "both"},
        {"procedure": "output", "vgs": [0.3], "vds": [-0.1, 0, 0.1]},
    ]
    run = gfetlab.run(*files(tmp_path, steps, bench))
    transfer, output = rows(run / "A1/01-transfer.csv"), rows(run / "A1/02-output.csv")
    assert transfer["Vgs (V)"].tolist() == [-0.2, 0.3, 0.3, -0.2] * 2
    assert transfer["Ig (A)"].tolist() == pytest.approx(transfer["Vgs (V)"] / 5e8, abs=3e-11)
    for found in (transfer, output):
        truth = gfetlab.evaluate_model(card, *(found[f"V{each}s (V)"] for each in "gdb"))
        np.testing.assert_allclose(found["Id (A)"], truth["id_A"], rtol=1e-3, atol=2e-8)
    audit(tmp_path)


@pytest.mark.parametrize("driver", ["keithley2400", "keithley2450", "keithley2600"])
def test_points_in_compliance_are_kept_and_flagged(tmp_path, driver):
    bench = bench_table() | {"drain": source(driver, 0.5, 3e-5)}
    found = rows(gfetlab.run(*files(tmp_path, [TRANSFER], bench)) / "A1/01-transfer.csv")
    limited = gfetlab.evaluate_model("sg2018-L23", found["Vgs (V)"], 0.04)["id_A"] > 3e-5
    assert 0 < limited.sum() < 9
    assert (found["Flags"] == "compliance").tolist() == limited.tolist()


def test_a_clipped_preamplifier_gives_a_flag_and_no_level(tmp_path):
    bench = bench_table()
    bench["preamplifier"]["dc"]["gain"] = 3e5
    run = gfetlab.run(*files(tmp_path, [NOISE | {"vgs": [-0.3, 0.1]}], bench))
    found = rows(run / "A1/01-noise.csv")
    assert "clipped" in found["Flags"][0] and found["Noise"].isna().tolist() == [True, False]
    assert gfetlab.replay(run, tmp_path / "again").exists()


def test_the_guard_refuses_what_the_plan_never_saw(tmp_path):
    with gfetlab.connect(write(tmp_path / "bench.toml", bench_table())) as station:
        with pytest.raises(gfetlab.GfetlabError, match="engage"):
            station.bias.move({"gate": 0.1})
        station.bias.engage({"gate": (-0.2, 5.0)})
        for level in (-0.21, 1.01, float("nan")):
            with pytest.raises(gfetlab.InputError, match="beyond"):
                station.bias.move({"drain": 0.1, "gate": level})
        assert not any(volts for _, _, volts, _ in terminal_events(tmp_path))
        station.bias.move({"gate": 1.0})
    audit(tmp_path)


def test_a_procedure_runs_in_pymeasures_own_worker(tmp_path):
    path = tmp_path / "mine.csv"
    with gfetlab.connect(write(tmp_path / "bench.toml", bench_table())) as station:
        procedure = TransferProcedure(station, DEVICE, vgs="-0.2:0.2:0.1", vds="40 mV")
        worker = Worker(Results(procedure, str(path)))
        worker.start()
        threading.Thread.join(worker)
    assert procedure.status == Procedure.FINISHED
    loaded = Results.load(str(path))
    assert loaded.procedure.vgs == (-0.2, -0.1, 0.0, 0.1, 0.2) and len(loaded.data) == 5
    audit(tmp_path)


@contextmanager
def serving(folder, **roles):
    table = bench_table(resistor=RESISTOR) | roles
    del table["simulation"]["card"]
    out = folder / "served.toml"
    with gfetlab.serve(write(folder / "bench.toml", table), out, speed=50) as bench:
        yield bench, out


@contextmanager
def opened(kind, settings):
    smu = kind(settings.address, visa_library="@py", read_termination="\n")
    try:
        yield smu
    finally:
        smu.adapter.close()


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", [Keithley2400, Keithley2450])
def test_pymeasures_own_drivers_work(tmp_path, kind):
    drain = source(kind.__name__.lower(), 0.5, 1e-3, filter=1e3)
    with serving(tmp_path, drain=drain) as (bench, _), opened(kind, bench.drain) as smu:
        smu.reset()
        smu.apply_voltage(compliance_current=1e-3)
        smu.measure_current()
        smu.source_voltage = 0.2
        smu.enable_source()
        assert smu.current == pytest.approx(0.2 / RESISTOR, rel=1e-3)
        assert smu.check_errors() == []
        smu.write(":sour:volt:lev 0.1;:SOURCE:VOLTAGE 999")
        smu.write(":SOUR:VOLTS 1")
        assert [int(error[0]) for error in smu.check_errors()] == [-222, -113]
        assert smu.source_voltage == 0.1


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_own_2600_works(tmp_path):
    drain = source("keithley2600", 0.5, 1e-3, filter=1e3)
    with serving(tmp_path, drain=drain) as (bench, _), opened(Keithley2600, bench.drain) as smu:
        smu.ChA.apply_voltage(compliance_current=1e-3)
        smu.ChA.source_voltage = 0.2
        smu.ChA.source_output = "ON"
        assert smu.ChA.current == pytest.approx(0.2 / RESISTOR, rel=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_check_finds_an_output_left_on_and_safe_ramps_it_down(tmp_path):
    with serving(tmp_path) as (bench, file):
        with opened(Keithley2400, bench.gate) as smu:
            smu.enable_source()
            for level in np.arange(1, 101) * 0.004:
                smu.source_voltage = level
            smu.ask("*OPC?")
        moves = terminal_events(tmp_path)
        assert [each.role for each in gfetlab.check(file) if not each.ok] == ["gate"]
        assert terminal_events(tmp_path) == moves
        assert all(each.ok for each in gfetlab.safe(file) + gfetlab.check(file))
    audit(tmp_path, timed=False)


def test_one_run_holds_a_bench_at_a_time(tmp_path):
    with serving(tmp_path) as (_, file), gfetlab.connect(file):
        with pytest.raises(gfetlab.GfetlabError, match="Another gfetlab program holds"):
            gfetlab.run(files(tmp_path, [TRANSFER])[0], file, tmp_path / "run")
        assert not (tmp_path / "run").exists()


def test_the_wrong_instrument_at_an_address_is_named(tmp_path):
    with serving(tmp_path) as (_, file):
        file.write_text(file.read_text().replace("keithley2450", "keithley2600"))
        (problem,) = (each for each in gfetlab.check(file) if not each.ok)
    assert problem.role == "drain" and "MODEL 2450" in problem.text


def test_the_daq_is_as_strict_as_the_card(tmp_path):
    with serving(tmp_path) as (bench, _), grpc.insecure_channel(bench.digitizer.server) as channel:
        options = nidaqmx.GrpcSessionOptions(channel, "")
        with nidaqmx.Task(grpc_options=options) as one, nidaqmx.Task(grpc_options=options) as two:
            for task in (one, two):
                task.ai_channels.add_ai_voltage_chan("Dev1/ai0", min_val=-1, max_val=1)
                task.timing.cfg_samp_clk_timing(3e4, "", sample_mode=AcquisitionType.FINITE)
            assert one.timing.samp_clk_rate == 1e8 / 3333
            one.start()
            steps = np.array(one.read(1000)) / (1.05 / 2**15)
            np.testing.assert_allclose(steps, steps.round(), atol=1e-6)
            for call, code in ((two.start, -50103), (lambda: one.read(1), -200278)):
                with pytest.raises(nidaqmx.DaqError) as raised:
                    call()
                assert raised.value.error_code == code


@pytest.mark.parametrize(
    "step", [TRANSFER, NOISE | {"mode": "adaptive"}], ids=["transfer", "adaptive"]
)
def test_a_saturated_preamplifier_is_flagged_when_the_smu_reads_the_current(tmp_path, step):
    bench = bench_table()
    bench["preamplifier"]["dc"]["gain"] = 3e5
    run = gfetlab.run(*files(tmp_path, [step | {"vgs": [-0.3, 0.1]}], bench))
    flags = rows(run / f"A1/01-{step['procedure']}.csv")["Flags"].map(str)
    assert ["clipped" in each for each in flags] == [True, False]


@pytest.mark.parametrize(
    ("driver", "on", "query"),
    [
        ("keithley2400", ":SYST:RSEN ON", ":SYST:RSEN?"),
        ("keithley2450", ":SENS:CURR:RSEN ON", ":SENS:CURR:RSEN?"),
        ("keithley2600", "smua.sense = 1", "print(smua.sense)"),
    ],
)
def test_what_another_user_left_on_goes_off(driver, on, query):
    table = bench_table() | SR570 | {"drain": source(driver, 0.5, 1e-3)}
    del table["simulation"]["terminal_log"]
    bench, clock = validate(Bench, table, "the bench"), VirtualClock()
    with Simulator(bench, bench.simulation, clock) as simulator:
        smu, sr570 = (simulator.instruments[role].handle for role in ("drain", "preamplifier"))
        smu(on)
        sr570("BSON 1")
        assert float(smu(query)) == 1
        with open_station(simulator.bench, clock) as station:
            clock.sleep(0)
            assert sr570.__self__.values["BSON"] == 0
            station.bias.engage({})
            assert float(smu(query)) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_late_reply_on_a_serial_line_answers_no_later_question():
    instrument, port = os.openpty()
    link = VisaLink(
        Connection(
            driver="any", address=f"ASRL{os.ttyname(port)}::INSTR", visa_library="@py", timeout=0.5
        )
    )
    with pytest.raises(gfetlab.GfetlabError, match="does not answer"), link.exchange("meter"):
        link.write("A?")
        link.read()
    threading.Timer(0.05, os.write, (instrument, b"a\n")).start()
    with link.exchange("meter"):
        os.write(instrument, b"b\n")
        assert link.read() == "b"
    link.close()
    os.close(instrument)
    os.close(port)
