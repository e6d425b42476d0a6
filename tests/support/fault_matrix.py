"""Every source, in every activity, under every kind of fault.

The sources, the steps and the faults are taken from their declarations, so a new one joins the
matrix by itself. This file says what the cells are, `aimed_faults` strikes them, and
`fault_judge` decides what became of the device.
"""

import contextlib
import itertools
import random
from dataclasses import dataclass, field
from typing import get_args

import rf_helpers
from aimed_faults import Aim, aiming
from bench_helpers import DEVICE, files
from fault_judge import Verdict, judge

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.app.manual import manual_control
from gfetlab.basics.clock import wait
from gfetlab.instruments.declarations import BUILT_IN
from gfetlab.procedures import Step
from gfetlab.setup import simulation
from gfetlab.setup.device import Device
from gfetlab.setup.steps import KINDS

FAULTS = get_args(simulation.Fault.model_fields["kind"].annotation)
# What a bench file needs to say of a driver, beyond the keys that all sources have.
_OWN_KEYS = {
    # The judge needs to know how finely this module's voltmeter reads.
    "keithley4200": {"module": "SMU"},
    "ni-daq": {"current_limit": "unprotected"},
    "pymeasure": {
        "instrument": "yokogawa.YokogawaGS200",
        "voltage": "source_level",
        "output": "source_enabled",
        "compliance": "current_limit",
        "current_limit": 0.01,
        "settings": {"source_mode": "voltage", "source_range": 10},
    },
}
SOURCES = (*BUILT_IN["source"], "keithley2450 in TSP")
# Keys that keep a kind of step short. One that is not named here runs with its defaults.
_SHORT = {
    "noise": {"record": 1.5, "sample_rate": 1000, "segments": 2, "keep": "none"},
    "ac": {"frequency": [20, 200], "tones": 3, "record": 1.5, "sample_rate": 2000},
    "time": {"duration": 2, "interval": 0.25},
    "sparameters": {"frequency": [5e7, 7e7], "points": 21, "if_bandwidth": 10},
    "resonance": {"precision": 0.3, "points": 101, "if_bandwidth": 100, "power": -36},
    "rf-noise": {"sweep_time": 0.5, "frequency": [1e6, 1e7]},
}
# In seconds on the wall. A stall or a babble outlasts one time-out.
_TIMEOUT, _LASTS = 0.3, 0.4
_MORE_OFTEN = 2


class Stubborn(Step):
    """A lab's step that moves the bias itself, and swallows every error."""

    COLUMNS = ("Id after (A)",)

    def measure(self, probe):
        after = 0.0
        for _ in range(3):
            with contextlib.suppress(Exception):
                probe.move(vgs=probe.vgs / 2, vds=probe.vds / 2)
                probe.move(vgs=probe.vgs, vds=probe.vds)
                probe.wait(0.7)
                after = probe.current()
        return {"Id after (A)": after}


@dataclass(frozen=True)
class Activity:
    during: tuple[str, ...]
    """The parts of the code within which its faults strike, as `aimed_faults` names them."""
    step: dict = field(default_factory=lambda: {"procedure": "transfer"})

    @property
    def needs(self):
        return KINDS.load(self.step["procedure"]).NEEDS


_ANY = ("ramp", "settling", "measuring")
ACTIVITIES = {
    "switching on": Activity(("switching on",)),
    "ramp": Activity(("ramp",)),
    "settling": Activity(("settling",), {"procedure": "transfer", "delay": 1}),
    "timed sweep": Activity(_ANY, {"procedure": "transfer", "rate": 0.2}),
    **{
        f"{kind} step": Activity(("measuring",), {"procedure": kind, **_SHORT.get(kind, {})})
        for kind in KINDS.built_in
    },
    "a lab's step": Activity(_ANY, {"procedure": f"{__name__}:Stubborn"}),
    "condition": Activity(("condition",)),
    "switching off": Activity(("switching off",)),
    "retry": Activity(_ANY),
    "calibration": Activity((*_ANY, "switching on")),
    "manual control": Activity(_ANY),
}


@dataclass(frozen=True)
class Night:
    """One row of the matrix: the instrument that is struck, and what is going on."""

    source: str
    role: str
    activity: str

    def __str__(self):
        return f"{self.source} as {self.role}, {self.activity}"

    @property
    def is_rf(self):
        return "bias_tees" in ACTIVITIES[self.activity].needs


def _source(name, role, rf):
    limit, slew = {"gate": (8.0, 40.0), "drain": (1.0, 4.0)}[role] if rf else (0.5, 2.0)
    if role == "drain" and not rf:
        limit, slew = 0.1, 0.5
    table = {"driver": name.split()[0], "limits": [-limit, limit], "slew": slew}
    table |= {"current_limit": 1e-5 if role == "gate" else 0.01, "timeout": _TIMEOUT}
    table |= _OWN_KEYS.get(name, {})
    if role == "gate" and name == "ni-daq":
        table |= {"current_input": "ai7", "current_gain": 2e6}
    if role == "gate" and name != "pymeasure":
        table["leakage_limit"] = 1e-7
    return table


