"""One quantity of one device against time: from repeated sweeps, or from a held bias."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gfetlab.analysis.current.curves import Curve, dirac_point, dirac_point_error
from gfetlab.analysis.current.stability import back_level
from gfetlab.analysis.current.transconductance import peak_gm
from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

TrackedQuantity = Literal["dirac_point", "dirac_shift", "relative_current"]
"""A held bias gives the shift if a transfer curve came before it, and else the current."""
UNITS: dict[TrackedQuantity, str] = {"dirac_point": "V", "dirac_shift": "V", "relative_current": ""}
# A gap of so many usual spacings is an interruption.
_GAP = 2.5


@dataclass(frozen=True, eq=False)
class Track:
    """One quantity of one device against time in s. `UNITS` gives the values' unit."""

    key: Hashable
    """Tracks of different devices that were taken in the same way have the same key."""
    label: str
    quantity: TrackedQuantity
    time: Array
    values: Array
    """A value that could not be found is NaN."""
    reach: Array
    """Each value stands for so long before and after its time."""
    restarts: Sequence[float] = ()
    """The times at which it went on after a gap."""
    more: dict[str, Array] = field(default_factory=dict)
    """Other quantities at the same times, by their names in analysis.json."""
    downward: bool = False
    """Its values come from sweeps in which the gate voltage falls."""


@dataclass(frozen=True)
class SweepFigures:
    """All that tracking needs of one transfer curve."""

    key: Hashable
    label: str
    downward: bool
    time: float
    reach: float
    dirac_point: float
    dirac_point_error: float
    peak_gm_holes: float
    peak_gm_electrons: float


def sweep_time(curve: Curve) -> float | None:
    """Return the time in s at which a sweep passed its Dirac point, or else its middle."""
    known = curve.select(np.isfinite(curve.time + curve.vgs))
    if not known.time.size:
        return None
    if (neutral := dirac_point(curve)) is None:
        return float(np.median(known.time))
    order = np.argsort(known.vgs)
    return float(np.interp(neutral, known.vgs[order], known.time[order]))


def sweep_rate(curve: Curve) -> float | None:
    """Return a gate sweep's mean rate in V/s from its measured times, or None if it has none."""
    known = curve.select(np.isfinite(curve.time + curve.vgs_set))
    if not known.time.size or not np.ptp(known.time):
        return None
    return float(np.ptp(known.vgs_set) / np.ptp(known.time))


def sweep_figures(curve: Curve) -> SweepFigures | None:
    """Reduce a transfer curve to its time, its `dirac_point` and each branch's `peak_gm`.

    They are in s, V and S, and NaN where the sweep does not give them. The result is None for a
    curve that is no gate sweep, or that has no times.
    """
    if curve.swept != "vgs" or curve.time.size < 3 or (time := sweep_time(curve)) is None:
        return None
    # Three digits are kept, since a file's voltages may be noisy read-backs.
    vds, vbs = (float(f"{np.median(v):.3g}") for v in (curve.vds_set, [back_level(curve)]))
    label = [curve.direction]
    if curve.vds_known:
        label.append(f"Vds {format_quantity(vds, 'V')}")
    if vbs:
        label.append(f"Vbs {format_quantity(vbs, 'V')}")
    found = dirac_point(curve), dirac_point_error(curve)
    peaks = peak_gm(curve, "holes"), peak_gm(curve, "electrons")
    slopes = [peak[0] if peak else None for peak in peaks]
    # The points that place the minimum lie within about this part of the sweep, on either side.
    reach = 0.05 * float(np.nanmax(curve.time) - np.nanmin(curve.time))
    numbers = (math.nan if value is None else value for value in (*found, *slopes))
    key = (curve.step, curve.direction, vds, vbs)
    return SweepFigures(key, ", ".join(label), curve.direction == "down", time, reach, *numbers)


def after_gaps(time: Array) -> list[float]:
    """List the times at which a record went on after an interruption."""
    spacing = np.diff(time)
    return time[1:][spacing > _GAP * np.median(spacing)].tolist() if spacing.size else []


def sweep_tracks(sweeps: Iterable[SweepFigures | None]) -> list[Track]:
    """Make one track of the Dirac point for each step, direction and bias."""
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
        label, downward, restarts = own[0].label, own[0].downward, after_gaps(time)
        tracks.append(
            Track(key, label, "dirac_point", time, values, reach, restarts, more, downward)
        )
    return tracks
