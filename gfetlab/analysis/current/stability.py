"""How far the Dirac point moves: between directions, with time, and with the back gate."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from .curves import Curve, dirac_point, dirac_point_error

# Hysteresis shows only the traps that are about as slow as the sweep. Faster ones also take
# charge from the channel, so the gate's scale is less certain than the loop alone suggests.
_TRAPS_PER_LOOP = 3.0
# Only a symmetric device's Dirac point moves by exactly Vds/2. Sweeps whose Vds differ by more
# than this part of the gate sweep cannot tell drift from asymmetry.
_COMPARABLE_VDS = 0.05


@dataclass(frozen=True)
class Stability:
    """How far the Dirac point moved, in V. A value is None where the run cannot show it."""

    span: float
    """The widest gate sweep."""
    hysteresis: float | None
    """The Dirac point sweeping down minus that sweeping up, at the bias where it is largest."""
    drift: float | None
    """The range of Dirac points among sweeps in one direction, each minus Vds/2."""

    @property
    def gate_scale_error(self) -> float:
        """The relative error that hysteresis and drift leave in the effective gate voltage."""
        moved = _TRAPS_PER_LOOP * abs(self.hysteresis or 0.0) + (self.drift or 0.0)
        return min(moved / self.span, 0.5) if self.span else 0.0


def _neutral_points(curves: Sequence[Curve]) -> list[tuple[Curve, float]]:
    """Pair each curve that has a Dirac point with that point minus Vds/2."""
    found = [(curve, dirac_point(curve)) for curve in curves]
    return [(c, dirac - c.vds_set[0] / 2) for c, dirac in found if dirac is not None]


def _loops(neutral: Sequence[tuple[Curve, float]]) -> list[float]:
    """Return the median loop width at each bias. A sudden shift among many cycles leaves it be."""
    loops = defaultdict(list)
    for (one, first), (other, second) in pairwise(neutral):
        biases = {(curve.vds_set[0], back_level(curve)) for curve in (one, other)}
        if one.direction != other.direction and len(biases) == 1:
            down_minus_up = second - first if one.direction == "up" else first - second
            loops[biases.pop()].append(down_minus_up)
    return [float(np.median(each)) for each in loops.values()]


def _drifts(neutral: Sequence[tuple[Curve, float]], span: float) -> list[float]:
    """Return the range of Dirac points in each set of sweeps that were taken alike."""
    alike = defaultdict(list)
    for curve, voltage in neutral:
        alike[curve.direction, back_level(curve)].append((curve.vds_set[0], voltage))
    drifts = []
    for found in alike.values():
        vds, voltages = np.array(found).T
        for level in np.unique(vds):
            near = voltages[np.abs(vds - level) <= _COMPARABLE_VDS * span]
            if near.size > 1:
                drifts.append(float(np.ptp(near)))
    return drifts


def stability(curves: Sequence[Curve]) -> Stability:
    """Measure a device's hysteresis and drift from the Dirac points of its sweeps.

    Parameters
    ----------
    curves
        In the order in which they were taken.

    Returns
    -------
    Stability
        The widest sweep, the hysteresis and the drift, in V.

    Notes
    -----
    Hysteresis is the Dirac point sweeping down minus that sweeping up, in consecutive sweeps at one
    bias. It depends on the sweep's rate and width. Drift is the range of the Dirac points, each
    minus Vds/2, among sweeps in one direction at one back-gate voltage whose Vds differ by no more
    than 5 % of the sweep. No model enters, and sweeps without a Dirac point are ignored.
    """
    neutral = _neutral_points(curves)
    span = max((float(np.ptp(curve.vgs_set)) for curve in curves), default=0.0)
    hysteresis = max(_loops(neutral), key=abs, default=None)
    return Stability(span, hysteresis, max(_drifts(neutral, span), default=None))


def loops_by_step(curves: Sequence[Curve]) -> Iterator[tuple[list[Curve], float]]:
    """Yield the curves of each step that goes there and back, with its widest loop in V."""
    for _, own in groupby(curves, lambda curve: curve.step):
        if loops := _loops(_neutral_points(step := list(own))):
            yield step, max(loops, key=abs)


def back_level(curve: Curve) -> float:
    """Return the voltage that the back gate's source was set to, in V."""
    # Rounded, since the preamplifier's input resistance moves it slightly with the current.
    return round(float(curve.vbs[0] - curve.vgs[0] + curve.vgs_set[0]), 6) if curve.vbs[0] else 0.0


def back_gate_ratio(curves: Sequence[Curve]) -> tuple[float, float] | None:
    """Find the back gate's capacitance over the top gate's, from how it moves the Dirac point.

    Returns
    -------
    (ratio, error) or None
        The ratio and its standard error. None unless sweeps at two back-gate voltages have Dirac
        points.

    Notes
    -----
    At the Dirac point the two gates' charges cancel, so the ratio is minus the slope of a straight
    line through the Dirac points against the back-gate voltage. The quantum capacitance drops out.
    Drift between the sweeps is taken for the back gate's effect.
    """
    neutral = _neutral_points(curves)
    back = np.array([back_level(curve) for curve, _ in neutral])
    if np.unique(back).size < 2:
        return None
    top = np.array([voltage for _, voltage in neutral])
    line = np.polyfit(back, top, 1)
    # Two sweeps leave no residual, but a Dirac point is no better than a tenth of a gate step.
    step = max(float(np.median(np.abs(np.diff(curve.vgs_set)))) for curve, _ in neutral)
    scatter = np.sqrt(np.sum((top - np.polyval(line, back)) ** 2) / max(back.size - 2, 1))
    error = max(scatter, step / 10) / np.sqrt(np.sum((back - back.mean()) ** 2))
    return max(-float(line[0]), 0.0), float(error)


def loop_widths(curves: Sequence[Curve]) -> list[tuple[Curve, tuple[float, float]]]:
    """Measure the hysteresis of each pair of consecutive, opposite sweeps at one bias.

    It is the Dirac point sweeping down minus that sweeping up, in V with its standard error. Each
    comes with the later curve of its loop.
    """
    found = []
    for one, other in pairwise(curves):
        first, second = dirac_point(one), dirac_point(other)
        if first is None or second is None or one.direction == other.direction:
            continue
        if len({(each.vds_set[0], back_level(each)) for each in (one, other)}) == 1:
            error = math.hypot(dirac_point_error(one) or 0.0, dirac_point_error(other) or 0.0)
            found.append((other, ((second - first) * (1 if one.direction == "up" else -1), error)))
    return found
