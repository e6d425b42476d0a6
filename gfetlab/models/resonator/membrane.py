"""The drum at rest under a bias: deflection, pull-in and tuning (7 to 13)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex

from .drum import EPSILON_0, Drum

_MOST_STEPS = 100
_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Membrane:
    """The drum at each of an array of biases. All is NaN where it has pulled in."""

    z: Array
    stiffness: Array
    frequency: Array
    damping: Array
    """b, in kg/s."""
    coupling: Array
    """eta: the force for each volt on the gate, in N/V."""
    mass: float

    def compliance(self, frequency: ArrayLike) -> Complex:
        """chi: the motion for each newton of a small force, in m/N."""
        w = 2 * np.pi * np.asarray(frequency, float)
        with np.errstate(invalid="ignore"):
            return 1 / (self.stiffness - self.mass * w**2 + 1j * w * self.damping)


def actuation(vgs: ArrayLike, vds: ArrayLike) -> Array:
    """Vc (11): the voltage from the gate to the channel's middle."""
    return np.asarray(vgs, float) - np.asarray(vds, float) / 2


def spring_force(card: Drum, z: Array) -> Array:
    return card.linear_stiffness * z + card.cubic_stiffness * z**3


def gate_force(card: Drum, vc: Array, z: Array) -> Array:
    return EPSILON_0 * card.drum_area * vc**2 / (2 * (card.gap - z) ** 2)


def stiffness(card: Drum, vc: Array, z: Array) -> Array:
    """ks (12): the slope of the net restoring force."""
    softening = 2 * gate_force(card, vc, z) / (card.gap - z)
    return card.linear_stiffness + 3 * card.cubic_stiffness * z**2 - softening


def pull_in(card: Drum) -> tuple[float, float]:
    """|Vc| at which the drum snaps to the gate, and its deflection just before."""
    cubic = card.cubic_stiffness * card.gap**2 / card.linear_stiffness
    share = brentq(lambda u: cubic * u**2 * (5 * u - 3) + 3 * u - 1, 1 / 3, 0.6, xtol=1e-15)
    z = np.array(share * card.gap)
    return float(np.sqrt(spring_force(card, z) / gate_force(card, np.array(1.0), z))), float(z)


def deflection(card: Drum, vc: Array) -> Array:
    """The stable balance of forces, by Newton's method inside a shrinking bracket."""
    limit, deepest = pull_in(card)
    held = np.abs(vc) < limit
    vc = np.where(held, vc, 0.0)
    z, low, high = np.zeros_like(vc), np.zeros_like(vc), np.full_like(vc, deepest)
    for _ in range(_MOST_STEPS):
        excess = gate_force(card, vc, z) - spring_force(card, z)
        low, high = np.where(excess > 0, z, low), np.where(excess < 0, z, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            trial = z + excess / stiffness(card, vc, z)
        z, before = np.where((low <= trial) & (trial <= high), trial, (low + high) / 2), z
        if np.all(np.abs(z - before) <= _TOLERANCE * z + 1e-250):
            break
    return np.where(held, z, np.nan)


def membrane(card: Drum, vc: ArrayLike) -> Membrane:
    vc = np.asarray(vc, float)
    z = deflection(card, vc)
    ks = np.maximum(stiffness(card, vc, z), 0.0)
    return Membrane(
        z=z,
        stiffness=ks,
        frequency=np.sqrt(ks / card.mass) / (2 * np.pi),
        damping=np.sqrt(ks * card.mass) / card.q,
        coupling=EPSILON_0 * card.drum_area * vc / (card.gap - z) ** 2,
        mass=card.mass,
    )
