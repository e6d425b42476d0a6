"""The simulated transistor at radio frequencies: a ladder of short RC lines, solved node by node.

It takes the graphene's DC properties from the card, and shares no small-signal code with the fit.
A lumped or quasi-static channel here would hide the errors of an analysis that made the same cut.
"""

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.channel import ChannelCard, ChannelPoint
from gfetlab.models.high_frequency import Bias
from gfetlab.models.two_port import Complex

# A power of two, since the sections are joined in pairs.
_SECTIONS = 64
# These keep the equations solvable without contacts, without carriers and at neutrality.
_LEAST_RESISTANCE, _LEAST_CONDUCTANCE, _LEAST_TIME = 1e-5, 1e-20, 1e-30
_GATE, _DRAIN, _INNER_GATE, _INNER_SOURCE, _INNER_DRAIN, _GROUND = np.eye(6)


def _sections(card: ChannelCard, point: ChannelPoint, voltage: float) -> tuple[Array, Array]:
    """Each section's share of the line's resistance, and its charging time, from the source on."""
    edges = np.linspace(point.vc_source, point.vc_drain, _SECTIONS + 1)
    inner = np.linspace(edges[:-1], edges[1:], 5)[1::2]
    local = card.local(inner)
    steps = card.capacitance + local.quantum_capacitance
    steps = steps / steps.sum()
    conductance = (steps * local.sheet_conductance).sum(axis=0) + _LEAST_CONDUCTANCE
    stored = steps / (1 / card.capacitance + 1 / (local.quantum_capacitance + _LEAST_CONDUCTANCE))
    length = card.length + abs(voltage) * np.sum(steps * card.slowness(inner, local))
    times = stored.sum(axis=0) * length**2 / conductance.sum()
    return conductance / conductance.sum(), times + _LEAST_TIME


def _line(resistance: Array, times: Array, jw: Complex) -> tuple[Complex, Complex, Complex]:
    """The sections in cascade, as a pi: its leg at the source, its bridge and its other leg."""
    gamma = np.sqrt(np.outer(resistance * times, jw))
    wave = gamma / resistance[:, None]
    left = right = wave * np.tanh(gamma / 2)
    bridge = -2 * wave * np.exp(-gamma) / np.expm1(-2 * gamma)
    while len(bridge) > 1:
        # The node between two neighbours goes, by the star-mesh transformation.
        first, second, middle = bridge[::2], bridge[1::2], right[::2] + left[1::2]
        star = first + second + middle
        left, right = left[::2] + first * middle / star, right[1::2] + second * middle / star
        bridge = first * second / star
    return left[0], bridge[0], right[0]


def ladder_admittance(card: ChannelCard, bias: Bias, frequency: Array) -> Complex:
    """The Y matrix from gate and drain to the source, which is grounded, as a back gate is."""
    vgs, vds, vbs = bias
    point, jw = card.operating_point(*bias), 2j * np.pi * frequency.astype(complex)
    nodal = np.zeros((frequency.size, 6, 6), complex)

    def connect(path: Array, admittance: Complex | float, control: Array | None = None) -> None:
        """A current along `path`, driven by the voltage across it or by that of `control`."""
        pattern = np.outer(path, path if control is None else control)
        nodal[:] += np.multiply.outer(admittance, pattern)

    # The two gates act on the channel as one, whose voltage is their weighted mean.
    top = card.gate_capacitance / card.capacitance
    gates = top * _INNER_GATE + (1 - top) * _GROUND
    at_source, at_drain = gates - _INNER_SOURCE, gates - _INNER_DRAIN
    driven_source, driven_drain = point.g_source * at_source, point.g_drain * at_drain
    left, bridge, right = _line(*_sections(card, point, vds - 2 * float(point.contact_drop)), jw)
    connect(at_source, left, driven_source)
    connect(at_drain, right, driven_drain)
    connect(_INNER_DRAIN - _INNER_SOURCE, bridge, driven_source - driven_drain)
    connect(_INNER_GATE - _GROUND, jw * card.area * top * card.back_gate_capacitance)

    both, slope = card.contacts(card.overdrive(vgs, vbs) - vds / 2)
    contact = 1 / max(float(both) / 2, _LEAST_RESISTANCE)
    for path in (_DRAIN - _INNER_DRAIN, _INNER_SOURCE - _GROUND):
        connect(path, contact)
        connect(path, -contact * float(point.current * slope) / 2, (at_source + at_drain) / 2)
    for metal in (_DRAIN, _GROUND):
        connect(_INNER_GATE - metal, jw * card.overlap_capacitance)
    connect(_GATE - _INNER_GATE, 1 / max(card.gate_resistance, _LEAST_RESISTANCE))

    ports, inside = slice(0, 2), slice(2, 5)
    inner = np.linalg.solve(nodal[:, inside, inside], nodal[:, inside, ports])
    return np.asarray(nodal[:, ports, ports] - nodal[:, ports, inside] @ inner, complex)
