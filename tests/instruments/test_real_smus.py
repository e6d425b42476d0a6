"""The steps, modules, protocols and leftovers of real SMUs."""

from itertools import pairwise
from pathlib import Path

import pytest
from bench_helpers import audit
from small_benches import RESISTOR, engaged, simulator_of, two_sources, volts_at

from gfetlab.errors import InputError, InstrumentError
from gfetlab.instruments.declarations.smus import Smu
from gfetlab.instruments.inspection import inspect_bench, make_bench_safe
from gfetlab.setup.role_tables import SourceTable

SMUS = {
    name: declared
    for name in SourceTable.drivers().built_in
    if issubclass(declared := SourceTable.drivers().load(name), Smu)
}
HERE = Path()


def every_range():
    """Each voltage range of each model or module that differs from the ones before."""
    for driver, declared in SMUS.items():
        key = "module" if hasattr(declared, "modules") else "model"
        seen = set()
        for name, unit in getattr(declared, f"{key}s").items():
            for size, step in unit.steps.items():
                if (size, step) not in seen:
                    seen.add((size, step))
                    yield pytest.param(driver, {key: name}, size, step, id=f"{name}-{size:g}V")


def ohms_law(bias, volts=0.02):
    """The drain's offset, of up to 1.2 mV, drops out of the difference."""
    at_zero = bias.read_current("drain").current
    bias.move({"drain": volts})
    assert bias.read_current("drain").current - at_zero == pytest.approx(volts / RESISTOR, rel=0.02)


@pytest.mark.parametrize(("driver", "which", "size", "step"), list(every_range()))
def test_a_ramp_keeps_to_the_steps_of_each_range(driver, which, size, step):
    # The ramp steps are 3.6 steps high, and the limit lies 0.6 of a step beyond a whole one.
    limit, slew = 10.6 * step, 3.6 * step / 0.02
    gate = which | {"limits": [-0.9 * size, limit], "slew": slew, "current_limit": 1e-5}
    with simulator_of(two_sources(driver, gate, gate_resistance=1e15)) as simulator:
        levels = []
        simulator.circuit.watchers.append(
            lambda event: event.terminal == "gate" and levels.append(event.volts / step)
        )
        with engaged(simulator) as bias:
            for wanted, given in ((-7.3 * step, -7), (limit, 10)):
                bias.move({"gate": wanted})
                bias.verify()
                bias.read_current("gate")
                assert bias.levels["gate"] == wanted and levels[-1] == pytest.approx(given)
    assert max(abs(after - before) for before, after in pairwise(levels)) < 3.001
    assert levels[-1] == 0


def test_the_b1500_prints_its_level_as_the_captured_reply_does():
    with simulator_of(two_sources("b1500")) as simulator:
        ask = simulator.instruments["gate"].handle
        assert ask("CN 1;*LRN? 1").startswith("DV1,200,+00.0000E+00,+100.000E-06,0,")
        assert ask("DV 1,200,-0.0192308;*LRN? 1").startswith("DV1,200,-00.0190E+00,")


def test_a_meter_that_ranges_by_itself_does_not_overflow_at_the_end_of_a_range():
    # At this level the gate draws 1.05 nA, where the lowest range ends.
    with simulator_of(two_sources("b1500", pad_capacitance=0)) as simulator:
        ask = simulator.instruments["gate"].handle
        ask("CN 2;DV 2,20,0.524")
        assert {ask("TI 2,0")[0] for _ in range(40)} == {"N"}


def test_a_b1505_with_power_modules_is_checked_and_made_safe():
    with simulator_of(two_sources("b1500", {"model": "B1505"}, {"model": "B1505"})) as simulator:
        b1505, arguments = simulator.instruments["gate"], (simulator.bench, simulator.clock)
        assert "B1513C" in b1505.handle("UNT?")
        b1505.handle("CN 2;DV 2,20,0.05")
        assert all(each.ok for each in make_bench_safe(*arguments))
        assert volts_at(simulator, "gate") == 0
        assert all(each.ok for each in inspect_bench(*arguments, True))
        gate = simulator.bench.gate.model_copy(update={"channel": 5})
        finding = inspect_bench(simulator.bench.with_tables({"gate": gate}), simulator.clock)[0]
    assert "has a B1512A in channel 5" in finding.text and "are: 1, 2, 3, 4" in finding.text


def test_a_b1500_that_has_opened_its_switch_is_not_taken_to_be_on():
    with simulator_of(two_sources("b1500")) as simulator, engaged(simulator) as bias:
        simulator.instruments["gate"].handle("*RST")
        with pytest.raises(InstrumentError, match="source is off"):
            bias.verify()


@pytest.mark.parametrize(
    ("driver", "module", "keys", "message"),
    [
        ("keithley4200", "SMU", {"current_limit": 1e-8}, "4200's SMU needs one from 1e-07"),
        ("keithley4200", "SMUPA", {"current_limit": 0.5}, "to 0.105 A"),
        ("keithley4200", "SMU", {"limits": [0, 40], "current_limit": 0.02}, "at most 10.5 mA"),
        ("b1500", "B1517A", {"limits": [0, 150]}, "B1517A gives at most 100 V"),
    ],
)
def test_the_module_that_is_fitted_has_the_last_word(driver, module, keys, message):
    with simulator_of(two_sources(driver, keys), gate={"module": module}) as simulator:
        with pytest.raises(InputError, match=message), engaged(simulator):
            pass
        assert not simulator.circuit.outputs["gate"].on


