"""The fields of the forms: which there are, and how their text stands for a value of a recipe."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

from pymeasure.experiment import BooleanParameter, IntegerParameter, ListParameter

from gfetlab.basics.quantities import format_quantity, parse_quantity, with_unit
from gfetlab.basics.schema import parse_toml
from gfetlab.errors import InputError
from gfetlab.models.cards import built_in_cards
from gfetlab.procedures.adapters import procedure_class
from gfetlab.procedures.engine.parameters import BandParameter, SweepParameter
from gfetlab.results.parameters import parameter
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import NO_LIMIT
from gfetlab.setup.dielectric import PERMITTIVITIES
from gfetlab.setup.steps import Step, kind_named
from gfetlab.setup.sweep import format_sweep

Kind = Literal[
    "text",
    "quantity",
    "quantities",
    "integer",
    "choice",
    "sweep",
    "pair",
    "bounds",
    "card",
    "value",
    "rows",
    "named",
]

_RANGE_KEYS = ("start", "stop", "step")
# A comma between two digits may be a decimal one, which is refused.
_BETWEEN_ITEMS = re.compile(r";|(?<!\d),|,(?!\d)")
_POINTS_AND_COMMAS = re.compile(r"(\.\d+),(?=\d+\.)")
_DECIMAL_COMMA = re.compile(r"[-−]?[\d.]*\d(?:,[\d.]+)+")
_BETWEEN_ENDS = re.compile(r":|\bto\b|\bstep\b|\.\.+")
_EXAMPLES = {"rate": "settle at each point", "every": "back to back"}
_CHOICE_WORDS = {
    "as-listed": "in the order given",
    "both": "up, then down",
    "dirac-point": "the Dirac point",
    "zero": "0 V",
}
_HINTS = {
    "sweep": "One value, a list such as 20 mV, 40 mV, or a range such as 0 V to 1 V step 20 mV",
    "pair": "The two ends, as in 1 {unit} to 5 {unit}",
    "bounds": "As in 1 to 5, or > 1, or < 5; a bare number is in {unit}",
    "quantity": "A number with its unit; a bare number is in {unit}",
    "quantities": "One value, or one for each device; a bare number is in {unit}",
    "card": "A built-in card or a card file, to compare with until there is a fit",
    "value": "A number or a word, or several with commas between them",
    "rows": "For each one {keys}, with semicolons between them",
    "named": "Names with their values, as in temperature = 250 K, 300 K; field = 1 T",
}


@dataclass(frozen=True)
class Field:
    key: str
    """A key of an inner table has dots, as in "limits.vgs"."""
    label: str
    kind: Kind
    unit: str = ""
    default: Any = None
    choices: tuple[Any, ...] = ()
    """What can be chosen. A field of rows has the keys of a row here."""
    rare: bool = False
    example: str = "none"
    """What an empty field says, if it has no default."""
    bare_unit: str = ""
    """The unit of a number that is typed without one, where that is not `unit`."""

    @property
    def typed_unit(self) -> str:
        return self.bare_unit or self.unit

    @property
    def hint(self) -> str:
        if self.kind == "quantity" and not self.unit:
            return ""
        keys = ", ".join(map(str, self.choices))
        return _HINTS.get(self.kind, "").format(unit=self.typed_unit, keys=keys)


def bare_unit_of(quantity: Quantity) -> str:
    """Give the unit in which the window shows a quantity, and so takes it. Volts stay volts."""
    return quantity.shown[0] if quantity.shown and quantity.unit != "V" else ""


def size_field(
    key: str, label: str, unit: str, kind: Kind = "quantity", rare: bool = False
) -> Field:
    bare = bare_unit_of(parameter(key, unit))
    return Field(key, label, kind, unit, rare=rare, example=f"in {bare or unit}", bare_unit=bare)


def device_fields() -> list[Field]:
    films = ("", *PERMITTIVITIES)
    thickness = Field("dielectric.thickness", "Its thickness", "quantity", "m", example="in nm")
    return [
        Field("name", "Name", "text", default="device"),
        size_field("width", "Width", "m"),
        size_field("length", "Length", "m"),
        size_field("gate_capacitance", "Gate capacitance", "F/m^2"),
        Field("dielectric.material", "Or gate dielectric", "choice", choices=films, rare=True),
        replace(thickness, rare=True, bare_unit="nm"),
        Field("model", "Model card", "card", choices=tuple(built_in_cards()), rare=True),
        size_field("back_gate_capacitance", "Back-gate capacitance", "F/m^2", rare=True),
        Field("temperature", "Temperature", "quantity", "K", 300.0, rare=True),
        *(
            Field(f"limits.{key}", f"Limits of {key.capitalize()}", "pair", "V", rare=True)
            for key in ("vgs", "vds", "vbs")
        ),
    ]


def step_fields(procedure: str) -> list[Field]:
    """Make fields of a procedure's parameters. An unknown one gets those that all steps share."""
    try:
        kind = procedure_class(kind_named(procedure))
    except InputError:
        kind = procedure_class(Step)
    parameters = kind().parameter_objects()
    kinds: dict[type, Kind] = {
        SweepParameter: "sweep",
        BandParameter: "pair",
        ListParameter: "choice",
        IntegerParameter: "integer",
    }
    found = []
    for key in (key for key in kind.STEP.model_fields if key in parameters):
        declared = parameters[key]
        unit, required = getattr(declared, "units", None), declared.default is None
        own = kinds.get(type(declared), "text" if unit is None else "quantity")
        switch = isinstance(declared, BooleanParameter)
        if key == "conditions":
            own = "named"
        elif switch:
            own = "choice"
        found.append(
            Field(
                key,
                declared.name,
                own,
                unit or "",
                declared.default,
                (True, False) if switch else tuple(getattr(declared, "choices", ())),
                rare=(key in Step.model_fields or switch) and not required and key != "direction",
                example="required" if required else _EXAMPLES.get(key, "none"),
            )
        )
    return found


