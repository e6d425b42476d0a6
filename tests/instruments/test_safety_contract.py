"""What the guard promises beyond the sources' ramps, which the fault matrix covers."""

import contextlib
import json
import re
import sys
from typing import ClassVar

import pytest
from bench_helpers import TRANSFER, audit, bench_table, files, rows, source, terminal_events
from fault_campaign import board
from small_benches import engaged, simulator_of, two_sources

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.errors import BeyondLimits, GfetlabError, InputError
from gfetlab.instruments.station import open_station
from gfetlab.procedures import Step
from gfetlab.roles import PROTOCOLS
from gfetlab.setup.declaration import imported

pytestmark = pytest.mark.usefixtures("no_figures")
SWEEP = TRANSFER | {"vgs": [0.1, 0.12]}
STAGE = {
    "instrument": "lakeshore.LakeShore3xx",
    "set": "output_1.setpoint",
    "read": "input_A.kelvin",
    "settings": {"output_1.range": "medium"},
    "unit": "K",
    "limits": [4, 350],
    "tolerance": 1.0,
}
HEATER_OFF = {"off": {"output_1.range": "off"}}
WARM = SWEEP | {"conditions": {"temperature": [310]}}


def smus(**simulation):
    bench = bench_table(**simulation)
    del bench["preamplifier"], bench["digitizer"]
    return bench


def said(run):
    return " ".join(event.text for event in gfetlab.status(run).events)


def gate_log(folder):
    return [(now, v) for now, terminal, v, _ in terminal_events(folder) if terminal == "gate"]


def test_every_built_in_driver_meets_the_protocol_of_its_role(tmp_path):
    from gfetlab.instruments.declarations import BUILT_IN

    checked = 0
    for role, drivers in BUILT_IN.items():
        methods = [
            name
            for base in PROTOCOLS[role].__mro__
            for name, value in vars(base).items()
            if callable(value) and not name.startswith("_") and base.__module__ == "gfetlab.roles"
        ]
        for name, table in drivers.items():
            if isinstance(code := imported(imported(table).implementation), type):
                assert [each for each in methods if not hasattr(code, each)] == [], name
                checked += 1
    assert checked >= 15


@pytest.mark.parametrize("driver", ["keithley2400", "keithley2450", "keithley2600", "b2900"])
def test_a_reset_just_before_switching_on_does_not_lift_the_current_limit(driver):
    with simulator_of(two_sources(driver)) as simulator:
        gate, resets = simulator.instruments["gate"], ["*RST"]
        handle = gate.handle

        def reset_first(line):
            if re.search(r"OUTP\d? (1|ON)$|output = .*(1|ON)$", line) and resets:
                handle(resets.pop())
            return handle(line)

        gate.handle = reset_first
        with pytest.raises(GfetlabError, match="holds a current limit"), engaged(simulator):
            pass


@pytest.mark.parametrize("driver", ["b1500", "keithley4200"])
def test_a_level_that_is_corrupted_in_setting_up_is_ramped_down(tmp_path, driver):
    bench = two_sources(driver, terminal_log=str(tmp_path / "terminals.csv"))
    with simulator_of(bench) as simulator:
        mainframe, spoilt = simulator.instruments["gate"], []
        handle = mainframe.handle

        def corrupt(line):
            if not spoilt and ",0,1e-06" in line.lower():
                spoilt.append(line := line.lower().replace(",0,1e", ",0.7,1e").upper())
            return handle(line)

        mainframe.handle = corrupt
        with pytest.raises(GfetlabError, match=r"is at 0\.7"), engaged(simulator):
            pass
    audit(tmp_path, resets=1, switched=False)


def test_a_sense_lead_that_comes_off_near_zero_volts_is_noticed():
    """The source stops at its overvoltage protection, short of its current limit."""
    drain = {"sense": "four-wire", "current_limit": 0.01}
    fault = {"kind": "open-sense", "role": "drain", "at": 5.0}
    bench = two_sources("keithley2450", drain=drain, faults=[fault])
    with simulator_of(bench) as simulator, engaged(simulator) as bias:
        bias.move({"drain": -1e-4})
        simulator.clock.sleep(6)
        with pytest.raises(GfetlabError, match="senses no voltage"):
            bias.watch()
        assert bias.outputs == "off"


