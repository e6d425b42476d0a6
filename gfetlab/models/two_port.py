"""Two-port algebra, and the pads around a device.

Port 1 is the gate and port 2 the drain. A matrix has the shape (..., 2, 2).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import k

from gfetlab.basics.arrays import Array

Complex = NDArray[np.complex128]

REFERENCE_IMPEDANCE = 50.0
SOURCE_TEMPERATURE = 290.0
"""The source to which a noise figure refers, in K."""
_UNIT = np.eye(2)


def matrix(m11: ArrayLike, m12: ArrayLike, m21: ArrayLike, m22: ArrayLike) -> Complex:
    entries = np.stack(np.broadcast_arrays(m11, m12, m21, m22), axis=-1).astype(complex)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def product(a: Complex, b: Complex) -> Complex:
    """a @ b. Written out, it is several times quicker for a stack of such small matrices."""
    return a[..., :1] * b[..., :1, :] + a[..., 1:] * b[..., 1:, :]


@np.errstate(invalid="ignore", divide="ignore")
def inverse(m: Complex) -> Complex:
    """It is not finite where `m` is singular, or stands for a state that has no number."""
    (a, b), (c, d) = np.moveaxis(m, (-2, -1), (0, 1))
    return matrix(d, -b, -c, a) / np.asarray(a * d - b * c)[..., None, None]


@np.errstate(invalid="ignore")
def _bilinear(m: Complex) -> Complex:
    return product(inverse(_UNIT + m), _UNIT - m)


def scattering(y: Complex) -> Complex:
    """Turn Y-parameters in S into S-parameters for 50 ohm."""
    return _bilinear(REFERENCE_IMPEDANCE * y)


def admittance(s: Complex) -> Complex:
    """Turn S-parameters for 50 ohm into Y-parameters in S."""
    return _bilinear(s) / REFERENCE_IMPEDANCE


@np.errstate(invalid="ignore")
def in_series(y: Complex, z: Complex) -> Complex:
    """The admittance of `y` behind the impedances `z`, even where `y` has no inverse."""
    return product(inverse(_UNIT + product(y, z)), y)


def overlaps(frequency: ArrayLike, capacitance: ArrayLike) -> Complex:
    """The admittance of a capacitance from the gate to the source, and another to the drain."""
    each = 2j * np.pi * np.asarray(frequency, float) * np.asarray(capacitance)
    return matrix(2 * each, -each, -each, each)


def behind_gate_resistance(
    y: Complex, frequency: ArrayLike, resistance: ArrayLike, overlap: ArrayLike
) -> Complex:
    """The admittance of `y` with its overlap capacitances, behind the gate's resistance."""
    return in_series(y + overlaps(frequency, overlap), matrix(resistance, 0, 0, 0))


def transconductance(y: Complex) -> Complex:
    """Y21 - Y12, which no reciprocal feed-through can change."""
    return y[..., 1, 0] - y[..., 0, 1]


def without_feed_through(y: Complex) -> Complex:
    """Remove the admittance from gate to drain, so that Y12 is zero and Y21 is Y21 - Y12."""
    across = y[..., 0, 1]
    return y + matrix(across, -across, -across, across)


def decibels(power_ratio: ArrayLike) -> Array:
    """Express a ratio of powers in dB. It is NaN where the ratio is not positive and finite."""
    ratio = np.asarray(power_ratio, float)
    return 10 * np.log10(np.where((ratio > 0) & np.isfinite(ratio), ratio, np.nan))


def watts(dbm: ArrayLike) -> Array:
    return 1e-3 * 10 ** (np.asarray(dbm, float) / 10)


def dbm(power: ArrayLike) -> Array:
    return decibels(np.asarray(power, float) / 1e-3)


def gate_amplitude(power: float) -> float:
    """The peak voltage that `power` dBm puts on a gate: twice the wave, as it is almost open."""
    return float(2 * np.sqrt(2 * REFERENCE_IMPEDANCE * watts(power)))


def drive_power(amplitude: float) -> float:
    """The inverse of `gate_amplitude`."""
    return float(decibels((amplitude / gate_amplitude(0.0)) ** 2))


def delivered_per_density(y22: Complex) -> Array:
    """The power in a matched load for each A^2 of short-circuit drain noise, in ohm."""
    return REFERENCE_IMPEDANCE / np.abs(1 + REFERENCE_IMPEDANCE * y22) ** 2


def noise_figure(drain_noise: Array, total_gm: Complex) -> Array:
    """Work out the noise figure in dB, from a drain noise in A^2/Hz and a gm in S.

    It is 1 + noise/(4 k T0 R |gm|^2) for a 50 ohm source at T0: equation 31 of Lekas et al. (2015).
    It takes the gate as an open circuit without noise of its own. Without gain it is NaN.
    """
    from_source = 4 * k * SOURCE_TEMPERATURE * REFERENCE_IMPEDANCE * np.abs(total_gm) ** 2
    return decibels(1 + drain_noise / np.where(from_source > 0, from_source, np.nan))


def loss(s: Complex) -> Array:
    """Return one over the available gain in dB: equation 32 of Lekas et al. (2015).

    It is (1 - |S22|^2)/|S21|^2, for a 50 ohm source, and NaN where |S22| >= 1.
    """
    through = np.abs(s[..., 1, 0]) ** 2
    return decibels((1 - np.abs(s[..., 1, 1]) ** 2) / np.where(through > 0, through, np.nan))


@dataclass(frozen=True)
class Pads:
    """Probe pads in parallel, and the leads from them to the device in series."""

    capacitance: float = 0.0
    """From each pad to ground, in F."""
    feed_through: float = 0.0
    """From pad to pad, in F."""
    lead_resistance: float = 0.0
    lead_inductance: float = 0.0

    def open(self, frequency: ArrayLike) -> Complex:
        """The admittance of the open dummy."""
        jw = 2j * np.pi * np.asarray(frequency, float)
        own, across = jw * (self.capacitance + self.feed_through), -jw * self.feed_through
        return matrix(own, across, across, own)

    def around(self, y: Complex, frequency: ArrayLike) -> Complex:
        lead = self.lead_resistance + 2j * np.pi * np.asarray(frequency) * self.lead_inductance
        return self.open(frequency) + in_series(y, matrix(lead, 0, 0, lead))
