"""A list that a person keeps in a spreadsheet, such as the devices of a wafer."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from gfetlab.basics.textfile import read_bytes, read_text
from gfetlab.errors import InputError

from .formats import naming, sheets_in

Rows = list[tuple[int, list[str]]]

_LARGEST_LIST = 20_000_000
_SEPARATORS = "\t;,|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[;,\t]*\n', re.I)
_DECIMAL_COMMA = re.compile(r"(\W?\d+),(\d+(?:[eE][-+]?\d+)?(?: ?[^\W\d].*)?)")
_MAYBE_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}(?![\deE]).*")
_SAMPLED_LINES = 200


def read_rows(path: Path) -> Rows:
    """The rows of a CSV file or of a workbook's first sheet, each with its number from 1.

    Cells are trimmed, and all rows are made equally long. Blank rows, empty columns and comments
    ("# ...") are left out; a title above the heading is kept. A decimal comma becomes a point,
    except in a number such as 1,234, which may mean thousands.
    """
    data = read_bytes(path, _LARGEST_LIST)
    with naming(path):
        sheets = sheets_in(data)
    if sheets is None:
        rows = _tidy(_text_rows(read_text(path, _LARGEST_LIST), path))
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
    """The one that cuts the most lines into the same number of cells."""
    lines = [re.sub('"[^"]*"', "", line) for line in text.split("\n")[:_SAMPLED_LINES]]

    def alike(mark: str) -> int:
        counts = Counter(line.count(mark) for line in lines if mark in line and line[0] != "#")
        return max(counts.values(), default=0)

    return max(_SEPARATORS, key=alike)


def _clean(cell: str) -> str:
    """One spelling of accents and of spaces."""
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
