"""One cell's text as a number."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import MINUS_SIGNS

from .units import read_unit

_NO_VALUE = re.compile(
    r"|[-+]?(?:nan|inf|infinity|1\.#\w+)|n/?a|null|none|-+|\?|\*+|over(?:flow|load|range)|ovfl?"
    r"|#(?:ref|n/a|div/0|value|num|name|null|nv|wert|#+)[!?]?"
)
_NUMBER = re.compile(r"([-+]?) ?(\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed]([-+]?\d{1,4}))?", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_SIGN_ELSEWHERE = re.compile(r"\(([\d.,e+-]+)\)|([\d.,]+(?:e[-+]?\d+)?)-", re.I)
# Scripts write their arrays, bytes and tuples as they are.
_AS_PYTHON_PRINTS = re.compile(
    r"(?:np\.float\d\d\(|b'|\[)({0})(?:\\[rn])*[)'\]]|[(\[]({0})|({0})[)\]]".format(
        r"[-+]?\d*\.\d*(?:[eE][-+]?\d+)?|[-+]?\d[eE][-+]?\d+"
    )
)
_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
# Engineering notation, as older parameter analyzers and circuit simulators print it.
_SUFFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d):(\d\d(?:[.,:]\d+)?)(?: ?([AaPp])\.?[Mm])?")
_DAY = 86400.0
_LONGEST = 60


def read_cell(cell: str) -> tuple[float, str] | None:
    """The number, and the base unit if the cell names one. NaN for a gap, and None for words."""
    text = cell.strip()
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_MINUS).strip("\ufeff\u200b ")
    if printed := _AS_PYTHON_PRINTS.fullmatch(text):
        text = printed[printed.lastindex or 0]
    if _NO_VALUE.fullmatch(text.lower()):
        return math.nan, ""
    if moved := _SIGN_ELSEWHERE.fullmatch(text):
        text = "-" + (moved[1] or moved[2])
    if not _NUMBER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    match = _NUMBER.match(text)
    if match is None:
        return None
    value = float(f"{match[1]}{match[2].replace(',', '.')}e{match[3] or 0}")
    rest = text[match.end() :]
    if not rest:
        return value, ""
    if rest in _SUFFIXES:
        return value * _SUFFIXES[rest], ""
    unit = read_unit(rest)
    # "2A" and "3H" are names of devices; "2 A" and "2.0A" are currents.
    if unit is None or (text[:-1].isdigit() and rest not in "Vs"):
        return None
    return value * unit.scale, unit.base


def read_clock(cells: Sequence[str]) -> Array:
    """Seconds, from times of day with or without a date. NaN for anything else."""
    matches = (_CLOCK.search(cell) for cell in cells)
    seconds = np.array([_seconds(match) if match else math.nan for match in matches])
    known = np.isfinite(seconds)
    # A date can be read in several ways, so midnight is found where the clock starts again.
    seconds[known] = np.unwrap(seconds[known], period=_DAY)
    return seconds


def _seconds(match: re.Match[str]) -> float:
    hours = int(match[1])
    if half := (match[4] or "").lower():
        hours = hours % 12 + 12 * (half == "p")
    return 3600 * hours + 60 * int(match[2]) + float(re.sub("[,:]", ".", match[3]))
