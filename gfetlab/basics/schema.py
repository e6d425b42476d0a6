"""What recipes, bench files and cards share: TOML in, checked values or one clear sentence out."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, core_schema

from gfetlab.errors import InputError, suggest

from .arguments import FileOrTable
from .quantities import MINUS_SIGNS, parse_quantity
from .textfile import read_text

LARGEST_FILE = 2_000_000
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_MOST_ERRORS = 5
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}


@dataclass(frozen=True)
class Unit:
    """Marks a field as a quantity, and names the unit in which it is held."""

    symbol: str

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        def read(value: Any, checked: core_schema.ValidatorFunctionWrapHandler) -> Any:
            try:
                return checked(parse_quantity(value, self.symbol))
            except ValidationError as error:
                if (first := error.errors()[0])["type"] not in _BOUNDS:
                    raise
                raise InputError(_beyond_bound(first, value, self.symbol)) from None

        return core_schema.no_info_wrap_validator_function(read, handler(source))


def _beyond_bound(error: ErrorDetails, given: Any, unit: str = "") -> str:
    """Say which bound a value has passed, and repeat the value as it was written."""
    (bound,) = error["ctx"].values()
    written = f"{given:g} {unit}" if isinstance(given, float | int) else str(given)[:60]
    limit = f"{bound:g} {unit}" if bound else "0"
    return f"must be {_BOUNDS[error['type']]} {limit.strip()}, but is {written.strip()}"


def _includes_zero(limits: tuple[float, float]) -> tuple[float, float]:
    if not limits[0] <= 0 <= limits[1] or limits[0] == limits[1]:
        raise ValueError("give [lowest, highest], and include 0 V, where every ramp starts")
    return limits


def _rises(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError("give the lower frequency first")
    return band


# The bounds are far outside real use: they catch a slipped unit, and keep arithmetic finite.
Volts = Annotated[float, Field(ge=-1e4, le=1e4), Unit("V")]
Hertz = Annotated[float, Field(ge=1e-4, le=1e12), Unit("Hz")]
Amperes = Annotated[float, Field(gt=0, le=100), Unit("A")]
Seconds = Annotated[float, Field(ge=0, le=86400), Unit("s")]
Ohms = Annotated[float, Field(ge=0, le=1e18), Unit("ohm")]
Metres = Annotated[float, Field(ge=1e-9, le=0.3), Unit("m")]
Kelvin = Annotated[float, Field(gt=0, le=2000), Unit("K")]
Capacitance = Annotated[float, Field(ge=1e-9, le=1), Unit("F/m^2")]
Dbm = Annotated[float, Field(ge=-200, le=30), Unit("dBm")]
Limits = Annotated[tuple[Volts, Volts], AfterValidator(_includes_zero)]
Band = Annotated[tuple[Hertz, Hertz], AfterValidator(_rises)]

ROOM_TEMPERATURE = 300.0


def spelt_as(word: Any, known: Collection[str]) -> Any:
    """The known word that differs from this one only in letter case, or else the word itself."""
    if not isinstance(word, str) or word in known:
        return word
    return next((each for each in known if each.casefold() == word.casefold()), word)


def with_keys(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The table with those of its keys that are `known` in their letter case."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (usual := spelt_as(key, known)) in found:
            raise InputError(f"the key '{usual}' is given twice, in different letter case")
        found[usual] = value
    return found


def _words_of(annotation: Any) -> list[str]:
    choices = get_args(annotation)
    if get_origin(annotation) is Literal:
        return [choice for choice in choices if isinstance(choice, str)]
    return [word for choice in choices for word in _words_of(choice)]


class Table(BaseModel):
    """A TOML table: frozen, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")
    FORMER_KEYS: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Keys that are still read, each with its present name."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in (data := cls.in_own_case(data)):
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return data

    @classmethod
    def in_own_case(cls, data: Mapping[str, Any]) -> dict[str, Any]:
        """Put a table's keys, and the words that they take, in the declared letter case."""
        table = with_keys(data, [*cls.model_fields, *dict(cls.FORMER_KEYS)])
        for former, key in cls.FORMER_KEYS:
            if former in table and key in table:
                raise InputError(f"give {key} or {former}, not both")
            if former in table:
                table[key] = table.pop(former)
        for key, value in table.items():
            if isinstance(value, str) and key in cls.model_fields:
                table[key] = spelt_as(value, _words_of(cls.model_fields[key].annotation))
        return table

    def as_table(self) -> dict[str, Any]:
        """Plain SI values, which read back as an equal table."""
        return self.model_dump(mode="json", exclude_none=True)


