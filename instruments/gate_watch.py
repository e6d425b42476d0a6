"""Tells a gate's leak from its charging, and from one wrong reading."""

import math
from dataclasses import dataclass

from gfetlab.basics.clock import wait
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import GateLeak
from gfetlab.roles import Reading

from .output import Meanwhile, Output

# While the voltage is held, a charging current falls by more than this part from look to look.
_FALL, _READING_INTERVAL, _STEADY_READINGS = 0.03, 0.12, 2
_LONGEST_CHARGING = 30.0
_CHARGING_TOLERANCE = 0.1


@dataclass
class GateWatch:
    output: Output
    read_at: float = -math.inf
    capacitance: float = 0.0
    """As the last pause showed it. With it, a ramp need not pause again."""

    def _is_within(self, reading: Reading, charging: float = 0.0) -> bool:
        limit = (self.output.settings.leakage_limit or math.inf) + _CHARGING_TOLERANCE * abs(
            charging
        )
        return not reading.compliance and abs(reading.current - charging) <= limit

    def _is_sound(self, reading: Reading) -> bool:
        charging = self.capacitance * self.output.slope
        return self._is_within(reading) or self._is_within(reading, charging)

    def judge(self, reading: Reading, meanwhile: Meanwhile) -> None:
        """Judge a gate current. In doubt, hold the voltage until it is clear whether it falls."""
        output, clock = self.output, self.output.clock
        self.read_at = clock.now()
        if self._is_sound(reading) or self._is_sound(first := output.read()):
            return
        slope, last, steady = output.slope, first, 0
        while steady < _STEADY_READINGS and clock.now() < self.read_at + _LONGEST_CHARGING:
            wait(clock, max(_READING_INTERVAL, output.lag / 5), meanwhile)
            reading = output.read()
            if self._is_within(reading):
                if slope != output.slope and not first.compliance:
                    found = (first.current - reading.current) / (slope - output.slope)
                    self.capacitance = found if found > 0 else 0.0
                self.read_at = clock.now()
                return
            steady = 0 if abs(reading.current) < (1 - _FALL) * abs(last.current) else steady + 1
            last = reading
        size = "more than its meter can read"
        if not math.isnan(last.current):
            size = format_quantity(last.current, "A")
        level = format_quantity(output.level, "V")
        text = f"The {output.terminal} draws {size} at {level}, which is beyond its limit"
        if (limit := output.settings.leakage_limit) is not None:
            text += f" of {format_quantity(limit, 'A')} for leakage"
        raise GateLeak(text, output.terminal, last.current)
