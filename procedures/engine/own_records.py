"""A record of the current's fluctuations, for a lab's own step."""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.frequency_response import time_constant
from gfetlab.errors import GfetlabError
from gfetlab.setup.steps import MOST_SAMPLES
from gfetlab.storage.array_file import read_kept_record

from .meters import Meter
from .preamplifier import PreamplifierMeter
from .reader import Reader

# What is then left of the high-pass transient is still far above the noise. A spectrum's windows
# take that out, but a lab may look at the samples themselves, so it is given so much longer.
_TIME_CONSTANTS = 9.0


@dataclass(frozen=True)
class OwnRecord:
    rate: float
    currents: Array
    """As (device, sample)."""
    settled: Mask
    clipped: Mask


def _check(reader: Reader, seconds: float, rate: float) -> None:
    digitizer, count = reader.station.bench.digitizer, len(reader.members)
    if digitizer is None:
        raise GfetlabError(
            'A record needs a digitizer. Declare NEEDS = ("digitizer",) in the step.'
        )
    if not (seconds > 0 and 2 <= seconds * rate <= MOST_SAMPLES / count):
        raise GfetlabError(
            f"The records of a point must have 2 to {MOST_SAMPLES:,} samples in all."
        )
    digitizer.sampling.check_rate(rate, count)


def preamplifier_of(reader: Reader, meter: Meter) -> PreamplifierMeter:
    """The step's own if it has one, which must know when the preamplifier changes its path."""
    return meter if isinstance(meter, PreamplifierMeter) else PreamplifierMeter(reader)


def take_record(
    reader: Reader,
    own_meter: Meter,
    seconds: float,
    rate: float,
    timeout: float,
    place: tuple[int, int],
) -> OwnRecord:
    """`place` is the point's number and the record's at that point, by which a replay finds it."""
    _check(reader, seconds, rate)
    meter, recording = preamplifier_of(reader, own_meter), reader.assignment.recording
    settled = meter.settle_ac_path(meter.widest_range, timeout)
    reader.wait(_TIME_CONSTANTS * time_constant(meter.paths.ac.high_pass))
    meter.read_window("ac")  # This finds the range.
    if recording is not None:
        folders = [recording.step_folder(each.device.name) for each in reader.members]
        currents = np.array([read_kept_record(folder, *place)[0] for folder in folders])
        facts = recording.next("record")
    else:
        taken = meter.acquire(meter.needed["ac"], rate, seconds)
        if taken.clipped.any() and meter.needed["ac"] < meter.widest_range:
            taken = meter.acquire(meter.widest_range, rate, seconds)
        currents = np.array([each.volts for each in taken.records]) / meter.paths.ac.gain
        facts = {"rate": taken.records[0].rate, "clipped": taken.clipped.tolist()}
    reader.keep("record", facts)
    return OwnRecord(facts["rate"], currents, settled, np.array(facts["clipped"]))
