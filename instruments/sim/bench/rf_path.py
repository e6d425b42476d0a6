"""All that lies between the simulated analyzers: cables, tees, pads, device and amplifier."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.constants import k

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import ROOM_TEMPERATURE
from gfetlab.models import high_frequency, two_port
from gfetlab.models.channel import ChannelCard
from gfetlab.models.high_frequency import Bias
from gfetlab.models.interface import Card
from gfetlab.models.thermal import thermal_noise
from gfetlab.models.two_port import SOURCE_TEMPERATURE, Complex, Pads, gate_amplitude, matrix
from gfetlab.setup.rf_bench import Figures

from .circuit import Circuit
from .ladder import ladder_admittance
from .terminals import TerminalEvent

_LEAD_RESISTANCE, _LEAD_INDUCTANCE = 1.5, 40e-12
_SHORT = 1e6
# The dummies' own stream of random numbers, which a resumed run draws again.
_DUMMY_STREAM = 7
_CABLE_LOSS = 0.8
"""In dB at 1 GHz; it grows as the root of the frequency."""
# What a calibration leaves of the cable's delay, and of each port's tracking.
_DELAY_LEFT, _TRACKING_LEFT = 1e-5, 1e-4
_GAIN_RIPPLE = 0.2
"""In dB, with one period in two decades."""
_DRIFT_PERIOD = 3600.0
_AMPLIFIER_OFFSET = 1.2


@dataclass(frozen=True)
class Contacted:
    """What lies under the probes now. Without a card it is a plain resistor."""

    card: Card | None
    bias: Bias = (0.0, 0.0, 0.0)
    conductance: float = 0.0

    def admittance(self, frequency: Array, drive: float = 0.0) -> Complex:
        if self.card is None:
            return matrix(0, 0, 0, np.full_like(frequency, self.conductance))
        if isinstance(self.card, ChannelCard):
            return ladder_admittance(self.card, self.bias, frequency)
        return high_frequency.device_admittance(self.card, self.bias, frequency, drive)

    def drain_noise(self, frequency: Array, exponent: float) -> Array:
        if self.card is None:
            return np.full_like(frequency, thermal_noise(self.conductance, ROOM_TEMPERATURE))
        flicker = high_frequency.flicker_at_one_hertz(self.card, self.bias) / frequency**exponent
        return flicker + high_frequency.thermal_drain_noise(self.card, self.bias, frequency)


class RfPath:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._bench = circuit, circuit.bench
        self.settings, self.clock = circuit.settings.rf, circuit.clock
        rf = self.settings
        self._pads = Pads(rf.pad_capacitance, rf.feed_through, _LEAD_RESISTANCE, _LEAD_INDUCTANCE)
        rng = np.random.default_rng([circuit.settings.seed, _DUMMY_STREAM])
        self._dummy_pads = {
            name: Pads(*rng.lognormal(0.0, rf.dummy_error, 4) * astuple(self._pads))
            for name in ("open", "short")
        }
        self.hookup = "device" if circuit.bench.network_analyzer else "noise"
        self.powers: tuple[float, float] | None = None
        """Of the two sources in dBm, while they are on."""
        self.highest_power = -math.inf

    def hook_up(self, hookup: str) -> None:
        """Change the cables as the operator would. The terminal log gets the voltage meanwhile."""
        with self._circuit.lock:
            self._circuit.note_move("cables")
        self.hookup = hookup

    def _contacted(self) -> Contacted:
        with self._circuit.lock:
            gate, back, drain, shift = self._circuit.settling_bias()
            wired = self._circuit.device
        card, current = wired.settings.card, wired.current(gate - shift, back, drain)
        if card is None:
            return Contacted(None, conductance=1 / (wired.settings.resistor or math.inf))
        lift = current * wired.source_line
        bias = (
            float(gate - lift),
            float(drain - lift - current * wired.drain_line),
            float(back - lift),
        )
        # Trapped charge dopes the channel, and leaves the force on a drum as it is.
        card = card.replace(flat_band=getattr(card, "flat_band", 0.0) + shift)
        pulled_in = card.operating_point(*bias).gds == 0
        return Contacted(None) if pulled_in else Contacted(card, bias)

    def drive(self, powers: tuple[float, float] | None) -> None:
        if powers != self.powers:
            strongest = max(np.subtract(powers, self._attenuators)) if powers else -math.inf
            volts, on = gate_amplitude(strongest), powers is not None
            for watcher in self._circuit.watchers:
                watcher(TerminalEvent(self.clock.now(), "rf", volts, on, math.inf))
        self.powers = powers
        if powers is not None:
            self.highest_power = max(self.highest_power, *np.subtract(powers, self._attenuators))

    @property
    def dc_at_analyzer(self) -> float:
        analyzer = self._bench.spectrum_analyzer
        return 0.0 if analyzer and analyzer.dc_block else _AMPLIFIER_OFFSET

    @property
    def _attenuators(self) -> tuple[float, float]:
        analyzer = self._bench.network_analyzer
        return analyzer.attenuators if analyzer else (0.0, 0.0)

    def _tee(self, frequency: Array) -> Complex:
        tees = self._bench.bias_tees
        # A capacitor in series between two matched lines.
        return np.asarray(1 / (1 - 1j * (tees.corner if tees else 0.0) / frequency), complex)

    def _cables(self, frequency: Array) -> Complex:
        """The transmission of each port's cable and attenuator, as (frequency, port)."""
        loss = _CABLE_LOSS * np.sqrt(frequency / 1e9)[:, None] + self._attenuators
        turn = np.exp(-2j * np.pi * frequency * self.settings.cable_delay)
        return (10 ** (-loss / 20) * turn[:, None]).astype(complex)

    def _lines(self, frequency: Array) -> Complex:
        return self._cables(frequency) * self._tee(frequency)[:, None]

    def _gain(self, frequency: Array) -> Array:
        """The amplifier's real power gain, now."""
        assert self._bench.rf_amplifier is not None
        drift = self.settings.gain_drift * math.sin(2 * math.pi * self.clock.now() / _DRIFT_PERIOD)
        error = (
            self.settings.gain_error + drift + _GAIN_RIPPLE * np.sin(np.pi * np.log10(frequency))
        )
        return 10 ** ((_decibels(self._bench.rf_amplifier.gain, frequency) + error) / 10)

    def at_ports(self, frequency: Array, power: float) -> Complex:
        """The S matrix that the network analyzer's receivers see, with `power` dBm at port 1."""
        nothing, lines = np.zeros_like(frequency), self._lines(frequency)
        if self.hookup == "through":
            return _behind(matrix(nothing, 1, 1, 0), self._cables(frequency))
        if self.hookup == "chain":
            forward = self._tee(frequency) * np.sqrt(self._gain(frequency))
            return _behind(matrix(0, 0, forward, 0), self._cables(frequency))
        if self.hookup == "open":
            y = matrix(nothing, 0, 0, 0)
        elif self.hookup == "short":
            strap = 2j * np.pi * frequency * self.settings.short_inductance
            y = two_port.in_series(matrix(_SHORT, 0, 0, _SHORT), matrix(strap, strap, strap, strap))
        else:
            drive = two_port.gate_amplitude(power) * float(np.median(np.abs(lines[:, 0])))
            y = self._contacted().admittance(frequency, drive)
        pads = self._dummy_pads.get(self.hookup, self._pads)
        s = two_port.scattering(pads.around(y, frequency))
        return _behind(matrix(s[:, 0, 0], 0, 0, 1) if self.hookup == "noise" else s, lines)

    def corrected(self, frequency: Array, raw: Complex) -> Complex:
        """Apply a calibration at the probes' tips."""
        turn = np.exp(-2j * np.pi * frequency * self.settings.cable_delay * _DELAY_LEFT)
        return _behind(raw, (1 - _TRACKING_LEFT) * turn[:, None] / self._lines(frequency))

    def noise_density(self, frequency: Array) -> Array:
        """What reaches the spectrum analyzer, in W/Hz."""
        amplifier = self._bench.rf_amplifier
        if self.hookup != "noise" or amplifier is None:
            return np.zeros_like(frequency)
        device = self._contacted()
        y = self._pads.around(device.admittance(frequency), frequency)
        power = np.abs(two_port.scattering(y)) ** 2
        # The gate's line is a 50 ohm source, which loads the drain through the device.
        loaded = y[:, 1, 1] - y[:, 0, 1] * y[:, 1, 0] / (
            y[:, 0, 0] + 1 / two_port.REFERENCE_IMPEDANCE
        )
        own = device.drain_noise(
            frequency, self._circuit.settings.noise_exponent
        ) * two_port.delivered_per_density(loaded)
        tee = np.abs(self._tee(frequency)) ** 2
        passed = tee * (own + k * SOURCE_TEMPERATURE * power[:, 1, 0])
        returned = k * self.settings.reverse_noise * (tee**2 * power[:, 1, 1] + 1 - tee)
        factor = 10 ** (_decibels(amplifier.noise_figure, frequency) / 10)
        added = k * SOURCE_TEMPERATURE * (factor - 1)
        return self._gain(frequency) * (passed + returned + added)


def _behind(s: Complex, lines: Complex) -> Complex:
    """A two-port seen through matched lines."""
    return s * lines[:, :, None] * lines[:, None, :]


def _decibels(figures: Figures, frequency: Array) -> Array:
    """A data sheet's figures, joined by straight lines on a logarithmic axis."""
    at, values = zip(*figures, strict=True)
    return np.interp(np.log10(frequency), np.log10(at), values)