class Lamp:
    """A lab's instrument of a role that gfetlab does not know."""

    history: ClassVar[list[str]] = []

    def __init__(self, table, connections): ...

    def identify(self):
        return "a lamp"

    def shine(self):
        self.history.append("on")

    def switch_off(self):
        self.history.append("off")


class Flash(Step):
    def measure(self, probe):
        probe.instrument("lamp").shine()
        raise RuntimeError("a slip in the lab's code")


def test_a_labs_own_instrument_goes_off_after_a_run_and_with_safe(tmp_path):
    _, bench, _ = files(tmp_path, [], smus())
    with gfetlab.serve(bench, tmp_path / "served.toml", speed=100) as served:
        table = served.as_table()
        table["instrument"] = {"lamp": {"driver": f"{__name__}:Lamp", "address": "lamp"}}
        step = SWEEP | {"procedure": f"{__name__}:Flash"}
        with pytest.raises(GfetlabError, match="a slip"):
            gfetlab.run({"step": [step]}, table, tmp_path / "run")
        assert Lamp.history[:3] == ["off", "on", "off"]
        Lamp.history.clear()
        assert {each.role: each.ok for each in gfetlab.safe(table)}["instrument.lamp"]
        assert Lamp.history == ["off"]


def test_a_labs_instrument_that_is_used_after_a_fault_goes_off_again(monkeypatch):
    monkeypatch.setattr(Lamp, "history", [])
    with simulator_of(two_sources("keithley2450")) as simulator:
        table = simulator.bench.as_table()
        del table["simulation"]
        table["instrument"] = {"lamp": {"driver": f"{__name__}:Lamp", "address": "lamp"}}
        with open_station(load_bench(table), simulator.clock) as station:
            station.bias.engage({})
            lamp = station.instrument("lamp")
            simulator.instruments["gate"].handle("*RST")
            with pytest.raises(GfetlabError, match="was reset"):
                station.bias.verify()
            lamp.shine()
            assert station.bias.release() == [] and Lamp.history[-3:] == ["off", "on", "off"]


def test_any_error_that_ends_a_run_is_among_its_events(tmp_path, monkeypatch):
    def slip(*_):
        raise ValueError("a slip in a driver")

    monkeypatch.setattr("gfetlab.instruments.output.Output._take_reading", slip)
    with pytest.raises(ValueError, match="a slip"):
        gfetlab.run(*files(tmp_path, [SWEEP], smus()))
    assert "a slip in a driver" in said(tmp_path / "run")


def on_the_stage(simulators, change):
    """Controls that put `change(line)` in front of the temperature controller."""

    def begin(_station, _folder):
        stage = simulators[0].instruments["condition.temperature"]
        handle = stage.handle
        stage.handle = lambda line: handle(change(line))

    return gfetlab.Controls(on_start=begin)


def test_a_corrupted_set_point_is_put_right_and_a_heater_left_on_is_said(tmp_path, simulators):
    spoilt = []

    def once(line):
        if line.startswith("SETP 1") and not spoilt:
            spoilt.append(line)
            return line.replace("310", "710")
        return line

    bench = smus() | {"condition": {"temperature": STAGE}}
    run = gfetlab.run(*files(tmp_path, [WARM], bench), controls=on_the_stage(simulators, once))
    assert "found at 710 K" in said(run) and "left at its set point of 310 K" in said(run)
    assert rows(run / "A1/01-transfer.csv")["temperature (K)"].between(309, 311).all()


