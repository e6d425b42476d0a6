"""Any card as a noisy two-port, at one bias and an array of frequencies."""

import numpy as np

from gfetlab.basics.arrays import Array

from .channel import ChannelCard
from .interface import Card
from .resonator import small_signal
from .resonator.bistability import driven_compliance
from .resonator.card import ResonatorCard
from .resonator.channel import operating_point
from .thermal import thermal_noise
from .two_port import Complex, Transistor

Bias = tuple[float, float, float]
"""Vgs, Vds and Vbs."""


def transistor(card: ChannelCard, bias: Bias) -> Transistor:
    """Quasi-static: each half of the channel charges through its own contact."""
    point = card.operating_point(*bias)
    vc = np.linspace(point.vc_source, point.vc_drain, 8)
    quantum = card.local(vc).quantum_capacitance
    # The gate's own capacitance is in series with the graphene's and the back gate's.
    local = card.gate_capacitance * (1 - card.gate_capacitance / (card.capacitance + quantum))
    source_half, drain_half = (card.area / 2 * float(half.mean()) for half in np.split(local, 2))
    contacts = card.contacts(card.overdrive(bias[0], bias[2]) - bias[1] / 2)[0]
    return Transistor(float(point.gm), float(point.gds), source_half, drain_half, float(contacts))


def device_admittance(card: Card, bias: Bias, frequency: Array, drive: float = 0.0) -> Complex:
    """Without pads. `drive` is the peak voltage on the gate, to which only a drum reacts."""
    if isinstance(card, ResonatorCard):
        point = operating_point(card, *bias[:2])
        compliance = driven_compliance(card, float(point.vc), drive, frequency)
        return small_signal.admittance(card, point, frequency, compliance)
    assert isinstance(card, ChannelCard)
    return transistor(card, bias).admittance(frequency)


def thermal_drain_noise(card: Card, bias: Bias, frequency: Array) -> Array:
    """All but the 1/f noise, in A^2/Hz. A fixed channel is as noisy as it is without Vds."""
    if isinstance(card, ResonatorCard):
        return small_signal.drain_noise(card, operating_point(card, *bias[:2]), frequency).thermal
    vgs, vds, vbs = bias
    unbiased = float(card.operating_point(vgs - vds / 2, 0.0, vbs - vds / 2).gds)
    return np.full_like(frequency, thermal_noise(unbiased, card.temperature))


def flicker_at_one_hertz(card: Card, bias: Bias) -> float:
    """In A^2/Hz."""
    current = float(card.operating_point(*bias).current)
    return float(card.noise(*bias).total) * current**2 if current else 0.0
