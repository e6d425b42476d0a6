"""Typed ranges for a chart's axes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PyQt5.QtWidgets import QWidget

from gfetlab.basics.quantities import parse_quantity
from gfetlab.charts.chart import Axis, Chart, Span, placed
from gfetlab.charts.scales import scaled
from gfetlab.errors import InputError

from .fields import Field
from .notices import OptionsDialog

_SCALES = ("linear", "logarithmic")


@dataclass(frozen=True)
class TypedAxis:
    log: bool
    span: Span
    """In the view's coordinates, which are decades on a logarithmic axis."""


def _value(text: str, axis: Axis, factor: float) -> float:
    """Read one end. A bare number is in the unit of the axis's title."""
    try:
        return factor * parse_quantity(text, "")
    except InputError:
        return parse_quantity(text, axis.unit)


def _typed(values: dict[str, Any], name: str, axis: Axis, factor: float) -> TypedAxis:
    axis = replace(axis, log=values.get(f"{name}_scale") == _SCALES[1])
    ends = [_value(str(values.get(f"{name}_{end}", "")), axis, factor) for end in ("from", "to")]
    if not ends[0] < ends[1]:
        raise InputError("give the lower end first")
    if axis.log and ends[0] <= 0:
        raise InputError("a logarithmic axis must start above zero")
    low, high = placed(axis, np.array(ends)).tolist()
    return TypedAxis(axis.log, (low, high))


def ask_for_axes(
    parent: QWidget, chart: Chart, view: tuple[Span, Span], then: Callable[..., None]
) -> None:
    """Call `then` with a `TypedAxis` for x, and one for y."""
    axes, fields = {"x": chart.x, "y": chart.y}, list[Field]()
    factors, given = dict[str, float](), dict[str, Any]()
    for (name, axis), span in zip(axes.items(), view, strict=True):
        factors[name], title = scaled(axis, span)
        for end, place, words in zip(("from", "to"), span, (f"{title} from", "to"), strict=True):
            fields.append(Field(f"{name}_{end}", words, "text"))
            given[f"{name}_{end}"] = f"{(10**place if axis.log else place) / factors[name]:.4g}"
        fields.append(Field(f"{name}_scale", "Scale", "choice", choices=_SCALES))
        given[f"{name}_scale"] = _SCALES[axis.log]

    def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
        found, problems = [], {}
        for name, axis in axes.items():
            try:
                found.append(_typed(values, name, axis, factors[name]))
            except InputError as error:
                problems[f"{name}_to"] = f"{error}."
        dialog.form.mark(problems)
        if not problems:
            then(*found)
            dialog.accept()

    OptionsDialog(parent.window(), f"Axes of {chart.title}", fields, given, submit)
