"""readings.csv: every reading at a held bias. It is only ever appended to."""

import io
import math
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.durable import HeldFile, append_copies, copy_whole, cut_torn_line, sync_folder
from gfetlab.errors import InputError

from .layout import edited_path, readings_path

if TYPE_CHECKING:
    import pandas as pd

READING = "Reading"
HELD = "Held (s)"
EQUIVALENT = "Equivalent Vgs (V)"
VBS_SET = "Vbs set (V)"
RESUMED = "resumed"
"""A flag of the first reading after the outputs had been off."""
COLUMNS = (
    *(READING, columns.SWEEP, columns.TIME, HELD, columns.VGS_SET, columns.VDS_SET, VBS_SET),
    *(columns.ID, EQUIVALENT, columns.FLAGS),
)
_READ_AT_ONCE = 2_000_000
_LONGEST_LINE = 1000


def line_of(numbers: Sequence[float], flags: str) -> str:
    """The values of `COLUMNS`. Eleven digits hold a tenth of a millisecond for a hundred days."""
    digits = (11, 11, 11, 11, 11, 11, 11, 7, 7)
    pairs = zip(numbers, digits, strict=True)
    return "".join("," if math.isnan(v) else f"{v:.{d}g}," for v, d in pairs) + flags


def last_reading(path: Path) -> tuple[int, float]:
    """How many readings are stored, and the time of the last."""
    if not path.exists():
        return 0, 0.0
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_LINE, 0))
        cells = [b"", *file.read().split(b"\n")][-2].split(b",")
    if cells[0] in (b"", READING.encode()):
        return 0, 0.0
    try:
        return int(cells[0]) + 1, float(cells[COLUMNS.index(columns.TIME)])
    except (ValueError, IndexError):
        raise _changed(path, "its last line is no reading") from None


def _begins(record: Path, path: Path) -> bool:
    """Whether the file holds nothing but the start of the record."""
    with record.open("rb") as whole, path.open("rb") as part:
        while piece := part.read(_READ_AT_ONCE):
            if piece != whole.read(len(piece)):
                return False
    return True


def restore_readings(record: Path, path: Path) -> str | None:
    """Make readings.csv what the journal's record says. Returns what the user should be told."""
    said = None
    try:
        if path.exists() and not _begins(record, path):
            path.rename(aside := edited_path(path))
            said = (
                f"{path} had been edited, and was rebuilt from the journal. The edited one is "
                f"kept as {aside.name}."
            )
        if not path.exists() or path.stat().st_size != record.stat().st_size:
            path.parent.mkdir(parents=True, exist_ok=True)
            with record.open("rb") as file:
                copy_whole(file, path, patient=False)
    except PermissionError:  # Excel locks a file that it has open.
        return (
            f"{path} is held by another program, and may lack readings that the journal has. "
            "Close it, and run `gfetlab report`."
        )
    return said


class ReadingsWriter:
    """Readings go to their `record` in the journal first, and readings.csv is a copy of that.

    Outside a run there is no journal, and the file is its own record. `notify` is told of a file
    that had to be written again.
    """

    def __init__(self, path: Path, record: Path | None, notify: Callable[[str], None]) -> None:
        self._path, self._notify, record = path, notify, record or path
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not record.exists():  # A run of an earlier release has no record.
            with path.open("rb") as file:
                copy_whole(file, record)
        cut_torn_line(record)
        self.count = last_reading(record)[0]
        self._record = HeldFile(record, notify)
        if not record.stat().st_size:
            self._record.append(",".join(COLUMNS) + "\n")
            sync_folder(path.parent.parent)
        self._restore()

    def _restore(self) -> None:
        if self._path != self._record.path and (
            said := restore_readings(self._record.path, self._path)
        ):
            self._notify(said)

    def write(self, lines: Sequence[str]) -> None:
        """They are on the disk when this returns."""
        self._record.put_back_if_lost()
        size = self._record.path.stat().st_size
        self._record.append("".join(f"{line}\n" for line in lines))
        if self._path == self._record.path:
            return
        # One that is locked catches up when it is free again.
        with suppress(PermissionError):
            # This finds a lock before anything is compared, and makes a file that was deleted.
            self._path.parent.mkdir(parents=True, exist_ok=True)
            append_copies(self._path, [])
            if self._path.stat().st_size == size:
                append_copies(self._path, lines)
            else:
                self._restore()

    def close(self) -> None:
        with suppress(OSError):  # A full disk has been reported by the write.
            self._record.put_back_if_lost()
        self._record.close()
        with suppress(OSError):
            # Half a line in the copy would pass for an edit, once the record has lost it.
            cut_torn_line(self._record.path)
            self._restore()


@dataclass
class GrowingTable:
    """Reads what was added to a CSV file since the last look, a bounded piece at a time."""

    path: Path
    needed: Sequence[str]
    _offset: int = 0
    _header: bytes = b""

    def new_rows(self) -> Iterator["pd.DataFrame"]:
        import pandas as pd

        while piece := self._whole_lines():
            lines = [each for each in piece.splitlines() if each and not each.startswith(b"#")]
            if lines and not self._header:
                self._header = lines.pop(0)
            if not lines:
                continue
            types = {name: str if name in columns.TEXT_COLUMNS else float for name in self.needed}
            text = io.BytesIO(b"\n".join([self._header, *lines]))
            try:
                table = pd.read_csv(text, usecols=self.needed, dtype=types)
            except ValueError as error:
                raise _changed(self.path, str(error)[:200]) from None
            yield table.fillna(dict.fromkeys(columns.TEXT_COLUMNS, ""))

    def _whole_lines(self) -> bytes:
        if not self.path.exists() or self.path.stat().st_size <= self._offset:
            return b""
        with self.path.open("rb") as file:
            file.seek(self._offset, os.SEEK_SET)
            piece = file.read(_READ_AT_ONCE)
        piece = piece[: piece.rfind(b"\n") + 1]
        self._offset += len(piece)
        return piece


def are_sound(table: "pd.DataFrame") -> "pd.Series":
    """Which readings have a current, and no flag that bars them from an analysis."""
    flagged = table[columns.FLAGS].str.contains("|".join(columns.INVALID))
    return table[columns.ID].notna() & ~flagged


def sound_readings(step_folder: Path, holds: Collection[int]) -> dict[int, tuple[Array, Array]]:
    """The times and the currents at each of these held biases."""
    pieces: dict[int, list[Array]] = {}
    for table in GrowingTable(readings_path(step_folder), COLUMNS).new_rows():
        wanted = table[are_sound(table) & table[columns.SWEEP].isin(list(holds))]
        for hold, own in wanted.groupby(columns.SWEEP):
            pieces.setdefault(int(hold), []).append(own[[columns.TIME, columns.ID]].to_numpy())
    tables = {hold: np.concatenate(own) for hold, own in pieces.items()}
    return {hold: (table[:, 0], table[:, 1]) for hold, table in tables.items()}


def _changed(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: {cause}. The file was changed after the run: restore it, and edit only copies."
    )
