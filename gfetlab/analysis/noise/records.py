"""The noise in a time record or a spectrum that comes without a measured floor.

That is another program's file, or a time step. The spectrum, the level and the exponent are worked
out as for a noise step, but lines and a white floor are found in the spectrum itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from gfetlab.basics.arrays import Array, Mask, robust_sigma
from gfetlab.basics.quantities import format_quantity

from .level import bin_variance, fit_exponent
from .spectrum import density, plan_welch, segment_scatter, window_bias
from .telegraph import Trap, find_trap, jumping_scale
from .white_floor import meter_floor, white_floor

Band = tuple[float, float]
PowerResponse = Callable[[Array], Array]
"""The |H|^2 of a meter at these frequencies."""

LEAST_SAMPLES = 256
_USUAL_BAND = (10.0, 40.0)
_SEGMENTS = 10
_TOP_OVER_RATE = 0.4
# Higher up, the meter's own averaging and what folds back both bend a spectrum.
_TRUSTED_SHARE = 0.44
_WIDEST_BAND = 40.0
_FIRST_CLEAR_BIN = 3
_LEAST_BINS = 6
# Where a meter passes less of the power than this, its own noise would be blown up.
_LEAST_RESPONSE = 0.25
_LONGEST_GAP = 20.0
_OUTLIER_SIGMAS, _MOST_OUTLIERS = 10.0, 0.002
_LINE_SIGMAS = 5.0
# Neighbouring bins of a windowed transform count as about half as many independent ones.
_BINS_PER_INDEPENDENT = 2.0


@dataclass(frozen=True)
class RecordBias:
    """The bias during a record, in V and A. What the file does not say is NaN."""

    vgs: float = math.nan
    vds: float = math.nan
    current: float = math.nan
    condition: str = ""
    """Such as the temperature that was set for it."""


@dataclass(frozen=True)
class TimeRecord:
    time: Array
    values: Array
    unit: str
    bias: RecordBias


@dataclass(frozen=True)
class Density:
    frequency: Array
    values: Array
    """In `unit` squared per Hz."""
    unit: str
    """A, V and so on, or "1" for a density that is already relative."""
    bias: RecordBias


@dataclass(frozen=True)
class RecordNoise:
    """The 1/f noise of one record. What cannot be determined is NaN, and `reason` says why."""

    source: TimeRecord | Density
    spectrum: Density | None = None
    lines: Mask | None = None
    """The bins that were left out as interference."""
    mean: float = math.nan
    """What the level is relative to."""
    rate: float = math.nan
    band: Band | None = None
    power: float = math.nan
    """The mean of f S over the band minus the floor."""
    power_error: float = math.nan
    floor: float = 0.0
    """The white density that was removed."""
    exponent: float = math.nan
    exponent_error: float = math.nan
    exponent_band: Band | None = None
    reason: str = ""
    notes: list[str] = field(default_factory=list)
    trap: Trap | None = None
    """Its levels are sizes, whichever way the current flows."""

    @property
    def level(self) -> float:
        """The mean of f S/I^2 over the band."""
        return self.power / self.mean**2

    @property
    def error(self) -> float:
        return self.power_error / self.mean**2

    @property
    def floor_level(self) -> float:
        """The white floor at the band's centre, as f S/I^2."""
        return self.floor * sum(self.band or ()) / 2 / self.mean**2


@dataclass(frozen=True)
class RecordLevels:
    """The noise of all of one device's records and spectra."""

    each: Sequence[RecordNoise]


def analyse_noise(
    source: TimeRecord | Density, band: Band | None = None, response: PowerResponse | None = None
) -> RecordNoise:
    """Find the 1/f noise level and exponent of a time record or a spectrum.

    Parameters
    ----------
    source
        A time record (s, and its own unit), or a one-sided density (Hz, and unit^2/Hz).
    band
        The level's band, in Hz. By default it is 10 to 40 Hz if the data covers that, and otherwise
        one near it that the data does cover.
    response
        The power response of the meter that took a record, if it is known. It is divided out, and
        the floor is then fitted beside the 1/f noise.

    Returns
    -------
    RecordNoise
        The level f S/I^2 (no unit) and the exponent of S ~ 1/f^exponent, with standard errors.

    Notes
    -----
    A record is put on an even grid, freed of outliers, and given a Welch spectrum of about ten
    segments. Interference lines are left out and `white_floor` is subtracted. The level is the mean
    of f S over the band, divided by the squared mean signal. The exponent comes from
    `fit_exponent`, over up to a decade more than a default band.

    The errors are those of Gaussian noise. Where the record jumps, the level's is at least what the
    scatter between the segments gives, and `find_trap` looks for telegraph noise.
    """
    with np.errstate(all="ignore"):
        if isinstance(source, TimeRecord):
            return _of_record(source, band, response)
        return _of_density(source, band)


