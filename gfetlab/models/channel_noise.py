"""1/f noise and its variability from device to device.

Mavredakis et al., Nanoscale 10, 14947 (2018), and Nanoscale Advances 2, 5450 (2020).
"Noise" is f S_Id / Id^2, which has no unit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.constants import e, k

from gfetlab.basics.arrays import Array

from .interface import Noise
from .quadrature import FINE, MEDIUM, Accuracy

if TYPE_CHECKING:
    from .channel import ChannelCard, ChannelPoint, Local

TUNNELLING_DEPTH = 1e-10


@dataclass(frozen=True)
class Variability:
    """The variance of W L noise between devices, in m^4, and the log-normal's width."""

    number: Array
    mobility: Array
    sigma_ln: Array


def active_traps(card: ChannelCard) -> float:
    """Nt: the traps per area that lie within kT of the Fermi level and within tunnelling reach."""
    return float(k / e) * card.temperature * TUNNELLING_DEPTH * card.trap_density


def _per_carrier(local: Local) -> Array:
    """e/Q: the area that holds one carrier."""
    return float(e) / local.charge


def _trap_weight(card: ChannelCard, local: Local) -> Array:
    """The squared relative change of charge that one trapped carrier per area makes (A7)."""
    quantum = local.quantum_capacitance
    return (_per_carrier(local) * quantum / (quantum + card.capacitance)) ** 2


def _slices(card: ChannelCard, point: ChannelPoint, accuracy: Accuracy) -> tuple[Local, Array]:
    """The graphene in slices of the channel (first axis), and each slice's share of the length."""
    _, local, voltage = card.slices(point.vc_source, point.vc_drain, accuracy)
    length = voltage * local.sheet_conductance
    return local, length / length.sum(axis=0)


def _shunt(card: ChannelCard, point: ChannelPoint) -> Array:
    """What is left of the channel's noise at the terminals. Apparent parameters include it."""
    return point.feedback ** (-2.0 if card.noise_parameters == "intrinsic" else 0.0)


# An empty channel (no residual density, at neutrality, at Vds = 0) has no relative noise: NaN.
@np.errstate(divide="ignore", invalid="ignore")
def noise(card: ChannelCard, point: ChannelPoint) -> Noise:
    """Number (A7), mobility (A13) and contact noise, in the card's convention."""
    local, length = _slices(card, point, MEDIUM)
    scale = _shunt(card, point) / card.area
    return Noise(
        number=scale * active_traps(card) * np.sum(length * _trap_weight(card, local), axis=0),
        mobility=scale * card.hooge * np.sum(length * _per_carrier(local), axis=0),
        contact=card.contact_noise * (point.g_source**2 + point.g_drain**2) / point.feedback**2,
    )


@np.errstate(divide="ignore", invalid="ignore")
def variability(card: ChannelCard, point: ChannelPoint) -> Variability:
    """Equations 8, 12 and 15 of the 2020 paper."""
    local, length = _slices(card, point, FINE)
    # Without residual charge the integrals diverge where the channel passes neutrality.
    diverges = (card.residual_density == 0) & (point.vc_source * point.vc_drain <= 0)

    def mean(values: Array) -> Array:
        return np.where(diverges & np.any(values, axis=0), np.inf, np.sum(length * values, axis=0))

    number, mobility = map(mean, local_variance(card, point, local))
    relative = (number + mobility) / (card.area * noise(card, point).total) ** 2
    return Variability(number, mobility, np.sqrt(np.log1p(relative)))


def uniform_number_noise(card: ChannelCard, point: ChannelPoint, scattering: float = 0.0) -> Array:
    """The textbook (gm/Id)^2 form, which takes the channel as uniform (A24, A25).

    `scattering` is the Coulomb coefficient alpha_c in V s/C, for correlated mobility noise.
    """
    c = card.gate_capacitance or np.nan
    flat_band_noise = float(e) ** 2 * active_traps(card) / (card.area * c**2)
    return (point.gm_over_id + scattering * card.mobility * c) ** 2 * flat_band_noise


@np.errstate(divide="ignore", invalid="ignore")
def uniform_mobility_noise(card: ChannelCard, point: ChannelPoint) -> Array:
    """Hooge's law with the charge of the channel's middle."""
    middle = card.local((point.vc_source + point.vc_drain) / 2)
    return card.hooge * _per_carrier(middle) / card.area


def local_noise(card: ChannelCard, point: ChannelPoint, local: Local) -> tuple[Array, Array]:
    """The number and the mobility noise that the channel would have if all were as it is here."""
    scale = _shunt(card, point) / card.area
    number = active_traps(card) * _trap_weight(card, local)
    return scale * number, scale * card.hooge * _per_carrier(local)


def local_variance(card: ChannelCard, point: ChannelPoint, local: Local) -> tuple[Array, Array]:
    """Likewise, the two parts of the variance of W L noise between devices."""
    scale = _shunt(card, point) ** 2 / card.area
    traps = scale * (card.trap_variance_coefficient or 0.0) * active_traps(card)
    hooge = scale * card.hooge / (card.hooge_density or np.inf)
    return traps * _trap_weight(card, local) ** 2, hooge * _per_carrier(local) ** 2
