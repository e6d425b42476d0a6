"""Other people's drivers, unmodified, are the simulator's judges."""

from contextlib import closing, contextmanager

import grpc
import nidaqmx
import numpy as np
import pytest
import rf_helpers
from bench_helpers import bench_table
from nidaqmx.constants import AcquisitionType
from pymeasure.instruments.agilent import AgilentB1500
from pymeasure.instruments.keithley import Keithley2400, Keithley2450, Keithley2600, Keithley4200
from qcodes.instrument_drivers import Keithley, Keysight
from qcodes.instrument_drivers.Keysight.keysightb1500.constants import VOutputRange
from skrf.vi.vna.keysight import PNA

import gfetlab

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
RESISTOR, VOLTS = 2000.0, 0.2
CURRENT = pytest.approx(VOLTS / RESISTOR, rel=3e-3)


@pytest.fixture
def serving(tmp_path, simulators):
    """Gives the address, and at the end requires that no command was refused."""

    @contextmanager
    def serve(role, bench, expected=()):
        bench["simulation"] = {"resistor": RESISTOR}
        with gfetlab.serve(bench, tmp_path / "served.toml", speed=20) as served:
            yield getattr(served, role)
            errors = getattr(simulators[0].instruments[role], "errors", None)
            assert not errors or [code for code, _ in errors.entries] == list(expected)

    return serve


def with_drain(driver):
    return bench_table() | {
        "drain": {"driver": driver, "limits": [-1, 1], "slew": 1, "current_limit": 1e-3}
    }


def test_qcodes_2400(serving):
    with (
        serving("drain", with_drain("keithley2400")) as at,
        closing(Keithley.Keithley2400("smu", at.address, visalib="@py")) as smu,
    ):
        smu.reset()
        smu.mode("VOLT")
        smu.compliancei(1e-3)
        smu.volt(VOLTS)
        smu.output(True)
        assert smu.curr() == CURRENT


def test_qcodes_2450(serving):
    with (
        serving("drain", with_drain("keithley2450")) as at,
        closing(Keithley.Keithley2450("smu", at.address, visalib="@py")) as smu,
    ):
        smu.reset()
        smu.source.function("voltage")
        smu.source.limit(1e-3)
        smu.source.voltage(VOLTS)
        smu.sense.function("current")
        smu.output_enabled(True)
        assert smu.sense.current() == CURRENT and not smu.source.limit_tripped()


def test_qcodes_2636b(serving):
    with (
        serving("drain", with_drain("keithley2600")) as at,
        closing(Keithley.Keithley2636B("smu", at.address, visalib="@py")) as smu,
    ):
        smu.smua.reset()
        smu.smua.mode("voltage")
        smu.smua.limiti(1e-3)
        smu.smua.volt(VOLTS)
        smu.smua.output("on")
        assert smu.smua.curr() == CURRENT


# Port 2 sees the resistor to ground.
REFLECTION = pytest.approx((RESISTOR - 50) / (RESISTOR + 50), abs=0.02)


def test_qcodes_n5230c(serving):
    bench = rf_helpers.bench_table(network_analyzer={"model": "N5230C"})
    # It asks which trace is selected before any is, and is written to expect no answer.
    with (
        serving("network_analyzer", bench, expected=[103]) as at,
        closing(Keysight.KeysightN5230C("pna", at.address, visalib="@py")) as pna,
    ):
        pna.write("CALC:PAR:EXT 'mine',S22")
        pna.start(1e7)
        pna.stop(2e7)
        pna.points(11)
        pna.output(True)
        assert pna.traces[1].linear_magnitude().tolist() == [REFLECTION] * 11


def test_scikit_rfs_pna(serving):
    with serving("network_analyzer", rf_helpers.bench_table()) as at:
        pna = PNA(at.address)
        pna.write("OUTP ON")
        pna.ch1.freq_start, pna.ch1.freq_stop, pna.ch1.npoints = 1e7, 2e7, 11
        network = pna.ch1.get_snp_network((1, 2))
        pna._resource.close()
    assert network.f.tolist() == np.linspace(1e7, 2e7, 11).tolist()
    assert np.abs(network.s).mean(axis=0).ravel().tolist() == [
        pytest.approx(1, abs=0.02),
        *[pytest.approx(0, abs=0.02)] * 2,
        REFLECTION,
    ]


