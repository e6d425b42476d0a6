"""What drivers share whose instrument can name itself and has an error queue."""

import re
from contextlib import AbstractContextManager
from typing import Any, ClassVar

from pymeasure.instruments import Instrument

from gfetlab.errors import InputError, InstrumentError
from gfetlab.instruments.declarations.family import InstrumentFamily
from gfetlab.instruments.links import Connections

_LONGEST_ERROR_QUEUE = 100
# The manuals give both 9.9e37 and 9.91e37, and either can have a sign.
OVERFLOW = 9e37
_EXPONENT = r"[eE][+-]0?\d\d"
_PLAIN, _SCIENTIFIC = rf"[+-]?\d+(\.\d+)?({_EXPONENT})?", rf"[+-]?\d\.\d+{_EXPONENT}"


def as_text(value: float) -> str:
    return f"{value:.9g}"


def as_number(reply: str, scientific: bool = True) -> float:
    """Parse a reply more strictly than `float`, which takes +2.0E-0, cut short, for 2."""
    if not re.fullmatch(_SCIENTIFIC if scientific else _PLAIN, reply.strip()):
        raise ValueError(f"{reply[:40]!r} is not a complete number")
    return float(reply)


class ScpiDriver:
    name: ClassVar[str]
    _FOLLOWS_IEEE_488_2: ClassVar[bool] = True
    """That standard promises that a device clear changes no setting."""

    def __init__(
        self, settings: InstrumentFamily, connections: Connections, **link_options: Any
    ) -> None:
        self._table, self._link = settings, connections.visa(settings, **link_options)
        self._link.takes_device_clear, self._clock = self._FOLLOWS_IEEE_488_2, connections.clock
        self.instrument: Any = Instrument(self._link, self.name, includeSCPI=False)
        self.found: dict[str, Any] = {}
        """The keys of its table as the instrument told them, which the run records."""
        self._checking = False
        self._checks_later = connections.checking

    def _exchange(self) -> AbstractContextManager[None]:
        return self._link.exchange(self.name)

    def _fault(self, what: str) -> InstrumentError:
        return InstrumentError(f"The {self.name} at {self._link.address} {what}.")

    def _ask(self, command: str) -> str:
        return str(self.instrument.ask(command)).strip()

    def _write(self, *commands: str) -> None:
        for command in commands:
            self.instrument.write(command)
            if self._checking and (errors := self._errors()):
                raise self._fault(f"refused {command!r}: {'; '.join(errors)}")

    def _next_error(self) -> tuple[int, str]:
        code, message = self._ask(":SYST:ERR?").split(",", 1)
        if not message.lstrip().startswith('"'):
            raise ValueError(f"{message[:40]!r} is no error message")
        return int(code), message.strip('" ')

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE:
            code, message = self._next_error()
            if code == 0:
                break
            errors.append(f"{code}, {message}")
        return errors

    def _identity(self) -> str:
        return self._ask("*IDN?")

    def _take_over(self) -> None:
        """End what would keep it from answering properly. No output may change."""

    def identify(self) -> str:
        with self._exchange():
            identity = self._identity()
            try:
                self.found["model"] = self._table.recognise(identity)
            except InputError as advice:
                raise InstrumentError(
                    f"{self._link.address} calls itself {identity[:120]!r}, {advice}"
                ) from None
            self._take_over()
            # Errors that another program left are not ours to report.
            self._errors()
            # Twice more, so that the link knows the name by which to get in step after a fault.
            if not identity == self._identity() == self._identity():
                raise ValueError("it gives different names")
        self._checking = self._checks_later
        return identity

    def confirm(self) -> None:
        with self._exchange():
            # Commands run in order, so the error queue answers only once the others are done.
            errors = self._errors()
        if errors:
            raise self._fault(f"refused a command: {'; '.join(errors)}")
