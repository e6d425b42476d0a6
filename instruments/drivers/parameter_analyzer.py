"""What the B1500 and the 4200A share: readings that begin with a status, a channel and a kind."""

import math
import re

from gfetlab.roles import Reading

_LETTERS = "ABCDEFGHIJ"


def lettered(reply: str, channel: int, kind: str) -> tuple[str, float]:
    """The status and the value, which is NaN on overflow or oscillation."""
    found = re.fullmatch(
        rf"([NCTVXL]){_LETTERS[channel - 1]}{kind}([+ -]?\d+\.\d+E[+-]\d\d)", reply.strip()
    )
    if found is None:
        raise ValueError(f"{reply[:40]!r} is no reading of channel {channel}")
    return found[1], math.nan if found[1] in "VX" else float(found[2])


def reading_of(current: str, voltage: str, channel: int) -> Reading:
    status, amperes = lettered(current, channel, "I")
    return Reading(amperes, status == "C", lettered(voltage, channel, "V")[1])
