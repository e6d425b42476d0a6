"""One sweep of one voltage, and what can be read from it without a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.basics.columns import Row
from gfetlab.setup.bench import Bench
from gfetlab.setup.steps import Swept

from .minimum import broad_minimum
from .shape import rounding

_LEAST_OFFSET = 1e-7
_LOW_FIELD = 0.15
_POINTS_WITHOUT_A_SCREEN = 11

Carriers = Literal["holes", "electrons"]
SIDES: dict[Carriers, int] = {"holes": -1, "electrons": 1}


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
    def is_screen(self) -> bool:
        """Whether it is the quick sweep with which a run finds dead devices."""
        return self.step == 0

    @property
    def is_coarse(self) -> bool:
        """Whether it has too few points to stand in for a screen, as noise and ac steps may."""
        return self.vgs.size < _POINTS_WITHOUT_A_SCREEN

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
    def peaks(self) -> dict[Carriers, Any]:
        """Where `peak_gm` keeps what it has found, since several results ask for it."""
        return {}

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


def drain_offset(curve: Curve, bench: Bench) -> float:
    """Recover the drain source's offset in V, which the step put into Vds; 0 if it has none."""
    lift, drop = curve.vgs_set - curve.vgs, curve.current * bench.drain_line_resistance
    offsets = (curve.vds + lift + drop - curve.vds_set)[curve.biased]
    offset = float(np.median(offsets)) if offsets.size else 0.0
    return offset if abs(offset) > _LEAST_OFFSET else 0.0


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


def at_low_field(curve: Curve, vds: float) -> bool:
    """Tell whether this drain voltage only shifts and smooths the gate sweep's conductance."""
    return bool(abs(vds) < _LOW_FIELD * np.ptp(curve.vgs_set))


def replaces_a_screen(curve: Curve) -> bool:
    """Tell whether a later sweep has 11 points through the Dirac point, at low field."""
    fine = curve.biased.sum() >= _POINTS_WITHOUT_A_SCREEN and at_low_field(curve, curve.vds_set[0])
    return not curve.is_screen and bool(fine) and dirac_point(curve) is not None


def without_needless_screen(curves: Sequence[Curve]) -> list[Curve]:
    """Mark a screen's points as invalid, if a later sweep can carry the fit alone.

    A screen is quick and at a small Vds, so a converter's offset or an unsettled filter can bend it
    by per cents.
    """
    needless = any(curve.is_screen for curve in curves) and any(map(replaces_a_screen, curves))
    return [replace(c, valid=c.valid & False) if needless and c.is_screen else c for c in curves]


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
