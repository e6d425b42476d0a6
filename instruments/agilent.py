"""What Agilent's two analyzers share: binary blocks, and sweeps that can be aborted."""

from typing import Any, ClassVar

import numpy as np
from pymeasure.instruments import Instrument, SCPIMixin

from gfetlab.arrays import Array
from gfetlab.clock import ShouldStop, wait
from gfetlab.connection import Connection
from gfetlab.errors import InstrumentError

from .connections import Connections
from .scpi_driver import ScpiDriver

_LARGEST_BLOCK = 1 << 24
_OPERATION_COMPLETE = 1
# A sweep may take this many times what the instrument foretold, and some seconds more.
_PATIENCE, _GRACE = 3.0, 10.0
_LOOKS_PER_SWEEP = 20


def setting(header: str, about: str, form: str = "%.12g", **options: Any) -> Any:
    """A number that can be set and read back. A value out of range goes to the error queue."""
    return Instrument.control(f"{header}?", f"{header} {form}", f"Control {about}.", **options)


def switch(header: str, about: str) -> Any:
    return setting(header, f"whether {about}", "%d", values={True: 1, False: 0}, map_values=True)


class AgilentAnalyzer(SCPIMixin, Instrument):
    def binary_values(self, query: str) -> Array:
        """A definite-length block of little-endian 64-bit numbers."""
        self.write(query)
        mark = self.read_bytes(2)
        if mark[:1] != b"#":
            raise ValueError("a block of numbers was expected")
        length = int(self.read_bytes(int(mark[1:])))
        if not 0 < length <= _LARGEST_BLOCK:
            raise ValueError(f"a block of {length} bytes")
        block = self.read_bytes(length + 1)
        values = np.frombuffer(block[:-1], "<f8").astype(float)
        if block[-1:] != b"\n" or not np.all(np.abs(values) < 1e30):
            raise ValueError("a damaged block of numbers")
        return values

    def start(self, trigger: str) -> None:
        """Unlike *OPC?, this leaves the link free, so that the sweep can be aborted."""
        self.ask("*ESR?")
        self.write(f"{trigger};*OPC")

    def has_finished(self) -> bool:
        return bool(int(self.ask("*ESR?")) & _OPERATION_COMPLETE)


class AnalyzerDriver(ScpiDriver):
    """The role's side of an analyzer: every failure is an `InstrumentError`."""

    kind: ClassVar[type[AgilentAnalyzer]]

    def __init__(self, settings: Connection, connections: Connections) -> None:
        self._link, self._clock = connections.visa(settings), connections.clock
        self.instrument = self.kind(self._link)

    def _is_model(self, identity: str) -> bool:
        return self.name.split()[-1] in identity.upper()

    def _fault(self, what: str) -> InstrumentError:
        return InstrumentError(f"The {self.name} at {self._link.address} {what}.")

    def _await_sweep(self, seconds: float, should_stop: ShouldStop) -> None:
        deadline = self._clock.now() + _PATIENCE * seconds + _GRACE
        wait(self._clock, seconds, should_stop)
        while True:
            with self._exchange():
                if self.instrument.has_finished():
                    return
            if self._clock.now() > deadline:
                raise self._fault("does not finish its sweep. Check that it triggers internally")
            wait(self._clock, max(seconds / _LOOKS_PER_SWEEP, 0.02), should_stop)
