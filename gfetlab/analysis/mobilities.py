"""A device's mobility by the methods that need none of the compact models."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.quantity import Need

from .current.curves import Carriers, Curve, at_low_field, dirac_point
from .current.low_field import LowFieldSweep
from .current.mobility import LEAST_POINTS, SheetMobility, constant_mobility_fit, sheet_mobility
from .current.model_range import measured_sweep, widest_sweep
from .current.parameters import from_budget, needing
from .current.switching import as_conductance
from .current.systematics import CURRENT_GAIN, SCATTER, TRAPS, Budget, given_cause
from .current.transconductance import Peak, best_peak, by_voltage
from .device import DeviceAnalysis

SIZES = {"width": Need.WIDTH, "length": Need.LENGTH, "gate_capacitance": Need.CAPACITANCE}
NO_BRANCH = "no sweep with a current and its Vds reaches this branch"
TOO_NEAR = "the sweep does not go far enough into this branch"
_NO_SWEEP = f"it needs {LEAST_POINTS} points through the Dirac point, at a small Vds"


@dataclass(frozen=True)
class FourProbes:
    """One gate sweep with the voltage between two inner probes, in SI units."""

    curve: Curve
    sheet_resistance: Array
    fit: SheetMobility | None
    """None without the gate's capacitance."""


def size(analysis: DeviceAnalysis, key: str) -> Estimate:
    """Return a width, length or capacitance as it was given, or else as it was fitted."""
    device = analysis.device
    if value := device.given().get(key):
        return Estimate(value, device.given_errors().get(key, 0.0), given=True)
    return analysis.parameters.get(key, unknown("it was not given"))


def lacking(analysis: DeviceAnalysis, keys: Collection[str] = SIZES) -> Estimate | None:
    """Say which of these sizes a mobility needs and does not have, if any."""
    needs = [SIZES[key] for key in keys if size(analysis, key).value is None]
    return needing(needs) if needs else None


def shared_budget(analysis: DeviceAnalysis, keys: Collection[str] = SIZES) -> Budget:
    """Return the relative errors that any mobility has from these sizes and the current's gain."""
    budget = Budget().add(CURRENT_GAIN, analysis.gain_error)
    for key in keys:
        each = size(analysis, key)
        cause = given_cause(key) if each.given else "the fitted gate capacitance"
        budget.add(cause, (each.error or 0.0) / (each.value or math.inf))
    return budget


def mobility_estimate(value: float, relative: Budget, note: str | None = None) -> Estimate:
    budget = Budget({cause: value**2 * variance for cause, variance in relative.items()})
    found = from_budget("mobility", value, budget)
    return found if found.value is None else replace(found, reason=note)


def squares_and_capacitance(analysis: DeviceAnalysis) -> tuple[float, float]:
    """Return L/W and the gate's capacitance in F/m^2, each NaN if it is not known."""
    width, length, capacitance = (size(analysis, key).value or math.nan for key in SIZES)
    return length / width, capacitance


def field_effect_peak(analysis: DeviceAnalysis, carriers: Carriers) -> tuple[Curve, Peak] | None:
    curves = [
        curve if curve.vds_known else as_conductance(curve)
        for curve in analysis.curves
        if curve.resistance_known
    ]
    return best_peak(curves, carriers)


def field_effect_mobility(analysis: DeviceAnalysis, carriers: Carriers) -> Estimate:
    """Find the peak field-effect mobility of one branch, in m^2/V/s.

    Notes
    -----
    It is (L/W) gm / (C Vds), with the `best_peak` of gm and the device's own Vds there. As in most
    papers, C is the gate's capacitance alone, and the curve is taken as measured. So contacts, the
    quantum capacitance, puddles and traps all make it lower than the carriers' own mobility, and
    its error is only that of this definition.
    """
    if missing := lacking(analysis):
        return missing
    if (best := field_effect_peak(analysis, carriers)) is None:
        return unknown(NO_BRANCH)
    curve, peak = best
    squares, capacitance = squares_and_capacitance(analysis)
    budget = shared_budget(analysis).add(SCATTER, peak.error / peak.gm)
    note = peak.doubt if at_low_field(curve, peak.vds) else "Vds is large, which lowers it"
    return mobility_estimate(squares * abs(peak.gm / peak.vds) / capacitance, budget, note or None)


def constant_mobility(analysis: DeviceAnalysis) -> tuple[Estimate, float | None]:
    """Return the `constant_mobility_fit`'s mobility in m^2/V/s, and that fit's rms error.

    It is fitted to one sweep, at the effective gate voltage. Its `model_range` is the reported
    model's, and holds its own value.
    """
    reported = analysis.parameters.get("mobility", unknown("nothing was fitted"))
    if reported.model_range is None or analysis.model_fit is None:
        return unknown(reported.reason or "nothing was fitted"), None
    if (sweep := measured_sweep(analysis.curves, analysis.model_fit)) is None:
        return unknown(_NO_SWEEP), None
    fit = constant_mobility_fit(sweep)
    budget = shared_budget(analysis).add(SCATTER, fit.relative_error(0))
    found = mobility_estimate(fit.mobility, budget.add(TRAPS, analysis.gate_scale_error))
    if found.value is not None:
        ends = (*reported.model_range, fit.mobility)
        found = replace(found, model_range=(min(ends), max(ends)))
    return found, fit.rms_error


def four_probes(analysis: DeviceAnalysis, sheet_resistances: Sequence[Array]) -> FourProbes | None:
    """Choose the best of the gate sweeps that four probes followed, and fit its `sheet_mobility`.

    `sheet_resistances` are in ohm per square, for each point of each of the analysis's curves. The
    result is None if no sweep through the Dirac point has enough of them.
    """
    # A lock-in that reads the other way round gives them all negative.
    ohms = [each * np.sign(np.nansum(each)) for each in sheet_resistances]
    kept = [curve.valid & (each > 0) for curve, each in zip(analysis.curves, ohms, strict=True)]
    usable = [
        index
        for index, curve in enumerate(analysis.curves)
        if curve.swept == "vgs"
        and kept[index].sum() >= LEAST_POINTS
        and not curve.rejection_reason
        and (dirac_point(curve) is not None or not curve.vds_set.any())
    ]
    if (index := widest_sweep(analysis.curves, usable)) is None:
        return None
    curve, sheet = analysis.curves[index].select(kept[index]), ohms[index][kept[index]]
    if (capacitance := size(analysis, "gate_capacitance").value) is None:
        return FourProbes(curve, sheet, None)
    vgs, sorted_sheet = by_voltage(curve.vgs_effective, sheet)
    peak = float(vgs[np.argmax(sorted_sheet)])
    fit = sheet_mobility(LowFieldSweep(vgs - peak, sorted_sheet, capacitance))
    return FourProbes(curve, sheet, replace(fit, neutral=fit.neutral + peak))


def four_probe_mobility(
    analysis: DeviceAnalysis, probes: FourProbes | None, carriers: Carriers
) -> Estimate:
    """Return one branch's mobility in m^2/V/s. The probes' spacing counts as exact."""
    keys = ("width", "gate_capacitance")
    if missing := lacking(analysis, keys):
        return missing
    if probes is None or probes.fit is None:
        return unknown(f"it needs {LEAST_POINTS} readings through the Dirac point")
    if carriers not in probes.fit.sides:
        return unknown(TOO_NEAR)
    value, error = probes.fit.sides[carriers]
    budget = shared_budget(analysis, keys).add(SCATTER, error)
    return mobility_estimate(value, budget.add(TRAPS, analysis.gate_scale_error))
