"""Keysight EasyEXPERT exports (B1500, 4155 and 4156): every line starts with what it is."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .cells import read_cell
from .delimited import find_separator, split_line, split_rows
from .grid import find_tables
from .header import read_settings
from .names import understand
from .table import Column, DataTable

_START = re.compile(r'"?(?:SetupTitle|Setup title)\b')
_MARK = re.compile(r'"?(?:DataName|Channel\.VName|TestParameter\W+Channel\.VName)\b')
_DATA = re.compile(r'\s*"?\s*(?:DataName|DataValue)(?: *"?[,;\t]| ) ?', re.I)
_FIRST_LINES = 2000
_KINDS = ("TestParameter", "DutParameter", "MetaData")


def is_easyexpert(lines: Sequence[str]) -> bool:
    return any(map(_MARK.match, lines[:_FIRST_LINES]))


def read_easyexpert(lines: Sequence[str]) -> list[DataTable]:
    """Read a table for each test in the file."""
    starts = [number for number, line in enumerate(lines) if _START.match(line)]
    bounds = pairwise([0, *starts[1:], len(lines)])
    return [table for start, stop in bounds for table in _test(lines[start:stop], start + 1)]


def _test(lines: Sequence[str], first: int) -> list[DataTable]:
    # Tables copied from the program have the same parameters, without the first word.
    tagged = any(map(_DATA.match, lines))
    data = [_DATA.sub("", line, 1) if _DATA.match(line) or not tagged else "" for line in lines]
    separator = find_separator([line for line in data if line][-100:])
    parameters: dict[str, list[str]] = {}
    for line in lines:
        if line.strip('" ')[:1].isalpha() and not _DATA.match(line):
            cells = [cell.strip() for cell in split_line(line, separator)]
            key, *values = cells[1:] if cells[0] in _KINDS and len(cells) > 1 else cells
            parameters.setdefault(key, []).extend(values)
    # An application test lists its own parameters, in a row of names and a row of values.
    own = dict(zip(parameters.get("Name", []), parameters.get("Value", []), strict=False))
    settings = read_settings(f"{name} = {value}" for name, value in own.items())
    tables = find_tables(split_rows(data, separator, first))
    begins = next((n for n, line in enumerate(data) if line), 0)
    other_lines = [n + first for n in range(begins, len(data)) if lines[n].strip() and not data[n]]
    lost = [f"Left out line {n}, which does not start with DataValue." for n in other_lines[:3]]
    if not tagged:
        # The rows of parameters above the data may have looked like tables too.
        tables = tables[-1:]
    return [
        replace(
            table,
            columns=table.columns + (_biases(table, parameters) or _stepped(table, own)),
            settings=settings,
            losses=(*table.losses, *lost),
            device="".join(parameters.get("TestRecord.TestTarget", [])[:1]),
        )
        for table in tables
    ]


def _biases(table: DataTable, parameters: dict[str, list[str]]) -> list[Column]:
    """Make columns for the constant and the stepped voltages, which are seldom among the data."""

    def number(key: str, index: int = 0) -> float:
        cell = read_cell("".join(parameters.get(key, [])[index : index + 1]))
        return cell[0] if cell else math.nan

    written = {understand(column.name) for column in table.columns}
    names, functions = parameters.get("Channel.VName", []), parameters.get("Channel.Func", [])
    modes = parameters.get("Channel.Mode") or ["V"] * len(names)
    columns = []
    for index, (name, function, mode) in enumerate(zip(names, functions, modes, strict=False)):
        if mode != "V" or understand(name) in written:
            continue
        values = np.full(table.rows, math.nan)
        if function == "CONST":
            values[:] = number("Measurement.Bias.Source", index)
        elif function == "VAR2":
            points = number("Dimension1")
            if not points >= 1:
                points = table.rows / max(1, number("Measurement.Secondary.Count"))
            steps = np.arange(table.rows) // points * number("Measurement.Secondary.Step")
            values = number("Measurement.Secondary.Start") + steps
        if np.isfinite(values).all():
            columns.append(Column(name, values, "V", implied=True))
    return columns


def _stepped(table: DataTable, own: dict[str, str]) -> list[Column]:
    """An application test steps a voltage by parameters such as VdStart, VdStop and VdStep."""
    cells = {re.sub(r"[\W_]", "", name.lower()): read_cell(text) for name, text in own.items()}
    numbers = {name: cell[0] for name, cell in cells.items() if cell}
    written = {(m.quantity, m.terminal) for m in (understand(c.name) for c in table.columns)}
    for name in (key.removesuffix("start") for key in numbers if key.endswith("start")):
        meaning = understand(name)
        if meaning.quantity != "voltage" or ("voltage", meaning.terminal) in written:
            continue
        start, stop, step = (numbers.get(name + end, math.nan) for end in ("start", "stop", "step"))
        stated = numbers.get(f"{name}points", abs((stop - start) / step) + 1 if step else 1)
        # An aborted test has fewer rows, and then nothing says where each step began.
        if stated >= 1 and table.rows % (count := math.floor(stated + 1e-6)) == 0:
            if math.isnan(step):
                step = (stop - start) / max(count - 1, 1)
            levels = start + math.copysign(step, stop - start) * np.arange(count)
            return [Column(name, np.repeat(levels, table.rows // count), "V", implied=True)]
    return []
