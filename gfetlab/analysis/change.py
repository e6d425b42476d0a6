"""How much a value has changed between two measurements, and how surely."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gfetlab.results.estimate import Estimate

SIGNIFICANT = 3.0
"""In standard errors. Of many differences, one in twenty passes two by chance."""
_ONE_SIGMA = 0.84


@dataclass(frozen=True)
class Change:
    """Later minus earlier, in the value's own unit."""

    value: float
    own_error: float | None = None
    """From what the two measurements do not share. None if either has no error."""
    shared_error: float = 0.0
    """What is left of the errors that they share. It is in proportion to the change."""
    alike_error: float = 0.0
    """The part of `own_error` that other devices have too, from given values and gains."""

    @property
    def error(self) -> float | None:
        return None if self.own_error is None else math.hypot(self.own_error, self.shared_error)

    @property
    def significant(self) -> bool | None:
        """A shared error scales a change and cannot make one, so it does not count here."""
        return None if self.own_error is None else abs(self.value) > SIGNIFICANT * self.own_error


def change(before: Estimate, after: Estimate, common: Collection[str]) -> Change:
    """The difference of two known values, in which the errors that they share cancel.

    Parameters
    ----------
    before, after
        With their standard errors, and the parts of those by cause.
    common
        The causes that were the same both times, such as an assumed capacitance.

    Notes
    -----
    A common cause moves both values the same way, so only the difference of its two parts is left.
    All other parts are independent, and add in quadrature.
    """
    assert before.value is not None and after.value is not None
    if before.error is None or after.error is None:
        return Change(after.value - before.value)
    first, second = dict(before.shared), dict(after.shared)
    causes = [cause for cause in common if cause in first and cause in second]

    def own_variance(estimate: Estimate, parts: dict[str, float]) -> float:
        left = (estimate.error or 0.0) ** 2 - sum(parts[cause] ** 2 for cause in causes)
        return max(left, estimate.least_own**2)

    own = math.sqrt(own_variance(before, first) + own_variance(after, second))
    shared = math.hypot(*(second[cause] - first[cause] for cause in causes))
    alike = [part for cause, part in (*before.shared, *after.shared) if cause not in causes]
    return Change(after.value - before.value, own, shared, min(math.hypot(*alike), own))


def mean_change(changes: Sequence[Change]) -> Change:
    """The plain mean over several devices.

    Notes
    -----
    Only errors that differ from device to device average out: their scatter, or their stated
    errors if those are larger. Devices on one bench also err alike, by a source's offset, a drift
    or a given capacitance. That part is the `alike_error`, or else as much of the stated errors as
    the scatter does not show, even at its upper one-sigma limit. It stays whole, as does what is
    left of the errors that the two measurements share.
    """
    values = np.array([each.value for each in changes])
    errors = [each.own_error for each in changes if each.own_error is not None]
    if not errors and values.size < 2:
        return Change(float(values[0]))
    scatter = float(values.std(ddof=1)) if values.size > 1 else 0.0
    stated = math.sqrt(np.mean(np.square(errors))) if errors else 0.0
    shared = float(np.mean([each.shared_error for each in changes]))
    free = max(values.size - 1, 1)
    unseen = stated**2 - scatter**2 * free / float(chdtri(free, _ONE_SIGMA))
    alike = max(unseen, float(np.mean([each.alike_error for each in changes])) ** 2)
    own = math.sqrt(alike + max(scatter**2, stated**2 - alike) / values.size)
    return Change(float(values.mean()), own, shared, math.sqrt(alike))
