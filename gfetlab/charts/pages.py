"""A page of charts that are drawn from a device's sweeps, and which of them stand where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from gfetlab.basics import columns

from .chart import Chart, Page, Pick, spread
from .data import DeviceData
from .family import CaptionValue, ChartType, Family


@dataclass(frozen=True)
class ChartPage:
    title: str
    """The `PAGE` of the steps that it shows, and its tab in the window."""
    charts: Sequence[ChartType]
    ranked_by: str = columns.POINT
    ranks: Sequence[float] = (1,)
    """A report shows the points of these ranks in that column, from least (0) to greatest (1)."""
    caption: Sequence[CaptionValue] = ()
    """What the window says of the chosen point."""
    finding: type | None = None
    """A device that has a finding of this type has the page, even without sweeps."""
    reported_without_sweeps: bool = True
    """False where the experiment's result then brings figures of its own."""

    @classmethod
    def of(cls, title: str, modules: Sequence[ModuleType], **more: Any) -> "ChartPage":
        """Make a page of the charts that these modules declare for it."""
        declared = (each for module in modules for each in vars(module).values())
        own = {k.name: k for k in declared if isinstance(k, ChartType) and k.group == title}
        return cls(title, list(own.values()), **more)


def window_charts(page: ChartPage, family: Family) -> Page:
    charts = [draw(family) for draw in page.charts if "window" in draw.places]
    if not family.sweeps:
        charts = [each for each in charts if not each.blank] or charts[2:]
    return [column for column in (charts[:2], charts[2:4]) if column]


def reported_points(page: ChartPage, family: Family) -> Sequence[Pick | None]:
    found = [
        (value, sweep.key, position)
        for sweep in family.own
        for position, value in enumerate(sweep.column(page.ranked_by).tolist())
        if np.isfinite(value) and sweep.curve.biased[position]
    ]
    ranked: list[Pick] = [(key, position) for _, key, position in sorted(found)]
    if not found:
        every = [(sweep.key, position) for sweep in family.own for position in range(sweep.size)]
        return spread(every, len(page.ranks)) or [None]
    return [*dict.fromkeys(ranked[round(rank * (len(ranked) - 1))] for rank in page.ranks)]


def report_charts(page: ChartPage, data: DeviceData) -> Iterator[Chart]:
    family = Family([data], page.title)
    if family.chosen is None and (family.own or not page.reported_without_sweeps):
        return
    reported = [each for each in page.charts if "report" in each.places]
    yield from (draw(family) for draw in reported if not draw.at_point)
    for pick in reported_points(page, family):
        at_pick = Family([data], page.title, pick)
        yield from (draw(at_pick) for draw in reported if draw.at_point)
