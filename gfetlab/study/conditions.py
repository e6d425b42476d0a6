"""One device across the conditions that were set for it, such as temperatures."""

from collections.abc import Iterator, Sequence

import numpy as np

from gfetlab.blocks import Block, Figure, Rows
from gfetlab.charts.chart import Axis, Chart, Series, spread
from gfetlab.charts.family import overlaid
from gfetlab.charts.scales import palette
from gfetlab.dataset import Setpoint
from gfetlab.experiments.summary import Summary
from gfetlab.results.formatting import column
from gfetlab.results.quantity import Quantity, label_and_unit

from .overview import distinct_quantities

_CONDITIONS_IN_A_TABLE, _MOST_OVERLAID = 6, 16


def condition_tables(own: Sequence[Summary], headline_only: bool = False) -> Iterator[Block]:
    """A row for each value and a column for each condition, in as many tables as that takes."""
    quantities = [each for each in distinct_quantities(own) if each.headline or not headline_only]
    rows = [("Status", [str(each.status) for each in own])]
    rows += [column(quantity, [each.known(quantity) for each in own]) for quantity in quantities]
    for start in range(0, len(own), _CONDITIONS_IN_A_TABLE):
        part = slice(start, start + _CONDITIONS_IN_A_TABLE)
        headings = ("At", *(str(each.condition) for each in own[part]))
        yield Rows(headings, [(label, *cells[part]) for label, cells in rows])


def _against(own: Sequence[Summary], quantity: Quantity, swept: str) -> Chart:
    """Plot a quantity against one condition, with a series for each state of the others."""
    groups: dict[str, list[tuple[float, float, float]]] = {}
    for each in own:
        settings = dict(each.condition.settings)
        if swept in settings and (found := each.known(quantity)):
            others = Setpoint(tuple(pair for pair in settings.items() if pair[0] != swept))
            point = settings[swept], found.value or 0.0, found.error or 0.0
            groups.setdefault(str(others) or each.device.name, []).append(point)
    # The axis chooses its own prefix, so that the charts of several devices have one unit.
    unit, scale = ("V", 1.0) if quantity.unit == "V" else quantity.units_for()
    series = []
    for (label, points), colour in zip(groups.items(), palette(len(groups)), strict=True):
        x, y, error = np.transpose(points)
        series.append(Series(x, scale * y, colour, label, "circle", error=scale * error))
    name, its_unit = label_and_unit(swept)
    axes = Axis(name[:1].upper() + name[1:], its_unit), Axis(quantity.label, unit)
    return Chart(f"{quantity.label} against {name}", *axes, series)


def _name(quantity: Quantity) -> str:
    return f"conditions-{quantity.key.replace('_', '-')}"


def condition_figures(own: Sequence[Summary]) -> Iterator[Figure]:
    """Each value against the condition that took most values."""
    states = [dict(each.condition.settings) for each in own]
    swept = max(states[0], key=lambda name: len({each.get(name) for each in states}))
    for quantity in distinct_quantities(own):
        yield Figure(
            _name(quantity),
            [_against(own, quantity, swept)],
            reported=not quantity.minor,
            overlays=True,
        )


def figures_of_many(devices: Sequence[Sequence[Summary]]) -> Iterator[Figure]:
    """The headline values of a wafer's healthy devices against the condition, for its report."""
    healthy = [own for own in devices if own[0].condition and all(each.healthy for each in own)]
    charts: dict[str, dict[str, Chart]] = {}
    if healthy:
        for own in spread(healthy, _MOST_OVERLAID):
            leading = {_name(each) for each in own[0].values if each.headline}
            for figure in (each for each in condition_figures(own) if each.name in leading):
                charts.setdefault(figure.name, {})[own[0].device.name] = figure.charts[0]
    return (Figure("", [overlaid(each)]) for each in charts.values())
