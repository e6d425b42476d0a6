"""One source under the guard: its ramps, and how far its replies are believed."""

import inspect
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gfetlab.basics.clock import Clock, wait
from gfetlab.basics.frequency_response import time_constant
from gfetlab.errors import InstrumentError, Unreadable
from gfetlab.roles import Reading, SourceState, VoltageSource
from gfetlab.setup.bench import Terminal
from gfetlab.setup.role_tables import SourceTable
from gfetlab.setup.voltage_limits import RAMP_TICK

log = logging.getLogger(__name__)

Meanwhile = Callable[[], bool]
"""Called between ramp steps and during waits. It may raise, or say that a stop was asked for."""

_LIMIT_TOLERANCE = 0.01
# What contradicts the level last sent is believed once so many replies in a row agree.
_AGREEING, _MOST_ASKED, _READING_TRIES = 3, 8, 3
# A meter passes its limit by less than this part of it.
_BEYOND_LIMIT = 1.1
# The test of the sense leads, in V; and how many times its current the source may then give.
_SENSE_TEST, _SENSE_HEADROOM = 2e-3, 2.0
_LEAST_LAG = 0.05


class Output:
    """Levels and currents are the device's: a divider and an inversion are taken out here."""

    def __init__(
        self,
        terminal: Terminal,
        source: VoltageSource,
        settings: SourceTable,
        clock: Clock,
        live: bool,
    ) -> None:
        self.terminal, self.source, self.settings, self.clock = terminal, source, settings, clock
        self.limits, self._live = settings.limits, live
        self.known: SourceState | None = None
        """As it was last confirmed."""
        self.lag = time_constant(settings.filter)
        self._sign = -1 if settings.inverted else 1
        self._scale = self._sign * settings.divider
        self._unconfirmed: float | None = None
        self._moved_at = self.verified_at = -math.inf
        self._behind = dict.fromkeys({self.lag, max(self.lag, _LEAST_LAG)} - {0.0}, 0.0)
        """By time constant, how far a filtered level lay behind just after the last ramp step."""
        self._reading_begun = False

    @property
    def level(self) -> float:
        return self.known.level if self.known and self.known.on else 0.0

    @property
    def _resolution(self) -> float:
        return self.source.capabilities.resolution / self.settings.divider

    def _slack(self, level: float) -> float:
        """A source reads back rounded to its display, and a DAQ through its input's error."""
        return 1e-5 / self.settings.divider + 1e-3 * abs(level) + 10 * self._resolution + self._step

    @property
    def _step(self) -> float:
        return self.source.capabilities.step / self.settings.divider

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

    def _to_go(self, lag: float) -> float:
        return self._behind[lag] * math.exp((self._moved_at - self.clock.now()) / lag)

    @property
    def slope(self) -> float:
        """Of the voltage behind the line's filter, in V/s."""
        return self._to_go(lag := max(self.lag, _LEAST_LAG)) / lag

    def filtered_level(self, seconds: float) -> float:
        if not self.lag:
            return self.level
        spans = min(seconds, self.clock.now() - self._moved_at) / self.lag
        to_go = self._to_go(self.lag)
        return self.level - to_go * (math.expm1(spans) / spans if 0 < spans < 30 else 1.0)

    def state(self) -> SourceState:
        """What is known, if one reply bears it out. Anything else needs several that agree."""
        expected = [self.known] if self.known else []
        if self._unconfirmed is not None and self.known and self.known.on:
            expected.append(SourceState(self._unconfirmed, True))
        replies: list[SourceState] = []
        for _ in range(_MOST_ASKED):
            said = self.source.state()
            replies.append(said := replace(said, level=said.level / self._scale + 0.0))
            if fitting := [each for each in expected if self._agree(said, each)]:
                return min(fitting, key=lambda each: abs(each.level - said.level))
            if len(replies) >= _AGREEING and all(
                self._agree(r, said) for r in replies[-_AGREEING:]
            ):
                return said
        raise Unreadable(f"The {self.terminal} source gives another level each time it is asked.")

    def verify(self) -> None:
        state, self.verified_at = self.state(), self.clock.now()
        if not self._agree(state, SourceState(self.level, True)):
            found = f"at {state.level:g} V" if state.on else "off"
            raise InstrumentError(
                f"The {self.terminal} source is {found}, but was left on at {self.level:g} V. "
                "It was reset, or something else is driving it."
            )

    def _send(self, level: float) -> float:
        """Returns the level once the source has shown that it holds it."""
        apply = getattr(self.source, "apply", None)
        wanted = self._on_a_step(level) * self._scale + 0.0
        if apply is None:
            wanted = self.source.set_voltage(wanted)
            self.source.confirm()
            held = self.source.state().level
        else:
            held = apply(wanted)
        if not self._step:
            level = (wanted if apply is None or not self._resolution else held) / self._scale + 0.0
        if abs(held - wanted) > self._slack(level) * self.settings.divider:
            self.source.confirm()
            raise InstrumentError(
                f"The {self.terminal} source says that it holds {held:g} V, and not the "
                f"{wanted:g} V that it was sent."
            )
        return level

    def _ramp_step(self, level: float, blind: bool) -> None:
        self._unconfirmed = level
        try:
            level = self._send(level)
        except Unreadable:
            if not blind:
                raise
        self._behind = {lag: self._to_go(lag) + level - self.level for lag in self._behind}
        self.known, self._unconfirmed = SourceState(level, True), None
        # From the reply, since the command may have been held up on its way.
        self._moved_at = self.clock.now()

    def ramp(self, target: float, meanwhile: Meanwhile, blind: bool = False) -> None:
        """With `blind`, any reply will do: it shows that the ramp steps are not piling up."""
        start, slew, resolution = self.level, self.settings.slew, self._resolution
        # Leave room in each ramp step for the rounding to the source's own steps.
        ramp_step = max(slew * RAMP_TICK - resolution, resolution)
        if self._step:
            ramp_step = max(math.floor(ramp_step / self._step + 1e-6), 1) * self._step
        end = self._on_a_step(target)
        span = end - self._on_a_step(start)
        count = math.ceil(abs(span) / ramp_step - 1e-6) or int(target != start)
        for remaining in reversed(range(count)):
            level = self._on_a_step(end - span * remaining / count)
            height = abs(level - self._on_a_step(self.level)) if self._step else abs(span) / count
            due = self._moved_at + (height + resolution) / slew
            wait(self.clock, due - self.clock.now(), meanwhile)
            self._ramp_step(level if remaining else target + 0.0, blind)

    def _configure(self, limit: float | None, **options: bool) -> None:
        """`options` reach only the drivers that know them."""
        highest, source = self.settings.highest_output, self.source
        known = inspect.signature(source.configure).parameters
        takes = {key: value for key, value in options.items() if key in known}
        found = source.configure(highest, limit, **takes)
        source.confirm()
        if limit is not None and not math.isclose(found or 0, limit, rel_tol=_LIMIT_TOLERANCE):
            raise InstrumentError(
                f"The {self.terminal} source holds a current limit of {found} A, not the "
                f"{limit:g} A that was set. Choose a current_limit that it supports."
            )
        self._unconfirmed, self._reading_begun = None, False
        self._send(0.0)
        self.known, self._moved_at = SourceState(0.0, True), self.clock.now()
        source.switch(True)
        source.confirm()
        self.verify()

    def switch_on(self, hold_range: bool, four_wire: bool = False) -> None:
        wanted = self.settings.current_limit
        limit = None if isinstance(wanted, str) else wanted
        self._configure(limit, hold_range=hold_range, four_wire=four_wire)

    def sense_remotely(self, meanwhile: Meanwhile) -> None:
        """With open sense leads a source runs to its rail, unless its current limit holds it.

        So the device is first tried on two wires, and then on four with little more than the
        current that it drew. One that conducts nothing would hold no voltage, and stays on two.
        """
        level = min(_SENSE_TEST, self.settings.slew * RAMP_TICK / _SENSE_HEADROOM / 2)
        low, high = self.limits
        level = min(level, high / _SENSE_HEADROOM / 2) or max(-level, low / _SENSE_HEADROOM / 2)
        self.ramp(level, meanwhile)
        limit = _SENSE_HEADROOM * abs(self.read().current)
        least, _ = self.source.capabilities.current_limits or (math.inf, 0)
        self.switch_off(meanwhile)
        if not max(least, 1e-8) <= limit <= float(self.settings.current_limit):
            log.warning("The device is open or shorted, so it is measured on two wires.")
            self.switch_on(False)
            return
        self._configure(limit, four_wire=True)
        self.ramp(level, meanwhile)
        if self.read().compliance:
            raise InstrumentError(
                f"The {self.terminal} source's sense leads are open or swapped, or its force leads "
                'take over half the voltage. Connect them, or write sense = "two-wire".'
            )
        self.switch_off(meanwhile)
        self.switch_on(False, four_wire=True)

    def switch_off(self, meanwhile: Meanwhile) -> SourceState | None:
        """Ramp down from where it is. Returns what was found on that this guard had not set."""
        state, strange, self._reading_begun = self.state(), self.known is None, False
        self._moved_at = self.clock.now()  # An unconfirmed ramp step may just have landed.
        read_back = (self._resolution or self._step) and state != self.known
        self.known, self._unconfirmed = state, None
        if state.on and read_back and abs(state.level) > self._slack(0.0):
            # A DAQ reads its level with an error, which must not add to the first ramp step.
            self._ramp_step(state.level, blind=False)
        if state.on:
            self.ramp(0.0, meanwhile)
        self.source.switch(False)
        self.source.confirm()
        switches_off = self.source.capabilities.switches_off
        self.known = SourceState(0.0, not switches_off)
        if switches_off and self.state().on:
            self.known = SourceState(0.0, True)
            raise InstrumentError("It still says that its output is on.")
        biased = state.on and (switches_off or abs(state.level) > self._slack(0.0))
        return state if strange and biased else None

    def switch_off_blind(self, meanwhile: Meanwhile) -> None:
        """For an instrument that takes commands, but whose replies make no sense."""
        if self.known is not None and self.known.on:
            self.ramp(0.0, meanwhile, blind=True)
            self.source.switch(False)

    def offset(self) -> float | None:
        """At a set 0 V, where the source can measure that itself."""
        own = getattr(self.source, "offset", None)
        return own() / self._scale if own else None

    def start_reading(self) -> None:
        if (start := getattr(self.source, "start_reading", None)) and not self._reading_begun:
            start()
            self._reading_begun = True

    def read(self) -> Reading:
        """A reading that cannot be true is taken again."""
        source: Any = self.source
        for _ in range(_READING_TRIES):
            begun, self._reading_begun = self._reading_begun, False
            reading: Reading = source.finish_reading() if begun else source.read_current()
            if not (self._live and (reason := self._rejection_reason(reading))):
                return replace(reading, current=self._sign * reading.current)
            log.warning("%s It is read again.", reason)
        closed = getattr(source, "interlock_is_closed", None)
        advice = "Check its interlock, and its protection."
        raise InstrumentError(
            f"{reason} {advice if not closed or closed() else 'Its interlock is open.'}"
        )

    def _rejection_reason(self, reading: Reading) -> str | None:
        limit, wanted = self.settings.current_limit, self.level * self._scale
        if not isinstance(limit, str) and abs(reading.current) > _BEYOND_LIMIT * limit:
            return f"The {self.terminal} source reads {reading.current:g} A, beyond its own limit."
        # Twice what the data sheets allow the source and the meter together.
        slack = 3e-3 + 2e-3 * abs(wanted) + 1e-3 * self.settings.highest_output
        slack += self.source.capabilities.meter_error
        if abs(reading.voltage - wanted) > slack and not reading.compliance:
            return f"The {self.terminal} source gives {reading.voltage:g} V, not {wanted:g} V."
        return None