def _of_record(
    record: TimeRecord, band: Band | None, response: PowerResponse | None
) -> RecordNoise:
    values, rate, notes = evenly_sampled(record.time, record.values)
    if values.size < LEAST_SAMPLES or not rate > 0:
        reason = f"a spectrum needs {LEAST_SAMPLES} samples in a row, and there are {values.size}"
        return RecordNoise(record, rate=rate, reason=reason)
    values, outliers = _without_outliers(values)
    if outliers:
        notes.append(f"Replaced {outliers} of the samples, far off, by their neighbours' median.")
    mean, reason = abs(float(values.mean())), ""
    # A current that steps or drifts has a steady part all the same, if it keeps well clear of zero.
    low, high = np.quantile(values * np.sign(values.mean()), [0.001, 0.999])
    if mean <= 5 * values.std() and low <= 0.05 * high:
        mean, reason = _stated_mean(record.unit, record.bias, "the record has no steady part")
    elif record.unit == "A" and mean < 0.01 * abs(record.bias.current):
        # What is left of a high-passed current is the amplifier's offset.
        mean = abs(record.bias.current)
    welch = plan_welch(values.size, rate, _SEGMENTS, _TOP_OVER_RATE * rate)
    passed = (response or np.ones_like)(welch.frequency)
    clear = np.minimum.accumulate(passed) >= _LEAST_RESPONSE
    clear[: _FIRST_CLEAR_BIN - 1] = False
    if clear.sum() < _LEAST_BINS:
        return RecordNoise(
            record, rate=rate, reason="the record is too short for the meter's filter"
        )
    power = (density(values, welch) / window_bias(welch) / passed)[clear]
    spectrum = Density(welch.frequency[clear], power, record.unit, record.bias)
    found = RecordNoise(record, spectrum, mean=mean, rate=rate, reason=reason, notes=notes)
    found = _measured(found, spectrum, band, bin_variance(welch.segments), response)
    if jumping_scale(values) is None:
        return found
    if found.band:
        f = welch.frequency
        weights = f * (clear & (f >= found.band[0]) & (f <= found.band[1]))
        weights[clear] *= ~np.asarray(found.lines)
        scatter = found.power * segment_scatter(values, welch, weights)
        found = replace(found, power_error=max(found.power_error, scatter))
    return replace(found, trap=find_trap(values * (-1 if values.mean() < 0 else 1), rate))


def _of_density(source: Density, band: Band | None) -> RecordNoise:
    known = (source.frequency > 0) & (source.values > 0)
    frequency, group, count = np.unique(source.frequency[known], False, True, True)
    spectrum = replace(
        source, frequency=frequency, values=np.bincount(group, source.values[known]) / count
    )
    if frequency.size < _LEAST_BINS:
        reason = f"a spectrum needs {_LEAST_BINS} positive values, and there are {frequency.size}"
        return RecordNoise(source, reason=reason)
    mean, reason = _stated_mean(source.unit, source.bias, "a spectrum does not hold the current")
    # The file does not say how many records were averaged, but its scatter does.
    logarithm = np.log(spectrum.values * frequency)
    steps = logarithm[2:] - logarithm[:-2]
    variance = robust_sigma(steps) ** 2 / 2
    found = RecordNoise(source, spectrum, mean=mean, reason=reason)
    return _measured(found, spectrum, band, _BINS_PER_INDEPENDENT * max(variance, 1e-8))


def _stated_mean(unit: str, bias: RecordBias, lack: str) -> tuple[float, str]:
    """Return the steady signal that the bias implies, or NaN and what the user must give."""
    mean = abs({"1": 1.0, "A": bias.current, "V": bias.vds}.get(unit, math.nan))
    if mean > 0:
        return mean, ""
    if unit == "V":
        return math.nan, (
            f"{lack}; give --vds if this is the channel's own voltage, or else --current and the "
            "amplifier's gain as a unit, as in --columns t,id:1e-6A"
        )
    return math.nan, f"{lack}; give --current" + ("" if unit == "A" else " and --columns")


