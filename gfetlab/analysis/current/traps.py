"""How much of the gate voltage slow traps and drift screen, from a slow sweep and a quick one.

Whatever the device, its conductance at a small drain voltage is one function of the effective gate
voltage at the middle of the channel. That function is a free spline here, so no model of the
transistor enters. The trap shift is a sum of first-order lags of the gate's own history, and a slow
drift. Their amounts are those that lay all the sweeps on the one curve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import maximum_filter1d

from gfetlab.basics.arrays import Array, Indices

from .curves import Curve, joined
from .fit import thinned
from .fit_errors import independent_points
from .gate_path import GatePath
from .stability import back_level

# Neighbouring lags differ by this factor, so that any time between them is matched closely.
_TIME_RATIO, _MOST_LAGS = 3.2, 10
# The quickest trap that can be measured has a time constant of this part of the reference
# sweep's duration.
_QUICKEST = 0.125
_DRIFT_TIMES = np.array([0.25, 0.7, 2.0])
"""The drift's time constants, as parts of the whole time."""
# These are the priors' standard deviations. A lag's amount is a share of the gate voltage. The
# drift, and a jump of the Dirac point between two steps, are parts of the sweep's width.
_TYPICAL_SHARE, _LEAST_SHARE = 0.05, 2e-4
_TYPICAL_DRIFT, _LEAST_DRIFT, _JUMP = 0.05, 2e-4, 0.02
# These are relative errors: of one meter's gain against another's, of a preamplifier's corner, and
# of what the gate filter holds back, which changes by a quarter if its corner is a tenth off.
_METER_MISMATCH, _CORNER_ERROR, _FILTER_ERROR = 0.02, 0.04, 0.25
# Between two points, a cubic spline is off by about this part of their fourth difference.
_INTERPOLATION = 0.03
# A uniform channel's conductance is its middle's, plus this times Vds^2 and its curvature.
_SMEARING = 1 / 24
_SMALL_VDS = 0.15
"""Sweeps whose Vds is below this part of the gate's sweep have the same conductance."""
# Real traps and drifts have other shapes than these, so the amounts are no better known.
_NOT_LAGS = 0.1
# The gate's history is only rebuilt from the rows. Finer detail than this part of the sweep
# would be fitted by large lags of opposite signs.
_GATE_SCATTER = 1e-4
_LEAST_SCATTER, _LEAST_CHANGE = 3e-5, 0.05
_MOST_KNOTS, _MOST_POINTS, _LEAST_POINTS = 52, 600, 8
_PASSES, _MODES = 12, 4


@dataclass(frozen=True)
class Reference:
    """A quick sweep there and back, after a slow step."""

    curve: Curve
    extrapolated: Array
    """The part of each current that the meter's filter had yet to show."""


@dataclass(frozen=True)
class Traps:
    """The part of the gate's swing that slow traps and drift screened in the slowest sweep."""

    share: float
    share_error: float
    quickest: float
    """In seconds. Quicker traps pass for a part of the gate's capacitance."""


@dataclass(frozen=True)
class _Terms:
    """The terms of the trap shift at any time: the lags, and then the drift's."""

    path: GatePath
    constants: Array
    duration: float

    def at(self, times: Array) -> Array:
        elapsed = np.clip((times - self.path.time[0]) / self.duration, 0, 1)
        drifts = np.expm1(-elapsed[:, None] / _DRIFT_TIMES) / np.expm1(-1 / _DRIFT_TIMES)
        return np.hstack([self.path.lagged(times, self.constants), drifts])


@dataclass(frozen=True)
class _Points:
    """All sweeps in one table. The errors are those of one sigma, as (point, cause)."""

    time: Array
    middle: Array
    """The gate's voltage over the middle of the channel."""
    level: Array
    """The logarithm of the conductance."""
    smearing: Array
    kind: Indices
    """Points of one kind scatter alike."""
    level_errors: Array
    gate_errors: Array
    knots: int
    roughness: Array
    """How far the spline may be off there: a tip can be sharper than the points are close."""

    @classmethod
    def of(cls, slow: Sequence[Curve], references: Sequence[Reference]) -> Self:
        curves = [*slow, *(each.curve for each in references)]
        table, sizes = joined(curves), [curve.vgs.size for curve in curves]
        step = np.repeat([curve.step for curve in curves], sizes)
        quick = np.repeat(np.arange(len(curves)) >= len(slow), sizes)
        meters = np.unique(np.c_[step, quick, table.vds_set], axis=0, return_inverse=True)[1]
        rest, late = np.zeros((2, quick.size))
        rest[quick] = np.concatenate([each.extrapolated for each in references])
        late[quick] = (table.vgs_set - table.vgs)[quick]
        jumps = np.ptp(table.vgs) * (step[:, None] == np.unique(step)[1:])
        of_meters = _METER_MISMATCH * np.eye(meters.max() + 1)[meters.ravel()]
        densest = max(slow, key=lambda curve: np.unique(curve.vgs_set).size)
        densest = thinned(
            densest.select(np.unique(densest.vgs_set, return_index=True)[1]), _MOST_KNOTS
        )
        fourth = np.pad(np.abs(np.diff(np.log(densest.current / densest.vds), 4)), 2, mode="edge")
        return cls(
            table.time,
            table.vgs - table.vds / 2,
            np.log(table.current / table.vds),
            _SMEARING * (table.vds**2 - np.mean(table.vds**2)),
            2 * step + quick,
            np.c_[of_meters, _CORNER_ERROR * rest / table.current],
            np.c_[_FILTER_ERROR * late, _JUMP * jumps],
            densest.vgs.size,
            _INTERPOLATION * np.interp(table.vgs, densest.vgs, maximum_filter1d(fourth, 5)),
        )


