"""A device's status, by one ordered table of named rules. The first that applies decides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gfetlab.results.status import DEAD, Status

from . import screening
from .curves import Curve

_LEAKING_POINTS = 0.1
# A device that ignores the gate is dead if it conducts so many times less or more than the others.
_UNLIKE_NEIGHBOURS = 30.0


@dataclass(frozen=True)
class Evidence:
    """All that the rules may look at."""

    curves: Sequence[Curve]
    """All of its sweeps, in their order."""
    leakage_tripped: bool = False
    all_in_compliance: bool = False
    below_resolution: bool = False
    """No current reached what its bench can tell from zero."""
    against_neighbours: float = 1.0
    """Its conductance over that of the working devices that were measured with it."""

    @cached_property
    def points(self) -> Curve | None:
        return screening.with_bias(self.curves)

    @cached_property
    def leaks(self) -> bool:
        return screening.leaking_share(self.curves) > _LEAKING_POINTS

    @cached_property
    def turns_off(self) -> bool:
        return screening.turns_off(self.curves)

    @cached_property
    def looks_open(self) -> bool:
        """An off state is no open channel, unless it is the gate's leak that is switched."""
        if self.points is None or (self.turns_off and not self.leaks):
            return False
        return screening.is_open(self.curves, self.points, self.leaks)

    @property
    def ignores_the_gate(self) -> bool:
        return not self.turns_off and not any(map(screening.follows_gate, self.curves))


@dataclass(frozen=True)
class Rule:
    name: str
    status: Status
    applies: Callable[[Evidence], bool]


def _is_weak(found: Evidence) -> bool:
    return found.looks_open and not found.leaks and screening.is_gated_family(found.curves)


def _far_below_its_neighbours(found: Evidence) -> bool:
    if found.against_neighbours >= _UNLIKE_NEIGHBOURS**-0.5 or found.turns_off:
        return False
    far = found.against_neighbours < 1 / _UNLIKE_NEIGHBOURS
    return screening.has_no_sign(found.curves) or (far and found.ignores_the_gate)


def _far_above_its_neighbours(found: Evidence) -> bool:
    return found.against_neighbours > _UNLIKE_NEIGHBOURS and found.ignores_the_gate


def _has_no_resistance(found: Evidence) -> bool:
    if found.points is None or not found.points.resistance_known:
        return False
    conductance = np.abs(found.points.current / found.points.vds_set)
    return bool(np.percentile(conductance, 10) > 1 / screening.SHORT_RESISTANCE)


def _has_no_minimum(found: Evidence) -> bool:
    if any(curve.swept == "vgs" for curve in found.curves):
        return not screening.has_dirac_point(found.curves)
    return found.points is None or screening.is_one_branch(found.curves)


RULES = (
    Rule("below the bench's resolution", Status.OPEN, lambda found: found.below_resolution),
    Rule("a weak transistor", Status.NOT_GRAPHENE, _is_weak),
    Rule("no current", Status.OPEN, lambda found: found.looks_open),
    Rule("far below its neighbours", Status.OPEN, _far_below_its_neighbours),
    Rule("always at the current limit", Status.SHORT, lambda found: found.all_in_compliance),
    Rule("no resistance", Status.SHORT, _has_no_resistance),
    Rule("far above its neighbours", Status.SHORT, _far_above_its_neighbours),
    Rule("the leakage limit tripped", Status.LEAKY, lambda found: found.leakage_tripped),
    Rule("gate current", Status.LEAKY, lambda found: found.leaks),
    Rule("a collapse", Status.DAMAGED, lambda found: bool(screening.collapse(found.curves))),
    Rule("an off state", Status.NOT_GRAPHENE, lambda found: found.turns_off),
    Rule("no minimum", Status.NO_DIRAC_POINT, _has_no_minimum),
)
"""These need no fit. Two more follow them, which need one: see `with_a_fit_refused`."""


def status_of(found: Evidence) -> str:
    """Return the status of the first of `RULES` that applies, or else "ok"."""
    return next((rule.status for rule in RULES if rule.applies(found)), Status.OK).value


def with_a_fit_refused(status: str) -> str:
    """Apply the table's last rules, "no model fits" and "unlike its neighbours".

    `credibility.judge` and `neighbours.beside_neighbours` find whether they hold. Since they come
    last, they change only the status of a device to which no other rule applied.
    """
    return Status.NO_MODEL if status == Status.OK else status


def array_statuses(devices: Sequence[Sequence[Curve]]) -> list[str]:
    """Give the status of each of several devices that were measured alike.

    Those without a Dirac point are also held against the median of those with one.
    """
    every = [Evidence(curves) for curves in devices]
    alone = [status_of(each) for each in every]
    alive = [
        status not in DEAD and screening.has_dirac_point(each.curves)
        for each, status in zip(every, alone, strict=True)
    ]
    if all(alive) or not any(alive):
        return alone
    sizes = [
        np.median(np.abs(each.points.current / each.points.vds_set)) if each.points else np.nan
        for each in every
    ]
    usual = np.median(np.compress(alive, sizes))
    return [
        status if works else status_of(replace(each, against_neighbours=float(size / usual)))
        for each, status, works, size in zip(every, alone, alive, sizes, strict=True)
    ]
