"""Checking what the user says of an analysis, before any file is read."""

import math
from contextlib import suppress

from gfetlab.analysis.tracking.marks import Mark, parse_dose
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import spelt_as, validate
from gfetlab.errors import InputError, OptionNeeded, suggest
from gfetlab.models.cards import CHANNEL_MODELS, channel_model
from gfetlab.setup.options import USAGES, Options
from gfetlab.tables.cells import read_clock

from .series import parse_columns


def checked_options(**given: object) -> Options:
    """Checked options, from numbers in SI units or texts such as "50 mV". None is left out."""
    if unknown := sorted(given.keys() - USAGES.keys()):
        raise InputError(f"There is no option '{unknown[0]}'. {suggest(unknown[0], USAGES)}")
    stated = {name: value for name, value in given.items() if value is not None}
    if "model" in stated:
        stated["model"] = spelt_as(stated["model"], CHANNEL_MODELS)
    options = validate(Options, stated, "The options")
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
    """Read a mark such as "10 min, cortisol, 5 nM": a time, and then words, a dose or both."""
    when, *rest = (part.strip() for part in text.split(","))
    time = float(read_clock([when])[0])
    with suppress(InputError):
        time = parse_quantity(when, "s") if math.isnan(time) else time
    with suppress(ValueError):
        time = float(when)
    if not math.isfinite(time):
        raise OptionNeeded(
            f'--mark "{text[:60]}" must start with a time, as in "10min,rinse", "600,10nM" or '
            '"14:30:00,cortisol,10nM".'
        )
    if any(part[:1].isdigit() and part != "0" and _is_number(part) for part in rest):
        raise OptionNeeded(f'--mark "{text[:60]}": write decimals with a point, and give a unit.')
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
