"""One SMU of a Keysight B1500 or B1505, in its FLEX commands. The channel is the module's slot."""

import re

from gfetlab.instruments.declarations.parameter_analyzers import B1500
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading, SourceState

from .parameter_analyzer import ModuleSource, parse_reading
from .scpi import as_text

_NUMBER = r"[+-]?\d+\.\d+E[+-]\d\d"
_READINGS_WITH_STATUS = "FMT 1,0"


class B1500Source(ModuleSource):
    name = "Keysight B1500"

    def __init__(self, settings: B1500, connections: Connections) -> None:
        super().__init__(settings, connections, read_termination="\r\n", write_termination="\r\n")
        self._link.clear_buffer = "BC"
        self._range_code = 0
        """The lowest range that it may use, in tenths of a volt. With 0 it chooses."""

    def _next_error(self) -> tuple[int, str]:
        code, message = self._ask("ERRX?").split(",", 1)
        return int(code), message.strip('"')

    def _take_over(self) -> None:
        self._write(_READINGS_WITH_STATUS)
        slots = [each.partition(",")[0].strip() for each in self._ask("UNT?").split(";")]
        self._take_module({slot: name for slot, name in enumerate(slots, start=1) if name != "0"})

    def _level_and_limit(self, before: str = "") -> tuple[float, float] | None:
        """Ask for both after the commands `before`. A channel whose switch is open has neither."""
        channel = self._channel
        reply = self._ask(f"{before}*LRN? {channel}").replace(" ", "")
        if reply == f"CL{channel}":
            return None
        found = re.fullmatch(rf"D([VI]){channel},(\d+),({_NUMBER}),({_NUMBER}),.*", reply)
        if found is None:
            raise ValueError(f"{reply[:60]!r} is not the state of channel {channel}")
        if found[1] == "I":
            raise self._fault("is sourcing current. Bring it to zero and disconnect it by hand")
        return float(found[3]), abs(float(found[4]))

    def state(self) -> SourceState:
        with self._exchange():
            held = self._level_and_limit()
        return SourceState(held[0], on=True) if held else SourceState(0.0, on=False)

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        assert current_limit is not None
        channel = self._channel
        self._range_code = round(10 * self._settings.range_for(highest_voltage))
        with self._exchange():
            self._write(
                f"CN {channel}",
                f"AAD {channel},1",  # The high-resolution converter.
                f"SSR {channel},0",  # No resistor in series.
                self._integration(),
                _READINGS_WITH_STATUS,
                f"DV {channel},{self._range_code},0,{as_text(current_limit)}",
            )
            held = self._level_and_limit()
        return held and held[1]

    def current_limit(self) -> float | None:
        with self._exchange():
            held = self._level_and_limit()
        return held and held[1]

    def _integration(self) -> str:
        return f"AIT 1,2,{round(self._settings.nplc)}"

    def apply(self, level: float) -> float:
        """The current limit is left out, so that it stays as it is."""
        with self._exchange():
            held = self._level_and_limit(f"DV {self._channel},{self._range_code},{as_text(level)};")
        if held is None:
            raise self._fault(f"has disconnected channel {self._channel}, as a reset does")
        return held[0]

    set_voltage = apply

    def read_current(self) -> Reading:
        channel = self._channel
        with self._exchange():
            # All channels share one integration time, and the other role may have set its own.
            self._write(self._integration())
            current, limited = parse_reading(self._ask(f"TI {channel},0"), channel, "I")
            voltage, _ = parse_reading(self._ask(f"TV {channel},0"), channel, "V")
        return Reading(current, limited, voltage)
