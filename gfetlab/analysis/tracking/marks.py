"""Events on the time axis, such as the addition of a dose."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from gfetlab.basics.quantities import format_quantity, parse_quantity
from gfetlab.errors import InputError

MOST_MARKS = 60
_DOSE_UNITS = ("M", "g/L", "ppm")
_NOT_A_DOSE = 'is not a dose. Give a concentration, such as "10 nM", "5 ng/mL" or "20 ppm"'


@dataclass(frozen=True)
class Dose:
    """The concentration that the device sees from a mark on."""

    value: float
    unit: str
    """It is "M", "g/L" or "ppm". A blank's 0 may have none."""

    def __str__(self) -> str:
        if self.unit == "ppm":
            return f"{self.value:.3g} ppm"
        return format_quantity(self.value, self.unit).strip()


@dataclass(frozen=True)
class Mark:
    """An event at a time in s on the run's axis, with a dose if it changed the concentration."""

    time: float
    text: str
    dose: Dose | None = None

    @property
    def label(self) -> str:
        dose = str(self.dose or "")
        said = dose.replace(" ", "") in self.text.replace(" ", "")
        return self.text if said else f"{self.text} {dose}".strip()

    def as_table(self) -> dict[str, float | str]:
        table: dict[str, float | str] = {"time": self.time, "text": self.text}
        if self.dose:
            table |= {"dose": self.dose.value, "dose_unit": self.dose.unit}
        return table


def parse_dose(text: str | float) -> Dose:
    """Read a concentration such as "10 nM", "5 ng/mL" or "20 ppb", or a blank's plain 0."""
    text = str(text).strip()
    with suppress(ValueError):
        if float(text) == 0:
            return Dose(0.0, "")
    # Pint has no ppb.
    scale, written = (1e-3, text[:-1] + "m") if text.endswith("ppb") else (1.0, text)
    has_unit = text[-1:].isalpha() or text.endswith("%")
    if has_unit:
        for unit in _DOSE_UNITS:
            with suppress(InputError):
                if (value := parse_quantity(written, unit)) >= 0:
                    return Dose(scale * value, unit)
    raise InputError(f'"{text[:60]}" {_NOT_A_DOSE}.')


def dose_unit(marks: Sequence[Mark]) -> str:
    """Return the one unit of all doses. Refuse mixed units, and too many marks."""
    if len(marks) > MOST_MARKS:
        raise InputError(f"This makes {len(marks)} marks, and the limit is {MOST_MARKS}.")
    units = sorted({mark.dose.unit for mark in marks if mark.dose and mark.dose.value})
    if len(units) > 1:
        raise InputError(f"The doses are in {' and in '.join(units)}. Give all in one of these.")
    return units[0] if units else ""
