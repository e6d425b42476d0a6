"""Other views of the same data: resistance, conductance, and a logarithmic axis."""

from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array

from .chart import Axis, Chart
from .data import Sweep
from .family import Family, chart


def _ratio(over: Array, under: Array) -> Array:
    return np.where(over != 0, over, np.nan) / np.where(under != 0, under, np.nan)


def _ohmic(family: Family, y: Axis, power: int) -> Chart:
    def data(sweep: Sweep) -> Array | None:
        curve = sweep.curve
        vds = np.where(curve.vds_set != 0, curve.vds, 0.0)
        return _ratio(curve.current, vds) ** power if curve.resistance_known else None

    def model(sweep: Sweep, at: Curve) -> Array | None:
        found = sweep.data.model.point(sweep, at) if sweep.curve.resistance_known else None
        return _ratio(found.current, at.vds) ** power if found else None

    empty = "It needs the current, and a drain voltage that is not zero."
    return family.chart(f"{y.label}{family.note}", y, data, model=model, empty=empty)


@chart("resistance", "Transfer")
def resistance(family: Family) -> Chart:
    """Vds / Id against gate voltage"""
    return _ohmic(family, Axis("Resistance", "Ω"), -1)


@chart("conductance", "Transfer")
def conductance(family: Family) -> Chart:
    """Id / Vds against gate voltage"""
    return _ohmic(family, Axis("Conductance", "S"), 1)


def logarithmic(linear: Chart) -> Chart:
    """Plot the values' sizes on a logarithmic axis, which says so if a sign is dropped."""
    signed = any(np.any(each.y < 0) for each in linear.series)
    label = f"|{linear.y.label}|" if signed else linear.y.label
    series = [replace(each, y=np.abs(each.y)) for each in linear.series]
    return replace(linear, y=replace(linear.y, label=label, log=True, span=None), series=series)
