"""How much of a run is done, and how long the rest will take."""

from gfetlab.basics.clock import Clock
from gfetlab.setup.plan import Plan

# The plan's estimate is trusted like this many seconds of experience.
_TRUST_IN_ESTIMATE = 200.0


class Tally:
    def __init__(self, plan: Plan, clock: Clock) -> None:
        size = plan.estimate()
        self.done, self.total = 0, size.points
        self._clock, self._start = clock, clock.now()
        self._ahead, self._behind = size.seconds, 0.0

    def count(self, points: int, planned_seconds: float) -> None:
        self.done += points
        self._ahead -= planned_seconds
        self._behind += planned_seconds

    def pass_over(self, done: int, dropped: int, planned_seconds: float) -> None:
        """For points that an earlier sitting took, or that a dead device will not need."""
        self.done += done
        self.total -= dropped
        self._ahead -= planned_seconds

    @property
    def seconds_left(self) -> float:
        spent = self._clock.now() - self._start
        pace = (spent + _TRUST_IN_ESTIMATE) / (self._behind + _TRUST_IN_ESTIMATE)
        return max(self._ahead, 0.0) * pace
