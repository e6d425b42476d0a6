"""Settle which terminal a column is of, where its name leaves that open.

Each inference is put into words. Where the numbers do not decide, the user is asked.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.splitting import evenness, is_held, spread
from gfetlab.errors import InputError
from gfetlab.tables.table import listed

from .series import NamedColumn

SIGNALS = ("id", "r", "g")
_VOLTAGES = ("vgs", "vbs", "vds", "v")
_LEAST_LEVELS = 5
# As amperes, these are what a transistor carries; as ohms, they are no transistor.
_LARGEST_BARE_CURRENT = 0.02
_GATE_SHARE = 0.3
_OVERRULE = "--columns overrules this."


class _Columns:
    def __init__(self, series: list[NamedColumn]) -> None:
        self.series = series
        self.notes: list[str] = []

    def of(self, *roles: str) -> list[NamedColumn]:
        return [series for series in self.series if series.role in roles]

    def give(self, role: str, chosen: list[NamedColumn], note: str = "") -> None:
        self.series = [replace(s, role=role) if s in chosen else s for s in self.series]
        if note and chosen:
            self.notes.append(f"Took {listed([s.title for s in chosen], 4)} for {note}")

    def current_of(self, voltage: NamedColumn) -> NamedColumn | None:
        """The one that the same source measured."""
        return next((s for s in self.of("i") if s.label == voltage.label), None)


def settle_roles(
    series: list[NamedColumn], settings: dict[str, float]
) -> tuple[list[NamedColumn], list[str]]:
    """The columns with their final roles, and a sentence for each inference."""
    columns = _Columns(series)
    columns.give("_", [each for each in columns.of("id", "i") if _counts_rows(each)])
    spectral = bool(against_frequency(series))
    if not spectral:
        _source_as_drain(columns)
        _two_sources(columns)
        _unnamed_currents(columns)
    if not columns.of("id"):
        columns.give("id", columns.of("i"))
    if not spectral:
        _unnamed_voltages(columns, settings)
    if not columns.of("vgs"):
        columns.give("vgs", columns.of("vbs"))
    return columns.series, columns.notes


def without_twins(series: list[NamedColumn], notes: list[str]) -> list[NamedColumn]:
    """Keep one column of a quantity that is given twice, as a copy or in another unit."""
    kept: dict[tuple[str, str, str], list[NamedColumn]] = defaultdict(list)
    # One whose unit is stated comes first, and then the one with more digits.
    for each in sorted(series, key=lambda s: (s.unit is None, -np.unique(s.values).size)):
        alike = kept[each.role, each.label, str(each.held)]
        if each.role in SIGNALS and (
            twin := next((s for s in alike[:4] if _are_twins(s, each)), None)
        ):
            notes.append(f"{each.title} repeats {twin.title}, and is not used.")
        else:
            alike.append(each)
    chosen = {each for alike in kept.values() for each in alike}
    return [each for each in series if each in chosen]


def _are_twins(one: NamedColumn, other: NamedColumn) -> bool:
    if not (one.size and other.size):
        return False
    if one.unit == other.unit:
        # Two measurements never agree in every digit, so this is a spreadsheet's copy.
        return np.array_equal(one.values, other.values, equal_nan=True)
    scale = 1.0 if other.unit else 1e3 ** round(math.log10(one.size / other.size) / 3)
    return bool(np.nanmax(np.abs(one.values - scale * other.values)) < 0.01 * one.size)


def against_frequency(series: list[NamedColumn]) -> list[NamedColumn]:
    """Densities or complex traces, if a frequency is swept: a lock-in logs one that is not."""
    roles = {each.role for each in series if each.role != "f" or spread(each.values) > 0}
    for role, needed in (("psd", {"f"}), ("re", {"f", "im"}), ("mag", {"f", "phase"})):
        if role in roles and needed <= roles:
            return [each for each in series if each.role == role]
    return []


def is_swept(series: NamedColumn) -> bool:
    values = series.values[np.isfinite(series.values)]
    return not is_held(values) and np.unique(values).size >= min(_LEAST_LEVELS, values.size)


def is_forced(current: NamedColumn) -> bool:
    return current.role == "id" and spread(current.values) < 0.01 * current.size


def _counts_rows(series: NamedColumn) -> bool:
    """A counter may be called ID or i, too."""
    return series.unit is None and bool(np.all(np.diff(series.values) == 1))


def _is_grounded(series: NamedColumn) -> bool:
    return series.size < 1e-4 and is_held(series.values)


def _source_as_drain(columns: _Columns) -> None:
    """A channel is symmetric: whichever end is biased is the drain."""
    biased = [s for s in columns.of("vs") if not _is_grounded(s)]
    if biased and not columns.of("vgs", "vbs") and columns.of("vds", "id", "i"):
        # To a source-measure unit, the source voltage is simply the one that it applies.
        columns.give("v", biased)
    elif biased and all(map(_is_grounded, columns.of("vds"))):
        columns.give("_", columns.of("vds"))
        columns.give("vds", biased, "the drain voltage, since that end of the channel is biased.")
    if not columns.of("id", "i"):
        columns.give("id", columns.of("is"))


def _two_sources(columns: _Columns) -> None:
    """Name two sources that are only numbered: the drain's is the one with the current."""
    voltages = [s for s in columns.of("v") if not _is_grounded(s)]
    if len(voltages) != 2 or columns.of("vgs", "vbs", "vds"):
        return
    if voltages[0].label == voltages[1].label:
        return
    sizes = [current.size if (current := columns.current_of(v)) else 0.0 for v in voltages]
    if min(sizes) >= _GATE_SHARE * max(sizes):
        return
    both_swept = all(evenness(v.values[np.isfinite(v.values)]) > 0.8 for v in voltages)
    if both_swept and all(map(is_swept, voltages)):
        return
    gate, drain = voltages if sizes[0] < sizes[1] else voltages[::-1]
    leak, current = columns.current_of(gate), columns.current_of(drain)
    columns.give("ig", [leak] if leak else [])
    columns.give("id", [current] if current else [])
    columns.give("vgs", [gate])
    note = f"the drain, which carries the current, and {gate.title} for the gate. {_OVERRULE}"
    columns.give("vds", [drain], note)


