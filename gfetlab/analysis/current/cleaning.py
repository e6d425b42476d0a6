"""Do for another program's sweeps what a run's flags do for ours: mark what must not be fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.basics.quantities import format_quantity
from gfetlab.results.status import ResultWarning

from .curves import Curve, dirac_point, joined
from .screening import (
    LEAKY_SHARE,
    before_collapse,
    clamped,
    collapse,
    leaking_share,
    spikes,
    without_resistance,
)
from .shape import dips, local_noise, rounding, scatter

# A sweep that covers less of the widest one than this, from or to 0 V, is only the way there.
_RAMP_SHARE = 0.8
_POINTS_FOR_AN_OFFSET, _LARGEST_OFFSET = 12, 0.2
_DEAD = {
    "open": "Next to no current flows, or only the meter's offset and noise. Nothing is fitted.",
    "short": "The resistance is far too low for a graphene channel. Nothing is fitted.",
}


def without_bad_points(curves: Sequence[Curve]) -> tuple[list[Curve], list[ResultWarning]]:
    """Mark spikes, dips and readings at a current limit as invalid, and warn of them."""
    cleaned, counts = [], np.zeros(3, dtype=int)
    for curve in curves:
        bad = np.zeros((3, curve.current.size), dtype=bool)
        bad[2] = without_resistance(curve)
        if (valid := curve.valid & ~bad[2]).any():
            bad[0, valid] = spikes(curve.current[valid])
            if curve.swept == "vgs":
                size = np.abs(curve.current[valid])
                bad[0, valid] |= dips(size, local_noise(size, rounding(size)))
            rest = valid & ~bad[0]
            bad[1, rest] = clamped(curve.current[rest])
        counts += bad.sum(axis=1)
        cleaned.append(replace(curve, valid=curve.valid & ~bad.any(axis=0)) if bad.any() else curve)
    warnings = [
        ResultWarning(topic, f"{count} of the points {text} Fits leave them out.")
        for count, topic, text in (
            (counts[0], "outliers", "lie far off their neighbours."),
            (counts[1], "compliance", "lie on a flat top, as at a current limit."),
            (counts[2], "zero resistance", "lie where the resistance passes through nearly zero."),
        )
        if count
    ]
    return cleaned, warnings


def without_offset(curve: Curve) -> tuple[Curve, float]:
    """Subtract the current meter's offset from an output curve.

    Returns
    -------
    curve
        The corrected curve, or the given one if no offset is found.
    offset
        What was subtracted, in A.

    Notes
    -----
    No current flows at Vds = 0, so the offset is the intercept of a parabola through the third of
    the points that lie nearest to it. It is taken only if it exceeds three standard errors, lies
    between 0.1 % and 20 % of the largest current, and the nearest reading bears it out.
    """
    if curve.swept != "vds" or curve.valid.sum() < _POINTS_FOR_AN_OFFSET:
        return curve, 0.0
    vds, current = curve.vds[curve.valid], curve.current[curve.valid]
    near = np.argsort(np.abs(vds))[: max(vds.size // 3, _POINTS_FOR_AN_OFFSET // 2)]
    reach = np.abs(vds[near]).max()
    if np.abs(vds).min() > 0.2 * reach or np.unique(vds[near]).size < 5:
        return curve, 0.0
    line, covariance = np.polyfit(vds[near] / reach, current[near], 2, cov=True)
    offset, top = float(line[-1]), np.abs(current).max()
    # The reading nearest to zero must show it too, or it is only the curve's own bend.
    shown = current[near[0]] - line[-2] * vds[near[0]] / reach
    clear = abs(offset) > max(3 * np.sqrt(covariance[-1, -1]), 1e-3 * top)
    borne_out = abs(shown - offset) < 0.3 * abs(offset) + 3 * scatter(current)
    if not (clear and borne_out) or abs(offset) > _LARGEST_OFFSET * top:
        return curve, 0.0
    return replace(curve, current=curve.current - offset), offset


def with_drain_bias(curves: Sequence[Curve]) -> list[Curve]:
    """Drop the curves whose drain voltage is not known, if a gate sweep has a known one."""
    biased = any(curve.swept == "vgs" and curve.vds_known for curve in curves)
    return [curve for curve in curves if curve.vds_known or not biased]


def worth_fitting(curves: Sequence[Curve], status: str) -> tuple[list[Curve], list[str]]:
    """Drop ramps and what follows a collapse. Return the other curves, and notes on it."""
    kept = list(curves) if status in _DEAD else before_collapse(curves)
    notes = []
    if any(ramps := list(_are_ramps(kept))):
        kept = [curve for curve, ramp in zip(kept, ramps, strict=True) if not ramp]
        notes.append("The ramps from and back to 0 V are not counted as sweeps.")
    kinds = list(dict.fromkeys(curve.swept for curve in kept))
    if status == "open":
        # Neither a minimum nor a slope of the meter's noise means anything.
        kept = [replace(curve, valid=np.zeros_like(curve.valid)) for curve in kept]
    numbered = []
    for curve in kept:
        step = kinds.index(curve.swept) + 1
        numbered.append(curve if curve.step == step else replace(curve, step=step))
    return numbered, notes


def _are_ramps(curves: Sequence[Curve]) -> Iterator[bool]:
    """Say of each curve whether it only leads from 0 V to a sweep's start, or back from its end."""
    voltages = [getattr(curve, curve.swept) for curve in curves]
    spans = [float(np.ptp(voltage)) for voltage in voltages]
    widest = {"vgs": 0.0, "vds": 0.0}
    for curve, span in zip(curves, spans, strict=True):
        widest[curve.swept] = max(widest[curve.swept], span)
    whole = [span >= _RAMP_SHARE * widest[c.swept] for c, span in zip(curves, spans, strict=True)]
    ways = {(c.swept, c.direction) for c, full in zip(curves, whole, strict=True) if full}
    for index, (curve, voltage, full) in enumerate(zip(curves, voltages, whole, strict=True)):
        near = 2.01 * np.median(np.abs(np.diff(voltage)))
        leads_in = any(
            abs(voltage[-1] - after[0]) <= near for after in voltages[index + 1 : index + 2]
        )
        leads_out = index > 0 and abs(voltages[index - 1][-1] - voltage[0]) <= near
        at_zero = (leads_in and abs(voltage[0]) <= near) or (leads_out and abs(voltage[-1]) <= near)
        # One that alone shows the Dirac point in its direction is worth keeping.
        spare = (curve.swept, curve.direction) in ways
        yield bool(not full and at_zero and (spare or dirac_point(curve) is None))


def status_warnings(curves: Sequence[Curve], status: str) -> Iterator[ResultWarning]:
    """Explain a status other than ok."""
    if status in _DEAD:
        yield ResultWarning(status, _DEAD[status])
        return
    if status == "leaky":
        points = joined(curves)
        peak = format_quantity(float(np.nanmax(np.abs(points.gate_current))), "A", 2)
        usual = format_quantity(float(np.nanmedian(np.abs(points.current))), "A", 2)
        yield ResultWarning(
            "leaky",
            f"The gate current is over {LEAKY_SHARE:.0%} of the drain current at "
            f"{leaking_share(curves):.0%} of the points, and reaches {peak} where the drain's is "
            f"about {usual}. Part of it flows in the channel, and distorts every result.",
        )
    if found := collapse(curves):
        curve, point = curves[found[0]], found[1]
        where = format_quantity(float(getattr(curve, curve.swept)[point]), "V")
        yield ResultWarning(
            "damaged",
            f"The current drops at {curve.swept.capitalize()} {where}, sweeping "
            f"{curve.direction}, and does not come back. All points from there on are left out.",
        )
