"""1/f noise and its variability from device to device.

Mavredakis et al., Nanoscale 10, 14947 (2018), and Nanoscale Advances 2, 5450 (2020).
"Noise" is f S_Id / Id^2, which has no unit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.constants import e, k

from ..arrays import Array
from .cards import Card
from .chemical_potential import (
    K,
    OperatingPoint,
    charge,
    chemical_potential,
    gate_overdrive,
    mean_charge,
    operating_point,
    voltage_slope,
)

TUNNELLING_DEPTH = 1e-10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(frozen=True)
class Noise:
    """The three parts of the noise at the terminals."""

    number: Array
    mobility: Array
    contact: Array

    @property
    def total(self) -> Array:
        return self.number + self.mobility + self.contact


@dataclass(frozen=True)
class Variability:
    """The variance of W L noise between devices, in m^4, and the log-normal's width."""

    number: Array
    mobility: Array
    sigma_ln: Array


@dataclass(frozen=True)
class ChannelProfile:
    """Along the channel. The local noise, averaged over position, is the channel's noise."""

    position: Array
    """Distance from the source over the length, from 0 to 1."""
    vc: Array
    charge: Array
    noise_number: Array
    noise_mobility: Array


def active_traps(card: Card) -> float:
    """Nt: the traps per area that lie within kT of the Fermi level and within tunnelling reach."""
    return float(k * card.temperature / e * TUNNELLING_DEPTH * card.trap_density)


def _per_carrier(card: Card, vc: Array) -> Array:
    """e/Q: the area that holds one carrier."""
    return float(e) / charge(card, vc)


def _trap_weight(card: Card, vc: Array) -> Array:
    """The squared relative change of charge that one trapped carrier per area makes (A7)."""
    quantum = K * np.abs(vc)
    return (_per_carrier(card, vc) * quantum / (quantum + card.capacitance)) ** 2


def _slices(card: Card, point: OperatingPoint) -> tuple[Array, Array]:
    """Vc at quadrature nodes along the channel (last axis), and each node's share of the length.

    The rule is Gauss-Legendre in t, with Vc = scale sinh(t), split at neutrality. That crowds
    the nodes where the integrands bend, however thick the oxide or low the residual density.
    """
    scale = card.capacitance / K
    if card.residual_density > 0:
        scale = min(scale, np.sqrt(2 * e * card.residual_density / K))
    ends = np.arcsinh(point.vc_source / scale), np.arcsinh(point.vc_drain / scale)
    low, high = np.minimum(*ends)[..., None], np.maximum(*ends)[..., None]
    # Without a crossing, any split will do, and no node may fall on an end.
    crosses = (low < 0) & (high > 0)
    share = np.where(crosses, -low / np.where(crosses, high - low, 1.0), 0.5)
    unit = (_NODES + 1) / 2
    fraction = np.concatenate([share * unit, share + (1 - share) * unit], axis=-1)
    t = low + fraction * (high - low)
    vc = scale * np.sinh(t)
    weight = np.concatenate([share * _WEIGHTS, (1 - share) * _WEIGHTS], axis=-1)
    length = weight * np.cosh(t) * voltage_slope(card, vc) * charge(card, vc)
    return vc, length / length.sum(axis=-1, keepdims=True)


def _shunt(card: Card, point: OperatingPoint) -> Array:
    """What is left of the channel's noise at the terminals. Apparent parameters include it."""
    return point.feedback ** (-2.0 if card.noise_parameters == "intrinsic" else 0.0)


# An empty channel (no residual density, at neutrality, at Vds = 0) has no relative noise: NaN.
@np.errstate(divide="ignore", invalid="ignore")
def noise(card: Card, point: OperatingPoint) -> Noise:
    """Number (A7), mobility (A13) and contact noise, in the card's convention."""
    vc, length = _slices(card, point)
    scale = _shunt(card, point) / card.area
    return Noise(
        number=scale * active_traps(card) * np.vecdot(length, _trap_weight(card, vc)),
        mobility=scale * card.hooge * np.vecdot(length, _per_carrier(card, vc)),
        contact=card.contact_noise * (point.g_source**2 + point.g_drain**2) / point.feedback**2,
    )


@np.errstate(divide="ignore", invalid="ignore")
def variability(card: Card, point: OperatingPoint) -> Variability:
    """Equations 8, 12 and 15 of the 2020 paper."""
    vc, length = _slices(card, point)
    # Without residual charge the integrals diverge where the channel passes neutrality.
    diverges = (card.residual_density == 0) & (point.vc_source * point.vc_drain <= 0)

    def variance(strength: float, local: Array) -> Array:
        mean = _shunt(card, point) ** 2 * np.vecdot(length, local**2) / card.area
        return np.where(diverges & (strength > 0), np.inf, strength * mean)

    traps = (card.trap_variance_coefficient or 0.0) * active_traps(card)
    number = variance(traps, _trap_weight(card, vc))
    mobility = variance(card.hooge / (card.hooge_density or np.inf), _per_carrier(card, vc))
    relative = (number + mobility) / (card.area * noise(card, point).total) ** 2
    return Variability(number, mobility, np.sqrt(np.log1p(relative)))


def uniform_number_noise(card: Card, point: OperatingPoint, scattering: float = 0.0) -> Array:
    """The textbook (gm/Id)^2 form, which takes the channel as uniform (A24, A25).

    `scattering` is the Coulomb coefficient alpha_c in V s/C, for correlated mobility noise.
    """
    c = card.gate_capacitance
    flat_band_noise = float(e) ** 2 * active_traps(card) / (card.area * c**2)
    return (point.gm_over_id + scattering * card.mobility * c) ** 2 * flat_band_noise


@np.errstate(divide="ignore", invalid="ignore")
def uniform_mobility_noise(card: Card, point: OperatingPoint) -> Array:
    """Hooge's law with the charge of the channel's middle."""
    return card.hooge * _per_carrier(card, (point.vc_source + point.vc_drain) / 2) / card.area


@np.errstate(divide="ignore", invalid="ignore")
def channel_profile(
    card: Card, vgs: float, vds: float, vbs: float = 0.0, points: int = 101
) -> ChannelProfile:
    """Charge and local noise from source to drain, at one bias in volts."""
    point = operating_point(card, vgs, vds, vbs)
    drop = point.current * card.contact_resistance / 2
    fraction = np.linspace(0, 1, points)
    voltage = drop + fraction * (vds - 2 * drop)
    vc = chemical_potential(card, gate_overdrive(card, vgs, vbs) - voltage)
    # The current is the same everywhere, so distance grows as the integral of Q dV.
    distance = fraction * mean_charge(card, point.vc_source, vc)
    scale = _shunt(card, point) / card.area
    return ChannelProfile(
        position=distance / distance[-1] if distance[-1] else fraction,
        vc=vc,
        charge=charge(card, vc),
        noise_number=scale * active_traps(card) * _trap_weight(card, vc),
        noise_mobility=scale * card.hooge * _per_carrier(card, vc),
    )
