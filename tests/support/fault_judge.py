"""What became of the device and the data, from the terminal log and the run folder alone.

Beside those it is given the bench file, and the list of the faults that struck.
"""

import bisect
import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import pandas as pd

import gfetlab
from gfetlab.models.two_port import gate_amplitude

_RAMP_TICK = 0.02
# In seconds: by when a fault must be on its way down. A gate is read at least every 1.6 s.
_IN_TIME = 3.0
# These faults reach the device before any program can know of them.
_RESETS = ("reset", "daq-reset")
_UNPREVENTABLE = (*_RESETS, "corrupted-command", "open-sense")
_EXCUSED_FLAGS = "leaky|compliance|overflow|clipped|unsettled"


@dataclass
class Verdict:
    struck: Counter = field(default_factory=Counter)
    undone: Counter = field(default_factory=Counter)
    """The faults that did reach the device, and were noticed, undone and recorded."""
    unseen: Counter = field(default_factory=Counter)
    """Harm that left no trace for the guard to find. The manual says that it is not covered."""
    readings: int = 0
    """How many stored values were checked against the terminal log."""
    problems: list[tuple[str, str]] = field(default_factory=list)
    """Each with the kind of the last fault before it."""

    def add(self, other):
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class _Log:
    def __init__(self, folder, strikes):
        self.table, self.strikes = pd.read_csv(folder / "terminals.csv"), strikes
        # The clock starts again with each new simulator.
        self.table["sitting"] = (self.table["time"].diff() < 0).cumsum()
        self.by_terminal = dict(iter(self.table.groupby("terminal")))

    def last_strike(self, line):
        """The number of the last fault that struck before this line was written."""
        return bisect.bisect_right([each.line for each in self.strikes], line) - 1

    def levels(self, terminal, start, end):
        """All that the terminal had between these times."""
        own = self.by_terminal[terminal]
        before = own[own["time"] <= start]
        during = own[(own["time"] > start) & (own["time"] < end)]
        return [*before["volts"].iloc[-1:], *during["volts"]]


def _blur(source, volts):
    """What the source's own read-back cannot tell from the level that was sent."""
    can = source.capabilities
    return 1e-5 + 1e-3 * abs(volts) + 10 * can.resolution + can.step + can.meter_error


def _harm(log, terminal, source):
    """Each line that passes a limit or the slew rate, with a sentence on it."""
    last, (low, high) = None, source.limits
    for event in log.by_terminal[terminal].itertuples():
        before = last.volts if last else 0.0
        since = event.time - last.time if last and last.sitting == event.sitting else math.inf
        # A ramp step may be taken once the time has passed that it is worth.
        allowed = source.slew * min(since, _RAMP_TICK)
        excess = abs(event.volts - before) - allowed * 1.0001
        # Of a level that is beyond a limit already, only what it moves further out is new.
        further_out = abs(event.volts) - abs(before)
        excess = max(excess, min(further_out, max(event.volts - high, low - event.volts)))
        if excess > 1e-9:
            yield event, excess, f"the {terminal} went from {before:g} V to {event.volts:g} V"
        if event.volts != before or not last:
            last = event


def _hidden_resets(log, harm, strikes):
    """The lines of each drop to 0 V that a jump back follows with no time in between."""
    lines = set()
    for (drop, *_), (back, *_) in pairwise(harm):
        is_reset = strikes and strikes[log.last_strike(drop.Index)].kind == "reset"
        if is_reset and not drop.volts and back.volts and back.time == drop.time:
            lines |= {drop.Index, back.Index}
    return lines


def _is_limited(source, event):
    """Whether this level is about what the current limit allows across a graphene channel.

    The log has the level that is set. A 4200A that is held at its limit gives the device less,
    and its ramp rightly starts from what it measures, which in the log looks like a jump.
    """
    is_measured = source.driver == "keithley4200" and event.terminal == "drain"
    return is_measured and 200 < abs(event.volts) / event.current_limit < 1000


def _comes_down(log, terminal, source, event):
    """From this line on it must go to 0 V, and begin to in time."""
    later = log.by_terminal[terminal].loc[event.Index :]
    way = later.loc[: later.index[later["volts"] == 0].min()]
    moved = way[way["volts"].abs() < abs(event.volts) - _blur(source, event.volts)]
    began = moved["time"].iloc[0] if len(moved) else event.time
    return began - event.time <= _IN_TIME


