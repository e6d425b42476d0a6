"""The drain current of Mavredakis et al., Nanoscale 10, 14947 (2018), equations A6 to A10."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.constants import e

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import Ohms, Unit

from .channel import ChannelCard, ChannelPoint, K, Local, Mobility
from .quadrature import FINE, Accuracy


def cold_potential(capacitance: float, overdrive: Array) -> Array:
    """Solve the gate's charge balance for the channel's chemical potential Vc.

    Parameters
    ----------
    capacitance
        The gates' together, in F/m^2.
    overdrive
        Their effective voltage from the flat band, minus the channel's own voltage, in V.

    Returns
    -------
    Array
        Vc in V, positive for electrons.

    Notes
    -----
    It is the root of C (overdrive - Vc) = K Vc |Vc| / 2, equation A6 of the module's paper. The
    quantum capacitance K |Vc| is that at zero temperature, which is too low within a few kT of
    neutrality.
    """
    return 2 * overdrive / (1 + np.sqrt(1 + 2 * K / capacitance * np.abs(overdrive)))


def cold_scale(capacitance: float, residual_density: float) -> Array:
    """Return the Vc in V over which the graphene's properties change near neutrality.

    That is the lesser of where the quantum capacitance reaches the gate's, and where the induced
    charge reaches the residual charge.
    """
    induced = np.sqrt(2 * e * residual_density / K)
    return np.minimum(capacitance / K, np.where(induced > 0, induced, np.inf))


def _mean_magnitudes(one: Array, other: Array) -> tuple[Array, Array]:
    """Average |Vc| and |Vc|^3 between two values, without dividing by their distance."""
    total, squares = np.abs(one) + np.abs(other), one**2 + other**2
    crosses = one * other < 0
    divisor = np.where(crosses, total, 1.0)
    first = np.where(crosses, squares / divisor, total) / 2
    third = np.where(crosses, (squares**2 - 2 * (one * other) ** 2) / divisor, total * squares) / 4
    return first, third


class ChemicalPotentialCard(ChannelCard):
    """One mobility, the same for electrons and holes, and constant contacts."""

    FITTED = ("mobility", "residual_density", "contact_resistance")

    model: Literal["chemical-potential"] = "chemical-potential"
    mobility: Mobility
    residual_density: Annotated[float, Field(ge=0, le=1e20), Unit("m^-2")]
    contact_resistance: Ohms = 0.0
    """The source's and the drain's together."""

    @classmethod
    def resembling(cls, mobility: float, density: float, resistance: float) -> dict[str, float]:
        return dict(zip(cls.FITTED, (mobility, density, resistance), strict=True))

    def potential(self, overdrive: Array) -> Array:
        return cold_potential(self.capacitance, overdrive)

    @property
    def potential_scale(self) -> Array:
        return cold_scale(self.capacitance, self.residual_density)

    def _charge(self, vc_squared: Array) -> Array:
        return K / 2 * vc_squared + float(e) * self.residual_density

    def local(self, vc: Array) -> Local:
        charge = self._charge(vc**2)
        return Local(charge, self.mobility * charge, K * np.abs(vc))

    def mean_conductance(self, one: Array, other: Array, accuracy: Accuracy = FINE) -> Array:
        """Average the sheet conductance, in S, over the voltage between two values of Vc.

        This is A10 divided by the voltage, in a form that holds as that voltage goes to zero. It is
        drift at a constant mobility, without velocity saturation.
        """
        first, third = _mean_magnitudes(one, other)
        second, c = (one**2 + one * other + other**2) / 3, self.capacitance
        return self.mobility * self._charge((c * second + K * third) / (c + K * first))

    def operating_point(self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0) -> ChannelPoint:
        """Solve as for any channel, but take gm/Id from a closed form that is finite at Vds = 0."""
        point = super().operating_point(vgs, vds, vbs)
        ends = point.vc_source, point.vc_drain
        quantum = K * _mean_magnitudes(*ends)[0]
        slope = self.gate_capacitance * K * (ends[0] + ends[1]) / 2 / (self.capacitance + quantum)
        charge = self.mean_conductance(*ends) / self.mobility
        gm_over_id = slope / (np.where(charge > 0, charge, 1.0) * point.feedback)
        return replace(point, gm=gm_over_id * point.current, gm_over_id=gm_over_id)
