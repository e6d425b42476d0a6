"""A FormFactor prober under Velox, with its wafer map loaded and aligned."""

from pymeasure.instruments import Instrument

from gfetlab.errors import InstrumentError, MoveRefused
from gfetlab.instruments.declarations.probing import Velox
from gfetlab.instruments.links import Connections
from gfetlab.setup.wafer import Visit

_NAME = "Velox prober"
_SPEED_PERCENT = 100
_MOST_NOTICES = 50


class VeloxProber:
    """PyMeasure's class leaves out subdie 0, and returns as if it had moved past the map's end."""

    def __init__(self, settings: Velox, connections: Connections) -> None:
        self._link = connections.visa(settings)
        self._instrument = Instrument(self._link, _NAME, includeSCPI=False)
        self._framed, self._number = settings.is_framed, 0
        self._registered_on: object = None

    def _ask(self, command: str) -> str:
        """Gives "code: text". The message server numbers its replies."""
        if not self._framed:
            return str(self._instrument.ask(command))
        if self._registered_on is not self._link.connection:
            self._instrument.ask("FCN=1:RegisterProberApp:gfetlab gfetlab 0")
            self._registered_on = self._link.connection
        self._number = self._number % 998 + 2
        name, _, arguments = command.partition(" ")
        self._instrument.write(f"Cmd={self._number}:{name}:{arguments}")
        for _ in range(_MOST_NOTICES):
            whose, _, reply = str(self._instrument.read()).strip().partition(":")
            if whose == f"Rsp={self._number}":
                return reply
        raise ValueError("none of its messages answers ours")

    def _command(self, command: str, refusal: type[InstrumentError] = InstrumentError) -> str:
        with self._link.exchange(_NAME):
            code, _, text = self._ask(command).partition(":")
            failed = int(code)
        if failed:
            raise refusal(f"The {_NAME} refused '{command}' with error {failed}: {text.strip()}.")
        return text.strip()

    def identify(self) -> str:
        if self._framed:
            identity = "Velox, version " + self._command("ReportSoftwareVersion").strip('"')
        else:
            with self._link.exchange(_NAME):
                # Twice, so that the link knows the name by which to get in step after a fault.
                identity = [self._ask("*IDN?") for _ in range(2)][-1].removeprefix("0:").strip()
        if self._command("IsAppRegistered WaferMap") != "1":
            raise InstrumentError(f"The {_NAME} has no wafer map. Open one, and align the wafer.")
        return identity

    def separate(self) -> None:
        self._command(f"MoveChuckSeparation {_SPEED_PERCENT}")

    def land_on(self, visit: Visit) -> None:
        die, site = visit[0].place
        if die is not None:
            wanted = [*map(str, die), str(site)]
            reached = self._command(f"StepNextDie {' '.join(wanted)}", MoveRefused).split()[:3]
            if reached != wanted:
                raise MoveRefused(
                    f"The {_NAME} went to '{' '.join(reached)}', and not to '{' '.join(wanted)}'."
                )
        self._command(f"MoveChuckContact {_SPEED_PERCENT}")
