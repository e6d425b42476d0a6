"""A recipe's own current limit, NPLC and range for each SMU, within what the bench allows."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from gfetlab.basics.quantities import format_quantity, parse_quantity
from gfetlab.basics.schema import Amperes, Table, Unit, validate
from gfetlab.errors import InputError

from .bench import Bench, Terminal
from .role_tables import SourceTable


class SmuSettings(Table):
    """What is left out stays as the bench file has it."""

    current_limit: Amperes | None = None
    nplc: Annotated[float, Field(gt=0), Unit("")] | None = None
    current_range: Amperes | Literal["auto"] | None = None

    @field_validator("current_range", mode="wrap")
    @classmethod
    def _a_current_or_auto(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value not in (None, "auto") and not 0 < parse_quantity(value, "A") <= 100:
            raise ValueError('expected a positive current, or "auto"')
        return handler(value)


class Smus(Table):
    gate: SmuSettings | None = None
    back_gate: SmuSettings | None = None
    drain: SmuSettings | None = None


def settable(source: SourceTable) -> dict[str, Any]:
    """Give the bench's values of the keys that a recipe can set on this source."""
    values = {key: getattr(source, key, None) for key in SmuSettings.model_fields}
    if isinstance(source.current_limit, str):
        del values["current_limit"]
    return {key: value for key, value in values.items() if value is not None}


def _check_current_limit(source: SourceTable, limit: float) -> None:
    assert not isinstance(source.current_limit, str)
    if limit > source.current_limit:
        most = format_quantity(source.current_limit, "A")
        raise InputError(f"current_limit: the bench allows at most {most}.")
    if source.leakage_limit is not None and limit <= source.leakage_limit:
        leak = format_quantity(source.leakage_limit, "A")
        raise InputError(f"current_limit: it must be above the bench's leakage limit of {leak}.")


def _changed(source: SourceTable, settings: SmuSettings) -> SourceTable:
    keys = settings.as_table()
    for key in keys.keys() - settable(source).keys():
        raise InputError(f"{key}: a {source.driver} has no such setting.")
    if settings.current_limit is not None:
        _check_current_limit(source, settings.current_limit)
    changed = validate(type(source), source.model_dump(exclude_unset=True) | keys, "smu")
    changed.check()
    return changed


def with_smu_settings(bench: Bench, smus: Smus | None, origin: str = "The recipe") -> Bench:
    """Put a recipe's settings into a checked bench. A current limit can only be lowered."""
    changed: dict[str, SourceTable] = {}
    problems = []
    terminal: Terminal
    for terminal, settings in smus or ():  # type: ignore[assignment]
        if settings is None:
            continue
        if terminal not in bench.sources:
            raise InputError(f"{origin}: smu.{terminal}: the bench has no such source.")
        try:
            changed[terminal] = _changed(bench.sources[terminal], settings)
        except InputError as error:
            problems.append(f"{origin}: smu.{terminal}.{error}")
    if problems:
        raise InputError("\n".join(problems))
    return bench.with_tables(changed)
