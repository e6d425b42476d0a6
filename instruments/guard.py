"""The bias guard. Every voltage passes through here, within its limits and at its slew rate."""

import logging
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass

from gfetlab.basics.clock import Clock, ShouldStop, raise_if_stopped
from gfetlab.errors import GfetlabError, InstrumentError
from gfetlab.roles import Reading, VoltageSource
from gfetlab.setup.bench import TERMINALS, Terminal
from gfetlab.setup.role_tables import Source
from gfetlab.setup.voltage_limits import check_level, narrowed

log = logging.getLogger(__name__)

# A ramp is a staircase; no stair is higher than the slew rate allows in this many seconds.
RAMP_TICK = 0.02
_LIMIT_TOLERANCE = 0.01
_SHUTDOWN_TRIES = 2


def _never() -> bool:
    return False


@dataclass
class _Output:
    terminal: Terminal
    source: VoltageSource
    settings: Source
    clock: Clock
    limits: tuple[float, float]
    level: float | None = None
    """The last level sent or read, if there was one."""

    def ramp(self, start: float, target: float, should_stop: ShouldStop, confirm: bool) -> None:
        resolution = self.source.capabilities.resolution
        # Leave room in each stair for the rounding to the source's own steps.
        stair = max(self.settings.slew * RAMP_TICK - resolution, resolution)
        count = math.ceil(abs(target - start) / stair)
        sent = self.clock.now()
        for remaining in reversed(range(count)):
            raise_if_stopped(should_stop)
            # The time that the last stair took to confirm counts toward this one's.
            interval = (abs(target - start) / count + resolution) / self.settings.slew
            self.clock.sleep(interval - (self.clock.now() - sent))
            self.level = self.source.set_voltage(target - (target - start) * remaining / count)
            sent = self.clock.now()
            if confirm:
                self.source.confirm()

    def verify(self) -> None:
        state = self.source.state()
        expected = self.level or 0.0
        # A source reads back rounded to its display, and a DAQ through its input's error.
        slack = 1e-5 + 1e-3 * abs(expected) + 10 * self.source.capabilities.resolution
        if not state.on or abs(state.level - expected) > slack:
            found = f"at {state.level:g} V" if state.on else "off"
            raise InstrumentError(
                f"The {self.terminal} source is {found}, but was left on at {expected:g} V. "
                "It was reset, or something else is driving it."
            )

    def move(self, target: float, should_stop: ShouldStop) -> None:
        self.verify()
        self.ramp(self.level or 0.0, target, should_stop, confirm=True)

    def switch_on(self) -> None:
        wanted = self.settings.current_limit
        limit = None if isinstance(wanted, str) else wanted
        found = self.source.configure(max(map(abs, self.settings.limits)), limit)
        self.source.confirm()
        if limit is not None and not math.isclose(found or 0, limit, rel_tol=_LIMIT_TOLERANCE):
            raise InstrumentError(
                f"The {self.terminal} source holds a current limit of {found} A, not the "
                f"{limit:g} A that was set. Choose a current_limit that it supports."
            )
        self.source.switch(True)
        self.source.confirm()

    def switch_off(self) -> None:
        """Ramp down from where the instrument says that it is."""
        state = self.source.state()
        self.level = state.level if state.on else None
        if state.on:
            self.ramp(state.level, 0.0, _never, confirm=True)
        # Also clears a level that is only stored, which would jump out at the next switch-on.
        self.level = self.source.set_voltage(0.0)
        self.source.switch(False)
        self.source.confirm()
        if self.source.capabilities.switches_off and self.source.state().on:
            raise InstrumentError("It still says that its output is on.")

    def switch_off_blind(self) -> None:
        """An instrument that no longer answers may still listen."""
        if self.level is not None:
            self.ramp(self.level, 0.0, _never, confirm=False)
            self.source.switch(False)

    def release(self) -> str | None:
        """Returns what went wrong. Whatever a driver raises must not stop the other outputs."""
        for _ in range(_SHUTDOWN_TRIES):
            try:
                self.switch_off()
                return None
            except Exception as error:
                cause = error
        try:
            self.switch_off_blind()
        except Exception as error:
            log.error("The %s source takes no commands: %s", self.terminal, error)
        return f"The {self.terminal} output may still be on: check it by hand. {cause}"


class Guard:
    def __init__(
        self,
        sources: Mapping[Terminal, tuple[VoltageSource, Source]],
        clock: Clock,
        stop: threading.Event,
    ) -> None:
        self._outputs = {
            terminal: _Output(terminal, *sources[terminal], clock, sources[terminal][1].limits)
            for terminal in TERMINALS
            if terminal in sources
        }
        self._stop = stop
        self._lock = threading.RLock()
        self._engaged = False
        self._may_be_on = False

    @property
    def levels(self) -> dict[Terminal, float]:
        return {terminal: output.level or 0.0 for terminal, output in self._outputs.items()}

    def engage(self, limits: Mapping[Terminal, tuple[float, float]]) -> None:
        with self._lock:
            raise_if_stopped(self._stop.is_set)
            # A killed run leaves its outputs on, and ranges may only change at zero.
            if failures := self.release():
                raise InstrumentError("\n".join(failures))
            self._may_be_on = True
            for terminal, output in self._outputs.items():
                output.limits = narrowed(output.settings.limits, limits.get(terminal))
                output.switch_on()
            self._engaged = True

    def move(self, targets: Mapping[Terminal, float], should_stop: ShouldStop = _never) -> None:
        with self._lock:
            raise_if_stopped(self._stop.is_set)
            if not self._engaged:
                raise GfetlabError("The outputs are off: engage the bias before moving it.")
            for terminal, target in targets.items():
                output = self._outputs.get(terminal)
                check_level(terminal, target, output.limits if output else None)
            for terminal, output in self._outputs.items():
                if terminal in targets:
                    output.move(targets[terminal], lambda: self._stop.is_set() or should_stop())

    def verify(self) -> None:
        with self._lock:
            raise_if_stopped(self._stop.is_set)
            for output in self._outputs.values():
                output.verify()

    def reads_current(self, terminal: Terminal) -> bool:
        output = self._outputs.get(terminal)
        return output is not None and output.source.capabilities.reads_current

    def read_current(self, terminal: Terminal) -> Reading:
        with self._lock:
            raise_if_stopped(self._stop.is_set)
            return self._outputs[terminal].source.read_current()

    def release(self) -> list[str]:
        with self._lock:
            self._engaged = False
            outcomes = [output.release() for output in reversed(self._outputs.values())]
            failures = [failure for failure in outcomes if failure]
            for failure in failures:
                log.error(failure)
            self._may_be_on = bool(failures)
            return failures

    def release_if_needed(self) -> list[str]:
        """Leaves alone a bench that was only connected to."""
        with self._lock:
            return self.release() if self._may_be_on else []
