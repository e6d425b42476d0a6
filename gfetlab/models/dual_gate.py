"""The dual-gate model of Tian et al., IEEE Transactions on Electron Devices (2015).

Numbers in brackets are the paper's equations. Its Vch is positive for holes, and so is -Vc.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.constants import e, k, pi

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import Ohms, Unit

from . import dual_gate_closed
from .channel import FERMI_VELOCITY, Channel, ChannelCard, K, Local, Mobility, OptionalCapacitance
from .chemical_potential import cold_potential
from .quadrature import FINE, Accuracy

# The saturation velocity at neutrality, and the part of it that is left at high density (11).
SATURATION_VELOCITY = (0.58 + 0.058) * FERMI_VELOCITY
SATURATION_FLOOR = 0.058 / (0.58 + 0.058)
SATURATION_WIDTH = 5.0
"""The velocity is halfway down to its floor where Vc is so many thermal voltages."""
# F1(-y) = u + u^2/4 + u^3 P(u^2), with u = ln(1 + exp(-y)). P's coefficients, highest first, are
# Bernoulli numbers over factorials. The error is below 1e-12, and it is faster than a dilogarithm.
FERMI_SERIES = (1 / 526901760, -1 / 10886400, 1 / 211680, -1 / 3600, 1 / 36)
NEWTON_STEPS = 4
_SLOPE_STEP = 1e-5


def warm_charge(size: Array, vt: float) -> tuple[Array, Array]:
    """Return the net charge (1, 2) and the quantum capacitance (6), at |Vc| and kT/e."""
    y = size / vt
    u = np.log1p(np.exp(-y))
    square = u * u
    series = FERMI_SERIES[0] * square + FERMI_SERIES[1]
    for coefficient in FERMI_SERIES[2:]:
        series = series * square + coefficient
    fermi = u + square * (0.25 + u * series)
    return K * vt**2 / 2 * (y * y + pi**2 / 3 - 4 * fermi), K * vt * (y + 2 * u)


def warm_potential(capacitance: float, overdrive: Array, vt: float) -> Array:
    """Solve (12) for Vc in V by Newton's method, from the lesser of two upper bounds."""
    c, size = capacitance, np.abs(overdrive)
    vc = np.minimum(size * c / (c + K * vt * np.log(4)), cold_potential(c, size))
    for _ in range(NEWTON_STEPS):
        net, quantum = warm_charge(vc, vt)
        vc = vc - (c * (vc - size) + net) / (c + quantum)
    return np.sign(overdrive) * vc


