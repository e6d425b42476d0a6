"""What Keithley's source-measure units share, whichever command set drives them.

The commands are sent from here, since PyMeasure's classes round or clamp levels and limits, and
drop the compliance status.
"""

import math

from gfetlab.errors import InstrumentError
from gfetlab.instruments.declarations.keithley import Keithley
from gfetlab.instruments.links import Connections
from gfetlab.roles import Capabilities, Reading, SourceState

from .scpi import OVERFLOW, ScpiDriver, as_number, as_text

# A step of the overvoltage protection is 5 % uncertain.
_PROTECTION_MARGIN = 1.1


def reading(current: float, voltage: float, compliance: bool, overflow: bool = False) -> Reading:
    overflow = overflow or abs(current) >= OVERFLOW
    return Reading(math.nan if overflow else current, compliance, voltage)


class KeithleySource(ScpiDriver):
    """The order of the settings is fixed here, and a subclass gives the commands for each."""

    _LEVEL: str
    _ASK_LEVEL: str
    """The query that follows a level on the same line."""
    _OUTPUT: dict[bool, str]
    _START: str
    """The command that begins a reading, whose result the instrument keeps."""
    _READ: str
    _FETCH: str

    def __init__(
        self, settings: Keithley, connections: Connections, keeps_dead_sockets: bool = False
    ) -> None:
        super().__init__(settings, connections, keeps_dead_sockets=keeps_dead_sockets)
        self._settings = settings
        self.capabilities: Capabilities = settings.capabilities

    def identify(self) -> str:
        identity = super().identify()
        self._settings = self._settings.model_copy(update={"model": self.found["model"]})
        self.capabilities = self._settings.capabilities
        if self._settings.unit.has_rear_terminals:
            # Asked once: a reset, ours or a power cut's, goes back to the front.
            with self._exchange():
                self.found["terminals"] = self._settings.terminals or self._terminals()
        return identity

    def _terminals(self) -> str:
        raise NotImplementedError

    def _state(self) -> tuple[float, bool, bool]:
        """The level, whether it is on, and whether it sources voltage."""
        raise NotImplementedError

    def _reset(self, highest_voltage: float, protection: int | None) -> None:
        """Forget all that the last user set, and become a two-wire voltage source."""
        raise NotImplementedError

    def _limit_current(self, limit: float, fixed_range: float | None) -> None:
        """Set the limit and the range after a reset."""
        raise NotImplementedError

    def _held_limit(self) -> float:
        raise NotImplementedError

    def _sense_remotely(self) -> None:
        raise NotImplementedError

    def _parse(self, reply: str) -> Reading:
        raise NotImplementedError

    def state(self) -> SourceState:
        with self._exchange():
            level, on, sources_voltage = self._state()
            if not abs(level) < OVERFLOW:
                raise ValueError(f"{level:g} is not a level")
        if on and not sources_voltage:
            raise InstrumentError(
                f"The {self.name} at {self._link.address} is on and sourcing current, which "
                "gfetlab cannot ramp down. Bring it to zero and switch it off at its front panel."
            )
        return SourceState(level, on)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        assert current_limit is not None
        needed, size = _PROTECTION_MARGIN * highest_voltage, self._settings.current_range
        protections = self._settings.unit.protections
        protection = next((volts for volts in protections if volts >= needed), None)
        # The test of the sense leads has a limit of its own, which the range might not allow.
        automatic = isinstance(size, str) or current_limit != self._settings.current_limit
        with self._exchange():
            self._reset(highest_voltage, protection)
            self._limit_current(current_limit, None if automatic else float(size))
            return self._held_limit()

    def current_limit(self) -> float | None:
        with self._exchange():
            return self._held_limit()

    def hold_range(self) -> float:
        limit, size = float(self._settings.current_limit), self._settings.current_range
        with self._exchange():
            self._limit_current(limit, limit if isinstance(size, str) else size)
            return self._held_limit()

    def sense_remotely(self) -> None:
        with self._exchange():
            self._sense_remotely()

    def set_voltage(self, level: float) -> float:
        with self._exchange():
            self._write(self._LEVEL + as_text(level))
        return level

    def apply(self, level: float) -> float:
        """Set a level and read it back in one exchange, so that none can be lost or pile up."""
        with self._exchange():
            reply = self._ask(self._LEVEL + as_text(level) + self._ASK_LEVEL)
            return as_number(reply, scientific=False)

    def switch(self, on: bool) -> None:
        with self._exchange():
            self._write(self._OUTPUT[on])

    def read_current(self) -> Reading:
        with self._exchange():
            return self._parse(self._ask(self._READ))

    def start_reading(self) -> None:
        """Begin a reading and leave the link free, so that several meters integrate at once."""
        with self._exchange():
            self._write(self._START)

    def finish_reading(self) -> Reading:
        with self._exchange():
            return self._parse(self._ask(self._FETCH))
