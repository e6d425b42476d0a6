"""Match each measured column with its voltages, its clock and its device."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.current.splitting import LEAST_POINTS, is_held, spread
from gfetlab.basics import columns as own
from gfetlab.basics.arrays import Array, Mask
from gfetlab.errors import InputError
from gfetlab.tables.names import HELD
from gfetlab.tables.table import DataTable, check_devices, listed

from .series import ROLES, NamedColumn
from .terminals import against_frequency, is_forced, is_swept

_BESIDE = ("vgs", "vbs", "vds", "vs", "ig", "t", "noise", "noise_error", "noise_floor")
_MIGHT_MATTER = ("", "v", "i", "r", "g", "vgs", "vbs", "vds", "id", "psd")
_COMPANIONS = {
    "psd": ("f", "vgs", "vds", "id"),
    "re": ("f", "im"),
    "mag": ("f", "phase"),
}
# Labels of further sweeps of one device, as opposed to further devices.
_REPEAT = re.compile(
    r"(?i)(?:(?:for|back)wards?|fwd?|bwd?|rev(?:erse)?|up|down|(?:re)?trace|sweep|cycle|run|scan"
    r"|rep(?:eat|etition)?|loop|pass)[ \d#-]*"
)
_WAY_BACK = re.compile(r"(?i)backwards?|bwd?|rev(?:erse)?|retrace")
_FOUR_PROBES = re.compile(r"(?i)^(?:[vurg]|rho|sigma)[ _]?(?:xx|4[ -]?(?:pt?|t|w))(?![a-z])")
_NUMBERED_STEP = re.compile(r"\(\d+\)$")
_COUNTER = re.compile(r"(?i)\W*(?:n|no|index|points?|sample|count|repeat|var2|unnamed.*)?\W*")


@dataclass(frozen=True)
class Trace:
    """One measured quantity of one device, with all that was logged beside it."""

    device: str
    """Empty where the table holds only one."""
    signal: NamedColumn
    beside: dict[str, NamedColumn]
    data: dict[str, Array]
    """The values by role; the signal's are under "signal"."""
    settings: dict[str, float]


def find_traces(
    table: DataTable, series: list[NamedColumn], settings: dict[str, float]
) -> list[Trace]:
    by_role: dict[str, list[NamedColumn]] = defaultdict(list)
    for each in series:
        by_role[each.role].append(each)
    signals = _preferred(against_frequency(series) or _signals(by_role, settings))
    if not signals:
        raise InputError(_what_is_missing(by_role))
    roles = _COMPANIONS.get(signals[0].role, _BESIDE)
    others = {role: _preferred(by_role[role]) for role in roles if by_role[role]}
    names = _names(signals)
    traces = []
    for index, signal in enumerate(signals):
        beside = {
            role: _partner(signal, index, len(signals), candidates)
            for role, candidates in others.items()
            if signal not in candidates
        }
        data = {role: each.values for role, each in beside.items()}
        data["signal"] = np.where(_flagged(table), np.nan, signal.values)
        if _WAY_BACK.fullmatch(signal.label) and len(signals) > len(others.get("vgs", signals)):
            # It shares the rows of the way there, but was measured from their end.
            data = {role: values[::-1] for role, values in data.items()}
        traces.append(Trace(names[index], signal, beside, data, settings | signal.held))
    return _by_row(traces, by_role)


def _signals(
    by_role: dict[str, list[NamedColumn]], settings: dict[str, float]
) -> list[NamedColumn]:
    forced = all(map(is_forced, by_role["id"]))
    if found := (forced and (by_role["r"] or by_role["g"])) or by_role["id"]:
        return found
    gated = any(map(is_swept, by_role["vgs"]))
    if gated and "id" in settings:
        return by_role["vds"]
    if gated or not (by_role["t"] or "rate" in settings):
        return []
    # Relative noise has no unit, so a record of anything will do.
    drains = [s for s in by_role["vds"] if spread(s.values) > 0]
    unknown = [s for s in by_role[""] if s.column.name and not _COUNTER.fullmatch(s.column.name)]
    bare = [s for s in by_role[""] if not s.column.name and not _rises(s.values)]
    whole = len(bare) == len(by_role[""]) or by_role["t"]
    return by_role["v"] or drains or unknown or (bare if whole else [])


def _rises(values: Array) -> bool:
    return bool(np.all(np.diff(values) >= 0))


def _what_is_missing(by_role: dict[str, list[NamedColumn]]) -> str:
    if by_role["f"]:
        return "beside its frequencies it needs a noise density, or a trace with its phase"
    if not any(series.column.name for each in by_role.values() for series in each):
        return "its columns have no names, so it is ambiguous what they hold"
    return "no column is named as a drain current, a resistance or a conductance"


def _preferred(candidates: list[NamedColumn]) -> list[NamedColumn]:
    best = {series.label for series in candidates if not series.second_best}
    return [s for s in candidates if not (s.second_best and s.label in best)]


