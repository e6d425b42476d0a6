"""How much a value has changed between two measurements, and how surely."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.results.estimate import Estimate

SIGNIFICANT = 3.0
"""In standard errors. Of many differences, one in twenty passes two by chance."""


@dataclass(frozen=True)
class Change:
    """Later minus earlier, in the value's own unit."""

    value: float
    own_error: float | None = None
    """From what the two measurements do not share. None if either has no error."""
    shared_error: float = 0.0
    """What is left of the errors that they share. It is in proportion to the change."""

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
    return Change(after.value - before.value, own, shared)


def mean_change(changes: Sequence[Change]) -> Change:
    """The plain mean over several devices.

    Its own error is the standard error from their scatter, but at least the rms of their own
    errors over the root of their number. What is left of the shared errors does not average out.
    """
    values = np.array([each.value for each in changes])
    errors = [each.own_error for each in changes if each.own_error is not None]
    if not errors and values.size < 2:
        return Change(float(values[0]))
    scatter = float(values.std(ddof=1)) if values.size > 1 else 0.0
    stated = math.sqrt(np.mean(np.square(errors))) if errors else 0.0
    shared = float(np.mean([each.shared_error for each in changes]))
    return Change(float(values.mean()), max(scatter, stated) / math.sqrt(values.size), shared)
