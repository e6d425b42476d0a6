"""`check` finds what would fail a run, and moves no further than it is allowed to."""

from pathlib import Path

import pytest
from bench_helpers import audit, bench_table, source, terminal_events
from small_benches import RESISTOR, engaged, simulator_of, two_sources

import gfetlab
from gfetlab.basics.quantities import parse_quantity
from gfetlab.errors import InstrumentError
from gfetlab.instruments.inspection import inspect_bench
from gfetlab.setup.role_tables import SourceTable

HERE, LEVEL = Path(), 0.013
GS200 = {
    "driver": "pymeasure",
    "instrument": "yokogawa.YokogawaGS200",
    "voltage": "source_level",
    "output": "source_enabled",
    "compliance": "current_limit",
    "current_limit": 1e-3,
    "settings": {"source_mode": "voltage", "source_range": 1},
}
KEYS = {"pymeasure": GS200, "ni-daq": {"current_limit": "unprotected"}}


def bench_of(driver, **simulation):
    keys = KEYS.get(driver, {})
    return two_sources(driver, keys, keys, **simulation)


def checked(simulator, level=0.0):
    findings = inspect_bench(simulator.bench, simulator.clock, True, level=level)
    return {each.role: each for each in findings}


def highest(terminal):
    return max(abs(volts) for _, name, volts, _ in terminal_events(HERE) if name == terminal)


@pytest.mark.parametrize("driver", SourceTable.drivers().built_in)
def test_every_source_is_tried_within_the_level_that_is_allowed(driver):
    bench = bench_of(driver)
    assert all(each.ok for each in gfetlab.check(bench))
    assert not any(volts for _, _, volts, _ in terminal_events(HERE))
    gate, drain = gfetlab.check(bench, level="13 mV")
    assert gate.ok and drain.ok
    assert all(0.8 * LEVEL < highest(name) <= LEVEL for name in ("gate", "drain"))
    audit(HERE, switched=False)
    if driver not in KEYS:
        current = parse_quantity(drain.text.rpartition(" is ")[2].rstrip("."), "A")
        # The 4200A's offset is 1.2 mV.
        assert current == pytest.approx(0.012 / RESISTOR, abs=1.3e-3 / RESISTOR)


@pytest.mark.parametrize("level", ["-1 mV", "5", "5 mA", "nan"])
def test_a_level_that_is_not_a_few_millivolts_is_refused(level):
    with pytest.raises(gfetlab.InputError):
        gfetlab.check(bench_of("keithley2400"), level=level)
    assert not Path("terminals.csv").exists()


def test_nothing_moves_while_a_source_cannot_be_asked():
    with simulator_of(two_sources("keithley2450"), gate={"command_set": "scpi2400"}) as simulator:
        assert not checked(simulator, LEVEL)["gate"].ok
    assert not any(on for *_, on in terminal_events(HERE))


@pytest.mark.parametrize(("limit", "ok"), [(40, True), (80, False)])
def test_an_open_interlock_is_found_at_zero_if_the_limits_need_it(limit, ok):
    gate, faults = {"limits": [-limit, limit]}, [{"kind": "open-interlock"}]
    with simulator_of(two_sources("keithley2450", gate, faults=faults)) as simulator:
        finding = checked(simulator)["gate"]
    assert finding.ok == ok and ("interlock is open" in finding.text) != ok


def test_two_roles_on_one_instrument_are_found():
    with simulator_of(two_sources("keithley2400")) as simulator:
        simulator.servers["drain"]._handle = simulator.instruments["gate"].handle
        assert "[gate] and [drain] are both" in checked(simulator)["drain"].text


@pytest.mark.parametrize("driver", ["keithley2400", "keithley2450", "keithley2600", "b2900"])
def test_open_sense_leads_are_found_within_the_level(driver):
    faults = [{"kind": "open-sense", "role": "drain"}]
    bench = two_sources(driver, drain={"sense": "four-wire"}, faults=faults)
    with simulator_of(bench) as simulator:
        assert checked(simulator)["drain"].ok and highest("drain") == 0
        assert "sense leads are open" in checked(simulator, 0.005)["drain"].text
    assert highest("drain") <= 0.005


def with_a_read_back_wire():
    drain = source("ni-daq", 0.5, "unprotected", read_back="ai7")
    return simulator_of(bench_table(daq_model="6211") | {"drain": drain})


def test_a_missing_read_back_wire_is_found():
    with with_a_read_back_wire() as simulator:
        simulator.instruments["drain"]._loop_backs.clear()
        assert checked(simulator)["drain"].ok
        assert "was left on at" in checked(simulator, LEVEL)["drain"].text
    audit(HERE)


def test_an_output_whose_read_back_wire_comes_off_is_still_ramped_down():
    with with_a_read_back_wire() as simulator, engaged(simulator) as bias:
        bias.move({"drain": 0.05})
        simulator.instruments["drain"]._loop_backs.clear()
        with pytest.raises(InstrumentError, match="was left on at"):
            bias.verify()
    audit(HERE)
