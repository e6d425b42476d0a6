"""Give each column a role: from its name, or from the list that the user gives as --columns."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gfetlab.basics import columns as own
from gfetlab.basics.arrays import Array
from gfetlab.errors import OptionNeeded, suggest
from gfetlab.tables.cells import ColumnUnit, plain, read_cell, read_clock, read_unit
from gfetlab.tables.header import read_settings
from gfetlab.tables.names import HELD, WITH_A_FACTOR, foreign_quantity, understand
from gfetlab.tables.table import Column, DataTable, counted, listed

DENSITY_UNITS = ("A²/Hz", "A/√Hz", "V²/Hz", "V/√Hz", "1/Hz")
# What --columns can say: the role in words, and its units, the first being the default.
ROLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "vgs": ("gate voltage", ("V",)),
    "vbs": ("back-gate voltage", ("V",)),
    "vds": ("drain voltage", ("V",)),
    "id": ("drain current", ("A",)),
    "ig": ("gate current", ("A",)),
    "r": ("resistance", ("ohm",)),
    "g": ("conductance", ("S",)),
    "t": ("time", ("s",)),
    "v": ("voltage", ("V",)),
    "f": ("frequency", ("Hz",)),
    "psd": ("noise density", DENSITY_UNITS),
    "re": ("real part", ("",)),
    "im": ("imaginary part", ("",)),
    "mag": ("magnitude", ("", "dB")),
    "phase": ("phase", ("rad",)),
    "name": ("device's name", ("",)),
}
# "vs", "is" and "i" last only until `terminals` has settled what they are.
_BY_TERMINAL = {
    "voltage": {"gate": "vgs", "back": "vbs", "drain": "vds", "source": "vs", "": "v"},
    "current": {"gate": "ig", "back": "ig", "drain": "id", "source": "is", "": "i"},
}
_UNSETTLED = {"vs": "v", "is": "id", "i": "id"}
_BY_QUANTITY = {
    "resistance": "r", "conductance": "g", "time": "t", "frequency": "f", "density": "psd",
    "real": "re", "imaginary": "im", "magnitude": "mag", "phase": "phase", "identity": "name",
    "derived": "_",
}  # fmt: skip
# A results file of gfetlab's own, taken out of its run folder.
_OWN = {own.NOISE: "noise", own.NOISE_ERROR: "noise_error", own.NOISE_FLOOR: "noise_floor"}
_SIZE = re.compile(r"(?:channel|gate)?[ _]?(l|length|w|width)[ _]?[(\[/]?([munc]?m)[)\]]?", re.I)
_RELATIVE_DENSITY = re.compile(r"(?i)s\w*\s*/\s*\(?[ivr]\w{0,3}\)?\^?2")
# Instruments write 9.9e37, 7e22 or the like for a reading that is out of range.
_OVERFLOW = 1e20
_AND_SO_ON = ("...", "…", "*")


@dataclass(frozen=True, eq=False)
class NamedColumn:
    role: str
    """Empty for a column that is not understood, and "_" for one that is of no use."""
    column: Column
    place: int
    unit: ColumnUnit | None = None
    """None where neither the file nor the user states one."""
    odd_unit: str = ""
    label: str = ""
    held: dict[str, float] = field(default_factory=dict)
    """What the column's own heading says was fixed. "other" is a voltage without a name."""
    second_best: bool = False
    """An absolute value beside a signed one, or the like."""
    foreign: str = ""
    """What its unit or name says that it is, if no role fits that: "capacitance", for one."""

    @cached_property
    def values(self) -> Array:
        """The column's values in SI units."""
        raw = self.column.values
        if self.role == "t" and self.column.texts:
            return read_clock(self.column.texts)
        unit = self.unit or ColumnUnit("")
        raw = 10 ** (raw.clip(max=300) / 10) if unit.decibels else raw
        return np.where(np.abs(raw) < _OVERFLOW, raw, np.nan) * unit.scale

    @cached_property
    def size(self) -> float:
        """The median of the absolute values."""
        known = self.values[np.isfinite(self.values)]
        return float(np.median(np.abs(known))) if known.size else 0.0

    @property
    def title(self) -> str:
        if self.column.implied:
            return "the file's settings"
        return f'"{self.column.name[:60]}"' if self.column.name else f"column {self.place + 1}"


