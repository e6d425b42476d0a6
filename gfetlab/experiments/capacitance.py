"""The gate's capacitance, from an ac step, a readout in farads or a file. The fits then use it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.ac.capacitance import CapacitancePoints, InterfaceFit, Known, fit_interface
from gfetlab.analysis.ac.spectra import GATE_CAPACITANCE, GATE_CAPACITANCE_ERROR, IMAGE_SHARE
from gfetlab.analysis.current.curves import dirac_point, dirac_point_error
from gfetlab.analysis.current.systematics import ac_corner, ac_gain_error, divider_error
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.basics import columns
from gfetlab.basics.frequency_response import time_constant
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.uncertain import Uncertain, error_of, relative_error
from gfetlab.blocks import Figure, Text
from gfetlab.charts.capacitance import against_frequency, against_gate
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, if_finite, unknown
from gfetlab.results.parameters import parameter
from gfetlab.results.quantity import Need, Quantity
from gfetlab.results.status import ResultWarning

from .ac_points import AcPoint, ac_points
from .experiment import DeviceResult, Experiment, Result

MEASURED_CAPACITANCE = Quantity(
    "measured_capacitance",
    "Gate capacitance, measured",
    "F/m^2",
    parameter("gate_capacitance").shown,
    headline=True,
)
CPE_EXPONENT = Quantity("cpe_exponent", "Constant-phase exponent")
SOLUTION_RESISTANCE = Quantity(
    "solution_resistance", "Resistance in series with the gate", "ohm", minor=True
)
WHOLE_CAPACITANCE = Quantity("whole_capacitance", "Capacitance as read", "F", minor=True)
WHOLE_AT = 0.2
"""In V from neutrality. The whole capacitance is stated there, so that devices can be compared."""

PATH_GAIN = "the path's gain"

# One sigma, both assumed: a meter's gain, and of the part of a tone that its images make, how much
# is left wrong.
_METER, _IMAGES = 0.005, 0.05
# Each bias finds the images' law from its own noisy tones, and this part of its error is a bias.
_ALIKE_IN_ALL = 0.3
# In ohm, and assumed: the usual resistance of a solution, where the tones cannot show it.
_SOLUTION = 1e4
# In V: traps move the Dirac point by about this much from one sweep to another.
_WANDER = 0.005
_MOST_RELATIVE_ERROR, _MOST_CHI_SQUARE = 0.5, 3.0
_MOST_METER_MISFIT, _MOST_LOST = 0.03, 0.01
# In Hz: about as slow as a sweep of the gate is.
_SWEEP_FREQUENCY = 0.1
_LEADS = (
    "The leads' capacitance is not known, so the measured capacitance is an upper bound, and no "
    "fit uses it. Give lead_capacitance from a dummy or from two areas, or run `calibrate`."
)


@dataclass(frozen=True)
class UsedCapacitance:
    """The measured capacitance has taken the place of a given one."""

    note: str


@dataclass(frozen=True)
class _Readings:
    points: CapacitancePoints
    gain_error: float = _METER
    taken_out: float | None = None
    """The leads that the readings are already without, with their error."""
    corner: tuple[float, float] | None = None
    shows_lag: bool = False


def _of_tones(data: Dataset, found: Sequence[AcPoint]) -> _Readings | None:
    usable = [each for each in found if np.isfinite(each.spectrum.admittance).all()]
    if not (usable and data.bench and (signal := data.bench.gate_signal)):
        return None
    # Another back-gate voltage moves the dip.
    usable = [each for each in usable if each.vbs == usable[0].vbs]
    parts = []
    for each in usable:
        frequency, spectrum = each.frequency, each.spectrum
        whole = spectrum.admittance / (2 * np.pi * frequency)
        current, vds = float(each.row[columns.ID]), float(each.row[columns.VDS])
        channel = abs(vds / current) if each.row[columns.VDS_SET] and current else math.nan
        parts.append(
            CapacitancePoints(
                np.full(frequency.size, each.row[columns.VGS_SET], float),
                *(frequency, whole.imag, whole.real),
                spectrum.admittance_error / (2 * np.pi * frequency),
                np.full(frequency.size, channel),
            )
        )
    share, typical, error = (
        float(np.median([each.row[name] for each in usable], axis=0))
        for name in (IMAGE_SHARE, GATE_CAPACITANCE, GATE_CAPACITANCE_ERROR)
    )
    images = math.hypot(_IMAGES * share, _ALIKE_IN_ALL * error / max(abs(typical), error))
    if signal.filter is None:
        # A lag in charging the gate then passes for more capacitance, by its share of the path's.
        path = data.bench.paths.ac
        lag = _SOLUTION * typical
        images = math.hypot(images, lag / max(time_constant(path.low_pass or path.bandwidth), 1e-7))
    leads = signal.lead_capacitance
    return _Readings(
        CapacitancePoints.joined(parts),
        math.hypot(ac_gain_error(data.bench), divider_error(data.bench), images),
        # They reach one terminal whole, and the channel only by half.
        None if leads is None else Uncertain(2 * leads, 2 * error_of(leads)),
        ac_corner(data.bench),
        signal.filter is not None,
    )


def _of_meters(data: Dataset) -> Iterator[CapacitancePoints]:
    yield from data.capacitances
    tables = data.bench.readouts if data.bench else {}
    for name, table in [(name, each) for name, each in tables.items() if each.unit == "F"][:1]:
        rows = [row for step in data.steps for row in step.valid_rows]
        # The middle of the channel lies at half the drain's voltage.
        read = [(r[columns.VGS], r[columns.VDS], r[table.column(name)]) for r in rows]
        vgs, vds, farads = np.array(read, float).reshape(-1, 3).T
        yield CapacitancePoints.of_a_meter(vgs - vds / 2, table.frequency or math.nan, farads)


def _neutrality(data: Dataset) -> tuple[float, float] | None:
    found = [
        (voltage - float(np.nan_to_num(curve.vds_set[0])) / 2, dirac_point_error(curve) or 0.0)
        for curve in data.curves
        if curve.swept == "vgs" and (voltage := dirac_point(curve)) is not None
    ]
    if not found:
        return None
    voltage, error = min(found, key=lambda each: each[1])
    return voltage, math.hypot(error, _WANDER, 0.02 * voltage)


def _fit(data: Dataset, readings: _Readings) -> InterfaceFit | str:
    device = data.device
    if not (device.width and device.length):
        return "it needs the width and length"
    area = device.width * device.length
    of_area = math.hypot(relative_error(device.width), relative_error(device.length))
    leads_error = math.hypot(error_of(device.lead_capacitance), error_of(readings.taken_out))
    known = Known(
        (area, of_area * area),
        device.temperature,
        _neutrality(data),
        (float(device.lead_capacitance or 0.0), leads_error),
        readings.gain_error,
        readings.corner,
        float(readings.taken_out or 0.0),
    )
    return fit_interface(readings.points, known)


def _at(points: CapacitancePoints) -> str:
    known = math.isfinite(points.stated_at)
    return (
        f"at {format_quantity(points.stated_at, 'Hz') if known else 'the frequency of the meter'}"
    )


def _whole(readings: _Readings, fit: InterfaceFit | None) -> Estimate:
    """With whatever leads the bench does not state. Of a dummy, it is its leads."""
    points, weights = readings.points, readings.points.sigma**-2
    mean = float(np.average(points.capacitance, weights=weights))
    scatter = np.average((points.capacitance - mean) ** 2, weights=weights) / points.vgs.size
    if fit is None:
        error = math.hypot(math.sqrt(scatter), readings.gain_error * mean)
        return Estimate(mean, error, "the mean of all readings, by their weights")
    at = np.array(fit.neutrality + WHOLE_AT), np.array(points.stated_at)
    value = float(fit.whole(*at).real) + fit.known.leads[0]
    noise = math.sqrt(fit.reduced_chi_square / weights.sum())
    # Leads that are left in bend the fit, and that misfit does not average out over the biases.
    of_gain, note = readings.gain_error * value, f"{_at(points)}, {WHOLE_AT:g} V from neutrality"
    error = math.hypot(2 * noise, of_gain, fit.misfit_near(WHOLE_AT))
    return Estimate(value, error, note, shared=((PATH_GAIN, of_gain),))


def _values(fit: InterfaceFit, leads_known: bool, shows_lag: bool) -> dict[Quantity, Estimate]:
    note = f"{_at(fit.points)}, without the quantum capacitance"
    if not leads_known:
        note += "; an upper bound, with the leads"
    interface = fit.interface
    capacitance = Estimate(interface.capacitance, fit.capacitance_error, note, fit.limited_by)
    if not fit.capacitance_error < _MOST_RELATIVE_ERROR * interface.capacitance:
        capacitance = unknown("the readings cannot determine it")
    exponent = Estimate(interface.exponent, fit.exponent_error, "1 for a pure capacitor")
    if not math.isfinite(fit.exponent_error):
        exponent = unknown("it needs more than one frequency")
    elif capacitance.value is None:
        exponent = capacitance
    values = {MEASURED_CAPACITANCE: capacitance, CPE_EXPONENT: exponent}
    if shows_lag:
        found = fit.series if fit.series > 3 * fit.series_error else None
        beyond = "its corner lies too far beyond the highest tone"
        values[SOLUTION_RESISTANCE] = if_finite(found, fit.series_error, beyond)
    return values


def _agreement(given: float, measured: Estimate, leads_known: bool) -> tuple[str, bool]:
    """A sentence, and whether the two are clearly apart."""
    assert measured.value is not None
    sigmas = (measured.value - given) / math.hypot(measured.error or 0.0, error_of(given))
    if not leads_known and sigmas > 2:
        return "The given capacitance lies below the measured bound, and the fits use it.", False
    verdict = "agree" if abs(sigmas) <= 2 else "do not agree"
    text = (
        f"The measured and the given capacitance {verdict}: the measured one is "
        f"{100 * (measured.value / given - 1):+.1f} % off, or {abs(sigmas):.1f} standard errors. "
        "The fits use the given one."
    )
    return text, abs(sigmas) > 3


def _fit_warnings(fit: InterfaceFit) -> Iterator[ResultWarning]:
    if fit.points.has_phase and fit.reduced_chi_square > _MOST_CHI_SQUARE:
        text = (
            "One interface in series with graphene does not describe the capacitance: the reduced "
            f"chi-square is {fit.reduced_chi_square:.3g}. The errors are widened by that."
        )
        yield ResultWarning("capacitance misfit", text)
    if not fit.points.has_phase and fit.meter_misfit > _MOST_METER_MISFIT:
        text = (
            "One interface in series with graphene misses the readings by "
            f"{100 * fit.meter_misfit:.2g} % rms. Check the area and the leads."
        )
        yield ResultWarning("capacitance misfit", text)
    if not (fit.points.has_phase or fit.points.spans_frequencies):
        lag = 2 * np.pi * fit.points.stated_at * _SOLUTION * fit.points.capacitance.max()
        if (lost := lag**2 / (1 + lag**2)) > _MOST_LOST:
            text = (
                f"A solution or a channel of {_SOLUTION / 1e3:g} kΩ would hide "
                f"{100 * lost:.2g} % of a parallel capacitance {_at(fit.points)}, and that is "
                "not in its error. Measure at a lower frequency, or at several."
            )
            yield ResultWarning("high frequency", text)
    if fit.is_dispersive:
        slower = (_SWEEP_FREQUENCY / fit.points.stated_at) ** (fit.interface.exponent - 1)
        text = (
            f"The interface has no single capacitance. If its power law holds down to a sweep's "
            f"{_SWEEP_FREQUENCY:g} Hz, it is {slower:.2f} times that {_at(fit.points)} there. "
            "A mobility from a sweep is too high by up to as much."
        )
        yield ResultWarning("dispersion", text)


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    readings = _of_tones(data, ac_points(data)[0])
    if readings is None:
        if not (parts := [each for each in _of_meters(data) if each.capacitance.any()]):
            return None
        readings = _Readings(
            points := CapacitancePoints.joined(parts), shows_lag=points.spans_frequencies
        )
    found = _fit(data, readings)
    fit = None if isinstance(found, str) else found
    charts = [against_gate(readings.points, fit), against_frequency(readings.points, fit)]
    result = Result(
        title="The gate's capacitance",
        values={WHOLE_CAPACITANCE: _whole(readings, fit)},
        figures=[Figure("capacitance", [each for each in charts if not each.blank])],
    )
    if fit is None:
        lacking = dict.fromkeys((MEASURED_CAPACITANCE, CPE_EXPONENT), unknown(str(found)))
        return replace(result, values={**lacking, **result.values})

    leads_known = readings.taken_out is not None or data.device.lead_capacitance is not None
    values, warnings = _values(fit, leads_known, readings.shows_lag), list(_fit_warnings(fit))
    if not leads_known:
        warnings.append(ResultWarning("leads", _LEADS))
    result = replace(result, values={**values, **result.values}, warnings=warnings, findings=[fit])
    if (measured := values[MEASURED_CAPACITANCE]).value is None:
        return result
    if given := data.device.gate_capacitance:
        text, apart = _agreement(given, measured, leads_known)
        if apart:
            return replace(result, warnings=[*warnings, ResultWarning("capacitance", text)])
        return replace(result, blocks=[Text(text)])
    if not leads_known:
        return result
    used = {"gate_capacitance": Uncertain(measured.value, measured.error or 0.0)}
    return replace(
        result,
        blocks=[Text("No capacitance was given, so the fits use this one, with its error.")],
        findings=[fit, UsedCapacitance(f"measured {_at(fit.points)}")],
        revised=replace(data, device=data.device.model_copy(update=used)),
    )


def on_measured(quantity: Quantity, found: Estimate, earlier: DeviceResult) -> Estimate:
    """A value that rests on the measured capacitance says so, and at which frequency."""
    used = earlier.finding(UsedCapacitance)
    if used is None or found.value is None or not found.fits:
        return found
    if quantity.key == "gate_capacitance":
        return replace(found, reason=used.note, given=False)
    if (found.limited_by or "").endswith(" gate capacitance"):
        found = replace(found, limited_by="the measured gate capacitance")
    if Need.CAPACITANCE not in quantity.needs or used.note in (found.reason or ""):
        return found
    notes = f"with the capacitance {used.note}", found.reason
    return replace(found, reason="; ".join(filter(None, notes)))


def as_measured(analysis: DeviceAnalysis, earlier: DeviceResult) -> DeviceAnalysis:
    """The fits hold the capacitance as if it were given. This says where it came from."""
    if earlier.finding(UsedCapacitance) is None:
        return analysis
    found = analysis.parameters.items()
    parameters = {name: on_measured(parameter(name), each, earlier) for name, each in found}
    return replace(analysis, parameters=parameters)


CAPACITANCE = Experiment("capacitance", _analyse)
