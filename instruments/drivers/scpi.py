"""What drivers share whose instrument can name itself and has an error queue."""

from contextlib import AbstractContextManager
from typing import Any, ClassVar

from gfetlab.errors import InstrumentError
from gfetlab.instruments.links import VisaLink

_LONGEST_ERROR_QUEUE = 100


class ScpiDriver:
    name: ClassVar[str]
    instrument: Any
    """The PyMeasure instrument."""
    _link: VisaLink

    def _is_model(self, identity: str) -> bool:
        raise NotImplementedError

    def _exchange(self) -> AbstractContextManager[None]:
        return self._link.exchange(self.name)

    def _ask(self, command: str) -> str:
        return str(self.instrument.ask(command)).strip()

    def _next_error(self) -> tuple[int, str]:
        code, message = self._ask(":SYST:ERR?").split(",", 1)
        return int(code), message.strip('"')

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE:
            code, message = self._next_error()
            if code == 0:
                break
            errors.append(f"{code}, {message}")
        return errors

    def identify(self) -> str:
        with self._exchange():
            identity = self._ask("*IDN?")
            if not self._is_model(identity):
                raise InstrumentError(
                    f"{self._link.address} is not a {self.name}: it calls itself '{identity}'. "
                    "Correct the driver or the address in the bench file."
                )
            # Errors that another program left are not ours to report.
            self._errors()
        return identity

    def confirm(self) -> None:
        with self._exchange():
            # Commands run in order, so the error queue answers only once the others are done.
            errors = self._errors()
        if errors:
            raise InstrumentError(
                f"The {self.name} at {self._link.address} refused a command: {'; '.join(errors)}."
            )
