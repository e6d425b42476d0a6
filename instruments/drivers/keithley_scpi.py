"""The 2400 series and the 6430, and the 2450 series in its SCPI command set."""

from gfetlab.errors import NoAnswer, Unreadable
from gfetlab.roles import Reading

from .keithley import KeithleySource, reading
from .scpi import as_number, as_text

_BIT = {"0": False, "1": True}
_SIDES = {"FRON": "front", "REAR": "rear"}


class _ScpiSource(KeithleySource):
    _LEVEL, _ASK_LEVEL = ":SOUR:VOLT ", ";:SOUR:VOLT?"
    _OUTPUT = {True: ":OUTP 1", False: ":OUTP 0"}  # noqa: RUF012
    _SCIENTIFIC: bool
    """Whether it gives its settings with an exponent, as it does its readings."""

    def _take_over(self) -> None:
        self._write(":ABOR")

    def _terminals(self) -> str:
        return _SIDES[self._ask(":ROUT:TERM?")]

    def _state(self) -> tuple[float, bool, bool]:
        on, function, level = self._ask(":OUTP?;:SOUR:FUNC?;:SOUR:VOLT?").split(";")
        sources_voltage = {"VOLT": True, "CURR": False, "MEM": False}[function]
        return as_number(level, self._SCIENTIFIC), _BIT[on], sources_voltage

    def _preset(self) -> None:
        # On one line, so that nothing can come between the reset and the lab's own choice.
        self._write("*RST;:ROUT:TERM REAR" if self.found.get("terminals") == "rear" else "*RST")


class Keithley2400Source(_ScpiSource):
    name = "Keithley 2400"
    _SCIENTIFIC = True
    # Not :MEASURE?, which would switch the output on by itself.
    _START, _READ, _FETCH = ":INIT", ":READ?", ":FETC?"
    _OVER_RANGE = 1 << 0
    # Real compliance and range compliance.
    _LIMITED = 1 << 3 | 1 << 16
    _LIMIT_AFTER_RESET = 105e-6
    # A 6430's lower ranges take up to 2 s to settle. This one still resolves 10 fA.
    _LOWEST_QUICK_RANGE = 1e-9
    _PROTOCOL_CHANGE_TIME = 0.1

    def identify(self) -> str:
        """Identify it, and leave the 488.1 protocol, which takes only one query to a line.

        Old firmware would not answer the question for its protocol, so it is simply tried.
        """
        identity = super().identify()
        try:
            with self._exchange():
                self._state()
        except (NoAnswer, Unreadable):
            self._leave_the_fast_protocol()
        return identity

    def _leave_the_fast_protocol(self) -> None:
        try:
            with self._exchange():
                self.instrument.write(":SYST:MEP:STAT 1")
                self._clock.sleep(self._PROTOCOL_CHANGE_TIME)
                self._errors()
                self._state()
        except (NoAnswer, Unreadable) as error:
            raise type(error)(
                f"{error} It does give its name, so see that its GPIB protocol is SCPI and not "
                "488.1, under MENU, COMMUNICATION, GPIB."
            ) from error

    def _take_over(self) -> None:
        # In auto-ohms it refuses every level, 0 V included. Manual ohms keeps the output as it is.
        self._write(":ABOR", ":SENS:RES:MODE MAN")

    def _reset(self, highest_voltage: float, protection: int | None) -> None:
        self._preset()
        self._write(
            ":SOUR:FUNC VOLT",
            # A fixed source range, since a change of range can glitch the output.
            f":SOUR:VOLT:RANG {as_text(highest_voltage)}",
            # Unless it is measured, the voltage in a reading is only the one that was set.
            ':SENS:FUNC "VOLT","CURR"',
            f":SENS:CURR:NPLC {as_text(self._settings.nplc)}",
            *([f":SOUR:VOLT:PROT {protection}"] if protection else []),
        )
        if self._settings.number == "6430":
            # With its filters, a reading would lag the sweep or outlast the time-out.
            self._write(
                ":SENS:AVER:AUTO 0",
                ":SENS:AVER:REP:STAT 0",
                ":SENS:MED:STAT 0",
                ":SENS:AVER:STAT 0",
            )

    def _limit_current(self, limit: float, fixed_range: float | None) -> None:
        # A limit may not be below a thousandth of the range, nor a range above the limit's own.
        steps = [f":SENS:CURR:RANG {as_text(limit)}", f":SENS:CURR:PROT {as_text(limit)}"]
        self._write(*(steps if limit < self._LIMIT_AFTER_RESET else reversed(steps)))
        if fixed_range is None:
            self._write(":SENS:CURR:RANG:AUTO 1")
            if self._settings.number == "6430":
                lowest = min(limit, self._LOWEST_QUICK_RANGE)
                self._write(f":SENS:CURR:RANG:AUTO:LLIM {as_text(lowest)}")

    def _held_limit(self) -> float:
        return as_number(self._ask(":SENS:CURR:PROT?"))

    def _sense_remotely(self) -> None:
        self._write(":SYST:RSEN 1")

    def _parse(self, reply: str) -> Reading:
        voltage, current, _resistance, _time, status = map(as_number, reply.split(","))
        bits = int(status)
        return reading(current, voltage, bool(bits & self._LIMITED), bool(bits & self._OVER_RANGE))


class Keithley2450Source(_ScpiSource):
    name = "Keithley 2450"
    _SCIENTIFIC = False
    _RESULT = '"defbuffer1",READ,SOUR;:SOUR:VOLT:ILIM:TRIP?'
    _START, _READ, _FETCH = ":TRAC:CLE;:TRAC:TRIG", f":READ? {_RESULT}", f":FETC? {_RESULT}"

    def _reset(self, highest_voltage: float, protection: int | None) -> None:
        self._preset()
        self._write(
            ":SOUR:FUNC VOLT",
            f":SOUR:VOLT:RANG {as_text(highest_voltage)}",
            ":SOUR:VOLT:READ:BACK ON",
            ':SENS:FUNC "CURR"',
            f":SENS:CURR:NPLC {as_text(self._settings.nplc)}",
            *([f":SOUR:VOLT:PROT PROT{protection}"] if protection else []),
        )

    def _limit_current(self, limit: float, fixed_range: float | None) -> None:
        # The range first: a change of it can move the limit, with only a warning.
        size = ":AUTO ON" if fixed_range is None else f" {as_text(fixed_range)}"
        self._write(f":SENS:CURR:RANG{size}", f":SOUR:VOLT:ILIM {as_text(limit)}")

    def _held_limit(self) -> float:
        return as_number(self._ask(":SOUR:VOLT:ILIM?"), scientific=False)

    def _sense_remotely(self) -> None:
        self._write(":SENS:CURR:RSEN ON")

    def _parse(self, reply: str) -> Reading:
        values, tripped = reply.split(";")
        current, voltage = map(as_number, values.split(","))
        return reading(current, voltage, _BIT[tripped])

    def interlock_is_closed(self) -> bool:
        with self._exchange():
            return _BIT[self._ask(":OUTP:INT:TRIP?")]
