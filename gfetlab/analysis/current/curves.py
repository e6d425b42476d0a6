"""One sweep of one voltage, and what can be read from it without a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from gfetlab.analysis.noise.floor import Slopes
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.basics.columns import Row
from gfetlab.setup.bench import Bench
from gfetlab.setup.steps import Swept

from .minimum import broad_minimum
from .shape import rounding, scatter

_FEW_POINTS = 40
_SHORT_STEP = 0.7
_GM_PRECISION = 0.02
_LEAST_OFFSET = 1e-7

Carriers = Literal["holes", "electrons"]


@dataclass(frozen=True)
class Curve:
    """One sweep, in V, A and s. Voltages are the device's own; the `_set` ones are the sources'."""

    swept: Swept
    step: int
    time: Array
    vgs: Array
    vds: Array
    vbs: Array
    vgs_set: Array
    vds_set: Array
    current: Array
    gate_current: Array
    valid: Mask
    noise: Array
    """The 1/f noise level f S/I^2. Its errors and its floor are on the same scale."""
    noise_error: Array
    noise_floor: Array
    noise_shared_error: Array
    trap_shift: Array
    """The gate voltage that slow traps and drift screen, in V; 0 where it was not measured."""
    trap_shift_errors: Array
    """The independent errors of `trap_shift`, in V, as (point, mode)."""
    vds_known: bool = True
    """False where a file gives no drain voltage, so that `vds` is a small stand-in."""
    resistance_known: bool = True
    """False where `vds / current` is only proportional to the device's resistance."""
    rejection_reason: str = ""
    """Why its minimum, if it has one, is not taken for a Dirac point."""

    def select(self, chosen: Mask | Indices | slice) -> "Curve":
        arrays = [f.name for f in fields(self) if isinstance(getattr(self, f.name), np.ndarray)]
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    @property
    def biased(self) -> Mask:
        """The points that a fit may use."""
        return self.valid & (self.vds_set != 0) & (self.current != 0)

    @property
    def vgs_effective(self) -> Array:
        """The gate voltage that reaches the channel."""
        return self.vgs - self.trap_shift

    @property
    def trap_corrected(self) -> "Curve":
        """The curve against the effective gate voltage, as it would be without slow traps."""
        if not self.trap_shift.any():
            return self
        return replace(self, vgs=self.vgs_effective, trap_shift=np.zeros_like(self.trap_shift))

    @property
    def direction(self) -> str:
        swept = self.vgs_set if self.swept == "vgs" else self.vds_set
        return "down" if swept[-1] < swept[0] else "up"

    @cached_property
    def _dirac_point(self) -> tuple[float, float] | None:
        return _find_dirac_point(self.select(self.biased))


def curve_from_rows(rows: Sequence[Row], swept: Swept, step: int = 0) -> Curve:
    def column(name: str) -> Array:
        return np.array([row.get(name, math.nan) for row in rows], dtype=float)

    known = np.isfinite(column(columns.ID) + column(columns.VGS) + column(columns.VDS))
    return Curve(
        swept=swept,
        step=step,
        time=column(columns.TIME),
        vgs=column(columns.VGS),
        vds=column(columns.VDS),
        vbs=np.nan_to_num(column(columns.VBS)),
        vgs_set=column(columns.VGS_SET),
        vds_set=column(columns.VDS_SET),
        current=column(columns.ID),
        gate_current=column(columns.IG),
        valid=known & np.array([columns.is_valid(row) for row in rows]),
        noise=column(columns.NOISE),
        noise_error=column(columns.NOISE_ERROR),
        noise_floor=column(columns.NOISE_FLOOR),
        noise_shared_error=np.zeros(len(rows)),
        trap_shift=np.zeros(len(rows)),
        trap_shift_errors=np.zeros((len(rows), 0)),
    )


def curves_of(rows: Sequence[Row], swept: Swept) -> list[Curve]:
    """One for each sweep in a step's rows."""
    sweeps = groupby(rows, lambda row: row[columns.SWEEP])
    return [curve_from_rows(list(sweep), swept) for _, sweep in sweeps]


