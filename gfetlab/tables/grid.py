"""Find the tables among rows of cells, whether they come from a text file or a sheet."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.errors import InputError

from .cells import read_cell
from .header import ColumnHeading, Row, device_name, find_headings, read_settings
from .names import understand
from .table import Column, DataTable, check_size, counted, listed

_LEAST_ROWS = 3
_MOST_WORDY_ROWS = 50_000
_MOST_TABLES = 5_000
_LEAST_IN_A_ROW = 8


class _Grid:
    """All rows that are not blank. Only those with words are kept as text, to save memory."""

    def __init__(self, rows: Iterable[Row]) -> None:
        flat, widths, lines = array("d"), array("q"), array("q")
        self.wordy: dict[int, tuple[Row, tuple[int, ...]]] = {}
        """By index: the row, and which of its cells hold words."""
        self.units: dict[int, dict[int, str]] = {}
        widest = without_numbers = 0
        for row in rows:
            if len(row.cells) > widest or not len(widths) % 4096:
                check_size(len(widths), widest := max(widest, len(row.cells)))
            values = self._read(row, len(widths))
            if not values:
                without_numbers += 1
                if without_numbers > _MOST_WORDY_ROWS:
                    raise InputError(f"it has over {_MOST_WORDY_ROWS:,} lines without a number")
                if len(widths) not in self.wordy:
                    continue
            flat.extend(values)
            widths.append(len(values))
            lines.append(row.number)
        self.widths, self.lines = np.array(widths, dtype=int), np.array(lines, dtype=int)
        widest = int(self.widths.max(initial=0))
        check_size(len(widths), widest)
        self.values = np.full((len(widths), widest), np.nan)
        self.values[np.arange(widest) < self.widths[:, None]] = flat
        self.values[np.isinf(self.values)] = np.nan

    def _read(self, row: Row, index: int) -> list[float]:
        """Nothing for a row without a number."""
        if row.comment:
            self.wordy[index] = row, ()
            return []
        # Python would read the name "1_2" as twelve.
        if "_" not in row.text:
            commas = "," in row.text and "." not in row.text
            with suppress(ValueError):
                if commas:
                    return [float(str(cell).replace(",", ".")) for cell in row.cells]
                return list(map(float, row.cells))
        cells = [read_cell(cell) if isinstance(cell, str) else (cell, "") for cell in row.cells]
        if words := tuple(place for place, cell in enumerate(cells) if cell is None):
            self.wordy[index] = row, words
        values = [cell[0] if cell else math.nan for cell in cells]
        if all(map(math.isnan, values)):
            return []
        if units := {place: cell[1] for place, cell in enumerate(cells) if cell and cell[1]}:
            self.units[index] = units
        return values

    def data_rows(self) -> tuple[Mask, Mask]:
        """The rows that belong to tables, and those of them with words in place of a number."""
        numbers = np.isfinite(self.values)
        counts = numbers.sum(axis=1)
        shapes: Counter[tuple[int, ...]] = Counter()
        plain = counts > 0
        for index, (_, words) in self.wordy.items():
            plain[index] = False
            # "Name, value" is more often a setting than data.
            shapes[words] += counts[index] * (1 if counts[index] == 1 else 10)
        shapes[()] = 10 * int(counts[plain].sum())
        usual = shapes.most_common(1)[0][0]
        alike = [i for i, (_, words) in self.wordy.items() if words == usual] if usual else plain
        numeric = numbers[alike].any(axis=0)
        needed = numbers[alike].sum(axis=1).min(initial=2)
        data, damaged = counts > 0, np.zeros_like(plain)
        for index, (row, words) in self.wordy.items():
            wrong = [place for place in words if place < numeric.size and numeric[place]]
            if data[index] and (wrong or counts[index] < needed):
                follows = index > 0 and data[index - 1] and self.lines[index - 1] == row.number - 1
                named = 0 in wrong and str(row.cells[0]).strip()[:1].isalpha()
                damaged[index] = data[index] = bool(follows and not named)
        return data, damaged


def find_tables(rows: Iterable[Row], aligned: bool = True) -> list[DataTable]:
    """`aligned` is false where spaces separate the cells, so that a gap shifts those after it."""
    grid = _Grid(rows)
    if not grid.values.size:
        return []
    data, damaged = grid.data_rows()
    if turned := _turned(grid, data):
        return [turned]
    tables: list[DataTable] = []
    headings: list[ColumnHeading] = []
    settings: dict[str, float] = {}
    device, end = "", 0
    for block in _blocks(grid, data):
        if len(tables) == _MOST_TABLES:
            raise InputError(f"it has more than the limit of {_MOST_TABLES:,} tables")
        above = [grid.wordy[i][0] for i in range(end, block[0]) if i in grid.wordy]
        end = block[-1] + 1
        usual = int(np.bincount(grid.widths[block]).argmax())
        filled = np.isfinite(grid.values[block, :usual]).any(axis=0)
        widths = range(int(np.flatnonzero(filled).max(initial=0)) + 1, usual + 1)
        found = find_headings(above, widths)
        if found and (not headings or any(understand(h.name).quantity for h in found[0])):
            headings, above = found
        elif len(headings) < widths.start:
            headings = []
        texts = [row.text for row in above]
        settings = settings | read_settings(texts)
        device = device_name(texts) or device
        table = _table(grid, block, headings, max(len(headings), usual), damaged, aligned)
        tables.append(replace(table, settings=settings, device=device))
    below = [grid.wordy[i][0] for i in range(end, data.size) if i in grid.wordy]
    return _with_footer(tables, read_settings(row.text for row in below))


def _with_footer(tables: list[DataTable], footer: dict[str, float]) -> list[DataTable]:
    """What stands below the last table and not above the first stands below each of its own."""
    trailing = footer.keys() - tables[0].settings.keys() if tables else set()
    following = [*(footer | table.settings for table in tables[1:]), footer]
    return [
        replace(table, settings=table.settings | {name: below[name] for name in trailing})
        for table, below in zip(tables, following, strict=False)
    ]


def _blocks(grid: _Grid, data: Mask) -> Iterator[Indices]:
    """Runs of data rows. One line of words ends a run only if it says what follows."""
    joined = data.copy()
    for index in (np.flatnonzero(~data[1:-1] & data[:-2] & data[2:]) + 1).tolist():
        if index in grid.wordy and grid.widths[index - 1] == grid.widths[index + 1]:
            row = grid.wordy[index][0]
            names = [understand(word).quantity for word in map(str, row.cells)]
            says = any(names) or read_settings([row.text]) or device_name([row.text])
            # A stray number above the heading is no table to be continued.
            joined[index] = not says and index > 1 and data[index - 2]
        else:
            joined[index] = index not in grid.wordy
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        if data[start:stop].sum() >= _LEAST_ROWS:
            yield np.arange(start, stop)


def _table(
    grid: _Grid,
    block: Indices,
    headings: list[ColumnHeading],
    width: int,
    damaged: Mask,
    aligned: bool,
) -> DataTable:
    block = block[[not (i in grid.wordy and grid.wordy[i][0].comment) for i in block.tolist()]]
    widths = grid.widths[block]
    before, after = np.r_[widths[1], widths[:-1]], np.r_[widths[1:], widths[-2]]
    usual = np.bincount(widths).argmax()
    short = widths < (np.minimum(before, after).clip(max=usual) if aligned else usual)
    odd = short | (widths == 0) | np.isfinite(grid.values[block, width:]).any(axis=1)
    losses = []
    if odd.any():
        lines = listed([str(line) for line in grid.lines[block[odd]]])
        losses.append(
            f"Left out {counted(odd.sum(), 'row')} with too few or too many values: line {lines}."
        )
    kept = block[~odd]
    if (spoilt := kept[damaged[kept]]).size:
        lines = listed([str(line) for line in grid.lines[spoilt]])
        losses.append(
            f"Words stand in place of a number on line {lines}; those values are left out."
        )
    values = np.full((kept.size, width), np.nan)
    values[:, : grid.values.shape[1]] = grid.values[kept, :width]
    units = grid.units.get(int(block[block.size // 2]), {})
    columns = []
    for place, heading in enumerate([*headings, *[ColumnHeading()] * (width - len(headings))]):
        unit, texts = units.get(place, heading.unit), _texts(grid, kept, place, values[:, place])
        columns.append(Column(heading.name, values[:, place], unit, heading.remark, texts))
    while len(columns) > 1 and not (columns[-1].name or np.isfinite(columns[-1].values).any()):
        columns.pop()
    return DataTable(columns, place=f"line {grid.lines[block[0]]}", losses=tuple(losses))


def _texts(grid: _Grid, rows: Indices, place: int, values: Array) -> list[str] | None:
    if not grid.wordy or np.isfinite(values).sum() > values.size / 2:
        return None
    cells = (grid.wordy[i][0].cells if i in grid.wordy else () for i in rows.tolist())
    texts = [str(each[place]).strip() if place < len(each) else "" for each in cells]
    return texts if any(text and read_cell(text) is None for text in texts) else None


def _is_sweep(values: Array) -> bool:
    """It goes one way, or there and back, in even steps or in even ratios."""
    with np.errstate(all="ignore"):
        ways = np.abs(np.diff(values)), np.abs(np.diff(np.log(values)))
        return any(np.mean(abs(steps / np.median(steps) - 1) < 0.2) > 0.9 for steps in ways)


def _turned(grid: _Grid, data: Mask) -> DataTable | None:
    """A table whose series lie in rows: each has its name in the first cell, or none has a name."""
    rows = np.flatnonzero(data & (grid.widths > _LEAST_IN_A_ROW)).tolist()
    others = (row.text for i, (row, _) in grid.wordy.items() if not data[i])
    if 1 < len(rows) == data.sum() and not any(i in grid.wordy for i in rows):
        values = grid.values[rows]
        wide = len(rows) < _LEAST_ROWS or 2 * len(rows) < values.shape[1]
        headed = any(
            len(row.cells) > _LEAST_IN_A_ROW and not row.comment for row, _ in grid.wordy.values()
        )
        if wide and not headed and (len(rows) < _LEAST_ROWS or any(map(_is_sweep, values))):
            return DataTable([Column("", each) for each in values], read_settings(others))
    if len(rows) < 2 or any(i not in grid.wordy or grid.wordy[i][1] != (0,) for i in rows):
        return None
    names = [str(grid.wordy[i][0].cells[0]).strip() for i in rows]
    if understand(names[0]).quantity not in ("voltage", "time", "frequency"):
        return None
    columns = [Column(name, grid.values[i, 1:]) for name, i in zip(names, rows, strict=True)]
    return DataTable(columns, read_settings(others))
