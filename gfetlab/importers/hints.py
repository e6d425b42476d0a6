"""What columns are, by their numbers alone: a constant, a ramp, a clock, a V shape."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.current.shape import scatter
from gfetlab.analysis.current.splitting import evenness, is_held, spread
from gfetlab.analysis.noise.records import LEAST_SAMPLES
from gfetlab.basics.arrays import Array
from gfetlab.tables.table import DataTable

# No channel carries this many amperes, and no network analyzer stops below this many hertz.
LARGEST_CURRENT, LOWEST_RF = 0.2, 1e3
_LARGEST_GATE, _DRAIN_VOLTAGES = 400.0, (1e-3, 5.0)
# A drain current lies between these, and a gate's is below this part of it.
_DRAIN_CURRENTS, _GATE_SHARE = (1e-8, 1e-3), 0.03
# Above this, a curve is more likely in ohms than in microamperes.
_OHMS = 200.0
_MOST_SWEEP_POINTS = 5000


@dataclass(frozen=True)
class ColumnGuess:
    columns: str
    """As --columns takes it."""
    certain: bool = False


@dataclass(frozen=True, eq=False)
class _Numbers:
    place: int
    values: Array

    @property
    def size(self) -> float:
        return float(np.median(np.abs(self.values)))

    @property
    def rises(self) -> bool:
        return bool(np.all(np.diff(self.values) >= 0) and self.values[-1] > self.values[0] >= 0)

    @property
    def counts(self) -> bool:
        return self.values[0] in (0, 1) and bool(np.all(np.diff(self.values) == 1))

    @property
    def is_ramp(self) -> bool:
        values = self.values[np.r_[True, np.diff(self.values) != 0]]
        moves = not is_held(self.values) and spread(self.values) < _LARGEST_GATE
        return moves and values.size > 4 and evenness(values) > 0.8

    @property
    def is_constant(self) -> bool:
        return spread(self.values) <= 0.01 * self.size

    def turns(self, along: "_Numbers", sign: int) -> bool:
        """Whether its size has a clear minimum (1) or maximum (-1) inside the sweep."""
        sizes = sign * np.abs(self.values[np.argsort(along.values, kind="stable")])
        at = int(np.argmin(sizes))
        rise = min(sizes[: at + 1].max(), sizes[at:].max()) - sizes[at]
        one_sign = abs(np.sign(self.values).mean()) > 0.95
        return one_sign and rise > max(0.03 * self.size, 8 * scatter(self.values))


def guesses(table: DataTable) -> Iterator[ColumnGuess]:
    """The likeliest first. Whoever offers one must try it."""
    written = [each for each in table.columns if not each.implied]
    columns = [
        _Numbers(place, each.values[known])
        for place, each in enumerate(written)
        if (known := np.isfinite(each.values)).mean() > 0.5 and known.sum() > 2
    ]
    columns = [each for each in columns if each.values.size == columns[0].values.size]
    for kind in (_trace, _sweep, _spectrum, _record, _anything):
        if len(columns) > 1:
            for roles, certain in kind(columns):
                last = max(each.place for each in roles)
                by_place = {each.place: role for each, role in roles.items()}
                text = ",".join(by_place.get(place, "_") for place in range(last + 1))
                if last + 1 == len(written):
                    text = re.sub(r",([^,_]+)(,\1)+$", r",\1...", text)
                yield ColumnGuess(text, certain)


_Roles = Iterator[tuple[dict[_Numbers, str], bool]]


def _signal(column: _Numbers, peaks: bool = False) -> str:
    if column.size > _OHMS or (peaks and column.size > 1):
        return "r"
    return "id:uA" if column.size > LARGEST_CURRENT else "id"


def _sweep(columns: list[_Numbers]) -> _Roles:
    ramps = [each for each in columns if each.is_ramp]
    # A clock and a counter are ramps too, but only ones that rise from about zero.
    for gate in sorted(ramps, key=lambda each: (each.counts, each.rises))[:2]:
        others = [each for each in columns if each is not gate and not each.is_constant]
        shaped = [each for each in others if each.turns(gate, 1) or each.turns(gate, -1)]
        currents = [each for each in shaped if each.size < LARGEST_CURRENT]
        if not (signals := currents or shaped):
            continue
        top = max(each.size for each in signals)
        signals = [each for each in signals if each.size > _GATE_SHARE * top]
        peaks = not signals[0].turns(gate, 1)
        roles = {gate: "vgs"} | dict.fromkeys(signals, _signal(signals[0], peaks))
        low, high = _DRAIN_VOLTAGES
        drains = [each for each in columns if each.is_constant and low <= each.size <= high]
        leaks = [c for c in columns if c not in roles and 0 < c.size < _GATE_SHARE * min(top, 1e-3)]
        clocks = [each for each in columns if each.rises and not (each in roles or each.counts)]
        for role, found in (("vds", drains), ("ig", leaks), ("t", clocks)):
            roles |= {found[0]: role} if len(found) == 1 and found[0] not in roles else {}
        # Two columns alone may be anything, such as a conductance, or a Hall voltage.
        usual = _DRAIN_CURRENTS[0] < top < _DRAIN_CURRENTS[1] and len(signals) == 1 and not peaks
        all_told = len(roles) == len(columns) and {"vds", "ig"} <= {*roles.values()}
        yield roles, usual and all_told and not gate.rises


def _trace(columns: list[_Numbers]) -> _Roles:
    x = columns[0]
    if len(columns) == 3 and x.rises and np.ptp(x.values) < 0.5 * x.values[0]:
        frequency = "f:GHz" if x.values[0] < LOWEST_RF else "f"
        decibels = columns[1].values.max() < 0 and columns[1].size > 3
        parts = ("mag:dB", "phase") if decibels else ("re", "im")
        yield dict(zip(columns, (frequency, *parts), strict=True)), False


def _spectrum(columns: list[_Numbers]) -> _Roles:
    x, y = columns[0], columns[-1]
    if x.rises and y.values.max() < -40 and x.values[-1] > 100:
        yield {x: "f", y: "psd:dBV/rtHz"}, False
    elif x.rises and y.values.min() > 0 and y.size < _DRAIN_CURRENTS[0]:
        early, late = (np.median(part) for part in np.array_split(y.values, 5)[::4])
        if early > 1.5 * late or y.size < 1e-14:
            yield {x: "f", y: "psd" if y.size < 1e-14 else "psd:A/rtHz"}, False


def _record(columns: list[_Numbers]) -> _Roles:
    clocks = sorted((each for each in columns if each.rises), key=lambda each: each.counts)
    signals = [c for c in columns if c not in clocks and not c.is_ramp and np.ptp(c.values)]
    if clocks and signals and clocks[0].values.size >= LEAST_SAMPLES:
        signal = signals[-1]
        if spread(signal.values) < 0.1 * signal.size or signal.values.size > _MOST_SWEEP_POINTS:
            yield {clocks[0]: "t", signal: _signal(signal)}, False


def _anything(columns: list[_Numbers]) -> _Roles:
    """A sweep without a minimum: of the drain if the current vanishes with it."""
    ramps = sorted((c for c in columns if c.is_ramp), key=lambda c: (c.counts, c.size < 1e-2))
    x = next(iter(ramps), columns[0])
    if rest := [each for each in columns if each is not x and not each.counts]:
        y = next((each for each in reversed(rest) if not each.is_constant), rest[-1])
        away = np.abs(x.values) > 0.1 * np.abs(x.values).max()
        chord = y.values[away] / x.values[away]
        ohmic = chord.size and np.ptp(chord) < 0.5 * abs(np.median(chord))
        yield {x: "vds" if ohmic else "vgs", y: _signal(y)}, False
