"""What the two simulated analyzers share: sweeps that take time, and traces as blocks."""

import math
from collections.abc import Callable

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import Clock
from gfetlab.instruments.sim.simulator import Roles

from .scpi import CommandError, ScpiInstrument, block, choice, number

_EXTREME = choice("MINimum", "MAXimum")


def model_of(roles: Roles) -> str:
    table = next(iter(roles.values()))
    return str(table.model if (table.model or "")[-1:].isalpha() else f"{table.number}A")


class SweptAnalyzer(ScpiInstrument):
    """A trace changes only when a sweep has run to its end."""

    def __init__(self, model: str, clock: Clock, frequencies: tuple[float, float]) -> None:
        super().__init__(f"Agilent Technologies,{model},SIMULATED,gfetlab")
        self.clock = clock
        self._ends, self._awaited, self._events = math.inf, False, 0
        self.action("*OPC", self._await_end)
        self.action("*OPC?", self._wait_for_end)
        self.action("*WAI", self._wait_for_end)
        self.action("*ESR?", self._take_events)
        self.action(":ABORt", self.abort)
        self.setting(":FORMat:BORDer", choice("NORMal", "SWAPped"), "NORM", "order")
        self.setting(":FORMat[:TRACe][:DATA]", _data_format, "ASC,0", "format")
        low, high = frequencies
        self.ranged("[:SENSe[1]]:FREQuency:STARt", "start", (low, high), low, self._keep_order)
        self.ranged("[:SENSe[1]]:FREQuency:STOP", "stop", (low, high), high, self._keep_order)

    def ranged(
        self,
        header: str,
        name: str,
        limits: tuple[float, float],
        default: float,
        held: Callable[[float], float] = float,
    ) -> None:
        """A number that is `held` rounded, and whose query also gives its limits."""
        self.setting(header, lambda text: held(number(*limits)(text)), default, name)

        def ask(argument: str) -> str:
            value = limits[_EXTREME(argument) == "MAX"] if argument else self.stored[name]
            return f"{value:+d}" if isinstance(value, int) else f"{value:+.11E}"

        self.register(header + "?", ask)

    def _keep_order(self, edge: float) -> float:
        """An edge that passes the other one takes it along."""
        self.stored["start"] = min(self.stored["start"], edge)
        self.stored["stop"] = max(self.stored["stop"], edge)
        return edge

    def reset(self) -> None:
        super().reset()
        self.abort()

    def handle(self, line: str) -> str | None:
        self._catch_up()
        return super().handle(line)

    def measure(self) -> None:
        """Take the trace, as the sweep ends."""
        raise NotImplementedError

    @property
    def sweeping(self) -> bool:
        return self._ends < math.inf

    def begin(self, seconds: float) -> None:
        self._ends = self.clock.now() + seconds

    def abort(self) -> None:
        self._ends = math.inf

    def _catch_up(self) -> None:
        if self.clock.now() >= self._ends:
            self.abort()
            self.measure()
        if self._awaited and not self.sweeping:
            self._awaited, self._events = False, self._events | 1

    def _await_end(self) -> None:
        self._awaited = True

    def _wait_for_end(self) -> int:
        if self.sweeping:
            self.clock.sleep(self._ends - self.clock.now())
            self._ends = self.clock.now()
            self._catch_up()
        return 1

    def _take_events(self) -> int:
        self._catch_up()
        events, self._events = self._events, 0
        return events

    def block(self, values: Array) -> str:
        """Each character stands for one byte."""
        if self.stored["format"] == "ASC,0":
            return ",".join(f"{value:+.11E}" for value in values)
        order = "<" if self.stored["order"] == "SWAP" else ">"
        data = np.asarray(values, order + ("f8" if self.stored["format"] == "REAL,64" else "f4"))
        return block(data.tobytes())


def _data_format(text: str) -> str:
    kind, _, bits = (part.strip() for part in text.partition(","))
    if choice("ASCii", "REAL")(kind) == "ASC":
        return "ASC,0"
    if bits.lstrip("+") not in ("32", "64"):
        raise CommandError(-224, "Illegal parameter value")
    return f"REAL,{bits.lstrip('+')}"