@pytest.mark.parametrize("kind", [Keithley2400, Keithley2450, Keithley2600])
def test_pymeasures_reset(serving, kind):
    with serving("drain", with_drain(kind.__name__.lower())) as at:
        smu = kind(at.address, visa_library="@py", read_termination="\n")
        channel = getattr(smu, "ChA", smu)
        channel.source_voltage = VOLTS
        assert channel.source_voltage == VOLTS
        smu.reset()
        assert channel.source_voltage == 0
        smu.adapter.close()


def test_pymeasures_b1500(serving):
    with serving("drain", with_drain("b1500")) as at:
        b1500 = AgilentB1500(at.address, visa_library="@py")
        b1500.initialize_all_smus()
        b1500.data_format(1)
        b1500.smu1.enable()
        b1500.smu1.force("Voltage", "2 V", VOLTS, 1e-3)
        assert float(b1500.ask("TI 1,0")[3:]) == CURRENT
        b1500.smu1.force_gnd()
        b1500.smu1.disable()
        b1500.check_errors()
        b1500.adapter.close()


def test_pymeasures_4200(serving):
    with serving("drain", with_drain("keithley4200")) as at:
        analyzer = Keithley4200(at.address, visa_library="@py")
        analyzer.smu1.voltage_setpoint = 0, VOLTS, 1e-3
        # Its lowest range is that of 20 V, whose offset is 1.2 mV.
        assert analyzer.smu1.current == pytest.approx((VOLTS + 1.2e-3) / RESISTOR, rel=3e-3)
        assert analyzer.smu1.voltage == pytest.approx(VOLTS, abs=2.5e-3)
        analyzer.smu1.disable()
        analyzer.adapter.close()


def test_qcodes_b1500(serving):
    with (
        serving("drain", with_drain("b1500")) as at,
        closing(Keysight.KeysightB1500("b1500", at.address, visalib="@py")) as b1500,
    ):
        smu = b1500.smu1
        smu.enable_outputs()
        smu.source_config(output_range=VOutputRange.MIN_2V, compliance=1e-3)
        smu.voltage(VOLTS)
        assert smu.is_enabled() and smu.current() == CURRENT
        smu.disable_outputs()


def test_qcodes_b2962a(serving):
    """It is the B2900's sister, a source with the same commands."""
    with (
        serving("drain", with_drain("b2900")) as at,
        closing(Keysight.KeysightB2962A("b2900", at.address, visalib="@py")) as smu,
    ):
        smu.ch1.current_limit(1e-3)
        smu.ch1.voltage_limit(2)
        smu.ch1.source_voltage(VOLTS)
        smu.ch1.enable("on")
        assert smu.ch1.current() == CURRENT and smu.ch1.source_current() == 0
        assert smu.ch1.voltage() == pytest.approx(VOLTS, abs=6e-4)
        assert smu.ch1.resistance() == pytest.approx(RESISTOR, rel=3e-3)


def test_qcodes_b2201(serving):
    matrix = {"driver": "b2200", "inputs": {"gate": 1, "drain": 2, "source": [3]}}
    with (
        serving("matrix", bench_table() | {"matrix": matrix}) as at,
        closing(Keysight.KeysightB2201("matrix", at.address, visalib="@py")) as b2201,
    ):
        b2201.connection_rule("free")
        b2201.connect(2, 17)
        assert b2201.connection_rule() == "free" and b2201.connections() == {(2, 17)}


def test_plain_nidaqmx_waits_until_done(serving):
    with (
        serving("digitizer", bench_table()) as at,
        grpc.insecure_channel(at.server) as channel,
        nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task,
    ):
        task.ai_channels.add_ai_voltage_chan("Dev1/ai0")
        task.timing.cfg_samp_clk_timing(
            100, sample_mode=AcquisitionType.FINITE, samps_per_chan=1000
        )
        task.start()
        task.wait_until_done(20)
        # The preamplifier's offset.
        assert np.mean(task.read(1000)) == pytest.approx(3e-4, abs=5e-5)
