"""Values that people state with an error, such as "40 um +- 1 um" or "1e4 V/A +- 0.5 %"."""

import re
from dataclasses import dataclass
from typing import Any, Self

from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from gfetlab.errors import InputError

from .quantities import MINUS_SIGNS, parse_quantity
from .shown import with_error

_PLUS_MINUS = re.compile(rf"±|\+ ?/? ?[-{MINUS_SIGNS}]")
_BRACKETED = re.compile(r"\s*\(([^()]*)\)(.*)")
_LEADING_NUMBER = re.compile(r"\s*[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")


class Uncertain(float):
    """A float with its standard error. Arithmetic on it gives plain floats."""

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        self = super().__new__(cls, value)
        self.error = float(error)
        return self


def error_of(value: float | None, assumed: float = 0.0) -> float:
    """The stated error, or else `assumed`."""
    return value.error if isinstance(value, Uncertain) else assumed


def error_text(value: float, unit: str = "") -> str:
    """Write a value with its error and its unit, as people read it."""
    return f"{with_error(float(value), error_of(value))} {unit}".strip()


def relative_error(value: float | None, assumed: float = 0.0) -> float:
    return value.error / abs(value) if value and isinstance(value, Uncertain) else assumed


def parse_uncertain(value: object, unit: str) -> float:
    """Read as `parse_quantity` does, but return a value with an error as an `Uncertain`."""
    if isinstance(value, Uncertain):
        return value
    if not (isinstance(value, str) and _PLUS_MINUS.search(value)):
        return parse_quantity(value, unit)
    bracketed = _BRACKETED.fullmatch(value)
    text = bracketed[1] + bracketed[2] if bracketed else value
    centre, spread = (part.strip() for part in _PLUS_MINUS.split(text, maxsplit=1))
    own_unit, spread_unit = (_LEADING_NUMBER.sub("", part, 1).strip() for part in (centre, spread))
    if spread_unit == "%":
        number = parse_quantity(centre, unit)
        error = abs(number) * parse_quantity(spread, "")
    elif own_unit and not spread_unit:
        raise InputError(f'the error in "{value[:100]}" needs its unit, or a % sign')
    else:
        # "40 +- 1 um" has one unit for both.
        number = parse_quantity(centre if own_unit else f"{centre} {spread_unit}", unit)
        # An error is a difference, which matters for degrees Celsius.
        error = parse_quantity(spread, unit) - parse_quantity(f"0 {spread_unit}", unit)
    if error < 0:
        raise InputError(f'the error in "{value[:100]}" is negative')
    return Uncertain(number, float(f"{error:.12g}"))


@dataclass(frozen=True)
class WithError:
    """Marks a quantity's field, after its `Unit`, as one whose value may carry an error."""

    symbol: str

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        def read(value: Any, checked: core_schema.ValidatorFunctionWrapHandler) -> Any:
            parsed = parse_uncertain(value, self.symbol)
            checked(float(parsed) if isinstance(parsed, Uncertain) else value)
            return parsed

        def write(value: float) -> float | str:
            return f"{float(value)!r} +- {value.error!r}" if isinstance(value, Uncertain) else value

        return core_schema.no_info_wrap_validator_function(
            read,
            handler(source),
            serialization=core_schema.plain_serializer_function_ser_schema(write),
        )
