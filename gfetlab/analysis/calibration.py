"""A bench's gains, corners and noise, from its answers to a step and its spectra at rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.frequency_response import Response, low_pass_power
from gfetlab.basics.schema import ROOM_TEMPERATURE
from gfetlab.basics.uncertain import Uncertain
from gfetlab.models.thermal import thermal_noise

from .current.fit_errors import scatter
from .noise import lines
from .noise.level import bin_variance, logarithmic_groups
from .noise.spectrum import Welch

QUICKEST = 0.015
"""A filter with a shorter time constant, in s, cannot be told from the source's own ramp."""
# These are standard errors in s: of a ramp's start and length, and of any time constant at best.
_TIMING, _LEAST_TIME_ERROR = 0.02, 0.003
_FINE = 10
_NOISE_BAND = (2.0, 1000.0)


@dataclass(frozen=True)
class StepRecord:
    """An output's means over whole cycles of the mains, around a ramp of one source."""

    volts: Array
    interval: float
    start: float
    ramp: float
    size: float
    """The size of the step at the source, in V."""
    clipped: bool

    @property
    def held(self) -> float:
        """What is left of the step at the end."""
        return float(self.volts[-10:].mean() - self.volts[:10].mean())


@dataclass(frozen=True)
class StepFit:
    slope: Uncertain
    """Volts out for a volt in, in the pass band."""
    times: dict[str, Uncertain]


def _lagged(values: Array, time: float, tick: float) -> Array:
    """Pass values through a first-order lag, exactly if they are straight between the ticks."""
    keep = math.exp(-tick / time) if time > 0 else 0.0
    share = (1 - keep) * time / tick
    return np.asarray(lfilter([1 - share, share - keep], [1, -keep], values))


def fit_step(record: StepRecord, free: Mapping[str, float], held: Mapping[str, float]) -> StepFit:
    """Fit a signal path's gain and time constants to its answer to a ramp.

    Parameters
    ----------
    record
        The path's output around a step of one source.
    free, held
        Time constants in s: starting values of those to fit, and those that are known. "high_pass"
        names a high-pass filter, and any other name a low-pass one.

    Returns
    -------
    StepFit
        The gain in V/V and the free time constants in s, with standard errors.

    Notes
    -----
    A linear ramp is passed through first-order filters and fitted by least squares. The ramp's
    start and length are fitted too, with a prior of 20 ms. No time constant is known better than 3
    ms, and one below `QUICKEST` cannot be told from the ramp.
    """
    tick = record.interval / _FINE
    time = tick * (np.arange(record.volts.size * _FINE) + 0.5)

    def misfit(x: Array) -> Array:
        wave = np.clip((time - x[2]) / x[3], 0, 1)
        for name, constant in (dict(held) | dict(zip(free, x[4:], strict=True))).items():
            lagged = _lagged(wave, constant, tick)
            wave = wave - lagged if name == "high_pass" else lagged
        return np.asarray(x[0] * wave.reshape(-1, _FINE).mean(axis=1) + x[1] - record.volts)

    away = record.volts - record.volts[0]
    timing = np.array([record.start, max(record.ramp, 2 * tick)])
    x = np.array([away[np.abs(away).argmax()], record.volts[0], *timing, *free.values()])
    low = [-np.inf, -np.inf, 0, tick / 2, *[0] * len(free)]

    def weighted(x: Array, sigma: float) -> Array:
        return np.append(misfit(x) / sigma, (x[2:4] - timing) / _TIMING)

    sigma = 0.01 * abs(x[0]) + 1e-6
    for _ in range(2):
        found = least_squares(weighted, x, bounds=(low, np.inf), x_scale="jac", args=(sigma,))
        x, sigma = found.x, scatter(misfit(found.x), x.size)
    errors = np.linalg.norm(np.linalg.pinv(found.jac), axis=1)
    times = {
        name: Uncertain(value, math.hypot(error, _LEAST_TIME_ERROR))
        for name, value, error in zip(free, x[4:], errors[4:], strict=True)
    }
    slope = Uncertain(x[0] / record.size, errors[0] / abs(record.size))
    return StepFit(slope, times)


@dataclass(frozen=True)
class RestRecord:
    """The AC path's spectrum in V^2/Hz, with every source at 0 V."""

    welch: Welch
    density: Array

    @property
    def peaks(self) -> Mask:
        return lines.peaks(self.density, self.welch.segments)


