"""How many points are done, and how long the rest will take at the pace so far."""

from collections import defaultdict
from dataclasses import dataclass

from gfetlab.basics.clock import Clock
from gfetlab.setup.plan import Plan

# The plan's estimate of a step is trusted like the experience of this many points.
_TRUST_IN_ESTIMATE = 1.0


@dataclass
class _Pace:
    """One step over all visits. An array's devices share a bias point, and so count as one."""

    points_ahead: float = 0.0
    planned_ahead: float = 0.0
    points_done: float = 0.0
    planned_done: float = 0.0
    spent: float = 0.0

    @property
    def excess(self) -> float:
        """The seconds that each point has taken beyond its plan."""
        return (self.spent - self.planned_done) / (self.points_done + _TRUST_IN_ESTIMATE)

    def seconds_left(self, usual_excess: float) -> float:
        ahead = max(self.planned_ahead, 0.0)
        excess = self.excess if self.points_done else usual_excess
        if excess >= 0:
            return ahead + excess * max(self.points_ahead, 0.0)
        # A step that ends its records early saves a share of each, and not a fixed time.
        return ahead * (1 + excess * self.points_done / self.planned_done)


class PointCounter:
    def __init__(self, plan: Plan, clock: Clock) -> None:
        self.done, self.total = 0, plan.estimate().points
        self._clock = clock
        self._last: float | None = None
        """When the last point ended. None before the outputs come up, which takes its own time."""
        self._move_seconds, self._moves_ahead = plan.move_seconds, len(plan.visits)
        self._steps: dict[int, _Pace] = defaultdict(_Pace)
        for _, plans in plan.visits:
            for number, each in plans.items():
                self._steps[number].points_ahead += len(each.points)
                self._steps[number].planned_ahead += sum(each.seconds)

    def count(self, step: int, share: float, planned_seconds: float) -> None:
        """Count one device's row, which is this `share` of a bias point of so many seconds."""
        pace, now = self._steps[step], self._clock.now()
        self.done += 1
        self.skip(step, share, share * planned_seconds)
        if self._last is not None:
            pace.points_done += share
            pace.planned_done += share * planned_seconds
            pace.spent += now - self._last
        self._last = now

    def skip(self, step: int, points: float, planned_seconds: float) -> None:
        """Take bias points off what lies ahead, as those of a dead device or before a resume."""
        self._steps[step].points_ahead -= points
        self._steps[step].planned_ahead -= planned_seconds

    def end_visit(self, dropped_rows: int) -> None:
        self.total -= dropped_rows
        self._moves_ahead -= 1

    def leave_out(self, seconds: float) -> None:
        """A move of the probes says nothing of a step's pace."""
        if self._last is not None:
            self._last += seconds

    def note_pause(self) -> None:
        """Nor does the point after a pause, for which the outputs come up again."""
        self._last = None

    @property
    def seconds_left(self) -> float:
        # Slow settling or a slow link will cost a step that has not begun as much for each point.
        begun = [each.excess for each in self._steps.values() if each.points_done]
        usual_excess = max(min(begun, default=0.0), 0.0)
        moves = self._move_seconds * max(self._moves_ahead - 1, 0)
        return moves + sum(each.seconds_left(usual_excess) for each in self._steps.values())
