"""From tones at the digitizer to gm and the gate's admittance.

The output holds each sample, so the gate gets a staircase. Each tone comes with images around the
multiples of the sample rate, and an input on the same clock folds them all back onto the tone.
A capacitor passes the images better than the tone, so they are summed here and not neglected.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response, low_pass
from gfetlab.models.two_port import Complex
from gfetlab.setup.bench import Bench

from .tones import ToneRecord

# In Hz: a DAQ's output settles in a microsecond or two, as a filter of this corner does.
_OUTPUT_CORNER = 5e5
_HIGHEST_IMAGE, _MOST_IMAGES = 1e7, 1000
# The admittance at the images is extrapolated from this many of the highest tones.
_TOP_TONES = 3
# One sigma of how far the exponent lies below the ideal, and of the lag in radians at the top.
_EXPONENT_SPREAD, _LAG_SPREAD = 0.1, 0.5
# In ohm: one sigma of what lies in series with a gate. A small gate can therefore hardly lag.
_SERIES_SPREAD = 5e4
# A cubic term that makes odd products of some size changes the tones by this much more.
_COMPRESSION = 1.22


@dataclass(frozen=True)
class Law:
    """The shape (jf)^exponent / (1 + j 2 pi f lag): an interface, behind a resistance."""

    exponent: float
    lag: float = 0.0

    def at(self, frequency: Array) -> Complex:
        phase = np.exp(0.5j * np.pi * self.exponent)
        power = np.abs(frequency) ** self.exponent * np.where(frequency > 0, phase, 1 / phase)
        return np.asarray(power / (1 + 2j * np.pi * frequency * self.lag), complex)


RESISTOR, CAPACITOR = Law(0.0), Law(1.0)


@dataclass(frozen=True)
class Staircase:
    """How the tones and their images reach an input that is read `delay` after each step."""

    frequency: Array
    images: Array
    """As (tone, image), of either sign."""
    direct: Complex
    folded: Complex
    """The gains of the tones and of their images."""

    @classmethod
    def through(
        cls, path: Response, smoothing: float | None, record: ToneRecord, delay: float
    ) -> "Staircase":
        frequency, rate = record.frequency, record.rate
        count = min(round(_HIGHEST_IMAGE / rate), _MOST_IMAGES)
        clocks = rate * np.concatenate([[0], np.arange(1, count + 1), -np.arange(1, count + 1)])
        every = frequency[:, None] + clocks
        held = np.sinc(every / rate) * np.exp(2j * np.pi * every * (delay - 0.5 / rate))
        gains = held * low_pass(every, _OUTPUT_CORNER) * low_pass(every, smoothing)
        gains *= path.transfer(every)
        return cls(frequency, every[:, 1:], gains[:, 0], gains[:, 1:])

    def from_images(self, law: Law) -> Complex:
        """What they add to each tone, for an admittance of this shape."""
        return np.asarray(np.sum(self.folded * law.at(self.images), axis=1))

    @property
    def of_a_resistor(self) -> Complex:
        """The gain of each tone with its images, if the admittance is 1 S at all of them."""
        return np.asarray(self.direct + self.folded.sum(axis=1))

    def _of(self, law: Law) -> Complex:
        return np.asarray(self.direct * law.at(self.frequency) + self.from_images(law))

    def _laws(self, seen: Complex, error: Array, ideal: Law, lag_spread: float) -> list[Law]:
        """The law that gives these phases, up to a sign, which depends on carriers and wiring.

        A lag turns the images against the tone, and so shows far less than its own phase. Where the
        phases say little, the law stays near `ideal`; `lag_spread` is in radians at the highest
        tone. Noise may take it past the ideal: a bound there would move the mean of weak readings.
        After it come four that lie one standard error to either side, in two directions.
        """
        weights, top = np.abs(seen) / error, 2 * np.pi * self.frequency[-1]

        def law(x: Array) -> Law:
            return Law(ideal.exponent - _EXPONENT_SPREAD * x[0], lag_spread * x[1] / top)

        def misfit(x: Array) -> Array:
            return np.append(weights * np.angle((seen / self._of(law(x))) ** 2) / 2, x)

        found = least_squares(misfit, [0.0, 0.0], bounds=([-5, -np.inf], [5, np.inf]), xtol=1e-4)
        steps = np.linalg.cholesky(np.linalg.inv(found.jac.T @ found.jac)).T
        return [law(found.x + step) for step in (0.0, *steps, *-steps)]

    def unfolded(self, seen: Complex, error: Array, law: Law) -> tuple[Complex, Array]:
        """The admittance at each tone and its error, if it follows `law` beyond the highest."""
        images, top = self.from_images(law), slice(-_TOP_TONES, None)
        whole = (self.direct * law.at(self.frequency) + images)[top]
        weights = np.abs(whole / error[top]) ** 2
        size = np.average(seen[top] / whole, weights=weights)
        spread = np.sqrt(error**2 + np.abs(images) ** 2 / weights.sum())
        return (seen - size * images) / self.direct, spread / np.abs(self.direct)

    def admittance(
        self, seen: Complex, error: Array, ideal: Law, series: float = math.inf
    ) -> tuple[Complex, Array, Array]:
        """As `unfolded`, with the law near `ideal` that the tones' own phases show.

        The last is the error that all tones have alike, from that law and the images' size.
        `series` is one sigma, in ohm, of the resistance that makes this admittance lag.
        """
        plain = self.unfolded(seen, error, ideal)
        largest = float(np.abs(plain[0][-1]) + plain[1][-1])
        lag_spread = min(series * largest, _LAG_SPREAD)
        law, *others = self._laws(seen, error, ideal, lag_spread)
        found = self.unfolded(seen, error, law)
        moves = [np.abs(self.unfolded(seen, error, each)[0] - found[0]) for each in others]
        # Beyond some lag no image is left, so the slope there hides how far off the law may be.
        of_law = np.maximum(np.sum(np.square(moves), 0) / 2, np.abs(found[0] - plain[0]) ** 2 / 4)
        of_size = np.maximum(found[1] ** 2 - np.abs(error / self.direct) ** 2, 0)
        return *found, np.sqrt(of_law + of_size)


def monitor_gain(record: ToneRecord, bench: Bench, smoothing: float | None) -> Complex:
    """What the monitor sees of each tone, behind a filter of this corner."""
    assert bench.digitizer is not None
    path = Response(1.0, bandwidth=bench.digitizer.sampling.bandwidth)
    return Staircase.through(path, smoothing, record, len(record.volts) * record.skew).of_a_resistor


def gate_tones(record: ToneRecord, bench: Bench) -> tuple[Complex, Array]:
    """The tones that drive the stated filter, in V, and their relative error.

    They are the monitor's if there is one, which takes out the errors of divider and filter.
    """
    assert bench.gate_signal is not None
    if not record.gate.size:
        return record.sent, np.zeros(record.sent.size)
    whole = monitor_gain(record, bench, bench.gate_signal.filter)
    return record.gate / whole, record.gate_error / np.maximum(np.abs(record.gate), 1e-30)


def staircase_of(record: ToneRecord, bench: Bench, device: int) -> Staircase:
    assert bench.gate_signal
    return Staircase.through(bench.paths.ac, bench.gate_signal.filter, record, device * record.skew)


@dataclass(frozen=True)
class SmallSignal:
    """One device at one bias. Each error is that of either quadrature, without the gains' own."""

    gm: Complex
    gm_error: Array
    admittance: Complex
    """Of the whole gate, to source and drain together, without the leads that the bench states."""
    admittance_error: Array
    image_share: float = math.nan
    """What the staircase's images added to a capacitor's current, over the tone's own."""
    alike_error: Array | float = 0.0
    """A further error of the admittance, from the images. It does not average out over tones."""


