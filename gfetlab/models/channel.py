"""What the transistor models share: a graphene channel under two gates, between two contacts.

A model says how charge and mobility depend on the chemical potential Vc, which is in volts and
positive for electrons. The overdrive is the gates' distance from neutrality, seen from a place in
the channel. A card's numbers may be arrays that broadcast with the bias: fits use that for speed.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.constants import e, hbar, pi

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import Capacitance, Metres, Unit, Volts

from . import channel_noise
from .contacts import solve_series
from .interface import Card, Noise, OperatingPoint
from .quadrature import FINE, ROUGH, Accuracy, nodes_between

FERMI_VELOCITY = 1e6
# Far from neutrality the quantum capacitance is K |Vc|; K is in F/(V m^2).
K: float = 2 * e**3 / (pi * (hbar * FERMI_VELOCITY) ** 2)

Convention = Literal["apparent", "intrinsic"]
Mobility = Annotated[float, Field(gt=0, le=1e4), Unit("m^2/V/s")]
OptionalCapacitance = Annotated[float, Field(ge=0, le=1), Unit("F/m^2")]


@dataclass(frozen=True)
class Local:
    """The graphene at some values of Vc: its charge in C/m^2, conductance in S, and Cq in F/m^2."""

    charge: Array
    """The size of the charge of electrons and holes together."""
    sheet_conductance: Array
    quantum_capacitance: Array

    @property
    def mobility(self) -> Array:
        return self.sheet_conductance / self.charge


@dataclass(frozen=True)
class Channel:
    """The channel alone, between given overdrives at its two ends."""

    current: Array
    vc_source: Array
    vc_drain: Array
    g_source: Array
    """How fast the current falls as the source end's voltage rises."""
    g_drain: Array


@dataclass(frozen=True)
class ChannelPoint(OperatingPoint, Channel):
    feedback: Array
    """D: the factor by which the contacts reduce any change in the channel's current."""
    gm_over_id: Array
    contact_drop: Array
    """The voltage over one contact."""