def test_a_stage_that_runs_away_is_switched_off_at_its_limit(tmp_path, simulators):
    def runaway(line):
        stage = simulators[0].instruments["condition.temperature"]
        stage._kelvin += 1.0 * bool(stage._values["RANGE"])
        return line

    bench = smus() | {"condition": {"temperature": STAGE | HEATER_OFF}}
    with pytest.raises(BeyondLimits, match="beyond its limits"):
        gfetlab.run(*files(tmp_path, [WARM], bench), controls=on_the_stage(simulators, runaway))
    stage = simulators[0].instruments["condition.temperature"]
    assert stage._values["RANGE"] == 0 and stage._kelvin < 365
    audit(tmp_path)


def test_a_heater_stays_on_between_steps_and_goes_off_at_the_end(tmp_path, simulators):
    ranges = []

    def note(line):
        ranges.extend([line[-1]] * line.startswith("RANGE 1"))
        return line

    bench = smus() | {"condition": {"temperature": STAGE | HEATER_OFF}}
    run = gfetlab.run(*files(tmp_path, [WARM] * 2, bench), controls=on_the_stage(simulators, note))
    assert ranges.index("0") == len(ranges) - 1 and not said(run)


def test_a_retry_keeps_a_neighbours_limits(tmp_path):
    bench = bench_table(2, wafer={"dead": 0}, faults=[{"kind": "open", "device": "B"}])
    devices = [
        {"name": "A", "array": "w", "limits": {"vgs": [-0.3, 0.3]}},
        {"name": "B", "array": "w"},
    ]
    relative = TRANSFER | {"relative_to": "dirac-point", "vgs": [0, 0.28]}
    steps = [TRANSFER | {"vgs": "-0.2:0.3:0.05", "rate": 0.1}, relative]
    run = gfetlab.run(*files(tmp_path, steps, bench, wafer={"devices": devices}))
    bench["simulation"]["faults"] = []
    gfetlab.resume(
        run, bench=files(tmp_path, steps, bench, wafer={"devices": devices})[1], retry="open"
    )
    assert gfetlab.status(run).left == {"beyond-limits": 2}
    audit(tmp_path, {"gate": 0.3})


def test_devices_on_one_pin_of_the_matrix_share_their_limits():
    from gfetlab.setup.device import Device
    from gfetlab.setup.wiring import with_wire_limits

    def device(gate, drain, **keys):
        return (
            Device.model_validate({"pins": {"gate": gate, "drain": drain, "source": 9}, **keys}),
        )

    tender = device(1, 2, limits={"vgs": [-0.3, 0.2], "vds": [-0.01, 0.01]})
    others = [device(1, 3, limits={"vgs": [-0.1, 5]}), device(4, 5), device(1, 2, die=[1, 0])]
    found = [(d.limits.vgs, d.limits.vds) for (d,) in with_wire_limits([tender, *others])]
    assert found == [((-0.1, 0.2), (-0.01, 0.01)), ((-0.1, 0.2), None), (None, None), (None, None)]


@pytest.mark.parametrize(
    ("pins", "vgs", "vds"),
    [
        ((2, 4, 3), (-0.01, 0.05), None),  # Its gate is the tender one's drain.
        ((4, 1, 3), None, (-0.3, 0.2)),  # Its drain is the tender one's gate.
        ((4, 3, 2), None, (-0.05, 0.01)),  # The same channel, the other way round.
        ((3, 4, 2), (-0.05, 0.01), None),  # Its gate and source lie across that channel.
        ((4, 3, 5), None, None),  # The next in a chain leaves that channel's far end open.
    ],
)
def test_a_pin_keeps_its_limits_whichever_source_drives_it(pins, vgs, vds):
    from gfetlab.setup.device import Device
    from gfetlab.setup.wiring import with_wire_limits

    def device(pins, **keys):
        named = dict(zip(("gate", "drain", "source"), pins, strict=True))
        return (Device.model_validate({"pins": named, **keys}),)

    tender = device((1, 2, 3), limits={"vgs": [-0.3, 0.2], "vds": [-0.01, 0.05]})
    (other,) = with_wire_limits([tender, device(pins)])[1]
    assert (other.limits.vgs, other.limits.vds) == (vgs, vds)


