"""The resonator as a noisy two-port (1 to 4, 24 to 32)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import k

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex, matrix

from .channel import ResonatorPoint, channel
from .drum import Drum


@dataclass(frozen=True)
class DrainNoise:
    """Current densities at the short-circuited drain, in A^2/Hz."""

    brownian: Array
    johnson: Array
    contact: Array
    flicker: Array

    @property
    def thermal(self) -> Array:
        """All but the 1/f noise, which the paper leaves out of the noise figure."""
        return self.brownian + self.johnson + self.contact

    @property
    def total(self) -> Array:
        return self.thermal + self.flicker


def motional_gm(point: ResonatorPoint, frequency: ArrayLike) -> Complex:
    """Return gmm in S: the drain current that a volt on the gate gives by moving the drum."""
    return point.gz * point.membrane.coupling * point.membrane.compliance(frequency)


def admittance(
    card: Drum,
    point: ResonatorPoint,
    frequency: ArrayLike,
    compliance: Complex | None = None,
) -> Complex:
    """Work out the resonator's Y-parameters, with the gate at port 1 and the drain at port 2.

    Parameters
    ----------
    card, point
        The device and its operating points.
    frequency
        In Hz.
    compliance
        In m/N. It replaces the linear one, for a drum that is driven hard.

    Returns
    -------
    Complex
        In S, as (..., 2, 2).

    Notes
    -----
    The transconductance is the electrical one plus `motional_gm`. The moving drum also carries a
    displacement current, and the gate and pads are lumped capacitors. It holds far below the
    channel's transit frequency.
    """
    drum, jw = point.membrane, 2j * np.pi * np.asarray(frequency, float)
    motion = drum.coupling * (drum.compliance(frequency) if compliance is None else compliance)
    total_gm = point.fixed_gm + point.gz * motion
    motional = jw * drum.coupling * motion
    gate_source = card.gate_capacitance * card.width * card.length
    across = jw * (gate_source / 2 + card.pad_capacitance)
    reverse = -across - motional / 2
    return matrix(
        jw * gate_source + across + motional,
        reverse,
        total_gm + reverse,
        point.conductance - total_gm / 2 + across + motional / 4,
    )


def position_noise(card: Drum, point: ResonatorPoint, frequency: ArrayLike) -> Array:
    """Return the drum's Brownian motion 4kT b |chi|^2, in m^2/Hz at `frequency` Hz."""
    drum = point.membrane
    return 4 * k * card.temperature * drum.damping * np.abs(drum.compliance(frequency)) ** 2


def drain_noise(card: Drum, point: ResonatorPoint, frequency: ArrayLike) -> DrainNoise:
    """Work out the noise current of the short-circuited drain, by mechanism.

    Returns
    -------
    DrainNoise
        One-sided densities in A^2/Hz, at `frequency` Hz.

    Notes
    -----
    The Brownian part is gz^2 times `position_noise`. The channel's is 4kT gamma times its
    conductance at zero bias, and the contacts add their Johnson noise through gds and gm. The parts
    are taken as independent, and the drum as being at the card's temperature.
    """
    thermal = 4 * k * card.temperature
    unbiased = channel(card, point.vc, np.zeros_like(point.vc), point.membrane.z).by_inner
    total_gm = np.abs(point.fixed_gm + motional_gm(point, frequency))
    return DrainNoise(
        brownian=point.gz**2 * position_noise(card, point, frequency),
        johnson=thermal * card.gamma * unbiased / point.feedback**2,
        contact=thermal * card.contact_resistance * (point.conductance**2 + total_gm**2 / 4),
        flicker=card.flicker_amplitude * point.current**2 / np.asarray(frequency, float),
    )