def evenly_sampled(time: Array, values: Array) -> tuple[Array, float, list[str]]:
    """Put the longest unbroken part of a record on an even time grid.

    Samples keep their values and only gaps are filled: interpolating all of them would average
    neighbours, and so steepen the spectrum.

    Parameters
    ----------
    time, values
        The record, with time in s. It may run backwards.

    Returns
    -------
    values
        The samples on the grid.
    rate
        The sample rate in Hz, or NaN if the times give none.
    notes
        Sentences for the user on what was changed.
    """
    known = np.isfinite(time) & np.isfinite(values)
    time, values = time[known], values[known]
    notes: list[str] = []
    if time.size < 2 or not np.ptp(time):
        return values, math.nan, notes
    if np.mean(np.diff(time) < 0) > 0.5:
        time, values = time[::-1], values[::-1]
    steps = np.diff(time)
    usual = float(np.median(steps[steps > 0]))
    edges = np.r_[
        0, np.flatnonzero((steps > _LONGEST_GAP * usual) | (steps < -usual)) + 1, time.size
    ]
    if edges.size > 2:
        longest = int(np.argmax(np.diff(edges)))
        part = slice(edges[longest], edges[longest + 1])
        notes.append(
            f"The record is broken into {edges.size - 1} parts; the longest, of "
            f"{part.stop - part.start:,} samples, is used."
        )
        time, values = time[part], values[part]
        steps = np.diff(time)
    duration = float(time[-1] - time[0])
    if duration <= 0:
        return values, math.nan, notes
    # A clock with few digits makes even samples look uneven.
    count = np.arange(time.size) - steps.size / 2
    spacing = float(count @ (time - time[0]) / (count @ count))
    if np.ptp(time - spacing * count) <= 1.2 * usual:
        return values, 1 / spacing, notes
    usual = float(steps[steps < 3 * usual].mean())
    widths = np.where(steps > 1.6 * usual, np.rint(steps / usual), 1).astype(int)
    slots = np.r_[0, np.cumsum(widths)]
    notes.append(
        f"The samples are uneven, by {100 * steps.std() / steps.mean():.0f} % of their spacing; "
        f"{slots[-1] + 1 - time.size:,} missing ones were interpolated."
    )
    return np.interp(np.arange(slots[-1] + 1), slots, values), slots[-1] / duration, notes


def _without_outliers(values: Array) -> tuple[Array, int]:
    """Replace a few isolated far samples by the running median, and count them."""
    usual = median_filter(values, 7, mode="mirror")
    steps = np.abs(np.diff(values))
    about_zero = robust_sigma(np.r_[steps, -steps])
    # A coarse digitizer leaves most steps at zero, so a high quantile serves as a lower limit.
    sigma = max(about_zero, np.quantile(steps, 0.95) / 2) / math.sqrt(2)
    far = np.abs(values - usual) > _OUTLIER_SIGMAS * sigma
    if not sigma or far.sum() > max(_MOST_OUTLIERS * values.size, 2):
        return values, 0
    return np.where(far, usual, values), int(far.sum())


def _default_band(low: float, top: float) -> Band:
    if low <= _USUAL_BAND[0] and _USUAL_BAND[1] <= top:
        return _USUAL_BAND
    if low > _USUAL_BAND[0]:
        low = _rounded(low, math.ceil)
        return low, min(_WIDEST_BAND / 4 * low, top)
    high = _rounded(_TRUSTED_SHARE * top, math.floor)
    band = _rounded(max(low, high / _WIDEST_BAND), math.ceil), high
    return band if band[1] > 3 * band[0] else (low, top)