def _leftover(at_zero: Complex, error: Array, gm: Complex, frequency: Array) -> float:
    """The part of gm that the drain's offset leaves in a record at a set Vds of 0 V.

    A capacitor's real part rises with the frequency, and gm's does not.
    """
    shapes = [gm.real, frequency, frequency**2][: max(frequency.size - 1, 1)]
    design = np.column_stack(shapes) / error[:, None]
    scale = np.linalg.norm(design, axis=0) + 1e-300
    # Where gm vanishes nothing can be told, and the last row holds the part to about one.
    rows = np.vstack([design / scale, np.eye(1, len(shapes)) / scale[0]])
    sizes = np.linalg.lstsq(rows, np.append(at_zero.real / error, 0), rcond=None)[0]
    return float(sizes[0] / scale[0])


def small_signal(
    biased: ToneRecord | None,
    unbiased: ToneRecord | None,
    device: int,
    conductance: float,
    bench: Bench,
) -> SmallSignal:
    """The complex gm and the gate's admittance of one device, in S.

    Parameters
    ----------
    biased, unbiased : the records at the point's Vds, and at 0 V. Without one, NaN stands for what
        it would give. Without the second, gm includes the gate's own current.
    conductance : the channel's, in S, by which the wiring's resistance is allowed for.

    Notes
    -----
    The gate's charging current reaches the preamplifier too, so gm is the difference of the two
    records. Half of the channel's charging current leaves by each end, if both are grounded.
    """
    record = unbiased or biased
    assert record is not None and bench.gate_signal is not None
    frequency, stairs = record.frequency, staircase_of(record, bench, device)
    # At zero bias the monitor is free of what a large signal on the input before it carries over.
    gate, gate_error = gate_tones(record, bench)
    nothing = np.full(frequency.size, np.nan)

    def per_volt(each: ToneRecord) -> tuple[Complex, Array]:
        return each.volts[device] / gate, (each.error[device] + 1e-15) / np.abs(gate)

    line = bench.drain_line_resistance * low_pass(frequency, bench.drain.filter)
    under = bench.paths.input_resistance
    at_drain, loop = conductance * line, 1 + conductance * (line + under)

    zero, zero_error = np.zeros(frequency.size, complex), np.zeros(frequency.size)
    if unbiased is not None:
        zero, zero_error = per_volt(unbiased)
    gm, gm_error = nothing + 0j, nothing
    if biased is not None:
        seen, error = per_volt(biased)
        seen, error = seen - zero, np.hypot(error, zero_error)
        if unbiased is not None:
            charging, spread = stairs.unfolded(zero, zero_error, CAPACITOR)
            part = _leftover(
                charging, spread, stairs.unfolded(seen, error, CAPACITOR)[0], frequency
            )
            zero, seen = zero - part * seen, (1 + part) * seen
        gm, gm_error, _ = stairs.admittance(seen, error, RESISTOR)
        feedback = loop / (1 - gm * under)
        relative = np.hypot(gate_error, _COMPRESSION * biased.distortion[device, 1])
        gm, gm_error = gm * feedback, np.hypot(gm_error, relative * np.abs(gm)) * np.abs(feedback)
    if unbiased is None:
        return SmallSignal(gm, gm_error, nothing + 0j, nothing)

    # Unsmoothed steps charge the gate in spikes, of which a sample sees only the preamplifier's
    # tail. A lag then changes the size of that and not its phase, and so cannot be fitted.
    # Half of the gate's current is seen, which counts as twice the resistance.
    series = 0.0 if bench.gate_signal.filter is None else 2 * _SERIES_SPREAD
    charging, error, alike = stairs.admittance(zero, zero_error, CAPACITOR, series)
    # The current changes its sign on a preamplifier that sits at the drain.
    charging *= np.sign(np.sum(charging.imag * frequency / error**2)) or 1.0
    error = np.hypot(error, gate_error * np.abs(charging))
    leads = 2j * np.pi * frequency * (bench.gate_signal.lead_capacitance or 0.0)
    share = (0.5 + at_drain) / loop
    whole = (charging - leads * (1 + at_drain) / loop) / share
    images = float(np.abs(stairs.from_images(CAPACITOR) / stairs.direct / frequency)[-1])
    return SmallSignal(gm, gm_error, whole, error / np.abs(share), images, alike / np.abs(share))
