"""The fields of a bench's form, made from the tables that the drivers declare."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from gfetlab.app.bench_roles import table_within
from gfetlab.basics.schema import Table, Unit

from .fields import Field, Kind

_USUAL = ("address", "channel", "leakage_limit", "nplc", "filter", "card", "resistor")
# These keys are filled in by the instruments, or are best written in a file. Their values are kept.
_WITHOUT_A_FIELD = (
    "driver",
    "reported",
    "served",
    "operator_port",
    "resumes",
    "faults",
    "shifts",
    "built_as",
)
_WORDS = {"dc": "DC", "ac": "AC", "nplc": "NPLC", "visa": "VISA", "daq": "DAQ", "rf": "RF"}


def title_of(key: str) -> str:
    text = " ".join(_WORDS.get(word, word) for word in key.replace(".", "_").split("_"))
    return text[:1].upper() + text[1:]


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from _parts(each)


def _field(key: str, info: FieldInfo) -> Field:
    parts, required = [*info.metadata, *_parts(info.annotation)], info.is_required()
    unit = next((part.symbol for part in parts if isinstance(part, Unit)), None)
    origins = [get_origin(part) for part in parts]
    words = tuple(w for part in parts if get_origin(part) is Literal for w in get_args(part))
    inner, choices = table_within(info.annotation), tuple[Any, ...]()
    kind: Kind = "value"
    if key in ("card", "terminal_log"):
        kind = "text"
    elif inner and tuple in origins:
        kind, choices = "rows", tuple(inner.model_fields)
    elif dict in origins:
        kind = "named"
    elif tuple in origins:
        kind = "pair" if origins.count(tuple) == 1 and Ellipsis not in parts and unit else "value"
    elif unit is not None:
        kind = "quantity"
    elif words or bool in parts:
        kind, choices = "choice", words or (False, True)
    elif str in parts and int not in parts:
        kind = "text"
    default = None if required else info.get_default(call_default_factory=True)
    if kind == "choice" and default is None:
        choices = ("", *choices)
    rare = not (required or key in _USUAL)
    example = "required" if required else "none"
    return Field(key, title_of(key), kind, unit or "", default, choices, rare, example)


def declared_fields(table: type[Table]) -> list[Field]:
    found = []
    for key, info in table.model_fields.items():
        inner = table_within(info.annotation)
        listed = any(get_origin(part) in (tuple, dict) for part in _parts(info.annotation))
        if key in _WITHOUT_A_FIELD:
            continue
        if inner is None or listed or key == "card":
            found.append(_field(key, info))
            continue
        for name, each in inner.model_fields.items():
            if table_within(each.annotation) is None and name not in _WITHOUT_A_FIELD:
                own, place = _field(name, each), f"{key}.{name}"
                rare = not info.is_required()
                found.append(replace(own, key=place, label=title_of(place), rare=rare))
    return found
