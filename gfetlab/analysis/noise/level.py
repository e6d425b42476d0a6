"""From one spectrum to the device's own noise: its level, error, exponent and rms."""

import math
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.columns import Flag
from gfetlab.basics.frequency_response import Response
from gfetlab.models.thermal import thermal_noise
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from .spectrum import Welch, bin_covariance, sum_error, usable_bins, window_bias

# How well the computed parts of the floor are known, as one sigma: the thermal part from
# slopes of the sweep, and the sources' part from a figure in the bench file.
_THERMAL_UNCERTAINTY = 0.03
_SOURCE_UNCERTAINTY = 0.2
SOURCE_SHARE_LIMIT = 0.1
_EXPONENT_TOLERANCE = 0.2
_GROUPS_PER_DECADE = 12


@dataclass(frozen=True)
class Spectrum:
    """The current's density in A^2/Hz: corrected for the converter, with nothing removed."""

    welch: Welch
    response: Response
    density: Array
    floor: Array
    """The same at zero drain bias, on the same gain and range."""
    floor_conductance: float
    """The device's conductance during the floor's record."""
    floor_segments: int = 0
    """Where the floor's record was not as long as this one."""


@dataclass(frozen=True)
class Slopes:
    """The current and its slopes against the sources' voltages, as measured."""

    current: float
    gm: float
    gds: float


@dataclass(frozen=True)
class NoiseLevel:
    """Levels and their errors are all on the scale of f S/I^2."""

    level: float
    own_error: float
    shared_error: float
    """From the floor, which neighbouring points have in common."""
    floor: float
    sources: float
    exponent: float
    exponent_error: float
    current_rms: float
    gate_rms: float
    departs: bool = False
    """A test of the whole spectrum found that it is not 1/f."""

    @property
    def error(self) -> float:
        return math.hypot(self.own_error, self.shared_error)

    @property
    def flags(self) -> set[Flag]:
        deviation = abs(self.exponent - 1)
        raised = {
            Flag.NEAR_FLOOR: self.floor > self.level,
            Flag.SOURCE_NOISE: self.sources > SOURCE_SHARE_LIMIT * max(self.level, self.error),
            Flag.NOT_ONE_OVER_F: self.departs
            or deviation > _EXPONENT_TOLERANCE + 2 * self.exponent_error,
        }
        return {flag for flag, applies in raised.items() if applies}


@dataclass(frozen=True)
class Background:
    """All in a spectrum that is not the device's 1/f noise, in A^2/Hz."""

    total: Array
    thermal_change: Array
    """What the point has beyond the floor's record; likewise for the sources."""
    source_change: Array
    sources: Array


def background(spectrum: Spectrum, slopes: Slopes, bench: Bench, device: Device) -> Background:
    """The floor's record minus its own thermal and source noise, plus those of this bias."""
    welch, response = spectrum.welch, spectrum.response
    frequency = welch.frequency
    power = response.power(frequency)
    seen = {
        terminal: response.sampled(source.noise_density, frequency, welch.rate) / power
        for terminal, source in bench.sources.items()
    }
    sources = slopes.gm**2 * seen["gate"] + slopes.gds**2 * seen["drain"]
    if "back_gate" in seen and device.back_gate_capacitance and device.gate_capacitance:
        gmb = slopes.gm * device.back_gate_capacitance / device.gate_capacitance
        sources += gmb**2 * seen["back_gate"]
    source_change = sources - spectrum.floor_conductance**2 * seen["drain"]
    thermal_change = thermal_noise(slopes.gds - spectrum.floor_conductance, device.temperature)
    white = response.sampled(np.ones_like, frequency, welch.rate) / power
    total = spectrum.floor + thermal_change * white + source_change
    return Background(total, thermal_change * white, source_change, sources)


def wiring_feedback(slopes: Slopes, bench: Bench) -> float:
    """The factor by which the wiring's resistance shrinks the device's current noise and gm."""
    at_source = bench.paths.input_resistance if bench.preamplifier else 0.0
    line = bench.drain_line_resistance
    # A filter's capacitor grounds the drain, so its resistor drops the bias but shunts no noise.
    filtered = bench.drain.series_resistance if bench.drain.filter and line else 0.0
    share = slopes.gds * (line + at_source) + slopes.gm * at_source
    return (1 - min(slopes.gds * filtered, 0.99)) / (1 - min(share, 0.99))


@dataclass(frozen=True)
class Excess:
    """A spectrum bin by bin on the scale of f S/I^2, on which true 1/f noise is flat."""

    level: Array
    """The device's own noise."""
    scale: Array
    """What 1 A^2/Hz comes to."""
    background: Background
    thermal_error: Array
    source_error: Array
    """With `thermal_error`: how far the computed parts of the background may be off, together."""
    feedback: float


def excess_of(spectrum: Spectrum, slopes: Slopes, bench: Bench, device: Device) -> Excess:
    welch, response = spectrum.welch, spectrum.response
    frequency = welch.frequency
    parts = background(spectrum, slopes, bench, device)
    # What a true 1/f of unit level reads as, through the window and with its aliases.
    pink = response.sampled(np.reciprocal, frequency, welch.rate) / response.power(frequency)
    feedback = wiring_feedback(slopes, bench)
    scale = (feedback / slopes.current) ** 2 / (pink * window_bias(welch))
    return Excess(
        scale * (spectrum.density - parts.total),
        scale,
        parts,
        _THERMAL_UNCERTAINTY * scale * thermal_noise(slopes.gds, device.temperature),
        _SOURCE_UNCERTAINTY * scale * parts.source_change,
        feedback,
    )


