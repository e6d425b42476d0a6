"""What the user says of other programs' files."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from gfetlab.analysis.tracking.marks import Mark, parse_dose
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import (
    Band,
    Hertz,
    Kelvin,
    Table,
    Unit,
    Volts,
    spelt_as,
    validate,
)
from gfetlab.errors import InputError
from gfetlab.models.cards import CHANNEL_MODELS, channel_model
from gfetlab.setup.device import GivenCapacitance, GivenLength, GivenResistance
from gfetlab.tables.cells import read_clock

from .series import parse_columns


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("it must not be zero")
    return value


def _as_list(value: object) -> object:
    if isinstance(value, str):
        return [part for part in value.split(",") if part.strip()]
    return value if isinstance(value, list | tuple) else [value]


def _as_words(value: object) -> object:
    parts = _as_list(value)
    return [str(part).strip() for part in parts] if isinstance(parts, list | tuple) else parts


def _as_marks(value: object) -> object:
    marks = value if isinstance(value, list | tuple) else [value]
    return [", ".join(map(str, m)) if isinstance(m, list | tuple) else str(m) for m in marks]


Words = Annotated[tuple[str, ...], BeforeValidator(_as_words)]
Sizes = Annotated[tuple[GivenLength, ...], BeforeValidator(_as_list)]


class FileOptions(Table):
    """What a file lacks, and how to analyse it. Each is the flag of the same name."""

    vds: Annotated[Volts, AfterValidator(_not_zero)] | None = None
    current: (
        Annotated[float, Field(ge=-100, le=100), Unit("A"), AfterValidator(_not_zero)] | None
    ) = None
    sample_rate: Hertz | None = None
    columns: str | None = None
    width: Sizes = ()
    length: Sizes = ()
    """One for all devices, or one for each in turn; likewise the width."""
    gate_capacitance: GivenCapacitance | None = None
    back_gate_capacitance: GivenCapacitance | None = None
    contact_resistance: GivenResistance | None = None
    temperature: Kelvin | None = None
    model: str | None = None
    band: Band | None = None
    open: Path | None = None
    short: Path | None = None
    resonance: bool = False
    mark: Annotated[tuple[str, ...], BeforeValidator(_as_marks)] = ()
    doses: Words = ()
    """One for each file in turn, or "_" for none."""
    control: Words = ()
    in_a_row: bool = False


def file_options(**given: object) -> FileOptions:
    """Checked options, from numbers in SI units or texts such as "50 mV". None is left out."""
    stated = {name: value for name, value in given.items() if value is not None}
    if "model" in stated:
        stated["model"] = spelt_as(stated["model"], CHANNEL_MODELS)
    options = validate(FileOptions, stated, "The options")
    if options.columns is not None:
        parse_columns(options.columns)
    for text in options.mark:
        parse_mark(text)
    for text in set(options.doses) - {"_"}:
        parse_dose(text)
    if options.model is not None:
        channel_model(options.model)
    return options


def parse_mark(text: str) -> Mark:
    """From "10 min, cortisol, 5 nM": a time, and then words, a dose or both."""
    when, *rest = (part.strip() for part in text.split(","))
    time = float(read_clock([when])[0])
    with suppress(InputError):
        time = parse_quantity(when, "s") if math.isnan(time) else time
    with suppress(ValueError):
        time = float(when)
    if not math.isfinite(time):
        raise InputError(
            f'--mark "{text[:60]}" must start with a time, as in "10min,rinse", "600,10nM" or '
            '"14:30:00,cortisol,10nM".'
        )
    if any(part[:1].isdigit() and part != "0" and _is_number(part) for part in rest):
        raise InputError(f'--mark "{text[:60]}": write decimals with a point, and give a unit.')
    dose = None
    try:
        dose = parse_dose(rest[-1]) if rest else None
    except InputError:
        # A slip in a dose must not turn it into words.
        if rest[-1][:1].isdigit() and len(rest) > 1:
            raise
    return Mark(time, ", ".join(rest[: -1 if dose else None]) or str(dose or "mark"), dose)


def _is_number(text: str) -> bool:
    return text.replace(".", "", 1).isdigit()
