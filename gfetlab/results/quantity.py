"""A number that we report, declared once: its key, its unit, how it is shown and what it needs."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from statistics import median

from gfetlab.basics.quantities import PREFIXED, prefix_for
from gfetlab.basics.shown import with_error

from .estimate import Estimate

RESERVED_KEYS = frozenset(
    {
        *("source", "date", "device", "name", "status", "run_status", "simulated", "note", "fault"),
        *("die_x", "die_y", "site", "outlier_in", "specification", "specification_reason"),
    }
)
"""The other columns of the tables that hold the values."""


class Need(StrEnum):
    """What the data or the user must supply before a quantity can be known."""

    WIDTH = "width"
    LENGTH = "length"
    CAPACITANCE = "gate capacitance"
    DRAIN_VOLTAGE = "drain voltage"


@dataclass(frozen=True)
class Quantity:
    key: str
    """Its name in the JSON's `values`, and its column in devices.csv."""
    label: str
    unit: str = ""
    """The SI unit, in which values are stored."""
    shown: tuple[str, float] | None = None
    """The unit of the field, and how many of it make the SI unit. By default a prefix is chosen."""
    needs: frozenset[Need] = frozenset()
    headline: bool = False
    """It leads a report, and has a column in the list of devices."""
    minor: bool = False
    """A wafer's report has no map of it, though `plot` and the window do."""
    from_zero: bool = False
    """It has no error and counts only against zero, so a map's colours start there."""
    part_of: str = ""
    """The key of the mean that it enters. A table leaves it out where the two are the same."""
    alias: str = ""
    """Another name, which devices.csv and `plot` also answer to."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w+", self.key):
            raise ValueError(f"the key {self.key!r} must be of letters, digits and underscores")

    def units_for(self, values: Iterable[float | None] = ()) -> tuple[str, float]:
        """The unit in which to show these values together, and how many of it make the SI unit."""
        sizes = [abs(value) for value in values if value and math.isfinite(value)]
        if self.shown is None:
            unit = "Ω" if self.unit == "ohm" else self.unit
            return prefix_for(median(sizes), unit) if unit in PREFIXED and sizes else (unit, 1.0)
        # A back gate's voltages are tens of volts.
        if self.shown[0] == "mV" and max(sizes, default=0.0) >= 1:
            return "V", 1.0
        return self.shown

    def number_text(self, estimate: Estimate, among: Iterable[float | None] = ()) -> str:
        """The value and its error without the unit, which is that of `among` and the value."""
        if estimate.value is None:
            return "unknown"
        _, scale = self.units_for([*among] or [estimate.value])
        number = with_error(scale * estimate.value, scale * (estimate.error or 0.0))
        return number + range_text(estimate, scale)

    def text(self, estimate: Estimate, among: Iterable[float | None] = ()) -> str:
        """Write an estimate with its unit, as in "3229 ± 26 cm²/V/s"."""
        if estimate.value is None:
            return "unknown"
        values = [*among] or [estimate.value]
        return f"{self.number_text(estimate, values)} {self.units_for(values)[0]}".strip()


def range_text(estimate: Estimate, scale: float) -> str:
    """Write a value's `model_range` as it follows the value, as in " [3210 to 4120]"."""
    if estimate.model_range is None:
        return ""
    # Three digits would make the ends of a narrow range alike.
    narrow = math.isclose(*estimate.model_range, rel_tol=0.02)
    digits = 5 if narrow else 3
    low, high = (f"{float(f'{scale * end:.{digits}g}'):g}" for end in estimate.model_range)
    return f" [{low} to {high}]"


def range_columns(key: str, estimate: Estimate) -> dict[str, float]:
    """The ends of a `model_range`, by their columns in a table of values."""
    names = f"{key}_model_low", f"{key}_model_high"
    return dict(zip(names, estimate.model_range or (), strict=False))


Values = Mapping[Quantity, Estimate]


def label_and_unit(heading: str) -> tuple[str, str]:
    """The parts of a column's name, as in "Id after (A)"."""
    found = re.fullmatch(r"(.*?) \((.*)\)", heading)
    return (found[1], found[2]) if found else (heading, "")


def key_from(label: str) -> str:
    """A key for what a lab has named in its own words."""
    return re.sub(r"\W+", "_", label.lower()).strip("_") or "value"
