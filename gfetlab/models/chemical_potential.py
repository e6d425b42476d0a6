"""The drain current of Mavredakis et al., Nanoscale 10, 14947 (2018), equations A6 to A10.

Vc is the chemical potential in volts, positive for electrons. All is in SI units.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import e, hbar, pi

from ..arrays import Array
from .cards import Card
from .contacts import solve_series

FERMI_VELOCITY = 1e6
# The quantum capacitance is K |Vc|; K is in F/(V m^2).
K: float = 2 * e**3 / (pi * (hbar * FERMI_VELOCITY) ** 2)


@dataclass(frozen=True)
class OperatingPoint:
    """The state of a device at each of an array of biases."""

    current: Array
    gm: Array
    gds: Array
    gm_over_id: Array
    """Finite at Vds = 0, unlike the quotient."""
    vc_source: Array
    vc_drain: Array
    g_source: Array
    """The conductance of the whole channel if it had its source end's charge."""
    g_drain: Array
    feedback: Array
    """D: the factor by which the contacts reduce any change in the channel's current."""


def chemical_potential(card: Card, overdrive: Array) -> Array:
    """Vc where the gates stand `overdrive` volts from neutrality (A6)."""
    c = card.capacitance
    return 2 * c * overdrive / (c + np.sqrt(c**2 + 2 * K * c * np.abs(overdrive)))


def charge(card: Card, vc: Array) -> Array:
    """The mobile charge per area, residual charge included, in C/m^2."""
    return K * vc**2 / 2 + float(e) * card.residual_density


def voltage_slope(card: Card, vc: Array) -> Array:
    """|dV/dVc|: the channel voltage that moves the chemical potential by one volt."""
    return 1 + K * np.abs(vc) / card.capacitance


def _mean_magnitudes(one: Array, other: Array) -> tuple[Array, Array]:
    """The means of |Vc| and |Vc|^3 between two values, without dividing by their distance."""
    total, squares = np.abs(one) + np.abs(other), one**2 + other**2
    crosses = one * other < 0
    divisor = np.where(crosses, total, 1.0)
    first = np.where(crosses, squares / divisor, total) / 2
    third = np.where(crosses, (squares**2 - 2 * (one * other) ** 2) / divisor, total * squares) / 4
    return first, third


def mean_charge(card: Card, one: Array, other: Array) -> Array:
    """The charge averaged over the channel voltage between two values of Vc.

    This is A10 divided by the voltage, in a form that holds as that voltage goes to zero.
    """
    first, third = _mean_magnitudes(one, other)
    second = (one**2 + one * other + other**2) / 3
    mean_square = (second + K * third / card.capacitance) / voltage_slope(card, first)
    return charge(card, np.sqrt(mean_square))


def gate_overdrive(card: Card, vgs: ArrayLike, vbs: ArrayLike) -> Array:
    """The two gates' distance from neutrality, weighted by their capacitances."""
    top = card.gate_capacitance * (np.asarray(vgs, dtype=float) - card.flat_band)
    back = card.back_gate_capacitance * (np.asarray(vbs, dtype=float) - card.back_flat_band)
    return (top + back) / card.capacitance


def operating_point(
    card: Card, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0
) -> OperatingPoint:
    """Current and slopes at the outer terminals, with the contacts solved self-consistently."""
    overdrive, drain = np.broadcast_arrays(gate_overdrive(card, vgs, vbs), np.asarray(vds, float))
    per_charge = card.mobility * card.width / card.length
    each_contact = card.contact_resistance / 2

    def ends(current: Array) -> tuple[Array, Array]:
        drop = current * each_contact
        return (
            chemical_potential(card, overdrive - drop),
            chemical_potential(card, overdrive - drain + drop),
        )

    def feedback_at(vc_source: Array, vc_drain: Array) -> Array:
        return 1 + each_contact * per_charge * (charge(card, vc_source) + charge(card, vc_drain))

    def channel(current: Array) -> tuple[Array, Array]:
        vc = ends(current)
        inner = drain - current * card.contact_resistance
        return per_charge * mean_charge(card, *vc) * inner, feedback_at(*vc)

    current = solve_series(channel, drain, card.contact_resistance)
    vc_source, vc_drain = ends(current)
    g_source, g_drain = (per_charge * charge(card, vc) for vc in (vc_source, vc_drain))
    feedback = feedback_at(vc_source, vc_drain)
    # (Q at the source - Q at the drain) over the inner voltage, again without the division.
    mean_slope = voltage_slope(card, _mean_magnitudes(vc_source, vc_drain)[0])
    charge_slope = K * (vc_source + vc_drain) / 2 / mean_slope
    gate_share = card.gate_capacitance / card.capacitance
    mean = mean_charge(card, vc_source, vc_drain)
    gm_over_id = gate_share * charge_slope / (np.where(mean > 0, mean, 1.0) * feedback)
    return OperatingPoint(
        current=current,
        gm=gm_over_id * current,
        gds=g_drain / feedback,
        gm_over_id=gm_over_id,
        vc_source=vc_source,
        vc_drain=vc_drain,
        g_source=g_source,
        g_drain=g_drain,
        feedback=feedback,
    )