class DualGateCard(ChannelCard):
    """Fermi-Dirac charge, puddles, two mobilities that fall with density, velocity saturation."""

    FITTED = ("electron_mobility", "hole_mobility", "puddle_energy", "contact_resistance")
    HIGH_FIELD = ("mobility_rolloff", "saturation_velocity")

    model: Literal["dual-gate"] = "dual-gate"
    gate_capacitance: OptionalCapacitance
    electron_mobility: Mobility
    hole_mobility: Mobility
    puddle_energy: Annotated[float, Field(ge=0, le=10), Unit("eV")]
    contact_resistance: Ohms = 0.0
    """The source's and the drain's together."""
    mobility_rolloff: Annotated[float, Field(ge=1e-6, le=1e6), Unit("V^2")] | None = None
    """m: the Vc^2 at which the mobility has halved. Without it the mobility does not fall."""
    saturation_velocity: Annotated[float, Field(ge=1, le=1e12), Unit("m/s")] = SATURATION_VELOCITY
    method: Literal["quadrature", "closed-form"] = "quadrature"

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        if self.capacitance < 1e-9:
            raise ValueError("give a gate_capacitance or a back_gate_capacitance above zero")
        if self.method == "closed-form" and (why := dual_gate_closed.objection(self)):
            raise ValueError(f'the closed form {why}; use method = "quadrature"')
        return self

    @classmethod
    def resembling(cls, mobility: float, density: float, resistance: float) -> dict[str, float]:
        puddles = float(np.sqrt(2 * e * density / K))
        return dict(zip(cls.FITTED, (mobility, mobility, puddles, resistance), strict=True))

    @property
    def thermal_voltage(self) -> float:
        return float(k / e) * self.temperature

    @property
    def mobility(self) -> float:
        return (self.electron_mobility + self.hole_mobility) / 2

    @property
    def residual_density(self) -> float:
        """The density of thermal carriers and puddles at neutrality (3 to 5), in 1/m^2."""
        return K / (2 * e) * ((pi * self.thermal_voltage) ** 2 / 3 + self.puddle_energy**2)

    @property
    def potential_scale(self) -> float:
        return 3 * self.thermal_voltage

    @property
    def saturation_shape(self) -> tuple[float, float]:
        """The floor of the velocity as a part of its peak, and the Vc half-way down to it."""
        return SATURATION_FLOOR, SATURATION_WIDTH * self.thermal_voltage

    def potential(self, overdrive: Array) -> Array:
        return warm_potential(self.capacitance, overdrive, self.thermal_voltage)

    def local(self, vc: Array) -> Local:
        net, quantum = warm_charge(np.abs(vc), self.thermal_voltage)
        square = vc * vc
        charge = K / 2 * square + float(e) * self.residual_density
        excess = (self.electron_mobility - self.hole_mobility) / 2
        conductance = self.mobility * charge + excess * np.copysign(net, vc)
        if self.mobility_rolloff is not None:
            conductance = conductance / (1 + square / self.mobility_rolloff)
        return Local(charge, conductance, quantum)

    def net_charge(self, vc: Array) -> Array:
        return np.sign(vc) * warm_charge(np.abs(vc), self.thermal_voltage)[0]

    def local_velocity(self, vc: Array) -> Array:
        """Return the saturation velocity (11) in m/s, which falls as the density rises."""
        floor, width = self.saturation_shape
        return self.saturation_velocity * (floor + (1 - floor) / (1 + (vc / width) ** 2))

    def weighting_factor(self, vc: Array) -> Array:
        """Return the paper's alpha: the net charge over the quantum capacitance times Vc."""
        net, quantum = warm_charge(np.abs(vc), self.thermal_voltage)
        return net / (quantum * np.abs(vc))

    def slowness(self, vc: Array, local: Local) -> Array:
        return local.mobility / self.local_velocity(vc)

    def channel(self, overdrive: Array, voltage: Array, accuracy: Accuracy = FINE) -> Channel:
        """Work out the current of the channel alone in A, with velocity saturation (15).

        It is W times the integral of the sheet conductance over the voltage, divided by L plus the
        integral of mobility over saturation velocity. Both are taken by quadrature, unless the card
        asks for the paper's closed form. Self-heating and tunnelling between the bands are left
        out.
        """
        if self.method == "closed-form":
            return self._closed_form(overdrive, voltage)
        ends = self.potential(np.stack(np.broadcast_arrays(overdrive, overdrive - voltage)))
        vc, local, share = self.slices(ends[0], ends[1], accuracy)
        length = self.length + np.abs(voltage) * (share * self.slowness(vc, local)).sum(axis=0)
        current = self.width * voltage * (share * local.sheet_conductance).sum(axis=0) / length
        local = self.local(ends)
        slopes = self.width * local.sheet_conductance - abs(current) * self.slowness(ends, local)
        return Channel(current, ends[0], ends[1], slopes[0] / length, slopes[1] / length)

    def _closed_form(self, overdrive: Array, voltage: Array) -> Channel:
        def current(at_source: Array, at_drain: Array) -> Array:
            ends = -self.potential(at_source), -self.potential(at_drain)
            return dual_gate_closed.current(self, *ends, at_source - at_drain)

        source, drain, step = overdrive, overdrive - voltage, _SLOPE_STEP
        return Channel(
            current(source, drain),
            self.potential(source),
            self.potential(drain),
            (current(source + step, drain) - current(source - step, drain)) / (2 * step),
            (current(source, drain - step) - current(source, drain + step)) / (2 * step),
        )

    def results(self, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
        exact = self.replace(method="quadrature").operating_point(vgs, vds, vbs)
        closed = np.full_like(exact.current, np.nan)
        if dual_gate_closed.objection(self) is None:
            closed = self.replace(method="closed-form").operating_point(vgs, vds, vbs).current
        return super().results(vgs, vds, vbs) | {
            "ids_exact_A": exact.current,
            "ids_closed_A": closed,
            "vds_intrinsic_exact_V": vds - 2 * exact.contact_drop,
            "vch_source_exact_V": -exact.vc_source,
            "vch_drain_exact_V": -exact.vc_drain,
        }
