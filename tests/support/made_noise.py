"""Spectra of noise records whose true density is known, as a bench would hand them over."""

import numpy as np
from scipy.constants import k

from gfetlab.analysis.noise.floor import Slopes, Spectrum
from gfetlab.analysis.noise.spectrum import density, plan_welch
from gfetlab.basics.frequency_response import Response
from gfetlab.basics.schema import validate
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

RATE, SECONDS, CORNER = 2000.0, 8, 400.0
BAND = (10.0, 40.0)
LEVEL = 1e-10
SLOPES = Slopes(current=4e-5, gm=5e-4, gds=1e-3)
DEVICE = validate(Device, {"name": "A1", "temperature": 300}, "device")
_OVERSAMPLED = 4


def bench(gate_noise=None):
    source = {"driver": "keithley2400", "limits": [-1, 1], "slew": 1, "current_limit": 1e-3}
    noise = {"noise": gate_noise, "noise_corner": 0} if gate_noise else {}
    return validate(Bench, {"gate": source | noise, "drain": source}, "bench")


def gaussian(rng, one_sided_density, count, rate):
    frequency = np.fft.rfftfreq(count, 1 / rate)[1:]
    size = np.sqrt(one_sided_density(frequency) * rate * count / 4)
    return np.fft.irfft(np.append(0, size * (rng.normal(size=(size.size, 2)) @ [1, 1j])), count)


def _measured(rng, current_density, welch, tones):
    """Filter the noise, sample it with its aliases, and divide the filter out of its spectrum."""

    def passed(frequency):
        return 1 / (1 + (frequency / CORNER) ** 2)

    rate = _OVERSAMPLED * RATE
    record = gaussian(rng, lambda f: current_density(f) * passed(f), int(SECONDS * rate), rate)
    record = record[::_OVERSAMPLED]
    for frequency, amplitude in tones:
        record += amplitude * np.sin(2 * np.pi * frequency * np.arange(record.size) / RATE)
    return density(record, welch) / passed(welch.frequency)


def spectrum(rng, relative=lambda f: LEVEL / f, floor=1e-22, gate_noise=0.0, tones=()):
    """A device's S/I^2, on a white floor in A^2/Hz, with the gate's noise in V/sqrt(Hz)."""
    welch = plan_welch(int(SECONDS * RATE), RATE, 10)
    at_rest = floor + 4 * k * 300 * SLOPES.gds

    def biased(frequency):
        return SLOPES.current**2 * relative(frequency) + at_rest + (SLOPES.gm * gate_noise) ** 2

    return Spectrum(
        welch,
        Response(1.0, low_pass=CORNER),
        _measured(rng, biased, welch, tones),
        _measured(rng, lambda f: at_rest, welch, tones),
        SLOPES.gds,
    )


def assert_honest(values, errors, truth, known_bias=0.0):
    """The mean is right within three of its own errors, and so is the size of the error bars."""
    values, errors = np.array(values), np.array(errors)
    assert abs(values.mean() - truth) < known_bias + 3 * errors.mean() / np.sqrt(values.size)
    assert abs(values.std(ddof=1) / errors.mean() - 1) < 3 / np.sqrt(2 * values.size)
