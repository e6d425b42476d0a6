"""The words around a table: the names of its columns, and settings such as "VDS: 0.1 V"."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from .cells import plain, read_cell, read_unit
from .names import understand

_MOST_ROWS = 8
_NO_UNIT = ("", "-", "--", "1", "#")
_ODD_UNIT = re.compile(r"[(\[].*[)\]]|.?[CKT%]|a\.?u\.?|degC")
# "Gate Voltage Drain Current", with nothing but spaces between the names.
_IN_WORDS = re.compile(r"(?:\w+ )??(?:voltage|current|resistance|conductance|time)\b", re.I)
# One name to a line, as in "# Column 2:" and then "#  name: Vg (V)".
_NUMBERED = re.compile(r"col(?:umn)?\.? ?(\d+) ?[:=)-]\s*(.*)", re.I)
_STATEMENT = re.compile(
    r"(?P<key>[^\W\d][\w ./()\[\]{}$-]{0,50}?)\"?(?P<link> ?[=:;,|][ =:;,|\"]{0,6}| )"
    r"(?P<number>[-+]?(?:\d+(?:\.\d*|,\d+(?![.\d]))?|\.\d+)(?:[eE][-+]?\d{1,3})?)(?![\d.:])"
    r"\"?[ ;,|\"]{0,3}(?:[(\[](?=[^\W\d]+(?:/s)?[)\]]))?(?P<unit>[^\W\d]+(?:/s)?)?"
)
# What follows the first number of a list or a range.
_MORE = re.compile(r"[ ,;|]*(?:to|\.\.+|~|-+>?|:)? ?[-+]?\.?\d")
_TERMINALS = {"drain": "vds", "source": "source", "gate": "vgs", "back": "vbs"}
# Not the length of a cable, nor the width of a laser's line.
_OF_THE_DEVICE = r"(?:^|(?:channel|gate|device|graphene|sample|with|and)[ _.]?|[(\[{] ?)"
_OTHERS = [
    (r"(?:sampl\w+|scan|acquisition)[ _]?(?:rate|freq\w*)|\bfs", "rate", "Hz"),
    (rf"{_OF_THE_DEVICE}(?:width|w)", "width", "m"),
    (rf"{_OF_THE_DEVICE}(?:length|l|lg|lch)", "length", "m"),
]
_DEVICE = re.compile(
    r"\W*(?:device|dut|sensor)(?:[ _]?(?:name|id))?\s*[=:,;\s]\s*(\w[\w .-]*)", re.I
)
# A voltage's name may end in these. In "Vds ramp" or "Vd hold" the number is not the voltage.
_STILL_THE_BIAS = re.compile(
    r"(?:[ _.]?(?:level|const(?:ant)?|fixed|val|used|ac|is|was|of|at|set to|\d+|[(\[].*[)\]]))+$",
    re.I,
)
_ABOUT_THE_BIAS = re.compile(r"(?i)ramp|speed|slew|incr|divider|resolution|number of")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_LONGEST_LINE = 500
# Without a unit, a larger drain voltage is more likely in millivolts.
_LARGEST_BARE_VDS = 5.0


@dataclass(frozen=True)
class Row:
    number: int
    """The line, or the row of a sheet, from 1."""
    cells: Sequence[str | float]
    text: str
    comment: bool = False


@dataclass(frozen=True)
class ColumnHeading:
    name: str = ""
    unit: str = ""
    remark: str = ""


def find_headings(
    above: Sequence[Row], widths: range
) -> tuple[list[ColumnHeading], list[Row]] | None:
    """Find the headings among the rows above a table, and give them with the other rows.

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
        for row in (each for each in near if each.number != unit_row):
            cells = [*map(_text, row.cells), *[""] * len(names)][: len(names)]
            shared = [name for name, cell in zip(names, cells, strict=True) if name and cell]
            if levels := _levels(cells):
                remarks[row.number] = levels
            elif len(shared) < sum(map(bool, cells)) and not any(
                understand(name).quantity for name in shared
            ):
                # pandas names its index in a row of its own.
                names = [name or cell for name, cell in zip(names, cells, strict=True)]
                remarks[row.number] = [""]
            else:
                remarks[row.number] = _filled(row)
    headings = [
        ColumnHeading(
            name,
            "".join(units[unit_row][index : index + 1]) if unit_row else "",
            " ".join(cells[min(index, len(cells) - 1)] for cells in remarks.values()).strip(),
        )
        for index, name in enumerate(names)
    ]
    return headings, [row for row in above if row.number not in (best, unit_row, *remarks)]


def _text(cell: str | float) -> str:
    return " ".join(cell.split()).strip("\"'") if isinstance(cell, str) else f"{cell:g}"


