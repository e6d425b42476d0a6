"""What the bench's other instruments read at each point, such as a thermometer or two probes."""

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.blocks import Figure
from gfetlab.charts.chart import Axis, Chart, Series, spread
from gfetlab.charts.data import held_bias
from gfetlab.charts.scales import palette
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate
from gfetlab.results.quantity import Quantity, key_from, label_and_unit

from .experiment import DeviceResult, Experiment, Result

_MOST_CURVES = 12


def _chart(data: Dataset, heading: str, y: Axis, in_time: bool) -> Chart:
    """Against the swept voltage. What has no sweep, or is meant to stand still, is against time."""
    swept = [sweep for sweep in data.sweeps if not sweep.from_records and sweep.curve.vgs.size > 1]
    # A screen is step 0, and is drawn only if there is nothing else.
    swept = [sweep for sweep in swept if sweep.key[0]] or swept
    curves: list[tuple[str, Array, Array]] = []
    if swept and not in_time:
        voltage = swept[0].curve.swept
        x = Axis(voltage.capitalize(), "V")
        for sweep in spread([s for s in swept if s.curve.swept == voltage], _MOST_CURVES):
            label = f"{held_bias(sweep.curve)}, {sweep.curve.direction}"
            values = np.array([row[heading] for row in sweep.rows], float)
            curves.append((label, getattr(sweep.curve, voltage), values))
    else:
        x = Axis("Time", "s")
        for step in data.steps:
            table = np.array([(row[columns.TIME], row[heading]) for row in step.rows], float)
            curves.append((f"step {step.number}", table[:, 0], table[:, 1]))
    series = [
        Series(across, values, colour, label, "circle")
        for (label, across, values), colour in zip(curves, palette(len(curves)), strict=True)
    ]
    return Chart(y.label, x, y, series)


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    if (bench := data.bench) is None:
        return None
    conditions = bench.condition or {}
    aims = {table.set_column(name) for name, table in conditions.items()}
    held = {table.column(name) for name, table in conditions.items()}
    values, figures = {}, []
    for heading in (each for each in bench.own_columns if each not in aims):
        read = np.array([row[heading] for step in data.steps for row in step.valid_rows], float)
        if not (read := read[np.isfinite(read)]).size:
            continue
        label, unit = label_and_unit(heading)
        label, key = label[:1].upper() + label[1:].replace("_", " "), f"readout_{key_from(label)}"
        quantity = Quantity(key, f"{label}, mean as read", unit, minor=True)
        # What follows the gate has no one value, so its range is given and no error.
        ends = " to ".join(quantity.text(Estimate(float(end))) for end in (read.min(), read.max()))
        values[quantity] = Estimate(float(read.mean()), None, f"the mean of points from {ends}")
        chart = _chart(data, heading, Axis(label, unit), in_time=heading in held)
        figures.append(
            Figure(key.replace("_", "-"), [chart], f"The readout {label}", overlays=True)
        )
    return Result(title="Readouts", values=values, figures=figures) if values else None


READOUTS = Experiment("readouts", _analyse)