def plain_curve(
    swept: Swept,
    vgs: Array | float,
    vds: Array | float,
    current: Array,
    vbs: Array | float = 0.0,
) -> Curve:
    """A curve of biases and currents alone, as other programs' files give them."""
    filled = np.ones(current.size)
    return Curve(
        swept=swept,
        step=1,
        time=math.nan * filled,
        vgs=vgs * filled,
        vds=vds * filled,
        vbs=vbs * filled,
        vgs_set=vgs * filled,
        vds_set=vds * filled,
        current=current,
        gate_current=math.nan * filled,
        valid=np.isfinite(current),
        noise=math.nan * filled,
        noise_error=math.nan * filled,
        noise_floor=math.nan * filled,
        noise_shared_error=0 * filled,
        trap_shift=0 * filled,
        trap_shift_errors=np.zeros((current.size, 0)),
    )


def joined(curves: Sequence[Curve]) -> Curve:
    """Concatenate the points of several curves. The other fields are the first curve's."""
    first = curves[0]
    arrays = [f.name for f in fields(first) if isinstance(getattr(first, f.name), np.ndarray)]
    whole: dict[str, Any] = {a: np.concatenate([getattr(c, a) for c in curves]) for a in arrays}
    return replace(first, **whole)


def _slope(voltage: Array, current: Array, valid: Mask, spline: bool = False) -> Array:
    """dI/dV at every point, from the valid ones; 0 where one voltage is all there is."""
    distinct, group, count = np.unique(voltage[valid], return_inverse=True, return_counts=True)
    if distinct.size < 2:
        return np.zeros_like(voltage)
    means = np.bincount(group, current[valid]) / count
    if spline and distinct.size > 4:
        slope = CubicSpline(distinct, means)(distinct, 1)
    else:
        slope = np.gradient(means, distinct, edge_order=2 if distinct.size > 2 else 1)
    return np.interp(voltage, distinct, slope)


def drain_offset(curve: Curve, bench: Bench) -> float:
    """Recover the drain source's offset in V, which the step put into Vds; 0 if it has none."""
    lift, drop = curve.vgs_set - curve.vgs, curve.current * bench.drain_line_resistance
    offsets = (curve.vds + lift + drop - curve.vds_set)[curve.biased]
    offset = float(np.median(offsets)) if offsets.size else 0.0
    return offset if abs(offset) > _LEAST_OFFSET else 0.0


def measured_gm(curve: Curve) -> Array:
    """Return dId/dVgs in S against the source's set voltage, from a cubic spline.

    A noise sweep is coarse, and differences would cut the corner at the Dirac point. With fewer
    than five gate voltages, differences are used all the same.
    """
    return _slope(curve.vgs_set, curve.current, curve.biased, spline=True)


def device_gm(curve: Curve) -> Array:
    """Return dId/dVgs in S against the device's own gate voltage, by central differences."""
    used = curve.biased.copy()
    # Behind a filter, a quick sweep's first step falls short, and is too unsure for a slope.
    used[0] &= not np.ptp(curve.vgs[:2]) < _SHORT_STEP * np.ptp(curve.vgs_set[:2])
    return _slope(curve.vgs, curve.current, used)


def measured_slopes(curve: Curve, bench: Bench) -> list[Slopes]:
    """Estimate gm and gds at each point of a gate sweep.

    Parameters
    ----------
    curve
        A gate sweep at one drain voltage.
    bench
        Gives the drain line's resistance, from which the source's offset is recovered.

    Returns
    -------
    list of Slopes
        The current in A, and gm and gds in S against the sources' voltages. Without drain bias gds
        is not measured.

    Notes
    -----
    For Id = Vds G(Vgs - Vds/2), gds = Id/Vds - gm/2. This holds at low field, where the conductance
    is nearly linear in the voltage along the channel.
    """
    gm, source = measured_gm(curve), curve.vds_set + drain_offset(curve, bench)
    # Id is close to Vds G(Vgs - Vds/2), from which gds follows without a drain sweep.
    chord = np.divide(curve.current, source, np.zeros_like(gm), where=curve.vds_set * source != 0)
    gds = np.maximum(np.abs(chord) - gm / 2, 0)
    return [Slopes(*map(float, values)) for values in zip(curve.current, gm, gds, strict=True)]


