"""A list of voltages, written as one value, a list or a range."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import BeforeValidator

from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import with_keys
from gfetlab.errors import InputError, suggest

MOST_POINTS = 100_000
_RANGE_KEYS = ("start", "stop", "step")
_DECIMALS = 12


def parse_sweep(value: object) -> tuple[float, ...]:
    """Volts from a value, a list, a table of start, stop and step, or "start:stop:step"."""
    if isinstance(value, str) and value.count(":") == 2:
        value = dict(zip(_RANGE_KEYS, value.split(":"), strict=True))
    if isinstance(value, Mapping):
        for key in (value := with_keys(value, _RANGE_KEYS)):
            if key not in _RANGE_KEYS:
                raise InputError(f"unknown key '{key}'. {suggest(str(key), _RANGE_KEYS)}")
        if len(value) < len(_RANGE_KEYS):
            raise InputError("a range needs start, stop and step")
        return _expand(*(parse_quantity(value[key], "V") for key in _RANGE_KEYS))
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    check_point_count(len(items))
    return tuple(parse_quantity(item, "V") for item in items)


def check_point_count(count: float) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"this makes {count:,.0f} points, and the limit is {MOST_POINTS:,}; use a larger step"
        )


def _expand(start: float, stop: float, step: float) -> tuple[float, ...]:
    if step == 0:
        raise InputError("the step is zero")
    if step < 0 and stop > start:
        raise InputError("the step is negative, but stop is above start")
    intervals = abs((stop - start) / step)
    check_point_count(intervals + 1)
    step = math.copysign(step, stop - start)
    # Never beyond stop; rounded so that 0.1 + 0.2 is stored as 0.3, and -0.0 as 0.0.
    count = math.floor(intervals + 1e-9) + 1
    return tuple(round(start + index * step, _DECIMALS) + 0.0 for index in range(count))


def format_sweep(values: tuple[float, ...]) -> str:
    """The shortest text for these voltages: a range where they are one, else a TOML list."""
    if len(values) > 3:
        step = round(values[1] - values[0], _DECIMALS)
        text = f"{values[0]!r}:{values[-1]!r}:{abs(step)!r}"
        if abs(values[-1] - values[0]) < abs(step) * len(values) and parse_sweep(text) == values:
            return text
    return str(list(values))


def _not_empty(value: object) -> tuple[float, ...]:
    values = parse_sweep(value)
    if not values:
        raise InputError("the list is empty")
    return values


Sweep = Annotated[tuple[float, ...], BeforeValidator(_not_empty)]
OptionalSweep = Annotated[tuple[float, ...], BeforeValidator(parse_sweep)]
