"""What several lengths show at every gate voltage: the sheet, its mobility, and the contacts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtrc, ndtr, stdtrit

from gfetlab.basics.arrays import Array

from .curves import SIDES, Carriers
from .low_field import LowFieldSweep
from .mobility import LEAST_POINTS, SheetMobility, sheet_mobility

_LEAST_SCATTER = 1e-3
"""Devices are never taken as more alike than this."""
_MOST_POINTS = 201
# Lengths disagree if their mobilities span this ratio, and chance would do that so seldom.
_DISAGREEING, _BY_CHANCE = 1.1, 0.003


@dataclass(frozen=True)
class Lines:
    """Straight lines against the length, one for each column of what was fitted."""

    intercept: Array
    slope: Array
    intercept_error: Array
    slope_error: Array
    """Both errors are NaN for two devices."""


def lines_through(lengths: Array, values: Array) -> Lines:
    """Fit lines to `values`, which are (device, column) and positive.

    Devices differ by a share of their resistance, so that sets the weights. The errors come from
    their scatter, and are widened so that two of them cover 95 %, although few devices give it.
    """
    scale = np.array([1, 1 / lengths.max()])
    design = np.column_stack([np.ones_like(lengths), lengths]) * scale / values.T[:, :, None]
    inverse = np.linalg.pinv(design)
    fitted, widened = inverse.sum(axis=2), np.full(len(design), np.nan)
    if (freedom := lengths.size - 2) > 0:
        left = np.linalg.norm((design @ fitted[:, :, None])[..., 0] - 1, axis=1)
        widened = (
            np.maximum(left / math.sqrt(freedom), _LEAST_SCATTER) * stdtrit(freedom, ndtr(2)) / 2
        )
    errors = widened[:, None] * np.linalg.norm(inverse, axis=2)
    return Lines(*(fitted * scale).T, *(errors * scale).T)


@dataclass(frozen=True)
class AlongTheGate:
    """Lines of resistance against length, by overdrive. Their intercepts are in ohm m."""

    overdrive: Array
    lines: Lines
    capacitance: float | None
    sheet: SheetMobility | None
    scatter: dict[Carriers, float]
    """The relative error that the devices' scatter gives each side's mobility."""


def along_the_gate(
    lengths: Array, curves: Sequence[tuple[Array, Array]], capacitance: float | None
) -> AlongTheGate | None:
    """Separate the sheet from the contacts at each gate voltage, and find its `sheet_mobility`.

    Parameters
    ----------
    lengths
        In m.
    curves
        Each device's rising overdrive in V, and its resistance times its width in ohm m.
    capacitance
        The gate's, in F/m^2. Without it there is no mobility.

    Notes
    -----
    A line against the length is fitted at each overdrive that all sweeps reach, so the contacts may
    follow the gate in any way that the devices share. For the devices' scatter, each one's curve is
    fitted as a multiple of the sheet's and a constant, and a line is fitted to those multiples.
    """
    low, high = max(x[0] for x, _ in curves), min(x[-1] for x, _ in curves)
    own = curves[int(np.argmax(lengths))][0]
    own = own[(own >= low) & (own <= high)]
    if own.size < LEAST_POINTS:
        return None
    overdrive = own[:: math.ceil(own.size / _MOST_POINTS)]
    values = np.array([PchipInterpolator(*curve)(overdrive) for curve in curves])
    lines = lines_through(lengths, values)
    if capacitance is None or lines.slope.min() <= 0:
        return AlongTheGate(overdrive, lines, capacitance, None, {})
    sheet, scatter = sheet_mobility(LowFieldSweep(overdrive, lines.slope, capacitance)), {}
    for carriers in sheet.sides:
        branch = SIDES[carriers] * (overdrive - sheet.neutral) > 0
        design = np.array([lines.slope, np.ones(overdrive.size)]) / lines.slope
        multiples = np.linalg.pinv(design[:, branch].T)[0] @ (values / lines.slope)[:, branch].T
        line = lines_through(lengths, np.abs(multiples)[:, None])
        scatter[carriers] = abs(float(line.slope_error[0] / line.slope[0]))
    return AlongTheGate(overdrive, lines, capacitance, sheet, scatter)


def disagreement(lengths: Array, mobilities: Array, errors: Array) -> dict[float, float]:
    """Give each length's typical fitted mobility if the lengths disagree, and nothing if not.

    They disagree if their geometric means span a tenth, and fail a chi-square test at 0.3 %. That
    takes the larger of each device's own error and the scatter among devices of one length.
    """
    distinct, group, count = np.unique(lengths, return_inverse=True, return_counts=True)
    if distinct.size < 2:
        return {}
    logs = np.log(mobilities)
    means = np.bincount(group, logs) / count
    alike = np.sum((logs - means[group]) ** 2) / max(logs.size - distinct.size, 1)
    own = np.bincount(group, (errors / mobilities) ** 2) / count
    weights = count / np.maximum(np.maximum(own, alike), _LEAST_SCATTER**2)
    chi_square = weights @ (means - np.average(means, weights=weights)) ** 2
    if np.ptp(means) < math.log(_DISAGREEING) or chdtrc(distinct.size - 1, chi_square) > _BY_CHANCE:
        return {}
    return dict(zip(distinct.tolist(), np.exp(means).tolist(), strict=True))
