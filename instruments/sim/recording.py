"""An earlier run's folder, point by point, for the simulated instruments to serve."""

from functools import partial
from pathlib import Path
from typing import Any

from gfetlab.basics.arrays import Array
from gfetlab.errors import GfetlabError
from gfetlab.instruments.drivers.catalogue import SOURCES
from gfetlab.setup.bench import UNPROTECTED, Bench
from gfetlab.storage import layout
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Entry, read_entries
from gfetlab.storage.point_file import RECORD, read_record, read_spectrum
from gfetlab.storage.run_folder import RunFolder

from .playback import Playback


class RecordedRun:
    def __init__(self, run: RunFolder) -> None:
        self.playback, self._run = Playback(), run
        self._visits, self._left = run.info.recipe.visits, {e.name: e for e in run.info.devices}
        self._visit, self._step = self._visits[0], 0
        self._entries: list[Entry] = []

    def bench(self) -> Bench:
        """The first run's, without what only moves, and with no code named by a stored file."""
        bench = self._run.info.bench
        journals = sorted((self._run.path / layout.JOURNAL_FOLDER).glob("*.jsonl"))
        changes: dict[str, object] = {"prober": None, "matrix": None}
        for terminal, source in bench.sources.items():
            if source.driver not in SOURCES:
                read = any(terminal in e.readings for j in journals[:1] for e in read_entries(j))
                limit = 1.0 if read else UNPROTECTED
                like = {"driver": "keithley2450" if read else "ni-daq", "current_limit": limit}
                changes[terminal] = source.model_copy(update=like)
        return bench.model_copy(update=changes)

    def turn_to(self, visit: int, step: int) -> None:
        self._visit, self._step = self._visits[visit - 1], step
        self._entries = read_entries(layout.journal_path(self._run.path, visit, step))

    def left_before(self, point: int) -> dict[str, Outcome]:
        measured = self._entries[point].rows if point < len(self._entries) else ()
        listed = (self._left[device.name] for device in self._visit)
        return {
            each.name: Outcome(status=each.status, text=each.fault or "")
            for each in listed
            if each.status and each.name not in measured
        }

    def stretch(self, first: int) -> int:
        if first < len(self._entries):
            later = (entry.point for entry in self._entries[first + 1 :] if entry.opens)
            return next(later, len(self._entries))
        raise GfetlabError(
            f"Point {first} of step {self._step} of {self._visit[0].name} was never recorded in "
            f"{self._run.path}, so the replay ends there."
        )

    def cue(self, point: int) -> None:
        self.playback.cue(self._entries[point].readings, partial(self._record, point))

    def time(self) -> float:
        return float(self.playback.next("clock"))

    def next_record(self) -> dict[str, Any]:
        return dict(self.playback.peek("digitizer"))

    def step_folder(self, device: str) -> Path:
        return self._run.step_folder(device, self._step)

    def _path(self, device: str, point: int) -> Path:
        return layout.point_path(self.step_folder(device), point)

    def _keeps_records(self) -> bool:
        return getattr(self._run.info.recipe.steps[self._step], "keep", None) != "none"

    def _record(self, point: int, input_name: str, name: str) -> Array | None:
        digitizer = self._run.info.bench.digitizer
        assert digitizer is not None
        (device,) = (d for d in self._visit if digitizer.channels[d.channel_index].ac == input_name)
        path = self._path(device.name, point)
        record = read_record(path, name, as_taken=True)
        if record is None and name == RECORD and self._keeps_records():
            raise GfetlabError(f"{path} has lost its record")
        return record.volts if record else None

    def density(self, device: str, point: int, name: str) -> Array | None:
        if self._keeps_records():
            return None
        stored = read_spectrum(self._path(device, point))
        return stored.density if name == RECORD else stored.floor
