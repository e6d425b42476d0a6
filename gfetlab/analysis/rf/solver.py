"""Least squares over named unknowns, for data whose misfit may be the model's and not noise."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import least_squares

from gfetlab.analysis.current.fit_errors import independent_points
from gfetlab.basics.arrays import Array, Indices

Values = Mapping[str, Any]

# These three are in units of an unknown's `size`.
_DERIVATIVE_STEP, _NUDGE, _MARGIN = 1e-6, 1e-4, 1e-6
# The weight of an unknown's distance from its start. Even the least keeps errors finite.
_STIFFNESS = {"no": 1 / 30, "roughly": 1.0, "given": 1e5}
# Noise hides part of the likeness of neighbours. Below this share, what shows of it is chance.
_LEAST_FAULTY = 0.2
_MOST_ROUNDS, _MOST_STEPS = 6, 12
# A round ends when a step gains less than this part of the misfit; and the fit, when the weights
# change by less than this factor.
_LEAST_GAIN, _SETTLED = 1e-4, 1.3


@dataclass(frozen=True)
class Unknown:
    start: Array | float
    size: float
    """A change that would matter."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    known: Literal["no", "roughly", "given"] = "no"
    """If it is, `size` is its start's standard error. The fit may refine a rough value. It holds
    a given one, whose error then enters those of the others."""
    owners: Sequence[Indices] = ()
    """For an array: in each block of data, the one element that each row depends on."""

    @classmethod
    def near_zero(cls, error: float) -> "Unknown":
        return cls(0.0, error, known="roughly")

    def inside_its_limits(self) -> "Unknown":
        """Move the start a little off a limit.

        SciPy would move it by 1e-10, take that as its longest first step, and then stop at once.
        """
        (low, high), margin = self.limits, _MARGIN * self.size
        return replace(self, start=np.clip(self.start, low + margin, high - margin))


@dataclass(frozen=True)
class Block:
    """One kind of data, which is weighted by its own misfit."""

    misfit: Callable[[Values], Any]
    """The model minus the data."""
    scores: Callable[[Any], Array]
    """Turns a stack of misfits into rows of standard scores. It is linear."""
    shape: tuple[int, ...]
    """The scores are arranged like this. Along the first two axes, neighbours may err alike."""


@dataclass(frozen=True)
class Solution:
    values: Values
    nudged: Sequence[tuple[float, Values]]
    """Independent moves. The weight times any result's change is a part of that result's error."""
    given: Sequence[str]
    """The unknowns that were given. The last moves are theirs, in this order."""
    widening: Array
    """For each block, the factor by which its misfit has widened its errors."""

    def error(self, result: Callable[[Values], Any]) -> Any:
        """The standard error of a result, which may be an array."""
        here = result(self.values)
        return np.sqrt(sum((weight * (result(each) - here)) ** 2 for weight, each in self.nudged))

    def errors_from_given(self, result: Callable[[Values], float]) -> dict[str, float]:
        """Return the parts of a result's error that come from the given values, by their names."""
        here, moves = result(self.values), self.nudged[len(self.nudged) - len(self.given) :]
        pairs = zip(self.given, moves, strict=True)
        return {name: abs(weight * (result(each) - here)) for name, (weight, each) in pairs}


def _excess(scores: Array, shape: tuple[int, ...]) -> float:
    """How far the errors must be widened for these scores, if they are more than noise.

    A part of their power is the fault of the model, or of drift. That part is alike from one
    frequency or bias to the next, and so is worth fewer points.
    """
    power, table = float(np.mean(scores**2)), scores.reshape(shape)
    if not power > 0:
        return 1.0
    rows = [np.moveaxis(table, axis, -1).ravel() for axis in range(min(len(shape), 2))]
    faulty = max(0.0, *(float(np.mean(row[1:] * row[:-1])) / power for row in rows))
    alike = 1.0
    for row, length in zip(rows, shape, strict=False):
        neighbours = row.size / independent_points(row, 0) - 1
        alike *= min(1 + neighbours / max(faulty, _LEAST_FAULTY), length)
    return math.sqrt(max(power * (1 - faulty + faulty * alike), 1.0))


