"""A FormFactor prober under Velox, with its wafer map loaded and aligned."""

from pymeasure.instruments import Instrument

from gfetlab.errors import InstrumentError, MoveRefused
from gfetlab.instruments.declarations.probing import Velox
from gfetlab.instruments.links import Connections
from gfetlab.setup.wafer import Visit

_NAME = "Velox prober"
_SPEED_PERCENT = 100


class VeloxProber:
    """PyMeasure's class leaves out subdie 0, and returns as if it had moved past the map's end."""

    def __init__(self, settings: Velox, connections: Connections) -> None:
        self._link = connections.visa(settings)
        self._instrument = Instrument(self._link, _NAME, includeSCPI=False)

    def _command(self, command: str, refusal: type[InstrumentError] = InstrumentError) -> str:
        """Every command is answered with "code: text"."""
        with self._link.exchange(_NAME):
            code, text = str(self._instrument.ask(command)).split(":", 1)
            failed = int(code)
        if failed:
            raise refusal(f"The {_NAME} refused '{command}' with error {failed}: {text.strip()}.")
        return text.strip()

    def identify(self) -> str:
        with self._link.exchange(_NAME):
            identity = str(self._instrument.ask("*IDN?")).removeprefix("0:").strip()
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
