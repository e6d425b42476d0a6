"""The drain's noise from traces with and without Vds, and its 1/f, white and Brownian parts.

Without Vds the device is a resistor of nearly the same value, so the amplifier sees the same
source and adds the same noise. That trace is subtracted, and its Johnson noise is added back.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import k
from scipy.optimize import least_squares
from scipy.special import voigt_profile

from gfetlab.basics.arrays import Array, Mask
from gfetlab.models.thermal import thermal_noise
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, delivered_per_density

from .resonance import ResonanceLine

# The gain's ripple between calibration points, as a part of the noise.
_RIPPLE = 0.005
# The traces with Vds lie before and after the one without, which leaves this share of a drift.
_DRIFT_LEFT = 0.25
# An amplifier may send back noise of this temperature in K. The drain reflects a part that depends
# on its conductance, so it does not quite cancel, and counts as an error.
_REVERSE_NOISE = 200.0
_OUTLIER = 5.0
_FEWEST_BINS = 20
# In standard errors: a part that is fitted with its shape free must stand out this far.
_CLEAR = 5.0


@dataclass(frozen=True)
class NoiseRecord:
    """The traces at one bias: with Vds before, without Vds, and with Vds after.

    They are in W/Hz at the analyzer. Every array is by frequency.
    """

    frequency: Array
    before: Array
    off: Array
    after: Array
    bandwidth: Array
    """The analyzer's noise bandwidth."""
    dwell: Array
    """The seconds spent on each frequency without Vds, and in the two other traces together."""
    gain: Array
    """The power gain from the drain to the analyzer."""
    gain_error: float
    """The gain's relative standard error."""
    current: float
    conductance: float
    """dId/dVds at the bias."""
    off_conductance: float

    @property
    def on(self) -> Array:
        return (self.before + self.after) / 2

    @property
    def samples(self) -> Array:
        return np.maximum(self.bandwidth * self.dwell, 1.0)

    @property
    def drift(self) -> float:
        """The relative change of the whole trace from before to after."""
        return float(np.average(np.log(self.after / self.before), weights=self.samples))

    @property
    def scale(self) -> Array:
        """The W/Hz at the analyzer for each A^2/Hz at the drain."""
        return self.gain * delivered_per_density(np.array(self.conductance, complex))


@dataclass(frozen=True)
class DrainSpectrum:
    """The noise current of the short-circuited drain, in A^2/Hz by frequency in Hz."""

    frequency: Array
    bandwidth: Array
    density: Array
    error: Array
    system: Array
    """The noise of the amplifier and the analyzer, which was subtracted."""


def drain_spectrum(record: NoiseRecord, temperature: float) -> DrainSpectrum:
    """Turn the analyzer's traces into the drain's own noise current.

    Parameters
    ----------
    record
        The traces with and without Vds, and the chain's gain.
    temperature
        The device's, in K.

    Returns
    -------
    DrainSpectrum
        The density and its standard error, in A^2/Hz at each frequency.

    Notes
    -----
    The system's noise is the trace without Vds, minus the device's Johnson noise in it. That is
    subtracted from the mean of the two traces with Vds. The error is the radiometer equation's for
    both, with 0.5 % for the gain's ripple. It holds if the drain's conductance is nearly the same
    with and without Vds, so that the amplifier adds the same noise.
    """
    delivered = delivered_per_density(np.array(record.off_conductance, complex))
    johnson = record.gain * delivered * thermal_noise(record.off_conductance, temperature)
    system = (record.off - johnson) / record.scale
    density = record.on / record.scale - system
    scatter = np.hypot(record.on, record.off) / np.sqrt(record.samples) / record.scale
    error = np.hypot(scatter, _RIPPLE * density)
    return DrainSpectrum(record.frequency, record.bandwidth, density, error, system)


