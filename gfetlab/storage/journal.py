"""The journal: for each point, what the instruments said and the rows that came of it.

A point's line is written before its rows, so that rows torn by a crash can be made whole again,
and the devices of an array never differ in which points they have. Replay serves its readings.
"""

import base64
import json
from pathlib import Path
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.durable import append_line, whole_lines
from gfetlab.basics.schema import Table, validate
from gfetlab.errors import InputError
from gfetlab.roles import NetworkTrace, PowerTrace

from .events import Outcome

Readings = dict[str, list[Any]]
"""The readings of one point: by role, in the order in which they were taken."""


class Entry(Table):
    point: int
    opens: bool
    """The outputs were switched on for this point, so its readings begin with the meters' zero."""
    readings: Readings
    rows: dict[str, str]
    """By device, as lines of the results file."""
    outcomes: dict[str, Outcome]
    """The devices that were left after this point."""


def encode_sweep(trace: NetworkTrace | PowerTrace) -> dict[str, Any]:
    """What a replay needs of an analyzer's sweep, to the last bit."""
    if isinstance(trace, NetworkTrace):
        data, facts = trace.s.astype("<c16").tobytes(), {"calibrated": float(trace.calibrated)}
    else:
        data = trace.level.astype("<f8").tobytes()
        facts = {"bandwidth": trace.noise_bandwidth, "seconds": trace.seconds}
    band = trace.frequency[[0, -1]].tolist()
    return {"band": band, "values": base64.b64encode(data).decode("ascii"), **facts}


def decode_values(reading: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(reading["values"]), "<f8").astype(float)


def append_entry(path: Path, entry: Entry) -> None:
    append_line(path, json.dumps(entry.as_table(), separators=(",", ":"), allow_nan=False))


def read_entries(path: Path) -> list[Entry]:
    entries = []
    for number, line in enumerate(whole_lines(path)):
        try:
            entries.append(validate(Entry, json.loads(line), "it"))
            if entries[-1].point != number:
                raise ValueError(f"it holds point {entries[-1].point}")
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}, line {number + 1}, is damaged: {error}.") from None
    return entries
