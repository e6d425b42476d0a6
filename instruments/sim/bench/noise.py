"""Noise in the time domain, with the spectrum that the device and the bench give it."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from gfetlab.basics.arrays import Array
from gfetlab.roles import PathName
from gfetlab.setup.simulation import Telegraph

from .circuit import Circuit
from .network import digitized, transfer

# Harmonic: power over the fundamental's. The grid is never exactly on its frequency.
_MAINS_HARMONICS = {1: 1.0, 2: 0.3, 3: 1.0, 5: 0.5, 7: 0.3}
_MAINS_ERROR = 6e-4
# The noise bandwidth of one bin in the published protocol, in which the lines' height is stated.
_BIN_BANDWIDTH = 0.64
# 1e-23 A^2/Hz at 1e4 V/A. A feedback resistor's current noise falls as the gain rises.
_TWO_PATH_NOISE_TIMES_GAIN = 1e-19


def _preamplifier_white(circuit: Circuit) -> float:
    """The preamplifier's input noise in A^2/Hz."""
    if circuit.settings.converter_noise is not None:
        return circuit.settings.converter_noise**2
    assert circuit.preamplifier is not None
    gain = abs(circuit.preamplifier.dc.gain) / (1 + circuit.settings.gain_error)
    if circuit.preamplifier_noise is not None:
        return circuit.preamplifier_noise**2
    return _TWO_PATH_NOISE_TIMES_GAIN / gain


def current_density(circuit: Circuit, channel: int) -> Callable[[Array], Array]:
    """The density of the current into the preamplifier, in A^2/Hz, at the present bias."""
    network, settings, white = (
        circuit.network(channel),
        circuit.settings,
        _preamplifier_white(circuit),
    )

    def density(frequency: Array) -> Array:
        rise = 1 + settings.converter_noise_corner / frequency
        volts = settings.converter_voltage_noise**2 * rise
        found = network.density(frequency, settings.noise_exponent, volts) + white * rise
        if circuit.preamplifier and circuit.preamplifier.carries_bias:
            for name in ("gate", "drain"):
                carried = circuit.lines[name].open_noise(circuit.outputs[name], frequency)
                found += carried / circuit.preamplifier.dc.gain**2
        return found

    return density


def _lines(circuit: Circuit, channel: int) -> Iterator[tuple[float, float]]:
    """Each one's frequency, and the mean square of its current into the preamplifier."""
    settings, network = circuit.settings, circuit.network(channel)
    harmonics = np.array(list(_MAINS_HARMONICS), dtype=float)
    mains = harmonics * (settings.mains or circuit.bench.mains) * (1 + _MAINS_ERROR)
    powers = settings.mains_lines * _BIN_BANDWIDTH * current_density(circuit, channel)(mains)
    yield from zip(mains, powers * list(_MAINS_HARMONICS.values()), strict=True)
    for line in settings.lines:
        by_gate = abs(complex(network.share(np.array(line.frequency)))) * network.device.gm
        yield line.frequency, line.current**2 + (by_gate * line.gate) ** 2


def _telegraph(trap: Telegraph, rate: float, samples: int, rng: np.random.Generator) -> Array:
    """1 while the current is high, and 0 while it is low."""
    cycle = trap.high_time + trap.low_time
    starts_high = int(rng.random() < trap.high_time / cycle)
    times = [trap.high_time, trap.low_time] if starts_high else [trap.low_time, trap.high_time]
    stays = rng.exponential(times, (20 + round(2 * samples / rate / cycle), 2))
    switches = np.searchsorted(np.cumsum(stays), np.arange(samples) / rate)
    return ((starts_high + switches) % 2).astype(float)


def preamplifier_noise(
    circuit: Circuit,
    channel: int,
    path: PathName,
    rate: float,
    samples: int,
    rng: np.random.Generator,
    folds: bool = True,
) -> Array:
    """Volts at one output of the preamplifier. It `folds` if there is no anti-alias filter."""
    assert circuit.preamplifier is not None
    response = circuit.preamplifier.response(circuit.cabled_to(path))
    density = current_density(circuit, channel)
    size = fft.next_fast_len(max(samples, 64), real=True)
    spacing = rate / size
    # The spectrum is smooth, so it is computed on a logarithmic grid.
    grid = np.geomspace(spacing, rate / 2, 1500)
    amplitude = np.sqrt(digitized(response, density, grid, rate, folds) * rate * size) / 2
    bins = rng.standard_normal(2 * (size // 2 + 1), dtype=np.float32).view(np.complex64)
    bins *= np.interp(np.arange(bins.size), grid / spacing, amplitude, left=0).astype(np.float32)
    for line, current in _lines(circuit, channel):
        power = current * abs(complex(transfer(response, np.array(line)))) ** 2
        power *= folds or line < rate / 2
        alias = abs((line + rate / 2) % rate - rate / 2)
        phase = np.exp(2j * np.pi * rng.random())
        bins[min(round(alias / spacing), bins.size - 1)] += math.sqrt(power / 2) * size * phase
    if trap := circuit.settings.telegraph:
        current = circuit.small_signal(channel).current * math.copysign(1, response.gain)
        steps = fft.rfft(_telegraph(trap, rate, size, rng) * trap.amplitude * current)
        frequency = spacing * np.arange(1, bins.size)
        passed = transfer(response, frequency) * circuit.network(channel).share(frequency)
        bins[1:] += steps[1:] * np.abs(passed)
    return np.asarray(fft.irfft(bins, size)[:samples], dtype=float)
