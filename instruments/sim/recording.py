"""An earlier run's folder, point by point, for the simulated instruments to serve."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gfetlab.basics.arrays import Array
from gfetlab.basics.schema import validate
from gfetlab.errors import FinishedEarly, GfetlabError
from gfetlab.instruments.declarations.ni_daq import NI_6363, DaqModel, NiInputs
from gfetlab.instruments.declarations.preamplifiers import TwoPath
from gfetlab.setup.bench import Bench
from gfetlab.setup.role_tables import UNPROTECTED, PreamplifierTable, Sampling
from gfetlab.setup.wafer import Visit
from gfetlab.storage import layout
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Entry, read_entries
from gfetlab.storage.point_file import FLOOR_RECORD, RECORD, read_record, read_spectrum
from gfetlab.storage.run_folder import RunFolder

from .playback import Playback


class _StoredPreamplifier(PreamplifierTable):
    implementation = TwoPath.implementation


class _StoredDigitizer(NiInputs):
    @property
    def card(self) -> DaqModel:
        sampling = self._stored("sampling", Sampling)
        return replace(NI_6363, sampling=sampling, differential=tuple(self.inputs))


class RecordedRun:
    def __init__(self, run: RunFolder) -> None:
        self.playback, self._run = Playback(), run
        self._left = {entry.name: entry for entry in run.info.devices}
        self._visit, self._step, self._method = run.info.recipe.visits[0], 0, 1
        self._entries: list[Entry] = []

    def bench(self) -> Bench:
        """The first run's, without what only moves, and with no code named by a stored file."""
        bench = self._run.info.bench_as_found.model_copy(update={"prober": None, "matrix": None})
        stand_ins = {
            role: self._stand_in(role, table)
            for role, table in bench.drivers.items()
            if table.names_code or not table.is_built_in
        }
        return bench.with_tables(stand_ins)

    def _stand_in(self, role: str, table: Any) -> Any:
        """A built-in driver that can serve what a lab's own read."""
        role_table: Any = next(each for each in type(table).__mro__ if "role" in vars(each))
        keys = {key: getattr(table, key) for key in role_table.model_fields if key != "channel"}
        if "." in role:  # Its values are in the journal, and nothing need answer.
            return role_table.model_construct(**keys)
        if table.facts:
            kind: Any = _StoredDigitizer if role == "digitizer" else _StoredPreamplifier
            return kind.model_construct(**keys, **{k: table.model_extra[k] for k in table.facts})
        journals = sorted((self._run.path / layout.JOURNAL_FOLDER).glob("*.jsonl"))
        if table.role != "source":
            keys["driver"] = next(iter(table.drivers().built_in))
        elif any(role in e.readings for j in journals[:1] for e in read_entries(j)):
            keys |= {"driver": "keithley2450", "current_limit": 1.0}
        else:
            keys |= {"driver": "ni-daq", "current_limit": UNPROTECTED}
        return validate(table.drivers().load(keys["driver"]), keys, "The replay")

    def turn_to(self, number: int, visit: Visit, step: int) -> None:
        self._visit, self._step = visit, step
        self._entries = read_entries(layout.journal_path(self._run.path, number, step))

    def entries(self) -> list[Entry]:
        return self._entries

    def method(self) -> int:
        return self._method

    def _is_copied(self, entry: Entry) -> bool:
        """A leak cut it short, or it was shared with a device whose files have been set aside."""
        leaked = any(each.status in ("leaky", "skipped") for each in entry.outcomes.values())
        return leaked or not entry.rows.keys() <= {device.name for device in self._visit}

    def copy(self, first: int, last: int | None, into: RunFolder) -> list[Entry]:
        entries, names = self._entries[first:last], [device.name for device in self._visit]
        points = {layout.point_path(Path(), entry.point).stem for entry in entries}
        for name in names:
            for path in self.step_folder(name).glob("*"):
                if path.stem in points or (not path.stem.isdigit() and path.is_file()):
                    (folder := into.step_folder(name, self._step)).mkdir(
                        parents=True, exist_ok=True
                    )
                    shutil.copyfile(path, folder / path.name)
        return [
            entry.model_copy(update={"rows": {k: v for k, v in entry.rows.items() if k in names}})
            for entry in entries
        ]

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
            # What follows a copied point without a new start cannot be worked out either.
            if self._is_copied(entry := self._entries[first]) or not entry.opens:
                return first
            self._method = entry.method
            later = (e.point for e in self._entries[first + 1 :] if e.opens or self._is_copied(e))
            return next(later, len(self._entries))
        if self._run.info.status == "finished":
            raise FinishedEarly
        raise GfetlabError(
            f"Point {first} of step {self._step} of {self._visit[0].name} was never recorded in "
            f"{self._run.path}, so the replay ends there."
        )

    def cue(self, point: int) -> None:
        self.playback.cue(self._entries[point].readings, partial(self._record, point))

    def next(self, role: str) -> Any:
        return self.playback.next(role)

    def skip_to_record(self, name: str) -> dict[str, Any] | None:
        return self.playback.skip_to_record(name)

    def envelope(self, input_name: str) -> list[list[float]]:
        return list(self.playback.acquired["blocks"][input_name])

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
        second = stored.pair[-1].density if stored.pair else None
        return {RECORD: stored.density, FLOOR_RECORD: stored.floor}.get(name, second)
