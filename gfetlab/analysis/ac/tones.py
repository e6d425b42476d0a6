"""A sum of sines, and the size of each in a record.

The tones lie on odd harmonics of one period, so that a device's square law falls between them. Two
whole periods are transformed without a window. The bins between the harmonics then hold noise only.
"""

import base64
import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import fft

from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.models.two_port import Complex

PERIODS = 2
# In seconds: each fade, and the wait after the first for the quick filters to follow.
FADE, LEAD_IN = 0.1, 0.1
_PHASE_TRIES, _OVERSAMPLING = 12, 16
# Between two samples of the oversampled waveform, its peak can be this much higher.
_PEAK_MARGIN = 1.02
_MAINS = np.outer([50.0, 60.0], np.arange(1, 10)).ravel()
_NOISE_BINS, _TRANSIENT_BINS = 16, 40


@dataclass(frozen=True)
class Tones:
    """Sines of one `amplitude` (the peak, in V), at odd `harmonics` of a `period` in seconds."""

    period: float
    harmonics: tuple[int, ...]
    phases: tuple[float, ...]
    amplitude: float
    peak: float
    """Of their sum, in V."""

    @classmethod
    def spread(
        cls, band: tuple[float, float], count: int, amplitude: float, seconds: float
    ) -> Self:
        """Tones evenly on a logarithmic scale, for a record of about `seconds`.

        A record holds at least six cycles of the lowest tone, and is longer if the band is too
        narrow for them all. No tone lies on a low harmonic of the mains.
        """
        period, harmonics, phases, peak = _spread(band, count, seconds)
        return cls(period, harmonics, phases, amplitude, amplitude * peak)

    @property
    def frequency(self) -> Array:
        return np.array(self.harmonics) / self.period

    @property
    def seconds(self) -> float:
        """For how long they are played."""
        return PERIODS * self.period + LEAD_IN + 2 * FADE

    def waveform(self, rate: float) -> tuple[Array, slice]:
        """The samples in V, faded in and out, and which of them are to be transformed."""
        size, fade = round(self.period * rate), math.ceil(FADE * rate)
        start = fade + math.ceil(LEAD_IN * rate)
        whole = slice(start, start + PERIODS * size)
        one = self.amplitude * _one_period(self.harmonics, np.array(self.phases), size)
        samples = np.resize(one, whole.stop + fade)
        rise = np.sin(np.linspace(0, np.pi / 2, fade)) ** 2
        samples[:fade] *= rise
        samples[-fade:] *= rise[::-1]
        return samples, whole


