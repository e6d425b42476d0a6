"""Excel workbooks, with the Settings sheet that a Keithley 4200 adds to them."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gfetlab.errors import InputError, TooLarge

from .cells import read_cell
from .grid import find_tables
from .header import Row, read_settings
from .names import understand
from .table import LARGEST_FILE, MOST_VALUES, DataTable, check_size

_BIASES = {"drain": "vds", "gate": "vgs", "back": "vbs", "source": "source"}
_RUN_SHEET = re.compile(
    r"data|(?:append|run|cycle|sweep)[ _]?\d+|transfer|output|id.?v[dg]s?", re.I
)
Sheets = dict[str, list[Row]]


def names_a_run(name: str) -> bool:
    """Tell whether a sheet or a group is named for a run, as opposed to a device."""
    return bool(_RUN_SHEET.fullmatch(name))


def xlsx_sheets(data: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
            raise TooLarge(f"unpacked, it is over the limit of {LARGEST_FILE / 1e6:g} MB")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is an archive, and not an Excel workbook. Save it as xlsx or CSV")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        # Many programs state a wrong size.
        sheet.reset_dimensions()
        sheets[sheet.title] = list(_rows(sheet.iter_rows(values_only=True)))
    return sheets


def xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def values(sheet: Any, row: int) -> list[Any]:
        # xlrd gives an error cell as its code, which is a number.
        return [None if c.ctype == xlrd.XL_CELL_ERROR else c.value for c in sheet.row(row)]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {s.name: list(_rows(values(s, row) for row in range(s.nrows))) for s in book.sheets()}


def _rows(values: Iterable[Iterable[Any]]) -> Iterator[Row]:
    for number, row in enumerate(values, start=1):
        cells = [float(v) if type(v) in (int, float) else "" if v is None else str(v) for v in row]
        check_size(number if cells else min(number, MOST_VALUES + 1), max(len(cells), 1))
        if any(cell != "" for cell in cells):
            wordy = any(isinstance(cell, str) and cell for cell in cells)
            yield Row(number, cells, "\t".join(map(str, cells)) if wordy else "")


def read_workbook(sheets: Sheets) -> tuple[str, list[DataTable]]:
    settings = next((rows for name, rows in sheets.items() if name.lower() == "settings"), [])
    biases = _keithley_biases(settings, list(sheets))
    found = {
        name: find_tables(_squared(rows))
        for name, rows in sheets.items()
        if not (biases and name.lower() in ("settings", "calc"))
    }
    notes = (row.text for name, tables in found.items() if not tables for row in sheets[name])
    shared = biases.get("") or read_settings(notes)
    alone = sum(map(bool, found.values())) == 1
    tables = [
        replace(
            table,
            settings=(biases.get(name) or shared) | table.settings,
            device=table.device or ("" if alone or names_a_run(name) else name),
            place=f"sheet {name}",
        )
        for name, each in found.items()
        for table in each
    ]
    return "Keithley 4200 workbook" if biases else "Excel workbook", tables


def _squared(rows: list[Row]) -> Iterator[Row]:
    """Pad a sheet's rows to one width, and drop the empty columns at its left."""
    width = max((len(row.cells) for row in rows), default=0)
    check_size(len(rows), width)
    margin = min((next(i for i, c in enumerate(r.cells) if c != "") for r in rows), default=0)
    for row in rows:
        yield replace(row, cells=[*row.cells[margin:], *[""] * (width - len(row.cells))])


def _keithley_biases(rows: list[Row], sheets: list[str]) -> dict[str, dict[str, float]]:
    """Give the constant voltages, by the sheet that each block of settings names ("" for none)."""
    blocks: dict[str, dict[str, list[str]]] = {}
    sheet = ""
    for row in rows:
        key, *values = (str(cell).strip() for cell in row.cells)
        if key in sheets or (key == "Initial Run" and "Data" in sheets):
            sheet = key if key in sheets else "Data"
        elif key.replace(" ", "") in sheets:
            sheet = key.replace(" ", "")
        blocks.setdefault(sheet, {})[key.lower()] = values
    return {name: _held(block) for name, block in blocks.items() if "device terminal" in block}


def _held(block: dict[str, list[str]]) -> dict[str, float]:
    functions = block.get("forcing function") or block.get("operation mode") or []
    levels = block.get("start/level") or block.get("start/bias") or block.get("bias") or []
    held = {}
    for terminal, function, level in zip(block["device terminal"], functions, levels, strict=False):
        name, cell = _BIASES.get(understand(f"{terminal} V").terminal), read_cell(level)
        if name and cell and not math.isnan(cell[0]) and function.lower() == "voltage bias":
            held[name] = cell[0]
    source = held.pop("source", 0.0)
    return {name: value - source for name, value in held.items()}
