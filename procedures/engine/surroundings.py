"""A bench's readouts and conditions: what is read at each point, and what a step waits for."""

import math
from collections.abc import Mapping

from gfetlab.basics.columns import Flag
from gfetlab.basics.four_probe import four_probe_columns
from gfetlab.errors import InstrumentError

from .assignment import PointResult
from .reader import Reader

_READING_INTERVAL = 1.0


class Surroundings:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._station, self._bench = reader, reader.station, reader.station.bench
        self._aims: dict[str, float] = {}

    def _read(self, name: str) -> float | None:
        value = self._station.readouts[name].read()
        return value if math.isfinite(value) else None

    def _is_there(self, name: str, value: float | None) -> bool:
        table = (self._bench.condition or {})[name]
        return value is not None and abs(value - self._aims[name]) <= table.tolerance

    def aim(self, conditions: Mapping[str, float | str]) -> bool:
        """Says whether any has changed."""
        tables = self._bench.condition or {}
        before, self._aims = (
            self._aims,
            {n: tables[n].value_of(n, v) for n, v in conditions.items()},
        )
        return self._aims != before

    def arrive(self) -> None:
        """Set the conditions, and wait until each has held."""
        clock = self._station.clock
        for name, value in self._aims.items():
            self._station.conditions[name].aim(value)
        for name in self._aims:
            table, began = (self._bench.condition or {})[name], clock.now()
            since = began
            while True:
                if not self._is_there(name, found := self._read(name)):
                    since = math.inf
                elif clock.now() - (since := min(since, clock.now())) >= table.hold:
                    break
                if clock.now() - began > table.settle_timeout + table.hold:
                    raise InstrumentError(
                        f"The {name} is {found} {table.unit}, and has not reached "
                        f"{self._aims[name]:g} {table.unit} in {table.settle_timeout:g} s."
                    )
                self._reader.wait(_READING_INTERVAL)

    def reading(self, name: str) -> float | None:
        """Once the instrument has settled. It is kept for replay."""
        table = self._bench.readouts[name]
        self._reader.wait(table.settling)
        value: float | None = self._reader.noted(f"{table.role}.{name}", lambda: self._read(name))
        return value

    def _readings(self, name: str) -> list[float | None]:
        """A readout's own value, and the further ones that the same reading gives."""
        table = self._bench.readouts[name]
        if not table.also:
            return [self.reading(name)]

        def read() -> list[float | None]:
            values = self._station.readouts[name].read_all()
            return [value if math.isfinite(value) else None for value in values]

        self._reader.wait(table.settling)
        return list(self._reader.noted(f"{table.role}.{name}", read))

    def enter(self, results: list[PointResult]) -> None:
        for name, table in self._bench.readouts.items():
            value, *others = self._readings(name)
            for result in results:
                for column, other in zip(table.further_columns, others, strict=True):
                    result.row[column] = math.nan if other is None else other
                result.row[table.column(name)] = math.nan if value is None else value
                if name in self._aims:
                    result.row[table.column(f"{name} set")] = self._aims[name]
                    if not self._is_there(name, value):
                        result.flags.add(Flag.OFF_CONDITION)
                if table.probe_spacing and value is not None:
                    sizes = result.member.device.width, result.member.device.length
                    result.row |= four_probe_columns(
                        result.row, value, table.probe_spacing, table.drive_current, sizes
                    )
