"""The two drivers, through the wire, against their simulators."""

from dataclasses import replace

import numpy as np
import pytest
import pyvisa
from pymeasure.test import expected_protocol
from rf_helpers import simulated
from scipy.constants import k

from gfetlab.errors import InputError, InstrumentError, Stopped
from gfetlab.instruments.drivers.e4440a import AgilentE4440A
from gfetlab.instruments.drivers.n5230a import AgilentN5230A
from gfetlab.instruments.inspection import inspect_bench, make_bench_safe
from gfetlab.instruments.station import open_station
from gfetlab.roles import Span, Stimulus

SWEEP = Stimulus((5e7, 7e7), 401, -30.0, 100.0)
SPAN = Span((3e7, 1e8), 401, 1e5, 10.0)


def never():
    return False


def on_a_resistor(**changes):
    return simulated(simulation={"card": None, "resistor": 150.0}, **changes)


def test_the_commands_are_the_manuals():
    block = b"#216" + np.array([1.5, -2.0], "<f8").tobytes() + b"\n"
    exchange = [
        (":SOUR:POW1 -35.5", None),
        (":SENS:CORR:STAT?", "0"),
        (":SOUR:POW1? MIN", "-2.7E+01"),
        (":SOUR:POW1? MAX", "+1.0E+01"),
        (":CALC:DATA? SDATA", block),
    ]
    with expected_protocol(AgilentN5230A, exchange) as vna:
        vna.power_1 = -35.5
        assert vna.correction_enabled is False
        assert vna.limits(":SOUR:POW1") == (-27, 10)
        assert vna.binary_values(":CALC:DATA? SDATA").tolist() == [1.5, -2.0]
    commands = [(":DET AVER", None), (":AVER:TYPE RMS", None), (":UNIT:POW DBM", None)]
    with expected_protocol(AgilentE4440A, commands) as psa:
        psa.average_power()


def test_each_parameter_is_in_its_place_and_settings_are_read_back():
    with simulated() as (station, simulator):
        station.bias.engage({})
        station.bias.move({"gate": -4.0, "drain": -0.4}, never)
        stimulus = Stimulus((1e7, 2e7), 101, -30.0, 1.2, averages=4)
        trace = station.network_analyzer.sweep(stimulus, never)
        assert simulator.rf.powers is None
    assert (trace.if_bandwidth, trace.averages, trace.gate_power) == (1.5, 4, -30)
    (s11, s12), (s21, s22) = trace.s.mean(axis=0).real
    # An open gate, 11.7 uS forward, nothing back, and a drain of 2.2 kohm.
    assert [s11, s12, s21, s22] == pytest.approx([1, 0, -1.15e-3, 0.956], rel=0.02, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "attenuators", "decibels"),
    [
        ({}, [0, 0], 0),
        ({"power": -40.0}, [0, 0], 10),
        ({"if_bandwidth": 10.0}, [0, 0], -10),
        ({"averages": 10}, [0, 0], -10),
        ({}, [20, 0], 0),
        ({}, [0, 10], 10),
    ],
)
def test_trace_noise_follows_power_and_bandwidth(changes, attenuators, decibels):
    with on_a_resistor(network_analyzer={"attenuators": attenuators}) as (station, _):
        s21 = station.network_analyzer.sweep(replace(SWEEP, **changes), never).s[:, 1, 0]
    # -125 dBm/Hz in 100 Hz against -30 dBm, and 0.4 dB of cable; 400 points know it to 0.3 dB.
    noise = 10 * np.log10(np.mean(np.abs(np.diff(s21)) ** 2) / 2)
    assert noise == pytest.approx(-74.6 + decibels, abs=0.8)


def test_without_correction_the_cables_show():
    with on_a_resistor(rf={"calibrated": False}) as (station, simulator):
        trace = station.network_analyzer.sweep(SWEEP, never)
        finding = inspect_bench(simulator.bench, station.clock)[2]
    turn = np.polyfit(trace.frequency, np.unwrap(np.angle(trace.s[:, 1, 1])), 1)[0]
    assert -turn / (2 * np.pi) == pytest.approx(2 * 5e-9, rel=0.01)
    assert not trace.calibrated
    assert not finding.ok
    assert "correction is off" in finding.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power": -10.0}, "power_limit"),
        ({"power": -40.0}, "gives -27 to 10 dBm"),
        ({"band": (1e5, 1e8), "power": -25.0}, "300 kHz to 20 GHz"),
        ({"if_bandwidth": 1e6, "power": -25.0}, "if_bandwidth"),
    ],
)
def test_what_the_analyzer_cannot_do_is_refused_with_its_power_off(changes, message):
    with on_a_resistor(rf={"lowest_power": -27}) as (station, simulator):
        with pytest.raises(InputError, match=message):
            station.network_analyzer.sweep(replace(SWEEP, **changes), never)
        assert simulator.rf.highest_power == -np.inf


def test_port_2_gives_its_least_but_never_beyond_the_limit():
    padded = {"attenuators": [20, 0]}
    with on_a_resistor(rf={"lowest_power": -27}, network_analyzer=padded) as (station, _):
        trace = station.network_analyzer.sweep(replace(SWEEP, power=-40.0), never)
    assert (trace.gate_power, trace.drain_power) == (-40, -27)
    padded |= {"power_limit": -30}
    with (
        on_a_resistor(rf={"lowest_power": -27}, network_analyzer=padded) as (station, _),
        pytest.raises(InputError, match="Port 2"),
    ):
        station.network_analyzer.check(replace(SWEEP, power=-40.0))


