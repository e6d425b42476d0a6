"""Text and tables fitted to the terminal's width. No word is cut, and no value leaves its error."""

import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TextIO

_GAP = 2
# A cell this short that holds a number stays on one line.
_LONGEST_VALUE = 26
# Nor is a column of sentences squeezed below this.
_LEAST_PROSE = 20


def _lines(text: str, width: int, indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [line for paragraph in text.split("\n") for line in wrapper.wrap(paragraph) or [""]]


def wrapped(text: str, stream: TextIO | None) -> str:
    """Wrap text for a terminal. In a file or a pipe it stays one line, to be searched for."""
    if not (stream and stream.isatty()):
        return text
    return "\n".join(_lines(text, shutil.get_terminal_size().columns))


def _least(heading: str, cells: Sequence[str]) -> int:
    def needs(cell: str) -> int:
        if len(cell) <= _LONGEST_VALUE and re.match(r"[-+−(]?\d", cell):
            return len(cell)
        return max([min(len(cell), _LEAST_PROSE), *map(len, cell.split())])

    return max([1, *map(len, heading.split()), *map(needs, cells)])


def table_lines(
    headings: Sequence[str], rows: Sequence[Sequence[str]], width: int, naming: int = 1
) -> Iterator[str]:
    """Columns that have no room go on in a second table, behind the first `naming` ones again."""
    columns = [(c[0], c[1:]) for c in zip_longest(headings, *rows, fillvalue="")]
    columns = [each for each in columns if any(each[1]) or not rows]
    least = [_least(*each) for each in columns]
    first = range(min(naming, len(columns)))
    groups = [[*first]] if columns else []
    for index in range(naming, len(columns)):
        needed = sum(least[i] + _GAP for i in groups[-1]) + least[index]
        if len(groups[-1]) > naming and needed > width:
            groups.append([*first])
        groups[-1].append(index)
    for group in groups:
        widths = {i: max(least[i], *map(len, (columns[i][0], *columns[i][1]))) for i in group}
        for _ in range(sum(widths.values()) + _GAP * (len(group) - 1) - width):
            roomiest = max(group, key=lambda i: widths[i] - least[i])
            widths[roomiest] = max(widths[roomiest] - 1, least[roomiest])
        if group is not groups[0]:
            yield ""
        if headings:
            yield from _row([columns[i][0] for i in group], [*widths.values()])
            yield "─" * (sum(widths.values()) + _GAP * (len(group) - 1))
        for cells in zip(*(columns[i][1] for i in group), strict=True):
            yield from _row(cells, [*widths.values()])


def _row(cells: Sequence[str], widths: Sequence[int]) -> Iterator[str]:
    # The first cell's further lines are indented, or they would look like rows of their own.
    room = all(len(word) + _GAP <= widths[0] for word in cells[0].split())
    indents = [" " * _GAP * room, *[""] * len(cells)]
    for line in zip_longest(*map(_lines, cells, widths, indents), fillvalue=""):
        yield (" " * _GAP).join(map(str.ljust, line, widths)).rstrip()