def test_a_4200_uses_the_low_ranges_of_its_preamplifier():
    bench = two_sources("keithley4200", drain={"limits": [-0.2, 0.2]})
    with simulator_of(bench, drain={"module": "SMUPA"}) as simulator, engaged(simulator) as bias:
        bias.move({"drain": 0.04})
        # On the range of 20 V, the offset would add 3 %.
        assert bias.read_current("drain").current == pytest.approx(0.04 / RESISTOR, rel=5e-3)


WAYS_OF_A_4200 = {
    "empty slots": lambda it: setattr(it, "lists_empty_slots", True),
    "4145 emulation": lambda it: it.handle("EM 0,0"),
    "old Clarius": lambda it: setattr(it, "keeps_last_error", False),
    "level again": lambda it: setattr(it, "needs_level_again", True),
    "RPMs": lambda it: it.fit_pulse_switches(),
}


@pytest.mark.parametrize("way", WAYS_OF_A_4200)
def test_each_kind_of_4200_measures(way):
    with simulator_of(two_sources("keithley4200")) as simulator:
        WAYS_OF_A_4200[way](simulator.instruments["gate"])
        assert all(each.ok for each in inspect_bench(simulator.bench, simulator.clock, True))
        with engaged(simulator) as bias:
            ohms_law(bias)
            bias.verify()
    audit(HERE, switched=False)


def test_the_upper_channels_of_a_4200_have_other_numbers_for_voltage():
    bench = two_sources("keithley4200", {"channel": 5}, {"channel": 8})
    with simulator_of(bench) as simulator, engaged(simulator) as bias:
        bias.move({"gate": 0.05})
        ohms_law(bias)
        assert bias.read_current("gate").voltage == pytest.approx(0.05, abs=2.5e-3)
        assert simulator.instruments["gate"].handle("TV7").startswith("NGV 5")


def test_a_4200_refuses_an_argument_without_a_status_bit():
    bench = two_sources("keithley4200", {"limits": [-40, 40]}, faults=[{"kind": "open-interlock"}])
    with simulator_of(bench) as simulator:
        k4200 = simulator.instruments["gate"]
        assert (k4200.handle("US;DV2,2,0,1e-6"), k4200.handle("SP")) == ("ACK", "0")
        finding = inspect_bench(simulator.bench, simulator.clock, True)[0]
    assert not finding.ok and "-993" in finding.text


def test_a_4200_at_its_current_limit_is_not_taken_for_reset():
    bench = two_sources("keithley4200", drain={"current_limit": 1e-5})
    with simulator_of(bench) as simulator, engaged(simulator) as bias:
        bias.move({"drain": 0.05})
        bias.verify()
        reading = bias.read_current("drain")
        assert reading.compliance and reading.voltage == pytest.approx(0.01, abs=2.5e-3)
    audit(HERE, switched=False)


def test_a_2400_is_taken_out_of_the_488_1_protocol():
    bench = two_sources("keithley2400", drain={"timeout": 0.3})
    with simulator_of(bench, drain={"command_set": "488.1"}) as simulator:
        assert simulator.instruments["drain"].handle(":OUTP?;:SOUR:VOLT?") is None
        with engaged(simulator) as bias:
            ohms_law(bias)


def test_a_2450_that_emulates_a_2400_is_told_how_to_stop():
    with simulator_of(two_sources("keithley2450"), gate={"command_set": "scpi2400"}) as simulator:
        finding = inspect_bench(simulator.bench, simulator.clock)[0]
    assert "emulates a 2400" in finding.text and "Command Set" in finding.text


def test_a_6430_reads_without_its_filters_and_its_slow_ranges():
    with simulator_of(two_sources("keithley2400", {"model": "6430"})) as simulator:
        clock = simulator.clock
        simulator.instruments["gate"].handle("*RST;:OUTP 1;:READ?;:OUTP 0")
        assert clock.now() > 0.6
        with engaged(simulator) as bias:
            began = clock.now()
            bias.read_current("gate")
            assert clock.now() - began < 0.03


@pytest.mark.parametrize(
    "left", [":OUTP1:LOW FLO", ":SENS1:RES:MODE AUTO", ":SENS1:CURR:RANG:AUTO:LLIM 3"]
)
def test_what_was_left_on_a_b2900_changes_nothing(left):
    with simulator_of(two_sources("b2900")) as simulator:
        simulator.instruments["drain"].handle(left)
        with engaged(simulator) as bias:
            ohms_law(bias, 0.004)


def test_a_reading_does_not_switch_a_b2900_on_after_a_reset():
    bench = two_sources("b2900", {"timeout": 0.3})
    with simulator_of(bench) as simulator, engaged(simulator) as bias:
        simulator.instruments["gate"].handle("*RST;:SOUR2:VOLT 0.4")
        with pytest.raises(InstrumentError):
            bias.read_current("gate")
        assert volts_at(simulator, "gate") == 0


@pytest.mark.parametrize(("size", "volts"), [(200, 0.115), (2, 0.1152)])
def test_a_source_that_was_left_on_a_coarser_range_keeps_the_slew_rate(size, volts):
    # The steps of the 200 V range are 5 mV, and a ramp step may be 7 mV.
    with simulator_of(two_sources("keithley2400", {"slew": 0.35})) as simulator:
        simulator.instruments["gate"].handle(f":SOUR:VOLT:RANG {size};:SOUR:VOLT {volts};:OUTP 1")
        assert all(each.ok for each in make_bench_safe(simulator.bench, simulator.clock))
    audit(HERE, resets=1, slew=0.35)