class _Problem:
    """Its vector holds each unknown's distance from the start, over its size."""

    def __init__(self, blocks: Sequence[Block], unknowns: Mapping[str, Unknown]) -> None:
        self._blocks, self._unknowns = blocks, unknowns
        self._counts = [np.size(each.start) for each in unknowns.values()]
        ends = np.cumsum(self._counts).tolist()
        self._places = [slice(end - n, end) for end, n in zip(ends, self._counts, strict=True)]
        stiffness = [_STIFFNESS[each.known] for each in unknowns.values()]
        self._stiffness = np.repeat(stiffness, self._counts)
        self.given = self._stiffness == _STIFFNESS["given"]
        self.widening = np.ones(len(blocks))

    def values(self, x: Array) -> Values:
        return {
            name: each.start + each.size * (x[place] if np.ndim(each.start) else x[place].item())
            for (name, each), place in zip(self._unknowns.items(), self._places, strict=True)
        }

    def bounds(self) -> tuple[Array, Array]:
        low, high = (
            np.hstack([(u.limits[end] - u.start) / u.size for u in self._unknowns.values()])
            for end in (0, 1)
        )
        return low, high

    def vector(self, values: Values) -> Array:
        """Invert `values`. What they lack is at its start."""
        pairs = self._unknowns.items()
        x = np.hstack([(values.get(name, u.start) - u.start) / u.size for name, u in pairs])
        return np.asarray(np.clip(x, *self.bounds()))

    def _scores(self, x: Array) -> list[Array]:
        values = self.values(x)
        return [block.scores(block.misfit(values)[None])[0] for block in self._blocks]

    def reweigh(self, x: Array) -> bool:
        """False once the weights have settled."""
        before, pairs = self.widening, zip(self._scores(x), self._blocks, strict=True)
        self.widening = np.array([_excess(scores, block.shape) for scores, block in pairs])
        return bool(np.abs(np.log(self.widening / before)).max() > np.log(_SETTLED))

    def residuals(self, x: Array) -> Array:
        weighted = (each / by for each, by in zip(self._scores(x), self.widening, strict=True))
        return np.concatenate([*weighted, self._stiffness * x])

    def _slopes(self, x: Array, number: int) -> Iterator[Any]:
        """Differentiate one block. An array's elements are nudged at once, as no row has two."""
        misfit = self._blocks[number].misfit
        here = misfit(self.values(x))
        for unknown, place in zip(self._unknowns.values(), self._places, strict=True):
            moved = x.copy()
            moved[place] += _DERIVATIVE_STEP
            slope = (misfit(self.values(moved)) - here) / _DERIVATIVE_STEP
            if unknown.owners:
                owners = unknown.owners[number].reshape(-1, *[1] * (slope.ndim - 1))
                yield from (slope * (owners == each) for each in range(np.size(unknown.start)))
            else:
                yield slope

    def jacobian(self, x: Array) -> Array:
        parts = [
            block.scores(np.array(list(self._slopes(x, number)))).T / self.widening[number]
            for number, block in enumerate(self._blocks)
        ]
        return np.vstack([*parts, np.diag(self._stiffness)])


def solve(
    blocks: Sequence[Block], unknowns: Mapping[str, Unknown], near: Values | None = None
) -> Solution | None:
    """Fit, weigh each block by its misfit, and fit again. None if the start gives no numbers.

    The search begins at `near`, an earlier solution. What is expected of each unknown stays.
    """
    problem = _Problem(blocks, {name: each.inside_its_limits() for name, each in unknowns.items()})
    x = problem.vector(near or {})
    with np.errstate(all="ignore"):
        if not np.isfinite(problem.residuals(x)).all():
            return None
        problem.reweigh(x)
        for _ in range(_MOST_ROUNDS):
            found = least_squares(
                problem.residuals,
                x,
                problem.jacobian,
                problem.bounds(),
                ftol=_LEAST_GAIN,
                max_nfev=_MOST_STEPS,
            )
            x = found.x
            if not problem.reweigh(x) and found.success:
                break
        _, singular, axes = np.linalg.svd(problem.jacobian(x), full_matrices=False)
    moves = axes / singular[:, None]
    covariance = moves.T @ moves
    # How the fit would follow a given value that was off by its error.
    answers = (covariance / covariance.diagonal()[:, None])[problem.given]
    moves = np.vstack([moves, answers])
    # The nudges are short, so that results change linearly.
    weights = (np.linalg.norm(moves, axis=1) / _NUDGE).tolist()
    nudged = [(w, problem.values(x + move / w)) for w, move in zip(weights, moves, strict=True)]
    given = [name for name, each in unknowns.items() if each.known == "given"]
    return Solution(problem.values(x), nudged, given, problem.widening)
