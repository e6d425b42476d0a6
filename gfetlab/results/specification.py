"""Whether a device's values lie within the limits that a recipe states for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from gfetlab.basics.quantities import parse_quantity
from gfetlab.errors import InputError

from .estimate import Estimate
from .quantity import Quantity, Values
from .status import ALIVE, NOT_JUDGED

Limits = tuple[float | str, float | str]
NO_LIMIT = "any"


@dataclass(frozen=True)
class Verdict:
    passed: bool | None
    """None for a device that has not been measured."""
    reason: str = ""
    marginal: bool = False
    """Whether one standard error could turn it."""

    def __str__(self) -> str:
        return "not judged" if self.passed is None else "pass" if self.passed else "fail"


def limits_of(quantity: Quantity, limits: Limits) -> tuple[float, float]:
    """The lowest and the highest allowed value, in SI units."""
    try:
        low, high = (
            none if str(each).strip().lower() == NO_LIMIT else parse_quantity(each, quantity.unit)
            for each, none in zip(limits, (-math.inf, math.inf), strict=True)
        )
    except InputError as error:
        raise InputError(f'specification.{quantity.key}: {error}, or "{NO_LIMIT}".') from None
    if low >= high:
        raise InputError(f"specification.{quantity.key}: give the lowest value first.")
    return low, high


def _judged(quantity: Quantity, found: Estimate, limits: Limits) -> Verdict:
    if found.value is None:
        return Verdict(False, f"{quantity.label} is unknown: {found.reason}")
    try:
        low, high = limits_of(quantity, limits)
    except InputError as error:
        # The unit of a value that is made only with the data could not be checked before the run.
        return Verdict(False, str(error).rstrip("."))
    value, nearest = found.value, min(low, high, key=lambda end: abs(end - (found.value or 0.0)))
    passed, straddles = low <= value <= high, abs(value - nearest) < (found.error or 0.0)
    if passed and not straddles:
        return Verdict(True)
    said = f"{quantity.label} is {quantity.text(found)}"
    limit = quantity.text(Estimate(nearest), [value])
    if not passed:
        said += f", {'below' if value < low else 'above'} {limit}"
    if straddles:
        said += f", and its error straddles {'that' if not passed else limit}"
    return Verdict(passed, said, straddles)


def judge(
    specification: Mapping[str, Limits], status: str, values: Values, incomplete: str = ""
) -> Verdict:
    """A device passes if it is alive, and each stated value is known and within its limits.

    `incomplete` says why a value may be missing, which then leaves the device unjudged.
    """
    if status in NOT_JUDGED:
        return Verdict(None, f"It is {status}.")
    if status not in ALIVE:
        return Verdict(False, f"It is {status}.")
    known = {quantity.key: quantity for quantity in values}
    if incomplete and any(k not in known or values[known[k]].value is None for k in specification):
        return Verdict(None, incomplete)
    each = [
        _judged(known[key], values[known[key]], limits)
        if key in known
        else Verdict(False, f"{key} was not measured")
        for key, limits in specification.items()
    ]
    failed = [one for one in each if not one.passed]
    marginal = all(one.marginal for one in failed) if failed else any(one.marginal for one in each)
    reason = " ".join(f"{one.reason}." for one in each if one.reason)
    return Verdict(not failed, reason, marginal)
