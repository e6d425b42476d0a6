"""Charge and noise along a channel."""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array

from .channel import ChannelCard
from .channel_noise import local_noise, local_variance


@dataclass(frozen=True)
class ChannelProfile:
    """Vc in V, the carriers' charge in C/m^2, and the local noise along the channel.

    The local noise, averaged over position, is the channel's noise f S/I^2. The variances are those
    of W L times that, in m^4.
    """

    position: Array
    """Distance from the source over the length, from 0 to 1."""
    vc: Array
    charge: Array
    noise_number: Array
    noise_mobility: Array
    variance_number: Array
    variance_mobility: Array


@np.errstate(divide="ignore", invalid="ignore")
def channel_profile(
    card: ChannelCard, vgs: float, vds: float, vbs: float = 0.0, points: int = 101
) -> ChannelProfile:
    """Work out the charge and the local noise from source to drain, at one bias.

    Parameters
    ----------
    card
        The device.
    vgs, vds, vbs
        At the terminals, in V.
    points
        How many places. They are even in voltage, and so uneven in position.

    Returns
    -------
    ChannelProfile
        From the source's end of the channel to the drain's, without the contacts.

    Notes
    -----
    The current is the same everywhere, so distance grows as the integral of the sheet conductance
    over voltage. This holds without velocity saturation.
    """
    point = card.operating_point(vgs, vds, vbs)
    fraction = np.linspace(0, 1, points)
    voltage = point.contact_drop + fraction * (vds - 2 * point.contact_drop)
    vc = card.potential(card.overdrive(vgs, vbs) - voltage)
    local = card.local(vc)
    distance = fraction * card.mean_conductance(point.vc_source, vc)
    number, mobility = local_noise(card, point, local)
    variances = local_variance(card, point, local)
    return ChannelProfile(
        position=distance / distance[-1] if distance[-1] else fraction,
        vc=vc,
        charge=local.charge,
        noise_number=number,
        noise_mobility=mobility,
        variance_number=variances[0],
        variance_mobility=variances[1],
    )


def unevenness(card: ChannelCard, vgs: float, vds: float, vbs: float = 0.0) -> float:
    """Return the charge at the source over that at mid-channel, minus 1, at one bias in V."""
    found = channel_profile(card, vgs, vds, vbs)
    return float(found.charge[0] / np.interp(0.5, found.position, found.charge) - 1)
