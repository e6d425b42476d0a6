"""Four-wire sense. With open sense leads a source runs to its rail, or to its current limit."""

import logging
import math

from gfetlab.errors import InstrumentError
from gfetlab.roles import Reading
from gfetlab.setup.voltage_limits import RAMP_TICK

from .output import Meanwhile, Output

log = logging.getLogger(__name__)

# The leads are tested at this voltage, with a limit of so many times the device's current.
_TEST_LEVEL, _HEADROOM = 2e-3, 2.0
# Below this current in A, the device counts as open.
_LEAST_CURRENT = 1e-8
# A device that passed the test holds more than this part of its voltage at the current limit.
_LEAST_SENSED = 0.25
# A channel has at least so many ohms, and does not conduct so many times better than in the test.
_LEAST_RESISTANCE, _MOST_GAIN = 10.0, 100.0


class SenseWatch:
    """Tests the leads before a four-wire source is used, and tells when they have come off."""

    def __init__(self, output: Output) -> None:
        self.output, self.read_at = output, -math.inf
        self.four_wire = False
        """Whether the source senses remotely now."""
        self._test_level = self._test_current = 0.0
        self._was_limited = False
        self._limit_is_expected = False
        """The source has reached its limit, and the leads were tested after that."""

    def switch_on(self, meanwhile: Meanwhile) -> None:
        """Try the device on two wires, then on four with little more current than it drew.

        A device that conducts nothing would hold no voltage, and so stays on two wires.
        """
        output, self.four_wire = self.output, False
        level = min(_TEST_LEVEL, output.settings.slew * RAMP_TICK / _HEADROOM / 2)
        low, high = output.limits
        level = min(level, high / _HEADROOM / 2) or max(-level, low / _HEADROOM / 2)
        output.switch_on()
        output.ramp(level, meanwhile)
        limit = _HEADROOM * abs(output.read().current)
        least, _ = output.source.capabilities.current_limits or (math.inf, 0)
        output.switch_off()
        if not max(least, _LEAST_CURRENT) <= limit <= float(output.settings.current_limit):
            log.warning("The device is open or shorted, so it is measured on two wires.")
            output.switch_on()
            return
        output.switch_on(four_wire=True, current_limit=limit)
        output.ramp(level, meanwhile)
        if output.read().compliance:
            raise InstrumentError(
                f"The {output.terminal} source's sense leads are open or swapped, or its force "
                'leads take over half the voltage. Connect them, or write sense = "two-wire".'
            )
        output.switch_off()
        output.switch_on(four_wire=True)
        self.four_wire, self._test_level, self._test_current = True, abs(level), limit / _HEADROOM

    def _is_at_its_rail(self, reading: Reading) -> bool:
        """Near 0 V it senses what was set even without its leads, and only the current tells."""
        most = max(_MOST_GAIN * self._test_current, self._test_level / _LEAST_RESISTANCE)
        senses_little = abs(reading.voltage) < self._test_level
        is_free = self.four_wire and not reading.compliance
        return is_free and senses_little and abs(reading.current) > most

    def judge(self, reading: Reading) -> None:
        """Raise if the source runs away, and that may be for want of its leads."""
        self.read_at, self._was_limited = self.output.clock.now(), reading.compliance
        if self._is_at_its_rail(reading) and self._is_at_its_rail(self.output.read()):
            raise InstrumentError(
                f"The {self.output.terminal} source drives {reading.current:g} A and senses no "
                "voltage, as it does when a sense lead comes off."
            )
        if not (self.four_wire and reading.compliance):
            return
        senses_nothing = abs(reading.voltage) < _LEAST_SENSED * self._test_level
        if self._limit_is_expected and not senses_nothing:
            return
        # One reading can touch the limit by a spike.
        if self.output.read().compliance:
            self._limit_is_expected = True
            raise InstrumentError(
                f"The {self.output.terminal} source reached its current limit on four wires, as "
                "it does when a sense lead comes off."
            )

    def point_is_done(self) -> None:
        """After a sound point, reaching the limit is suspect again."""
        if not self._was_limited:
            self._limit_is_expected = False
