"""An empirical form for real, asymmetric transfer curves.

With n the signed density that the gates induce, the carrier density is t = (|n|^p + n0^p)^(1/p).
Of these carriers (t + n)/2 are electrons and (t - n)/2 are holes; each kind has its own mobility
and its own contact resistance. With p = 1 and both kinds alike it is the chemical-potential model.
"""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.constants import e

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import Ohms, Unit

from .channel import ChannelCard, K, Local, Mobility
from .chemical_potential import cold_potential, cold_scale

SHARPNESS_RANGE = (0.75, 5.0)


class TwoCarrierCard(ChannelCard):
    """Electrons and holes with their own mobility and contacts. It is a fit form, not a theory."""

    FITTED = (
        "electron_mobility",
        "hole_mobility",
        "residual_density",
        "sharpness",
        "electron_contact_resistance",
        "hole_contact_resistance",
    )

    model: Literal["two-carrier"] = "two-carrier"
    electron_mobility: Mobility
    hole_mobility: Mobility
    residual_density: Annotated[float, Field(ge=1e6, le=1e20), Unit("m^-2")]
    sharpness: Annotated[float, Field(ge=SHARPNESS_RANGE[0], le=SHARPNESS_RANGE[1]), Unit("")] = 2.0
    """The exponent p, which says how sharply the minimum turns into the branches."""
    electron_contact_resistance: Ohms = 0.0
    """The source's and the drain's together, far on the electron side."""
    hole_contact_resistance: Ohms = 0.0

    @classmethod
    def resembling(cls, mobility: float, density: float, resistance: float) -> dict[str, float]:
        values = (mobility, mobility, density, 1.5, resistance, resistance)
        return dict(zip(cls.FITTED, values, strict=True))

    @property
    def mobility(self) -> float:
        return (self.electron_mobility + self.hole_mobility) / 2

    @classmethod
    def keys_for(cls, given: Mapping[str, float]) -> dict[str, float]:
        keys = dict(given)
        if (both := keys.pop("contact_resistance", None)) is not None:
            keys |= {"electron_contact_resistance": both, "hole_contact_resistance": both}
        return keys

    @property
    def contact_resistance(self) -> float:
        return (self.electron_contact_resistance + self.hole_contact_resistance) / 2

    def potential(self, overdrive: Array) -> Array:
        return cold_potential(self.capacitance, overdrive)

    @property
    def potential_scale(self) -> Array:
        return cold_scale(self.capacitance, self.residual_density)

    def _densities(self, quantum_capacitance: Array, vc: Array) -> tuple[Array, Array]:
        """Return the net density n and the total density t, each over the residual density n0."""
        net = quantum_capacitance * vc / (2 * e * self.residual_density)
        return net, (1 + np.abs(net) ** self.sharpness) ** (1 / self.sharpness)

    def local(self, vc: Array) -> Local:
        quantum = K * np.abs(vc)
        net, total = self._densities(quantum, vc)
        unit = float(e) * self.residual_density
        excess = (self.electron_mobility - self.hole_mobility) / 2
        return Local(unit * total, unit * self.mobility * total + unit * excess * net, quantum)

    def contacts(self, overdrive: Array) -> tuple[Array, Array]:
        """Return the contacts' resistance in ohm, and its slope against the overdrive in ohm/V.

        It passes from the holes' value to the electrons' in proportion to n/t.
        """
        vc = self.potential(overdrive)
        quantum = K * np.abs(vc)
        net, total = self._densities(quantum, vc)
        junction = (self.electron_contact_resistance - self.hole_contact_resistance) / 2
        in_series = quantum * self.capacitance / (quantum + self.capacitance)
        slope = in_series / (e * self.residual_density) / total ** (self.sharpness + 1)
        return self.contact_resistance + junction * net / total, junction * slope
