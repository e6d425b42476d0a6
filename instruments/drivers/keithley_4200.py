"""One SMU of a Keithley 4200A, through KXCI's user mode over the network."""

import math

from pymeasure.instruments.keithley import Keithley4200

from gfetlab.instruments.declarations import smus
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .parameter_analyzer import lettered, reading_of
from .scpi import ScpiDriver

_INTEGRATION = {0.1: "IT1", 1.0: "IT2", 10.0: "IT3"}
_SYNTAX_ERROR = 2


class Keithley4200Source(ScpiDriver):
    """It cannot be asked for a setting: its level is measured, and its limit taken on trust."""

    name = "Keithley 4200A"

    def __init__(self, settings: smus.Keithley4200, connections: Connections) -> None:
        super().__init__(settings, connections, read_termination="\0", write_termination="\0")
        self._link.who = "ID"
        self._settings, self.capabilities = settings, settings.capabilities
        self._channel, self._limit = int(settings.outlet[1] or 1), float(settings.current_limit)
        self._range = 0
        self._level: float | None = None

    def _identity(self) -> str:
        return self._ask("ID")

    def _errors(self) -> list[str]:
        return ["a syntax error, which KXCI's window shows"] * bool(
            int(self._ask("SP")) & _SYNTAX_ERROR
        )

    def _take_over(self) -> None:
        self.instrument = Keithley4200(self._link)
        if self._channel not in getattr(self.instrument, "smu", {}):
            raise self._fault(f"has no SMU{self._channel}")

    def state(self) -> SourceState:
        with self._exchange():
            status, volts = lettered(self._ask(f"US;TV{self._channel}"), self._channel, "V")
            if math.isnan(volts):
                raise ValueError("its voltage is beyond its range")
        # At its current limit, it gives less than it was told to.
        return SourceState(
            self._level if status == "C" and self._level is not None else volts, on=True
        )

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        self._range = 1 if highest_voltage <= 20 else 2
        with self._exchange():
            self.instrument.write(_INTEGRATION[self._settings.nplc])
            self.instrument.check_set_errors()
        return current_limit

    def apply(self, level: float) -> float:
        """It answers each setting, so none can be lost or pile up."""
        level = float(f"{level:.6g}")
        with self._exchange():
            self.instrument.smu[self._channel].voltage_setpoint = self._range, level, self._limit
        self._level = level
        return level

    def switch(self, on: bool) -> None:
        """Switched off, a gate would float."""

    def read_current(self) -> Reading:
        with self._exchange():
            replies = (self._ask(f"US;T{kind}{self._channel}") for kind in "IV")
            return reading_of(next(replies), next(replies), self._channel)
