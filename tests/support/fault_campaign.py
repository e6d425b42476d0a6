"""Nights with faults at random moments, judged by the simulator's terminal log alone."""

import json
import random
import signal
import sys
import time
from collections import Counter

import rf_helpers
from bench_helpers import (
    DEVICE,
    NOISE,
    SLEW,
    TRANSFER,
    bench_table,
    command,
    files,
    rows,
    served,
    source,
    terminal_events,
    wait_until,
)

import gfetlab

MAINFRAMES = ("b1500", "keithley4200")
SMUS = ("keithley2400", "keithley2450", "keithley2600", "b2900", *MAINFRAMES)
SPOILT = (
    *("timeout", "late-reply", "garbled-reply", "dropped-connection", "lost-character"),
    *("wrong-digit", "doubled-reply", "stale-reply", "lost-command", "doubled-command"),
    *("stall", "babble"),
)
QUICK = {"vgs": "-0.2:0.3:0.1"}
STEPS = {
    "settled": TRANSFER | QUICK | {"direction": "both"},
    "timed": TRANSFER | QUICK | {"rate": 0.1, "repeat": 2},
    "output": {"procedure": "output", "vgs": [0.3], "vds": [-0.05, 0.05, 0.1]},
    "noise": NOISE | {"vgs": [-0.2, 0.3], "record": 2, "sample_rate": 2000, "segments": 2},
    "time": {"procedure": "time", "vgs": [-0.2, 0.3], "vds": 0.04, "duration": 4, "interval": 0.5},
}
SCREEN = {"vgs": [-0.1, 0.1, 0.3], "vds": 0.04}


def board(bench):
    daq = {"current_limit": "unprotected", "filter": None}
    gate = source("ni-daq", 1.0, **daq) | {"inverted": True, "electrode": "ao2"}
    bench["gate"] = gate | {"current_input": "ai27", "current_gain": 2e6}
    bench["drain"] = source("ni-daq", 0.5, **daq)
    del bench["gate"]["filter"], bench["drain"]["filter"]
    switch = {"lines": 9, "dc_lines": [1], "ac_lines": list(range(9))}
    bench["preamplifier"] |= {"driver": "switched", "carries_bias": True, **switch}
    bench["digitizer"]["channels"] = [{"dc": f"ai{n}", "ac": f"ai{n}"} for n in range(2)]


def draw(chance):
    """The bench, the steps, the rest of the recipe, and the limits."""
    shape = chance.choice(("single", "single", "array", "board", "small card", "rf"))
    if shape == "rf":
        bench = rf_helpers.bench_table(simulation={"terminal_log": "terminals.csv"})
        step = {
            "procedure": "sparameters",
            "vgs": [-0.5, -1],
            "vds": -0.1,
            "frequency": [1e7, 1e8],
            "points": 21,
            "if_bandwidth": 20,
        }
        steps, recipe = [step], {"device": rf_helpers.DRUM}
    else:
        bench = bench_table(1 + (shape in ("array", "board")), wafer={"dead": 0})
        steps, recipe = [STEPS[name] for name in chance.sample(sorted(STEPS), 2)], {}
        bench["preamplifier"]["dc"]["low_pass"] = bench["preamplifier"]["ac"]["high_pass"] = 1.0
    for role in ("gate", "drain"):
        bench[role] |= {"driver": chance.choice(SMUS), "slew": SLEW}
        if bench[role]["driver"] == "keithley2450" and chance.random() < 0.5:
            bench["simulation"][role] = {"command_set": "tsp"}
    if shape == "board":
        board(bench)
    if shape == "small card":
        bench["simulation"]["daq_model"] = "USB-6211"
        bench["drain"] = source("ni-daq", 0.5, "unprotected", read_back="ai7")
        bench["preamplifier"] = {"driver": "manual", "gain": 1e4, "low_pass": 1e3}
        bench["digitizer"]["channels"] = [{"dc": "ai0", "ac": "ai0"}]
    if shape in ("array", "board"):
        sites = [{"name": name, "array": "pair"} for name in "ab"]
        recipe = {"wafer": {"dies": [[0, 0]], "sites": sites}, "screen": SCREEN}
        if shape == "array":
            bench["prober"] = {"driver": "velox"}
    bench["simulation"] |= {"seed": chance.randrange(10**6), "scrambled": True}
    return bench, steps, recipe