@dataclass(frozen=True)
class NoiseParts:
    """The 1/f, white and Brownian parts of the drain's noise, as densities in A^2/Hz."""

    middle: float
    """The frequency, at the band's geometric centre, to which the 1/f part refers."""
    flicker: float = 0.0
    white: float = 0.0
    peak: float = 0.0
    """The Brownian part at the line."""
    exponent: float = 1.0
    line: ResonanceLine | None = None

    def shapes(self, frequency: Array, bandwidth: Array | float = 0.0) -> Array:
        """Return the columns that flicker, white and peak multiply, at a noise bandwidth in Hz."""
        brownian = np.zeros_like(frequency)
        if self.line is not None:
            centre, half = self.line.frequency, self.line.width / 2
            blurred = voigt_profile(frequency - centre, bandwidth / np.sqrt(2 * np.pi), half)
            brownian = np.pi * half * blurred * (2 * centre / (centre + frequency)) ** 2
        flicker = (self.middle / frequency) ** self.exponent
        return np.column_stack([flicker, np.ones_like(frequency), brownian])

    def at(self, frequency: Array, bandwidth: Array | float = 0.0) -> Array:
        return self.shapes(frequency, bandwidth) @ [self.flicker, self.white, self.peak]

    def thermal(self, frequency: Array) -> Array:
        """Return the white and the Brownian part together."""
        return replace(self, flicker=0.0).at(frequency)


@dataclass(frozen=True)
class RfNoiseFit:
    spectrum: DrainSpectrum
    parts: NoiseParts
    covariance: Array
    """It is that of flicker, white and peak, in this order."""
    exponent_error: float | None
    """None where the exponent is held at 1."""
    used: Mask
    reduced_chi_square: float

    def error(self, part: str) -> float:
        return float(np.sqrt(self.covariance.diagonal()[("flicker", "white", "peak").index(part)]))

    def thermal_error(self, frequency: Array) -> Array:
        shapes = self.parts.shapes(frequency)[:, 1:]
        return np.sqrt(np.sum(shapes @ self.covariance[1:, 1:] * shapes, axis=1))


def fit_drain_noise(
    record: NoiseRecord,
    temperature: float,
    line: ResonanceLine | None = None,
    measured: bool = False,
) -> RfNoiseFit:
    """Split the drain's noise into a 1/f part, a white part and the drum's Brownian peak.

    Parameters
    ----------
    record, temperature
        As for `drain_spectrum`.
    line
        The resonance, if one is known or expected.
    measured
        Whether that line was measured. It then gives the peak its frequency and width, and
        otherwise it says only where to look.

    Returns
    -------
    RfNoiseFit
        The three parts in A^2/Hz, with their covariance.

    Notes
    -----
    The parts are those of [1], fitted by weighted least squares. The peak is a Lorentzian, blurred
    by the analyzer's Gaussian filter. The 1/f exponent, and the shape of a line that was not
    measured, are freed only if that part stands five errors above zero. Bins that lie five errors
    off the fit are left out as spurs. The covariance includes the gain's error, its drift between
    the traces, and the amplifier's reflected noise.

    References
    ----------
    [1] M. Lekas et al., IEEE Trans. Electron Devices (2015).
    """
    spectrum = drain_spectrum(record, temperature)
    f = spectrum.frequency
    inside = line is not None and f.min() < line.frequency < f.max()
    parts = NoiseParts(float(np.sqrt(f.min() * f.max())), line=line if inside else None)
    problem = _Problem(spectrum, np.ones(f.size, bool))
    # Transmitters and spurs do not quite cancel, so what lies far off the fit is left out.
    for _ in range(3):
        fit = problem.fit(parts, measured)
        pulls = np.abs(spectrum.density - fit.parts.at(f, spectrum.bandwidth)) / spectrum.error
        used = pulls < _OUTLIER * max(1.5 * float(np.median(pulls)), 1.0)
        if np.array_equal(used, problem.used) or used.sum() < _FEWEST_BINS:
            break
        problem = _Problem(spectrum, used)
    sizes = np.array([fit.parts.flicker, fit.parts.white, fit.parts.peak])
    drifted = _DRIFT_LEFT * record.drift * record.off / record.scale
    loads = REFERENCE_IMPEDANCE * np.array([record.conductance, record.off_conductance])
    reflected = k * _REVERSE_NOISE * np.ptp(((1 - loads) / (1 + loads)) ** 2)
    mismatched = reflected * record.gain / record.scale
    shared = [
        record.gain_error * sizes,
        *(problem.sizes(fit.parts, d) for d in (drifted, mismatched)),
    ]
    return replace(fit, covariance=fit.covariance + sum(np.outer(each, each) for each in shared))