def _number_text(value: Any, unit: str, bare_unit: str = "") -> str:
    """Write a file's value. A bare number there is in SI units, so it is always given its unit."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return with_unit(str(value), unit) if _bare(str(value).partition("+-")[0]) else str(value)
    if bare_unit and unit != "m":
        return f"{value / parse_quantity(f'1 {bare_unit}', unit):.12g} {bare_unit}"
    if unit in ("V", "A", "m", "Hz", "A/s"):
        return format_quantity(value, unit, 12)
    return f"{value:.12g} {unit}".strip()


def text_of(field: Field, value: Any) -> str:
    if value is None:
        return ""
    if field.kind == "choice" and isinstance(value, str) and value in _CHOICE_WORDS:
        return _CHOICE_WORDS[value]
    if field.kind in ("card", "text") and isinstance(value, dict):
        return f"({value.get('model', 'a model card')}, in the file)"
    if field.kind == "named" and isinstance(value, dict):
        plain = Field("", "", "value")
        return "; ".join(f"{name} = {text_of(plain, each)}" for name, each in value.items())
    if field.kind == "rows" and isinstance(value, list) and all(isinstance(v, dict) for v in value):
        return "; ".join(", ".join(str(row.get(k, "")) for k in field.choices) for row in value)
    if (
        field.kind == "value"
        and isinstance(value, list)
        and any(isinstance(v, list) for v in value)
    ):
        return json.dumps(value)
    if field.kind == "sweep":
        if isinstance(value, list | tuple) and all(isinstance(each, float) for each in value):
            short = format_sweep(tuple(value))
            if ":" in short:
                value = dict(zip(_RANGE_KEYS, map(float, short.split(":")), strict=True))
        if isinstance(value, dict) and value.keys() == set(_RANGE_KEYS):
            return "{} to {} step {}".format(*(_number_text(value[k], "V") for k in _RANGE_KEYS))
    if isinstance(value, list | tuple):
        between = " to " if field.kind in ("pair", "bounds") else ", "
        return between.join(_number_text(each, field.unit, field.bare_unit) for each in value)
    if field.kind == "sweep" and range_parts(str(value)):
        return str(value)
    return _number_text(value, field.unit, field.bare_unit)


def _bare(text: str) -> float | None:
    try:
        return parse_quantity(text, "")
    except InputError:
        return None


def _items(text: str, between: re.Pattern[str], unit: str) -> list[str]:
    """Split a list. "20, 40 mV" is refused: the first would be 20 V, which nobody means."""
    items = [item.strip() for item in between.split(text.strip("[] ")) if item.strip()]
    with_own_unit = [item for item in items if _bare(item) is None and item != NO_LIMIT]
    if with_own_unit and (doubtful := [item for item in items if _bare(item)]):
        raise InputError(f"Give each value its unit: {doubtful[0]} alone is {doubtful[0]} {unit}.")
    return [with_unit(item, unit) for item in items]


def range_parts(text: str) -> list[str] | None:
    """Split the text of a range into its start, stop and step."""
    parts = [part.strip() for part in _BETWEEN_ENDS.split(text)]
    return parts if len(parts) == len(_RANGE_KEYS) else None


def question_range(text: str) -> None:
    """Refuse a range that was probably not meant, such as one in MATLAB's start:step:stop."""
    try:
        start, stop, step = (parse_quantity(part, "V") for part in range_parts(text) or ())
    except (InputError, ValueError):
        return
    if not step or start == stop:
        return
    steps = abs((stop - start) / step)
    swapped = abs((step - start) / stop) if stop else 0.0
    lands = abs(swapped - round(swapped)) < 1e-6
    if ":" in text and steps < 3 and swapped > steps + 1 and (lands or steps < 1):
        meant = (format_quantity(each, "V", 9) for each in (start, step, abs(stop)))
        raise InputError(
            "The order is start, stop, step. Did you mean {} to {} step {}?".format(*meant)
        )
    if steps < 1 - 1e-9:
        raise InputError("The step is larger than the way from start to stop.")