def _rounded(value: float, way: Callable[[float], int]) -> float:
    """Round up or down to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return float(f"{way(round(value / unit, 6)) * unit:.1g}")


def _lines(spectrum: Density, correlated: float) -> Mask:
    """Mark mains and other interference: bins that stand far above their neighbours."""
    shape = np.log(np.maximum(spectrum.values * spectrum.frequency, np.finfo(float).tiny))
    above = shape - median_filter(shape, 21, mode="mirror")
    # The scatter of a mean of few squares has a long upper tail.
    least = math.log1p(max(_LINE_SIGMAS * math.sqrt(correlated / 2) + 3 * correlated, 1.0))
    return binary_dilation(above > least, iterations=2)


def _measured(
    found: RecordNoise,
    spectrum: Density,
    given: Band | None,
    correlated: float,
    response: PowerResponse | None = None,
) -> RecordNoise:
    """Add the level, floor and exponent to `found`. `correlated` is as from `bin_variance`."""
    every = spectrum.frequency
    band = given or _default_band(float(every[0]), float(every[-1]))
    lines = _lines(spectrum, correlated)
    frequency, values, widths = every[~lines], spectrum.values[~lines], np.gradient(every)[~lines]
    inside = (frequency >= band[0]) & (frequency <= band[1])
    covers = " to ".join(format_quantity(edge, "Hz") for edge in every[[0, -1]])
    if inside.sum() < 3 or not values[inside].any():
        lack = "has too few bins in the band" if values.any() else "is zero"
        return replace(found, reason=f"the spectrum, from {covers}, {lack}; --band sets the band")
    notes = list(found.notes)
    if band[0] < 0.8 * every[0] or band[1] > 1.2 * every[-1]:
        band = max(band[0], float(every[0])), min(band[1], float(every[-1]))
        notes.append(f"The spectrum covers only {covers}, so the band was narrowed.")
    if count := int(np.count_nonzero(lines & (every >= band[0]) & (every <= band[1]))):
        notes.append(f"Left {count} bins with interference lines out of the band.")

    weights = inside * widths / widths[inside].sum()
    above = frequency >= band[0]
    passed = (response or np.ones_like)(frequency)
    if response is None:
        floor, floor_error = white_floor(frequency, values, weights, correlated)
    else:
        floor, floor_error = meter_floor(frequency[above], values[above], passed[above], correlated)
    # What a white density of 1 comes to in f S, once the meter's response is divided out.
    white = frequency / passed
    excess = frequency * values - floor * white
    power = float(weights @ excess)
    expected = weights * (max(power, 0) + floor * white)
    errors = math.sqrt(correlated * expected @ expected), float(floor_error * weights @ white)
    # A meter's floor is fitted to the band's own bins, so those two errors go together.
    error = math.hypot(*errors) if response is None else sum(errors)
    found = replace(
        found, lines=lines, band=band, power=power, power_error=error, floor=floor, notes=notes
    )
    if power < 3 * math.hypot(*errors) and floor:
        reason = "no 1/f noise stands above the white floor in this band; try a lower --band"
        return replace(found, power=math.nan, power_error=math.nan, reason=reason)

    # A decade more fixes the exponent far better, as long as the noise stands above the floor.
    top = min(10 * band[1], _TRUSTED_SHARE * every[-1], power / (2 * floor) if floor else math.inf)
    wide = band if given or top < 1.5 * band[1] else (band[0], _rounded(top, math.floor))
    wide = band[0], max(band[1], wide[1])
    used = above & (frequency <= wide[1])

    def exponent_without(density: float) -> tuple[float, float]:
        removed = density * white[used]
        left = (frequency * values)[used] - removed
        return fit_exponent(frequency[used], left, removed, 0 * removed, correlated)

    exponent, error = exponent_without(floor)
    if floor_error:
        error = math.hypot(error, exponent_without(floor - floor_error)[0] - exponent)
    # A spectrum may only begin to level off, where the record ends.
    last = frequency > frequency[-1] / 1.5
    law = power * frequency[last] ** -exponent / (weights @ frequency ** (1 - exponent))
    share = float(np.mean(values[last] - law) * (weights @ frequency) / power)
    if (
        not floor
        and share > max(0.05, 2 * found.power_error / power)
        and values[last].mean() > 1.3 * law.mean()
    ):
        notes.append(
            "The spectrum levels off at its top. If that is white or aliased noise, the level is "
            f"about {share:.0%} too high, and the exponent too low."
        )
    reason = "" if math.isfinite(exponent) else "no power law fits the spectrum in this band"
    return replace(
        found,
        exponent=exponent,
        exponent_error=error,
        exponent_band=wide,
        reason=found.reason or reason,
    )
