"""The transconductance: its peak on each branch, and its value at each point of a noise sweep."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.optimize import least_squares

from gfetlab.analysis.noise.floor import Slopes
from gfetlab.basics.arrays import Array, Mask
from gfetlab.setup.bench import Bench

from .curves import SIDES, Carriers, Curve, at_low_field, dirac_point, drain_offset
from .shape import local_noise, scatter
from .stability import back_level

# A slope is taken over enough points for this relative noise, but over no more of the sweep.
_PRECISION, _WIDEST_SHARE = 0.007, 1 / 12
_LEAST_ERROR, _USUAL_NOISE = 1e-3, 1e-3
_CLEAR_OF_NOISE = 4.0
_SHORT_STEP = 0.7
# A peak with a larger relative error than this is checked for being cut off.
_UNSURE_PEAK = 0.05
# A first step that is so much steeper than the next began before the current had settled.
_UNSETTLED_RATIO, _MOST_UNSETTLED = 1.1, 4
_POINTS_TO_SPARE = 12
# Another sweep lends its slopes if its steps are so much finer, and it has the same currents.
_FINER, _SAME_CURRENTS = 1.5, 0.03
_LEAST_LENT_POINTS = 8
# Between two sweeps, drift and traps shift and stretch the gate's scale, and meters differ in gain.
# These are their usual sizes, the shift as a part of the sweep, and the misfit that is left.
_USUAL_CHANGES, _USUAL_MISFIT = np.array([0.02, 0.03, 0.01]), 0.002


class Peak(NamedTuple):
    gm: float
    vgs: float
    error: float
    """Of `gm`, without that of the meter's gain."""
    vds: float
    """The device's own, at that gate voltage."""
    doubt: str = ""
    """Why the true peak may lie beyond the error, if it may."""


def by_voltage(voltage: Array, values: Array) -> tuple[Array, Array]:
    """Sort values by their voltage, and average those at the same one."""
    distinct, group, count = np.unique(voltage, return_inverse=True, return_counts=True)
    return distinct, np.bincount(group, values) / count


def line_slopes(x: Array, y: Array, reach: int) -> tuple[Array, Array]:
    """Fit a line to each point and `reach` neighbours on either side.

    It returns the slopes, and their errors for unit noise in y. The first and the last `reach`
    points have none. A line's slope lies between those of its steps, so it never overshoots.
    """
    across, up = (sliding_window_view(each, 2 * reach + 1) for each in (x, y))
    across = across - across.mean(axis=1, keepdims=True)
    spread = np.einsum("ij,ij->i", across, across)
    return np.einsum("ij,ij->i", across, up) / spread, spread**-0.5


def settled(curve: Curve) -> Curve:
    """Keep the points of a gate sweep that a fit may use, but for a start that had not settled."""
    used = curve.select(curve.biased)
    if used.vgs.size < 4:
        return used
    # Behind a filter, a quick sweep's first step falls short, and is too unsure for a slope.
    first = int(np.ptp(used.vgs[:2]) < _SHORT_STEP * np.ptp(used.vgs_set[:2]))
    if used.vgs.size >= _POINTS_TO_SPARE:
        conductance, start = used.current / used.vds, slice(_MOST_UNSETTLED + 2)
        rise, run = np.abs(np.diff(conductance[start])), np.abs(np.diff(used.vgs[start]))
        slack = _CLEAR_OF_NOISE * scatter(conductance)
        steep = (rise[:-1] - slack) * run[1:] > _UNSETTLED_RATIO * rise[1:] * run[:-1]
        while first < _MOST_UNSETTLED and steep[first]:
            first += 1
    return used.select(slice(first, None)) if first else used


def _noise_along(y: Array) -> Array:
    """It grows with the current. Twenty points or fewer cannot tell it from the curve's shape."""
    return local_noise(y, np.zeros_like(y)) if scatter(y) else np.zeros_like(y)


def _differences(x: Array, y: Array) -> Array:
    return np.asarray(np.gradient(y, x, edge_order=2 if x.size > 2 else 1))


