"""One quantity of one device against time: from repeated sweeps, or from a held bias."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point, dirac_point_error, peak_gm
from gfetlab.analysis.current.stability import back_level
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

TrackedQuantity = Literal["dirac_point", "dirac_shift", "relative_current"]
"""A held bias gives the shift if a transfer curve came before it, and else the current."""
UNITS: dict[TrackedQuantity, str] = {"dirac_point": "V", "dirac_shift": "V", "relative_current": ""}
# A gap of so many usual spacings is an interruption.
_GAP = 2.5


@dataclass(frozen=True, eq=False)
class Track:
    key: Hashable
    """The same for the tracks of different devices that were taken in the same way."""
    label: str
    quantity: TrackedQuantity
    time: Array
    values: Array
    """NaN where there is none."""
    reach: Array
    """Each value stands for so long before and after its time."""
    restarts: Sequence[float] = ()
    """When it went on after a gap."""
    more: dict[str, Array] = field(default_factory=dict)
    """Other quantities at the same times, by their names in analysis.json."""


@dataclass(frozen=True)
class SweepFigures:
    """All that tracking needs of one transfer curve."""

    key: Hashable
    label: str
    time: float
    reach: float
    dirac_point: float
    dirac_point_error: float
    peak_gm_holes: float
    peak_gm_electrons: float


def sweep_time(curve: Curve) -> float | None:
    """When the sweep passed its Dirac point; without one, its middle."""
    known = curve.select(np.isfinite(curve.time + curve.vgs))
    if not known.time.size:
        return None
    if (neutral := dirac_point(curve)) is None:
        return float(np.median(known.time))
    order = np.argsort(known.vgs)
    return float(np.interp(neutral, known.vgs[order], known.time[order]))


def sweep_rate(curve: Curve) -> float | None:
    """In V/s, as it was measured."""
    known = curve.select(np.isfinite(curve.time + curve.vgs_set))
    return (
        float(np.ptp(known.vgs_set) / np.ptp(known.time))
        if known.time.size and np.ptp(known.time)
        else None
    )


def sweep_figures(curve: Curve) -> SweepFigures | None:
    """None for a curve that is no gate sweep, or that has no times."""
    if curve.swept != "vgs" or curve.time.size < 3 or (time := sweep_time(curve)) is None:
        return None
    # To three digits, since a file's voltages may be read back.
    vds, vbs = (float(f"{np.median(v):.3g}") for v in (curve.vds_set, [back_level(curve)]))
    label = [curve.direction, *[f"Vds {format_quantity(vds, 'V')}"] * curve.vds_known]
    label += [f"Vbs {format_quantity(vbs, 'V')}"] * bool(vbs)
    found = dirac_point(curve), dirac_point_error(curve)
    slopes = ((peak_gm(curve, side) or [None])[0] for side in ("holes", "electrons"))
    # The points that place the minimum lie within about this part of the sweep, on either side.
    reach = 0.05 * float(np.nanmax(curve.time) - np.nanmin(curve.time))
    numbers = (math.nan if value is None else value for value in (*found, *slopes))
    key = (curve.step, curve.direction, vds, vbs)
    return SweepFigures(key, ", ".join(label), time, reach, *numbers)


def after_gaps(time: Array) -> list[float]:
    spacing = np.diff(time)
    return time[1:][spacing > _GAP * np.median(spacing)].tolist() if spacing.size else []


def sweep_tracks(sweeps: Iterable[SweepFigures | None]) -> list[Track]:
    """One for each direction and bias."""
    alike: dict[Hashable, list[SweepFigures]] = {}
    for sweep in sorted(filter(None, sweeps), key=lambda sweep: sweep.time):
        alike.setdefault(sweep.key, []).append(sweep)
    tracks = []
    for key, own in alike.items():
        names = ("time", "dirac_point", "reach", "dirac_point_error")
        more = {
            name: np.array([getattr(sweep, name) for sweep in own])
            for name in (*names, "peak_gm_holes", "peak_gm_electrons")
        }
        time, values, reach = (more.pop(name) for name in names[:3])
        tracks.append(
            Track(key, own[0].label, "dirac_point", time, values, reach, after_gaps(time), more)
        )
    return tracks