def _partner(
    signal: NamedColumn, index: int, count: int, candidates: list[NamedColumn]
) -> NamedColumn:
    """The column with the same label; else the one in the same place in its group."""
    if len(candidates) == count:
        same = candidates[index]
        if same.label == signal.label:
            return same
    alike = [series for series in candidates if series.label == signal.label]
    if len(alike) == 1:
        return alike[0]
    if len(candidates) == count:
        return candidates[index]
    if candidates[0].role == "t":
        return max(candidates, key=lambda series: np.mean(np.diff(series.values) > 0))
    # Beside the drain's own voltage, that between two probes is only a part of it.
    candidates = [s for s in candidates if not _between_probes(s)] or candidates
    # A voltage that moves says more than one that was left alone.
    moving = [s for s in candidates if not s.role.startswith("v") or not is_held(s.values)]
    choice = moving or candidates
    return next((s for s in reversed(choice) if s.place < signal.place), choice[0])


def _between_probes(series: NamedColumn) -> bool:
    return bool(_FOUR_PROBES.search(series.column.name))


def _names(signals: list[NamedColumn]) -> list[str]:
    names, titles = [], Counter(signal.column.name for signal in signals)
    for signal in signals:
        biases = signal.held.keys() - {"length", "width"}
        stated = HELD.search(f"{signal.column.name} {signal.column.remark}")
        step = signal.label.isdigit() and _NUMBERED_STEP.search(signal.column.name)
        if len(signals) == 1 or step or _REPEAT.fullmatch(signal.label):
            names.append("")
        elif signal.label or biases:
            names.append(signal.label)
        elif stated:
            names.append(stated[0].strip("@ "))
        else:
            title = signal.column.name if titles[signal.column.name] == 1 else ""
            names.append(title or f"column {signal.place + 1}")
    counts: dict[tuple[object, ...], int] = defaultdict(int)
    for index, (name, signal) in enumerate(zip(names, signals, strict=True)):
        counts[key := (name, *signal.held.items())] += 1
        if name and counts[key] > 1:
            names[index] = f"{name} (column {signal.place + 1})"
    return names


def _flagged(table: DataTable) -> Mask | bool:
    """The rows that gfetlab's own results file marks as invalid."""
    flags = next((c.texts for c in table.columns if c.name == own.FLAGS), None)
    if flags is None:
        return False
    return np.array([not own.INVALID.isdisjoint(text.split(own.FLAG_SEPARATOR)) for text in flags])


def _by_row(traces: list[Trace], by_role: dict[str, list[NamedColumn]]) -> list[Trace]:
    """Several devices below one another, told apart by a column of names or of sizes."""
    keys = []
    for series in by_role["name"] or by_role["length"]:
        texts = series.column.texts
        cells = texts or [
            f"{value:.10g}" if value == value else "" for value in series.column.values
        ]
        # "Sample" may also count the rows.
        if len(set(cells)) * LEAST_POINTS <= len(cells):
            keys.append([c if texts or not c else f"{series.column.name} {c}" for c in cells])
    rows: dict[str, list[int]] = defaultdict(list)
    name = ""
    for index, parts in enumerate(zip(*keys, strict=True)):
        # People write a name only in its first row.
        name = " ".join(filter(None, parts)) or name
        rows[name].append(index)
    check_devices(len(rows) * len(traces))
    found = []
    for name, indices in rows.items() or [("", None)]:
        chosen = slice(None) if indices is None else np.array(indices)
        sizes = {
            role: float(known[0])
            for role in ("length", "width")
            for series in by_role[role]
            if (known := series.values[chosen][series.values[chosen] > 0]).size
        }
        for trace in traces:
            data = {role: values[chosen] for role, values in trace.data.items()}
            device = f"{name} {trace.device}".strip()
            found.append(replace(trace, device=device, data=data, settings=trace.settings | sizes))
    return found


def describe(traces: list[Trace], every: list[NamedColumn]) -> str:
    """Which column was taken for what."""
    used: dict[str, dict[NamedColumn, None]] = defaultdict(dict)
    assumed: dict[str, None] = {}
    for trace in traces:
        for series in (*trace.beside.values(), trace.signal):
            words, units = ROLES.get(series.role, ("" if series.role else "record", ("",)))
            if words:
                used[words][series] = None
            if units[0] and not (series.unit or series.odd_unit or series.column.texts):
                assumed["degrees" if series.role == "phase" else units[0]] = None
    parts = [
        f"{words} in {listed([series.title for series in columns], 4)}"
        for words, columns in sorted(used.items(), key=lambda item: next(iter(item[1])).place)
    ]
    units_taken = f" Columns without a unit are taken to be in {', '.join(assumed)}."
    taken = {series for columns in used.values() for series in columns}
    spare = [s.title for s in every if s not in taken and s.role in _MIGHT_MATTER]
    unused = f" Not used: {listed(spare)}." if spare else ""
    if probes := [s.title for s in every if s in taken and _between_probes(s)]:
        unused += f" For {listed(probes, 4)}, the length must be that between the voltage probes."
    return f"Found the {'; '.join(parts)}." + (units_taken if assumed else "") + unused
