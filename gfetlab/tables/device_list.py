"""The devices of a wafer, as people list them in a spreadsheet: a heading, then a row each."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.textfile import check_letters, edited_text, read_bytes
from gfetlab.errors import InputError, suggest

from .formats import naming, sheets_in

Rows = list[tuple[int, list[str]]]

_LARGEST_LIST = 20_000_000
_SEPARATORS = "\t;,|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[;,\t]*\n', re.I)
_DECIMAL_COMMA = re.compile(r"(\W?\d+),(\d+(?:[eE][-+]?\d+)?(?: ?[^\W\d].*)?)")
_MAYBE_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}(?![\deE]).*")
_SAMPLED_LINES = 200
_TEXTS = ("name", "array", "model")
_QUANTITIES = ("width", "length", "gate_capacitance", "back_gate_capacitance", "temperature")
_PINS = ("gate_pin", "drain_pin", "source_pin", "back_gate_pin")
_INTEGERS = ("die_x", "die_y", "site", "channel", *_PINS)
_NOTES = "notes"
_KEYS = (*_TEXTS, *_QUANTITIES, *_INTEGERS, _NOTES)
_OTHER_NAMES = {
    **dict.fromkeys(("device", "device_name", "id"), "name"),
    **dict.fromkeys(("x", "column", "col", "die_column"), "die_x"),
    **dict.fromkeys(("y", "row", "die_row"), "die_y"),
    **dict.fromkeys(("note", "comment", "comments", "remarks"), _NOTES),
    "subdie": "site",
    "w": "width",
    "l": "length",
}
# "Width (um)", "width [um]", "W / um" or "width_um".
_HEADING = re.compile(r"(.*?)\s*(?:\((.+)\)|\[(.+)\]|/(.+)|[_ ]([numµμ]m))?", re.IGNORECASE)
_SUMS = ("total", "sum", "mean", "average", "count")


def read_rows(path: Path) -> Rows:
    """Read the rows of a CSV file or of a workbook's first sheet, each with its number from 1.

    Cells are trimmed, and all rows are made equally long. Blank rows, empty columns and comments
    ("# ...") are left out; a title above the heading is kept. A decimal comma becomes a point,
    except in a number such as 1,234, which may mean thousands.
    """
    data = read_bytes(path, _LARGEST_LIST)
    with naming(path):
        sheets = sheets_in(data)
    if sheets is None:
        decoded = edited_text(data, path)
        rows = _tidy(_text_rows(decoded.text, path))
        if not decoded.is_unicode:
            _check_letters(rows, path)
    else:
        first = next((sheet for sheet in sheets.values() if sheet), [])
        rows = _tidy(
            (row.number, [c if isinstance(c, str) else f"{c:.15g}" for c in row.cells])
            for row in first
        )
    commas = [cell for _, cells in rows for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if all(map(_MAYBE_THOUSANDS.fullmatch, commas)):
        return rows
    return [(number, [_with_point(cell) for cell in cells]) for number, cells in rows]


def _check_letters(rows: Rows, path: Path) -> None:
    """A letter from an unknown code page does no harm in the notes, nor above the heading."""
    start = _heading_row(rows) or 0
    headings = rows[start][1] if rows else []
    notes = {place for place, heading in enumerate(headings) if _column(heading)[0] == _NOTES}
    for line, cells in rows[start:]:
        check_letters(" ".join(c for n, c in enumerate(cells) if n not in notes), line, path)


def _heading_row(rows: Rows) -> int | None:
    named = (i for i, (_, cells) in enumerate(rows) if "name" in [_column(c)[0] for c in cells])
    return next(named, None)


def _with_point(cell: str) -> str:
    match = _DECIMAL_COMMA.fullmatch(cell)
    return f"{match[1]}.{match[2]}" if match else cell


def _text_rows(text: str, path: Path) -> Rows:
    stated = _STATED_SEPARATOR.match(text)
    text = "\n" + text[stated.end() :] if stated else text
    separator = stated[1] if stated else _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None


def _separator(text: str) -> str:
    """Find the separator that cuts the most lines into the same number of cells."""
    lines = [re.sub('"[^"]*"', "", line) for line in text.split("\n")[:_SAMPLED_LINES]]

    def alike(mark: str) -> int:
        counts = Counter(line.count(mark) for line in lines if mark in line and line[0] != "#")
        return max(counts.values(), default=0)

    return max(_SEPARATORS, key=alike)


def _clean(cell: str) -> str:
    """Give accents and spaces one spelling."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())


