"""Find the tables among rows of cells, whether they come from a text file or a sheet."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.errors import InputError, TooLarge

from .cells import has_clock, read_cell
from .header import ColumnHeading, Row, device_name, find_headings, read_settings
from .names import understand
from .table import Column, DataTable, check_size, counted, listed

_LEAST_ROWS = 3
_MOST_WORDY_ROWS = 50_000
_MOST_TABLES = 5_000
_LEAST_IN_A_ROW = 8
_LONGEST_LABEL = 200
# What spreadsheets call a row that is worked out from the others, as in "Total" or "A1 Average".
_SUMMARY = re.compile(
    r"(?:.* )?(?:(?:sub)?totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count"
    r"|std\.? ?(?:dev)?|stdev|standard deviation|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)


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
        self.summaries = self._summaries()
        """The indices of rows such as totals. They count as comments."""
        for index in self.summaries:
            self.wordy[index] = replace(self.wordy[index][0], comment=True), ()
            self.values[index] = np.nan

    def _label(self, index: int) -> str:
        """Give the words with which a row of numbers begins, if it begins with any."""
        row, words = self.wordy.get(index, (None, ()))
        if row is None or not words or not self.widths[index]:
            return ""
        if any(str(cell).strip() for cell in row.cells[: words[0]]):
            return ""
        return str(row.cells[words[0]]).strip()

    def _summaries(self) -> set[int]:
        """Find the rows that are worked out from those above, and are no readings.

        Such a row says so, or has a word where the rows above have a time of day.
        """
        found = set()
        above = ""
        for index in self.wordy:
            label = self._label(index)
            # What two rows in turn are called is the name of a device or of a series.
            if label[:1].isalpha() and label not in (above, self._label(index + 1)):
                in_place_of_a_time = (
                    has_clock(above)
                    and not has_clock(label)
                    and self.widths[index] == self.widths[index - 1]
                )
                if in_place_of_a_time or _SUMMARY.fullmatch(label[:_LONGEST_LABEL]):
                    found.add(index)
                    continue
            above = label
        return found

    def _read(self, row: Row, index: int) -> list[float]:
        """Read a row's values. A row without a number gives none."""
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
        """Mark the rows that belong to tables, and those with words in place of a number."""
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
                is_reading = (follows and not named) or self._is_first_reading(index, wrong)
                damaged[index] = data[index] = is_reading
        return data, damaged

    def _is_first_reading(self, index: int, wrong: list[int]) -> bool:
        """Tell a first reading with words in one cell from a row of a heading or of settings.

        It stands right below the names, and has numbers elsewhere just where the next row does.
        """
        if len(wrong) != 1 or wrong == [0] or not 0 < index < self.widths.size - 1:
            return False
        own, following = np.isfinite(self.values[index : index + 2])
        return bool(
            self.widths[index - 1] == 0
            and self.lines[index + 1] - self.lines[index - 1] == 2
            and np.flatnonzero(own != following).tolist() == wrong
        )


def find_tables(rows: Iterable[Row], aligned: bool = True) -> list[DataTable]:
    """Find each run of rows of numbers, with its headings and the settings around it.

    `aligned` is false where spaces separate the cells, so that a gap shifts those after it.
    """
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
            raise TooLarge(f"it has more than the limit of {_MOST_TABLES:,} tables")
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
    """Give each table the settings that stand below it.

    A setting is taken to follow its table if it is below the last one, and not above the first.
    """
    trailing = footer.keys() - tables[0].settings.keys() if tables else set()
    following = [*(footer | table.settings for table in tables[1:]), footer]
    return [
        replace(table, settings=table.settings | {name: below[name] for name in trailing})
        for table, below in zip(tables, following, strict=False)
    ]


def _blocks(grid: _Grid, data: Mask) -> Iterator[Indices]:
    """Give the runs of data rows. One line of words ends a run only if it says what follows."""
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
    losses = []
    if summaries := [str(grid.lines[i]) for i in block.tolist() if i in grid.summaries]:
        losses.append(
            f"Left out {counted(len(summaries), 'row')} with a word such as Total in place of a "
            f"reading's name or time: line {listed(summaries)}."
        )
    block = block[[not (i in grid.wordy and grid.wordy[i][0].comment) for i in block.tolist()]]
    widths = grid.widths[block]
    before, after = np.r_[widths[1], widths[:-1]], np.r_[widths[1:], widths[-2]]
    usual = np.bincount(widths).argmax()
    short = widths < (np.minimum(before, after).clip(max=usual) if aligned else usual)
    odd = short | (widths == 0) | np.isfinite(grid.values[block, width:]).any(axis=1)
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
    for place in range(width):
        heading = headings[place] if place < len(headings) else ColumnHeading()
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
    """Tell whether values go one way, or there and back, in even steps or in even ratios."""
    with np.errstate(all="ignore"):
        ways = np.abs(np.diff(values)), np.abs(np.diff(np.log(values)))
        return any(np.mean(abs(steps / np.median(steps) - 1) < 0.2) > 0.9 for steps in ways)


def _turned(grid: _Grid, data: Mask) -> DataTable | None:
    """Read a table whose series lie in rows. Either each row begins with a name, or none does."""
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
