"""One source under the guard: its ramps, and how far its replies are believed."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from gfetlab import roles
from gfetlab.basics.clock import Clock, wait
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import InputError, InstrumentError, Unreadable
from gfetlab.roles import Reading, SourceState, VoltageSource
from gfetlab.setup.bench import VOLTAGE_KEYS, Terminal
from gfetlab.setup.role_tables import SourceTable
from gfetlab.setup.voltage_limits import RAMP_TICK

log = logging.getLogger(__name__)

Meanwhile = Callable[[], bool]
"""Called between ramp steps and during waits. It may raise, or say that a stop was asked for."""

# A current limit must read back within this part of what was set.
_LIMIT_TOLERANCE = 0.01
# What contradicts the level last sent is believed once so many replies in a row agree.
_AGREEING, _MOST_ASKED = 3, 8
_READING_TRIES = 3
# No true reading is beyond this many times the source's current limit.
_BEYOND_LIMIT = 1.1
# A line with no filter is taken to have this time constant in seconds, to give a ramp a slope.
_LEAST_LAG = 0.05
# The longest cycle of the mains, in seconds.
_MAINS_CYCLE = 0.02


class Output:
    """Levels and currents are the device's: a divider and an inversion are taken out here."""

    def __init__(
        self,
        terminal: Terminal,
        source: VoltageSource,
        settings: SourceTable,
        clock: Clock,
        monitor: OutputMonitor,
        live: bool = True,
    ) -> None:
        self.terminal, self.source, self.settings, self.clock = terminal, source, settings, clock
        self.limits, self._monitor, self._live = settings.limits, monitor, live
        self.known: SourceState | None = None
        """The state that was last confirmed."""
        self.fault_is_known = False
        """An error has been raised, which accounts for the source being found off."""
        self.is_beyond_limits = False
        """It has said that it holds a level beyond the limits, as after a corrupted command."""
        self.lag = time_constant(settings.filter)
        self._sign = -1 if settings.inverted else 1
        self._scale = self._sign * settings.divider
        self._unconfirmed: float | None = None
        self._moved_at = self.verified_at = -math.inf
        self._behind = dict.fromkeys({self.lag, max(self.lag, _LEAST_LAG)} - {0.0}, 0.0)
        """By time constant, how far a filtered level lay behind just after the last ramp step."""
        self._reading_begun = False
        self._found_step: float | None = None
        """The step of a source that was found on, until it has been put on our own range."""
        self._surprise: str | None = None
        """How it was found, kept until a try at switching it off has succeeded."""
        # These are asked once, since a check against a protocol takes as long as an exchange.
        self._confirming = source if isinstance(source, roles.ConfirmsLevel) else None
        self._background = source if isinstance(source, roles.ReadsInBackground) else None
        self._sharing = source if isinstance(source, roles.SharesConverter) else None

    @property
    def level(self) -> float:
        return self.known.level if self.known and self.known.on else 0.0

    @property
    def shares_converter(self) -> bool:
        return self._sharing is not None

    @property
    def is_free(self) -> bool:
        """Whether its meter can be read now."""
        return self._sharing is None or self._sharing.is_free

    def _know(self, state: SourceState) -> None:
        self.known, self._unconfirmed = state, None
        self._monitor.levels[self.terminal] = self.level

    def _asking(self, takes: float = 0.0) -> AbstractContextManager[None]:
        return self._monitor.asking(self.terminal, takes)

    def _alive(self) -> bool:
        """The `meanwhile` of a ramp down, which nothing may stop."""
        self._monitor.beat()
        return False

    @property
    def _resolution(self) -> float:
        return self.source.capabilities.resolution / self.settings.divider

    def _slack(self, level: float) -> float:
        """A source reads back rounded to its display, and a DAQ through its input's error."""
        return 1e-5 / self.settings.divider + 1e-3 * abs(level) + 10 * self._resolution + self._step

    @property
    def _step(self) -> float:
        return (self._found_step or self.source.capabilities.step) / self.settings.divider

    def _step_if_found_at(self, level: float) -> float:
        """A step that suits every range on which another user may have left this level.

        On a range with coarser steps than ours, our ramp steps would be rounded to higher ones.
        """
        volts, highest = level * self._scale, self.settings.slew * RAMP_TICK * self.settings.divider
        finest, *coarser = self.source.capabilities.steps_at(volts)
        on_them = (step for step in coarser if round(volts / step, 6).is_integer())
        return max([finest, *(step for step in on_them if step <= highest)])

    def _on_a_step(self, level: float) -> float:
        """The source's nearest step, or the next toward zero if that one lies beyond a limit."""
        if not self._step:
            return level
        steps = round(level / self._step, 6)
        nearest = round(round(steps) * self._step, 12)
        within = self.limits[0] <= nearest <= self.limits[1]
        return nearest if within else round(math.trunc(steps) * self._step, 12)

    def _agree(self, one: SourceState, other: SourceState) -> bool:
        near = abs(one.level - other.level) <= self._slack(other.level)
        return one.on == other.on and (near or not one.on)

    def _is_biased(self, state: SourceState) -> bool:
        return state.on and abs(state.level) > self._slack(0.0)

    def is_on(self, state: SourceState) -> bool:
        """A source that has no switch counts as off at 0 V."""
        return state.on if self.source.capabilities.switches_off else self._is_biased(state)

    def _to_go(self, lag: float) -> float:
        return self._behind[lag] * math.exp((self._moved_at - self.clock.now()) / lag)

    @property
    def slope(self) -> float:
        """The rate of change of the voltage behind the line's filter, in V/s."""
        lag = max(self.lag, _LEAST_LAG)
        return self._to_go(lag) / lag

    def filtered_level(self, seconds: float) -> float:
        """The mean voltage behind the line's filter over the last seconds."""
        if not self.lag:
            return self.level
        spans = min(seconds, self.clock.now() - self._moved_at) / self.lag
        to_go = self._to_go(self.lag)
        return self.level - to_go * (math.expm1(spans) / spans if 0 < spans < 30 else 1.0)

    def _expected(self) -> list[SourceState]:
        """The last confirmed state, and that of a ramp step whose reply never came."""
        if self.known is None:
            return []
        if self._unconfirmed is None or not self.known.on:
            return [self.known]
        return [self.known, SourceState(self._unconfirmed, True)]

    def state(self) -> SourceState:
        """What is known, if one reply bears it out. Anything else needs several that agree."""
        expected = self._expected()
        replies: list[SourceState] = []
        for _ in range(_MOST_ASKED):
            with self._asking():
                said = self.source.state()
            said = replace(said, level=said.level / self._scale + 0.0)
            replies.append(said)
            if fitting := [each for each in expected if self._agree(said, each)]:
                return min(fitting, key=lambda each: abs(each.level - said.level))
            latest = replies[-_AGREEING:]
            if len(latest) == _AGREEING and all(self._agree(each, said) for each in latest):
                return said
        raise Unreadable(f"The {self.terminal} source gives another level each time it is asked.")

    def _found_at(self, level: float) -> None:
        self.is_beyond_limits = not self.limits[0] <= level <= self.limits[1]

    def verify(self) -> None:
        """Raise unless it is still on, at the level where it was left."""
        state, self.verified_at = self.state(), self.clock.now()
        if not self._agree(state, SourceState(self.level, True)):
            self._found_at(state.level)
            found = f"at {state.level:g} V" if state.on else "off"
            raise InstrumentError(
                f"The {self.terminal} source is {found}, but was left on at {self.level:g} V. "
                "It was reset, or something else is driving it."
            )

    def _send(self, level: float) -> float:
        """Returns the level once the source has shown that it holds it."""
        wanted = self._on_a_step(level) * self._scale + 0.0
        with self._asking():
            if self._confirming is None:
                wanted = taken = self.source.set_voltage(wanted)
                self.source.confirm()
                held = self.source.state().level
            else:
                held = self._confirming.apply(wanted)
                taken = held if self._resolution else wanted
            if not self._step:
                level = taken / self._scale + 0.0
            if not abs(held - wanted) <= self._slack(level) * self.settings.divider:
                self._found_at(held / self._scale)
                self.source.confirm()
                raise InstrumentError(
                    f"The {self.terminal} source says that it holds {held:g} V, and not the "
                    f"{wanted:g} V that it was sent."
                )
        return level

    def _ramp_step(self, level: float, blind: bool = False) -> None:
        can = self.source.capabilities
        if can.hides_reset and not can.switches_off and not blind:
            # After a reset this ramp step would be one jump from 0 V, and would read back as right.
            self.verify()
        self._unconfirmed = level
        try:
            level = self._send(level)
        except Unreadable:
            if not blind:
                raise
        self._behind = {lag: self._to_go(lag) + level - self.level for lag in self._behind}
        self._know(SourceState(level, True))
        # The time counts from the reply, since the command may have been held up on its way.
        self._moved_at = self.clock.now()

    def ramp(self, target: float, meanwhile: Meanwhile, blind: bool = False) -> None:
        """Ramp to a level. With `blind`, any reply will do to show that steps do not pile up."""
        start, slew, resolution = self.level, self.settings.slew, self._resolution
        # Leave room in each ramp step for the rounding to the source's own steps.
        highest = max(slew * RAMP_TICK - resolution, resolution)
        if self._step:
            highest = max(math.floor(highest / self._step + 1e-6), 1) * self._step
        end = self._on_a_step(target)
        span = end - self._on_a_step(start)
        count = math.ceil(abs(span) / highest - 1e-6) or int(target != start)
        for remaining in reversed(range(count)):
            level = self._on_a_step(end - span * remaining / count)
            height = abs(level - self._on_a_step(self.level)) if self._step else abs(span) / count
            due = self._moved_at + (height + resolution) / slew
            wait(self.clock, due - self.clock.now(), meanwhile)
            self._ramp_step(level if remaining else target + 0.0, blind)

    def configure(
        self, hold_range: bool = False, four_wire: bool = False, current_limit: float | None = None
    ) -> None:
        """Set it up while it is off. Its current limit is the bench's, unless one is given."""
        source, limit = self.source, current_limit or self._current_limit
        self._found_step = None
        with self._asking():
            found = source.configure(self.settings.highest_output, limit)
            if hold_range and isinstance(source, roles.HoldsRange):
                found = source.hold_range()
            if four_wire and isinstance(source, roles.SensesRemotely):
                source.sense_remotely()
            source.confirm()
        self._check_limit(found, limit)

    def _check_limit(self, found: float | None, limit: float | None) -> None:
        if limit is not None and not math.isclose(found or 0, limit, rel_tol=_LIMIT_TOLERANCE):
            raise InstrumentError(
                f"The {self.terminal} source holds a current limit of {found} A, not the "
                f"{limit:g} A that was set. It was reset, or does not support that current_limit."
            )

    @property
    def _current_limit(self) -> float | None:
        limit = self.settings.current_limit
        return None if isinstance(limit, str) else limit

    def switch_on(
        self, hold_range: bool = False, four_wire: bool = False, current_limit: float | None = None
    ) -> None:
        """Set it up, and switch it on at 0 V. Its current limit is the bench's, unless given."""
        self._monitor.set(self.terminal, "on")
        self.configure(hold_range, four_wire, current_limit)
        self._unconfirmed, self._reading_begun, self.fault_is_known = None, False, False
        if self.known is not None and not self.source.capabilities.switches_off:
            # It was live while it was set up, so a corrupted command may have moved it.
            self.verify()
        self._send(0.0)
        self._know(SourceState(0.0, True))
        self._moved_at = self.clock.now()
        with self._asking():
            self.source.switch(True)
            self.source.confirm()
            # After a reset just now, it would have gone on all the same, with its own limit.
            if isinstance(self.source, roles.ReadsLimit):
                self._check_limit(self.source.current_limit(), current_limit or self._current_limit)
        self.verify()

    @property
    def checks_levels(self) -> bool:
        return isinstance(self.source, roles.ChecksLevel)

    def check_levels(self, levels: Sequence[float]) -> None:
        """With the output off, raise `InputError` if the driver would refuse one of these."""
        if not isinstance(self.source, roles.ChecksLevel):
            return
        self.configure()
        for level in (min(levels), max(levels)):
            # A lost command or a spoilt reply looks like a refusal, but only once.
            for remaining in reversed(range(_AGREEING)):
                try:
                    with self._asking():
                        self.source.check_level(level * self._scale)
                    break
                except InputError as error:
                    if not remaining:
                        key = VOLTAGE_KEYS[self.terminal]
                        raise InputError(f"{key} = {level:g} V: {error}") from error

    def _describe(self, state: SourceState) -> str | None:
        """A sentence on a state that this guard did not bring about."""
        name, known = f"The {self.terminal} source", self.known
        if state in self._expected():
            return None
        if self._is_biased(state) or (known is None and self.is_on(state)):
            return (
                f"{name} was found on at {state.level:g} V, and was ramped down through whatever "
                "was connected."
            )
        if known is not None and self._is_biased(known) and not self.fault_is_known:
            return f"{name} had dropped from {known.level:g} V by itself, as after a reset."
        return None

    def switch_off(self) -> str | None:
        """Ramp down from where it is. Returns a sentence if that is not where it was left."""
        state, self._reading_begun = self.state(), False
        self._moved_at = self.clock.now()  # An unconfirmed ramp step may just have landed.
        self._surprise = self._describe(state) or self._surprise
        if state not in self._expected() and self._is_biased(state):
            self._found_step = self._step_if_found_at(state.level)
        was_measured = (self._resolution or self._step) and state != self.known
        self._know(state)
        if self.is_on(state):
            self._monitor.set(self.terminal, "on")
        if was_measured and self._is_biased(state):
            # A DAQ reads its level with an error, which must not add to the first ramp step.
            self._ramp_step(state.level)
        if state.on:
            self.ramp(0.0, self._alive)
        switches_off = self.source.capabilities.switches_off
        # A source that is off takes each ramp step, and reads it back, as if it were on.
        if switches_off and self._is_biased(state) and not self.state().on:
            self._surprise = f"The {self.terminal} source went off by itself, as after a reset."
        with self._asking():
            self.source.switch(False)
            self.source.confirm()
        self._know(SourceState(0.0, not switches_off))
        if switches_off and self.state().on:
            self._know(SourceState(0.0, True))
            raise InstrumentError("It still says that its output is on.")
        surprise, self._surprise, self.is_beyond_limits = self._surprise, None, False
        return surprise

    def switch_off_blind(self) -> None:
        """Switch off an instrument that takes commands, but whose replies make no sense."""
        if self.known is not None and self.known.on:
            self.ramp(0.0, self._alive, blind=True)
            self.source.switch(False)

    def offset(self) -> float | None:
        """The voltage at a set 0 V, where the source can measure that itself."""
        if not isinstance(self.source, roles.MeasuresOffset):
            return None
        with self._asking():
            return self.source.offset() / self._scale

    def start_reading(self) -> None:
        if self._background is not None and not self._reading_begun:
            # It is not timed, since no reply shows whether the instrument is there.
            self._background.start_reading()
            self._reading_begun = True

    def _take_reading(self) -> Reading:
        begun, self._reading_begun = self._reading_begun, False
        with self._asking(self.settings.reading_cycles * _MAINS_CYCLE):
            if begun and self._background is not None:
                return self._background.finish_reading()
            return self.source.read_current()

    def read(self) -> Reading:
        """A reading that cannot be true is taken again."""
        for _ in range(_READING_TRIES):
            reading = self._take_reading()
            if not (self._live and (reason := self._rejection_reason(reading))):
                return replace(reading, current=self._sign * reading.current)
            log.warning("%s It is read again.", reason)
        if isinstance(self.source, roles.HasInterlock) and not self.source.interlock_is_closed():
            raise InstrumentError(f"{reason} Its interlock is open.")
        raise InstrumentError(f"{reason} Check its interlock, and its protection.")

    def _rejection_reason(self, reading: Reading) -> str | None:
        """Why this reading cannot be true, if it cannot."""
        limit, wanted = self._current_limit, self.level * self._scale
        if limit is not None and abs(reading.current) > _BEYOND_LIMIT * limit:
            return f"The {self.terminal} source reads {reading.current:g} A, beyond its own limit."
        # This is twice what the data sheets allow the source and the meter together.
        slack = 3e-3 + 2e-3 * abs(wanted) + 1e-3 * self.settings.highest_output
        slack += self.source.capabilities.meter_error
        if abs(reading.voltage - wanted) > slack and not reading.compliance:
            return f"The {self.terminal} source gives {reading.voltage:g} V, not {wanted:g} V."
        return None