def _levels(cells: list[str]) -> list[str] | None:
    """Read what was held for each column, from a row such as "Vg (V), -0.4, 0, 0.4"."""
    numbers = [read_cell(cell) for cell in cells]
    labels = [understand(cell) for cell, number in zip(cells, numbers, strict=True) if not number]
    held = [each for each in labels if each.quantity == "voltage" and each.terminal]
    values = [number[0] if number else math.nan for number in numbers]
    if len(held) != 1 or all(map(math.isnan, values)):
        return None
    name, scale = _TERMINALS[held[0].terminal], held[0].unit.scale if held[0].unit else 1.0
    return ["" if math.isnan(value) else f"{name} = {scale * value:g} V" for value in values]


def _filled(row: Row) -> list[str]:
    """Repeat a merged cell, which stands only in the first of its columns, in all of them."""
    cells = [_text(cell) for cell in row.cells]
    merged = bool(cells[0]) or "" in cells[1:-1]
    for index in range(1, len(cells)):
        cells[index] = cells[index] or (cells[index - 1] if merged else "")
    return cells


def _split(row: Row, widths: range) -> list[str] | None:
    """Split a row into a name for each column. Their separator may not be the numbers' one."""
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


def _numbered(above: Sequence[Row], widths: range) -> list[ColumnHeading] | None:
    names: list[str] = []
    for row in above:
        text = row.text.strip()
        if (match := _NUMBERED.match(text)) and match[1] == str(len(names) + 1):
            names.append(match[2])
        elif names and not names[-1] and text.lower().startswith("name:"):
            names[-1] = text[5:].strip()
    return [ColumnHeading(name) for name in names] if len(names) in widths and all(names) else None


def read_settings(lines: Iterable[str]) -> dict[str, float]:
    """Read settings such as "Vd: 1 V", in SI units. One with two different values is left out."""
    stated: dict[str, set[float]] = defaultdict(set)
    for line in lines:
        text = plain(line[:_LONGEST_LINE].replace("\t", "|"))
        for match in _statements(text):
            if found := _setting(match):
                name, value = found
                listing = _MORE.match(text, match.end("number")) or _MORE.match(text, match.end())
                stated[name].add(value)
                if listing:
                    # A list or a range has other values too, whatever they are.
                    stated[name].add(math.inf)
    settings = {name: min(values) for name, values in stated.items() if len(values) == 1}
    # Some programs call the biased terminal the source.
    if (source := settings.pop("source", 0.0)) and "vds" not in stated:
        settings["vds"] = source
    elif source and "vds" in settings:
        # "Vd" is then from ground and "Vds" from the source, and files use either for both.
        del settings["vds"]
    return settings


def _statements(text: str) -> Iterator[re.Match[str]]:
    start = 0
    while match := _STATEMENT.search(text, start):
        yield match
        # A word that is no unit begins the next statement.
        start = match.end() if read_unit(match["unit"] or "") else match.end("number")


def _setting(match: re.Match[str]) -> tuple[str, float] | None:
    cell = read_cell(match["number"])
    # In "Vds,1,5" the second comma may be a separator too.
    doubtful = "," in match["link"] and "," in match["number"]
    if cell is None or not math.isfinite(cell[0]) or doubtful:
        return None
    value, key = cell[0], match["key"].strip()
    meaning = understand(key)
    bracket = re.search(r"[(\[](.*?)[)\]]$", key)
    unit = (
        read_unit(match["unit"] or "") or meaning.unit or read_unit(bracket[1] if bracket else "")
    )
    scaled = float(f"{value * (unit.scale if unit else 1):.12g}")
    if meaning.quantity == "voltage" and meaning.terminal:
        name = _TERMINALS[meaning.terminal]
        doubtful = not unit and name in ("vds", "source") and abs(value) > _LARGEST_BARE_VDS
        odd_unit = meaning.odd_unit or re.search(r"/|^[mu]?Vp", match["unit"] or "")
        doubtful |= bool(odd_unit) or _is_about(key)
        return None if doubtful or (unit and unit.base != "V") else (name, scaled)
    if meaning.quantity == "current" and meaning.terminal in ("", "drain") and not meaning.label:
        return ("id", scaled) if unit and unit.base == "A" else None
    if _THOUSANDS.fullmatch(match["number"]):
        return None
    bare = key[: bracket.start()].strip() if bracket else key
    for pattern, name, base in _OTHERS:
        fits = unit.base == base if unit else name == "rate"
        if fits and scaled > 0 and re.search(f"(?:{pattern})$", bare, re.I):
            return name, scaled
    return None


def _is_about(key: str) -> bool:
    """Tell whether a key names something about a voltage, and not the voltage itself."""
    name = _STILL_THE_BIAS.sub("", key)
    others = understand(name).label.split()
    return bool(others and (name.endswith(others[-1]) or _ABOUT_THE_BIAS.search(name)))


def device_name(lines: Iterable[str]) -> str:
    matches = (_DEVICE.match(line[:_LONGEST_LINE]) for line in lines)
    return next((match[1].strip() for match in matches if match), "")