def _steepest_of_few(x: Array, y: Array, branch: Mask) -> tuple[float, int, float] | None:
    """A coarse sweep cannot spare its ends, and its true peak lies somewhere between two points."""
    slopes = np.where(branch, _differences(x, y), -np.inf)
    if (slope := float(slopes[peak := int(np.argmax(slopes))])) <= 0:
        return None
    steps = np.diff(y) / np.diff(x)
    beside = steps[max(peak - 1, 0) : peak + 1]
    bend = float(np.abs(beside - slope).max())
    return slope, peak, math.hypot(bend, slope / x.size if x.size > 4 else slope / 2)


def _steepest(x: Array, y: Array, branch: Mask, noise: Array) -> tuple[float, int, float] | None:
    """Find the largest slope among the points of `branch`: its value, its index and its error."""

    def over(reach: int) -> tuple[float, int, float] | None:
        inside = branch[reach : x.size - reach]
        if not inside.any():
            return None
        slopes, errors = line_slopes(x, y, reach)
        judged = slopes
        if x.size > 3 * _POINTS_TO_SPARE:
            # One stray point makes one steep slope, and a true peak has steep neighbours.
            beside = np.maximum(np.r_[slopes[1], slopes[:-1]], np.r_[slopes[1:], slopes[-2]])
            judged = np.minimum(slopes, beside)
        peak = int(np.argmax(np.where(inside, judged, -np.inf)))
        return float(judged[peak]), peak + reach, float(noise[peak + reach] * errors[peak])

    if x.size < _POINTS_TO_SPARE:
        return _steepest_of_few(x, y, branch)
    reach = 1
    if (found := over(reach)) is None:
        return None
    while True:
        wider = over(2 * reach)
        # What a wider window takes off the peak is partly noise, and partly the peak itself.
        lost = abs(found[0] - wider[0]) if wider else abs(found[0])
        precise = found[2] <= _PRECISION * abs(found[0])
        if wider is None or precise or 2 * reach > _WIDEST_SHARE * x.size:
            break
        found, reach = wider, 2 * reach
    slope, peak, random = found
    if slope <= _CLEAR_OF_NOISE * random:
        return None
    return slope, peak, math.hypot(random, lost / 2, _LEAST_ERROR * slope)


def peak_gm(curve: Curve, carriers: Carriers | None = None) -> Peak | None:
    """Find the transconductance of largest size in a gate sweep.

    Parameters
    ----------
    curve
        The sweep. Only its `settled` points are used.
    carriers
        Restricts the search to the branch of holes or of electrons.

    Returns
    -------
    Peak or None
        dId/dVgs in S with its sign and its error, and the device's own voltages there in V. None if
        the sweep misses that branch, has under three gate voltages, has no slope of four times its
        noise, or has no current in a known unit.

    Notes
    -----
    It is Vds times the slope of Id/Vds, so that wiring which takes a part of the drain voltage does
    not enter. The slope is that of a line through three points, or through as many more as bring
    its noise to 0.7 %, since the largest of many noisy slopes is too large. The error joins that
    noise with half of what a window twice as wide takes off the peak. Under 12 points the slope is
    a central difference, with an error of about a tenth or more. It is the extrinsic gm: the
    contacts are not taken out.
    """
    if not curve.peaks:
        curve.peaks.update(dict.fromkeys(SIDES) | _peaks(curve))
    found: list[Peak] = [
        peak for side, peak in curve.peaks.items() if peak and carriers in (side, None)
    ]
    return max(found, key=lambda peak: abs(peak.gm), default=None)


def _doubt(x: Array, y: Array, index: int, slope: float, error: float) -> str:
    """A peak that lies beyond the sweep, or between its points, shows only in part."""
    if x.size < _POINTS_TO_SPARE or error < _UNSURE_PEAK * slope:
        return ""
    steps = np.diff(y) / np.diff(x)
    near = steps[max(index - 2, 0) : index + 2]
    if np.ptp(near) < _CLEAR_OF_NOISE**2 * scatter(y) / np.diff(x).mean():
        return ""
    return "the sweep does not resolve this peak, so it may be further off than its error"


