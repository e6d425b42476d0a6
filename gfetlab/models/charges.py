"""The charges on a transistor's terminals, and their capacitances.

The channel's charge is shared between source and drain in proportion to its distance from each,
so the terminals' charges add up to zero and depend on the present voltages alone.
"""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array

from .channel import Channel, ChannelCard
from .quadrature import MOST_NODES, nodes_between, running_rule

# A channel without any carriers still has to be divided by; this is in siemens per square.
_LEAST_CONDUCTANCE = 1e-30


@dataclass(frozen=True)
class Slices:
    """The channel cut across at one or more biases. The slices lie along the first axis."""

    vc: Array
    voltage: Array
    """Each slice's share of the voltage over the channel."""
    length: Array
    """Its share of the length."""
    position: Array
    """Its distance from the source, over the length."""
    effective_position: Array
    """The same in the longer channel that stands for velocity saturation."""
    charge: Array
    """The net charge per area, which is positive for electrons."""
    capacitance: Array
    """Per area: the gates' in series with the quantum capacitance."""
    transit: Array
    """The squared effective length over the mean sheet conductance, in ohm m^2.

    Times a capacitance per area, it is the channel's RC time.
    """


@dataclass(frozen=True)
class Charges:
    """The channel's own, in C and F. Cii is dQi/dVi, and Cij is -dQi/dVj."""

    gate: Array
    back_gate: Array
    drain: Array
    source: Array
    cgs: Array
    cgd: Array
    cdg: Array
    cdd: Array


def _distance_from_source(shares: Array, point: Channel) -> Array:
    """The sum of the shares between the source and each node. The nodes rise in Vc."""
    lower, upper = np.split(shares, 2)
    rule = running_rule(len(lower))
    from_lowest = np.concatenate(
        [np.tensordot(rule, lower, 1), lower.sum(axis=0) + np.tensordot(rule, upper, 1)]
    )
    return np.where(point.vc_source <= point.vc_drain, from_lowest, 1 - from_lowest)


def cut_channel(card: ChannelCard, point: Channel, nodes: int = MOST_NODES) -> Slices:
    """The channel in slices, with `nodes` of them on each side of neutrality."""
    vc, weight = nodes_between(point.vc_source, point.vc_drain, card.potential_scale, (nodes, 0))
    local = card.local(vc)
    both = card.capacitance + local.quantum_capacitance
    voltage = weight * both / np.sum(weight * both, axis=0)
    conductance = np.maximum(local.sheet_conductance, _LEAST_CONDUCTANCE)
    mean_conductance = np.sum(voltage * conductance, axis=0)

    # The same current passes every slice, so its length goes as its conductance times its voltage.
    # Velocity saturation makes each slice act as if it were longer by `added`.
    source, drain = (card.overdrive_at(end) for end in (point.vc_source, point.vc_drain))
    added = voltage * np.abs(source - drain) * card.slowness(vc, local)
    effective_length = card.length + added.sum(axis=0)
    effective = voltage * conductance / mean_conductance
    length = (effective * effective_length - added) / card.length
    return Slices(
        vc=vc,
        voltage=voltage,
        length=length,
        position=_distance_from_source(length, point),
        effective_position=_distance_from_source(effective, point),
        charge=card.net_charge(vc),
        capacitance=card.capacitance * local.quantum_capacitance / both,
        transit=effective_length**2 / mean_conductance,
    )


def gate_share(card: ChannelCard) -> float:
    """The part of the gate's voltage that acts on the channel. A back gate has the rest."""
    return card.gate_capacitance / card.capacitance


def gate_to_back_gate(card: ChannelCard) -> float:
    """The capacitance between the two gates, through the graphene, in F."""
    return card.area * card.back_gate_capacitance * gate_share(card)


def terminal_charges(
    card: ChannelCard, point: Channel, vgs: Array | float, vbs: Array | float = 0.0
) -> Charges:
    """The charges on the gates, the drain and the source, and the capacitances between them.

    Parameters
    ----------
    card
        The transistor.
    point
        Its operating point.
    vgs, vbs
        The gates' voltages at that point, in V. Only their difference is used.

    Returns
    -------
    Charges
        In C and F, without the overlaps. The capacitances are the charges' exact derivatives in
        the voltages behind the contacts. They are not reciprocal: Cdg differs from Cgd.

    Notes
    -----
    With q the net charge per area and x the distance from the source, the gates hold W times the
    integral of q dx, and the drain holds -W times that of q x/L dx. A small signal is linear in
    the effective position once it is multiplied by the local conductance, which gives the
    derivatives as means over the channel's voltage.

    In the chemical-potential and two-carrier models the residual carriers conduct but store no
    charge, so the capacitance falls to zero at neutrality. That of real graphene does not.
    """
    slices = cut_channel(card, point)
    induced = card.area * np.sum(slices.length * slices.charge, axis=0)
    drain = -card.area * np.sum(slices.length * slices.position * slices.charge, axis=0)
    between_gates = gate_to_back_gate(card) * (vgs - card.flat_band - vbs + card.back_flat_band)
    share = gate_share(card)

    stored = slices.transit * slices.voltage * slices.capacitance
    by_source = point.g_source * stored * (1 - slices.effective_position)
    by_drain = point.g_drain * stored * slices.effective_position
    return Charges(
        gate=share * induced + between_gates,
        back_gate=(1 - share) * induced - between_gates,
        drain=drain,
        source=-induced - drain,
        cgs=share * by_source.sum(axis=0),
        cgd=share * by_drain.sum(axis=0),
        cdg=share * np.sum(slices.position * (by_source + by_drain), axis=0),
        cdd=np.sum(slices.position * by_drain, axis=0),
    )
