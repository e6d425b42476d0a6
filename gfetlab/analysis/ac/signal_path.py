"""The path of the gate's signal, on the resistor, and its leads, without the resistor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response
from gfetlab.basics.uncertain import Uncertain
from gfetlab.models.two_port import Complex
from gfetlab.setup.bench import Bench

from .admittance import CAPACITOR, Staircase, gate_tones, monitor_gain
from .tones import ToneRecord

# One sigma, all assumed: how well a tone is corrected for, and a filter that nothing measures.
_CORRECTION, _UNSEEN_FILTER = 1e-3, 0.03


@dataclass(frozen=True)
class SignalPath:
    gain: Uncertain
    """What arrives, over what the bench file and the AC path's gain lead one to expect."""
    low_pass: Uncertain | None
    """The AC path's corner in Hz, if the tones reach near enough to it."""
    smoothing: Uncertain | None
    """The corner of the signal's own filter in Hz, if it has one and a monitor sees it."""
    divider: Uncertain
    leads: Uncertain
    """In F. The error covers the channels' differences."""


def _per_volt(record: ToneRecord, bench: Bench) -> tuple[Complex, Array]:
    gate, _ = gate_tones(record, bench)
    return record.volts / gate, (record.error + 1e-15) / np.abs(gate)


def _gain_and_corner(
    model: Callable[[float, float], Complex], seen: Complex, error: Array
) -> tuple[Uncertain, Uncertain]:
    """The factors on a gain and on a corner that make the model's tones those that were seen."""
    sigma = np.hypot(error, _CORRECTION * np.abs(seen))

    def misfit(x: Array) -> Array:
        left = (model(x[0], math.exp(x[1])) - seen) / sigma
        return np.concatenate([left.real, left.imag])

    fit = least_squares(misfit, [1.0, 0.0], bounds=([-np.inf, -5], [np.inf, 5]))
    scatter, factor = max(math.sqrt(np.mean(fit.fun**2)), 1.0), math.exp(fit.x[1])
    of_gain, of_corner = scatter * np.linalg.norm(np.linalg.pinv(fit.jac), axis=1)
    return Uncertain(fit.x[0], of_gain), Uncertain(factor, factor * of_corner)


def _at_the_monitor(record: ToneRecord, bench: Bench) -> tuple[Uncertain, Uncertain | None]:
    """What arrives over what the stated divider would pass, and the filter's corner in Hz."""
    assert bench.gate_signal is not None
    stated = bench.gate_signal.filter
    gain, factor = _gain_and_corner(
        lambda gain, factor: gain * monitor_gain(record, bench, stated and stated * factor),
        record.gate / record.sent,
        record.gate_error / np.abs(record.sent),
    )
    return gain, Uncertain(stated * factor, stated * factor.error) if stated else None


def signal_path(
    loaded: ToneRecord, empty: ToneRecord, ohms: Uncertain, ac: Response, bench: Bench
) -> SignalPath:
    """Fit the gain and the AC path's low-pass corner to the tones through a resistor.

    `loaded` has the resistor from the gate's line to the first channel, and `empty` has nothing.
    What the leads pass is taken out by the second, and then gives their capacitance.
    """
    table = bench.gate_signal
    assert table is not None
    monitored = smoothing = None
    if table.monitor:
        monitored, smoothing = _at_the_monitor(empty, bench)
        table = table.model_copy(update={"filter": smoothing})
        bench = bench.model_copy(update={"gate_signal": table})
    (seen, error), (stray, stray_error) = _per_volt(loaded, bench), _per_volt(empty, bench)
    through = (seen[0] - stray[0]) * ohms
    corner = ac.low_pass if (ac.low_pass or math.inf) < 10 * loaded.frequency[-1] else None
    smoothed = table.filter

    def path_at(gain: float, factor: float) -> Response:
        return replace(ac, gain=ac.gain * gain, low_pass=corner * factor if corner else ac.low_pass)

    def model(gain: float, factor: float) -> Complex:
        return Staircase.through(path_at(gain, factor), smoothed, loaded, 0.0).of_a_resistor

    gain, factor = _gain_and_corner(model, through, np.hypot(error[0], stray_error[0]) * ohms)
    path, gain = path_at(gain, factor), Uncertain(gain, math.hypot(gain.error, ohms.error / ohms))
    low_pass = None
    if corner:
        unseen = 0.0 if table.monitor else _UNSEEN_FILTER * corner / (table.filter or math.inf)
        low_pass = Uncertain(corner * factor, corner * math.hypot(factor.error, unseen))

    arrives = monitored or gain
    divider = table.divider / max(abs(arrives), 1e-9)

    found, angular = [], 2 * np.pi * empty.frequency
    for channel in range(len(stray)):
        stairs = Staircase.through(path, table.filter, empty, channel * empty.skew)
        admittance, spread = stairs.unfolded(stray[channel], stray_error[channel], CAPACITOR)
        weights = (angular / spread) ** 2
        mean = abs(np.average(admittance.imag / angular, weights=weights))
        found.append((mean, weights.sum() ** -0.5))
    leads, errors = np.array(found).T
    return SignalPath(
        gain,
        low_pass,
        smoothing,
        Uncertain(divider, divider * arrives.error / max(abs(arrives), 1e-9)),
        Uncertain(leads.mean(), math.hypot(leads.std(), np.linalg.norm(errors) / errors.size)),
    )