def _peaks(curve: Curve) -> dict[Carriers, Peak]:
    # A resistance without a drain voltage has no current, nor has a column in an unknown unit.
    if curve.swept != "vgs" or curve.vds_known != curve.resistance_known:
        return {}
    used, neutral = settled(curve), dirac_point(curve)
    if np.unique(used.vgs_set).size < 3:
        return {}
    vgs, conductance = by_voltage(used.vgs, used.current / used.vds)
    sign, noise, found = np.sign(np.mean(conductance)), _noise_along(conductance), {}
    for carriers, side in SIDES.items():
        branch = np.ones(vgs.size, bool) if neutral is None else side * (vgs - neutral) > 0
        if steepest := _steepest(vgs, side * sign * conductance, branch, noise):
            slope, index, error = steepest
            vds = float(used.vds[np.argmin(np.abs(used.vgs - vgs[index]))])
            gm = float(side * sign * slope * vds)
            doubt = _doubt(vgs, side * sign * conductance, index, slope, error)
            found[carriers] = Peak(gm, float(vgs[index]), error * abs(vds), vds, doubt)
    return found


def best_first(curves: Sequence[Curve]) -> list[Curve]:
    """Put the finest sweep first, and of like ones that at the lowest Vds.

    A screen is quick and unsettled, so it comes before only the sweeps of a few points.
    """
    return sorted(curves, key=lambda c: (c.is_coarse, c.is_screen, -c.vgs.size, abs(c.vds_set[0])))


def best_peak(curves: Sequence[Curve], carriers: Carriers) -> tuple[Curve, Peak] | None:
    """Take a branch's `peak_gm` from the best sweep that has one."""
    order = best_first(curves)
    return next(((curve, peak) for curve in order if (peak := peak_gm(curve, carriers))), None)


def _without_ringing(x: Array, y: Array) -> CubicHermiteSpline:
    """Fit a cubic spline, but for the overshoot of its slope beside a sharp minimum.

    A smooth curve's slope passes those of the two steps about it only at its peak, and then by a
    part of what the steps further out fall off.
    """
    slopes, steps = CubicSpline(x, y)(x, 1), np.diff(y) / np.diff(x)
    changes = np.abs(np.diff(steps, prepend=np.inf, append=np.inf))
    slack = np.minimum(changes[:-2], changes[2:]) / 3
    low, high = np.minimum(steps[:-1], steps[1:]), np.maximum(steps[:-1], steps[1:])
    slopes[1:-1] = np.clip(slopes[1:-1], low - slack, high + slack)
    return CubicHermiteSpline(x, y, slopes)


def _shape_errors(x: Array, y: Array) -> Array:
    """Estimate how far the slope at each point is off because the steps are coarse."""
    # Where a spline and plain differences agree by chance, the neighbours show their distance.
    apart = np.abs(_without_ringing(x, y)(x, 1) - _differences(x, y))
    beside = np.maximum(np.r_[apart[1], apart[:-1]], np.r_[apart[1:], apart[-2]])
    # Neither sees a minimum that hides between two points, nor what lies beyond an end.
    steps, lowest = np.diff(y) / np.diff(x), np.argmin(np.abs(y))
    turns = np.pad(np.abs(np.diff(steps)), 1, mode="edge")
    blind = np.abs(np.arange(x.size) - lowest) <= 1
    blind[[0, -1]] = True
    return np.max([apart, beside / 2, blind * turns / 4], axis=0)


def _slopes_at(x: Array, y: Array, at: Array) -> tuple[Array, Array]:
    """Differentiate a curve whose x rises. It returns the slopes at `at`, and their errors."""
    plain = _differences(x, y)
    if x.size < 5:
        # So few points cannot tell how the curve bends between them.
        return np.interp(at, x, plain), np.full(at.size, np.abs(plain).max())
    noise, step, reach = np.interp(at, x, _noise_along(y)), np.ptp(x) / (x.size - 1), 1
    allowed = 2 * _PRECISION * np.percentile(np.abs(plain), 75) * step
    while scatter(y) > allowed * reach**1.5 and 2 * reach <= _WIDEST_SHARE * x.size:
        reach *= 2
    if not noise.any():
        noise = _USUAL_NOISE * np.abs(np.interp(at, x, y))
    if reach > 1:
        # Means over groups of points are a coarser sweep with less noise.
        group = np.arange(x.size) // reach
        x, y = (np.bincount(group, each) / np.bincount(group) for each in (x, y))
    slopes, gaps = _without_ringing(x, y)(at, 1), np.diff(x)
    # At an end, only one side tells the slope.
    gaps = np.r_[gaps[0] / 3, np.minimum(gaps[:-1], gaps[1:]), gaps[-1] / 3]
    random = noise / math.sqrt(reach) / np.interp(at, x, gaps)
    shape = np.interp(at, x, _shape_errors(x, y))
    return slopes, np.sqrt(shape**2 + random**2 + (_LEAST_ERROR * slopes) ** 2)


