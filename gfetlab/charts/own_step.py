"""The page of a step that declares no charts: one for each column, and each array that it keeps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.errors import UnreadablePoint
from gfetlab.results.formatting import heading
from gfetlab.results.quantity import key_from, label_and_unit
from gfetlab.setup.steps import Step
from gfetlab.storage.array_file import read_arrays

from .chart import BLUE, Axis, Chart, Series
from .family import NO_POINTS, ChartType, Draw, Family
from .pages import ChartPage

# Positive values that span more than this factor get a logarithmic axis, unless evenly spaced.
_LOGARITHMIC_FROM = 100.0
_MOST_MARKED = 200


def _error_heading(name: str) -> str:
    label, unit = label_and_unit(name)
    return heading(f"{label} error", unit)


def _without_errors(names: Sequence[str]) -> list[str]:
    """One that is named as in "Change error" gives another's error bars, and has no chart."""
    errors = {_error_heading(name) for name in names}
    return [name for name in names if name not in errors]


def _column_chart(name: str, family: Family) -> Chart:
    label, unit = label_and_unit(name)
    error = _error_heading(name)
    known = any(error in sweep.rows[0] for sweep in family.own if sweep.rows)
    return family.chart(label, Axis(label, unit), name, error if known else None)


def _axis(name: str, values: Array) -> Axis:
    known = values[np.isfinite(values)]
    wide = known.size > 2 and known.min() > 0 and known.max() > _LOGARITHMIC_FROM * known.min()
    return Axis(*label_and_unit(name), log=bool(wide and np.median(known) < known.max() / 4))


def _array_chart(across: str, name: str, family: Family) -> Chart:
    label = label_and_unit(name)[0]
    blank = Chart(label, Axis(*label_and_unit(across)), Axis(*label_and_unit(name)))
    if family.chosen is None or (run := family.data.run) is None:
        return replace(blank, empty=NO_POINTS)
    sweep, position = family.chosen
    folder = run.step_folder(sweep.data.device.name, sweep.key[0])
    try:
        kept = read_arrays(folder, int(sweep.rows[position][columns.POINT]))
    except UnreadablePoint as error:
        return replace(blank, empty=str(error))
    if name not in kept:
        return replace(blank, empty="This point has not kept it.")
    x, y, where = kept[across], kept[name], sweep.where(position)
    errors = kept.get(_error_heading(name))
    marked = errors is not None or x.size <= _MOST_MARKED
    series = Series(x, y, BLUE, label, "circle" if marked else None, error=errors, listed=False)
    return Chart(f"{label} at {where}", _axis(across, x), _axis(name, y), [series], note=where)


def own_page(title: str, step: Step) -> ChartPage:
    def declared(name: str, against: str, draw: Draw, at_point: bool) -> ChartType:
        label = label_and_unit(name)[0]
        return ChartType(
            f"{step.label}-{key_from(label)}".replace("_", "-"),
            f"{label} against {against}",
            title,
            draw,
            ("window", "report"),
            at_point,
            overlays="none" if at_point else "all",
        )

    charts = [
        declared(name, step.swept.capitalize(), partial(_column_chart, name), False)
        for name in _without_errors(step.own_columns) or [columns.ID]
    ]
    if step.own_arrays:
        across, *others = step.own_arrays
        against = f"{label_and_unit(across)[0].lower()}, at one point"
        charts += [
            declared(name, against, partial(_array_chart, across, name), True)
            for name in _without_errors(others)
        ]
    return ChartPage(title, charts)
