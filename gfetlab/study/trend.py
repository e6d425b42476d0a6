"""Any value against the date, a condition, a size or another value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gfetlab.basics.arrays import Array
from gfetlab.charts.chart import BLUE, INK, PALE, Axis, Chart, Series
from gfetlab.charts.family import key
from gfetlab.charts.scales import palette
from gfetlab.errors import InputError, suggest
from gfetlab.results.quantity import label_and_unit
from gfetlab.results.status import Status

from .table import ValueTable

DATE = "date"
_MOST_NAMED = 16
_HOURS_SHOWN = 48


def _column(table: ValueTable, name: str, flag: str) -> str:
    """Keys may have hyphens, and a condition may go without its unit."""
    known = {label_and_unit(each)[0]: each for each in table.conditions}
    known |= {each: each for each in (*table.conditions, *table.quantities, DATE)}
    for spelling in (name, name.replace("-", "_")):
        if spelling in known:
            return known[spelling]
    raise InputError(f"{flag}: these sources have no value '{name[:60]}'. {suggest(name, known)}")


def _along(table: ValueTable, rows: pd.DataFrame, name: str) -> tuple[Axis, Array, Array | None]:
    """An axis, and the rows' values and errors in its unit."""
    if name == DATE:
        hours = ((rows[DATE] - rows[DATE].min()).dt.total_seconds() / 3600).to_numpy()
        unit, size = ("Hours", 1) if hours.max() <= _HOURS_SHOWN else ("Days", 24)
        return Axis(f"{unit} since {rows[DATE].min():%Y-%m-%d %H:%M}"), hours / size, None
    values = rows[name].to_numpy(float)
    if name in table.conditions:
        label, unit = label_and_unit(name)
        return Axis(label[:1].upper() + label[1:], unit), values, None
    quantity = table.quantities[name]
    unit, scale = quantity.units_for(values.tolist())
    errors = np.nan_to_num(rows[f"{name}_error"].to_numpy(float))
    return Axis(quantity.label, unit), scale * values, scale * errors


def _labels(table: ValueTable, rows: pd.DataFrame, x: str) -> list[str]:
    """A device is followed through time and conditions. Against a value, a source is one set."""
    followed = x == DATE or x in table.conditions
    parts = [rows["device" if followed else "source"].astype(str)]
    if x in table.conditions and rows["source"].nunique() > 1:
        parts.insert(0, rows["source"])
    for heading in (each for each in table.conditions if each != x):
        label, unit = label_and_unit(heading)
        parts.append(
            rows[heading].map(lambda v, u=unit or label: "" if pd.isna(v) else f"{v:g} {u}")
        )
    return [", ".join(filter(None, row)) for row in zip(*parts, strict=True)]


def trend(table: ValueTable, y: str, x: str, devices: Sequence[str]) -> tuple[Chart, list[str]]:
    """The chart, and sentences on the rows that have no place in it."""
    y, x = _column(table, y, "--y"), _column(table, x, "--x")
    frame = table.frame
    for name in (name for name in devices if name not in set(frame["device"])):
        raise InputError(f"There is no device '{name}'. {suggest(name, frame['device'][:12])}")
    wanted = frame[frame["device"].isin(devices)] if devices else frame[frame["device"] != ""]
    drawable = (wanted["status"] == Status.OK) & wanted[y].notna() & wanted[x].notna()
    if (rows := wanted[drawable].sort_values(x, kind="stable")).empty:
        raise InputError(f"No healthy device has both {y} and {x}.")
    (across, xs, _), (up, ys, errors) = _along(table, rows, x), _along(table, rows, y)
    labels = np.array(_labels(table, rows, x))
    names, joined = sorted(set(labels.tolist())), x == DATE or x in table.conditions
    few = len(names) <= _MOST_NAMED
    colours = palette(len(names)) if few else [PALE if joined else BLUE] * len(names)
    series = []
    for name, colour in zip(names, colours, strict=True):
        own = labels == name
        error = None if errors is None or not few else errors[own]
        series.append(Series(xs[own], ys[own], colour, name, "circle", error=error, listed=few))
        series += [Series(xs[own], ys[own], colour, stroke="thin")] if joined else []
    if joined and not few:
        places = np.unique(xs)
        medians = np.array([np.median(ys[xs == each]) for each in places])
        series += [
            key("each device", colour=PALE, symbol="circle"),
            Series(places, medians, INK, "median"),
        ]
    title = f"{up.label} against {'the date' if x == DATE else across.label.lower()}"
    chart = Chart(title, across, up, series, simulated=bool(rows["simulated"].any()))
    left = f"{(~drawable).sum()} of {len(wanted)} rows"
    said = f"{left} are left out, as not healthy or lacking a value."
    return chart, [*table.notes, *([] if drawable.all() else [said])]