def slopes_along(voltage: Array, values: Array, at: Array) -> tuple[Array, Array]:
    """Differentiate a sweep, and give the errors. One voltage gives 0, with an infinite error."""
    x, y = by_voltage(voltage, values)
    if x.size < 2:
        return np.zeros_like(at), np.full_like(at, np.inf)
    return _slopes_at(x, y, np.clip(at, x[0], x[-1]))


def _gate_step(curve: Curve) -> float:
    steps = np.diff(np.unique(curve.vgs_set[curve.biased]))
    return float(steps.mean()) if steps.size else math.inf


def _lenders(curve: Curve, others: Sequence[Curve]) -> list[Curve]:
    """List the finer sweeps of the same device that may lend their slopes, the best first."""
    vds, step = curve.vds_set[0], _gate_step(curve)

    def serves(other: Curve) -> bool:
        if other.swept != "vgs" or other.biased.sum() < _LEAST_LENT_POINTS:
            return False
        low_field = at_low_field(other, max(abs(vds), abs(other.vds_set[0])))
        alike = (low_field or other.vds_set[0] == vds) and back_level(other) == back_level(curve)
        return bool(alike and _FINER * _gate_step(other) < step)

    def rank(other: Curve) -> tuple[bool, float, bool, float]:
        apart = float(np.nan_to_num(abs(other.time[0] - curve.time[0])))
        turned = other.direction != curve.direction
        return other.is_screen, abs(other.vds_set[0] - vds), turned, apart

    return sorted(filter(serves, others), key=rank)


def _lent_gm(curve: Curve, lender: Curve) -> tuple[Array, Array] | None:
    """Give gm at the device's own Vds and its error, NaN beyond the lender's gate voltages.

    The result is None if the lender, once aligned, does not have this sweep's currents.
    """
    fine = settled(lender)
    x, y = by_voltage(fine.vgs - fine.vds / 2, fine.current / fine.vds)
    middle, span, margin = curve.vgs - curve.vds / 2, float(np.ptp(x)), np.diff(x).mean() / 2
    inside = curve.biased & (middle > x[0] - margin) & (middle < x[-1] + margin)
    if not inside.any():
        return None
    at, measured = middle[inside], curve.current[inside] / curve.vds[inside]
    smooth, moves = CubicSpline(x, y), np.array([np.full(at.size, span), at - at.mean()])
    # Beyond its ends the lender goes on straight, where a spline would swing.
    ends = _slopes_at(x, y, x[[0, -1]])[0]

    def misfit(changes: Array) -> Array:
        place = at + changes[:2] @ moves
        within = np.clip(place, x[0], x[-1])
        lent = smooth(within) + (place - within) * np.where(place < x[0], *ends)
        return np.asarray((1 + changes[2]) * lent / measured - 1)

    fit = least_squares(
        lambda z: np.r_[misfit(z * _USUAL_CHANGES) / _USUAL_MISFIT, z], np.zeros(3), ftol=1e-4
    )
    changes = fit.x * _USUAL_CHANGES
    if not (left := float(np.sqrt(np.mean(misfit(changes) ** 2)))) < _SAME_CURRENTS:
        return None
    covariance = np.linalg.inv(fit.jac.T @ fit.jac) * max(left / _USUAL_MISFIT, 1.0) ** 2
    by_change = moves * _USUAL_CHANGES[:2, None]
    unsure = np.sqrt(np.einsum("ip,ij,jp->p", by_change, covariance[:2, :2], by_change))
    # Another drain voltage averages the conductance over another stretch of the gate voltage.
    smoothing = np.sqrt(np.abs(curve.vds[inside] ** 2 - np.median(fine.vds) ** 2) / 12)
    offsets = np.array([0 * at, unsure, -unsure, smoothing, -smoothing])
    places = np.clip(at + changes[:2] @ moves + offsets, x[0], x[-1])
    slopes, errors = (each.reshape(places.shape) for each in _slopes_at(x, y, places.ravel()))
    of_the_scales = (_USUAL_CHANGES * np.sqrt(np.diag(covariance)))[1:]
    parts = [
        errors[0],
        (slopes[1] - slopes[2]) / 2,
        (slopes[3] + slopes[4]) / 2 - slopes[0],
        # The stretch is the work of slow traps, which the noise's frequencies are too quick for.
        slopes[0] * math.hypot(changes[1] / 2, left, *of_the_scales),
    ]
    gm, error = np.full((2, curve.vgs.size), np.nan)
    gm[inside] = (1 + changes[2]) * curve.vds[inside] * slopes[0]
    error[inside] = np.abs(curve.vds[inside]) * np.linalg.norm(parts, axis=0)
    return gm, error


