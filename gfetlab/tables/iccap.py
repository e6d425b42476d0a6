"""Keysight IC-CAP's .mdm files: a header, and a block of rows for each bias."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfetlab.errors import InputError

from .cells import read_cell
from .delimited import find_separator, split_rows
from .grid import find_tables
from .table import Column, DataTable

_FIRST_LINES = 200
_UNITS = {"V": "V", "I": "A", "F": "Hz", "T": "s", "C": "F", "G": "S", "R": "ohm"}


def _words(line: str) -> list[str]:
    return re.sub(r'[;"]|(?<!\d),|,(?!\d)', " ", line).split()


def is_iccap(lines: Sequence[str]) -> bool:
    return any(_words(line.upper()) == ["BEGIN_HEADER"] for line in lines[:_FIRST_LINES])


def read_iccap(lines: Sequence[str]) -> list[DataTable]:
    """Read a table for each block. An input that is constant in a block becomes a column of it."""
    units: dict[str, str] = {}
    held: dict[str, str] = {}
    tables: list[DataTable] = []
    section, heading = "", None
    for number, line in enumerate(lines):
        first, *rest = _words(line) or [""]
        if (keyword := first.upper()) in ("ICCAP_VAR", "USER_VAR") and len(rest) > 1:
            held[rest[0]] = rest[1]
        elif keyword == "END_DB" and heading is not None:
            tables += _block(lines[heading:number], heading + 1, units, held)
            section, heading = "", None
        elif keyword.endswith(("_INPUTS", "_OUTPUTS", "_VALUES", "_HEADER", "_DB")):
            section = keyword
        elif section == "BEGIN_DB" and first.startswith("#") and heading is None:
            heading = number
        elif section in ("ICCAP_INPUTS", "ICCAP_OUTPUTS") and rest and first[0] != "!":
            units[first] = _UNITS.get(rest[0].upper(), "")
            if rest[-2:-1] == ["CON"]:
                held[first] = rest[-1]
    if section == "BEGIN_DB":
        raise InputError("it seems to be cut off, as its last block has no END_DB")
    return tables


def _block(
    lines: Sequence[str], first: int, units: dict[str, str], held: dict[str, str]
) -> list[DataTable]:
    # The names hold commas, as in R:S(1,2), so they are split apart from the numbers.
    names = _words(lines[0].replace("#", " "))
    separator, tables = find_separator(lines[1:100]), []
    for table in find_tables(split_rows(lines[1:], separator, first + 1), separator != " "):
        written = [each for each in table.columns if np.isfinite(each.values).any()]
        if len(written) != len(names):
            raise InputError(f"line {first} names {len(names)} columns, and {len(written)} follow")
        columns = [
            replace(each, name=name, unit=units.get(name, ""))
            for name, each in zip(names, written, strict=True)
        ]
        columns += [
            Column(name, np.full(table.rows, cell[0]), units.get(name, ""), implied=True)
            for name, text in held.items()
            if name not in names and (cell := read_cell(text))
        ]
        tables.append(replace(table, columns=columns))
    return tables
