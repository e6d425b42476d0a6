"""Values as the cells of a table, and as JSON."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from .estimate import Estimate
from .quantity import Quantity, Values, range_text

Json = dict[str, Any]
"""What is written for other programs. Nothing in gfetlab reads it back."""

VALUE_HEADINGS = ("Quantity", "Value ± 1σ", "Unit", "Limited by", "Note")  # noqa: RUF001
RANGE_NOTE = (
    "In brackets is a fitted mobility's model range: how far other sound physics that fits the "
    "same curve would move it. Its error holds only if the model is right."
)
_MOST_DECIMALS = 6


def value_rows(values: Values) -> list[tuple[str, ...]]:
    """Rows under `VALUE_HEADINGS`. Values that are all unknown for one reason share a row."""
    measured = [each for each in values.values() if not each.given]
    if len(measured) > 2 and measured[0].value is None and len(set(measured)) == 1:
        return [("All of them", "unknown", "", "", measured[0].reason or "")]
    by_key = {quantity.key: each for quantity, each in values.items()}
    return [
        (
            quantity.label,
            quantity.number_text(each),
            quantity.units_for([each.value])[0],
            each.limited_by or "",
            each.reason or "",
        )
        for quantity, each in values.items()
        if by_key.get(quantity.part_of) != each
    ]


def heading(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit and label else label or unit


def column(
    quantity: Quantity, estimates: Sequence[Estimate | None], digits: int = 3
) -> tuple[str, list[str]]:
    """A heading and its cells, all in one unit and with one number of decimals.

    They give two digits of the usual error; or without errors, `digits` of the usual value.
    """
    known = [each for each in estimates if each is not None and each.value is not None]
    unit, scale = quantity.units_for(each.value for each in known)
    typical = scale * median([abs(each.value or 0.0) for each in known] or [0.0]) or 1.0
    if not (1e-3 if unit == "%" else 0.1) <= typical < 1e5:
        power = math.floor(math.log10(typical))
        unit, scale, typical = f"1e{power} {unit}".strip(), scale / 10.0**power, typical / 10**power
    decimals = digits - 1 - math.floor(math.log10(typical))
    if errors := [each.error for each in known if each.error and math.isfinite(each.error)]:
        decimals = 1 - math.floor(math.log10(scale * median(errors)))
    decimals = min(max(decimals, 0), _MOST_DECIMALS)

    def cell(each: Estimate | None) -> str:
        if each is None or each.value is None:
            return "-"
        numbers = (each.value, each.error) if each.error else (each.value,)
        return " ± ".join(f"{scale * number:.{decimals}f}" for number in numbers) + range_text(
            each, scale
        )

    return heading(quantity.label, unit), [cell(each) for each in estimates]


def geometry_name(width: float, length: float) -> str:
    return f"{width * 1e6:g} × {length * 1e6:g} µm"


def values_json(values: Values) -> Json:
    """The `values` of the JSON, in SI units."""
    return {
        quantity.key: {
            "value": each.value,
            "error": each.error,
            "unit": quantity.unit,
            "reason": each.reason,
        }
        | ({"model_range": list(each.model_range)} if each.model_range else {})
        for quantity, each in values.items()
    }


def parameters_json(parameters: Mapping[str, Estimate]) -> Json:
    return {key: each.json() for key, each in parameters.items()}


def merged(first: Json, second: Mapping[str, Any]) -> Json:
    """Several results may each give a part of one section. Of two values, the first stands."""
    both = dict(first)
    for key, value in second.items():
        if key not in both:
            both[key] = value
        elif isinstance(both[key], dict) and isinstance(value, dict):
            both[key] = merged(both[key], value)
    return both


def without_nan(value: Any) -> Any:
    """JSON has no NaN and no infinity: both become null."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
