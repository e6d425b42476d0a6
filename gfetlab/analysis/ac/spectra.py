"""What an ac step keeps of each point, and the figures that one spectrum gives without a model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.models.gate_admittance import REFERENCE_FREQUENCY
from gfetlab.models.two_port import Complex

from .admittance import SmallSignal
from .tones import ToneRecord

GM_REAL, GM_IMAGINARY, GM_ERROR = "gm real (S)", "gm imaginary (S)", "gm error (S)"
CAPACITANCE, CAPACITANCE_ERROR = "Capacitance (F)", "Capacitance error (F)"
CONDUCTANCE = "Gate conductance (S)"
ARRAYS = (
    *(columns.FREQUENCY, GM_REAL, GM_IMAGINARY, GM_ERROR),
    *(CAPACITANCE, CAPACITANCE_ERROR, CONDUCTANCE),
)
LOW_GM, LOW_GM_ERROR = "Lowest-tone gm (S)", "Lowest-tone gm error (S)"
GATE_CAPACITANCE, GATE_CAPACITANCE_ERROR = "Gate capacitance (F)", "Gate capacitance error (F)"
BANDWIDTH, EVEN, ODD = "Bandwidth (Hz)", "Even distortion", "Odd distortion"
IMAGE_SHARE = "Image share"
COLUMNS = (
    *(LOW_GM, LOW_GM_ERROR, BANDWIDTH, GATE_CAPACITANCE, GATE_CAPACITANCE_ERROR),
    *(EVEN, ODD, IMAGE_SHARE),
)

# The tones within this factor of a frequency give the capacitance there.
_NEAR = 2.2


def from_arrays(arrays: Mapping[str, Array]) -> tuple[Array, SmallSignal]:
    """The frequencies and what was found at them, from a point's stored arrays."""
    angular = 2 * np.pi * arrays[columns.FREQUENCY]
    return arrays[columns.FREQUENCY], SmallSignal(
        arrays[GM_REAL] + 1j * arrays[GM_IMAGINARY],
        arrays[GM_ERROR],
        np.asarray(arrays[CONDUCTANCE] + 1j * angular * arrays[CAPACITANCE], complex),
        angular * arrays[CAPACITANCE_ERROR],
    )


def as_arrays(frequency: Array, devices: Sequence[SmallSignal]) -> dict[str, Array]:
    gm, angular = np.array([each.gm for each in devices]), 2 * np.pi * frequency
    admittance = np.array([each.admittance for each in devices])
    return {
        columns.FREQUENCY: frequency,
        GM_REAL: gm.real,
        GM_IMAGINARY: np.where(np.isnan(gm), np.nan, gm.imag),
        GM_ERROR: np.array([each.gm_error for each in devices]),
        CAPACITANCE: np.where(np.isnan(admittance), np.nan, admittance.imag / angular),
        CAPACITANCE_ERROR: np.array([each.admittance_error for each in devices]) / angular,
        CONDUCTANCE: admittance.real,
    }


def bandwidth(frequency: Array, gm: Complex, error: Array) -> tuple[float, float]:
    """The frequency in Hz at which |gm| has fallen 3 dB below its lowest tone's, and its error.

    It is interpolated on logarithmic axes between two tones. Both are NaN if gm is still above
    that level at the highest tone, or if it is not ten errors away from zero.
    """
    size, level = np.abs(gm), abs(gm[0]) / math.sqrt(2)
    above = np.flatnonzero(size >= level)
    if not (level > 10 * np.max(error) and above[-1] < size.size - 1):
        return math.nan, math.nan
    pair = [above[-1], above[-1] + 1]
    slope = float(np.diff(np.log(frequency[pair]))[0] / np.diff(np.log(size[pair]))[0])
    found = float(frequency[pair[0]] * (level / size[pair[0]]) ** slope)
    return found, found * abs(slope) * math.hypot(error[0] / size[0], error[pair].max() / level)


def shown_frequency(frequency: Array) -> float:
    """1 kHz, or the end of the band that is nearest to it."""
    return float(np.clip(REFERENCE_FREQUENCY, frequency.min(), frequency.max()))


def capacitance_near(frequency: Array, capacitance: Array, error: Array) -> tuple[float, float]:
    """The capacitance at the `shown_frequency` and its error, by a line through the near tones."""
    if not np.isfinite(capacitance + error).all():
        return math.nan, math.nan
    distance = np.log(frequency / shown_frequency(frequency))
    near = np.abs(distance) <= max(math.log(_NEAR), np.abs(distance).min())
    terms = min(np.unique(distance[near]).size, 2)
    inverse = np.linalg.pinv(np.vander(distance[near], terms, increasing=True) / error[near, None])
    return float(inverse[0] @ (capacitance / error)[near]), float(np.linalg.norm(inverse[0]))


def gate_referred(
    frequency: Array, found: SmallSignal, band: tuple[float, float], exponent: float
) -> tuple[float, float]:
    """The rms volts at the gate for each rms ampere of noise in a band, and their relative error.

    It is the root of the integral of S / |gm(f)|^2 over that of S, for S = f^-exponent, or 1/f if
    the exponent is NaN. |gm| is interpolated between the tones on logarithmic axes. Both are NaN
    if the band reaches more than an octave beyond the tones.
    """
    if band[0] < frequency[0] / 2 or band[1] > 2 * frequency[-1]:
        return math.nan, math.nan
    fine = np.geomspace(*band, 200)
    size = np.exp(np.interp(np.log(fine), np.log(frequency), np.log(np.abs(found.gm))))
    weights = fine ** (1 - np.nan_to_num(exponent, nan=1.0))
    relative = np.interp(fine, frequency, found.gm_error) / size
    return math.sqrt(np.average(size**-2, weights=weights)), float(np.mean(relative))


def _shown_capacitance(frequency: Array, found: SmallSignal) -> tuple[float, float]:
    angular = 2 * np.pi * frequency
    value, noise = capacitance_near(
        frequency, found.admittance.imag / angular, found.admittance_error / angular
    )
    alike = np.interp(shown_frequency(frequency), frequency, found.alike_error / angular)
    return value, math.hypot(noise, alike)


def as_columns(
    frequency: Array, devices: Sequence[SmallSignal], biased: ToneRecord | None
) -> dict[str, Array]:
    rows = [
        (
            *(each.gm[0].real, each.gm_error[0], bandwidth(frequency, each.gm, each.gm_error)[0]),
            *_shown_capacitance(frequency, each),
            *(biased.distortion[index] if biased else (math.nan, math.nan)),
            each.image_share,
        )
        for index, each in enumerate(devices)
    ]
    return dict(zip(COLUMNS, np.array(rows, float).T, strict=True))
