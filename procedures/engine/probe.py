"""The bench as a lab's own step sees it: guarded, and with every reading kept for replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.errors import GfetlabError
from gfetlab.setup.bench import VOLTAGE_KEYS
from gfetlab.setup.steps import Step

from .assignment import PointResult
from .meters import Meter
from .reader import Reader


class Probe:
    """At one settled bias. Wait and read only through it, or a replay cannot follow."""

    def __init__(self, reader: Reader, meter: Meter, results: list[PointResult]) -> None:
        self._reader, self._meter, self._results = reader, meter, results
        levels = reader.station.bias.levels
        self.vgs, self.vds, self.vbs = levels["gate"], levels["drain"], levels.get("back_gate", 0.0)
        """The point's own voltages, as they were set."""

    def move(
        self, vgs: float | None = None, vds: float | None = None, vbs: float | None = None
    ) -> None:
        """At the bench's slew rates. A voltage beyond a limit is refused."""
        given = {"vgs": vgs, "vds": vds, "vbs": vbs}
        levels = {t: level for t, key in VOLTAGE_KEYS.items() if (level := given[key]) is not None}
        self._reader.station.bias.move(levels, self._reader.should_stop)

    def wait(self, seconds: float) -> None:
        self._reader.wait(seconds)

    def instrument(self, name: str) -> Any:
        """The driver of the bench file's [instrument.NAME], which goes off with the bias."""
        return self._reader.station.instrument(name)

    def time(self) -> float:
        """The bench's, in seconds."""
        return self._reader.time()

    def current(self) -> Array:
        """The drain current of each device under the probes. A bad reading flags the point."""
        found = self._meter.read()
        for result, each in zip(self._results, found, strict=True):
            result.flags |= each.flags
        return np.array([each.current for each in found])


def enter_values(step: Step, values: object, results: list[PointResult]) -> None:
    """Put what a step's `measure` returned into the rows, or say what is wrong with it."""
    if not isinstance(values, Mapping):
        raise GfetlabError(
            f"{step.procedure} must return a dictionary of its COLUMNS from measure(), and "
            f"gave {values!r:.60}."
        )
    for name, value in values.items():
        if name not in step.own_columns:
            raise GfetlabError(f"{step.procedure} gave '{name}', not in its COLUMNS.")
        try:
            numbers = np.broadcast_to(value, len(results)).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise GfetlabError(
                f"{step.procedure} gave {value!r:.60} for '{name}'. It must be a real number, or "
                f"one for each of the {len(results)} devices under the probes."
            ) from None
        for result, number in zip(results, numbers.tolist(), strict=True):
            result.row[name] = number
