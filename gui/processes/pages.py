"""The charts of the pages of sweeps, and of the wafer's page."""

from collections.abc import Sequence
from dataclasses import replace

from gfetlab.charts import current, noise, views
from gfetlab.charts.chart import Chart, Page
from gfetlab.charts.data import DeviceData
from gfetlab.charts.family import Family
from gfetlab.charts.pages import ChartPage, window_charts
from gfetlab.dataset import Setpoint
from gfetlab.experiments.current import DIRAC_POINT
from gfetlab.experiments.summary import quantities_of
from gfetlab.results.quantity import Quantity
from gfetlab.setup.device import Device
from gfetlab.study.by_specification import SPECIFICATION, verdicts_of
from gfetlab.study.overview import map_of, measured_quantities
from gfetlab.study.source import at_condition, conditions_in

from .messages import Selection
from .sources import Source

_OHMIC = {"current": "Current", "resistance": "Resistance", "conductance": "Conductance"}
SHOWS = {"Transfer": _OHMIC, "Output": _OHMIC}
"""What each page can be switched between."""


def family_page(kinds: ChartPage, family: Family, shown: str, log: bool) -> list[list[Chart]]:
    page = [list(column) for column in window_charts(kinds, family)]
    if page and shown in ("resistance", "conductance"):
        page[0][0] = (views.resistance if shown == "resistance" else views.conductance)(family)
    if page and log:
        # The curves themselves and the gate's current span decades. A slope or a residual does not.
        wide = [page[0][0], *(chart for each in page for chart in each if chart.y.unit == "A")]
        page = [[views.logarithmic(c) if c in wide else c for c in each] for each in page]
    return page


def mappable(source: Source) -> dict[str, tuple[Quantity, Setpoint]]:
    """The values that any device has so far, at each condition. What was given comes last."""
    summaries, found = source.summaries(), {}
    for number, condition in enumerate(conditions_in(summaries)):
        there = at_condition(summaries, condition)
        measured = sorted(measured_quantities(there), key=lambda each: each != DIRAC_POINT)
        specified = [SPECIFICATION] if verdicts_of(there) else []
        for quantity in [*(measured or [DIRAC_POINT]), *specified, *quantities_of(there)]:
            found[f"{quantity.key} {number}" if number else quantity.key] = quantity, condition
    return found


def map_label(quantity: Quantity, condition: Setpoint) -> str:
    return f"{quantity.label}, at {condition}" if condition else quantity.label


def named(chart: Chart, device: str) -> Chart:
    return replace(chart, title=f"{chart.title} of {device}")


def wafer_page(
    source: Source,
    shown: Sequence[DeviceData],
    mapped: tuple[Quantity, Setpoint],
    selection: Selection,
) -> Page:
    """The map, beside the curves of the device that is open."""
    name, names = shown[0].device.name, list(source.devices)
    quantity, condition = mapped
    tiles = map_of(at_condition(source.summaries(), condition), quantity, names.index(name))
    tiles = replace(tiles, title=map_label(*mapped), note=str(condition))
    transfer, noisy = (
        Family(shown, group, selection.pick, live=True, for_export=selection.for_export)
        for group in ("Transfer", "Noise")
    )
    curves = [replace(current.curves(transfer), title="Transfer curves")]
    curves += [noise.levels(noisy)] if noisy.sweeps else []
    return [[tiles], [named(each, name) for each in curves]]


def place_text(device: Device) -> str:
    if device.die is None:
        return device.name
    return f"{device.name} (die {device.die[0]}, {device.die[1]}; site {device.site})"


def together_with(source: Source, name: str) -> Sequence[str]:
    """The devices that are measured at the same time."""
    own = source.devices[name]
    mates = [
        d.name for d in source.devices.values() if (d.array, d.place) == (own.array, own.place)
    ]
    return mates if own.array else [name]
