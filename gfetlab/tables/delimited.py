"""Text with any common separator, decimal mark and style of comment."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gfetlab.errors import InputError

from .cells import read_cell
from .grid import find_tables
from .header import Row
from .names import understand
from .table import MOST_COLUMNS, MOST_DEVICES, DataTable, check_devices

# Where two read a file equally well, the earlier is taken.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = re.compile(r'\s*("?)(?:#(?!REF|N/A|DIV|VALUE|NUM)|%|!|//|/?\*|```|--\s|;|\'(?!.*\'))+ ?')
_REMARK = re.compile(r"(?<=\d)\s+(?:#|//|%|!)\s.*")
_COMMENT_STARTS = frozenset("#%!/*`-;'\" ")
_QUOTED_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 300, 200
_MOST_BREAKS = 20
_LONGEST_LINE = 50 * MOST_COLUMNS


def read_delimited(lines: Sequence[str]) -> tuple[str, list[DataTable]]:
    """Give how the text is spelt, in words, and its tables."""
    sample = _sample(lines)
    separator = find_separator(sample)
    spelling = f"separated by {_SEPARATORS[separator]}"
    if _has_decimal_comma(sample, separator):
        spelling += ", with a decimal comma"
    _count_devices(lines, separator)
    return spelling, find_tables(split_rows(lines, separator), aligned=separator != " ")


def _count_devices(lines: Sequence[str], separator: str) -> None:
    """Refuse too many devices, by a column of their names, before a long file is read in full."""
    if len(lines) < 3 * MOST_DEVICES:
        return
    first = find_tables(split_rows(lines[:_SAMPLED_LINES], separator), aligned=separator != " ")
    columns = first[0].columns if first else []
    for place in (n for n, c in enumerate(columns) if understand(c.name).quantity == "identity"):
        names: set[str] = set()
        for count, line in enumerate(lines):
            names.update(split_line(line, separator)[place : place + 1])
            if len(names) > MOST_DEVICES + _SAMPLED_LINES:
                # "Sample" may also count the rows.
                check_devices(len(names) if count > 2 * len(names) else 0)
                break


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [quoted or bare for quoted, bare in _QUOTED_WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def split_rows(lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    done = 0
    for number, line in enumerate(lines, start=first):
        if not line or number <= done or line.isspace():
            continue
        if '"' in line and line.count('"') % 2:
            after = number - first + 1
            rest = _rest_of_cell(line, lines[after : after + _MOST_BREAKS], separator)
            line, done = " ".join([line, *rest]), number + len(rest)
        if len(line) > _LONGEST_LINE:
            raise InputError(f"line {number} is longer than {_LONGEST_LINE:,} characters")
        mark = _COMMENT.match(line) if line[0] in _COMMENT_STARTS else None
        if mark and not (separator == ";" and mark[0].strip().startswith(";")):
            text = mark[1] + line[mark.end() :]
            cells = split_line(text, separator)
            # A first column may be called "#", and a comment's mark may be set off by a tab.
            yield Row(number, cells[1:] if text[:1] == "\t" == separator else cells, text, True)
        else:
            cut = _REMARK.sub("", line) if " " in line and line[-1].isalpha() else line
            yield Row(number, split_line(cut, separator), line)


def _rest_of_cell(line: str, following: Sequence[str], separator: str) -> list[str]:
    """Give the lines over which a quoted cell goes on, as a spreadsheet's heading often does."""
    for count in range(1, len(following) + 1):
        whole = " ".join([line, *following[:count]])
        if whole.count('"') % 2 == 0:
            # A quote that does not open a cell is an inch mark.
            opens = line[: line.rindex('"')].rstrip(" ")[-1:] in ("", separator)
            return list(following[:count]) if opens else []
    return []


def _sample(lines: Sequence[str]) -> list[str]:
    spread = lines[:: max(len(lines) // _SAMPLED_LINES, 1)]
    cut = (_whole_cells(line) for line in spread)
    return [line for line in cut if not re.match(r"\s*[#%!]", line)]


def _whole_cells(line: str) -> str:
    """Give the start of a long line, without the number that the cut goes through."""
    start = line[:_SAMPLED_CHARACTERS]
    return start if start == line else start.rstrip("0123456789.eE+-")


def find_separator(lines: Sequence[str]) -> str:
    """Find the separator that leaves the most digits in cells that are numbers."""

    def score(separator: str) -> int:
        cells = (cell for line in lines for cell in split_line(line, separator))
        # Nobody writes the integer 05: it is what follows a decimal comma.
        numbers = (c for c in cells if read_cell(c) and not re.fullmatch(r"0\d+|.*\d\s+\d+", c))
        return sum(sum(map(str.isdigit, number)) for number in numbers)

    present = [mark for mark in _SEPARATORS if mark == " " or any(mark in line for line in lines)]
    scores = {mark: score(mark) for mark in present}
    # A few numbers in the preamble must not outweigh the order of preference.
    splits = {mark: sum(mark in line for line in lines) for mark in present}
    enough = sum(any(map(str.isdigit, line)) for line in lines) / 4
    fair = [m for m in present if scores[m] >= 0.9 * max(scores.values()) and splits[m] >= enough]
    return fair[0] if fair else max(scores, key=lambda mark: (scores[mark], mark == " "))


def _has_decimal_comma(lines: Sequence[str], separator: str) -> bool:
    """Tell whether the numbers have a decimal comma.

    Numbers such as 1,234 are refused where the rest of the file suggests thousands.
    """
    marked: dict[str, list[str]] = {",": [], ".": []}
    columns: dict[int, list[str]] = defaultdict(list)
    for line in lines:
        cells = [cell.strip() for cell in split_line(line, separator)]
        for place, cell in enumerate(cells):
            columns[place].append(cell)
        numbers = [cell for cell in cells if any(map(str.isdigit, cell)) and read_cell(cell)]
        # A lone number among words is a setting, and may be spelt otherwise than the data.
        if len(numbers) == 1 and len(cells) > 1:
            continue
        for number in numbers:
            if marks := re.findall("[.,]", number):
                marked[marks[-1]].append(number)
    for mark, other in (",.", ".,"):
        grouped = rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"
        doubtful = marked[mark] and all(re.fullmatch(grouped, n) for n in marked[mark])
        examples = marked[mark] if doubtful and (marked[other] or mark == separator) else []
        for column in columns.values():
            # 998, 999 and then 1.000.
            pointed = [cell for cell in column if mark in cell and read_cell(cell)]
            hundreds = sum(bool(re.fullmatch(r"[-+]?[5-9]\d\d", cell)) for cell in column)
            if hundreds > 2 and all(
                re.fullmatch(rf"[-+]?[1-9]\d?[{mark}]\d{{3}}", n) for n in pointed
            ):
                examples = examples or pointed
        if examples:
            raise InputError(
                f'in "{examples[0]}" the "{mark}" may mark either decimals or thousands. '
                "Save the file without thousands separators"
            )
    return len(marked[","]) > len(marked["."])