def _tidy(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    trimmed = [(n, [_clean(cell) for cell in cells]) for n, cells in rows]
    # A first column may be called "#", so a comment needs words after its mark.
    kept = [(n, cells) for n, cells in trimmed if any(cells) and not re.match(r"#\s*\D", cells[0])]
    used = sorted({place for _, cells in kept for place, cell in enumerate(cells) if cell})
    if len(used) * len(kept) > _LARGEST_LIST:
        raise InputError(f"A list may have at most {_LARGEST_LIST:,} cells.")
    return [
        (n, [cells[place] if place < len(cells) else "" for place in used]) for n, cells in kept
    ]


def _column(heading: str) -> tuple[str, str]:
    """Give the key that a heading names, and its unit."""
    match = _HEADING.fullmatch(" ".join(unicodedata.normalize("NFKC", heading[:100]).split()))
    name, *units = match.groups() if match else [heading]
    key = re.sub(r"[\s-]+", "_", name.lower())
    key, unit = _OTHER_NAMES.get(key, key), "".join(filter(None, units)).strip()
    # In a heading in capitals, "UM" can only be micrometres.
    return key, unit.lower() if key in ("width", "length") else unit


def read_device_list(path: Path) -> list[tuple[int, dict[str, Any]]]:
    """Read each device as the table that a recipe would hold, with its line in the file."""
    rows = read_rows(path)
    if (start := _heading_row(rows)) is None:
        raise InputError(f"{path} has no heading with a column 'name'.")
    headings = rows[start][1]
    found = [_column(heading) for heading in headings]
    keys = [key for key, _ in found]
    for heading, key in zip(headings, keys, strict=True):
        if key not in _KEYS:
            raise InputError(f"{path}: unknown column '{heading[:60]}'. {suggest(key, _KEYS)}")
        if key != _NOTES and keys.count(key) > 1:
            raise InputError(f"{path}: two columns give the {key}.")
    tables = []
    for line, cells in rows[start + 1 :]:
        try:
            tables.append((line, _table(found, cells)))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
    # A sum or a remark under the table must not be probed as a device.
    placed = any(table.keys() & {"die", "pins"} for _, table in tables)
    for line, table in tables:
        if table["name"].lower().rstrip(":") in _SUMS or (
            placed and not table.keys() & {"die", "pins"}
        ):
            raise InputError(
                f"{path}, line {line}: '{table['name'][:60]}' does not look like a device. Remove "
                "the line, or give it a name and a place like the others."
            )
    return tables


def _table(found: list[tuple[str, str]], cells: list[str]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for (key, unit), cell in zip(found, cells, strict=True):
        if not cell or key == _NOTES:
            continue
        if key in _INTEGERS:
            number = parse_quantity(cell, "")
            if not number.is_integer():
                raise InputError(f"{key} must be a whole number, not {cell}")
            table[key] = int(number)
        else:
            bare = key in _QUANTITIES and not re.search(r"[^\W\deE]", cell)
            table[key] = f"{cell} {unit}".strip() if bare else cell
    if "name" not in table:
        raise InputError("the device has no name")
    if ("die_x" in table) != ("die_y" in table):
        raise InputError("die needs both x and y")
    if die := [table.pop(key) for key in ("die_x", "die_y") if key in table]:
        table["die"] = die
    if pins := {key.removesuffix("_pin"): table.pop(key) for key in _PINS if key in table}:
        table["pins"] = pins
    return table