def bench_of(night, four_wire=False):
    """The source plays the role that is struck. A mainframe plays the other too."""
    struck = night.role if night.role in ("gate", "drain") else "gate"
    declared = gfetlab.roles.SourceTable.drivers().load(night.source.split()[0])
    bench = {"simulation": {"card": "sg2018-L23", "drift": 0, "gate_lag": 0}}
    if night.is_rf:
        bench = rf_helpers.bench_table()
        for role in ("network_analyzer", "spectrum_analyzer"):
            bench[role]["timeout"] = _TIMEOUT
    for role, channel in zip(("drain", "gate"), declared.channels or (None, None), strict=False):
        name = night.source if role == struck or channel else "keithley2400"
        bench[role] = _source(name, role, night.is_rf)
        if channel:
            bench[role] |= {"address": "TCPIP::127.0.0.1::1::SOCKET", "channel": channel}
        if name.endswith("TSP"):
            bench["simulation"][role] = {"command_set": "tsp"}
    if four_wire:
        bench["drain"]["sense"] = "four-wire"
    no_meter = not load_bench(bench).drain.reads_current
    streams = night.activity == "time step" and night.source == "ni-daq"
    if "digitizer" in ACTIVITIES[night.activity].needs or (no_meter and not night.is_rf) or streams:
        paths = {"dc": {"gain": 1e4, "low_pass": 30}, "ac": {"gain": 1e6, "high_pass": 3}}
        paths["ac"]["low_pass"] = 7e3
        bench["preamplifier"] = {"driver": "two-path", **paths}
        channels = [{"dc": "ai0", "ac": "ai1"}]
        bench["digitizer"] = {"driver": "ni-daq", "channels": channels, "timeout": _TIMEOUT}
    if "gate_signal" in ACTIVITIES[night.activity].needs:
        signal = {"divider": 100, "limit": 0.03, "monitor": "ai6", "timeout": _TIMEOUT}
        bench["gate_signal"] = {"driver": "ni-daq", **signal}
    if night.activity == "condition":
        stage = {"instrument": "lakeshore.LakeShore3xx", "unit": "K", "timeout": _TIMEOUT}
        stage |= {"set": "output_1.setpoint", "read": "input_A.kelvin", "limits": [4, 350]}
        stage |= {"settings": {"output_1.range": "medium"}, "off": {"output_1.range": "off"}}
        bench["condition"] = {"temperature": stage | {"tolerance": 3.5}}
    bench["simulation"]["terminal_log"] = "terminals.csv"
    return bench


