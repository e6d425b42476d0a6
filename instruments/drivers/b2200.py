"""The Keysight B2200 switch matrix, as one card of 14 inputs and 48 outputs."""

import re
from collections.abc import Set

from gfetlab.errors import InstrumentError

from .scpi import ScpiDriver


class B2200Matrix(ScpiDriver):
    name = "Keysight B2200"

    def rehearse(self) -> None:
        self.connect(set())

    def connect(self, crosspoints: Set[tuple[int, int]]) -> None:
        with self._exchange():
            # It opens every relay, and ends the bias, ground and couple modes of the last user.
            self._write("*RST", ":ROUT:FUNC ACON", ":OPEN:CARD 0")
            # The free rule lets one source reach every device of an array.
            self._write(":CONN:RULE 0,FREE", ":CONN:SEQ 0,BBM")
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
