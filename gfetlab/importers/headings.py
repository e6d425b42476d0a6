"""The names of a table's columns, from the rows of words above it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .names import understand
from .units import read_unit

_MOST_ROWS = 8
_NO_UNIT = ("", "-", "--", "1", "#")
_ODD_UNIT = re.compile(r"[(\[].*[)\]]|.?[CKT%]|a\.?u\.?|degC")
# "Gate Voltage Drain Current", with nothing but spaces between the names.
_IN_WORDS = re.compile(r"(?:\w+ )??(?:voltage|current|resistance|conductance|time)\b", re.I)
# One name to a line, as in "# Column 2:" and then "#  name: Vg (V)".
_NUMBERED = re.compile(r"col(?:umn)?\.? ?(\d+) ?[:=)-]\s*(.*)", re.I)


@dataclass(frozen=True)
class Row:
    number: int
    """The line, or the row of a sheet, from 1."""
    cells: Sequence[str | float]
    text: str
    comment: bool = False


@dataclass(frozen=True)
class Heading:
    name: str = ""
    unit: str = ""
    remark: str = ""


def find_headings(above: Sequence[Row], widths: range) -> tuple[list[Heading], list[Row]] | None:
    """The headings, and the rows that are not part of them.

    `widths` runs from the last column that holds a number to the last that the rows have.
    """
    if numbered := _numbered(above, widths):
        return numbered, list(above)
    split = {row.number: cells for row in above[-_MOST_ROWS:] if (cells := _split(row, widths))}
    units = {n: cells for n, cells in split.items() if _is_units(cells)}
    candidates = {n: cells for n, cells in split.items() if n not in units} or units
    if not candidates:
        return None
    best = max(candidates, key=lambda number: (_score(candidates[number]), number))
    if not _score(split[best]) and best < above[-1].number - 2:
        return None
    names = split[best]
    unit_row = next((n for n in units if n > best), None)
    remarks: dict[int, list[str]] = {}
    if len({name for name in names if name}) < sum(map(bool, names)):
        # Names that repeat are told apart by a row of groups above, or of comments below.
        near = [
            r
            for r in above
            if r.number in (best - 1, best + 1, best + 2) and 2 * len(r.cells) > len(names)
        ]
        remarks = {r.number: _filled(r) for r in near if r.number != unit_row}
    headings = [
        Heading(
            name,
            "".join(units[unit_row][index : index + 1]) if unit_row else "",
            " ".join(cells[min(index, len(cells) - 1)] for cells in remarks.values()).strip(),
        )
        for index, name in enumerate(names)
    ]
    return headings, [row for row in above if row.number not in (best, unit_row, *remarks)]


def _text(cell: str | float) -> str:
    return " ".join(cell.split()).strip("\"'") if isinstance(cell, str) else f"{cell:g}"


def _filled(row: Row) -> list[str]:
    """A merged cell stands in the first of its columns."""
    cells = [_text(cell) for cell in row.cells]
    merged = bool(cells[0]) or "" in cells[1:-1]
    for index in range(1, len(cells)):
        cells[index] = cells[index] or (cells[index - 1] if merged else "")
    return cells


def _split(row: Row, widths: range) -> list[str] | None:
    """People often separate the names otherwise than the numbers."""
    text = re.sub(r"^(?:columns?|fields|data)\s*[:=]\s*", "", row.text.strip(), flags=re.I)
    ways = [
        row.cells if text == row.text.strip() else [],
        *(re.split(gap, text) for gap in (r"\s*\t\s*", ";", ",", r"\|", r"\s{2,}")),
        re.findall(r"\S.*?[)\]]|\S.*$", text),
        _IN_WORDS.findall(text) if not _IN_WORDS.sub("", text).strip() else [],
        re.split(r"(?<![/,])\s+(?![\s(\[/])", text),
    ]
    # R writes no name above its row names.
    if re.fullmatch(r'"[^"]+"(?:\s"[^"]+")+', text) and len(row.cells) + 1 == widths.start:
        return ["", *map(_text, row.cells)]
    for index, way in enumerate(ways):
        cells = [_text(cell) for cell in way]
        while len(cells) > widths.start and not cells[-1]:
            cells.pop()
        # Beyond the numbers there may be columns that were left empty, or hold remarks.
        spare = index == 0 and len(cells) > widths.start and not row.comment
        sentence = "\t" not in text and " ".join(cells) == " ".join(text.split())
        if len(cells) in widths or (spare and not sentence):
            return cells if sum(map(bool, cells)) >= min(widths.start, 2) else None
    return None


def _is_units(cells: list[str]) -> bool:
    units = sum(read_unit(cell) is not None for cell in cells)
    others = sum(cell in _NO_UNIT or bool(_ODD_UNIT.fullmatch(cell)) for cell in cells)
    return units > 0 and units + others >= 0.75 * len(cells)


def _score(cells: list[str]) -> int:
    return sum(bool(understand(cell).quantity) and "=" not in cell[-12:] for cell in cells)


def _numbered(above: Sequence[Row], widths: range) -> list[Heading] | None:
    names: list[str] = []
    for row in above:
        text = row.text.strip()
        if (match := _NUMBERED.match(text)) and match[1] == str(len(names) + 1):
            names.append(match[2])
        elif names and not names[-1] and text.lower().startswith("name:"):
            names[-1] = text[5:].strip()
    return [Heading(name) for name in names] if len(names) in widths and all(names) else None
