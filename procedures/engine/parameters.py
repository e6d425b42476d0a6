"""PyMeasure parameters made from a step's table, so that each default and limit stands once."""

from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pymeasure.experiment import FloatParameter, IntegerParameter, ListParameter, Parameter

from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import Unit, parse_toml
from gfetlab.errors import InputError
from gfetlab.setup.sweep import format_sweep, parse_sweep

_SWEEPS = ("vgs", "vds", "vbs")


def _from_text(value: Any) -> Any:
    """A results file's header and a form's field hold lists as TOML text."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        return parse_toml(f"value = {value}", f"'{value[:40]}'")["value"]
    return () if isinstance(value, str) and not value.strip() else value


class QuantityParameter(FloatParameter):
    """Also takes a text with any fitting unit, and keeps all its digits in the file's header."""

    def convert(self, value: Any) -> float:
        return parse_quantity(value, self.units)

    def __str__(self) -> str:
        return f"{self.value:.15g} {self.units}" if self.is_set() else ""


class SweepParameter(Parameter):
    units = "V"

    def convert(self, value: Any) -> tuple[float, ...]:
        return parse_sweep(_from_text(value))

    def __str__(self) -> str:
        return format_sweep(self.value) if self.is_set() else ""


class BandParameter(Parameter):
    units = "Hz"

    def convert(self, value: Any) -> tuple[float, ...]:
        edges = _from_text(value)
        if not isinstance(edges, list | tuple):
            raise InputError(f"{self.name}: expected [low, high]")
        return tuple(parse_quantity(edge, self.units) for edge in edges)

    def __str__(self) -> str:
        return str(list(self.value)) if self.is_set() else ""


def parameter_for(key: str, field: FieldInfo) -> Parameter:
    # PyMeasure takes None for "not set", so what is optional defaults to an empty list.
    default = None if field.is_required() else () if field.default is None else field.default
    if key in _SWEEPS:
        return SweepParameter(field.title, default=default)
    if key.endswith("band") or key == "frequency":
        return BandParameter(field.title, default=default)
    if get_origin(field.annotation) is Literal:
        return ListParameter(field.title, get_args(field.annotation), default=default)
    if field.annotation is str:
        return Parameter(field.title, default=default)
    if field.annotation is int:
        return IntegerParameter(field.title, default=default)
    unit = next(mark.symbol for mark in field.metadata if isinstance(mark, Unit))
    least = -200 if unit == "dBm" else 0
    return QuantityParameter(field.title, unit, minimum=least, default=default)
