"""The guard. Every voltage passes through here, and whatever else can harm is watched from here.

It acts by itself. Whichever of its calls meets a fault first brings the outputs down, and only
then raises. Each later call raises the same error, until the bias is released or engaged anew.
So no step that swallows an error can keep a device under bias, or store what it read meanwhile.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gfetlab.basics.clock import Clock, ShouldStop, raise_if_stopped
from gfetlab.basics.outputs import OutputMonitor, Outputs, outlasts_the_bias, overall
from gfetlab.errors import (
    BeyondLimits,
    GateLeak,
    GfetlabError,
    InputError,
    InstrumentError,
    Stopped,
)
from gfetlab.roles import Reading
from gfetlab.setup import gate_signal
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.role_tables import Condition, InstrumentTable
from gfetlab.setup.voltage_limits import check_level, narrowed

from . import rf_power, wire_log
from .conditions import GuardedCondition, GuardedReadout
from .gate_signal import GuardedSignal
from .gate_watch import GateWatch
from .output import Output
from .remote_sense import SenseWatch
from .switching_off import Outlet, other_outlet, roles_with_outputs, switch_all_off

# No wait goes on for over a second without asking, so a gate is read at least every 1.6 s.
WATCH_INTERVAL = 0.6
# Conditions, and RF power that should be off, are looked at this often, in seconds.
_SLOW_WATCH_INTERVAL = 2.0
# A source that was verified so lately, in seconds, is not asked again before a move.
_JUST_VERIFIED = 0.1

Limits = Mapping[Terminal, tuple[float, float]]


def _never() -> bool:
    return False


class Guard:
    """`drivers` are by role. In a replay it is not `live`, and takes no readings of its own."""

    def __init__(
        self,
        bench: Bench,
        drivers: Mapping[str, Any],
        clock: Clock,
        stop: threading.Event,
        monitor: OutputMonitor,
        live: bool = True,
    ) -> None:
        self._clock, self._stop, self._live, self.monitor = clock, stop, live, monitor
        self.notices: list[str] = []
        self.on_change: Callable[[Outputs], None] = lambda _outputs: None
        self._outputs = {
            terminal: Output(terminal, drivers[terminal], table, clock, monitor, live)
            for terminal, table in bench.sources.items()
        }
        outputs: dict[Any, Output] = self._outputs
        self._outlets: dict[str, Outlet] = {
            role: outputs.get(role) or other_outlet(role, drivers[role], bench, clock, monitor)
            for role in roles_with_outputs(bench)
        }
        self._own_instruments = [
            role for role in self._outlets if isinstance(bench.drivers[role], InstrumentTable)
        ]
        self._handed_out: set[str] = set()
        self._senses = {
            terminal: SenseWatch(output)
            for terminal, output in self._outputs.items()
            if output.settings.four_wire and live
        }
        self.analyzer = None
        if bench.network_analyzer is not None:
            driver, table = drivers[rf_power.ROLE], bench.network_analyzer
            self.analyzer = rf_power.GuardedAnalyzer(driver, table, monitor, self.powered)
        self.signal = None
        if gate_signal.ROLE in drivers:
            driver, digitizer = drivers[gate_signal.ROLE], drivers["digitizer"]
            self.signal = GuardedSignal(driver, digitizer, bench, monitor, self._signalling)
        self._signal_peak = 0.0
        self.readouts: dict[str, GuardedReadout] = {}
        self.conditions: dict[str, GuardedCondition] = {}
        for name, readout in bench.readouts.items():
            if (role := f"{readout.role}.{name}") not in drivers:
                continue
            if isinstance(readout, Condition):
                self.readouts[name] = self.conditions[name] = GuardedCondition(
                    role, drivers[role], readout, monitor, self.notices.append
                )
            else:
                self.readouts[name] = GuardedReadout(role, drivers[role], readout, monitor)
        self._lock = threading.RLock()
        self._gates: dict[Terminal, GateWatch] = {}
        self._engaged = self._quiet = False
        self._looked_around_at = -math.inf
        self._fault: Exception | None = None
        """What the outputs have been brought down for."""
        self._unreported: list[str] = []
        """The outputs that could not be brought down then."""
        self._leak_levels: dict[Terminal, float] = {}

    @property
    def levels(self) -> dict[Terminal, float]:
        return {terminal: output.level for terminal, output in self._outputs.items()}

    @property
    def outputs(self) -> Outputs:
        return overall(self.monitor.states)

    def _stopping(self) -> bool:
        self.monitor.beat()
        return self._stop.is_set()

    @contextmanager
    def _guarding(self) -> Iterator[None]:
        """Every use of the bench lies in such a block, which brings a fault down before raising."""
        with self._lock:
            if self._fault is not None:
                raise self._fault
            try:
                raise_if_stopped(self._stopping)
                yield
            except InputError:
                raise  # It was refused before anything moved.
            except Stopped:
                # A caller may also end a ramp of its own accord, to go on to another level.
                if self._stop.is_set() and self._engaged:
                    self._unreported = self._release()
                raise
            except Exception as error:
                if self._fault is None:
                    self._trip(error)
                raise

    def _trip(self, error: Exception) -> None:
        self._fault = error
        if isinstance(error, InstrumentError):
            error.keep_exchanges(wire_log.latest())
        if isinstance(error, GateLeak):
            self._leak_levels = self.levels
        for output in self._outputs.values():
            output.fault_is_known = True
        self._unreported = self._release(everything=isinstance(error, BeyondLimits))

    def _announce(self, roles: Iterable[str]) -> None:
        """Tell everyone that these may be on, before they are."""
        if self.outputs != "on":
            self.on_change("on")
        for role in roles:
            self.monitor.set(role, "on")

    def engage(self, limits: Limits, quiet: bool = False) -> None:
        with self._lock:
            self._fault, self._unreported = None, []
            raise_if_stopped(self._stopping)
            # A killed run leaves its outputs on, and ranges may only change at zero.
            if failures := self._release():
                raise InstrumentError("\n".join(failures))
            with self._guarding():
                self._announce([*self._outputs, *self._own_instruments])
                self._engaged, self._quiet = True, quiet
                for terminal, output in self._outputs.items():
                    output.limits = narrowed(output.settings.limits, limits.get(terminal))
                    if terminal in self._senses:
                        self._senses[terminal].switch_on(self._stopping)
                    else:
                        output.switch_on(hold_range=quiet and terminal != "drain")
                self._gates = {
                    terminal: GateWatch(output, self._clock.now())
                    for terminal, output in self._outputs.items()
                    if self._live and terminal != "drain" and output.settings.reads_current
                }

    @contextmanager
    def locating_leak(self) -> Iterator[Mapping[Terminal, float]]:
        levels = self._leak_levels.copy()
        levels.pop("drain", None)
        limits = {terminal: output.limits for terminal, output in self._outputs.items()}
        limits |= {name: (min(level, 0.0), max(level, 0.0)) for name, level in levels.items()}
        try:
            self.engage(limits, self._quiet)
            self._gates = {}
            yield levels
        finally:
            with self._lock:
                self._unreported = self._unreported or self._release()

    @contextmanager
    def powered(self, role: str) -> Iterator[None]:
        """The block within which an output that needs no ramp may be on."""
        with self._guarding():
            self._announce([role])
            try:
                yield
            except (InputError, Stopped):
                self._switch_off([role])
                raise
            if failures := self._switch_off([role]):
                raise InstrumentError("\n".join(failures))

    @contextmanager
    def _signalling(self, peak: float) -> Iterator[None]:
        """The block within which a signal of this peak may be added to the gate's bias."""
        with self._guarding():
            if not self._engaged:
                raise InputError("The outputs are off: engage the bias before adding a signal.")
            gate = self._outputs["gate"]
            gate.verify()
            for level in (gate.level, gate.filtered_level(0.0)):
                for reached in (level - peak, level + peak):
                    check_level("gate", reached, gate.limits)
            try:
                self._signal_peak = peak
                with self.powered(gate_signal.ROLE):
                    yield
            finally:
                self._signal_peak = 0.0

    def hand_out(self, role: str) -> None:
        """A lab's instrument counts as on from the moment that anyone can reach it."""
        with self._guarding():
            self._announce([role])
            self._handed_out.add(role)

    def move(self, targets: Mapping[Terminal, float], should_stop: ShouldStop = _never) -> None:
        def meanwhile() -> bool:
            self.watch()
            return should_stop()

        with self._lock:
            if not (self._engaged or self._fault or self._stop.is_set()):
                raise GfetlabError("The outputs are off: engage the bias before moving it.")
            with self._guarding():
                if self._signal_peak:
                    raise InputError("The bias cannot move while a signal is on the gate.")
                for terminal, target in targets.items():
                    output = self._outputs.get(terminal)
                    check_level(terminal, target, output.limits if output else None)
                for terminal, output in self._outputs.items():
                    if targets.get(terminal, output.level) != output.level:
                        if self._clock.now() - output.verified_at > _JUST_VERIFIED:
                            output.verify()
                        output.ramp(targets[terminal], meanwhile)

    def watch(self) -> list[tuple[Terminal, Reading]]:
        with self._guarding():
            return self._look(WATCH_INTERVAL, self._gates)

    def _look(self, interval: float, gates: Iterable[Terminal]) -> list[tuple[Terminal, Reading]]:
        """Take every reading that is due. Returns those of the gates."""
        taken, now = [], self._clock.now()
        for terminal in gates:
            watch = self._gates[terminal]
            if now - watch.read_at >= interval and watch.output.is_free:
                watch.judge(reading := watch.output.read(), self._stopping)
                taken.append((terminal, reading))
        for sense in self._senses.values():
            if self._engaged and sense.four_wire and now - sense.read_at >= interval:
                sense.judge(sense.output.read())
        if self._live and now - self._looked_around_at >= _SLOW_WATCH_INTERVAL:
            self._looked_around_at = now
            for condition in self.conditions.values():
                condition.look()
            if self.analyzer is not None and self._engaged:
                self.analyzer.look()
        return taken

    def tend(self, shared_converters: bool) -> None:
        """Watch from another thread, for code that waits without asking the guard.

        A gate that is read through a digitizer is left out unless `shared_converters` is set,
        since the other thread may be about to start a record on it.
        """
        self.monitor.beat()
        if self._lock.acquire(blocking=False):
            gates = [
                terminal
                for terminal, watch in self._gates.items()
                if shared_converters or not watch.output.shares_converter
            ]
            # The fault is kept, and raised by the next call from the thread that uses the bench.
            with suppress(Exception), self._guarding():
                self._look(2 * WATCH_INTERVAL, gates)
            self._lock.release()

    def judge(self, terminal: Terminal, reading: Reading) -> None:
        with self._guarding():
            if terminal in self._gates:
                self._gates[terminal].judge(reading, self._stopping)

    def verify(self) -> None:
        with self._guarding():
            for output in self._outputs.values():
                output.verify()
            for sense in self._senses.values():
                # Its level reads back as right even while it runs away for want of a lead.
                if sense.four_wire and self._clock.now() - sense.read_at > _JUST_VERIFIED:
                    sense.judge(sense.output.read())
                sense.point_is_done()

    def reads_current(self, terminal: Terminal) -> bool:
        return terminal in self._outputs and self._outputs[terminal].settings.reads_current

    def start_reading(self, terminal: Terminal) -> None:
        with self._guarding():
            if self._live:
                self._outputs[terminal].start_reading()

    def read_current(self, terminal: Terminal) -> Reading:
        with self._guarding():
            reading = self._outputs[terminal].read()
            if terminal in self._senses:
                self._senses[terminal].judge(reading)
            return reading

    def filtered_level(self, terminal: Terminal, seconds: float) -> float:
        return self._outputs[terminal].filtered_level(seconds)

    def offset(self, terminal: Terminal) -> float | None:
        with self._guarding():
            return self._outputs[terminal].offset()

    def check_levels(self, levels: Mapping[Terminal, Sequence[float]]) -> None:
        with self._lock:
            for terminal, output in self._outputs.items():
                if output.checks_levels and levels.get(terminal):
                    if failures := self._release():
                        raise InstrumentError("\n".join(failures))
                    output.check_levels(levels[terminal])

    def _switch_off(self, roles: Iterable[str]) -> list[str]:
        before, wanted = self.outputs, set(roles)
        in_order = [role for role in self._outlets if role in wanted]
        # One that is beyond its limits does not wait for its turn.
        urgent = [name for name, output in self._outputs.items() if output.is_beyond_limits]
        in_order.sort(key=lambda role: role not in urgent)
        result = switch_all_off(in_order, self._outlets.__getitem__, self.monitor)
        self.notices += result.notices.values()
        if self.outputs != before:
            with suppress(OSError):
                self.on_change(self.outputs)
        return list(result.failures.values())

    def _may_be_on(self) -> list[str]:
        return [role for role, state in self.monitor.states.items() if state != "off"]

    def _release(self, everything: bool = False) -> list[str]:
        self._engaged, self._gates = False, {}
        others = [role for role in self._may_be_on() if everything or not outlasts_the_bias(role)]
        return self._switch_off([*self._outputs, *others])

    def release(self) -> list[str]:
        with self._lock:
            # What has only just failed to go off is not waited for all over again.
            failures, self._fault, self._unreported = self._unreported, None, []
            # A step that caught a fault may still hold a lab's instrument, and have used it since.
            held = self._handed_out.difference(self._may_be_on())
            return (failures or self._release()) + self._switch_off(held)

    def silence(self) -> list[str]:
        """Switch off RF power and other signals, whoever left them on. Returns what failed."""
        with self._lock:
            return self._switch_off(self._signals())

    def _signals(self) -> list[str]:
        return [r for r in self._outlets if r not in self._outputs and not outlasts_the_bias(r)]

    def finish(self) -> list[str]:
        with self._lock:
            self._engaged, self._gates = False, {}
            for condition in self.conditions.values():
                if notice := condition.end():
                    self.notices.append(notice)
            return self._switch_off([*self._may_be_on(), *self._signals()])
