"""The Keysight B2200 switch matrix, as one card of 14 inputs and 48 outputs."""

import re
from collections.abc import Set

from pymeasure.instruments import Instrument

from gfetlab.errors import InstrumentError
from gfetlab.instruments.links import Connections
from gfetlab.setup.role_tables import Matrix

from .scpi import ScpiDriver


class B2200Matrix(ScpiDriver):
    name = "Keysight B2200"

    def __init__(self, settings: Matrix, connections: Connections) -> None:
        self._link = connections.visa(settings)
        self.instrument = Instrument(self._link, self.name, includeSCPI=False)

    def _is_model(self, identity: str) -> bool:
        return "B220" in identity.upper()

    def connect(self, crosspoints: Set[tuple[int, int]]) -> None:
        with self._exchange():
            self.instrument.write(":ROUT:FUNC ACON")
            self.instrument.write(":OPEN:CARD 0")
            # The free rule lets one source reach every device of an array.
            self.instrument.write(":CONN:RULE 0,FREE")
            self.instrument.write(":CONN:SEQ 0,BBM")
            if crosspoints:
                listed = ",".join(f"0{source:02d}{pin:02d}" for source, pin in sorted(crosspoints))
                self.instrument.write(f":CLOS (@{listed})")
        self.confirm()
        self.verify(crosspoints)

    def verify(self, crosspoints: Set[tuple[int, int]]) -> None:
        with self._exchange():
            found = re.findall(r"\d+", self._ask(":CLOS:CARD? 0"))
        closed = {divmod(int(channel) % 10_000, 100) for channel in found}
        if closed != crosspoints:
            raise InstrumentError(
                f"The {self.name} at {self._link.address} has the relays {sorted(closed)} closed, "
                f"and not {sorted(crosspoints)}."
            )