def test_a_sweep_is_aborted_in_its_middle():
    with on_a_resistor() as (station, simulator):
        with pytest.raises(Stopped):
            station.network_analyzer.sweep(SWEEP, lambda: simulator.rf.powers is not None)
        assert simulator.rf.highest_power == -30
        assert simulator.rf.powers is None
        assert not simulator.instruments["network_analyzer"].sweeping
        assert station.network_analyzer.sweep(SWEEP, never).s.shape == (401, 2, 2)


def test_a_preset_in_mid_sweep_is_noticed_and_its_power_goes_off():
    with on_a_resistor() as (station, simulator):

        def preset():
            if simulator.instruments["network_analyzer"].sweeping:
                simulator.instruments["network_analyzer"].handle("*RST")

        with pytest.raises(InstrumentError, match="was preset"):
            station.network_analyzer.sweep(replace(SWEEP, averages=100), preset)
        assert station.clock.now() < 0.05 * 100 * SWEEP.seconds
        assert simulator.rf.powers is None


def test_power_that_was_left_on_is_reported_and_goes_off():
    with on_a_resistor() as (station, simulator):
        vna, arguments = simulator.instruments["network_analyzer"], (simulator.bench, station.clock)
        vna.handle("OUTP ON")
        assert "RF power is on" in inspect_bench(*arguments)[2].text
        assert make_bench_safe(*arguments)[-1].ok
        assert simulator.rf.powers is None
        vna.handle("OUTP ON")
        with open_station(*arguments):
            assert simulator.rf.powers is None
            vna.handle("OUTP ON")
        assert simulator.rf.powers is None


def test_another_programs_way_of_reading_works_and_mistakes_are_queued():
    with on_a_resistor() as (_, simulator):
        address = simulator.bench.network_analyzer.address
        with pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n") as vna:
            vna.write("FORM:DATA ASC;BORD NORM")
            vna.write("CALC:PAR:DEL:ALL;:CALCulate1:PARameter:DEFine 'a',S22;SEL 'a';:OUTP ON")
            vna.write("SENS:FREQ:STAR 1e6;STOP 2e6;:SENS:SWE:POIN 3;:ABORT;:INIT:IMM")
            assert vna.query("*OPC?") == "1"
            assert vna.query_ascii_values("CALC:DATA? SDATA")[0] == pytest.approx(0.5, abs=0.01)
            vna.write("FORM:DATA REAL,32")
            assert vna.query_binary_values("SENS:X?", "f", True) == [1e6, 1.5e6, 2e6]
            for command, code in (("SOUR:POW1 20", -222), ("CALC:PAR:SEL 'b'", -224), ("NO", -113)):
                vna.write(command)
                assert vna.query("SYST:ERR?").startswith(str(code))


def noise_temperature(density):
    return np.mean(density) / 10**5.6 / k


def test_a_resistors_noise_is_read_as_power_where_the_preset_reads_it_low():
    ideal = {"gain_error": 0, "gain_drift": 0, "reverse_noise": 300}
    with on_a_resistor(rf=ideal, network_analyzer=None) as (station, simulator):
        # The gain's ripple passes through zero at 100 MHz.
        span = replace(SPAN, band=(9.9e7, 1.01e8), resolution=1.04e4)
        trace = station.spectrum_analyzer.sweep(span, never)
        simulator.instruments["spectrum_analyzer"].handle("AVER:TYPE LOG;:INIT;*OPC?")
        logarithmic = station.spectrum_analyzer.instrument.trace()[1]
    assert trace.noise_bandwidth == pytest.approx(10560)
    # All is at 300 K, so the mismatch does not matter; 1.2 dB is 92 K.
    assert noise_temperature(trace.density) == pytest.approx(392, rel=0.01)
    assert np.mean(logarithmic - trace.level) == pytest.approx(-2.506, abs=0.06)
    samples = trace.noise_bandwidth * 10 / 401
    assert np.std(trace.density) / np.mean(trace.density) == pytest.approx(samples**-0.5, rel=0.12)


def test_dc_coupling_needs_a_block_and_ends_with_the_sweep():
    low = replace(SPAN, band=(1e5, 1e6), resolution=1e4)
    with on_a_resistor(network_analyzer=None, spectrum_analyzer={"dc_block": False}) as (
        station,
        sim,
    ):
        psa = sim.instruments["spectrum_analyzer"]
        with pytest.raises(InputError, match="DC block"):
            station.spectrum_analyzer.sweep(low, never)
        station.spectrum_analyzer.sweep(SPAN, never)
        assert not psa.mixer_destroyed
        psa.handle("INP:COUP DC")
        assert psa.mixer_destroyed
    with on_a_resistor(network_analyzer=None) as (station, simulator):
        psa = simulator.instruments["spectrum_analyzer"]
        assert noise_temperature(station.spectrum_analyzer.sweep(low, never).density) > 300
        with pytest.raises(Stopped):
            station.spectrum_analyzer.sweep(low, lambda: True)
        assert psa.stored["coupling"] == "AC"
