"""What became of a device, and what a user must know before trusting its numbers."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """A run folder stores these as text, so a status is compared with == and never with `is`."""

    OK = "ok"
    OPEN = "open"
    SHORT = "short"
    LEAKY = "leaky"
    DAMAGED = "damaged"
    UNSTABLE = "unstable"
    NOT_GRAPHENE = "not-graphene"
    NO_DIRAC_POINT = "no-dirac-point"
    NO_MODEL = "no-model"
    BEYOND_LIMITS = "beyond-limits"
    WAITING = "waiting"
    """The run has not come to it."""
    UNREACHED = "unreached"
    UNCONFIRMED = "unconfirmed"
    SKIPPED = "skipped"


DEAD = frozenset({Status.OPEN, Status.SHORT})
"""There is no channel, so nothing is fitted."""
NOT_JUDGED = frozenset({Status.WAITING, Status.UNREACHED, Status.UNCONFIRMED, Status.SKIPPED})
"""These count neither for nor against the yield."""
ALIVE = frozenset({Status.OK, Status.NO_DIRAC_POINT, Status.BEYOND_LIMITS, Status.NO_MODEL})
"""These count for the yield. The last three say more about the recipe than about the device."""
FAILURES = frozenset({*DEAD, Status.LEAKY, Status.DAMAGED, Status.UNSTABLE})
"""The device itself is at fault, so its curve must not be taken for a healthy one's."""


@dataclass(frozen=True)
class ResultWarning:
    topic: str
    """A few words by which the warnings of many devices are counted."""
    text: str
