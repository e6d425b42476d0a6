"""Recorded readings, for the simulated instruments to serve in a replay."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.roles import Reading
from gfetlab.setup.bench import Terminal
from gfetlab.storage.journal import Readings, decode_values


class NotRecorded(Exception):
    """An instrument was asked for more than the first run read."""


class Playback:
    def __init__(self) -> None:
        self._queues: dict[str, deque[Any]] = {}
        self._records: Callable[[str, str], Array | None] = lambda _input, _name: None
        self.acquired: dict[str, Any] = {}
        """What the first run noted of the acquisition that was served last."""
        self.failure: Exception | None = None
        """Why an instrument could not serve a reading. On the wire there is no way to say."""

    def cue(self, readings: Readings, records: Callable[[str, str], Array | None]) -> None:
        """`records` gives a kept record by its input and its name in the point file."""
        self._queues = {role: deque(readings) for role, readings in readings.items()}
        self._records = records

    def peek(self, role: str) -> Any:
        if not self._queues.get(role):
            self.failure = NotRecorded(f"the first run took no further {role} reading there")
            raise self.failure
        return self._queues[role][0]

    def next(self, role: str) -> Any:
        self.peek(role)
        return self._queues[role].popleft()

    def skip_to_record(self, name: str) -> dict[str, Any] | None:
        queue = self._queues.get("digitizer", deque())
        if not any(reading.get("kept") == name for reading in queue):
            return None
        while queue[0].get("kept") != name:
            queue.popleft()
        return dict(queue[0])

    def current(self, terminal: Terminal) -> Reading:
        current, compliance = self.next(terminal)
        return Reading(math.inf if current is None else current, compliance)

    def sweep(self, role: str, frequency: Array, numbers: int) -> tuple[Array, dict[str, Any]]:
        """An analyzer's next trace, which must be of these frequencies, and what goes with it."""
        reading = self.next(role)
        values = decode_values(reading)
        if values.size != numbers or not np.allclose(reading["band"], frequency[[0, -1]], 1e-6):
            self.failure = NotRecorded(f"the first run's {role} took another sweep there")
            raise self.failure
        return values, reading

    def acquisition(self, inputs: Sequence[str], samples: int) -> Array:
        """Volts as (input, sample). A record that ended early is shorter than `samples`."""
        reading = self.acquired = self.next("digitizer")
        try:
            return np.stack([self._volts(reading, name, samples) for name in inputs])
        except Exception as error:
            self.failure = error
            raise NotRecorded from error

    def _volts(self, reading: dict[str, Any], name: str, samples: int) -> Array:
        blocks = np.array(reading["blocks"][name])
        record = self._records(name, reading["kept"]) if "kept" in reading else None
        if record is not None:
            return record
        # Only each block's mean and extremes were kept, since procedures use no more.
        size = reading.get("samples", samples) // len(blocks)
        mean, low, high = blocks.T
        volts = np.repeat((size * mean - low - high)[:, None] / (size - 2), size, axis=1)
        volts[:, 0], volts[:, 1] = low, high
        return volts.ravel()
