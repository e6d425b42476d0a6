"""The gate at low frequencies: its interface in series with the quantum capacitance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import e, k
from scipy.optimize import brentq

from gfetlab.basics.arrays import Array

from .dual_gate import warm_charge, warm_potential
from .two_port import Complex

REFERENCE_FREQUENCY = 1e3
"""In Hz. An electrolyte has no single capacitance, so it is stated here."""
_LARGEST_CAPACITANCE = 1.0


@dataclass(frozen=True)
class GateInterface:
    """A constant-phase element on graphene, per area.

    Its admittance is 2 pi f1 C (jf/f1)^exponent, with C the `capacitance` in F/m^2 and f1 = 1 kHz.
    """

    capacitance: float
    exponent: float
    temperature: float
    """It sets the width of the dip. Puddles round that as heat does, and count as more of it."""

    def quantum_capacitance(self, overdrive: Array) -> Array:
        """In F/m^2, at this many volts from neutrality. Fermi-Dirac statistics, at 1e6 m/s."""
        thermal = float(k * self.temperature / e)
        return warm_charge(np.abs(warm_potential(self.capacitance, overdrive, thermal)), thermal)[1]

    def in_series(self, overdrive: Array, frequency: Array) -> Complex:
        """The complex capacitance y / (j omega) of interface and graphene together, in F/m^2."""
        layer = self.capacitance * (1j * frequency / REFERENCE_FREQUENCY) ** (self.exponent - 1)
        return np.asarray(1 / (1 / layer + 1 / self.quantum_capacitance(overdrive)), complex)

    def gm_ratio(self, overdrive: Array, frequency: Array) -> Complex:
        """gm over that with a pure capacitor. It assumes that the carriers follow the charge."""
        plain = 1 / self.capacitance + 1 / self.quantum_capacitance(overdrive)
        return self.in_series(overdrive, frequency) * plain


def interface_behind(in_series: float, overdrive: float, temperature: float) -> float:
    """The pure capacitance that gives `in_series` with graphene, both in F/m^2; or else NaN."""

    def excess(capacitance: float) -> float:
        interface = GateInterface(capacitance, 1.0, temperature)
        at = np.array(overdrive), np.array(REFERENCE_FREQUENCY)
        return float(interface.in_series(*at).real) - in_series

    if not (in_series > 0 and excess(_LARGEST_CAPACITANCE) > 0):
        return math.nan
    return float(brentq(excess, in_series, _LARGEST_CAPACITANCE, rtol=1e-9))


def spread_along(admittance: Complex, channel: Array | float, series: float) -> Complex:
    """What the gate draws if its `admittance` (S) is spread along a uniform resistive channel.

    `channel` is the resistance from end to end, and `series` that of the solution, in ohm. Both
    ends are grounded, so Z = series + (channel / 4) coth(t) / t, with t^2 = Y channel / 4.
    """
    theta = np.sqrt(channel * admittance) / 2 + 1e-9
    return np.asarray(1 / (series + theta / np.tanh(theta) / admittance), complex)
