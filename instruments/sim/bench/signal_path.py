"""What a digitizer sees of a signal on the gate: of its staircase, and not only of its tones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from gfetlab.basics.arrays import Array
from gfetlab.models.channel import ChannelCard
from gfetlab.models.two_port import Complex

from .circuit import Circuit
from .gate_interface import gate_response
from .network import transfer

# In Hz: an output settles as a first-order filter of this corner does; assumed.
_OUTPUT_CORNER = 4e5
_HIGHEST_FREQUENCY, _MOST_IMAGES = 2e7, 2000
_USUAL_LEADS = 1e-12
# The frequencies at which the circuit is solved. It is smooth between them.
_GRID = np.geomspace(1e-3, 1e8, 133)


def true_divider(circuit: Circuit) -> float:
    truth, table = circuit.settings.ac, circuit.bench.gate_signal
    assert table is not None
    return truth.divider or table.divider * (1 + truth.divider_error * (table.divider > 1))


@dataclass(frozen=True)
class Waveform:
    """The levels that an output holds one after another, in its own volts."""

    circuit: Circuit
    levels: Array
    rate: float

    @cached_property
    def _size(self) -> int:
        return int(fft.next_fast_len(self.levels.size, real=True))

    @cached_property
    def _spectrum(self) -> Complex:
        return np.asarray(fft.rfft(self.levels / true_divider(self.circuit), self._size))

    def _smoothing(self) -> Complex:
        table, off = self.circuit.bench.gate_signal, 1 + self.circuit.settings.corner_error
        assert table is not None
        corner = (table.filter or np.inf) * off
        return 1 / (1 + 1j * _GRID / corner) / (1 + 1j * _GRID / _OUTPUT_CORNER)

    def _sampled(self, response: Complex, delay: float) -> Complex:
        """At each bin, for an input that is read `delay` after each step. Images fold back."""
        rate, logarithm = self.rate, np.log(_GRID)
        spline: Callable[[Array], Complex] = CubicSpline(logarithm, response)

        def of_a_step(frequency: Array) -> Complex:
            found = spline(np.log(np.abs(frequency)))
            found = np.where(frequency < 0, found.conj(), found)
            return np.asarray(found * np.exp(2j * np.pi * frequency * delay) / (1j * frequency))

        count = min(round(_HIGHEST_FREQUENCY / rate), _MOST_IMAGES)
        clocks, few = rate * np.arange(1, count + 1), np.linspace(0, rate / 2, 7)[:, None]
        images = (of_a_step(few + clocks) + of_a_step(few - clocks)).sum(axis=1)
        # A held sample is a step up, and the same step down one sample later.
        coarse = np.geomspace(rate / self._size, rate / 2, 600)
        steps = of_a_step(coarse) + CubicSpline(few[:, 0], images)(coarse)
        held = steps * -np.expm1(-2j * np.pi * coarse / rate) * rate / (2 * np.pi)
        return np.asarray(np.interp(fft.rfftfreq(self._size, 1 / rate), coarse, held), complex)

    def _samples(self, spectrum: Complex) -> Array:
        return np.asarray(fft.irfft(spectrum, self._size)[: self.levels.size])

    def at_the_gate(self, delay: float) -> Array:
        return self._samples(self._spectrum * self._sampled(self._smoothing(), delay))

    def at_the_preamplifier(self, channel: int, delay: float) -> Array:
        """The volts that it adds to the AC path's output."""
        circuit = self.circuit
        assert circuit.preamplifier and circuit.bench.gate_signal
        network, device = circuit.network(channel), circuit.slots[channel].device
        path = self._smoothing() * transfer(circuit.preamplifier.ac, _GRID)
        line, share = circuit.lines[network.feeder].impedance(_GRID), network.share(_GRID)
        stated = circuit.bench.gate_signal.lead_capacitance
        given = (circuit.settings.ac.lead_capacitance, stated, _USUAL_LEADS)
        leads = 2j * np.pi * _GRID * next(each for each in given if each is not None)
        admittance = leads * share * (1 + network.device.gds * line)
        admittance += circuit.slots[channel].gate_conductance(circuit.clock.now())
        if network.feeder == "gate":
            admittance += network.device.gds * share
        card, bent = device.settings.card, None
        if isinstance(card, ChannelCard):
            gate, back, drain, shift = circuit.settling_bias()
            inner = device.inner_bias(float(gate) - shift, float(back), float(drain))
            ends = device.source_line, line
            found = gate_response(card, circuit.settings.ac, inner, ends, _GRID)
            admittance += found.by_source + network.device.gm * found.induced * share
            if abs(drain) > 1e-3 and network.device.gds:
                bend = fft.rfft(self._bend(card, inner), self._size)
                bent = bend * self._sampled(path * found.induced * share, delay)
        linear = self._spectrum * self._sampled(path * admittance, delay)
        return self._samples(linear if bent is None else linear + bent)

    def _bend(self, card: ChannelCard, bias: tuple[float, float, float]) -> Array:
        """The current beyond the tangent of the transfer curve, at each sample."""
        (gate, back, drain), swing = bias, self.levels / true_divider(self.circuit)
        few = np.linspace(-1, 1, 201) * np.abs(swing).max()
        point = card.operating_point(gate + few, drain, back)
        beyond = point.current - point.current[100] - point.gm[100] * few
        return np.interp(swing, few, beyond)
