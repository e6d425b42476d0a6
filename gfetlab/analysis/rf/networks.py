"""S-parameters as scikit-rf holds them."""

import skrf

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, Complex


def network_from(frequency: Array, s: Complex, name: str = "") -> skrf.Network:
    axis = skrf.Frequency.from_f(frequency, unit="Hz")
    return skrf.Network(frequency=axis, s=s, z0=REFERENCE_IMPEDANCE, name=name)
