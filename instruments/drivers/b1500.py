"""One SMU of a Keysight B1500, in its FLEX commands. The channel is the module's slot."""

import re
import warnings

from pymeasure.instruments.agilent import AgilentB1500

from gfetlab.instruments.declarations.smus import B1500
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .parameter_analyzer import reading_of
from .scpi import ScpiDriver, as_text

# The code of each range, by its volts. The ranges that all modules have.
_RANGES = {2.0: 20, 20.0: 200, 40.0: 400, 100.0: 1000, 200.0: 2000}
_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:E[+-]\d\d)?"


class B1500Source(ScpiDriver):
    name = "Keysight B1500"

    def __init__(self, settings: B1500, connections: Connections) -> None:
        super().__init__(settings, connections, read_termination="\r\n", write_termination="\r\n")
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            self.instrument = AgilentB1500(self._link)
        self._settings, self.capabilities = settings, settings.capabilities
        self._channel, self._range = int(settings.outlet[1] or 1), 0

    def _next_error(self) -> tuple[int, str]:
        code, message = self._ask("ERRX?").split(",", 1)
        return int(code), message.strip('"')

    def _take_over(self) -> None:
        self._write("FMT 1,0")
        modules = self.instrument.query_modules()
        if "SMU" not in modules.get(self._channel, ""):
            slots = ", ".join(str(slot) for slot, kind in modules.items() if "SMU" in kind)
            raise self._fault(f"has no SMU in slot {self._channel}, but in {slots}")

    def _learnt(self, before: str = "") -> tuple[float, float | None]:
        """Its level and its limit. One that is disconnected gives 0 V, and has no limit."""
        channel = self._channel
        reply = self._ask(f"{before}*LRN? {channel}").replace(" ", "")
        if reply == f"CL{channel}":
            return 0.0, None
        found = re.fullmatch(rf"D([VI]){channel},(\d+),({_NUMBER}),({_NUMBER}),.*", reply)
        if found is None:
            raise ValueError(f"{reply[:60]!r} is not the state of channel {channel}")
        if found[1] == "I":
            raise self._fault("is sourcing current. Bring it to zero and disconnect it by hand")
        return float(found[3]), abs(float(found[4]))

    def state(self) -> SourceState:
        with self._exchange():
            return SourceState(self._learnt()[0], on=True)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        assert current_limit is not None
        channel = self._channel
        self._range = next(code for volts, code in _RANGES.items() if volts >= highest_voltage)
        with self._exchange():
            # The precise converter, for whole cycles, and no resistor in series.
            self._write(
                f"CN {channel}", f"AAD {channel},1", f"AIT 1,2,{round(self._settings.nplc)}"
            )
            self._write(
                f"SSR {channel},0",
                "FMT 1,0",
                f"DV {channel},{self._range},0,{as_text(current_limit)}",
            )
            return self._learnt()[1]

    def apply(self, level: float) -> float:
        """Without a limit, the last one stays."""
        with self._exchange():
            return self._learnt(f"DV {self._channel},{self._range},{as_text(level)};")[0]

    def switch(self, on: bool) -> None:
        """Disconnected, a gate would float."""

    def read_current(self) -> Reading:
        with self._exchange():
            replies = (self._ask(f"T{kind} {self._channel},0") for kind in "IV")
            return reading_of(next(replies), next(replies), self._channel)
