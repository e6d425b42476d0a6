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
"""The attenuation length of a carrier's tunnelling into the dielectric, in m."""


@dataclass(frozen=True)
class Variability:
    """The variance of W L noise between devices, in m^4, and the log-normal's width."""

    number: Array
    mobility: Array
    sigma_ln: Array


def active_traps(card: ChannelCard) -> float:
    """Return Nt in 1/m^2: the traps within kT of the Fermi level and within tunnelling reach."""
    return float(k / e) * card.temperature * TUNNELLING_DEPTH * card.trap_density


def _per_carrier(local: Local) -> Array:
    """Return e/Q, the area that holds one carrier."""
    return float(e) / local.charge


def _trap_weight(card: ChannelCard, local: Local) -> Array:
    """Return the squared relative change of charge that one trapped carrier per area makes (A7)."""
    quantum = local.quantum_capacitance
    return (_per_carrier(local) * quantum / (quantum + card.capacitance)) ** 2


def _slices(card: ChannelCard, point: ChannelPoint, accuracy: Accuracy) -> tuple[Local, Array]:
    """Return the graphene in slices of the channel (first axis), and their shares of its length."""
    _, local, voltage = card.slices(point.vc_source, point.vc_drain, accuracy)
    length = voltage * local.sheet_conductance
    return local, length / length.sum(axis=0)


def _shunt(card: ChannelCard, point: ChannelPoint) -> Array:
    """Return the share of the channel's noise that the contacts leave at the terminals.

    Apparent parameters already include it, so for them it is 1.
    """
    if card.noise_parameters == "intrinsic":
        return point.feedback**-2.0
    return np.ones_like(point.feedback)


# An empty channel (no residual density, at neutrality, at Vds = 0) has no relative noise: NaN.
@np.errstate(divide="ignore", invalid="ignore")
def noise(card: ChannelCard, point: ChannelPoint) -> Noise:
    """Work out the 1/f noise of the drain current, by mechanism.

    Parameters
    ----------
    card
        Its N_T and hooge are apparent or intrinsic, as its `noise_parameters` says.
    point
        The operating points.

    Returns
    -------
    Noise
        The parts from the carriers' number, their mobility and the contacts, each as f S/I^2.

    Notes
    -----
    The channel is cut into slices that fluctuate independently. With Q the carriers' charge, Cq the
    quantum capacitance and C the gates', these are averaged over its length:

        number = Nt (e/Q)^2 (Cq / (Cq + C))^2 / (W L)
        mobility = hooge (e/Q) / (W L)

    They are A7 and A13 of the 2018 paper. Each contact's resistance fluctuates by itself. The model
    holds for traps that are spread evenly in energy and depth, so that the spectrum is 1/f, and at
    low field.
    """
    local, length = _slices(card, point, MEDIUM)
    scale = _shunt(card, point) / card.area
    return Noise(
        number=scale * active_traps(card) * np.sum(length * _trap_weight(card, local), axis=0),
        mobility=scale * card.hooge * np.sum(length * _per_carrier(local), axis=0),
        contact=card.contact_noise * (point.g_source**2 + point.g_drain**2) / point.feedback**2,
    )


@np.errstate(divide="ignore", invalid="ignore")
def variability(card: ChannelCard, point: ChannelPoint) -> Variability:
    """Predict how far the noise differs between devices of one design.

    Returns
    -------
    Variability
        The variance of W L f S/I^2 in m^4 from traps and from mobility, and the standard deviation
        of the logarithm of the noise.

    Notes
    -----
    These are equations 8, 12 and 15 of the 2020 paper. They take the number of traps and of
    mobility fluctuators in each slice as independent, and the sum as log-normal. The contacts'
    noise, and the spread of the current's parameters, add no variance.
    """
    local, length = _slices(card, point, FINE)
    # Without residual charge the integrals diverge where the channel passes neutrality.
    diverges = (card.residual_density == 0) & (point.vc_source * point.vc_drain <= 0)

    def mean(values: Array) -> Array:
        return np.where(diverges & np.any(values, axis=0), np.inf, np.sum(length * values, axis=0))

    number, mobility = map(mean, local_variance(card, point, local))
    relative = (number + mobility) / (card.area * noise(card, point).total) ** 2
    return Variability(number, mobility, np.sqrt(np.log1p(relative)))


def uniform_number_noise(card: ChannelCard, point: ChannelPoint, scattering: float = 0.0) -> Array:
    """Return the textbook number noise f S/I^2, which takes the channel as uniform.

    It is (gm/Id + alpha_c mobility C)^2 times the flat-band voltage's noise e^2 Nt/(W L C^2): A24
    and A25 of the 2018 paper. `scattering` is the Coulomb coefficient alpha_c in V s/C, for
    correlated mobility noise. It fails near the Dirac point, where gm vanishes and the noise does
    not.
    """
    c = card.gate_capacitance or np.nan
    flat_band_noise = float(e) ** 2 * active_traps(card) / (card.area * c**2)
    return (point.gm_over_id + scattering * card.mobility * c) ** 2 * flat_band_noise


@np.errstate(divide="ignore", invalid="ignore")
def uniform_mobility_noise(card: ChannelCard, point: ChannelPoint) -> Array:
    """Return f S/I^2 by Hooge's law, hooge/N, with the charge of the channel's middle."""
    middle = card.local((point.vc_source + point.vc_drain) / 2)
    return card.hooge * _per_carrier(middle) / card.area


def local_noise(card: ChannelCard, point: ChannelPoint, local: Local) -> tuple[Array, Array]:
    """Return the number and mobility noise f S/I^2 of a channel that is everywhere as `local`."""
    scale = _shunt(card, point) / card.area
    number = active_traps(card) * _trap_weight(card, local)
    return scale * number, scale * card.hooge * _per_carrier(local)


def local_variance(card: ChannelCard, point: ChannelPoint, local: Local) -> tuple[Array, Array]:
    """Return the two parts of the variance of W L f S/I^2, in m^4, for the same uniform channel."""
    scale = _shunt(card, point) ** 2 / card.area
    traps = scale * (card.trap_variance_coefficient or 0.0) * active_traps(card)
    hooge = scale * card.hooge / (card.hooge_density or np.inf)
    return traps * _trap_weight(card, local) ** 2, hooge * _per_carrier(local) ** 2
