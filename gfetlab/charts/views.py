"""Other views of the same data: resistance, conductance, a logarithmic axis, and a Smith chart."""

from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array

from .chart import BLUE, INK, PALE, RED, Axis, Chart, Series
from .data import Sweep
from .family import Family, chart, key
from .rf import at_point, gains_of, specks

_SMITH_GRID = (0.2, 0.5, 1.0, 2.0, 5.0)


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
    """Of the values' sizes, and the axis says so where that drops a sign."""
    signed = any(np.any(each.y < 0) for each in linear.series)
    label = f"|{linear.y.label}|" if signed else linear.y.label
    series = [replace(each, y=np.abs(each.y)) for each in linear.series]
    return replace(linear, y=replace(linear.y, label=label, log=True, span=None), series=series)


def _smith_grid() -> list[Series]:
    """Lines of constant resistance and reactance, in units of the reference impedance."""
    along = np.tan(np.linspace(-1, 1, 121) * 0.499 * np.pi)
    lines = [level + (1 + level) * 1j * along for level in (0.0, *_SMITH_GRID)]
    reactances = (0.0, *_SMITH_GRID, *(-each for each in _SMITH_GRID))
    lines += [along[along >= 0] * np.hypot(1, level) + 1j * level for level in reactances]
    reflections = [(z - 1) / (z + 1) for z in lines]
    return [Series(each.real, each.imag, PALE, stroke="thin") for each in reflections]


@at_point("smith", "Smith chart", "S-parameters")
def smith(family: Family) -> Chart:
    """S11 and S22 on a Smith chart"""
    found, model = gains_of(family)
    series = _smith_grid()
    for port, colour in enumerate((BLUE, RED)):
        name, s = f"S{port + 1}{port + 1}", found.network.s[:, port, port]
        series.append(specks(s.real, s.imag, colour, name))
        series.append(Series(s.real[:1], s.imag[:1], colour, symbol="ring"))
        if model:
            s, label = model.network.s[:, port, port], f"model, {name}"
            series.append(Series(s.real, s.imag, INK, label, stroke="dashes", listed=False))
    series += [key(family.data.model.name, stroke="dashes")] * bool(model)
    caption = "A ring marks the lowest frequency. The grid is at 0.2, 0.5, 1, 2 and 5 times Z0."
    return Chart(
        "", Axis("Real part"), Axis("Imaginary part"), series, square=True, caption=caption
    )