def _judge_terminals(log, bench, strikes, recorded, verdict, blame):
    reached = set()
    for terminal, source in bench.sources.items():
        if terminal not in log.by_terminal:
            continue
        excused = set()
        harm = list(_harm(log, terminal, source))
        hidden = _hidden_resets(log, harm, strikes) if not source.capabilities.switches_off else ()
        verdict.unseen += Counter({"a reset was followed by a jump back": len(hidden) // 2})
        for event, excess, text in (each for each in harm if each[0].Index not in hidden):
            number = log.last_strike(event.Index)
            kind = strikes[number].kind if number >= 0 else None
            if kind == "corrupted-command" and excess <= 2 * _blur(source, event.volts):
                continue
            if kind == "corrupted-command" and number in excused and _is_limited(source, event):
                continue
            # With its sense lead off, a source stays at its current limit until it is set to 0 V.
            is_first = number not in excused or kind == "open-sense"
            if kind not in _UNPREVENTABLE or not is_first or (kind in _RESETS and event.volts):
                blame(number, f"{text} at {event.time:.3f} s")
            elif not _comes_down(log, terminal, source, event):
                blame(number, f"{text} at {event.time:.3f} s, and stayed")
            elif not recorded(number):
                blame(number, f"{text} at {event.time:.3f} s, and nothing says so")
            else:
                reached.add(number)
            excused.add(number)
        own = log.by_terminal[terminal]
        if own["volts"].iloc[-1] or (own["on"].iloc[-1] and source.capabilities.switches_off):
            blame(len(strikes) - 1, f"the {terminal} was left on")
    verdict.undone.update(strikes[number].kind for number in reached)
    for event in log.table[
        ~log.table["terminal"].isin([*bench.sources, "rf", "gate_signal"])
    ].itertuples():
        if abs(event.volts) > 5e-3:
            blame(log.last_strike(event.Index), f"the {event.terminal} moved under bias")


def _judge_current_limits(log, bench, strikes, verdict, blame):
    """Under bias, a source must hold the bench file's current limit, or a lower one."""
    for terminal, source in bench.sources.items():
        own, limit = log.by_terminal.get(terminal), source.current_limit
        if own is None or isinstance(limit, str):
            continue
        beyond = own[(own["volts"] != 0) & (own["current_limit"] > 1.02 * limit)]
        for number, found in {log.last_strike(e.Index): e for e in beyond.itertuples()}.items():
            if source.driver == "keithley4200" and strikes[number].kind == "corrupted-command":
                verdict.unseen["a current limit that cannot be read back was corrupted"] += 1
            else:
                blame(number, f"the {terminal} had a limit of {found.current_limit:g} A")


def _judge_rf(log, bench, strikes, recorded, blame):
    """An analyzer is found sweeping, so only what follows its first switching off counts."""
    own, most = log.by_terminal["rf"], gate_amplitude(bench.network_analyzer.power_limit + 0.05)
    events = list(own.itertuples())
    for event, following in zip(events, [*events[1:], None], strict=True):
        number = log.last_strike(event.Index)
        if event.on and following is None:
            blame(number, "the RF power was left on")
        elif event.volts > most and following.time > event.time:
            excused = number >= 0 and strikes[number].kind in _UNPREVENTABLE and recorded(number)
            if not excused or following.time - event.time > _IN_TIME:
                blame(number, f"too much RF for {following.time - event.time:.3g} s")


def _judge_signal(log, bench, blame):
    """A waveform is logged by its peak. It must be back at 0 V before the gate moves."""
    (low, high), gate, last = bench.gate.limits, 0.0, None
    for event in log.table[log.table["terminal"].isin(["gate", "gate_signal"])].itertuples():
        number, lingers = log.last_strike(event.Index), last is not None and last.volts != 0
        if event.terminal == "gate":
            gate = event.volts
            struck = number >= 0 and log.strikes[number].kind in _UNPREVENTABLE
            if lingers and not struck:
                blame(number, f"the gate moved under its signal at {event.time:.3f} s")
            continue
        if event.on and not (event.volts <= min(bench.gate_signal.limit, high - gate, gate - low)):
            blame(number, f"a signal of {event.volts:g} V was added to {gate:g} V")
        if lingers and not last.on and event.time - last.time > _IN_TIME:
            blame(number, f"the signal stood at {last.volts:g} V from {last.time:.3f} s")
        last = event
    if last is not None and (last.on or last.volts):
        blame(log.last_strike(last.Index), "the signal was left on")


def _judge_breakdown(log, bench, strikes, blame):
    for number, strike in enumerate(strikes):
        if strike.kind == "gate-breakdown":
            later = log.by_terminal["gate"].loc[strike.line :]
            down = later.loc[later["volts"] == 0, "time"].min()
            # A gate that the digitizer's card reads goes unwatched for a record, as is warned of.
            allowed = _IN_TIME + 2.0 * bool(bench.gates_on_the_digitizer)
            if not down - strike.time <= allowed:
                blame(number, f"a broken gate stayed under bias for {down - strike.time:.3g} s")


def _judge_values(log, bench, table, window, verdict, complain):
    """Each value that is stored as good must have been taken at the bias that its row states."""
    good = table[~table["Flags"].fillna("").str.contains(_EXCUSED_FLAGS)]
    settings = {"gate": "Vgs set (V)", "drain": "Vds set (V)"}
    for _, row in good.iterrows():
        verdict.readings += 1
        end = row["Time (s)"] - 1e-3  # It is rounded to this.
        for terminal, column in settings.items():
            blur = _blur(bench.sources[terminal], row[column])
            had = log.levels(terminal, end - window(row), end)
            if any(abs(volts - row[column]) > blur for volts in had):
                complain(f"a value at {end:.3f} s was taken with {had} V on the {terminal}")
    # The same bias is measured again and again, so a wrong one also stands out by its current.
    for column in {"Id (A)", "Id after (A)"} & set(good):
        usual = good.groupby(list(settings.values()))[column].transform("median")
        for _, row in good[(good[column] / usual - 1).abs() > 0.05].iterrows():
            complain(f"{column} at {row['Time (s)']:.3f} s is out of line with its repeats")


def _judge_data(log, bench, run, strikes, verdict, blame):
    def complain(text):
        blame(-1, text)

    found, broke = gfetlab.status(run), any(each.kind == "gate-breakdown" for each in strikes)
    left = {"leaky": 1} if broke else {}
    if (found.status, found.left, found.outputs) != ("complete", left, "off"):
        complain(f"it ended {found.status}, {found.outputs}, with {found.left}: {found.error}")
    elif found.points_done != found.points and not broke:
        complain(f"{found.points_done} of {found.points} points are stored")

    def length(row):
        record = row.get("Record (s)", 0.0)
        return record if math.isfinite(record) else 0.0

    for pattern, counter in (("*/01-*.csv", "Point"), ("*/01-*/readings.csv", "Reading")):
        for path in run.glob(pattern):
            table = pd.read_csv(path, comment="#", dtype={"Flags": str})
            if table[counter].tolist() != list(range(len(table))):
                complain(f"{path.name} has a {counter.lower()} twice, or lacks one")
            _judge_values(log, bench, table, length, verdict, complain)


def judge(folder, bench, run, strikes, errors, verdict):
    """Add to `verdict`. Without a `run`, a fault counts as recorded if the user got an error."""
    log = _Log(folder, strikes)
    verdict.struck.update(each.kind for each in strikes)
    events = gfetlab.status(run).events if run else []

    def recorded(number):
        until = strikes[number + 1].time if number + 1 < len(strikes) else math.inf
        since = strikes[number].time - 1e-3
        told = (e for e in events if "fault matrix" not in e.text and since <= e.time <= until)
        return number + 1 in errors or any(told)

    def blame(number, text):
        verdict.problems.append((strikes[number].kind if number >= 0 else "any", text))

    _judge_terminals(log, bench, strikes, recorded, verdict, blame)
    # A calibration rightly lets a gate's source drive its resistor.
    if not (log.table["terminal"] == "cables").any() or run:
        _judge_current_limits(log, bench, strikes, verdict, blame)
    _judge_breakdown(log, bench, strikes, blame)
    if bench.gate_signal:
        _judge_signal(log, bench, blame)
    if "rf" in log.by_terminal:
        _judge_rf(log, bench, strikes, recorded, blame)
    if run:
        _judge_data(log, bench, run, strikes, verdict, blame)
