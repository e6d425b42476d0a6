"""One cell's text as a number, and units as they stand in names, cells and headers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import constants

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import MINUS_SIGNS

_PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "g": 1e9,
    "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6,
}  # fmt: skip
_ROOT_HERTZ = r"(?:/(?:√|sqrt|rt|root)hz|/hz\^?(?:0\.5|1/2)|hz\^?-(?:0\.5|1/2))"
_PER_HERTZ = r"\^?2(?:/hz|hz\^?-1)"
# The pattern after the prefix, the unit, and the power to which the prefix is raised.
_BASES = [
    (r"v(?:olts?)?(?:dc|rms)?", "V", 1),
    (r"a(?:mps?|mperes?)?(?:dc|rms)?", "A", 1),
    (r"ohms?|ω", "ohm", 1),
    (r"siemens|mho", "S", 1),
    (r"s(?:ecs?|econds?)?", "s", 1),
    (r"hz|hertz|sa?/s", "Hz", 1),
    (r"m", "m", 1),
    (rf"a(?:rms)?{_PER_HERTZ}", "A²/Hz", 2),
    (rf"v(?:rms)?{_PER_HERTZ}", "V²/Hz", 2),
    (rf"a(?:rms)?{_ROOT_HERTZ}", "A/√Hz", 1),
    (rf"v(?:rms)?{_ROOT_HERTZ}", "V/√Hz", 1),
]
_WHOLE = {
    "min": ("s", 60.0), "mins": ("s", 60.0), "minutes": ("s", 60.0),
    "h": ("s", 3600.0), "hours": ("s", 3600.0), "days": ("s", 86400.0),
    "1/hz": ("1/Hz", 1.0), "/hz": ("1/Hz", 1.0), "hz-1": ("1/Hz", 1.0), "hz^-1": ("1/Hz", 1.0),
    **dict.fromkeys(("e2/h", "e^2/h"), ("S", constants.e**2 / constants.h)),
    **dict.fromkeys(("2e2/h", "2e^2/h"), ("S", 2 * constants.e**2 / constants.h)),
    **dict.fromkeys(("h/e2", "h/e^2"), ("ohm", constants.h / constants.e**2)),
    **dict.fromkeys(("deg", "°", "degree", "degrees"), ("rad", constants.degree)),
    "rad": ("rad", 1.0), "db": ("dB", 1.0),
}  # fmt: skip
_POWER_OF_TEN = re.compile(r"[x×*]?(?:10\^?(?=[-+])|10\^|1e)([-+]?\d{1,2})[x×*]?")
_WIDTHS = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_RATIO = re.compile(r"([^/]+)/(um|mm|cm|m|sq\.?|square|□)")
# Origin's escapes for Greek letters, LaTeX's, and other encodings that were read as Windows-1252.
_SPELLINGS = {
    "\\g(m)": "u", "\\g(W)": "ohm", "\\mu": "u", "\\Omega": "ohm", "Âμ": "u", "Î©": "ohm",
    "¦Ì": "u", "ƒÊ": "u", "μ": "u", "\u039c": "u", "−": "-",
}  # fmt: skip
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
_LONGEST = 60


@dataclass(frozen=True)
class ColumnUnit:
    base: str
    scale: float = 1.0
    """A number in this unit, times `scale`, is in the base unit."""
    per: str = ""
    """Either "width", for a current per metre of it, or "square", for a sheet's resistance."""
    decibels: bool = False
    """For a density, whose number is then 10 log10 of that in the unit."""


def plain(text: str) -> str:
    """Give micro, ohm, superscripts and spaces one spelling each."""
    text = unicodedata.normalize("NFKC", text)
    for spelling, usual in _SPELLINGS.items():
        text = text.replace(spelling, usual)
    return " ".join(text.split())


@lru_cache(maxsize=1024)
def read_unit(text: str) -> ColumnUnit | None:
    """Read a unit of one of the quantities that are measured here. Anything else gives None."""
    written = re.sub(r"[\s()\[\]{}$]", "", plain(text))
    if (ratio := _RATIO.fullmatch(written)) and (unit := read_unit(ratio[1])):
        if ratio[2] in _WIDTHS and unit.base in ("A", "S"):
            return ColumnUnit(unit.base, unit.scale / _WIDTHS[ratio[2]], "width")
        return ColumnUnit(unit.base, unit.scale, "square") if unit.base in ("ohm", "S") else None
    if written[:2].lower() == "db" and (unit := read_unit(written[2:])) and "Hz" in unit.base[1:]:
        power_scale = unit.scale**2 if "√" in unit.base else unit.scale
        return ColumnUnit(f"{unit.base[0]}²/Hz", power_scale, decibels=True)
    power = _POWER_OF_TEN.match(written.lower())
    factor = 10.0 ** int(power[1]) if power else 1.0
    written = written[power.end() :] if power else written
    if written.lower() in _WHOLE:
        base, scale = _WHOLE[written.lower()]
        return ColumnUnit(base, scale * factor)
    for pattern, base, exponent in _BASES:
        match = re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{pattern})", written.lower())
        if match is None or (match[1] == "g" and base not in ("Hz", "ohm")):
            continue
        scale = _PREFIXES[match[1]]
        # No device sees megavolts or mega-amperes: those are headings typed in capitals.
        if match[1] == "m" and base in ("Hz", "ohm") and (written[0] == "M" or written == "mhz"):
            scale = 1e6
        siemens = base == "s" and written[len(match[1]) :] == "S"
        return ColumnUnit("S" if siemens else base, scale**exponent * factor)
    return None


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[float, str] | None:
    """Read a cell's number, and its base unit if it names one. A gap gives NaN, and words None."""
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


def has_clock(cell: str) -> bool:
    """Tell whether a cell holds a time of day."""
    return _CLOCK.search(cell) is not None


def read_clock(cells: Sequence[str]) -> Array:
    """Read times of day, with or without a date, as seconds. Anything else gives NaN."""
    matches = (_CLOCK.search(cell) for cell in cells)
    seconds = np.array([_seconds(match) if match else math.nan for match in matches])
    known = np.isfinite(seconds)
    # A date can be read in several ways, so midnight is found where the clock starts again.
    seconds[known] = np.unwrap(seconds[known], period=constants.day)
    return seconds


def _seconds(match: re.Match[str]) -> float:
    hours = int(match[1])
    if half := (match[4] or "").lower():
        hours = hours % 12 + (12 if half == "p" else 0)
    return 3600 * hours + 60 * int(match[2]) + float(re.sub("[,:]", ".", match[3]))
