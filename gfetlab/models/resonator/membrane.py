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
    """The drum at each of an array of biases, in SI units. All is NaN where it has pulled in."""

    z: Array
    stiffness: Array
    frequency: Array
    damping: Array
    """b, in kg/s."""
    coupling: Array
    """eta: the force for each volt on the gate, in N/V."""
    mass: float

    def compliance(self, frequency: ArrayLike) -> Complex:
        """Return chi, the motion for each newton of a small force, in m/N at `frequency` Hz."""
        w = 2 * np.pi * np.asarray(frequency, float)
        with np.errstate(invalid="ignore"):
            return 1 / (self.stiffness - self.mass * w**2 + 1j * w * self.damping)


def actuation(vgs: ArrayLike, vds: ArrayLike) -> Array:
    """Return Vc (11), the voltage from the gate to the channel's middle, in V."""
    return np.asarray(vgs, float) - np.asarray(vds, float) / 2


def spring_force(card: Drum, z: Array) -> Array:
    """Return the drum's restoring force k1 z + k3 z^3 in N, at a deflection in m."""
    return card.linear_stiffness * z + card.cubic_stiffness * z**3


def gate_force(card: Drum, vc: Array, z: Array) -> Array:
    """Return the gate's pull in N, as between parallel plates, at `vc` V and `z` m."""
    return EPSILON_0 * card.drum_area * vc**2 / (2 * (card.gap - z) ** 2)


def stiffness(card: Drum, vc: Array, z: Array) -> Array:
    """Return ks (12), the slope of the net restoring force, in N/m."""
    softening = 2 * gate_force(card, vc, z) / (card.gap - z)
    return card.linear_stiffness + 3 * card.cubic_stiffness * z**2 - softening


def pull_in(card: Drum) -> tuple[float, float]:
    """Find where the drum snaps to the gate.

    Returns
    -------
    vc, z
        |Vc| in V, and the deflection just before, in m.

    Notes
    -----
    There the forces balance and the net stiffness is zero. The deflection is a third of the gap for
    a linear spring, and 0.6 of it for a purely cubic one. This is the static limit: a hard drive or
    a sudden step pulls the drum in earlier.
    """
    cubic = card.cubic_stiffness * card.gap**2 / card.linear_stiffness
    share = brentq(lambda u: cubic * u**2 * (5 * u - 3) + 3 * u - 1, 1 / 3, 0.6, xtol=1e-15)
    z = np.array(share * card.gap)
    return float(np.sqrt(spring_force(card, z) / gate_force(card, np.array(1.0), z))), float(z)


def deflection(card: Drum, vc: Array) -> Array:
    """Find the stable deflection in m at `vc` V, or NaN beyond pull-in.

    The forces are balanced by Newton's method inside a shrinking bracket.
    """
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
    """Work out the drum's deflection, stiffness and resonance frequency under a gate voltage.

    Parameters
    ----------
    card
        The drum.
    vc
        The voltage from the gate to the channel's middle, in V.

    Returns
    -------
    Membrane
        z in m, the stiffness in N/m, and the frequency in Hz.

    Notes
    -----
    The drum is one mass on a cubic spring, pulled by a parallel plate (7 to 13). The frequency is
    sqrt(ks/m)/2pi, that of the fundamental mode at a small amplitude. Q does not change with the
    bias.
    """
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