def _one_period(harmonics: tuple[int, ...], phases: Array, size: int) -> Array:
    spectrum = np.zeros(size // 2 + 1, complex)
    spectrum[list(harmonics)] = np.exp(1j * phases) * size / 2
    return np.asarray(fft.irfft(spectrum, size))


def _near_mains(frequency: Array, period: float) -> Mask:
    distance = np.abs(frequency[:, None] - _MAINS)
    return np.any(distance < 1 / period + 2e-3 * _MAINS, axis=1)


@lru_cache(maxsize=32)
def _spread(
    band: tuple[float, float], count: int, seconds: float
) -> tuple[float, tuple[int, ...], tuple[float, ...], float]:
    """The period, the harmonics, the phases, and the peak for tones of 1 V."""
    low, high = band
    lowest = max(low * seconds / PERIODS - 1, 3 * count * low / (high - low), 3)
    lowest = 2 * math.ceil((lowest - 1) / 2 - 1e-9) + 1
    period = lowest / low
    free = np.arange(lowest, high * period + 1e-6, 2).astype(int)
    clear = free[~_near_mains(free / period, period)]
    free, chosen = clear if clear.size >= count else free, []
    for wanted in np.geomspace(low, high, count) * period:
        nearest = np.abs(np.log(free / wanted)).argmin()
        chosen.append(int(free[nearest]))
        free = np.delete(free, nearest)
    harmonics = tuple(sorted(chosen))
    size = fft.next_fast_len(_OVERSAMPLING * harmonics[-1], real=True)
    tried = np.random.default_rng(0).uniform(0, 2 * np.pi, (_PHASE_TRIES, count))
    peaks = [float(np.abs(_one_period(harmonics, each, size)).max()) for each in tried]
    peak = min(_PEAK_MARGIN * min(peaks), count)
    return period, harmonics, tuple(tried[np.argmin(peaks)].tolist()), peak


@dataclass(frozen=True)
class ToneRecord:
    """What a record holds of each tone: complex peak volts at the digitizer, as (device, tone)."""

    frequency: Array
    volts: Complex
    error: Array
    """The standard error of each of the two quadratures."""
    sent: Complex
    """The tones of the samples that went to the gate."""
    gate: Complex
    """Those that the monitor saw. It is empty without one."""
    gate_error: Array
    distortion: Array
    """As (device, 2): the rms of the even and of the odd products, over that of the tones."""
    clipped: Mask
    rate: float
    skew: float
    """The seconds from one device's sample to the next one's. The monitor's follows the last."""

    def stored(self) -> dict[str, Any]:
        """Fit for JSON."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found[name] = value
            if isinstance(value, np.ndarray):
                data = base64.b64encode(value.astype("<c16").tobytes()).decode()
                found[name] = {"kind": value.dtype.kind, "shape": value.shape, "data": data}
        return found

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        found: dict[str, Any] = {}
        for name in (each.name for each in fields(cls)):
            found[name] = value = stored[name]
            if isinstance(value, dict):
                array = np.frombuffer(base64.b64decode(value["data"]), "<c16")
                array = array.reshape(value["shape"])
                found[name] = {"c": array, "b": array != 0}.get(value["kind"], array.real)
        return cls(**found)


def _spectrum(samples: Array) -> Complex:
    return np.asarray(fft.rfft(samples) * 2 / samples.shape[-1])


def _without_transient(spectra: Complex, size: int, decays: float) -> Complex:
    """Take out what is left of a change of bias. The record lasts `decays` of its time constant.

    It is fitted to the bins that no periodic signal reaches.
    """
    time = np.arange(size) / size
    shapes = np.exp(-decays * time) * np.array([np.ones(size), time]) if decays > 0.2 else None
    basis = _spectrum(np.array([time, time**2]) if shapes is None else shapes)
    bins = np.arange(1, min(_TRANSIENT_BINS * PERIODS, spectra.shape[1]), PERIODS)

    def weighted(values: Complex) -> Array:
        pink = values[:, bins] * np.sqrt(bins)
        return np.hstack([pink.real, pink.imag]).T

    sizes = np.linalg.lstsq(weighted(basis), weighted(spectra), rcond=None)[0]
    return np.asarray(spectra - sizes.T @ basis)


def _noise_power(power: Array, bins: Indices) -> Array:
    """The mean power of the nearest bins without a signal, around each of these."""
    quiet = np.cumsum(np.pad(power[:, 1::PERIODS], ((0, 0), (1, 0))), axis=1)
    count = min(_NOISE_BINS, quiet.shape[1] - 1)
    first = np.clip(bins // PERIODS - count // 2, 0, quiet.shape[1] - 1 - count)
    return np.asarray((quiet[:, first + count] - quiet[:, first]) / count)


def _distortion(spectra: Complex, sent: Complex, tones: Tones) -> Array:
    """Of what no linear answer explains, only that which stands clearly above the noise counts.

    The output's own steps put a little into every harmonic, and that is not the device's doing.
    """
    at_tones, every = PERIODS * np.array(tones.harmonics), np.arange(spectra.shape[1])
    linear = [np.interp(every, at_tones, each[at_tones] / sent[at_tones]) for each in spectra]
    power = np.abs(spectra - np.array(linear) * sent) ** 2
    # Below these, noise that rises toward 0 Hz is larger than the bins beside it can show.
    harmonics = np.setdiff1d(np.arange(_NOISE_BINS // 2, tones.harmonics[-1]), tones.harmonics)
    harmonics = harmonics[~_near_mains(harmonics / tones.period, tones.period)]
    signal, found = np.sum(np.abs(spectra[:, at_tones]) ** 2, axis=1), []
    for parity in (0, 1):
        bins = PERIODS * harmonics[harmonics % 2 == parity]
        noise = _noise_power(power, bins)
        excess = np.sum(power[:, bins] - noise, axis=1) - 3 * np.sqrt(2 * np.sum(noise**2, axis=1))
        found.append(np.sqrt(np.maximum(excess, 0) / np.maximum(signal, 1e-300)))
    return np.column_stack(found)


def tone_record(
    tones: Tones,
    sent: Array,
    volts: Array,
    gate: Array | None,
    clipped: Mask,
    rate: float,
    skew: float,
    decay: float,
) -> ToneRecord:
    """Find the tones in two whole periods of a record, their errors, and its distortion.

    Parameters
    ----------
    sent, volts, gate : the samples that were sent, those of the devices as (device, sample), and
        the monitor's if there is one. All are in V.
    decay : the time constant in seconds of the high-pass filter that `volts` came through, or 0.

    Notes
    -----
    A tone's error comes from the noise in the 16 nearest empty bins.
    """
    bins, size = PERIODS * np.array(tones.harmonics), sent.size

    def with_errors(spectra: Complex) -> tuple[Complex, Array]:
        return spectra[:, bins], np.sqrt(_noise_power(np.abs(spectra) ** 2, bins) / 2)

    spectra = _without_transient(_spectrum(volts), size, size / rate / decay if decay else 0.0)
    commanded = _spectrum(sent)
    seen, seen_error = np.zeros((1, 0), complex), np.zeros((1, 0))
    if gate is not None:
        seen, seen_error = with_errors(_without_transient(_spectrum(gate[None]), size, 0.0))
    sizes, errors = with_errors(spectra)
    return ToneRecord(
        frequency=bins * rate / size,
        volts=sizes,
        error=errors,
        sent=commanded[bins],
        gate=seen[0],
        gate_error=seen_error[0],
        distortion=_distortion(spectra, commanded, tones),
        clipped=clipped,
        rate=rate,
        skew=skew,
    )
