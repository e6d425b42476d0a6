"""Read and write quantities as people type them.

Pint never sees more than one unit name: given a whole string it drops a pasted minus sign,
reads "1,5 V" as 15 V and evaluates arithmetic.
"""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from gfetlab.errors import InputError

MINUS_SIGNS = "−–—‐‑‒\ufe63\uff0d"
_LONGEST_TEXT = 100
_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NUMBER = re.compile(
    r"(?P<digits>[+-]? ?(?:[0-9]+\.?[0-9]*|\.[0-9]+))"
    r"(?:(?:[eE]| ?[x×*·] ?10\^)(?P<power>[+-]?[0-9]{1,3}))?(?![0-9.]) ?(?P<unit>.*)"
)
_FACTOR = re.compile(
    r"(?P<root>√|sqrt |rt(?=Hz))?(?P<name>[A-Za-zμΩ°%]+)"
    r"(?:\^? ?(?P<power>[+-]?(?:0\.5|[1-9])))?(?: |$)"
)
# Pint would take "Vs" for the plural of volt.
_SPELLINGS = [
    (r"(?i:ohms?)(?![A-Za-z])", "ohm"),
    (r"\bK(?=ohm|Ω|Hz)", "k"),
    (r"\b([kM]?)S(?:a)?/s\b", r"\1Hz"),
    (r"\bVs\b", "V s"),
    (r"° ?C\b", "degC"),
    (r"\*\*", "^"),
    (r"[*·⋅()]|(?<=[A-Za-z])\.(?=[A-Za-z])", " "),
]
PREFIXED = ("V", "A", "S", "Hz", "s", "Ω", "m", "eV", "F")
"""The units that are shown with an SI prefix."""
_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def parse_quantity(value: object, unit: str) -> float:
    """The value in `unit`, from a bare number (already in it) or a text such as "20 mV"."""
    if isinstance(value, str):
        number = _parse_text(value, unit)
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise InputError(f"expected {_example(unit)}, not {str(value)[:_LONGEST_TEXT]}")
    else:
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        except TypeError:
            raise InputError(f"expected {_example(unit)}") from None
    if not math.isfinite(number):
        raise InputError(f"{str(value)[:_LONGEST_TEXT]} is not a finite number")
    return number


def _example(unit: str) -> str:
    return f'a number with a unit, such as "1 {unit}"' if unit else "a plain number"


def _parse_text(text: str, unit: str) -> float:
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"expected {_example(unit)}, not a text of {len(text)} characters")
    if "," in text:
        raise InputError(
            f'"{text}" has a comma: write a decimal point, and no thousands separator; '
            "put several values in a list"
        )
    match = _NUMBER.fullmatch(_plain(text))
    if match is None:
        raise InputError(f'"{text}" does not start with a number; expected {_example(unit)}')
    number = float(f"{match['digits'].replace(' ', '')}e{match['power'] or 0}")
    if not match["unit"]:
        return number
    import pint

    try:
        written = pint.get_application_registry().Quantity(number, _unit(match["unit"]))
        converted = written.m_as(_unit(unit))
    except (pint.DimensionalityError, pint.OffsetUnitCalculusError):
        raise InputError(f'"{text}" has the wrong unit; expected {_example(unit)}') from None
    except (pint.PintError, ValueError, ArithmeticError):
        raise InputError(f'"{text}" has an unknown unit; expected {_example(unit)}') from None
    # Drop the conversion's rounding, so that "700 mV" is not just beyond a limit of 0.7 V.
    return float(f"{converted:.14g}")


def _plain(text: str) -> str:
    """Typography removed: superscripts, dashes, odd spaces and the two kinds of mu and omega."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(lambda m: "^" + m[0], text))
    return " ".join(re.sub(f"[{MINUS_SIGNS}]", "-", text).split())


@lru_cache(maxsize=256)
def _unit(text: str) -> Any:
    """A Pint unit from its factors. All that follows a slash divides, as in "cm2/V s"."""
    import pint

    registry = pint.get_application_registry()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    unit = registry.Unit("")
    for position, part in enumerate(text.split("/")):
        part = " ".join(part.split())
        if position == 0 and part == "1" and "/" in text:
            continue
        if position > 0 and not part:
            raise ValueError(text)
        while part:
            factor = _FACTOR.match(part)
            if factor is None:
                raise ValueError(text)
            power = float(factor["power"] or 1) / (2 if factor["root"] else 1)
            unit *= registry.Unit(factor["name"]) ** (-power if position else power)
            part = part[factor.end() :]
    return unit


def with_unit(text: str, unit: str) -> str:
    """Complete what was typed in a field of this unit: a bare number, or one such as "1k".

    An error, as in "40 +- 1" or "1.9 +- 5 %", may follow the number. All else stays as it is.
    """
    value, *error = re.split(r"\s*(\+-|\+/-|±)\s*", text.strip(), maxsplit=1)
    number, spread = (_NUMBER.fullmatch(_plain(each)) for each in (value, [*error, "0", "0"][1]))
    if not (unit and number and spread and spread["unit"] in ("", "%")):
        return text.strip()
    # A lone "m" is a metre in a field of lengths, and a lone "K" a kelvin.
    is_prefix = unit in ("V", "A", "ohm", "Hz", "F") and number["unit"] in set("pnuμmkMG")
    if number["unit"] and not is_prefix:
        return text.strip()
    written = f"{value.removesuffix(value[-1] if is_prefix else '').strip()} {number['unit']}{unit}"
    if not error:
        return written
    return f"{written} ± {error[1]}" + ("" if spread["unit"] else f" {number['unit']}{unit}")


def prefix_for(size: float, unit: str) -> tuple[str, float]:
    """The unit with the SI prefix that suits values of this size, and how many make the unit."""
    power = 3 * math.floor(math.log10(abs(size)) / 3) if size else 0
    return (_PREFIXES[power] + unit, 10.0**-power) if power in _PREFIXES else (unit, 1.0)


def format_quantity(value: float, unit: str, digits: int = 3) -> str:
    """A value with an SI prefix, such as "20 mV"."""
    if not math.isfinite(value):
        return "-"
    value = float(f"{value:.{digits}g}")
    prefixed, scale = prefix_for(value, unit)
    if not 0.5 < abs(scale * value) < 1000 and value:
        return f"{value:.{digits}g} {unit}"
    return f"{scale * value:.{max(digits, 3)}g} {prefixed}"


def format_duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
