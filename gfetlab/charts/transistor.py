"""A transistor's results against its bias: the equivalent circuit, and maps of fT and fmax."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Indices
from gfetlab.basics.quantities import format_quantity

from .chart import Axis, Chart, Image, Series, Span, spread
from .family import key
from .scales import darker, palette

VGS, VDS = Axis("Vgs", "V"), Axis("Vds", "V")
_MOST_SWEEPS, _LINE_POINTS, _MOST_CELLS = 8, 121, 200

ModelValues = Callable[[Array, Array, Array], Array]
"""At Vgs, Vds and Vbs."""


@dataclass(frozen=True)
class BiasGrid:
    """The points of one device, in gate sweeps."""

    actual: Array
    """Vgs, Vds and Vbs at the device, in its columns."""
    nominal: Array
    """The same as they were set."""

    def sweeps(self) -> Iterator[tuple[str, Indices]]:
        """Each pair of Vds and Vbs: its label, and its points in the order of Vgs."""
        for vds, vbs in spread(np.unique(self.nominal[:, 1:], axis=0).tolist(), _MOST_SWEEPS):
            own = np.flatnonzero((self.nominal[:, 1:] == (vds, vbs)).all(axis=1))
            label = f"Vds {format_quantity(vds, 'V')}"
            label += f", Vbs {format_quantity(vbs, 'V')}" if vbs else ""
            yield label, own[np.argsort(self.actual[own, 0])]


def against_gate(
    grid: BiasGrid, y: Axis, values: Array, errors: Array, model: ModelValues | None = None
) -> Chart:
    """A series for each drain voltage, with the model's line through the same biases."""
    sweeps, series = list(grid.sweeps()), []
    for (label, own), colour in zip(sweeps, palette(len(sweeps)), strict=True):
        if not np.isfinite(values[own]).any():
            continue
        bias = grid.actual[own]
        series.append(Series(bias[:, 0], values[own], colour, label, "circle", error=errors[own]))
        if model is not None:
            gate = np.linspace(bias[0, 0], bias[-1, 0], _LINE_POINTS)
            vds, vbs = (np.interp(gate, bias[:, 0], bias[:, axis]) for axis in (1, 2))
            line = model(gate, vds, vbs)
            series.append(Series(gate, line, darker(colour), f"model, {label}", listed=False))
    series += [key("model")] if series and model else []
    return Chart(f"{y.label} against the gate voltage", VGS, y, series)


def _cells(levels: Array) -> tuple[Span, Indices]:
    """An even grid over rising levels: its span, and the level that is nearest to each cell."""
    count = min(round(np.ptp(levels) / np.diff(levels).min()) + 1, _MOST_CELLS)
    centres, step = np.linspace(levels[0], levels[-1], count, retstep=True)
    span = float(levels[0] - step / 2), float(levels[-1] + step / 2)
    return span, np.abs(centres[:, None] - levels).argmin(axis=1)


def bias_map(grid: BiasGrid, colour: Axis, values: Array) -> Chart:
    """Map values over Vgs and Vds at the highest one's Vbs. It needs two levels of each."""
    blank = Chart(f"{colour.label} over the bias", VGS, VDS)
    if not np.isfinite(values).any():
        return blank
    shown = np.isfinite(values) & (grid.nominal[:, 2] == grid.nominal[np.nanargmax(values), 2])
    (gates, column), (drains, row) = (
        np.unique(grid.nominal[shown, axis], return_inverse=True) for axis in (0, 1)
    )
    if min(gates.size, drains.size) < 2:
        return blank
    table = np.full((drains.size, gates.size), np.nan)
    table[row, column] = values[shown]
    (x, across), (y, up) = _cells(gates), _cells(drains)
    scale = Axis(colour.label, colour.unit, span=(0.0, float(np.nanmax(table))))
    caption = "At the voltages that were set. A cell without a value is left empty."
    image = Image(table[np.ix_(up, across)], x, y)
    return Chart(blank.title, VGS, VDS, image=image, colour=scale, caption=caption)