def named_series(table: DataTable) -> list[NamedColumn]:
    """All columns that hold something."""
    found = _every(table)
    for series in found:
        if series.role in ("vgs", "vds", "vbs") and WITH_A_FACTOR.match(series.odd_unit):
            raise OptionNeeded(
                f"the factor in {series.title} may multiply or divide. Say what the numbers are "
                f"with --columns, as in {series.role}:mV, or rescale the column"
            )
    return [
        s for s in found if np.isfinite(s.values).any() or (s.role == "name" and s.column.texts)
    ]


def _every(table: DataTable) -> list[NamedColumn]:
    columns = list(table.columns)
    # The corner of a matrix names its rows and its columns: "Vg \ Vd".
    corner = re.split(r"[\\/]", columns[0].name)
    if len(corner) == 2 and all(understand(half).terminal for half in corner):
        across = re.sub(r"[(\[].*", "", corner[1]).strip()
        unit = "".join(re.findall(r"[(\[](m?V)[)\]]", corner[1]))
        columns[0] = replace(columns[0], name=corner[0])
        columns[1:] = [replace(c, name=f"{across} = {c.name} {unit}".strip()) for c in columns[1:]]
    # A source-measure unit's buffer has each unit in a column of its own: "Amp DC".
    for place, column in enumerate(columns[1:]):
        words = set(column.texts or ()) - {""}
        if len(words) == 1 and not columns[place].unit and read_unit(unit := words.pop()):
            named = understand(columns[place].name)
            columns[place] = columns[place] if named.unit else replace(columns[place], unit=unit)
    return [_named(column, place) for place, column in enumerate(columns)]


def _named(column: Column, place: int) -> NamedColumn:
    meaning, name = understand(column.name, column.unit), plain(column.name)
    remark = understand(column.remark)
    # A row above the names may say the terminal, or else which device or bias a column is of.
    says_terminal = bool(remark.terminal and not remark.label)
    terminal = meaning.terminal or (remark.terminal if says_terminal else "")
    rest = "" if says_terminal else HELD.sub("", plain(column.remark)).strip(" ,;()")
    quantity, unit, label = meaning.quantity, meaning.unit, meaning.label
    if not quantity and not label and (terminal in ("gate", "back") or name.lower() == "bias"):
        quantity = "voltage"
    role = _BY_TERMINAL.get(quantity, {}).get(terminal) or _BY_QUANTITY.get(quantity, "")
    statements = [m[0].strip("@ ") for m in HELD.finditer(f"{name} | {plain(column.remark)}")]
    held = read_settings(text.removeprefix("at ") for text in statements)
    if (cell := read_cell(name)) and cell[1] == "V":
        role, unit, label, held = "", read_unit(column.unit), "", {"other": cell[0]}
        role = {"A": "i", "ohm": "r", "A²/Hz": "psd"}.get(unit.base if unit else "", "")
    elif (cell := read_cell(rest)) and cell[1] == "V":
        rest, held = "", {"other": cell[0]}
    if _RELATIVE_DENSITY.search(name) and not re.search(r"\bf\b", name):
        role, unit, label = "psd", ColumnUnit("1/Hz"), ""
    elif size := _SIZE.fullmatch(name):
        role, unit = "length" if size[1][0] in "lL" else "width", read_unit(size[2])
    elif not role and column.texts and np.isfinite(read_clock(column.texts[:3])).all():
        role = "t"
    if meaning.odd_unit and role in ("t", "f", "v"):
        role = ""
    # A set point is cleaner than its read-back, but only a reading shows what the channel got.
    second_best = meaning.absolute or meaning.asked_for != (role in ("vgs", "vbs"))
    odd_unit = "" if unit else meaning.odd_unit
    label = f"{rest} {label}".strip()
    role, foreign = _OWN.get(name, role), ""
    # The F of a farad alone reads as a frequency.
    open_role = role in ("", "_", "name", "f") and unit is None
    if open_role and (foreign := foreign_quantity(column.name, column.unit)):
        role = "_"
    return NamedColumn(role, column, place, unit, odd_unit, label, held, second_best, foreign)


@dataclass(frozen=True)
class Listed:
    role: str
    unit: ColumnUnit | None
    name: str
    """Of the column, where the user gives that in place of its position."""


