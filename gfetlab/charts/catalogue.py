"""Which charts a device has, and which of them the window and the report show."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gfetlab.basics import columns

from . import channel, current, noise, overdrive, resonator, rf, views
from .chart import Axis, Chart, Page, Pick, spread
from .data import DeviceData
from .family import CHARTS, ChartType, Family, sweeps_of

DECLARED_IN = (current, noise, rf, views, overdrive, channel, resonator)
_GROUPS = ("Transfer", "Output", "Noise", "S-parameters", "Resonance", "RF noise")
# The points that a report shows: by their rank in this column, from the least (0) to the greatest.
_REPORTED = {
    "Noise": (columns.ID_RMS, (0, 0.5, 1)),
    "S-parameters": (columns.FT, (1,)),
    "Resonance": (columns.F0, (0.5,)),
    "RF noise": (columns.NOISE_FIGURE, (0, 1)),
}


def groups_of(data: DeviceData) -> list[str]:
    """With those of steps that are still to come, so that the window's tabs do not jump."""
    sweeps, file = [*data.sweeps, *data.expected], data.file
    held = (
        {"Noise": file.noise, "S-parameters": file.gains, "Resonance": file.resonance}
        if file
        else {}
    )
    names = [*_GROUPS, *(sweep.page for sweep in sweeps)]
    return [name for name in dict.fromkeys(names) if held.get(name) or sweeps_of(sweeps, name)]


def _column_chart(name: str, family: Family) -> Chart:
    """With the column of its errors, if there is one."""
    label, unit = [*re.split(r" \((.*)\)$", name), ""][:2]
    error = name.replace(label, f"{label} error", 1)
    known = any(error in sweep.rows[0] for sweep in family.own if sweep.rows)
    return family.chart(label, Axis(label, unit), name, error if known else None)


def types_of(family: Family) -> list[ChartType]:
    """A step's `CHARTS`, or else those declared for its page, or else one for each column."""
    step = next((sweep.step for sweep in family.own if sweep.page == family.group), None)
    declared = [each for each in CHARTS.values() if each.group == family.group]
    if step is None or (declared and not step.CHARTS):
        return declared
    plain = [name for name in step.own_columns if not re.search(r" error( \(|$)", name)]
    found = []
    for each in step.CHARTS or plain or [columns.ID]:
        name = each if isinstance(each, str) else each.__name__
        draw = partial(_column_chart, each) if isinstance(each, str) else each
        own = ChartType(name, family.group, draw, ("window", "report"))
        found.append(CHARTS.get(name, own) if isinstance(each, str) else own)
    return found


def window_charts(family: Family) -> Page:
    charts = [each.draw(family) for each in types_of(family) if "window" in each.places]
    if not family.sweeps:
        charts = [each for each in charts if not each.blank] or charts[2:]
    return [column for column in (charts[:2], charts[2:4]) if column]


def reported_points(family: Family) -> Sequence[Pick | None]:
    name, ranks = _REPORTED.get(family.group, (columns.POINT, (1,)))
    found = [
        (value, sweep.key, position)
        for sweep in family.own
        for position, value in enumerate(sweep.column(name).tolist())
        if np.isfinite(value) and sweep.curve.biased[position]
    ]
    ranked: list[Pick] = [(key, position) for _, key, position in sorted(found)]
    if not found:
        every = [(sweep.key, position) for sweep in family.own for position in range(sweep.size)]
        return spread(every, len(ranks)) or [None]
    return [*dict.fromkeys(ranked[round(rank * (len(ranked) - 1))] for rank in ranks)]


def report_charts(data: DeviceData) -> Iterator[Chart]:
    for group in groups_of(data):
        family = Family([data], group)
        if family.own and not family.chosen:
            continue
        types = [each for each in types_of(family) if "report" in each.places]
        charts = [each.draw(family) for each in types if not each.at_point]
        for pick in reported_points(family):
            charts += (t.draw(Family([data], group, pick)) for t in types if t.at_point)
        if group == "Noise" and data.file and not family.own:
            charts = [*map(noise.file_spectrum, spread(data.file.noise, 3)), noise.record(family)]
        yield from charts