T = TypeVar("T", bound=Table)


def load(kind: type[T], source: FileOrTable) -> T:
    """File names in a TOML file are taken from its own folder, and in a dictionary from here."""
    if isinstance(source, Mapping):
        return validate(kind, _as_toml_gives_it(source), f"The {kind.__name__.lower()}")
    path = Path(source)
    return validate(kind, parse_toml(read_text(path, LARGEST_FILE), path), str(path), path.parent)


def _as_toml_gives_it(value: Any) -> Any:
    """NumPy's and pandas' values as plain ones, and no key for what is None."""
    if isinstance(value, Mapping):
        return {key: _as_toml_gives_it(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_as_toml_gives_it(each) for each in value]
    if isinstance(value, Path):
        return str(value)
    # Pint's tolist would leave a list of quantities, which would then lose their units.
    if hasattr(value, "units") and hasattr(value, "magnitude"):
        return [f"{each:~}" for each in value] if getattr(value, "ndim", 0) else f"{value:~}"
    return value.tolist() if hasattr(value, "tolist") else value


def parse_toml(text: str, source: object) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}.{_hint(text, error)}") from None


def _hint(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]).strip()
    hint = f" The line reads: {line[:120]}" if line else ""
    if re.search(r"\d,\d", line):
        return hint + "\nWrite a decimal point, not a comma."
    if "\\" in line:
        return hint + "\nPut a Windows path in 'single quotes'."
    if re.search(r"[=\[,]\s*[-+.\d]+ ?[^\W\d]", line):
        return hint + '\nPut a number with a unit in quotes, as in "20 mV".'
    return hint


def validate(kind: type[T], data: Any, source: str, folder: Path | None = None) -> T:
    """Check `data` against a table; `source` says in the message where it came from."""
    try:
        return kind.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(details, data) for details in error.errors())
        lines = [f"{source}: {problem}" for problem in problems]
        raise InputError("\n".join(lines[:_MOST_ERRORS])) from None


def folder_of(info: ValidationInfo) -> Path:
    """The folder of the file that is being read."""
    return (info.context or {}).get("folder") or Path()


def _explain(error: ErrorDetails, data: Any) -> str:
    context = error.get("ctx", {})
    given = str(error["input"])[:60]
    match error["type"]:
        case "missing" if isinstance(error["loc"][-1], int):
            problem = "expected a list of two values"
        case "missing":
            problem = "this key is required"
        case "value_error":
            problem = str(context["error"])
        case "literal_error":
            problem = f"'{given}' is not allowed; use {context['expected']}"
        case kind if kind in _BOUNDS:
            problem = _beyond_bound(error, given)
        case "model_type" | "model_attributes_type" | "dict_type":
            problem = f"expected a table, not {given}"
        case "tuple_type" if isinstance(error["input"], Mapping):
            problem = "expected a list of tables: write the heading in [[double brackets]]"
        case "tuple_type":
            problem = f"expected a list in [brackets], not {given}"
        case _:
            problem = error["msg"].replace("Tuple", "The list").replace(" after validation", "")
    place = _place(error["loc"], data)
    problem = problem if problem.endswith((".", "?")) else problem + "."
    return f"{place}: {problem}" if place else problem


def _place(location: tuple[int | str, ...], data: Any) -> str:
    """A key's path as the user wrote it, counting from 1, without pydantic's own labels."""
    words = []
    for depth, key in enumerate(location, start=1):
        if isinstance(key, int):
            if isinstance(data, list | tuple) and key < len(data):
                words.append(f"[{key + 1}]")
                data = data[key]
        elif isinstance(data, Mapping) and (key := spelt_as(key, list(map(str, data)))) in data:
            words.append(f".{key}")
            data = data[key]
        elif isinstance(data, Mapping) and depth == len(location) and key not in data.values():
            words.append(f".{key}")
    return "".join(words).lstrip(".")