@dataclass(frozen=True)
class _Problem:
    spectrum: DrainSpectrum
    used: Mask

    @property
    def weights(self) -> Array:
        return self.used / self.spectrum.error

    def design(self, parts: NoiseParts) -> Array:
        shapes = parts.shapes(self.spectrum.frequency, self.spectrum.bandwidth)
        return shapes * self.weights[:, None]

    def sizes(self, parts: NoiseParts, density: Array) -> Array:
        return np.linalg.lstsq(self.design(parts), density * self.weights)[0].astype(float)

    def solved(self, parts: NoiseParts) -> NoiseParts:
        flicker, white, peak = self.sizes(parts, self.spectrum.density).tolist()
        return replace(parts, flicker=flicker, white=white, peak=peak)

    def residuals(self, parts: NoiseParts) -> Array:
        model = parts.at(self.spectrum.frequency, self.spectrum.bandwidth)
        return (model - self.spectrum.density) * self.weights

    def fit(self, parts: NoiseParts, measured: bool) -> RfNoiseFit:
        fit = self._fit(parts, sloped=False, free_line=False)
        sloped = fit.parts.flicker > _CLEAR * fit.error("flicker")
        fit = self._fit(parts, sloped, free_line=False)
        if measured or parts.line is None:
            return fit
        near = np.abs(np.log(self.spectrum.frequency / parts.line.frequency)) < np.log(2)
        places = [replace(parts.line, frequency=f) for f in self.spectrum.frequency[near]]
        trials = [self.solved(replace(fit.parts, line=each)) for each in [parts.line, *places]]
        best = min(trials, key=lambda each: (each.peak < 0, np.sum(self.residuals(each) ** 2)))
        fit = self._fit(best, sloped, free_line=False)
        if fit.parts.peak > _CLEAR * fit.error("peak"):
            return self._fit(best, sloped, free_line=True)
        return self._fit(replace(parts, line=None), sloped, free_line=False)

    def _fit(self, start: NoiseParts, sloped: bool, free_line: bool) -> RfNoiseFit:
        free = np.array([sloped, free_line, free_line])

        def shaped(x: Array, sizes: NoiseParts = start) -> NoiseParts:
            moves = np.zeros(3)
            moves[free] = np.clip(x - 1, -3, 3)
            line = start.line and ResonanceLine(
                start.line.frequency + moves[1] * start.line.width / 4,
                start.line.q * float(np.exp(moves[2])),
                0.0,
            )
            return replace(sizes, exponent=start.exponent + float(moves[0]), line=line)

        x = np.ones(free.sum())
        if x.size:
            x = least_squares(lambda x: self.residuals(self.solved(shaped(x))), x, method="lm").x
        parts = self.solved(shaped(x))
        left = self.residuals(parts)
        slopes = [
            (self.residuals(shaped(x + d, parts)) - left) / 1e-6 for d in 1e-6 * np.eye(x.size)
        ]
        jacobian = np.column_stack([self.design(parts), *slopes])
        norms = np.linalg.norm(jacobian, axis=0)
        norms[norms == 0] = 1.0
        response = np.linalg.pinv(jacobian / norms) / norms[:, None]
        chi_square = float(left @ left) / (self.used.sum() - jacobian.shape[1])
        covariance = response @ response.T * max(chi_square, 1.0)
        exponent_error = float(np.sqrt(covariance[3, 3])) if sloped else None
        return RfNoiseFit(
            self.spectrum, parts, covariance[:3, :3], exponent_error, self.used, chi_square
        )