def _amounts(
    record: RestRecord, mains: float, known: Array, shapes: Mapping[str, Array]
) -> dict[str, Uncertain]:
    """Fit the amount of each shape in the spectrum, beyond what is `known`.

    Every shape but the first is dropped unless it stands two errors above zero.
    """
    frequency = record.welch.frequency
    used = ~lines.tainted(record.welch, record.peaks, mains)
    used &= (frequency >= _NOISE_BAND[0]) & (frequency <= _NOISE_BAND[1])
    group, count = logarithmic_groups(frequency[used])
    data, base, *columns = (
        np.bincount(group, each[used]) / count for each in (record.density, known, *shapes.values())
    )
    relative = np.sqrt(bin_variance(record.welch.segments) / count)
    kept, dropped = dict(zip(shapes, columns, strict=True)), dict[str, Uncertain]()
    while True:
        design, model = np.column_stack(list(kept.values())), data
        for _ in range(4):
            weighted = design / (relative * model)[:, None]
            units = np.linalg.norm(weighted, axis=0)
            inverse = np.linalg.pinv(weighted / units) / units[:, None]
            values = inverse @ ((data - base) / (relative * model))
            model = np.maximum(base + design @ values, data / 3)
        excess = max(float(np.mean(((data - model) / (relative * model)) ** 2)), 1.0)
        errors = np.linalg.norm(inverse, axis=1) * math.sqrt(excess)
        found = dict(zip(kept, map(Uncertain, values, errors), strict=True))
        weakest = min(list(kept)[1:], key=lambda n: found[n] / found[n].error, default=None)
        if weakest is None or found[weakest] > 2 * found[weakest].error:
            return found | dropped
        dropped[weakest] = Uncertain(0.0, found[weakest].error)
        del kept[weakest]


def root(power: Uncertain) -> Uncertain:
    """Take the square root of a power, with an error that holds near zero too."""
    value = math.sqrt(max(power, 0.0))
    return Uncertain(value, math.sqrt(value**2 + power.error) - value)


def fit_floor(record: RestRecord, path: Response, mains: float) -> dict[str, Uncertain]:
    """Fit the preamplifier's own noise, referred to its input.

    Parameters
    ----------
    record
        The spectrum with the input open.
    path
        The AC path's gain and filters.
    mains
        The stated mains frequency, in Hz.

    Returns
    -------
    dict of Uncertain
        "white" in A^2/Hz and "flicker" in A^2, of a density white + flicker/f.

    Notes
    -----
    The fit is by least squares from 2 Hz to 1 kHz, without lines, with weights from the model, and
    with the digitizer's aliases. A flicker term under two errors is given as 0.
    """
    at = record.welch.frequency, record.welch.rate
    shapes = {"white": path.sampled(np.ones_like, *at), "flicker": path.sampled(np.reciprocal, *at)}
    return _amounts(record, mains, 0 * record.density, shapes)


@dataclass(frozen=True)
class Loop:
    """A source's line, closed by the resistor `load`. They are in ohm, and its `corner` in Hz."""

    load: float
    resistance: float
    corner: float | None

    def admittance(self, frequency: Array) -> Array:
        line = self.resistance / (1 + 1j * frequency / (self.corner or math.inf))
        return np.asarray(1 / (self.load + line))


def fit_source(
    record: RestRecord, path: Response, mains: float, floor: Mapping[str, float], loop: Loop
) -> dict[str, Uncertain]:
    """Fit a bias source's voltage noise, from the current that it drives through a resistor.

    Parameters
    ----------
    record, path, mains
        As for `fit_floor`, with the resistor in place.
    floor
        The preamplifier's own noise, from `fit_floor`.
    loop
        The resistor and the source's line.

    Returns
    -------
    dict of Uncertain
        "white" in V^2/Hz and "flicker" in V^2. If the line has a filter, "white behind" and
        "flicker behind" are the noise that enters after it.

    Notes
    -----
    The floor, and the loop's thermal noise at room temperature, are taken as known. Otherwise the
    method is that of `fit_floor`.
    """
    at = record.welch.frequency, record.welch.rate

    def without_it(f: Array) -> Array:
        thermal = thermal_noise(1.0, ROOM_TEMPERATURE) * loop.admittance(f).real
        return np.asarray(floor["white"] + floor["flicker"] / f + thermal)

    def shape(corner: float | None, power: int) -> Array:
        return path.sampled(
            lambda f: np.abs(loop.admittance(f)) ** 2 * low_pass_power(f, corner) / f**power, *at
        )

    shapes = {"white": shape(loop.corner, 0), "flicker": shape(loop.corner, 1)}
    if loop.corner:
        shapes |= {"white behind": shape(None, 0), "flicker behind": shape(None, 1)}
    return _amounts(record, mains, path.sampled(without_it, *at), shapes)