def _unnamed_currents(columns: _Columns) -> None:
    """Columns that bear only their devices' names, beside a swept voltage."""
    unknown = [s for s in columns.of("", "name") if s.column.name and not s.column.texts]
    small = [s for s in unknown if 0 < s.size < _LARGEST_BARE_CURRENT and not s.odd_unit]
    if columns.of("i", *SIGNALS) or 2 * len(small) <= len(unknown):
        return
    if any(map(is_swept, columns.of(*_VOLTAGES))):
        columns.give("id", small, f"drain currents in amperes, by their size. {_OVERRULE}")


def _unnamed_voltages(columns: _Columns, settings: dict[str, float]) -> None:
    signals = columns.of(*SIGNALS)
    labels = {"", *(signal.label for signal in signals)}
    if columns.of("vgs", "vbs"):
        beside = [s for s in columns.of("v") if s.label in labels]
        if not beside and all(is_forced(signal) for signal in signals):
            # Of a lock-in's two parts, the one in phase is the larger.
            moving = [s for s in columns.of("v") if spread(s.values) > 0.02 * s.size]
            beside = sorted(moving, key=lambda series: series.size)[-1:]
        if not columns.of("vds") and "vds" not in settings and (signals or "id" in settings):
            columns.give("vds", beside, f"the drain voltage. {_OVERRULE}")
        return
    swept = [s for s in columns.of("v") if is_swept(s)]
    swept = [s for s in swept if s.label in labels] or swept
    if not signals or not swept:
        if signals and not columns.of("vds") and "vds" not in settings:
            held = [s for s in columns.of("v") if s.label in labels and not _is_grounded(s)]
            columns.give("vds", held, f"the drain voltage. {_OVERRULE}")
        return
    if 1 < len(swept) != len(signals):
        raise InputError(f"it is not clear which of {listed([s.title for s in swept])} is the gate")
    pairs = list(zip(swept * len(signals), signals, strict=False))
    votes = [_swept_terminal(voltage, signal) for voltage, signal in pairs]
    if any(_is_across(voltage, signal, columns) for voltage, signal in pairs):
        votes = ["vds"]
    if votes.count("vds") > len(votes) / 2 and not columns.of("vds"):
        columns.give("vds", swept, f"the drain voltage: the current follows it. {_OVERRULE}")
    elif columns.of("vds") or "vds" in settings:
        columns.give("vgs", swept, "the gate voltage, since the drain's is stated.")
    elif votes.count("vgs") > len(votes) / 2 and "vgs" not in settings:
        columns.give("vgs", swept, f"the gate voltage, by the shape of the curve. {_OVERRULE}")
    else:
        raise InputError(f"{swept[0].title} could be the gate's voltage or the drain's")


def _is_across(voltage: NamedColumn, current: NamedColumn, columns: _Columns) -> bool:
    """One source's own voltage and current, as KickStart logs them, often with their ratio."""
    if current.role != "id" or not current.size:
        return False
    with np.errstate(all="ignore"):
        ratio = voltage.values / current.values
        logged = any(np.mean(np.abs(ratio / r.values - 1) < 0.01) > 0.8 for r in columns.of("r"))
    one_source = voltage.label == current.label and "smu" in voltage.label.lower()
    return logged or (one_source and not columns.of("vds") and len(columns.of("v")) == 1)


def _swept_terminal(voltage: NamedColumn, signal: NamedColumn) -> str:
    """A drain's current vanishes with its voltage; a gate only modulates what flows anyway."""
    known = np.isfinite(voltage.values + signal.values)
    v, y = voltage.values[known], signal.values[known]
    if v.size < _LEAST_LEVELS:
        return ""
    if signal.role != "id":
        return "vgs" if spread(y) > 0.1 * signal.size else ""
    order = np.argsort(np.abs(v))
    away = order[np.abs(v[order]) > 0.1 * np.abs(v).max()]
    chord = np.abs(y[away] / v[away])
    at_zero = abs(y[order[0]]) / (np.abs(y).max() or 1.0)
    nearest = abs(v[order[0]]) / (np.abs(v).max() or 1.0)
    if (
        chord.size
        and chord.max() < 4 * chord.min()
        and nearest < 0.2
        and at_zero < 0.02 + 2 * nearest
    ):
        return "vds"
    turns = 0.05 < (v[np.argmin(np.abs(y))] - v.min()) / (np.ptp(v) or 1.0) < 0.95
    one_sign = abs(np.sign(y).mean()) > 0.95
    return "vgs" if one_sign and (turns or (nearest < 0.02 and at_zero > 0.1)) else ""