def parse_columns(text: str) -> list[Listed | None]:
    """Read the text of --columns. A None at the end stands for "and so on"."""
    text = text.strip()
    ending = next((mark for mark in _AND_SO_ON if text.endswith(mark)), "")
    entries: list[Listed | None] = []
    for entry in text.removesuffix(ending).rstrip(", ").split(","):
        head, _, written = (part.strip() for part in entry.partition(":"))
        role, _, name = (part.strip() for part in head.partition("="))
        role, unit = role.lower(), read_unit(written)
        if role not in (*ROLES, "_"):
            raise OptionNeeded(
                f"--columns: '{role[:40]}' is no role. {suggest(role, [*ROLES, '_'])}"
            )
        if written and role != "_" and not (unit and unit.base in ROLES[role][1]):
            words, units = ROLES[role]
            like = f"; give one such as {units[-1]}" if units[-1] else ""
            raise OptionNeeded(f"--columns: '{written[:40]}' is no unit of a {words}{like}.")
        entries.append(Listed(role, unit, name))
    if ending:
        entries.append(None)
    if len({bool(entry and entry.name) for entry in entries}) > 1:
        raise OptionNeeded("--columns: name every column, as in vgs=gate,id=dmm, or else none.")
    return entries


def _called(name: str, every: list[NamedColumn]) -> list[NamedColumn]:
    def names(series: NamedColumn) -> set[str]:
        whole = plain(series.column.name).lower()
        return {whole, re.sub(r" ?[(\[].*", "", whole), series.column.key.lower()}

    if not (found := [each for each in every if plain(name).lower() in names(each)]):
        known = [each.column.key or each.column.name for each in every]
        raise OptionNeeded(f"--columns names '{name[:40]}', and it has only {listed(known)}")
    return found


def _check_against_the_file(series: NamedColumn, entry: Listed, guessed: bool) -> None:
    """Refuse a role that the column's own heading contradicts.

    The user may overrule a stated unit by giving another, as for an amplifier's gain. A guess may
    overrule neither a unit nor a name.
    """
    words, units = ROLES[entry.role]
    if entry.role == "name" or (entry.unit and not guessed):
        return
    named = ROLES.get(_UNSETTLED.get(series.role, series.role))
    if series.foreign:
        stated = f"a {series.foreign}"
    elif series.unit and "" not in units and series.unit.base not in units:
        stated = f"in {series.unit.base}"
    elif guessed and series.unit and entry.unit not in (None, series.unit):
        stated = "in another unit"
    elif guessed and named and named[1][0] and named[1] != units:
        stated = f"a {named[0]}"
    elif guessed and series.role == "_":
        stated = "named as something else"
    else:
        return
    raise OptionNeeded(
        f"{series.title} is {stated}, and so no {words}. If the file is wrong about that, add "
        f"the unit in --columns: {entry.role}:{units[0] or 'dB'}"
    )


def listed_series(table: DataTable, text: str, guessed: bool = False) -> list[NamedColumn]:
    """Columns beyond the list are skipped. Those that the file only implies are kept."""
    parsed = parse_columns(text)
    entries = [entry for entry in parsed if entry]
    every = _every(table)
    written = [series for series in every if not series.column.implied]
    if entries[0].name:
        pairs = [(series, entry) for entry in entries for series in _called(entry.name, every)]
        written, entries = [series for series, _ in pairs], [entry for _, entry in pairs]
    elif every[0].column.implied and (entries[0].role == "t" or len(entries) > len(written)):
        written.insert(0, every[0])
    if len(entries) > len(written):
        raise OptionNeeded(
            f"--columns lists {len(entries)} columns, but it has {counted(len(written), 'column')}"
        )
    if parsed[-1] is None:
        entries += entries[-1:] * (len(written) - len(entries))
    found = []
    for series, entry in zip(written, entries, strict=False):
        role, unit = entry.role, entry.unit
        if role == "_" or (series.column.implied and role == series.role):
            continue
        _check_against_the_file(series, entry, guessed)
        stated = series.unit if series.unit and series.unit.base in ROLES[role][1] else None
        label = series.label if series.role else series.label or series.column.name
        odd_unit = "" if unit else series.odd_unit
        found.append(
            replace(
                series,
                role=role,
                unit=unit or stated,
                odd_unit=odd_unit,
                label=label if "other" not in series.held else "",
                second_best=False,
            )
        )
        if role != "name" and not np.isfinite(found[-1].values).any():
            raise OptionNeeded(f"{series.title}, which --columns calls {role}, holds no numbers")
    roles = {series.role for series in found}
    return found + [s for s in every if s.column.implied and s.role not in roles]


def overruled_units(table: DataTable, series: list[NamedColumn]) -> list[str]:
    """Say where --columns has given a column another unit than the file does."""
    stated = [each.unit for each in _every(table)]
    titles = [each.title for each in series if stated[each.place] not in (None, each.unit)]
    return [f"--columns overrules the file's own unit of {listed(titles, 4)}."] if titles else []
