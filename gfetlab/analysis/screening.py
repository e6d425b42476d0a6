"""Is the device alive? The first status that applies is the one given."""

from collections.abc import Sequence

import numpy as np

from .curves import Curve, dirac_point, joined

# A GFET's resistance lies well inside these, whatever its shape.
OPEN_RESISTANCE, SHORT_RESISTANCE = 1e7, 10.0
_LEAKY_SHARE = 0.1
# Graphene has no gap: no gate voltage changes its conductance this much in one step.
_COLLAPSE = 10.0


def device_status(curves: Sequence[Curve], leakage_tripped: bool, all_in_compliance: bool) -> str:
    points = joined(curves) if curves else None
    if points is not None:
        points = points.select(np.isfinite(points.current) & (points.vds_set != 0))
    if points is None or points.current.size == 0:
        return "leaky" if leakage_tripped else "no-dirac-point"
    conductance = np.abs(points.current / points.vds_set)
    if np.percentile(conductance, 90) < 1 / OPEN_RESISTANCE:
        return "open"
    if all_in_compliance or np.percentile(conductance, 10) > 1 / SHORT_RESISTANCE:
        return "short"
    leaking = np.abs(points.gate_current) > _LEAKY_SHARE * np.abs(points.current)
    if leakage_tripped or leaking.mean() > 0.1:
        return "leaky"
    if any(_collapses(curve) for curve in curves):
        return "damaged"
    return "no-dirac-point" if all(dirac_point(curve) is None for curve in curves) else "ok"


def _collapses(curve: Curve) -> bool:
    """The conductance falls at one point, and never comes back."""
    curve = curve.select(curve.biased)
    conductance = np.abs(curve.current / curve.vds_set)
    best_from_here = np.maximum.accumulate(conductance[::-1])[::-1]
    return bool(np.any(conductance[:-2] > _COLLAPSE * best_from_here[1:-1]))