def _best_lent_gm(curve: Curve, others: Sequence[Curve]) -> tuple[Array, Array]:
    lent = (_lent_gm(curve, lender) for lender in _lenders(curve, others))
    return next(filter(None, lent), (np.full_like(curve.vgs, np.nan),) * 2)


def device_gm(curve: Curve, others: Sequence[Curve] = ()) -> tuple[Array, Array]:
    """Estimate gm at each point of a gate sweep, from the best data that the run has.

    Parameters
    ----------
    curve
        A gate sweep at one drain voltage. It may have a single point.
    others
        The device's other sweeps.

    Returns
    -------
    gm, error
        dId/dVgs in S at the device's own voltages, and its standard error without that of the
        meter's gain. Where it was not measured it is 0, with an infinite error.

    Notes
    -----
    It is the slope of a cubic spline, through means of neighbouring points where they are noisy.
    Its error holds the noise, and the spline's distance from plain differences.

    Where another sweep has steps under two thirds as large, the slope is that one's. It is first
    shifted, stretched and scaled onto this sweep's conductances, for drift, traps and the meters'
    gains, and must then match them to 3 %. What that leaves unsure enters the error. No model of
    the transistor does.
    """
    used, lent = settled(curve), _best_lent_gm(curve, others)
    slope, error = slopes_along(used.vgs, used.current / used.vds, curve.vgs)
    size = np.abs(np.where(curve.vds == 0, 1.0, curve.vds))
    own = curve.vds * slope, size * error
    return np.where(np.isnan(lent[0]), own[0], lent[0]), np.where(
        np.isnan(lent[0]), own[1], lent[1]
    )


def measured_slopes(curve: Curve, bench: Bench, others: Sequence[Curve] = ()) -> list[Slopes]:
    """Estimate gm and gds at each point of a gate sweep, as the bench's sources meet them.

    Parameters
    ----------
    curve, others
        As for `device_gm`, whose method this is.
    bench
        Gives the drain line's resistance, from which the source's offset is recovered.

    Returns
    -------
    list of Slopes
        The current in A, and gm, gds and gm's standard error in S, against the sources' voltages.
        Without drain bias gds is not measured.

    Notes
    -----
    For Id = Vds G(Vgs - Vds/2), gds = Id/Vds - gm/2. This holds at low field, where the conductance
    is nearly linear in the voltage along the channel.
    """
    used, source = curve.biased, curve.vds_set + drain_offset(curve, bench)
    own = slopes_along(curve.vgs_set[used], curve.current[used], curve.vgs_set)
    lent, driven = _best_lent_gm(curve, others), curve.vds_set * source != 0
    # The wiring takes its share of a change in the current, as it does of the drain voltage.
    share = np.divide(curve.vds, source, np.ones_like(source), where=driven)
    gm, error = np.where(np.isnan(lent[0]), own, share * np.array(lent))
    chord = np.divide(curve.current, source, np.zeros_like(gm), where=driven)
    gds = np.maximum(np.abs(chord) - gm / 2, 0)
    return [Slopes(*map(float, each)) for each in zip(curve.current, gm, gds, error, strict=True)]
