"""A value with its error, or the reason why there is none."""

import math
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error, both in SI units."""

    value: float | None
    error: float | None = None
    reason: str | None = None
    """Why the value is missing, or what a reader should know of how it was got."""
    limited_by: str | None = None
    """The largest part of the error."""
    fits: bool = True
    """False if it is from a fit that does not describe the data."""
    given: bool = False
    """True if the user stated it, and it was not measured."""
    model_range: tuple[float, float] | None = None
    """The lowest and the highest value of other physics that fits the same data about as well."""
    shared: tuple[tuple[str, float], ...] = field(default=(), compare=False)
    """By cause, the parts of the error that a later measurement may have in the same way."""
    least_own: float = field(default=0.0, compare=False)
    """The error without any of those is at least this."""

    def json(self) -> dict[str, Any]:
        """The value and the error, and those of the other fields that say something."""
        usual = Estimate(math.nan, math.nan)
        keys = (each.name for each in fields(self) if each.compare)
        return {key: value for key in keys if (value := getattr(self, key)) != getattr(usual, key)}


def unknown(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def if_finite(value: float | None, error: float | None, otherwise: str) -> Estimate:
    """Numerical code gives NaN or None for what it cannot determine. `otherwise` says why."""
    if value is None or not math.isfinite(value):
        return unknown(otherwise)
    return Estimate(float(value), None if error is None or math.isnan(error) else float(error))
