"""Bench time. Nothing outside this module sleeps, so a simulated night can take minutes."""

import math
import threading
import time
from collections.abc import Callable
from typing import Protocol

from gfetlab.errors import Stopped

ShouldStop = Callable[[], bool]

# The longest wait between two looks at the stop request, in seconds.
_STOP_POLL = 0.05
# The same in bench time, however fast that runs: whoever is asked also watches the gate.
LONGEST_SLEEP = 1.0


class Clock(Protocol):
    speed: float
    """Bench seconds per second on the wall."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    """Real time, or a multiple of it."""

    def __init__(self, speed: float = 1.0, start: float = 0.0) -> None:
        self.speed = speed
        self._start = time.perf_counter() - start / speed

    def now(self) -> float:
        return (time.perf_counter() - self._start) * self.speed

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0) / self.speed)


class VirtualClock:
    """Time that passes only when someone waits, and then at once."""

    def __init__(self, start: float = 0.0) -> None:
        self.speed = math.inf
        self.before_advance: list[Callable[[], None]] = []
        self._now = start
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        for catch_up in self.before_advance:
            catch_up()
        with self._lock:
            self._now += max(seconds, 0.0)


def raise_if_stopped(should_stop: ShouldStop) -> None:
    if should_stop():
        raise Stopped("The run was stopped.")


def wait(clock: Clock, seconds: float, should_stop: ShouldStop) -> None:
    """Let bench time pass, but raise `Stopped` promptly on request.

    The time that `should_stop` takes counts toward the wait.
    """
    end, longest = clock.now() + seconds, min(_STOP_POLL * clock.speed, LONGEST_SLEEP)
    while True:
        raise_if_stopped(should_stop)
        left = end - clock.now()
        clock.sleep(min(left, longest))
        if not left > longest:
            return


def wait_while(condition: Callable[[], bool], should_stop: ShouldStop) -> None:
    """Wait for a person, and so in real time whatever the bench's clock does."""
    while condition():
        wait(WallClock(), _STOP_POLL, should_stop)
