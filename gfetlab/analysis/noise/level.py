"""From one spectrum to the device's own noise: its level, error, exponent and rms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.columns import Flag, Row
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from .floor import Background, Slopes, Spectrum, background, unshunted
from .lines import Lines, lines_in
from .spectrum import bin_covariance, sum_error, window_bias

SOURCE_SHARE_LIMIT = 0.1
_EXPONENT_TOLERANCE = 0.2
_GROUPS_PER_DECADE = 12


@dataclass(frozen=True)
class NoiseLevel:
    """One bias's 1/f noise. Levels and their errors are on the scale of f S/I^2.

    `current_rms` is in A and `gate_rms` in V. `floor` is all that was subtracted, and `sources` is
    the bias sources' part of that.
    """

    level: float
    own_error: float
    shared_error: float
    """The floor's error, which neighbouring points have in common."""
    floor: float
    sources: float
    exponent: float
    exponent_error: float
    current_rms: float
    gate_rms: float
    departs: bool = False
    """A test of the whole spectrum found that it is not 1/f."""
    mains: float | None = None
    """The frequency that its lines show, or else the bench file's."""
    other_lines: tuple[float, ...] = ()

    @property
    def error(self) -> float:
        return math.hypot(self.own_error, self.shared_error)

    def as_columns(self) -> Row:
        return {
            columns.NOISE: self.level,
            columns.NOISE_ERROR: self.error,
            columns.NOISE_FLOOR: self.floor,
            columns.EXPONENT: self.exponent,
            columns.EXPONENT_ERROR: self.exponent_error,
            columns.ID_RMS: self.current_rms,
            columns.GATE_RMS: self.gate_rms,
        }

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


