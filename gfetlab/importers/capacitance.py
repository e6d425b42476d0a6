"""A capacitance against the gate voltage, in a table that an LCR meter's program has written."""

import math
import re

import numpy as np

from gfetlab.analysis.ac.capacitance import CapacitancePoints
from gfetlab.basics.arrays import Array
from gfetlab.errors import InputError
from gfetlab.tables.cells import plain, read_cell
from gfetlab.tables.names import foreign_quantity, understand
from gfetlab.tables.table import Column, DataTable, listed

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
# Some meters write in capitals. "MF" is left out, since it has also meant microfarads.
_FARADS = re.compile(r"(?:^|[\s_/,(\[])([munpfUNPF]?)F[)\]]?(?=$|\s*(?:@|at\b))")
_PER_AREA = re.compile(r"F ?/ ?[cmuµμ]?m\^?[2²]")
_NAMED = re.compile(r"(?i)c_?(?:p|s|g[a-z]{0,2}|tot|meas)|cap|capacitance")
_AT_A_FREQUENCY = re.compile(r"\d[\d.]* ?[kM]?Hz")
# In F. Anything else is no gate: it may be degrees Fahrenheit, or have the wrong prefix.
_LEAST, _LARGEST = 1e-15, 1e-6


def _farads(column: Column) -> Array | None:
    """The column in F, if it is a capacitance."""
    name, unit = (plain(text).replace("µ", "u") for text in (column.name[:200], column.unit))
    found = _FARADS.search(unit) or _FARADS.search(name)
    if column.texts or not (found or (not unit and _NAMED.fullmatch(name))):
        return None
    values = column.values * _PREFIXES[found[1].lower() if found else ""]
    known = np.abs(values[np.isfinite(values)])
    return values if known.size and _LEAST < np.median(known) < _LARGEST else None


def _quantity(table: DataTable, quantity: str) -> list[tuple[Column, str, Array]]:
    """Each column of this quantity, with its terminal and its values in the SI unit."""
    found = []
    for column in table.columns:
        # The F of a farad or of Fahrenheit would pass for a frequency's f.
        if foreign_quantity(column.name, column.unit) or _farads(column) is not None:
            continue
        meaning = understand(column.name, column.unit)
        named = meaning.quantity or ("voltage" if "bias" in column.name.lower() else "")
        if named == quantity and not meaning.odd_unit:
            scale = meaning.unit.scale if meaning.unit else 1.0
            found.append((column, meaning.terminal, scale * column.values))
    return found


def has_current(table: DataTable) -> bool:
    return any(terminal != "gate" for _, terminal, _ in _quantity(table, "current"))


def read_capacitance(table: DataTable) -> tuple[CapacitancePoints, str] | None:
    """The readings, and a sentence on how they were understood. None if there is no capacitance.

    Several columns are read together only if their names give their frequencies.
    """
    found = [(each, values) for each in table.columns if (values := _farads(each)) is not None]
    if not found:
        per_area = [each for each in table.columns if _PER_AREA.search(f"{each.name} {each.unit}")]
        if per_area and not has_current(table) and len(table.columns) == 2:
            raise InputError(
                f'"{per_area[0].name[:60]}" is a capacitance per area, and not one in farads'
            )
        return None
    voltages = sorted(_quantity(table, "voltage"), key=lambda each: each[1] != "gate")
    voltages.sort(key=lambda each: np.unique(each[2][np.isfinite(each[2])]).size < 2)
    if not voltages:
        raise InputError(f'"{found[0][0].name[:60]}" is a capacitance, but no column is a voltage')
    gate, _, vgs = voltages[0]
    stated = _quantity(table, "frequency")
    named: list[tuple[Column, Array, Array | float]] = [
        (column, values, cell[0])
        for column, values in found
        if (text := _AT_A_FREQUENCY.search(column.name)) and (cell := read_cell(text[0]))
    ]
    used = [*named] or [(*found[0], stated[0][2] if stated else math.nan)]
    parts = [CapacitancePoints.of_a_meter(vgs, hertz, values) for _, values, hertz in used]
    names = listed([f'"{column.name[:60]}"' for column, *_ in used])
    note = f'{names} is read as the gate\'s capacitance, against "{gate.name[:60]}".'
    return CapacitancePoints.joined(parts), note
