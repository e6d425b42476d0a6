"""A device's analysis as plain values: what `analyze --json` prints and analysis.json holds."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, get_args

import numpy as np

from .current.curves import Carriers, dirac_point, peak_gm
from .current.model_choice import CRITERION, scores
from .current.parameters import Estimate, unknown
from .current.transfer_length import TransferLength
from .device import DeviceAnalysis
from .noise.level import mean_exponent
from .rf.device_summary import rf_sections
from .tracking.tracks import sweep_rate, sweep_time


def without_nan(value: Any) -> Any:
    """JSON has no NaN and no infinity: both become null."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def summarise(analysis: DeviceAnalysis) -> dict[str, Any]:
    by_kind = {
        kind: [_curve(analysis, i) for i, c in enumerate(analysis.curves) if c.swept == swept]
        for kind, swept in (("sweeps", "vgs"), ("output_sweeps", "vds"))
    }
    summary: dict[str, Any] = {
        "name": analysis.device.name,
        "status": analysis.status,
        "model": analysis.model,
        "sweeps": by_kind["sweeps"],
        "hysteresis": analysis.stability.hysteresis,
        "drift": analysis.stability.drift,
        "parameters": plain_estimates(analysis.parameters),
        "warnings": [asdict(warning) for warning in analysis.warnings],
    }
    if traps := analysis.traps:
        summary["traps"] = asdict(traps)
    if analysis.model_fit:
        summary |= _models(analysis)
    if by_kind["output_sweeps"]:
        summary["output_sweeps"] = by_kind["output_sweeps"]
    if analysis.noise_points:
        summary["noise"] = _noise(analysis)
    if analysis.rf:
        summary |= rf_sections(analysis.rf)
    if analysis.figures:
        summary["steps"] = analysis.figures
    if analysis.conditions:
        summary["conditions"] = [
            {"values": values, "temperature": each.device.temperature, **summarise(each)}
            for values, each in analysis.conditions
        ]
    cleaned: dict[str, Any] = without_nan(summary)
    return cleaned


def plain_estimates(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    usual = vars(Estimate(math.nan, math.nan))
    return {
        name: {key: value for key, value in vars(estimate).items() if value != usual[key]}
        for name, estimate in estimates.items()
    }


def _models(analysis: DeviceAnalysis) -> dict[str, Any]:
    ranks = scores(analysis.fits)
    found: dict[str, Any] = {
        "rms_error": analysis.fits[analysis.model].rms_error,
        "model_choice": {
            "reason": analysis.choice,
            "criterion": CRITERION,
            "score": ranks[analysis.model],
        },
        "alternatives": {
            name: {
                "rms_error": fit.rms_error,
                "score": ranks[name],
                "parameters": plain_estimates(analysis.parameters_of(name)),
            }
            for name, fit in analysis.fits.items()
            if name != analysis.model
        },
    }
    if apart := analysis.by_direction(analysis.model):
        found["directions"] = {
            direction: {"parameters": plain_estimates(each)} for direction, each in apart.items()
        }
    return found


def summarise_lengths(found: TransferLength) -> dict[str, Any]:
    """Contact resistances are of source plus drain; times the width, they are in ohm m."""
    widths = found.widths
    shared = 1.0 if widths is None else float(widths[0]) if np.ptp(widths) == 0 else None

    def over(estimate: Estimate, divisor: float) -> Estimate:
        value, error = (v and v / divisor for v in (estimate.value, estimate.error))
        return Estimate(value, error, estimate.reason)

    def contacts(contact: Estimate) -> dict[str, Estimate]:
        return {
            "contact_resistance": over(contact, shared) if shared else unknown("the widths differ"),
            "contact_resistance_width": no_width if widths is None else contact,
        }

    no_width = unknown("the widths are not known, and are taken as equal: give them")
    summary: dict[str, Any] = {
        "devices": found.names,
        "lengths": found.lengths.tolist(),
        "parameters": plain_estimates(contacts(found.contact)),
    }
    for side, line in found.sides.items():
        sheet = {"sheet_resistance": no_width if widths is None else line.slope}
        parameters = plain_estimates(contacts(line.contact) | sheet)
        summary[side] = {"overdrive": line.overdrive, "parameters": parameters}
    return summary


def _curve(analysis: DeviceAnalysis, index: int) -> dict[str, Any]:
    curve = analysis.curves[index]
    facts: dict[str, Any] = {"step": curve.step, "direction": curve.direction}
    if curve.vbs.any():
        facts["vbs"] = float(np.mean(curve.vbs))
    if curve.swept == "vds":
        facts["vgs"] = curve.vgs_set[0]
        used = curve.select(curve.biased)
        power = np.sum(used.vds * used.current)
        facts["resistance"] = np.sum(used.vds**2) / power if power else None
    else:
        facts["vds"] = curve.vds_set[0] if curve.vds_known else None
        facts["dirac_point"] = dirac_point(curve)
        facts["dirac_point_error"] = analysis.dirac_point_error(index)
        facts["time"], facts["rate"] = sweep_time(curve), sweep_rate(curve)
        if facts["dirac_point"] is None:
            facts["reason"] = (
                curve.rejection_reason or "the current has no minimum inside this sweep"
            )
        facts["peak_gm"], facts["peak_gm_vgs"] = peak_gm(curve) or (None, None)
        for carriers in get_args(Carriers):
            key = f"peak_gm_{carriers}"
            facts[key], facts[f"{key}_vgs"] = peak_gm(curve, carriers) or (None, None)
    return facts | {"rms_error": analysis.rms_error(index)}


def _noise(analysis: DeviceAnalysis) -> dict[str, Any]:
    levels = [point.level for point in analysis.noise_points]
    exponent, error = mean_exponent(levels)
    noise: dict[str, Any] = {
        "level": np.median([level.level for level in levels]),
        "band": analysis.noise_points[0].band,
        "exponent": exponent,
        "exponent_error": error,
    }
    if math.isnan(exponent):
        noise["reason"] = "no spectrum stands far enough above the floor to give an exponent"
    if fit := analysis.noise_fit:
        noise["convention"] = fit.card.noise_parameters
        noise["reduced_chi_square"] = fit.reduced_chi_square
        noise["separate_sides"] = fit.separate_sides
    noise["points"] = [
        {
            "vgs": analysis.curves[point.curve].vgs[point.position],
            "vds": analysis.curves[point.curve].vds[point.position],
            "level": point.level.level,
            "error": point.level.error,
            "exponent": point.level.exponent,
            "gate_rms": point.level.gate_rms,
        }
        for point in analysis.noise_points
    ]
    return noise
