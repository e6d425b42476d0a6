"""Across devices of several areas: the leads' capacitance, apart from the gate's."""

from collections.abc import Sequence

import numpy as np

from gfetlab.analysis.ac.capacitance import across_areas
from gfetlab.blocks import Text
from gfetlab.models.gate_admittance import interface_behind
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import values_json
from gfetlab.results.quantity import Quantity

from .capacitance import MEASURED_CAPACITANCE, PATH_GAIN, WHOLE_AT, WHOLE_CAPACITANCE
from .experiment import Result
from .own_figure import figure
from .summary import Summary

LEAD_CAPACITANCE = Quantity("lead_capacitance", "Capacitance of the leads", "F")

# The largest area must be so many times the least.
_LEAST_RATIO = 1.5
_METHOD = "The devices are taken as alike in their leads, and in their capacitance per area. "
_TAKE_OUT = "To take the leads out of each device, give this value as lead_capacitance."
_NONE_LEFT = "No leads show beyond those that have been taken out."


def between_areas(summaries: Sequence[Summary]) -> Result | None:
    """None unless the capacitance was fitted on healthy devices of different areas."""
    table = [
        (
            *(each.device.width * each.device.length, whole.value, whole.error),
            *(dict(whole.shared).get(PATH_GAIN, 0.0), each.device.temperature),
        )
        for each in summaries
        if each.healthy and each.device.width and each.device.length
        if (whole := each.known(WHOLE_CAPACITANCE)) and each.known(MEASURED_CAPACITANCE)
    ]
    areas, read, errors, of_gain, temperatures = np.array(table, float).reshape(-1, 5).T
    if not (table and areas.max() >= _LEAST_RATIO * areas.min()):
        return None
    own = np.sqrt(errors**2 - of_gain**2)
    leads, (slope, error) = across_areas(areas, read, own, float(np.mean(of_gain / read)))
    low, middle, high = (
        interface_behind(slope + side * error, WHOLE_AT, float(temperatures.mean()))
        for side in (-1, 0, 1)
    )
    capacitance = unknown("the areas cannot determine it")
    if np.isfinite(low + high):
        capacitance = Estimate(middle, (high - low) / 2, "without the quantum capacitance")
    values = {LEAD_CAPACITANCE: Estimate(*leads), MEASURED_CAPACITANCE: capacitance}
    ends = np.array([0, 1.05 * areas.max()])
    drawn = figure(
        "Areas",
        *("Area (µm²)", "Capacitance (F)"),
        points={"devices": (1e12 * areas, read, errors)},
        lines={"devices": (1e12 * ends, leads[0] + slope * ends)},
    )
    return Result(
        title="The leads' capacitance from the areas",
        values=values,
        blocks=[Text(_METHOD + (_TAKE_OUT if leads[0] > 0 else _NONE_LEFT), quiet=True)],
        figures=[drawn],
        json={"areas": {"values": values_json(values)}},
    )
