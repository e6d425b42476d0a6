"""A current as the gate voltage that gave it on an earlier transfer curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from gfetlab.analysis.current.curves import Curve, dirac_point
from gfetlab.analysis.current.stability import back_level
from gfetlab.basics.arrays import Array

# Where the slope is below this part of the branch's largest, the current says little of the gate.
_LEAST_SLOPE = 0.2
_SAME_BIAS = 1e-6


@dataclass(frozen=True)
class Branch:
    """One side of a transfer curve, as far as it is steep."""

    inverse: PchipInterpolator

    def gate_voltage(self, current: Array | float) -> Array:
        """Return the gate voltage in V that gave a current in A, or NaN beyond the branch."""
        return self.inverse(current)


def branch_at(curves: Sequence[Curve], vgs: float, vds: float, vbs: float) -> Branch | None:
    """Invert the branch of a transfer curve on which a held bias lies.

    Parameters
    ----------
    curves
        The device's earlier sweeps. The latest one at this Vds and Vbs that passed this Vgs is
        used, and one of a few biases only if there is no finer one.
    vgs, vds, vbs
        The held bias as the sources were set, in V.

    Returns
    -------
    Branch or None
        None without such a sweep, or if the curve's slope at the bias is under a fifth of the
        branch's steep part, as it is near the Dirac point.

    Notes
    -----
    The branch is made monotonic by isotonic regression, and interpolated by monotonic cubics. A
    change of the current then reads as a shift along the gate's axis, which is right only if the
    curve moves without changing its shape.
    """
    latest_first = reversed(curves)
    for curve in sorted(latest_first, key=lambda each: each.is_coarse):
        same = np.allclose([curve.vds_set[0], back_level(curve)], [vds, vbs], 0, _SAME_BIAS)
        if curve.swept == "vgs" and same and curve.vgs_set.min() <= vgs <= curve.vgs_set.max():
            return _branch(curve, vgs)
    return None


def _branch(curve: Curve, vgs: float) -> Branch | None:
    used, neutral = curve.select(curve.biased), dirac_point(curve)
    if neutral is not None:
        used = used.select((used.vgs > neutral) == (vgs > neutral))
    if np.unique(used.vgs_set).size < 3:
        return None
    used = used.select(np.argsort(used.vgs_set))
    # Noise must not turn the branch back on itself.
    rising = bool(used.current[-1] > used.current[0])
    current, group, count = np.unique(
        isotonic_regression(used.current, increasing=rising).x,
        return_inverse=True,
        return_counts=True,
    )
    if current.size < 3:
        return None
    gate = np.bincount(group, used.vgs) / count
    slope = np.abs(np.gradient(current, gate))
    steep = np.flatnonzero(slope >= _LEAST_SLOPE * np.quantile(slope, 0.8))
    kept = slice(steep[0], steep[-1] + 1)
    if steep.size < 2 or not gate[kept].min() <= vgs <= gate[kept].max():
        return None
    return Branch(PchipInterpolator(current[kept], gate[kept], extrapolate=False))
