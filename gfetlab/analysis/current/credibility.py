"""Hold a device's Dirac points and its fits against each other, and against its neighbours'."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.basics.arrays import robust_sigma
from gfetlab.basics.quantities import format_quantity

from .curves import Curve, dirac_point, dirac_point_error
from .model_choice import ModelFit
from .shape import local_noise, rounding

# Measured graphene is missed by 1 to 3 % rms, and by a twentieth of what the gate changes.
_LARGEST_MISFIT, _LARGEST_SHARE_OF_SWING = 0.08, 0.25
_SURELY_DESCRIBED = 0.01
# How far the fitted curve may be above its own minimum, at the measured one.
_LARGEST_RISE = 0.03
# Both flanks of an unmistakable minimum rise steadily to so many times it, over so many points.
_DEEP, _FLANK_POINTS = 5.0, 8
_LEAST_NEIGHBOURS = 4
_FAR_SIGMAS, _FAR_SHARE = 6.0, 0.1


@dataclass(frozen=True)
class Judgement:
    curves: list[Curve]
    """Each has a `rejection_reason` if its minimum is no Dirac point."""
    undescribed: str = ""
    """Why no parameters can be given, if no model describes the device."""


def judge(curves: Sequence[Curve], fits: dict[str, ModelFit]) -> Judgement:
    """Check each Dirac point against the model that fits closest, whichever one is reported.

    A Dirac point is rejected if the fit misses its sweep's shape by 8 % rms, or by a quarter of
    what the gate changes, or has its own minimum elsewhere. A deep, smooth and even minimum stands
    all the same, as beside the satellite peaks of a superlattice. The device is undescribed if over
    half of them are rejected, or if the whole fit is off by 8 % rms beyond the noise.
    """
    best = min(fits.values(), key=lambda fit: fit.rms_error)
    reasons = [_rejection_reason(curve, index, best) for index, curve in enumerate(curves)]
    judged = [
        replace(c, rejection_reason=rejection_reason) if rejection_reason else c
        for c, rejection_reason in zip(curves, reasons, strict=True)
    ]
    passing = sum(dirac_point(curve) is not None for curve in curves)
    missed = best.rms_error > _LARGEST_MISFIT and (
        _beyond(best.rms_error, max(map(_noise, curves))) > _LARGEST_MISFIT
    )
    if missed or 2 * sum(map(bool, reasons)) > passing:
        size = f"{100 * best.rms_error:.2g} % rms" if best.rms_error < 1 else "over 100 %"
        return Judgement(judged, f"no model describes the curves; the closest is off by {size}")
    return Judgement(judged)


def _noise(curve: Curve) -> float:
    """Estimate a gate sweep's rms noise, as a share of the current."""
    size = np.abs(curve.current[curve.biased])
    if curve.swept != "vgs" or not size.size:
        return 0.0
    return float(np.sqrt(np.mean((local_noise(size, rounding(size)) / size) ** 2)))


def _beyond(misfit: float, noise: float) -> float:
    """Return the part of an rms misfit that the noise, with a margin, does not explain."""
    return math.sqrt(max(misfit**2 - (1.3 * noise) ** 2, 0.0))


def _is_unmistakable(curve: Curve, dirac: float) -> bool:
    """Tell whether a minimum is so deep, wide and even that no model needs to bear it out."""
    used = curve.select(curve.biased)
    order = np.argsort(used.vgs)
    offset, size = used.vgs[order] - dirac, np.abs(used.current[order])
    least, reaches = float(np.interp(0.0, offset, size)), []
    for side in (size[offset < 0][::-1], size[offset > 0]):
        points = int(np.argmax(side > _DEEP * least)) if side.size else 0
        if points < _FLANK_POINTS or (np.diff(side[1 : points + 1]) <= 0).any():
            return False
        reaches.append(points)
    return max(reaches) < 2 * min(reaches)


def _rejection_reason(curve: Curve, index: int, fit: ModelFit) -> str:
    measured, rms = dirac_point(curve), fit.rms_errors[index]
    if measured is None or rms is None:
        return ""
    size = np.abs(curve.current[curve.biased])
    allowed = min(_LARGEST_MISFIT, _LARGEST_SHARE_OF_SWING * size.std() / size.mean())
    if rms < min(_SURELY_DESCRIBED, allowed) or _is_unmistakable(curve, measured):
        return ""
    used = curve.select(curve.biased)
    model = np.abs(fit.by_curve[index].at(index, used).current)
    # Only the shape counts: a sweep may well conduct more or less than the device's others.
    ratio = model / size
    misfit = float(ratio.std() / ratio.mean())
    if _beyond(misfit, _noise(curve)) > allowed:
        return f"no model describes this sweep; the closest is off by {100 * misfit:.2g} % rms"
    reach = 2 * (dirac_point_error(curve) or 0.0) + np.median(np.abs(np.diff(used.vgs)))
    near = np.abs(used.vgs - measured) <= max(reach, np.abs(used.vgs - measured).min())
    if model[near].min() > (1 + max(_LARGEST_RISE, misfit)) * model.min():
        fitted = float(used.vgs[np.argmin(model)])
        places = (format_quantity(place, "V") for place in (measured, fitted))
        return "its minimum, at {}, disagrees with the fit's, at {}".format(*places)
    return ""


def extrapolation(curves: Sequence[Curve], fit: ModelFit) -> str:
    """Say why a fit's parameters mean nothing if it rests on a branch that was hardly measured.

    Unequal branches move the minimum away from the flat band. With only a stub of one, a fit is
    free to put the flat band far off, and to make up the difference with that branch. The answer is
    "" if any sweep bears the fit out.
    """
    reason = ""
    for index, curve in enumerate(curves):
        if (measured := dirac_point(curve.trap_corrected)) is None:
            continue
        part, vgs = fit.by_curve[index], curve.vgs_effective[curve.biased]
        card = part.card
        back = card.back_gate_capacitance / card.gate_capacitance
        neutral = card.flat_band + part.shifts[index] + float(curve.vds.mean()) / 2
        neutral -= back * (float(curve.vbs.mean()) - card.back_flat_band)
        gap, stub = abs(neutral - measured), min(measured - vgs.min(), vgs.max() - measured)
        if gap < stub / 2 or gap < 2 * math.hypot(
            part.error("flat_band"), dirac_point_error(curve) or 0.0
        ):
            return ""
        reason = (
            f"the fit puts the flat band {format_quantity(gap, 'V', 2)} from the Dirac point, and "
            f"the sweep goes only {format_quantity(stub, 'V', 2)} past it"
        )
    return reason


def dirac_outliers(devices: Sequence[Sequence[Curve]]) -> dict[int, float]:
    """Find the devices of an array whose Dirac point is far from the others'.

    It maps each one's index to the array's median Dirac point in V. Far is six robust standard
    deviations, and a tenth of the sweep. At least five devices must have a Dirac point.
    """
    points = {}
    for index, curves in enumerate(devices):
        if found := [at for curve in curves if (at := dirac_point(curve)) is not None]:
            points[index] = float(np.median(found))
    if len(points) <= _LEAST_NEIGHBOURS:
        return {}
    usual = float(np.median(list(points.values())))
    sigma = robust_sigma(list(points.values()))
    far = [index for index, point in points.items() if abs(point - usual) > _FAR_SIGMAS * sigma]
    spans = {index: max(np.ptp(curve.vgs) for curve in devices[index]) for index in far}
    return {i: usual for i in far if abs(points[i] - usual) > _FAR_SHARE * spans[i]}
