"""Current preamplifiers: the papers' two-path preamplifier, and the SR570."""

from typing import Any

from pymeasure.instruments import Instrument
from pymeasure.instruments.validators import strict_discrete_set
from pyvisa.constants import StopBits

from gfetlab.instruments.declarations.preamplifiers import (
    SR570_CORNERS,
    SR570_HIGH_PASS_CORNERS,
    SR570_SENSITIVITIES,
    Sr570,
)
from gfetlab.instruments.links import Connections
from gfetlab.roles import PathName


class TwoPathPreamplifier:
    def __init__(self, settings: object, connections: Connections) -> None:
        """There is nothing to connect to."""

    def identify(self) -> str:
        return "two-path converter (no interface; as the bench file describes it)"

    def switch_off(self) -> None:
        """It has no bias of its own."""

    def prepare(self) -> None:
        """It has no settings."""

    def select(self, path: PathName) -> None:
        """Both paths are always there."""


class ManualPreamplifier(TwoPathPreamplifier):
    def identify(self) -> str:
        return "preamplifier set by hand (as the bench file describes it)"


def _choice(command: str, description: str, values: tuple[object, ...]) -> property:
    setting: property = Instrument.setting(
        f"{command} %d", description, validator=strict_discrete_set, values=values, map_values=True
    )
    return setting


class SR570(Instrument):
    """PyMeasure's class rounds a sensitivity silently, and expects replies that never come."""

    sensitivity = _choice("SENS", "Set the sensitivity in A/V.", SR570_SENSITIVITIES)
    gain_mode = _choice("GNMD", "Set the gain mode.", ("low-noise", "high-bandwidth"))
    high_pass = _choice("HFRQ", "Set the high-pass corner in Hz.", SR570_HIGH_PASS_CORNERS)
    low_pass = _choice("LFRQ", "Set the low-pass corner in Hz.", SR570_CORNERS)


class Sr570Preamplifier:
    """One output: Id is read with the filter off, and noise through the band-pass."""

    _FILTERS: dict[PathName, tuple[str, ...]] = {"dc": ("FLTT 5",), "ac": ("FLTT 2", "ROLD")}  # noqa: RUF012
    # It cannot say when it is done: allow for 9600 baud and for its relays.
    _SWITCHING_TIME = 0.3

    def __init__(self, settings: Sr570, connections: Connections) -> None:
        port: dict[str, Any] = {}
        if settings.is_serial:
            port = {"baud_rate": 9600, "stop_bits": StopBits.two}
        self._link = connections.visa(settings, write_termination="\r\n", **port)
        self._instrument = SR570(self._link, "SR570", includeSCPI=False)
        self._settings = settings
        self._clock = connections.clock

    def identify(self) -> str:
        return "SR570 (it only listens, so its presence cannot be confirmed)"

    def switch_off(self) -> None:
        self._send("BSON 0", "IOON 0")

    def _send(self, *commands: str) -> None:
        """One a line, as every public driver does: it could not complain of anything else."""
        with self._link.exchange("SR570"):
            for command in commands:
                self._instrument.write(command)

    def prepare(self) -> None:
        """Send every setting, since none can be read."""
        self.switch_off()
        self._send("BLNK 0", "SUCM 0", "INVT 0")
        with self._link.exchange("SR570"):
            for name in ("gain_mode", "sensitivity", "high_pass", "low_pass"):
                setattr(self._instrument, name, getattr(self._settings, name))
        self.select("dc")

    rehearse = prepare

    def select(self, path: PathName) -> None:
        self._send(*self._FILTERS[path])
        self._clock.sleep(self._SWITCHING_TIME)