def weighted_exponent(estimates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The mean of several spectra's exponents, each given with its standard error.

    Returns
    -------
    The mean, weighted by the inverse variances, and its standard error. That is widened by the
    root of the reduced chi-square where the exponents disagree. Both are NaN if none is known.
    """
    sloped = [(exponent, error) for exponent, error in estimates if error > 0]
    if not sloped:
        return math.nan, math.nan
    exponents, errors = np.array(sloped).T
    mean = float(np.average(exponents, weights=errors**-2))
    chi_square = np.sum(((exponents - mean) / errors) ** 2) / max(exponents.size - 1, 1)
    return mean, math.sqrt(max(chi_square, 1) / np.sum(errors**-2))


def mean_exponent(levels: Sequence[NoiseLevel]) -> tuple[float, float]:
    """Return the `weighted_exponent` of those points whose level stands three errors high.

    The others' slope is that of what is left of the floor.
    """
    seen = [each for each in levels if each.level > 3 * each.error]
    return weighted_exponent([(each.exponent, each.exponent_error) for each in seen])


def wiring_feedback(slopes: Slopes, bench: Bench) -> float:
    """Return the factor by which the wiring's resistance shrinks the device's noise and gm.

    A fluctuation of the current changes the drop across the drain's line and the preamplifier's
    input, which opposes it. `slopes` are those that the sources see, so the factor is 1/(1 - gds
    R_total - gm R_source). The part of the line that a filter's capacitor shorts is left out.
    """
    at_source = bench.paths.input_resistance if bench.preamplifier else 0.0
    line = bench.drain_line_resistance
    share = slopes.gds * (line + at_source) + slopes.gm * at_source
    return 1 / (1 - min(share, 0.99)) / unshunted(slopes.gds, bench)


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
    """This and `thermal_error` say how far the computed parts of the background may be off."""
    feedback: float
    lines: Lines


def excess_of(spectrum: Spectrum, slopes: Slopes, bench: Bench, device: Device) -> Excess:
    """Subtract the `background` from a spectrum, and scale each bin to the device's f S/I^2.

    The scale allows for the wiring's feedback, and for the window's bias and the aliases of 1/f
    noise. For another exponent those two corrections are slightly off.
    """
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
        scale * parts.thermal_error,
        scale * parts.source_error,
        feedback,
        lines_in(spectrum, bench.mains),
    )


def rms_noise(
    level: Array,
    band: tuple[float, float],
    lines: Lines,
    slopes: Slopes,
    feedback: float,
) -> tuple[float, float]:
    """Integrate the noise over a band.

    Parameters
    ----------
    level
        f S/I^2 at each bin.
    band
        In Hz.
    lines
        The bins that lines reach are left out, and the others stand in for them.
    slopes, feedback
        The measured current and gm, and the `wiring_feedback`.

    Returns
    -------
    current, gate
        The rms current in A, and that over the device's gm in V. Each is NaN if it has no value.

    Notes
    -----
    The variance is I^2 times the level's mean over ln f, times ln(high/low). The gate's figure
    diverges at the Dirac point, where gm vanishes.
    """
    summed = lines.clear(band)
    mean = np.average(level[summed], weights=1 / lines.welch.frequency[summed])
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
    """Measure the device's 1/f noise in one spectrum.

    Parameters
    ----------
    spectrum
        The current's density under bias, with its records at zero bias.
    slopes
        The current, gm and gds at this bias.
    bench, device
        Give the wiring, the sources' noise, the mains and the temperature.
    band, rms_band
        In Hz: where the level is defined, and over which the rms noise is summed. By default they
        are the same.

    Returns
    -------
    NoiseLevel
        The mean of f S/I^2 over the band, which has no unit and is S/I^2 at 1 Hz for 1/f noise, and
        the exponent of S ~ 1/f^exponent. Both have standard errors.

    Notes
    -----
    The floor is subtracted and lines are left out. The mean of S, or of its logarithm, would read
    15 % high or 4 % low on the usual band of 10 to 40 Hz. The exponent is fitted up to where
    the device's noise is twice the floor, if the level is three errors above zero.

    The errors assume stationary Gaussian noise, and count the correlation of neighbouring bins.
    They do not include the gains, which a fit adds for all points together.

    References
    ----------
    N. Mavredakis et al., Nanoscale 10, 14947 (2018), whose protocol this follows.
    """
    excess = excess_of(spectrum, slopes, bench, device)
    return band_level(spectrum, excess, slopes, band, rms_band)


def band_level(
    spectrum: Spectrum,
    excess: Excess,
    slopes: Slopes,
    band: tuple[float, float],
    rms_band: tuple[float, float] | None,
) -> NoiseLevel:
    """Do as `noise_level` does, for a caller that already has the spectrum's excess."""
    welch, parts, lines = spectrum.welch, excess.background, excess.lines
    used = lines.clear(band)
    weight = used * excess.scale / used.sum()
    level = float(excess.level[used].mean())
    # Errors come from smooth spectra: each bin's own value is far too noisy.
    smooth = np.maximum(parts.total - parts.measured + parts.measured[used].mean(), 0)
    own_error = sum_error(used * max(level, 0) / used.sum() + weight * smooth, welch.segments)
    shared_error = math.hypot(
        sum_error(weight * parts.recorded[used].mean(), parts.segments),
        excess.thermal_error[used].mean(),
        excess.source_error[used].mean(),
    )

    exponent = exponent_error = math.nan
    if level > 3 * math.hypot(own_error, shared_error):
        # Use the spectrum for as far as the device stands well above a white floor.
        at_one_hertz = level * (slopes.current / excess.feedback) ** 2
        white = float(np.median(smooth[used]))
        top = min(at_one_hertz / (2 * white), welch.top) if white else welch.top
        wide = lines.clear((band[0], max(band[1], top)))
        removed, recorded = ((excess.scale * part)[wide] for part in (parts.total, parts.recorded))
        exponent, exponent_error = fit_exponent(
            welch.frequency[wide],
            excess.level[wide],
            removed,
            recorded,
            bin_variance(welch.segments),
        )
    rms = rms_noise(excess.level, rms_band or band, lines, slopes, excess.feedback)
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
        mains=lines.mains,
        other_lines=lines.others,
    )


def bin_variance(segments: int) -> float:
    """Return the relative variance of a mean of many neighbouring bins, times their number."""
    covariance = bin_covariance(segments)
    return float(2 * covariance.sum() - covariance[0])


def logarithmic_groups(frequency: Array) -> tuple[Indices, Indices]:
    """Group bins by twelfths of a decade. Return each bin's group, and each group's size."""
    edges = np.floor(np.log10(frequency / frequency[0]) * _GROUPS_PER_DECADE)
    _, group, count = np.unique(edges, return_inverse=True, return_counts=True)
    return group, count


def fit_exponent(
    frequency: Array, excess: Array, removed: Array, floor_record: Array, correlated: float
) -> tuple[float, float]:
    """Fit the exponent of S ~ 1/f^exponent by maximum likelihood.

    Parameters
    ----------
    frequency
        In Hz, without the bins of lines.
    excess
        The device's own noise at each bin, as f S/I^2.
    removed, floor_record
        On the same scale: the floor that was subtracted, and the size of the record that gave it.
    correlated
        What `bin_variance` gives.

    Returns
    -------
    exponent, error
        The exponent and its standard error. Both are NaN if the bins span under three groups, or
        the fit does not converge.

    Notes
    -----
    It fits excess = A f^(1 - exponent) by least squares, with weights that follow the model. Bins
    are averaged in groups, since the floor's scatter would bias a single bin's weight. Where
    aliases are strong, a departure from 1 reads up to 4 % too large.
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
