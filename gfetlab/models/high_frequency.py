"""Any card as a noisy two-port, at one bias and an array of frequencies."""

import numpy as np

from gfetlab.basics.arrays import Array

from .channel import ChannelCard
from .distributed import two_port_at
from .interface import Card
from .resonator import small_signal
from .resonator.bistability import driven_compliance
from .resonator.card import ResonatorCard
from .resonator.channel import operating_point
from .thermal import thermal_noise
from .two_port import Complex

Bias = tuple[float, float, float]
"""Vgs, Vds and Vbs."""


def device_admittance(card: Card, bias: Bias, frequency: Array, drive: float = 0.0) -> Complex:
    """Return any card's Y-parameters in S, without pads, at `frequency` Hz.

    `drive` is the peak voltage on the gate, to which only a drum reacts.
    """
    if isinstance(card, ResonatorCard):
        point = operating_point(card, *bias[:2])
        compliance = driven_compliance(card, float(point.vc), drive, frequency)
        return small_signal.admittance(card, point, frequency, compliance)
    assert isinstance(card, ChannelCard)
    return two_port_at(card, *bias).admittance(frequency)


def thermal_drain_noise(card: Card, bias: Bias, frequency: Array) -> Array:
    """Return all but the 1/f part of the drain's noise current, in A^2/Hz.

    A fixed channel is taken to be as noisy as it is without Vds, so hot carriers are left out.
    """
    if isinstance(card, ResonatorCard):
        return small_signal.drain_noise(card, operating_point(card, *bias[:2]), frequency).thermal
    vgs, vds, vbs = bias
    unbiased = float(card.operating_point(vgs - vds / 2, 0.0, vbs - vds / 2).gds)
    return np.full_like(frequency, thermal_noise(unbiased, card.temperature))


def flicker_at_one_hertz(card: Card, bias: Bias) -> float:
    """Return the density of the drain current's 1/f noise at 1 Hz, in A^2/Hz."""
    current = float(card.operating_point(*bias).current)
    return float(card.noise(*bias).total) * current**2 if current else 0.0