def _without_decimal_commas(text: str, several: bool) -> str:
    """Refuse a comma that may be a decimal one. `several` says that the field takes a list."""
    # Between two numbers that have decimal points, a comma can only separate them.
    text = _POINTS_AND_COMMAS.sub(r"\1, ", text) if several else text
    if found := _DECIMAL_COMMA.search(text):
        number, advice = found[0], []
        if number.count(",") == 1 and "." not in number:
            advice.append(f"write {number.replace(',', '.')}, with a decimal point")
        if several and not _BETWEEN_ENDS.search(text):
            advice.append(f"for several values write {number.replace(',', '; ')}")
        said = "; or ".join(advice) or "give one number, with a decimal point"
        raise InputError(f"{number} has a comma: {said}.")
    return text


def _plain(text: str) -> Any:
    """Read a number, a list or a word, as a file would hold it."""
    if not text.startswith(("[", "{")) and "," in text:
        return [_plain(each.strip()) for each in text.split(",") if each.strip()]
    try:
        return parse_toml(f"value = {text}", "")["value"]
    except InputError:
        return {"yes": True, "no": False}.get(text, text)


def _table_of(field: Field, text: str) -> Any:
    parts = [part.strip() for part in text.split(";") if part.strip()]
    if field.kind == "rows":
        rows = [re.split(r"[,\s]+", part) for part in parts]
        if all(len(row) == len(field.choices) for row in rows):
            return [dict(zip(field.choices, row, strict=True)) for row in rows]
    elif all("=" in part for part in parts):
        pairs = (part.split("=", 1) for part in parts)
        return {name.strip(): _plain(values.strip()) for name, values in pairs}
    raise InputError(f"{field.hint}.")


def _with_both_ends(text: str) -> str:
    """Write a bound on one side, such as "> 2000", as a pair."""
    if found := re.fullmatch(r"(?:>=?|≥)(.*)|(.*?)\s*to", text):
        return f"{found[1] or found[2]} to {NO_LIMIT}"
    if found := re.fullmatch(r"(?:<=?|≤|to\b)(.*)", text):
        return f"{NO_LIMIT} to {found[1]}"
    return text


def value_of(field: Field, text: str) -> Any:
    """Turn a field's text into what a recipe file would hold. None leaves the key out."""
    text = text.strip()
    if not text:
        return None
    if field.kind == "choice":
        return next((each for each in field.choices if text_of(field, each) == text), text)
    if field.kind == "bounds":
        return value_of(replace(field, kind="pair"), _with_both_ends(text))
    if field.kind == "value":
        return _plain(text)
    if field.kind in ("rows", "named"):
        return _table_of(field, text)
    if field.kind in ("quantity", "quantities", "pair", "sweep"):
        text = _without_decimal_commas(text, several=field.kind != "quantity")
    if field.kind == "integer":
        return int(text) if re.fullmatch(r"[-+]?[0-9]{1,18}", text) else text
    if field.kind == "pair":
        between = _BETWEEN_ENDS if _BETWEEN_ENDS.search(text) else _BETWEEN_ITEMS
        if len(ends := _items(text, between, field.typed_unit)) != 2:
            raise InputError(f"{field.hint}.")
        return ends
    if field.kind == "sweep" and _BETWEEN_ENDS.search(text):
        if len(parts := _items(text, _BETWEEN_ENDS, field.unit)) != len(_RANGE_KEYS):
            raise InputError("Give a start, a stop, and a step or the number of points.")
        question_range(text)
        return dict(zip(_RANGE_KEYS, parts, strict=True))
    if field.kind in ("sweep", "quantities"):
        items = _items(text, _BETWEEN_ITEMS, field.typed_unit)
        return items[0] if len(items) == 1 else items
    return with_unit(text, field.typed_unit) if field.kind == "quantity" else text