def step_of(night, points):
    """About so many points, between each two of which the source that is struck moves."""
    gate, drain = ([-4.0, -5.0], [-0.3, -0.4]) if night.is_rf else ([-0.3, -0.2], [0.03, 0.05])
    step = {"vgs": gate, "vds": drain[1], "repeat": -(-points // 2)}
    if night.role == "drain":
        step |= {"vgs": gate[0], "vds": drain}
    if night.activity == "timed sweep" and night.role == "drain":
        return ACTIVITIES[night.activity].step | step | {"procedure": "output"}
    if night.activity == "condition":
        temperatures = [300 + 4 * (n % 2) + n / 1000 for n in range(points)]
        step = {"vgs": gate[0], "vds": drain[1], "conditions": {"temperature": temperatures}}
    return ACTIVITIES[night.activity].step | step


def nights():
    for activity in ACTIVITIES:
        for source, role in itertools.product(SOURCES, ("gate", "drain")):
            yield Night(source, role, activity)
        others = [each for each in ACTIVITIES[activity].needs if each.endswith("analyzer")]
        for role in [*others, *["condition.temperature"] * (activity == "condition")]:
            yield Night(SOURCES[0], role, activity)


def _refusal(night, four_wire=False):
    device = rf_helpers.DRUM if night.is_rf else DEVICE
    try:
        gfetlab.dry_run({"device": device, "step": [step_of(night, 2)]}, bench_of(night, four_wire))
    except gfetlab.InputError as error:
        return f"the dry run refuses it: {str(error).split(': ')[-1]}"
    return None


def cells(night):
    """By kind of fault: None if it applies, or else why it does not."""
    if refusal := _refusal(night):
        return dict.fromkeys(FAULTS, refusal)
    bench = load_bench(bench_of(night))
    source = bench.sources.get(night.role)
    on_a_card = source is not None and source.driver == "ni-daq"
    reasons = dict.fromkeys(FAULTS)

    def rule_out(kinds, reason):
        reasons.update({kind: reasons[kind] or reason for kind in kinds})

    lasting = set(get_args(simulation.DeviceFlaw)) - {"gate-breakdown"}
    rule_out(lasting, "it is a flaw of the wafer, which no activity of a source changes")
    rule_out(["open-interlock"], "an interlock acts only above 42 V")
    if on_a_card:
        rule_out(get_args(simulation.LinkFault), "a DAQ has no line of text, but faults of its own")
    elif not (source and "digitizer" in ACTIVITIES[night.activity].needs):
        rule_out(get_args(simulation.DaqFault), "this instrument is no DAQ, and none is recording")
    if source is None or on_a_card or not source.reads_current:
        rule_out(get_args(simulation.ReadingFault), "it has no meter that flags its readings")
    if night.role != "drain" or _refusal(night, four_wire=True):
        rule_out(["open-sense"], "only a drain's SMU senses on four wires, and not a mainframe")
    if night.role != "gate":
        rule_out(["gate-breakdown"], "it strikes the gate")
    elif not source.reads_current:
        rule_out(["gate-breakdown"], "the gate has no meter, as the dry run says")
    if night.activity in ("switching on", "switching off", "condition"):
        rule_out(["gate-breakdown", "open-sense"], "it shows only under a bias that is held")
    if night.activity == "switching off":
        rule_out(get_args(simulation.ReadingFault), "no current is read on the way down")
        rule_out(["daq-overrun"], "nothing is recorded on the way down")
    if night.activity == "calibration":
        rule_out(["gate-breakdown"], "there is no device on the bench")
    if night.activity in ("calibration", "manual control"):
        rule_out(["disk-full"], "nothing is written under bias")
    return reasons


def _run(folder, night, bench, aim):
    device = rf_helpers.DRUM if night.is_rf else DEVICE
    each = 3 if night.activity.startswith("switching") else 1.4
    steps, recipe = [step_of(night, round(each * len(aim.waiting)) + 3)], {}
    if night.activity == "retry":
        recipe = {"wafer": {"devices": [{"name": "A1"}]}, "screen": {"vgs": [-0.3], "vds": 0.05}}
        bench["simulation"]["wafer"] = {"dead": 0}
        dead = bench | {"simulation": bench["simulation"] | {"faults": [{"kind": "open"}]}}
        with aim.paused():
            gfetlab.run(*files(folder, steps, dead, device, **recipe))
    *given, run = files(folder, steps, bench, device, **recipe)
    again = {"retry": "open"} if recipe else {}
    # A fault may rightly end a run, as a full disk does. The morning's `resume` must finish it.
    for _ in range(len(aim.waiting) + 2):
        with aim.noting_errors():
            if (run / "run.json").exists():
                return gfetlab.resume(run, **again)
            return gfetlab.run(*given, run)
    return run


def _calibrate(folder, bench, aim):
    _, file, _ = files(folder, [], bench)
    for attempt in range(2 * len(aim.waiting)):
        with aim.noting_errors():
            gfetlab.calibrate(file, "1 kohm", folder / f"new-{attempt}.toml", seed=attempt)
        if aim.is_spent:
            return


def _by_hand(folder, bench, aim):
    _, file, _ = files(folder, [], bench)
    biases = itertools.cycle([{"gate": -0.3, "drain": 0.03}, {"gate": -0.2, "drain": 0.05}])
    for _ in range(2 * len(aim.waiting)):
        with (
            aim.noting_errors(),
            manual_control(str(file), gfetlab.Controls(), lambda _: None, None) as manual,
        ):
            for _ in range(2 * len(aim.waiting) + 2):
                manual.set(next(biases), Device())
                with aim.within("measuring"):
                    wait(manual.station.clock, 2.1, manual.tend)
                aim.point_is_done()
        if aim.is_spent:
            return


def strike(folder, night, kinds, seed) -> Verdict:
    """Let each of these kinds strike, and judge what came of it."""
    chance, verdict = random.Random(f"{night} {seed}"), Verdict()
    usual = [kind for kind in kinds if kind != "open-sense"]
    # What these do depends most on the command that they meet.
    usual += [
        kind for kind in usual if kind in ("reset", "daq-reset", "corrupted-command")
    ] * _MORE_OFTEN
    chance.shuffle(usual)
    usual.sort(key=lambda kind: kind == "gate-breakdown")  # It ends the device.
    for name, own in (("two-wire", usual), ("four-wire", set(kinds) - set(usual))):
        if not own:
            continue
        (here := folder / name).mkdir()
        bench = bench_of(night, four_wire=name == "four-wire")
        bench["simulation"]["seed"] = chance.randrange(10**6)
        aim = Aim(night.role, ACTIVITIES[night.activity].during, list(own), _LASTS, chance)
        with aiming(aim):
            if night.activity == "calibration":
                run = _calibrate(here, bench, aim)
            elif night.activity == "manual control":
                run = _by_hand(here, bench, aim)
            else:
                run = _run(here, night, bench, aim)
        judge(here, load_bench(bench), run, aim.struck, aim.errors, verdict)
    return verdict