def _usable(curve: Curve) -> Curve:
    return curve.select(curve.biased & (curve.current * curve.vds > 0) & np.isfinite(curve.time))


def _comparable(
    curves: Sequence[Curve], references: Sequence[Reference]
) -> tuple[list[Curve], list[Reference]]:
    """Choose the slow sweeps and the references that must lie on one curve.

    They share the first usable reference's back-gate voltage. Their drain voltages are equal, or
    small beside the gate's sweep.
    """
    slow: list[Curve] = []
    kept: list[Reference] = []
    for each in references:
        quick = each.curve
        if quick.vgs.size < _LEAST_POINTS or _usable(quick).vgs.size < quick.vgs.size:
            continue
        if kept and abs(back_level(quick) - back_level(kept[0].curve)) > 1e-3:
            continue
        near = _SMALL_VDS * np.ptp(quick.vgs)
        of_step = [_usable(curve) for curve in curves if curve.step == quick.step]
        of_step = [curve for curve in of_step if curve.vgs.size >= _LEAST_POINTS]
        own = [
            curve
            for curve in of_step
            if abs(back_level(curve) - back_level(quick)) < 1e-3
            and max(abs(curve.vds_set[0]), abs(quick.vds_set[0])) <= near
        ]
        if not own:
            own = [curve for curve in of_step if curve.vds_set[0] == quick.vds_set[0]]
        first = kept[0].curve.vds_set[0] if kept else quick.vds_set[0]
        if own and (first == quick.vds_set[0] or max(abs(first), abs(quick.vds_set[0])) <= near):
            slow += own
            kept.append(each)
    return [thinned(curve, max(_MOST_POINTS // len(slow), _LEAST_POINTS)) for curve in slow], kept


def with_traps(
    curves: Sequence[Curve], references: Sequence[Reference], path: GatePath
) -> tuple[list[Curve], Traps | None]:
    """Measure the gate voltage that slow traps and drift screen, at each point of some sweeps.

    Parameters
    ----------
    curves
        A device's sweeps, with the time of each point in s.
    references
        Quick sweeps there and back, each taken after one of the slow steps.
    path
        The gate's voltage against time, over the whole visit.

    Returns
    -------
    curves
        The same curves with `trap_shift` and its errors, in V. They are unchanged if no sweep is
        comparable with a reference, or the conductance changes by less than 5 %.
    traps
        The screened share of the slowest sweep's swing with its standard error, or None in that
        case.

    Notes
    -----
    The shift is a sum of up to ten first-order lags of the gate's voltage, 3.2 times apart, and
    three exponential drifts. Their amounts and a spline of ln G against the effective gate voltage
    are fitted together, with priors for the amounts and for the meters' errors. A tenth of the lags
    and of the drift is added as an error, for shapes that these terms cannot take.

    It assumes that traps shift the curve without changing its shape. Traps that are quicker than
    `Traps.quickest` are not seen, and pass for a smaller gate capacitance.
    """
    slow, references = _comparable(curves, references)
    if not slow:
        return list(curves), None
    points = _Points.of(slow, references)
    duration = float(points.time.max() - path.time[0])
    quickest = _QUICKEST * float(np.ptp(references[0].curve.time))
    if not (quickest > 0 and np.ptp(points.level) > _LEAST_CHANGE):
        return list(curves), None
    lags = int(
        np.clip(math.log(3 * duration / quickest) / math.log(_TIME_RATIO) + 2, 3, _MOST_LAGS)
    )
    terms = _Terms(path, quickest * _TIME_RATIO ** np.arange(-1, lags - 1), duration)
    amounts, moves = _solve(points, terms.at(points.time), lags)
    of_lags = amounts * (np.arange(amounts.size) < lags)
    moves = np.vstack([moves, _NOT_LAGS * of_lags, _NOT_LAGS * (amounts - of_lags)])

    slowest = max(slow, key=lambda curve: float(np.ptp(curve.time)))
    swing = slowest.vgs - slowest.vgs.mean()
    per_volt = swing @ terms.at(slowest.time) / (swing @ swing)
    found = Traps(float(per_volt @ amounts), float(np.linalg.norm(moves @ per_volt)), quickest)
    everywhere = terms.at(np.nan_to_num(joined(curves).time))
    # A few modes hold nearly all of the error, and each one costs the fits time.
    errors = everywhere @ moves.T
    errors = errors @ np.linalg.svd(errors, full_matrices=False)[2][:_MODES].T
    cuts = np.cumsum([curve.vgs.size for curve in curves])[:-1]
    parts = zip(curves, np.split(everywhere @ amounts, cuts), np.split(errors, cuts), strict=True)
    return [
        replace(curve, trap_shift=trap_shift, trap_shift_errors=each)
        for curve, trap_shift, each in parts
    ], found


def _prior(sizes: Array | None, lags: int, span: float) -> Array:
    """Express the amounts as sums of independent unknowns of unit variance, a column for each.

    Traps are spread evenly over the logarithm of time, give or take as much as there is of them.
    The first lag is too quick to be told from the gate's own capacitance, and is only an error.
    """
    share, drift = _TYPICAL_SHARE, _TYPICAL_DRIFT * span
    if sizes is not None:
        share = max(float(np.sqrt(np.mean(sizes[1:lags] ** 2))), _LEAST_SHARE)
        drift = max(float(np.sqrt(np.mean(sizes[lags:] ** 2))), _LEAST_DRIFT * span)
    own = np.diag([*[share] * lags, *[drift] * _DRIFT_TIMES.size])
    even = np.r_[0.0, np.full(lags - 1, _TYPICAL_SHARE), 0 * _DRIFT_TIMES]
    return np.column_stack([own, even])


def _spline(vgs_effective: Array, knots: int) -> BSpline:
    """Make a basis of `knots` cubic B-splines over these gate voltages."""
    inner = np.quantile(vgs_effective, np.linspace(0, 1, knots - 2))
    # Knots are moved halfway to an even grid, so that none meet where sweeps share a voltage.
    inner = (inner + np.linspace(inner[0], inner[-1], inner.size)) / 2
    return BSpline(np.pad(inner, 3, mode="edge"), np.eye(knots), 3)


def _solve(points: _Points, terms: Array, lags: int) -> tuple[Array, Array]:
    """Fit the terms' amounts by Gauss-Newton steps with priors.

    With them come their independent changes by one standard error, as rows.
    """
    span = float(np.ptp(points.middle))
    prior, noise = _prior(None, lags, span), np.full_like(points.level, 0.01)
    shift, known, slope = np.zeros((3, noise.size))
    for done in range(_PASSES):
        vgs_effective, blur = points.middle - shift, _GATE_SCATTER * span * slope
        sigma = np.sqrt(noise**2 + points.roughness**2 + blur**2)
        spline = _spline(vgs_effective, points.knots)
        free, sizes, axes = np.linalg.svd(
            spline(vgs_effective) / sigma[:, None], full_matrices=False
        )
        # A member that no point touches would be anything.
        rank = int(np.sum(sizes > 1e-3 * sizes[0] * sigma.min() / sigma.max()))
        free = free[:, :rank]
        shape = axes[:rank].T @ (free.T @ ((points.level - known) / sigma) / sizes[:rank])
        slope = spline(vgs_effective, nu=1) @ shape
        bend = points.smearing * (spline(vgs_effective, nu=2) @ shape + slope**2)
        of_gate = np.c_[terms @ prior, points.gate_errors]
        of_level = np.c_[points.level_errors, bend]
        design = np.c_[-slope[:, None] * of_gate, of_level] / sigma[:, None]
        wanted = (points.level - slope * shift) / sigma
        # What the spline can do by itself says nothing of the traps, nor does its fine shape.
        stretches = (slope / sigma)[:, None] * np.vander(
            (vgs_effective - vgs_effective.mean()) / span, 3
        )
        free = np.linalg.qr(np.c_[free, stretches])[0]
        design, wanted = (each - free @ (free.T @ each) for each in (design, wanted))
        _, gains, turn = np.linalg.svd(np.r_[design, np.eye(design.shape[1])], full_matrices=False)
        root = turn.T / gains
        found = root @ (root.T @ (design.T @ wanted))
        shift, known = of_gate @ found[: of_gate.shape[1]], of_level @ found[of_gate.shape[1] :]
        amounts, moves = prior @ found[: prior.shape[1]], prior @ root[: prior.shape[1]]

        misfit = (wanted - design @ found) * noise
        leverage = np.sum(free**2, axis=1) + np.sum((design @ root) ** 2, axis=1)
        for kind in np.unique(points.kind):
            own = points.kind == kind
            freedom = max(float(np.sum(1 - leverage[own])), 1.0)
            alike = own.sum() / independent_points(misfit[own], 0)
            scatter = math.sqrt(alike * float(misfit[own] @ misfit[own]) / freedom)
            # It falls by steps, so that the first, rough passes are not taken at their word.
            noise[own] = max(scatter, _LEAST_SCATTER, noise[own][0] / 3)
        if done >= _PASSES // 2:
            prior = _prior(np.hypot(amounts, np.linalg.norm(moves, axis=1)), lags, span)
    return amounts, moves.T
