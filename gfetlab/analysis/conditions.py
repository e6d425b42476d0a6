"""A device's rows, sorted by the conditions that were set for them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.constants import zero_Celsius

from gfetlab.basics.columns import Row
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from .gathering import StepData

_TO_KELVIN = {"K": 0.0, "degC": zero_Celsius}


def _at_its_temperature(device: Device, bench: Bench, steps: Sequence[StepData]) -> Device:
    """A readout or a condition named "temperature" replaces the recipe's."""
    for name, table in bench.readouts.items():
        if name.lower() == "temperature" and table.unit in _TO_KELVIN:
            read = np.array([row[table.column(name)] for step in steps for row in step.rows], float)
            if (kelvin := read[read > -_TO_KELVIN[table.unit]] + _TO_KELVIN[table.unit]).size:
                return device.model_copy(update={"temperature": float(np.median(kelvin))})
    return device


def by_condition(
    device: Device, bench: Bench, steps: Sequence[StepData]
) -> Iterator[tuple[dict[str, float], Device, Sequence[StepData]]]:
    """Rows for which none was set, such as a screen's, count only if there are no others."""
    names = {table.set_column(n): table.column(n) for n, table in (bench.condition or {}).items()}

    def state(row: Row) -> tuple[tuple[str, float], ...]:
        return tuple((names[k], value) for k in names if math.isfinite(value := float(row[k])))

    states = dict.fromkeys(state(row) for step in steps for row in step.rows if names)
    for each in [each for each in states if each] or [()]:
        own = [
            replace(step, rows=[row for row in step.rows if state(row) == each]) for step in steps
        ]
        own = [step for step in own if step.rows]
        yield dict(each), _at_its_temperature(device, bench, own), own
