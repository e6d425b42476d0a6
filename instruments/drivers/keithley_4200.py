"""One SMU of a Keithley 4200A, through KXCI's user mode over the network."""

import math
import re

from gfetlab.errors import NoAnswer, Unreadable
from gfetlab.instruments.declarations.parameter_analyzers import Keithley4200
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .parameter_analyzer import ModuleSource, parse_reading

_RANGE_CODES = {0.2: 4, 2.0: 5, 20.0: 1, 200.0: 2}
_SYNTAX_ERROR = 1 << 1
_SMU_PATH = 2
# To measure a voltage, 5 and 6 name two voltmeters, and the SMUs from the fifth on follow them.
_FIRST_VOLTMETER, _VOLTMETERS = 5, 2


def _as_text(value: float) -> str:
    """KXCI takes numbers of up to twelve characters."""
    return f"{value:.6g}"


class Keithley4200Source(ModuleSource):
    """It cannot be asked for a setting, so its level is measured, and its limit is its module's."""

    name = "Keithley 4200A"

    def __init__(self, settings: Keithley4200, connections: Connections) -> None:
        super().__init__(settings, connections, read_termination="\0", write_termination="\0")
        self._link.who = "ID"
        self._keeps_last_error = self._needs_level_again = False
        self._pulse_cards: list[str] = []
        """The numbers of the pulse cards that have an RPM, which also switches an SMU's path."""
        self._sent = 0.0
        """The level that was last sent. Before the first, it is as a run leaves it."""
        self._found_at = 0.0
        """The last level that it was measured to have in place of that one."""

    def _write(self, *commands: str) -> None:
        """It acknowledges each command, even one that it refuses."""
        for command in commands:
            if (reply := self._ask(command)) != "ACK":
                raise ValueError(f"{reply[:40]!r} is no acknowledgement")
            if self._checking and (errors := self._errors()):
                raise self._fault(f"refused {command!r}: {'; '.join(errors)}")

    def _identity(self) -> str:
        return self._ask("ID")

    def _had_a_syntax_error(self) -> bool:
        return bool(int(self._ask("SP")) & _SYNTAX_ERROR)

    def _errors(self) -> list[str]:
        """A bad argument sets no bit of the status, and shows only as the last error."""
        errors = ["a syntax error, which KXCI's window shows"] if self._had_a_syntax_error() else []
        if self._keeps_last_error:
            last = self._ask(":ERROR:LAST:GET")
            if re.search(r"\(-?[1-9]\d*\)", last):
                self._ask(":ERROR:LAST:CLEAR")
                return [last]
        return errors

    def _take_over(self) -> None:
        # Only its own command set has *OPT?. The choice holds until KXCI is closed.
        self._write("EM 1,0")
        self._had_a_syntax_error()
        # Before version 1.13, Clarius does not know this command.
        self._write(":ERROR:LAST:CLEAR")
        self._keeps_last_error = not self._had_a_syntax_error()
        options = self._ask("*OPT?")
        smus = re.findall(r"\b((?:HP)?SMU(?:PA)?)(\d)\b", options)
        self._take_module({int(channel): module for module, channel in smus})
        self._pulse_cards = re.findall(r"\bPMU(\d)RPM", options)

    @property
    def _limit(self) -> float:
        """The current limit that it holds: its module's least or greatest, if need be."""
        assert self.capabilities.current_limits is not None
        least, greatest = self.capabilities.current_limits
        return min(max(float(self._settings.current_limit), least), greatest)

    def _force(self, level: float) -> None:
        # An output that was left beyond the limits is ramped down on a range that holds it.
        size = self._settings.range_for(max(abs(level), self._settings.highest_output))
        arguments = _RANGE_CODES[size], _as_text(level), _as_text(self._limit)
        self._write(f"US;DV{self._channel},{','.join(map(str, arguments))}")
        self._sent = level

    def _measure(self, quantity: str) -> tuple[float, bool]:
        number, cycles = self._channel, self._settings.nplc
        if quantity == "V":
            cycles = Keithley4200.voltage_cycles
            if number >= _FIRST_VOLTMETER:
                number += _VOLTMETERS
        # All channels share one integration time.
        self._write(f"IT{Keithley4200.integration_codes[cycles]}")
        return parse_reading(self._ask(f"US;T{quantity}{number}"), number, quantity)

    def _level(self) -> float:
        """The level that it holds, as far as its voltmeter can tell one from another."""
        volts, limited = self._measure("V")
        if math.isnan(volts):
            raise ValueError("its voltage is beyond its range")
        error = self.capabilities.meter_error + 1e-3 * abs(self._sent)
        # At its current limit, it gives less than it was told to.
        held_back = limited and abs(volts) < abs(self._sent)
        if held_back or abs(volts - self._sent) <= error:
            return self._sent
        if abs(volts - self._found_at) > error:
            self._found_at = volts
        return self._found_at

    def state(self) -> SourceState:
        with self._exchange():
            return SourceState(self._level(), on=True)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        with self._exchange():
            self._connect_through_pulse_switches()
            self._force(0.0)
        self._learn_whether_it_needs_the_level_again()
        return self._limit

    def _connect_through_pulse_switches(self) -> None:
        """Put every RPM on the SMU's path, since it cannot be asked which SMU lies behind which.

        Of a pulse card's two RPMs it names only one, so the other may be missing and refuse.
        """
        for card in dict.fromkeys(self._pulse_cards):
            self._write("SS")
            for output in (1, 2):
                self._ask(f"RP PMU{card}-{output},{_SMU_PATH}")
            self._errors()

    def _learn_whether_it_needs_the_level_again(self) -> None:
        """Some are said to measure another quantity only after a level has been sent again."""
        try:
            with self._exchange():
                self._measure("V")
                self._measure("I")
        except (NoAnswer, Unreadable):
            self._needs_level_again = True

    def apply(self, level: float) -> float:
        """It acknowledges the level, so none can pile up, and then it is measured."""
        with self._exchange():
            self._force(level)
            return self._level()

    set_voltage = apply

    def read_current(self) -> Reading:
        with self._exchange():
            if self._needs_level_again:
                # After a reset, sending the level would take the output there in one jump.
                if (level := self._level()) != self._sent:
                    raise self._fault(
                        f"gives {level:g} V, and not the {self._sent:g} V it was sent"
                    )
                self._force(self._sent)
            current, limited = self._measure("I")
            if self._needs_level_again:
                self._force(self._sent)
            return Reading(current, limited, self._measure("V")[0])
