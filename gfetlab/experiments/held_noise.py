"""The noise in a time step's readings, so that a bench of two SMUs can measure 1/f noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from gfetlab.analysis.noise.records import (
    LEAST_SAMPLES,
    RecordBias,
    RecordNoise,
    TimeRecord,
    analyse_noise,
)
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.frequency_response import averaging_power, low_pass_power
from gfetlab.dataset import Dataset, StepData
from gfetlab.storage.readings import sound_readings

# A row has the back gate's voltage minus what the wiring takes, which differs from bias to bias.
_VBS_DECIMALS = 2
_BEFORE_A_MARK = "Only the readings before the first mark enter the spectrum."


class _TimeKeys(Protocol):
    """What the analysis needs of a time step's table."""

    interval: float
    spacing: str


@dataclass(frozen=True)
class HeldNoise:
    """The noise while one bias was held."""

    step: int
    vbs: float
    row: Row
    """The last valid one at that bias."""
    noise: RecordNoise


def _meter_response(data: Dataset, interval: float, frequency: Array) -> Array:
    """|H|^2 of a reading: an SMU averages over its aperture, and a digitizer over the interval."""
    bench = data.bench
    assert bench is not None
    if bench.digitizer and bench.needs_preamplifier(data.device.array):
        filtered = low_pass_power(frequency, bench.paths.dc.low_pass)
        return filtered * averaging_power(frequency, interval)
    return averaging_power(frequency, bench.drain.reading_cycles / bench.mains)


def _of_step(data: Dataset, step: StepData) -> Iterator[HeldNoise]:
    response = partial(_meter_response, data, cast(_TimeKeys, step.settings).interval)
    last_rows = {int(row[columns.SWEEP]): row for row in step.valid_rows if row[columns.VDS_SET]}
    for hold, (time, current) in sound_readings(step.folder, last_rows).items():
        # What a dose does to the current is no noise, and neither is the binding that follows.
        marked = [mark.time for mark in data.marks if time[0] < mark.time < time[-1]]
        used = time < min(marked, default=np.inf)
        if used.sum() < LEAST_SAMPLES:
            continue
        row = last_rows[hold]
        bias = RecordBias(
            float(row[columns.VGS_SET]), float(row[columns.VDS_SET]), condition=str(data.condition)
        )
        record = TimeRecord(time[used], current[used], "A", bias)
        noise = analyse_noise(record, data.options.band, response)
        if marked:
            noise = replace(noise, notes=[_BEFORE_A_MARK, *noise.notes])
        vbs = round(float(np.nan_to_num(float(row[columns.VBS]))), _VBS_DECIMALS)
        yield HeldNoise(step.number, vbs, row, noise)


def held_noise(data: Dataset) -> list[HeldNoise]:
    """One for each bias that was held for enough readings, evenly spaced."""
    return [
        hold
        for step in data.steps
        if step.settings.tracked == "readings"
        and cast(_TimeKeys, step.settings).spacing == "linear"
        for hold in _of_step(data, step)
    ]