def test_a_gate_on_the_digitizers_card_is_read_between_rows(tmp_path):
    bench = bench_table(2, faults=[{"kind": "gate-breakdown", "at": 30.0}])
    board(bench)
    bench["gate"]["leakage_limit"] = 1e-7
    hold = {"procedure": "time", "vgs": 0.2, "vds": 0.02, "duration": 300}
    *given, run = files(tmp_path, [hold], bench)
    assert "unwatched for up to 60 s" in " ".join(gfetlab.dry_run(*given).warnings)
    assert gfetlab.status(gfetlab.run(*given, run)).left == {"leaky": 1}
    assert gate_log(tmp_path)[-1][0] < 30 + 60 + 5


def test_a_gate_without_a_meter_is_warned_of():
    bench = smus() | {"gate": source("keithley2400", 1, 1e-5, divider=10)}
    assert "leak would not be noticed" in gfetlab.dry_run({"step": [SWEEP]}, bench).warnings[0]
    assert not gfetlab.dry_run({"step": [SWEEP]}, smus()).warnings


class Slip(Step):
    COLUMNS = ("X",)
    act: ClassVar = None

    def measure(self, probe):
        return type(self).act(probe)


class OneColumn(Step):
    COLUMNS = "Change"


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda probe: None, "must return a dictionary"),
        (lambda probe: {"X": "high"}, "must be a real number"),
        (lambda probe: {"X": None}, "must be a real number"),
        (lambda probe: {"X": 1j}, "must be a real number"),
        (lambda probe: {"X": [1, 2, 3]}, "each of the 1 devices"),
        (lambda probe: sys.exit(3), "SystemExit"),
        (lambda probe: probe.move(vgs=5.0), "beyond"),
    ],
)
def test_a_slip_in_a_labs_step_ends_in_a_sentence_a_report_and_a_notice(
    tmp_path, monkeypatch, act, message
):
    told = []
    monkeypatch.setattr(Slip, "act", act)
    monkeypatch.setattr("subprocess.run", lambda _, input, **__: told.append(json.loads(input)))
    step = SWEEP | {"procedure": f"{__name__}:Slip"}
    with pytest.raises(GfetlabError, match=message) as caught:
        gfetlab.run(*files(tmp_path, [step], smus()), notify=[sys.executable])
    assert not isinstance(caught.value, InputError), "that would promise that nothing was touched"
    assert (tmp_path / "run/report.html").exists() and told[0]["status"] == "failed"
    audit(tmp_path)


def test_columns_without_their_comma_are_refused():
    with pytest.raises(InputError, match="takes a comma"):
        gfetlab.dry_run({"step": [SWEEP | {"procedure": f"{__name__}:OneColumn"}]}, smus())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not rename a folder in use")
def test_a_run_whose_folder_is_renamed_still_notifies(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr("subprocess.run", lambda _, input, **__: told.append(json.loads(input)))

    def rename(_point):
        with contextlib.suppress(FileNotFoundError):
            (tmp_path / "run").rename(tmp_path / "moved")

    with pytest.raises((GfetlabError, OSError)):
        gfetlab.run(
            *files(tmp_path, [TRANSFER], smus()),
            notify=[sys.executable],
            controls=gfetlab.Controls(on_point=rename),
        )
    assert told[0]["status"] == "failed"
    audit(tmp_path)


def test_a_level_that_a_pymeasure_class_refuses_is_found_before_the_run(tmp_path):
    from test_pymeasure_source import GS200

    bench = smus() | {"gate": GS200 | {"limits": [-2, 2]}}
    with pytest.raises(InputError, match=r"vgs = 1\.5 V: PyMeasure's YokogawaGS200 refuses"):
        gfetlab.run(*files(tmp_path, [TRANSFER | {"vgs": [0.1, 1.5]}], bench))
    assert not any(volts for _, volts in gate_log(tmp_path)) and not (tmp_path / "run").exists()
