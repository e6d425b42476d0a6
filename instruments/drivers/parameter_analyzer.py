"""What the B1500 and the 4200A share: modules, and readings that begin with three letters."""

import math
import re
from typing import Any

from gfetlab.instruments.declarations.parameter_analyzers import ParameterAnalyzer
from gfetlab.instruments.links import Connections
from gfetlab.roles import Capabilities

from .scpi import ScpiDriver

_LETTERS = "ABCDEFGHIJ"


def parse_reading(reply: str, channel: int, quantity: str) -> tuple[float, bool]:
    """The value, which is NaN on overflow or oscillation, and whether it is at its current limit.

    The three letters are the status, the channel, and the quantity, which is "I" or "V".
    """
    found = re.fullmatch(
        rf"([NCTVXL]){_LETTERS[channel - 1]}{quantity}([+ -]?\d+\.\d+E[+-]\d\d)", reply.strip()
    )
    if found is None:
        raise ValueError(f"{reply[:40]!r} is no reading of channel {channel}")
    status, value = found.groups()
    return math.nan if status in "VX" else float(value), status == "C"


class ModuleSource(ScpiDriver):
    """One SMU of a mainframe. It is never reset or cleared, which would drop all the others."""

    _FOLLOWS_IEEE_488_2 = False

    def __init__(
        self, settings: ParameterAnalyzer, connections: Connections, **link_options: Any
    ) -> None:
        super().__init__(settings, connections, **link_options)
        self._settings, self._channel = settings, int(settings.outlet[1] or 1)
        self.capabilities: Capabilities = settings.capabilities

    def _take_module(self, fitted: dict[int, str]) -> None:
        """Take the limits of this channel's module, of all those that the mainframe names."""
        known = self._settings.modules
        if (module := fitted.get(self._channel)) not in known:
            usable = ", ".join(str(channel) for channel, name in fitted.items() if name in known)
            raise self._fault(
                f"has {f'a {module}' if module else 'nothing'} in channel {self._channel}. "
                f"The channels that gfetlab can drive are: {usable or 'none'}"
            )
        self.found["module"] = module
        self._settings = self._settings.model_copy(update={"module": module})
        self.capabilities = self._settings.capabilities

    def switch(self, on: bool) -> None:
        """It stays on at 0 V, since a gate that is disconnected would float."""
