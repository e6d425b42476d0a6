"""What Agilent's two analyzers share: binary blocks, and sweeps that can be aborted."""

from typing import Any, ClassVar

import numpy as np
from pymeasure.instruments import Instrument, SCPIMixin

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import ShouldStop, wait
from gfetlab.errors import InstrumentError
from gfetlab.instruments.declarations.family import InstrumentFamily
from gfetlab.instruments.links import Connections

from .scpi import ScpiDriver

_LARGEST_BLOCK = 1 << 24
_OPERATION_COMPLETE = 1
# A sweep may take this many times what the instrument foretold, and some seconds more.
_PATIENCE, _GRACE = 3.0, 10.0
_POLLS_PER_SWEEP = 50
_SHORTEST_PAUSE, _LONG_PAUSE = 0.02, 2.0


def setting(header: str, about: str, form: str = "%.12g", **options: Any) -> Any:
    """A number that can be set and read back. A value out of range goes to the error queue."""
    return Instrument.control(f"{header}?", f"{header} {form}", f"Control {about}.", **options)


def switch(header: str, about: str) -> Any:
    return setting(header, f"whether {about}", "%d", values={True: 1, False: 0}, map_values=True)


class AgilentAnalyzer(SCPIMixin, Instrument):
    def send_blocks(self) -> None:
        self.write(":FORM:DATA REAL,64;:FORM:BORD SWAP")

    def sends_blocks(self) -> bool:
        """A preset goes back to text."""
        return str(self.ask(":FORM:DATA?")).startswith("REAL")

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

    def __init__(self, settings: InstrumentFamily, connections: Connections) -> None:
        super().__init__(settings, connections)
        self.instrument, self._clock = self.kind(self._link), connections.clock

    def _changed(self) -> InstrumentError:
        return self._fault("was preset, or had its settings changed, during a sweep")

    def _await_sweep(self, seconds: float, should_stop: ShouldStop) -> None:
        """Looks now and then, since a preset switches the RF on at a power of its own."""
        start = self._clock.now()
        pause = max(seconds / _POLLS_PER_SWEEP, _SHORTEST_PAUSE)
        while True:
            left = start + seconds - self._clock.now()
            wait(
                self._clock,
                min(left, max(pause, _LONG_PAUSE)) if left > 1e-6 else pause,
                should_stop,
            )
            with self._exchange():
                if not self.instrument.sends_blocks():
                    raise self._changed()
                if self.instrument.has_finished():
                    return
            if self._clock.now() > start + _PATIENCE * seconds + _GRACE:
                raise self._fault("does not finish its sweep. Check that it triggers internally")
