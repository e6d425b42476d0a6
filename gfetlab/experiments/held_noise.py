"""The noise in a time step's readings, or in a file's, up to the first mark."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from gfetlab.analysis.noise.records import (
    LEAST_SAMPLES,
    PowerResponse,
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
from gfetlab.importers.clocks import EPOCH
from gfetlab.importers.options import parse_mark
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


def _before_a_mark(
    data: Dataset, record: TimeRecord, moments: list[float], response: PowerResponse | None = None
) -> RecordNoise:
    """What a dose does to the current is no noise, and neither is the binding that follows."""
    time = record.time
    if not (marked := [each for each in moments if np.nanmin(time) < each < np.nanmax(time)]):
        return analyse_noise(record, data.options.band, response)
    used = time < min(marked)
    before = replace(record, time=time[used], values=record.values[used])
    noise = analyse_noise(before, data.options.band, response)
    return replace(noise, notes=[_BEFORE_A_MARK, *noise.notes])


def file_noise(data: Dataset) -> list[RecordNoise]:
    """One for each of a file's records and spectra."""
    found = []
    for source in data.records:
        if isinstance(source, TimeRecord) and data.options.mark:
            start = float(np.nanmin(source.time))
            times = (parse_mark(text).time for text in data.options.mark)
            moments = [each + start if each < EPOCH < start else each for each in times]
            found.append(_before_a_mark(data, source, moments))
        else:
            found.append(analyse_noise(source, data.options.band))
    return found


def _of_step(data: Dataset, step: StepData) -> Iterator[HeldNoise]:
    response = partial(_meter_response, data, cast(_TimeKeys, step.settings).interval)
    last_rows = {int(row[columns.SWEEP]): row for row in step.valid_rows if row[columns.VDS_SET]}
    for hold, (time, current) in sound_readings(step.folder, last_rows).items():
        row = last_rows[hold]
        bias = RecordBias(
            float(row[columns.VGS_SET]), float(row[columns.VDS_SET]), condition=str(data.condition)
        )
        record = TimeRecord(time, current, "A", bias)
        noise = _before_a_mark(data, record, [mark.time for mark in data.marks], response)
        if np.size(noise.source.values) < LEAST_SAMPLES:
            continue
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
