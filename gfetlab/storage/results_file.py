"""The rows of one step, from the lines of its journal or of its PyMeasure results file."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

from gfetlab.basics import columns
from gfetlab.basics.columns import Row
from gfetlab.basics.textfile import decode, read_text
from gfetlab.errors import InputError

_LARGEST_FILE = 100_000_000
_NEVER_EMPTY = (columns.POINT, columns.SWEEP, columns.VGS_SET, columns.VDS_SET)


def read_rows(path: Path, expected: Sequence[str], status: str) -> list[Row]:
    """The committed rows. If the run may have died in mid-write, a line counts once it is ended."""
    may_be_torn = status in ("running", "failed")
    lines = read_text(path, _LARGEST_FILE).split("\n")
    # An editor may have dropped the last line's end, so a stopped run's counts if it is whole.
    if may_be_torn or (status == "aborted" and lines[-1].count(",") < len(expected) - 1):
        lines.pop()
    header: list[str] | None = None
    rows = []
    for number, line in enumerate(lines, start=1):
        if not line.strip(", \t") or line.lstrip('"').startswith("#"):
            continue
        try:
            cells = [cell.strip() for cell in next(csv.reader([line]))]
            if header is None:
                header = _check_header(cells, expected)
            else:
                rows.append(_row(header, cells, expected))
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"{path}, line {number}: {error}. The file was changed after the run: restore it, "
                "and edit only copies."
            ) from None
    if header is None and not may_be_torn:
        raise InputError(f"{path} has no column names: it is empty or cut off.")
    return rows


def parse_rows(lines: Sequence[str], expected: Sequence[str], journal: Path) -> list[Row]:
    try:
        return [_row(list(expected), cells, expected) for cells in csv.reader(lines)]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{journal} is damaged: {error}.") from None


def data_lines(content: bytes) -> list[str]:
    """List a results file's lines after its header. The last is any that is not ended."""
    lines = decode(content).text.split("\n")
    return [line for line in lines[:-1] if not line.startswith("#")][1:] + lines[-1:]


def _check_header(cells: list[str], expected: Sequence[str]) -> list[str]:
    for name in expected:
        if cells.count(name) != 1:
            raise ValueError(f"expected one column '{name}' among names that commas separate")
    return cells


def _row(header: list[str], cells: list[str], expected: Sequence[str]) -> Row:
    if len(cells) != len(header):
        raise ValueError(f"it has {len(cells)} cells, where the header has {len(header)}")
    row: Row = {}
    for name, cell in zip(header, cells, strict=True):
        if name in columns.TEXT_COLUMNS:
            row[name] = cell
        elif name in expected:
            try:
                row[name] = value = float(cell or "nan")
            except ValueError:
                raise ValueError(f"'{cell[:40]}' under '{name}' is not a number") from None
            if name in _NEVER_EMPTY and not math.isfinite(value):
                raise ValueError(f"'{name}' has no value")
    return row