class ChannelCard(Card):
    """The keys and the behaviour common to the transistor models. Traps are per eV and m^3."""

    TABLE = (
        *("noise_number", "noise_mobility", "noise_contact", "sigma_ln"),
        *("cgs_F", "cgd_F", "ft_Hz", "fmax_Hz", "s21_re", "s21_im"),
    )
    FITTED: ClassVar[tuple[str, ...]]
    """The keys that a fit of the current finds, beside the flat band and the capacitances."""
    HIGH_FIELD: ClassVar[tuple[str, ...]] = ()
    """Those that it can find only from curves over a wide range of Vds."""

    width: Metres
    length: Metres
    gate_capacitance: Capacitance
    flat_band: Volts = 0.0
    back_gate_capacitance: OptionalCapacitance = 0.0
    back_flat_band: Volts = 0.0
    gate_resistance: Annotated[float, Field(ge=0, le=1e9), Unit("ohm")] = 0.0
    """The resistance in series with the gate."""
    overlap_capacitance: Annotated[float, Field(ge=0, le=1e-3), Unit("F")] = 0.0
    """The capacitance from the gate, behind its resistance, to the metal of each contact."""
    trap_density: Annotated[float, Field(ge=0, le=1e40), Unit("eV^-1 m^-3")] = 0.0
    hooge: Annotated[float, Field(ge=0, le=1e6), Unit("")] = 0.0
    contact_noise: Annotated[float, Field(ge=0, le=1e18), Unit("ohm^2")] = 0.0
    """Frequency times the resistance noise density of one contact."""
    noise_parameters: Convention = "apparent"
    trap_variance_coefficient: Annotated[float, Field(ge=0), Unit("")] | None = None
    hooge_density: Annotated[float, Field(gt=0), Unit("m^-2")] | None = None
    scattering_coefficient: Annotated[float, Field(ge=-1e9, le=1e9), Unit("V s/C")] | None = None
    """alpha_c, of the (gm/Id)^2 form with correlated mobility noise. It is only compared with."""

    if TYPE_CHECKING:
        # Each model has these, as keys or as means over electrons and holes.
        @property
        def mobility(self) -> float: ...
        @property
        def residual_density(self) -> float: ...
        @property
        def contact_resistance(self) -> float: ...

    @classmethod
    @abstractmethod
    def resembling(cls, mobility: float, density: float, resistance: float) -> dict[str, float]:
        """Give `FITTED` the values of a symmetric device with these three properties."""

    @classmethod
    def keys_for(cls, given: Mapping[str, float]) -> dict[str, float]:
        """Put the values that a user states under this model's own keys."""
        return dict(given)

    @abstractmethod
    def potential(self, overdrive: Array) -> Array:
        """Return the chemical potential Vc at an overdrive, both in V."""

    @abstractmethod
    def local(self, vc: Array) -> Local: ...

    @property
    @abstractmethod
    def potential_scale(self) -> Array | float:
        """The range of Vc around neutrality within which the local quantities bend."""

    def net_charge(self, vc: Array) -> Array:
        """Return electrons minus holes as a charge in C/m^2. This form has no thermal carriers."""
        return K / 2 * vc * np.abs(vc)

    def overdrive_at(self, vc: Array) -> Array:
        """Invert `potential`."""
        return vc + self.net_charge(vc) / self.capacitance

    def slowness(self, vc: Array, local: Local) -> Array:
        """Return the mobility over the saturation velocity in m/V, or 0 without saturation."""
        return np.zeros_like(vc)

    @property
    def area(self) -> float:
        return self.width * self.length

    @property
    def capacitance(self) -> float:
        """The capacitance of both gates together, in F/m^2."""
        return self.gate_capacitance + self.back_gate_capacitance

    @property
    def gate_capacitances(self) -> tuple[float, float]:
        return self.gate_capacitance, self.back_gate_capacitance

    def as_wired(self) -> Self:
        """Wire a device's only gate to the bench's gate, on whichever side it lies."""
        if self.gate_capacitance:
            return self
        only = {"gate_capacitance": self.back_gate_capacitance, "flat_band": self.back_flat_band}
        return self.replace(**only, back_gate_capacitance=0.0, back_flat_band=0.0)

    def overdrive(self, vgs: ArrayLike, vbs: ArrayLike) -> Array:
        """Return the overdrive at the outer source in V: both gates, weighted by capacitance."""
        top = self.gate_capacitance * (np.asarray(vgs, dtype=float) - self.flat_band)
        back = self.back_gate_capacitance * (np.asarray(vbs, dtype=float) - self.back_flat_band)
        return (top + back) / self.capacitance

    def contacts(self, overdrive: Array) -> tuple[Any, Any]:
        """Return both contacts' resistance in ohm, and its slope, at mid-channel's overdrive."""
        return self.contact_resistance, 0.0

    def slices(self, one: Array, other: Array, accuracy: Accuracy) -> tuple[Array, Local, Array]:
        """Slice the channel between two values of Vc, at the nodes of a quadrature.

        Each slice (first axis) has its Vc, its graphene, and its share of the channel's voltage.
        """
        vc, weight = nodes_between(one, other, self.potential_scale, accuracy)
        local = self.local(vc)
        weight = weight * (self.capacitance + local.quantum_capacitance)
        return vc, local, weight / weight.sum(axis=0)

    def mean_conductance(self, one: Array, other: Array, accuracy: Accuracy = FINE) -> Array:
        """Average the sheet conductance, in S, over the voltage between two values of Vc."""
        _, local, share = self.slices(one, other, accuracy)
        return (share * local.sheet_conductance).sum(axis=0)

    def channel(self, overdrive: Array, voltage: Array, accuracy: Accuracy = FINE) -> Channel:
        """Work out the current of the channel alone, in A.

        `overdrive` is at the source end, and `voltage` is from there to the drain end, both in V.
        The current is drift in a gradual channel: W/L times the integral of the sheet conductance
        over the voltage. It holds for channels far longer than the mean free path.
        """
        source, drain = self.potential(overdrive), self.potential(overdrive - voltage)
        shape = self.width / self.length
        return Channel(
            shape * self.mean_conductance(source, drain, accuracy) * voltage,
            source,
            drain,
            *(shape * self.local(vc).sheet_conductance for vc in (source, drain)),
        )

    def loaded(
        self, overdrive: Array, vds: Array, drop: Array, accuracy: Accuracy = FINE
    ) -> Channel:
        """Evaluate the channel at the voltages that are left when each contact takes `drop`."""
        return self.channel(overdrive - drop, vds - 2 * drop, accuracy)

    def current_near(self, measured: Array, vgs: Array, vds: Array, vbs: Array) -> Array:
        """Estimate the current by one Newton step from a measured one, with a short quadrature.

        Its error is of second order in the difference, so a fit need not solve for the contacts.
        """
        overdrive = self.overdrive(vgs, vbs)
        resistance = self.contacts(overdrive - vds / 2)[0]
        channel = self.loaded(overdrive, vds, measured * resistance / 2, ROUGH)
        return measured + (channel.current - measured) / feedback(channel, resistance)

    def operating_point(self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0) -> ChannelPoint:
        """Solve for the drain current and its slopes at the outer terminals.

        Parameters
        ----------
        vgs, vds, vbs
            In V. They broadcast against each other and against the card's values.

        Returns
        -------
        ChannelPoint
            The current in A, and gm, gmb and gds in S, with the state of the channel.

        Notes
        -----
        The contacts' resistance is split evenly between source and drain, and solved together with
        `channel` by Newton's method. The slopes are analytic: those of the channel, divided by the
        contacts' `feedback`. It is the steady state, without traps or self-heating.
        """
        overdrive, drain = np.broadcast_arrays(self.overdrive(vgs, vbs), np.asarray(vds, float))
        resistance, resistance_slope = self.contacts(overdrive - drain / 2)

        def through(current: Array) -> tuple[Array, Array]:
            channel = self.loaded(overdrive, drain, current * resistance / 2)
            return channel.current, feedback(channel, resistance)

        current = solve_series(through, drain, resistance)
        drop = current * resistance / 2
        channel = self.loaded(overdrive, drain, drop)
        factor = feedback(channel, resistance)
        by_contacts = (channel.g_source + channel.g_drain) * current * resistance_slope / 2
        per_capacitance = (
            (channel.g_source - channel.g_drain - by_contacts) / factor / self.capacitance
        )
        gm = self.gate_capacitance * per_capacitance
        return ChannelPoint(
            **vars(channel) | {"current": current},
            gm=gm,
            gmb=self.back_gate_capacitance * per_capacitance,
            gds=(channel.g_drain + by_contacts / 2) / factor,
            feedback=factor,
            gm_over_id=gm / np.where(current == 0, np.nan, current),
            contact_drop=drop,
        )

    def noise(self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0) -> Noise:
        return channel_noise.noise(self, self.operating_point(vgs, vds, vbs))

    def results(self, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
        point = self.operating_point(vgs, vds, vbs)
        parts = channel_noise.noise(self, point)
        results = {"id_A": point.current, "gm_S": point.gm, "gds_S": point.gds}
        if self.back_gate_capacitance:
            results["gmb_S"] = point.gmb
        results |= {
            "noise": parts.total,
            "vcs_V": point.vc_source,
            "vcd_V": point.vc_drain,
            "feedback": point.feedback,
            "noise_number": parts.number,
            "noise_mobility": parts.mobility,
            "noise_contact": parts.contact,
            "noise_number_uniform": channel_noise.uniform_number_noise(self, point),
            "noise_mobility_uniform": channel_noise.uniform_mobility_noise(self, point),
        }
        if (alpha := self.scattering_coefficient) is not None:
            correlated = channel_noise.uniform_number_noise(self, point, alpha)
            results["noise_number_correlated"] = correlated
        if self.trap_variance_coefficient is not None or self.hooge_density is not None:
            spread = channel_noise.variability(self, point)
            results |= {
                "variance_number_m4": spread.number,
                "variance_mobility_m4": spread.mobility,
                "sigma_ln": spread.sigma_ln,
            }
        return results


def feedback(channel: Channel, resistance: Array | float) -> Array:
    """Return D = 1 + R (g_source + g_drain)/2, for contacts of R ohm together."""
    return 1 + resistance / 2 * (channel.g_source + channel.g_drain)
