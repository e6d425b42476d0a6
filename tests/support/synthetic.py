"""Curves made from a card, as a bench with a little scatter would give them."""

from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import plain_curve
from gfetlab.models.cards import load_card
from gfetlab.models.two_carrier import TwoCarrierCard
from gfetlab.setup.device import Device

GATE = np.linspace(-0.4, 0.6, 51)
RF_TRANSISTOR = load_card("rf-example")
ASYMMETRIC = TwoCarrierCard(
    width=40e-6,
    length=20e-6,
    gate_capacitance=0.02,
    flat_band=0.1,
    electron_mobility=0.2,
    hole_mobility=0.3,
    residual_density=6e15,
    sharpness=1.8,
    electron_contact_resistance=260,
    hole_contact_resistance=140,
    trap_density=1e26,
    hooge=1.5e-3,
)


def stated(card, **changes):
    """A device with the card's size and gate capacitance given."""
    given = {key: getattr(card, key) for key in ("width", "length", "gate_capacitance")}
    return Device(**given | changes)


def sweep(card, vgs=GATE, vds=0.04, vbs=0.0, scatter=0.0, rng=None):
    current = card.operating_point(vgs, vds, vbs).current
    if scatter:
        current = current * (1 + scatter * rng.standard_normal(current.size))
    return plain_curve("vgs" if np.ndim(vgs) else "vds", vgs, vds, current, vbs)


def with_noise(curve, level, rng, scatter=0.055):
    """The stated error is in proportion to the measured level, as it is on the bench."""
    measured = level * rng.gamma(scatter**-2, scatter**2, level.size)
    return replace(curve, noise=measured, noise_error=scatter * measured, noise_floor=0 * level)


def protocol(card, rng, scatter=1e-3):
    """The 153 points of the 2018 paper."""
    return [
        with_noise(sweep(card, GATE, vds, 0.0, scatter, rng), card.noise(GATE, vds).total, rng)
        for vds in (0.02, 0.04, 0.06)
    ]
