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
        self._settings, self._channel = settings, settings.outlet[1]
        self.capabilities = settings.capabilities

    def _take_over(self) -> None:
        self._write(f":ABOR (@{self._channel})", ":FORM ASC")

    def state(self) -> SourceState:
        n = self._channel
        with self._exchange():
            on, mode, level = self._ask(f":OUTP{n}?;:SOUR{n}:FUNC:MODE?;:SOUR{n}:VOLT?").split(";")
            state = SourceState(as_number(level), _BIT[on])
            sources_voltage = {"VOLT": True, "CURR": False}[mode]
        if state.on and not sources_voltage:
            raise self._fault("is sourcing current. Bring it to zero and switch it off by hand")
        return state

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        assert current_limit is not None
        n, size = self._channel, self._settings.current_range
        with self._exchange():
            self._write(
                # Or else a reading switches it on, the limit drops it, and off opens its relay.
                f":OUTP{n}:ON:AUTO 0",
                f":OUTP{n}:OFF:AUTO 0",
                f":OUTP{n}:PROT 0",
                f":OUTP{n}:OFF:MODE ZERO",
                f":OUTP{n}:LOW GRO",
                # In auto-ohms, a reading would make it a current source.
                f":SENS{n}:RES:MODE MAN",
                f":SOUR{n}:FUNC:MODE VOLT",
                f":SOUR{n}:FUNC DC",
                f":SOUR{n}:VOLT:MODE FIX",
                f":SOUR{n}:VOLT 0",
                f":SOUR{n}:VOLT:RANG:AUTO 0",
                f":SOUR{n}:VOLT:RANG {as_text(highest_voltage)}",
                f':SENS{n}:FUNC "VOLT","CURR"',
                f":SENS{n}:REM 0",
                f":SENS{n}:CURR:PROT {as_text(current_limit)}",
                f":SENS{n}:CURR:NPLC {as_text(self._settings.nplc)}",
                ":FORM ASC",
                ":FORM:ELEM:SENS VOLT,CURR",
            )
            if isinstance(size, str):
                self._write(f":SENS{n}:CURR:RANG:AUTO 1", f":SENS{n}:CURR:RANG:AUTO:LLIM MIN")
            else:
                self._write(f":SENS{n}:CURR:RANG:AUTO 0", f":SENS{n}:CURR:RANG {as_text(size)}")
            return as_number(self._ask(f":SENS{n}:CURR:PROT?"))

    def apply(self, level: float) -> float:
        """The query names the channel again, or a level that went to the other would read back."""
        header = f":SOUR{self._channel}:VOLT"
        with self._exchange():
            return as_number(self._ask(f"{header} {as_text(level)};{header}?"))

    set_voltage = apply

    def current_limit(self) -> float | None:
        with self._exchange():
            return as_number(self._ask(f":SENS{self._channel}:CURR:PROT?"))

    def hold_range(self) -> float:
        sense, limit = f":SENS{self._channel}:CURR", float(self._settings.current_limit)
        with self._exchange():
            if isinstance(self._settings.current_range, str):
                self._write(f"{sense}:RANG:AUTO 0", f"{sense}:RANG {as_text(limit)}")
            return as_number(self._ask(f"{sense}:PROT?"))

    def sense_remotely(self) -> None:
        with self._exchange():
            self._write(f":SENS{self._channel}:REM 1")

    def switch(self, on: bool) -> None:
        with self._exchange():
            self._write(f":OUTP{self._channel} {int(on)}")

    def read_current(self) -> Reading:
        n = self._channel
        with self._exchange():
            # After a reset, a reading would switch the output on at the level that was last sent.
            reply = self._ask(f":OUTP{n}:ON:AUTO 0;:MEAS? (@{n});:SENS{n}:CURR:PROT:TRIP?")
            values, tripped = reply.split(";")
            voltage, current = map(as_number, values.split(","))
            return reading(current, voltage, _BIT[tripped])