def rms_noise(
    level: Array,
    welch: Welch,
    band: tuple[float, float],
    mains: float,
    slopes: Slopes,
    feedback: float,
) -> tuple[float, float]:
    """Of the current, and referred to the gate, from f S/I^2 at each bin."""
    summed = usable_bins(welch, band, mains)
    mean = np.average(level[summed], weights=1 / welch.frequency[summed])
    variance = mean * math.log(band[1] / band[0])
    current = abs(slopes.current) * math.sqrt(variance) if variance > 0 else math.nan
    return current, current / abs(slopes.gm * feedback) if slopes.gm else math.nan


def noise_level(
    spectrum: Spectrum,
    slopes: Slopes,
    bench: Bench,
    device: Device,
    band: tuple[float, float],
    rms_band: tuple[float, float] | None = None,
) -> NoiseLevel:
    """The mean of f S/I^2 over the band, with the floor removed and mains lines left out.

    The mean of S, or of its logarithm, would read 15 % high or 4 % low on the usual band.
    """
    excess = excess_of(spectrum, slopes, bench, device)
    return band_level(spectrum, excess, slopes, bench.mains, band, rms_band)


def band_level(
    spectrum: Spectrum,
    excess: Excess,
    slopes: Slopes,
    mains: float,
    band: tuple[float, float],
    rms_band: tuple[float, float] | None,
) -> NoiseLevel:
    """`noise_level`, for a caller that already has the spectrum's excess."""
    welch, parts = spectrum.welch, excess.background
    used = usable_bins(welch, band, mains)
    weight = used * excess.scale / used.sum()
    level = float(excess.level[used].mean())
    # Errors come from smooth spectra: each bin's own value is far too noisy.
    floor_record = spectrum.floor[used].mean()
    smooth = np.maximum(parts.total - spectrum.floor + floor_record, 0)
    own_error = sum_error(used * max(level, 0) / used.sum() + weight * smooth, welch.segments)
    shared_error = math.hypot(
        sum_error(weight * floor_record, spectrum.floor_segments or welch.segments),
        excess.thermal_error[used].mean(),
        excess.source_error[used].mean(),
    )

    exponent = exponent_error = math.nan
    if level > 3 * math.hypot(own_error, shared_error):
        # Use the spectrum for as far as the device stands well above a white floor.
        at_one_hertz = level * (slopes.current / excess.feedback) ** 2
        white = float(np.median(smooth[used]))
        top = min(at_one_hertz / (2 * white), welch.top) if white else welch.top
        wide = usable_bins(welch, (band[0], max(band[1], top)), mains)
        removed, recorded = ((excess.scale * part)[wide] for part in (parts.total, spectrum.floor))
        exponent, exponent_error = fit_exponent(
            welch.frequency[wide],
            excess.level[wide],
            removed,
            recorded,
            bin_variance(welch.segments),
        )
    rms = rms_noise(excess.level, welch, rms_band or band, mains, slopes, excess.feedback)
    return NoiseLevel(
        level=level,
        own_error=own_error,
        shared_error=shared_error,
        floor=float(np.sum(weight * parts.total)),
        sources=float(np.sum(weight * parts.sources)),
        exponent=exponent,
        exponent_error=exponent_error,
        current_rms=rms[0],
        gate_rms=rms[1],
    )


def bin_variance(segments: int) -> float:
    """The relative variance of a mean of many neighbouring bins, times their number."""
    covariance = bin_covariance(segments)
    return float(2 * covariance.sum() - covariance[0])


def logarithmic_groups(frequency: Array) -> tuple[Indices, Indices]:
    """Each bin's group, and each group's size."""
    edges = np.floor(np.log10(frequency / frequency[0]) * _GROUPS_PER_DECADE)
    _, group, count = np.unique(edges, return_inverse=True, return_counts=True)
    return group, count


def fit_exponent(
    frequency: Array, excess: Array, removed: Array, floor_record: Array, correlated: float
) -> tuple[float, float]:
    """Maximum likelihood for excess = A f^(1 - exponent), by reweighted least squares.

    Bins are averaged in groups, since the floor's scatter would bias a single bin's weight.
    `correlated` is what `bin_variance` gives.
    """
    log_f = np.log(frequency)
    group, count = logarithmic_groups(frequency)
    if count.size < 3:
        return math.nan, math.nan
    x, y, removed, floor_record = (
        np.bincount(group, values) / count
        for values in (log_f - log_f.mean(), excess, removed, floor_record)
    )
    scatter = np.sqrt(correlated / count)
    start = np.average(y, weights=count)
    if start <= 0:
        return math.nan, math.nan
    estimate = np.array([math.log(start), 0.0])
    design = np.column_stack([np.ones_like(x), x])
    for _ in range(50):
        model = np.exp(design @ estimate)
        sigma = scatter * np.hypot(model + np.maximum(removed, 0), floor_record)
        inverse = np.linalg.pinv(design * (model / sigma)[:, None])
        step = inverse @ ((y - model) / sigma)
        estimate += np.clip(step, -0.3, 0.3)
        if np.abs(step).max() < 1e-4:
            return float(1 - estimate[1]), float(np.linalg.norm(inverse[1]))
    return math.nan, math.nan
