"""What can be open in the window: a run folder, other programs' files, or a recipe's preview."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.wafer.overview import device_values
from gfetlab.app.history import describe_run
from gfetlab.basics import columns
from gfetlab.basics.quantities import format_duration
from gfetlab.charts.data import DeviceData
from gfetlab.charts.wafer import Verdict
from gfetlab.errors import GfetlabError
from gfetlab.importers.file_analysis import FileAnalysis, FileDevice
from gfetlab.report import files as file_report
from gfetlab.report.device import device_blocks
from gfetlab.report.html import Banner, Block, Heading, Rows, Text
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.storage import layout
from gfetlab.storage.events import Event
from gfetlab.storage.run_analysis import analyse_one, device_summary
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.run_tracks import RunTracks
from gfetlab.storage.status import KILLED

from .fitting import Choices
from .messages import PREVIEW, PointMessage, SourceInfo

_DEVICES_KEPT = 10
_EVENTS_SHOWN = 300


class Source:
    """By itself, a recipe that has not been measured."""

    def __init__(self, info: SourceInfo, devices: Sequence[Device]) -> None:
        self.info, self.devices = info, {device.name: device for device in devices}
        self.choices = Choices()
        self.latest = info.devices[0]
        """The device to show if none was chosen."""
        self.verdicts: dict[str, Verdict] = {}
        self.unanalysed: list[str] = []
        self._data: dict[str, DeviceData] = {}

    def data(self, name: str) -> DeviceData:
        found = self._data.pop(name, None) or self._load(name)
        self._data[name] = found
        if len(self._data) > _DEVICES_KEPT:
            del self._data[next(iter(self._data))]
        return found

    def _load(self, name: str) -> DeviceData:
        raise NotImplementedError

    def analyse_next(self) -> None:
        """Analyse one more device for the map."""

    def results(self, name: str) -> list[Block]:
        return []

    def analysis(self, name: str) -> DeviceAnalysis | None:
        return None


class Preview(Source):
    def __init__(self, recipe: Recipe) -> None:
        names = tuple(device.name for device in recipe.devices)
        super().__init__(SourceInfo(PREVIEW, "Recipe", "not measured", names), recipe.devices)
        self._recipe = recipe

    def _load(self, name: str) -> DeviceData:
        return DeviceData(self.devices[name], self._recipe.steps)


class RunSource(Source):
    def __init__(self, folder: Path) -> None:
        self.run = run = RunFolder.open(folder)
        stored = run.info
        status: str = KILLED if stored.status == "running" and not run.is_alive() else stored.status
        info = SourceInfo(
            key=str(folder.resolve()),
            name=folder.resolve().name,
            status=status,
            devices=tuple(entry.name for entry in stored.devices),
            simulated=stored.simulated,
            folder=folder.resolve(),
            resumable=status not in ("running", "complete") and not stored.origin.replay_of,
            bench_file=stored.origin.bench_file,
            left_early=stored.left_early or "",
            listed=describe_run(folder),
        )
        super().__init__(info, stored.recipe.devices)
        self.choices, self.tracks = Choices(model=stored.origin.model), RunTracks(run)
        self._analysed: tuple[DeviceData, int, DeviceAnalysis] | None = None
        self.verdicts = {each.name: (each.status, {}) for each in stored.devices if each.status}
        begun = [name for name in info.devices if run.device_folder(name).exists()]
        if analysed := self._stored_verdicts():
            self.verdicts = analysed
        else:
            self.unanalysed = [name for name in begun if name not in self.verdicts]
        sound = [name for name in begun if self.verdicts.get(name, ("ok",))[0] == "ok"]
        self.latest = (sound or begun or info.devices)[0 if status == "complete" else -1]
        if not begun:
            self.latest = info.devices[0]

    def _stored_verdicts(self) -> dict[str, Verdict]:
        path = self.run.path / layout.ANALYSIS_FILE
        # A file that is missing, stale or damaged only costs the time to analyse again.
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            summaries = json.loads(path.read_bytes())["devices"]
            if self.run.info.status == summaries[0]["run_status"] == "complete":
                return {each["name"]: _verdict(each) for each in summaries}
        return {}

    def _load(self, name: str) -> DeviceData:
        steps = self.run.info.recipe.steps
        data = DeviceData(self.devices[name], steps, self.run)
        for number in steps:
            for row in self.run.read_step(name, number).rows:
                data.add_row(number, row)
        return data

    def take(self, news: PointMessage | Event) -> None:
        if isinstance(news, Event):
            if news.device and news.status:
                self.verdicts[news.device] = (news.status, {})
            return
        name, number = news.device, int(news.row[columns.POINT])
        if name in self._data and not self._data[name].add_row(news.step, news.row):
            del self._data[name]
        # The devices of an array take turns, so stay with one of them.
        here, shown = self.devices[name], self.devices[self.latest]
        together = here.array and (here.array, here.place) == (shown.array, shown.place)
        if not together or self.verdicts.get(self.latest, ("ok",))[0] != "ok":
            self.latest = name
        steps = self.run.info.recipe.steps
        if news.step == max(steps) and number + 1 == steps[news.step].point_count:
            self.unanalysed.append(name)

    def analyse_next(self) -> None:
        if self.unanalysed:
            name = self.unanalysed.pop(0)
            index = self.info.devices.index(name)
            try:
                summary = device_summary(self.run, index, analyse_one(self.run, index))
                planned = sum(step.point_count for step in self.run.info.recipe.steps.values())
                if summary["points"] == planned:
                    self.verdicts[name] = _verdict(summary)
            except GfetlabError:
                self.verdicts[name] = ("unreadable", {})

    def analysis(self, name: str) -> DeviceAnalysis:
        data = self.data(name)
        if self._analysed is None or self._analysed[:2] != (data, data.version):
            found = analyse_one(self.run, self.info.devices.index(name))
            self._analysed = data, data.version, found
        return self._analysed[2]

    def results(self, name: str) -> list[Block]:
        analysis = self.analysis(name)
        fault = self.run.info.devices[self.info.devices.index(name)].fault
        return [
            Heading(f"{name}: {analysis.status}"),
            *([Banner("Ended early", fault)] if fault else []),
            *(device_blocks(analysis) if analysis.curves else []),
        ]

    def log(self) -> Iterator[Block]:
        info, events = self.run.info, self.run.events()[-_EVENTS_SHOWN:]
        yield from (Banner("Left early", text) for text in [info.left_early] if text)
        yield Heading(f"{self.info.name}: {self.info.status}")
        yield Text(f"Started {info.started.replace('T', ' ')}, in {self.info.folder}", quiet=True)
        yield from (Banner(title, text) for title, text in [("Error", info.error)] if text)
        yield Text(info.origin.replay_note or "")
        yield Rows(("Role", "Instrument"), list(info.instruments.items()))
        yield Heading("Events, the latest first" if events else "No faults, pauses or resumes")
        rows = [(format_duration(e.time), e.device or "", e.text) for e in reversed(events)]
        yield Rows(("Bench time", "Device", "What happened"), rows)


def _verdict(summary: dict[str, Any]) -> Verdict:
    return summary["status"], device_values(summary) if "sweeps" in summary else {}


class FileSource(Source):
    def __init__(self, files: Sequence[FileAnalysis]) -> None:
        self.files = files
        self._found: dict[str, tuple[FileAnalysis, FileDevice]] = {}
        for file in files:
            for device in file.devices:
                name = device.name
                while name in self._found:
                    name += "'"
                self._found[name] = file, device
        more = f" and {len(files) - 1} more" * (len(files) > 1)
        key = "\n".join(str(file.path.resolve()) for file in files)
        losses = " ".join(sentence for file in files for sentence in file.losses)
        understood = " ".join(files[0].understood)
        name = files[0].path.name + more
        kind = files[0].format if len(files) == 1 else f"{len(files)} files"
        info = SourceInfo(key, name, kind, tuple(self._found), understood=understood, losses=losses)
        devices = [
            (each.analysis.device if each.analysis else Device()).model_copy(update={"name": name})
            for name, (_, each) in self._found.items()
        ]
        super().__init__(info, devices)
        self.verdicts = {name: _verdict(each.summary) for name, (_, each) in self._found.items()}
        self.latest = min(self._found, key=lambda name: self.verdicts[name][0] != "ok")

    def _load(self, name: str) -> DeviceData:
        return DeviceData(self.devices[name], file=self._found[name][1])

    def analysis(self, name: str) -> DeviceAnalysis | None:
        return self._found[name][1].analysis

    def results(self, name: str) -> list[Block]:
        file, found = self._found[name]
        return [
            *file_report.understood_blocks(file),
            Heading(f"{name}: {found.status}"),
            *file_report.blocks_of(found),
        ]
