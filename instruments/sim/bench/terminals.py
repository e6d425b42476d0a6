"""The simulator's own record of what reached the device's terminals."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from gfetlab.errors import InputError


@dataclass(frozen=True)
class TerminalEvent:
    time: float
    terminal: str
    """Or "prober" or "matrix" for a move, with the largest voltage and whether any was on.

    Or "rf" for the network analyzer, with the peak that its stronger port would put on a gate.
    """
    volts: float
    on: bool
    current_limit: float


class TerminalLog:
    """Each change of an output, in a CSV file that is whole whenever the process dies."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("a", encoding="utf-8", newline="", buffering=1)
        except OSError as error:
            raise InputError(f"Cannot write the terminal log {path}: {error.strerror}.") from None
        self._writer = csv.writer(self._file)
        if self._file.tell() == 0:
            self._writer.writerow(field.name for field in fields(TerminalEvent))

    def write(self, event: TerminalEvent) -> None:
        self._writer.writerow(astuple(event))

    def close(self) -> None:
        self._file.close()
