"""The bias guard. Every voltage passes through here, within its limits and at its slew rate."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress

from gfetlab.basics.clock import Clock, ShouldStop, raise_if_stopped
from gfetlab.errors import GateLeak, GfetlabError, InstrumentError, Unreadable
from gfetlab.roles import Outputs, Reading, VoltageSource
from gfetlab.setup.bench import TERMINALS, Terminal
from gfetlab.setup.role_tables import SourceTable
from gfetlab.setup.voltage_limits import check_level, narrowed

from .gate_watch import GateWatch
from .output import Output

log = logging.getLogger(__name__)

# No wait goes on for over a second without asking, so a gate is read at least every 1.6 s.
WATCH_INTERVAL = 0.6
# A source that was verified so lately is not asked again before a move.
_JUST_VERIFIED = 0.1
_SHUTDOWN_TRIES = 4


def _never() -> bool:
    return False


class Guard:
    """Not `live` is for a replay, whose meters serve only what was recorded."""

    def __init__(
        self,
        sources: Mapping[Terminal, tuple[VoltageSource, SourceTable]],
        clock: Clock,
        stop: threading.Event,
        live: bool = True,
    ) -> None:
        self._outputs = {
            terminal: Output(terminal, *sources[terminal], clock, live)
            for terminal in TERMINALS
            if terminal in sources
        }
        self._clock, self._stop, self._live = clock, stop, live
        self._lock = threading.RLock()
        self._watches: dict[Terminal, GateWatch] = {}
        self._fault: GfetlabError | None = None
        """What `tend` found, and has switched the outputs off for."""
        self._engaged = self._leaks = False
        self.outputs: Outputs = "off"
        self.notices: list[str] = []
        self.on_change: Callable[[Outputs], None] = lambda _outputs: None
        self.heartbeat: Callable[[Outputs], None] = lambda _outputs: None
        """For the watchdog. It is called before the outputs go on, and then again and again."""

    @property
    def levels(self) -> dict[Terminal, float]:
        return {terminal: output.level for terminal, output in self._outputs.items()}

    def _alive(self) -> bool:
        self.heartbeat(self.outputs)
        return False

    def _stopping(self) -> bool:
        return self._alive() or self._stop.is_set()

    def _go_on(self) -> None:
        if self._fault is not None:
            raise self._fault
        raise_if_stopped(self._stopping)

    def engage(self, limits: Mapping[Terminal, tuple[float, float]], quiet: bool = False) -> None:
        with self._lock:
            self._fault = None
            self._go_on()
            # A killed run leaves its outputs on, and ranges may only change at zero.
            if failures := self.release():
                raise InstrumentError("\n".join(failures))
            self._go_on()
            self.on_change("on")
            self.outputs, self._leaks = "on", False
            self._alive()
            for terminal, output in self._outputs.items():
                output.limits = narrowed(output.settings.limits, limits.get(terminal))
                output.switch_on(hold_range=quiet and terminal != "drain")
                if output.settings.four_wire and self._live:
                    output.sense_remotely(self._stopping)
            self._watches = {
                terminal: GateWatch(output, self._clock.now())
                for terminal, output in self._outputs.items()
                if self._live and terminal != "drain" and output.settings.reads_current
            }
            self._engaged = True

    def move(self, targets: Mapping[Terminal, float], should_stop: ShouldStop = _never) -> None:
        def meanwhile() -> bool:
            self.watch()
            return self._stop.is_set() or should_stop()

        with self._lock:
            self._go_on()
            if not self._engaged:
                raise GfetlabError("The outputs are off: engage the bias before moving it.")
            for terminal, target in targets.items():
                output = self._outputs.get(terminal)
                check_level(terminal, target, output.limits if output else None)
                if self._leaks and terminal != "drain" and abs(target) > abs(self.levels[terminal]):
                    raise GateLeak(f"The gate leaks, so it is not taken to {target:g} V")
            for terminal, output in self._outputs.items():
                if targets.get(terminal, output.level) != output.level:
                    if self._clock.now() - output.verified_at > _JUST_VERIFIED:
                        output.verify()
                    output.ramp(targets[terminal], meanwhile)

    def watch(self, interval: float = WATCH_INTERVAL) -> list[tuple[Terminal, Reading]]:
        taken = []
        with self._lock:
            self._alive()
            if self._fault is not None:
                raise self._fault
            for terminal, watch in self._watches.items():
                # A DAQ's input cannot be read in the middle of its own record.
                free = getattr(watch.output.source, "is_free", True)
                if free and self._clock.now() - watch.read_at >= interval:
                    self.judge(terminal, reading := watch.output.read())
                    taken.append((terminal, reading))
        return taken

    def judge(self, terminal: Terminal, reading: Reading) -> None:
        with self._lock:
            try:
                if terminal in self._watches:
                    self._watches[terminal].judge(reading, self._stopping)
            except GateLeak:
                # It is said once: whoever hears it may still need the meters, to find the cause.
                self._watches, self._leaks = {}, True
                raise

    def tend(self) -> None:
        """From a thread of its own, for a script that may wait in any way that it likes."""
        self._alive()
        if self._fault is None and self._lock.acquire(blocking=False):
            try:
                self.watch(2 * WATCH_INTERVAL)
            except GfetlabError as error:
                self.release()
                self._fault = error
            finally:
                self._lock.release()

    def verify(self) -> None:
        with self._lock:
            self._go_on()
            for output in self._outputs.values():
                output.verify()

    def reads_current(self, terminal: Terminal) -> bool:
        return terminal in self._outputs and self._outputs[terminal].settings.reads_current

    def start_reading(self, terminal: Terminal) -> None:
        with self._lock:
            self._go_on()
            if self._live:
                self._outputs[terminal].start_reading()

    def read_current(self, terminal: Terminal) -> Reading:
        with self._lock:
            self._go_on()
            return self._outputs[terminal].read()

    def filtered_level(self, terminal: Terminal, seconds: float) -> float:
        return self._outputs[terminal].filtered_level(seconds)

    def offset(self, terminal: Terminal) -> float | None:
        with self._lock:
            return self._outputs[terminal].offset()

    def _switch_off(self, output: Output) -> Exception | None:
        """Whatever a driver raises must not stop the other outputs."""
        try:
            if found := output.switch_off(self._alive):
                self.notices.append(
                    f"The {output.terminal} source was found on at {found.level:g} V, and was "
                    "ramped down through whatever was connected."
                )
        except Exception as error:
            return error
        return None

    def release(self) -> list[str]:
        with self._lock:
            self._engaged, self._watches = False, {}
            failed: dict[Output, Exception] = {}
            left = list(reversed(self._outputs.values()))
            # Those that answer go down before a silent one is tried again.
            for _ in range(_SHUTDOWN_TRIES):
                failed = {each: error for each in left if (error := self._switch_off(each))}
                left = list(failed)
            failures = []
            for output, cause in failed.items():
                # To one that is silent nothing is sent blind: it would get the ramp as one step.
                if isinstance(cause, Unreadable):
                    with suppress(Exception):
                        output.switch_off_blind(self._alive)
                failures.append(
                    f"The {output.terminal} output may still be on: check it by hand. {cause}"
                )
                log.error(failures[-1])
            before, self.outputs = self.outputs, "unknown" if failures else "off"
            self._alive()
            if before != self.outputs:
                with suppress(OSError):
                    self.on_change(self.outputs)
            return failures

    def release_if_needed(self) -> list[str]:
        """Leaves alone a bench that was only connected to."""
        with self._lock:
            return self.release() if self.outputs != "off" else []
