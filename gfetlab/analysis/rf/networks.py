"""S-parameters as scikit-rf holds them, and where a step's stored points come from."""

from typing import TYPE_CHECKING, Protocol

import skrf

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, Complex

if TYPE_CHECKING:
    from .noise import NoiseRecord


def network_from(frequency: Array, s: Complex, name: str = "") -> skrf.Network:
    axis = skrf.Frequency.from_f(frequency, unit="Hz")
    return skrf.Network(frequency=axis, s=s, z0=REFERENCE_IMPEDANCE, name=name)


class RfPoints(Protocol):
    """Each loads a point by its number, or raises `InputError`."""

    def network(self, point: int) -> skrf.Network: ...

    def noise_record(self, point: int) -> "NoiseRecord": ...

    def dummies(self) -> list[skrf.Network | None]:
        """The open and the short."""
