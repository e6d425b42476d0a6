"""Transistors from physics that none of gfetlab's models or fits has. Nothing is imported from it.

The sheet conducts by Boltzmann transport, 1/sigma(E) = 1/(e mu n(E)) + rho_s, averaged over the
Fermi function and over Gaussian puddles. Its contacts follow the gate, and its traps fill as a
stretched exponential.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.constants import Boltzmann, e, hbar
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

ENERGY = np.linspace(-1.2, 1.2, 2401)
"""In eV."""
STATES = (e / (hbar * 1e6)) ** 2 / np.pi
OXIDE = 1.21e-4
"""285 nm of SiO2, in F/m^2."""


def _smeared(values, kernel):
    return fftconvolve(values, kernel / kernel.sum(), "same")


@dataclass(frozen=True)
class Transistor:
    mobility: float = 0.4
    asymmetry: float = 0.0
    """Electrons are faster than the mean by this part, and holes slower."""
    short_range: float = 0.0
    puddles: float = 0.05
    effective_medium: bool = False
    temperature: float = 300.0
    capacitance: float = OXIDE
    quick_traps: float = 0.0
    """Their capacitance over the gate's."""
    neutral: float = 0.0
    width: float = 1e-5
    length: float = 1e-5
    contacts: Callable = lambda density: 200.0 + 0 * density
    """Source plus drain, in ohm, at a signed density in m^-2."""

    @cached_property
    def table(self):
        """The gate voltage from neutrality, the net density and the sheet conductance."""
        thermal = np.cosh(np.clip(ENERGY * e / (2 * Boltzmann * self.temperature), -99, 99)) ** -2
        puddles = np.exp(-0.5 * (ENERGY / self.puddles) ** 2)
        drude = e * self.mobility * (1 + self.asymmetry * np.sign(ENERGY)) * STATES * ENERGY**2
        local = _smeared(drude / (1 + self.short_range * drude), thermal)
        density = _smeared(_smeared(STATES * ENERGY * np.abs(ENERGY), thermal), puddles)
        sheet, inner = _smeared(local, puddles)[600:-600:2], slice(600, -600, 2)
        if self.effective_medium:
            # Bruggeman's condition in two dimensions: the mean of (s - S)/(s + S) is zero.
            nodes, weights = np.polynomial.hermite_e.hermegauss(31)
            parts = np.interp(ENERGY[inner, None] + self.puddles * nodes, ENERGY, local)
            for _ in range(30):
                shares = weights / (parts + sheet[:, None])
                sheet = (shares * parts).sum(axis=1) / shares.sum(axis=1)
        gate = ENERGY[inner] * (1 + self.quick_traps) + e * density[inner] / self.capacitance
        return gate, density[inner], sheet

    def sheet(self, vgs):
        gate, _, sheet = self.table
        return np.interp(vgs - self.neutral, gate, sheet)

    def contact_resistance(self, vgs):
        gate, density, _ = self.table
        return self.contacts(np.interp(vgs - self.neutral, gate, density))

    def current(self, vgs, vds):
        gate, _, sheet = self.table
        contacts, inner = self.contact_resistance(vgs - vds / 2), vds + 0 * vgs
        smooth = CubicSpline(gate, sheet).antiderivative()
        for _ in range(4):
            middle = vgs - self.neutral - vds / 2
            mean = (smooth(middle + inner / 2) - smooth(middle - inner / 2)) / inner
            channel = self.length / self.width / mean
            inner = vds * channel / (channel + contacts)
        return vds / (channel + contacts)

    def gm(self, vgs, vds):
        step = 1e-3 * e * 1e16 / self.capacitance
        return (self.current(vgs + step, vds) - self.current(vgs - step, vds)) / (2 * step)

    @property
    def sizes(self):
        return {"width": self.width, "length": self.length, "gate_capacitance": self.capacitance}


def behind_traps(vgs, share, time, stretch):
    """The gate voltage that is left by traps, which take `share` of each step after long enough.

    The sweep starts at rest. `time` is in points, and `stretch` is Kohlrausch's exponent.
    """
    filled = 1 - np.exp(-((np.arange(1, vgs.size + 1) / time) ** stretch))
    return vgs - share * np.convolve(np.diff(vgs, prepend=vgs[0]), filled)[: vgs.size]


def semiconductor(vgs, threshold, swing, gain, off, rolloff):
    """The conductance of a channel with a gap: a two-dimensional gas that fills from its edge."""
    thermal = swing / np.log(10)
    charge = thermal * np.logaddexp(0, (vgs - threshold) / thermal)
    return off + gain * charge / (1 + rolloff * charge)


def as_table(vgs, vds, current):
    return pd.DataFrame({"Vgs (V)": vgs, "Vds (V)": vds, "Id (A)": current})
