"""One channel of a Keysight B2900."""

from gfetlab.instruments.declarations.smus import B2900
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .keithley import reading
from .scpi import ScpiDriver, as_number, as_text

_BIT = {"0": False, "1": True}


class B2900Source(ScpiDriver):
    """It is never reset, which would drop the other channel. Each setting is sent instead."""

    name = "Keysight B2900"

    def __init__(self, settings: B2900, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._settings, self.capabilities, self._n = (
            settings,
            settings.capabilities,
            settings.outlet[1],
        )

    def _take_over(self) -> None:
        self._write(f":ABOR (@{self._n})", ":FORM ASC")

    def state(self) -> SourceState:
        n = self._n
        with self._exchange():
            on, mode, level = self._ask(f":OUTP{n}?;:SOUR{n}:FUNC:MODE?;:SOUR{n}:VOLT?").split(";")
            state, sources_voltage = (
                SourceState(as_number(level), _BIT[on]),
                {"VOLT": True, "CURR": False}[mode],
            )
        if state.on and not sources_voltage:
            raise self._fault("is sourcing current. Bring it to zero and switch it off by hand")
        return state

    def configure(
        self,
        highest_voltage: float,
        current_limit: float | None,
        four_wire: bool = False,
        hold_range: bool = False,
    ) -> float | None:
        assert current_limit is not None
        n, size = self._n, self._settings.current_range
        size = current_limit if hold_range and isinstance(size, str) else size
        source = ("FUNC:MODE VOLT", "FUNC DC", "VOLT:MODE FIX", "VOLT 0", "VOLT:RANG:AUTO 0")
        ranging = (
            ["RANG:AUTO 1"] if isinstance(size, str) else ["RANG:AUTO 0", f"RANG {as_text(size)}"]
        )
        with self._exchange():
            self._write(
                # Else a reading switches it on, the limit drops it, and off opens its relay.
                *(
                    f":OUTP{n}:{each}"
                    for each in ("ON:AUTO 0", "OFF:AUTO 0", "PROT 0", "OFF:MODE ZERO")
                ),
                *(
                    f":SOUR{n}:{each}"
                    for each in (*source, f"VOLT:RANG {as_text(highest_voltage)}")
                ),
                f':SENS{n}:FUNC "VOLT","CURR"',
                f":SENS{n}:REM {int(four_wire)}",
                f":SENS{n}:CURR:PROT {as_text(current_limit)}",
                *(
                    f":SENS{n}:CURR:{each}"
                    for each in (*ranging, f"NPLC {as_text(self._settings.nplc)}")
                ),
                ":FORM ASC",
                ":FORM:ELEM:SENS VOLT,CURR",
            )
            return as_number(self._ask(f":SENS{n}:CURR:PROT?"))

    def apply(self, level: float) -> float:
        with self._exchange():
            return as_number(self._ask(f":SOUR{self._n}:VOLT {as_text(level)};VOLT?"))

    def switch(self, on: bool) -> None:
        with self._exchange():
            self._write(f":OUTP{self._n} {int(on)}")

    def read_current(self) -> Reading:
        n = self._n
        with self._exchange():
            values, tripped = self._ask(f":MEAS? (@{n});:SENS{n}:CURR:PROT:TRIP?").split(";")
            voltage, current = map(as_number, values.split(","))
            return reading(current, voltage, _BIT[tripped])