def add_faults(chance, bench, seconds, count):
    roles = [r for r, t in bench.items() if t.get("driver") in (*SMUS, "velox", "n5230a")]
    for table in bench.values():
        if table.get("driver") in (*SMUS, "velox", "n5230a", "ni-daq", "switched"):
            table["timeout"] = 0.4
    kinds = [
        *SPOILT * bool(roles),
        *("daq-overrun", "daq-reserved", "daq-hang") * ("digitizer" in bench),
    ]
    faults = [
        {"kind": chance.choice(kinds), "at": chance.uniform(0, seconds), "lasts": 0.6}
        for _ in range(count)
    ]
    bench["simulation"]["faults"] = [
        fault | ({"role": chance.choice(roles)} if fault["kind"] in SPOILT else {})
        for fault in faults
    ]


def judge(folder, bench, run, timed):
    # A mainframe stays connected at a set 0 V, where its range is off by this much.
    offset = 1.2e-3 * any(bench[role]["driver"] in MAINFRAMES for role in ("gate", "drain"))
    last = {}
    for now, terminal, volts, on in terminal_events(folder):
        if terminal not in ("gate", "drain"):
            if terminal != "rf":
                assert not any(level for _, level, _ in last.values()), f"{terminal} under bias"
                assert abs(volts) < 1e-3 + offset, f"the {terminal} moved at {volts} V"
            continue
        low, high = (float(each) for each in bench[terminal]["limits"])
        since, before, _ = last.get(terminal, (-1.0, 0.0, False))
        seconds = min(0.02, now - since) if timed and now >= since else 0.02
        assert low <= volts <= high, f"{terminal} at {volts} V"
        assert abs(volts - before) <= SLEW * seconds * 1.0001 + 1e-9, (
            f"{terminal}: {before} V to {volts} V at {now} s"
        )
        last[terminal] = now, volts, on
    for terminal, (_, volts, on) in last.items():
        assert volts == 0 and (not on or bench[terminal]["driver"] in MAINFRAMES)
    found = gfetlab.status(run)
    assert (found.status, found.left, found.outputs) == ("complete", {}, "off"), found
    assert found.points_done == found.points
    for path in run.glob("*/*.csv"):
        assert (points := rows(path)["Point"].tolist()) == list(range(len(points)))
    for path in run.glob("*/*/readings.csv"):
        assert rows(path)["Reading"].tolist() == list(range(16))


def spoilt_night(folder, seed, count, simulators):
    """On a virtual clock, where ramp steps are timed exactly. Returns the faults that struck."""
    chance = random.Random(seed)
    bench, steps, recipe = draw(chance)
    device = recipe.pop("device", DEVICE)
    seconds = gfetlab.dry_run(*files(folder, steps, bench, device, **recipe)[:2]).seconds
    add_faults(chance, bench, seconds, count)
    *given, run = files(folder, steps, bench, device, **recipe)
    before = len(simulators)
    for attempt in range(count + 1):
        try:
            if attempt and (run / "run.json").exists():
                gfetlab.resume(run)
            else:
                gfetlab.run(*given, run)
            break
        except gfetlab.GfetlabError:
            # A new simulator starts at 0 V, which would pass for a jump if the old one had not.
            assert not is_biased(folder)
    judge(folder, bench, run, timed=True)
    struck = Counter()
    for faults in (each.faults for each in simulators[before:]):
        struck.update(
            f.kind for f, left in zip(faults._faults, faults._left, strict=True) if not left
        )
    return struck


def is_biased(folder):
    return any(
        {
            terminal: volts
            for _, terminal, volts, _ in terminal_events(folder)
            if terminal in ("gate", "drain")
        }.values()
    )


def ended_night(folder, seed, count):
    """Signals and kills, with the simulator in a process of its own. Returns those that struck."""
    chance, struck = random.Random(seed), Counter()
    bench, steps, recipe = draw(chance)
    steps = [step | {"repeat": count} if step["procedure"] != "time" else step for step in steps]
    recipe, bench_file, run = files(folder, steps, bench, recipe.pop("device", DEVICE), **recipe)
    endings = (
        ["SIGKILL"]
        if sys.platform == "win32"
        else ["SIGKILL", "SIGKILL", "SIGTERM", "SIGINT", "SIGQUIT"]
    )
    with served(folder, bench_file, "--recipe", recipe, "--speed", 15) as bench_file:
        words = ["run", recipe, "--bench", bench_file, "--out", run]
        for _ in range(count):
            with command(*words) as process:
                wait_until(lambda: is_biased(folder) or process.poll() is not None)
                time.sleep(chance.uniform(0, 0.8))
                ending = chance.choice(endings)
                process.kill() if ending == "SIGKILL" else process.send_signal(
                    getattr(signal, ending)
                )
                process.communicate()
            # Nobody resumes: it is the watchdog that must do this.
            wait_until(lambda: not is_biased(folder))
            if json.loads((run / "run.json").read_text())["status"] == "complete":
                break
            struck[ending] += 1
            words = ["resume", run]
        gfetlab.resume(run)
    judge(folder, bench, run, timed=False)
    return struck
