"""A textbook FET of lumped elements, which is no graphene model."""

from dataclasses import dataclass

import numpy as np

from gfetlab.models.two_port import in_series, matrix


@dataclass(frozen=True)
class Transistor:
    """At one bias. `gm` and `gds` are the slopes of the current at its terminals."""

    gm: float
    gds: float
    gate_source: float
    """A capacitance, in F."""
    gate_drain: float
    contact_resistance: float = 0.0
    """Source plus drain."""
    gate_resistance: float = 0.0

    def admittance(self, frequency):
        contact = self.contact_resistance / 2
        # The channel's own slopes are larger, by the feedback of the contacts.
        feedback = 1 / (1 - contact * (self.gm + 2 * self.gds))
        jw = 2j * np.pi * np.asarray(frequency, float)
        across = jw * self.gate_drain
        channel = matrix(
            jw * self.gate_source + across,
            -across,
            feedback * self.gm - across,
            feedback * self.gds + across,
        )
        return in_series(
            channel, matrix(self.gate_resistance + contact, contact, contact, 2 * contact)
        )
