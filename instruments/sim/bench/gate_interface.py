"""The simulated gate at audio frequencies: an interface that is spread along the channel.

It is a ladder that is solved node by node, with each section at its own potential. It shares no
code with the analysis, which takes the channel as uniform.
"""

from dataclasses import dataclass

import numpy as np
from scipy.constants import e, k
from scipy.integrate import cumulative_trapezoid

from gfetlab.basics.arrays import Array
from gfetlab.models.channel import ChannelCard, K
from gfetlab.models.two_port import Complex
from gfetlab.setup.simulation import AcSimulation

_SECTIONS = 12
# In Hz. A constant-phase element has the card's capacitance here.
_STATED_AT = 1e3
# These keep the equations solvable without contacts, and without carriers.
_LEAST_RESISTANCE, _LEAST_CONDUCTANCE = 1e-3, 1e-12


@dataclass(frozen=True)
class GateResponse:
    drawn: Complex
    by_source: Complex
    """The gate's current for each volt on it, and the part of that which leaves by the source."""
    induced: Complex
    """gm over the DC gm."""


def _quantum_capacitance(card: ChannelCard, overdrive: Array) -> Array:
    """At the card's temperature, by a table of the charge against the chemical potential."""
    thermal, potential = k * card.temperature / e, np.linspace(0, 1, 2001) ** 2
    quantum = 2 * K * thermal * np.logaddexp(potential / thermal / 2, -potential / thermal / 2)
    charge = cumulative_trapezoid(quantum, potential, initial=0)
    return np.interp(np.abs(overdrive), potential + charge / card.capacitance, quantum)


def gate_response(
    card: ChannelCard,
    truth: AcSimulation,
    bias: tuple[float, float, float],
    ends: tuple[float, Complex],
    frequency: Array,
) -> GateResponse:
    """`ends` are the impedances from the source and from the drain to ground."""
    gate, back, drain = bias
    point, jw = card.operating_point(gate, drain, back), 2j * np.pi * frequency[:, None]
    drop, middles = float(point.contact_drop), (np.arange(_SECTIONS) + 0.5) / _SECTIONS
    overdrive = card.overdrive(gate, back) - drop - (drain - 2 * drop) * middles
    quantum = _quantum_capacitance(card, overdrive)
    sheet = card.local(card.potential(overdrive)).sheet_conductance + _LEAST_CONDUCTANCE
    half = card.length / card.width / sheet / (2 * _SECTIONS)
    contact = float(card.contacts(card.overdrive(gate, back) - drain / 2)[0]) / 2
    contact = max(contact, _LEAST_RESISTANCE)

    stated = 2 * np.pi * _STATED_AT
    layer = card.gate_capacitance * stated * (jw / stated) ** truth.cpe_exponent / jw
    below = card.back_gate_capacitance

    def share(top: Complex | float) -> Complex:
        """Of a change of the gate's voltage, the charge per area that the graphene takes."""
        return np.asarray(top * quantum / (top + below + quantum), complex)

    shunt = jw * share(layer) * card.area / _SECTIONS
    links = 1 / (half[:-1] + half[1:])
    to_source, to_drain = 1 / (half[0] + contact + ends[0]), 1 / (half[-1] + contact + ends[1])
    nodal = np.zeros((frequency.size, _SECTIONS, _SECTIONS), complex)
    nodal += np.diag(np.append(links, 0) + np.append(0, links))
    nodal -= np.diag(links, 1) + np.diag(links, -1)
    nodal[:, range(_SECTIONS), range(_SECTIONS)] += shunt
    nodal[:, 0, 0] += to_source
    nodal[:, -1, -1] += to_drain
    channel = np.linalg.solve(nodal, shunt[..., None])[..., 0]

    overlap = jw[:, 0] * card.overlap_capacitance
    drawn = np.sum(shunt * (1 - channel), axis=1) + 2 * overlap
    at_interface = 1 / (1 + (truth.solution_resistance + card.gate_resistance) * drawn)
    induced = np.mean(share(layer) / share(card.gate_capacitance) * (1 - channel), axis=1)
    by_source = to_source * channel[:, 0] + overlap
    return GateResponse(at_interface * drawn, at_interface * by_source, at_interface * induced)
