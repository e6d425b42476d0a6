"""The journal: for each point, what the instruments said and the rows that came of it.

It is the record. Results files are copies of its rows, and are rebuilt from it, so the devices of
an array never differ in which points they have. Replay serves its readings.
"""

import base64
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.durable import HeldFile, whole_lines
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
    method: int = 1
    """The format whose way of measuring took it, which a replay must follow."""


def encode_sweep(trace: NetworkTrace | PowerTrace) -> dict[str, Any]:
    """What a replay needs of an analyzer's sweep, to the last bit."""
    if isinstance(trace, NetworkTrace):
        data = trace.s.astype("<c16").tobytes()
        facts: dict[str, Any] = {
            "calibrated": float(trace.calibrated),
            "correction": trace.correction,
        }
    else:
        data = trace.level.astype("<f8").tobytes()
        facts = {"bandwidth": trace.noise_bandwidth, "seconds": trace.seconds}
    band = trace.frequency[[0, -1]].tolist()
    return {"band": band, "values": base64.b64encode(data).decode("ascii"), **facts}


def decode_values(reading: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(reading["values"]), "<f8").astype(float)


def append_entry(journal: HeldFile, entry: Entry) -> None:
    journal.append(json.dumps(entry.as_table(), separators=(",", ":"), allow_nan=False) + "\n")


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


def lines_by_device(path: Path) -> dict[str, list[str]]:
    """The rows alone. An array's devices ask one after another, and share one reading of it."""
    found = path.stat()
    return _lines_by_device(path, found.st_size, found.st_mtime_ns)


@lru_cache(maxsize=8)
def _lines_by_device(path: Path, _size: int, _changed: int) -> dict[str, list[str]]:
    lines: dict[str, list[str]] = {}
    for entry in read_entries(path):
        for name, line in entry.rows.items():
            lines.setdefault(name, []).append(line)
    return lines
