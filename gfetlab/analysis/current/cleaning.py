"""Do for another program's sweeps what a run's flags do for ours: mark what must not be fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis.diagnostics import Caution
from gfetlab.basics.quantities import format_quantity

from .curves import Curve, dirac_point, joined
from .screening import LEAKY_SHARE, before_collapse, clamped, collapse, leaking_share, spikes

# A sweep that covers less of the widest one than this, from or to 0 V, is only the way there.
_RAMP_SHARE = 0.8
_DEAD = {
    "open": "Next to no current flows, or only the meter's offset and noise. Nothing is fitted.",
    "short": "The resistance is far too low for a graphene channel. Nothing is fitted.",
}


def without_bad_points(curves: Sequence[Curve]) -> tuple[list[Curve], list[Caution]]:
    """Spikes, and readings at a current limit, are marked as invalid."""
    cleaned, counts = [], np.zeros(2, dtype=int)
    for curve in curves:
        bad = np.zeros((2, curve.current.size), dtype=bool)
        if curve.valid.any():
            bad[0, curve.valid] = spikes(curve.current[curve.valid])
            rest = curve.valid & ~bad[0]
            bad[1, rest] = clamped(curve.current[rest])
        counts += bad.sum(axis=1)
        cleaned.append(replace(curve, valid=curve.valid & ~bad.any(axis=0)))
    cautions = [
        Caution(topic, f"{count} of the points {text} Fits leave them out.")
        for count, topic, text in (
            (counts[0], "outliers", "lie far off their neighbours."),
            (counts[1], "compliance", "lie on a flat top, as at a current limit."),
        )
        if count
    ]
    return cleaned, cautions


def worth_fitting(curves: Sequence[Curve], status: str) -> tuple[list[Curve], list[str]]:
    """Without what follows a collapse, ramps, and sweeps without drain bias; and what was done."""
    kept = list(curves) if status in _DEAD else before_collapse(curves)
    notes = []
    gated = [curve for curve in kept if curve.swept == "vgs"]
    if 0 < sum(curve.vds_known for curve in gated) < len(gated):
        kept = [curve for curve in kept if curve.vds_known]
        notes.append("Gate sweeps without a drain voltage are left out.")
    if any(ramps := list(_are_ramps(kept))):
        kept = [curve for curve, ramp in zip(kept, ramps, strict=True) if not ramp]
        notes.append("The ramps from and back to 0 V are not counted as sweeps.")
    kinds = list(dict.fromkeys(curve.swept for curve in kept))
    if status == "open":
        # Neither a minimum nor a slope of the meter's noise means anything.
        kept = [replace(curve, valid=np.zeros_like(curve.valid)) for curve in kept]
    return [replace(curve, step=kinds.index(curve.swept) + 1) for curve in kept], notes


def _are_ramps(curves: Sequence[Curve]) -> Iterator[bool]:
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


def status_cautions(curves: Sequence[Curve], status: str) -> Iterator[Caution]:
    """What lies behind a status other than ok."""
    if status in _DEAD:
        yield Caution(status, _DEAD[status])
        return
    if status == "leaky":
        points = joined(curves)
        peak = format_quantity(float(np.nanmax(np.abs(points.gate_current))), "A", 2)
        usual = format_quantity(float(np.nanmedian(np.abs(points.current))), "A", 2)
        yield Caution(
            "leaky",
            f"The gate current is over {LEAKY_SHARE:.0%} of the drain current at "
            f"{leaking_share(curves):.0%} of the points, and reaches {peak} where the drain's is "
            f"about {usual}. Part of it flows in the channel, and distorts every result.",
        )
    if found := collapse(curves):
        curve, point = curves[found[0]], found[1]
        where = format_quantity(float(getattr(curve, curve.swept)[point]), "V")
        yield Caution(
            "damaged",
            f"The current collapses at {curve.swept.capitalize()} {where}, sweeping "
            f"{curve.direction}, and does not come back. All points from there on are left out.",
        )
