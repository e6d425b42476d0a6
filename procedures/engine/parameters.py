"""PyMeasure parameters made from a step's table, so that each default and limit stands once."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pymeasure.experiment import (
    BooleanParameter,
    FloatParameter,
    IntegerParameter,
    ListParameter,
    Parameter,
    VectorParameter,
)

from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import Unit, parse_toml
from gfetlab.errors import InputError
from gfetlab.setup.sweep import format_sweep, parse_sweep

_LARGEST = 1e15
UNSET = (None, "", ())
"""PyMeasure cannot run with a parameter that is None, so what is optional is empty."""


def _from_text(value: Any) -> Any:
    """A results file's header and a form's field hold lists as TOML text."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        return parse_toml(f"value = {value}", f"'{value[:40]}'")["value"]
    return () if isinstance(value, str) and not value.strip() else value


class QuantityParameter(FloatParameter):
    """A number that may be typed with any fitting unit, and keeps all its digits in a header."""

    def convert(self, value: Any) -> float:
        return parse_quantity(value, self.units)

    def __str__(self) -> str:
        return f"{self.value:.15g} {self.units}" if self.is_set() else ""


class TextParameter(Parameter):
    """Whatever no other fits, such as a quantity that may be left out. The step checks it."""

    def __init__(self, name: str, units: str | None, default: Any) -> None:
        self.units = units
        super().__init__(name, default=default)

    def convert(self, value: Any) -> str:
        if isinstance(value, dict):
            return (
                f"{{{', '.join(f'{json.dumps(k)} = {json.dumps(v)}' for k, v in value.items())}}}"
            )
        return f"{value} {self.units}" if self.units and isinstance(value, float) else str(value)


class _ListParameter(VectorParameter):
    """A text that is no list is kept for the step to refuse: a form is read in mid-typing too."""

    def convert(self, value: Any) -> tuple[float, ...] | str:
        try:
            return self._parse(_from_text(value))
        except InputError:
            if not isinstance(value, str):
                raise
            return value

    def __str__(self) -> str:
        value = self.value if self.is_set() else ""
        return value if isinstance(value, str) else self._format(value)


class SweepParameter(_ListParameter):
    _parse, _format = staticmethod(parse_sweep), staticmethod(format_sweep)


class BandParameter(_ListParameter):
    def _parse(self, edges: Any) -> tuple[float, ...]:
        if not isinstance(edges, list | tuple):
            raise InputError(f"{self.name}: expected [low, high]")
        return tuple(parse_quantity(edge, self.units) for edge in edges)

    def _format(self, edges: tuple[float, ...]) -> str:
        return str(list(edges))


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, with all the types and marks within it."""
    yield annotation
    for each in get_args(annotation):
        yield from _parts(each)


def parameter_for(key: str, field: FieldInfo) -> Parameter:
    title, kind = field.title or key.replace("_", " ").capitalize(), field.annotation
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    optional, parts = default is None and not field.is_required(), [*field.metadata, *_parts(kind)]
    unit = next((mark.symbol for mark in parts if isinstance(mark, Unit)), None)
    if kind == tuple[float, ...] and unit is None:
        return SweepParameter(title, units="V", default=default)
    if unit is not None and any(get_origin(part) is tuple for part in parts):
        return BandParameter(title, units=unit, default=() if optional else default)
    if get_origin(kind) is Literal:
        return ListParameter(title, get_args(kind), default=default)
    if kind is float:
        return QuantityParameter(title, unit or "", -_LARGEST, _LARGEST, default=default)
    if kind in (int, bool):
        return (IntegerParameter if kind is int else BooleanParameter)(title, default=default)
    return TextParameter(title, unit, "" if optional else default)
