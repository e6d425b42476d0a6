"""The mobility against the carrier density, and the contacts against the gate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.constants import e

from gfetlab.analysis.current.curves import SIDES
from gfetlab.analysis.current.low_field import net_density
from gfetlab.analysis.current.mobility import SheetMobility
from gfetlab.analysis.current.transconductance import by_voltage, slopes_along
from gfetlab.basics.arrays import Array

from .chart import BLUE, GREEN, INK, RED, Axis, Chart, Series, guide, spread

_DENSITY, _PER_DENSITY = Axis("Carrier density n", "10¹² cm⁻²"), 1e-16
_MOBILITY, _PER_MOBILITY = Axis("Mobility", "cm²/V/s"), 1e4
_MOST_POINTS, _MOST_BARS = 300, 41
# Nearer to the Dirac point than where the resistance has this part of its peak, most carriers are
# not the gate's, and the conductance over the gate's charge is no mobility.
_BEYOND_THE_PUDDLES = 0.5
_CAPTION = (
    "Holes are on the left. The field-effect mobility is the slope of the conductance over the "
    "gate's capacitance. The Drude mobility, σ/(e n), is left out where puddles carry the current."  # noqa: RUF001
)


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    kept = slice(None, None, 1 + x.size // _MOST_POINTS)
    return _PER_DENSITY * x[kept], _PER_MOBILITY * y[kept]


def mobility_series(
    overdrive: Array, resistance: Array, capacitance: float, sheet: SheetMobility | None, name: str
) -> list[Series]:
    """Plot the mobility of a resistance per square, which is free of contacts with `sheet`."""
    overdrive, conductance = by_voltage(overdrive - (sheet.neutral if sheet else 0), 1 / resistance)
    density = net_density(capacitance, overdrive, sheet.puddles if sheet else 0.0)
    slope = np.abs(slopes_along(overdrive, conductance, overdrive)[0]) / capacitance
    label = f"field effect, {name}"
    found = [Series(*_thinned(density, slope), RED if sheet else BLUE, label)]
    if sheet is not None:
        beyond = (_BEYOND_THE_PUDDLES * conductance > conductance.min()) & (density != 0)
        drude = conductance / e / np.where(beyond, np.abs(density), np.nan)
        found.append(Series(*_thinned(density, drude), GREEN, f"Drude, {name}"))
        for carriers, (value, _) in sheet.sides.items():
            reach = np.array([0, density[0 if SIDES[carriers] < 0 else -1]])
            level = _thinned(reach, np.full(2, value))
            found.append(Series(*level, INK, f"from {name}", stroke="dashes"))
    return found


def fitted_series(beside: Series, holes: float, electrons: float, label: str) -> Series:
    """A fit's mobilities in m^2/V/s, over the densities of another series."""
    x = np.array([min(beside.x.min(), 0), 0, np.nan, 0, max(beside.x.max(), 0)])
    y = _PER_MOBILITY * np.array([holes, holes, np.nan, electrons, electrons])
    return Series(x, y, BLUE, label, stroke="dots")


def against_density(series: Sequence[Series]) -> Chart:
    return Chart("Mobility against carrier density", _DENSITY, _MOBILITY, series, caption=_CAPTION)


def contacts(x: Axis, gate: Array, ohm_metres: Array, error: Array | None, name: str) -> Chart:
    kept = spread(range(gate.size), _MOST_POINTS if error is None else _MOST_BARS)
    bars = 1e6 * error[kept] if error is not None and np.isfinite(error).all() else None
    series = [
        Series(gate[kept], 1e6 * ohm_metres[kept], BLUE, f"from {name}", "circle", error=bars)
    ]
    caption = "Source and drain together, times the width. One contact has half of it."
    # With zero in view, the scatter of constant contacts does not look like a pattern.
    series.append(replace(guide(series[0].x, 0.0), sets_span=True))
    return Chart("Contacts against the gate", x, Axis("Rc W", "Ω µm"), series, caption=caption)