def peak_gm(curve: Curve, carriers: Carriers | None = None) -> tuple[float, float] | None:
    """Find the transconductance of largest size in a gate sweep.

    Parameters
    ----------
    curve
        The sweep. Only its valid points under drain bias are used.
    carriers
        Restricts the search to the branch of holes or of electrons.

    Returns
    -------
    (gm, vgs) or None
        dId/dVgs in S, with its sign, and the gate voltage there in V. None if the sweep misses that
        branch, has under three gate voltages, or has no current in a known unit.

    Notes
    -----
    The slope is a central difference. Above 40 points it spans enough of them for about 2 % of
    noise, and a running median of three is taken. The maximum of a noisy slope still reads high. It
    is the extrinsic gm: the contacts are not taken out.
    """
    neutral = dirac_point(curve)
    curve = curve.select(curve.biased)
    # A resistance without a drain voltage has no current, nor has a column in an unknown unit.
    stand_in = curve.vds_known != curve.resistance_known
    if curve.swept != "vgs" or stand_in or np.unique(curve.vgs_set).size < 3:
        return None
    vgs, gm = curve.vgs, device_gm(curve)
    if vgs.size > _FEW_POINTS:
        # The largest of many noisy slopes is too large, so each is taken over enough points.
        order = np.argsort(vgs)
        vgs, current = vgs[order], curve.current[order]
        needed = scatter(current) * vgs.size / (_GM_PRECISION * 2 * np.ptp(current) or math.inf)
        reach = int(np.clip(needed, 1, vgs.size // 12))
        rise, run = (v[2 * reach :] - v[: -2 * reach] for v in (current, vgs))
        slopes = np.divide(rise, run, np.zeros_like(rise), where=run > 0)
        gm = np.median(sliding_window_view(slopes, 3), axis=1)
        vgs = vgs[reach + 1 : -reach - 1]
    peak = np.argmax(np.abs(gm))
    if carriers is not None:
        side = 1 if carriers == "electrons" else -1
        rising = side * gm * np.sign(np.median(curve.current))
        if neutral is not None:
            peak = np.argmax(np.where(side * (vgs - neutral) > 0, rising, -np.inf))
        if rising[peak] <= 0:
            return None
    return float(gm[peak]), float(vgs[peak])


def dirac_point(curve: Curve) -> float | None:
    """Find the Dirac point of a gate sweep, without a model.

    Returns
    -------
    float or None
        The gate voltage of least conductance, in V. None if the sweep's broad shape has no clear
        minimum, if its current changes sign, or if it has a `rejection_reason`.

    Notes
    -----
    It is the vertex of a parabola through the lowest values of |Id/Vds|: see `broad_minimum`. In a
    symmetric device it lies about Vds/2 above the flat-band voltage.
    """
    return curve._dirac_point[0] if curve._dirac_point else None


def dirac_point_error(curve: Curve) -> float | None:
    """Return the standard error of `dirac_point` in V, or None where there is no Dirac point.

    It covers the sweep's noise and spacing, and not the gate source's offset.
    """
    return curve._dirac_point[1] if curve._dirac_point else None


def _find_dirac_point(curve: Curve) -> tuple[float, float] | None:
    if curve.swept != "vgs" or curve.rejection_reason or np.unique(curve.vgs_set).size < 3:
        return None
    # A channel's current never changes sign; leakage does, and its size then has a minimum too.
    if abs(np.sign(curve.current * curve.vds).mean()) < 0.8:
        return None
    order = np.argsort(curve.vgs)
    conductance = np.abs(curve.current / curve.vds)
    rounded = np.maximum(rounding(curve.current), rounding(conductance))
    return broad_minimum(curve.vgs[order], conductance[order], rounded[order])
