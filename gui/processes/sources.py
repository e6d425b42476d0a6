"""What can be open in the window: a run folder, other programs' files, or a recipe's preview."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gfetlab.app.history import describe_run
from gfetlab.basics import columns
from gfetlab.basics.quantities import format_duration
from gfetlab.blocks import Banner, Block, Heading, Rows, Text
from gfetlab.charts.data import DeviceData
from gfetlab.dataset import Setpoint
from gfetlab.errors import GfetlabError
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.summary import Summary
from gfetlab.results.status import FAILURES, Status
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.storage.events import Event
from gfetlab.storage.marks import read_marks
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.run_tracks import RunTracks
from gfetlab.storage.status import present_status
from gfetlab.study import files, runs
from gfetlab.study.comparison import Side
from gfetlab.study.outline import understood_blocks
from gfetlab.study.overview import reason_for_status
from gfetlab.study.stored_values import stored_values
from gfetlab.study.study import Study

from .course import Course
from .fitting import Choices
from .messages import PREVIEW, PointMessage, SourceInfo, status_text
from .time_page import LiveShifts

_DEVICES_KEPT = 10
_EVENTS_SHOWN = 300
_UNREADABLE = "unreadable"


class Source:
    """What the window keeps of a study's source: the user's choices, and how far it is analysed."""

    def __init__(self, info: SourceInfo, devices: Sequence[Device]) -> None:
        self.info, self.devices = info, {device.name: device for device in devices}
        self.choices = Choices()
        self.latest = info.devices[0]
        """The device to show if none was chosen."""
        self.study = Study([])
        self.model_was_chosen = False
        self.statuses: dict[str, str] = {}
        self.faults: dict[str, str] = {}
        """Why the run left a device."""
        self.judged: dict[str, Sequence[Summary]] = {}
        """The devices that have been measured and analysed."""
        self.stored: dict[str, Sequence[Summary]] = {}
        """Their values as the run has kept them, which fill the map and the list at once."""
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

    def take_over(self, earlier: "Source") -> None:
        """Keep what was chosen and worked out when the same source was opened before."""
        self.choices, self.model_was_chosen = earlier.choices, earlier.model_was_chosen

    def analyse_next(self) -> None:
        """Analyse one more device for the map."""

    @property
    def is_analysed(self) -> bool:
        """Whether the results across its devices can be had without a wait."""
        whole = _UNREADABLE not in self.statuses.values()
        return (
            bool(self.study.sources)
            and whole
            and not self.unanalysed
            and self.info.status != "running"
        )

    def summaries(self) -> list[Sequence[Summary]]:
        """Each device's summaries, as far as they are known."""
        if self.is_analysed and len(self.judged) > 1:
            self.stored = {}
            whole = zip(self.devices, self.study.sources[0].summaries, strict=True)
            self.judged |= {name: own for name, own in whole if name in self.judged}
        return [
            self.stored.get(name)
            or self.judged.get(name)
            or [Summary(device, self.statuses.get(name, Status.WAITING))]
            for name, device in self.devices.items()
        ]

    def side(self) -> Side:
        """Make one side of a comparison. A partly measured device counts with what it has."""
        (own,) = self.study.sources
        run = own.run.info if isinstance(own, runs.RunSource) else None
        return Side(self.info.name, own.summaries, run)

    def analysed(self, name: str) -> tuple[Sequence[DeviceResult], Sequence[Summary]]:
        """One device, with all that has been measured of it so far."""
        source, index = self.study.sources[0], self.info.devices.index(name)
        return source.results(index), [source.judged(each) for each in source.summarised(index)]

    def final(self, name: str, condition: Setpoint) -> Summary | None:
        """Give a device's finished analysis, unless the user has since changed its model."""
        own = self.judged.get(name) or self.stored.get(name) or ()
        unchanged = replace(self.choices, model=None) == Choices()
        there = [each for each in own if each.condition == condition or len(own) == 1]
        return there[0] if there and unchanged and not self.model_was_chosen else None

    def failure(self, name: str) -> str:
        """Say that a device has failed and why, or nothing."""
        status, own = self.statuses.get(name), self.judged.get(name) or self.stored.get(name)
        if status not in FAILURES and name not in self.faults:
            return ""
        why = self.faults.get(name) or (reason_for_status(own[0]) if own else "")
        verdict = "has failed" if status in FAILURES else "was not measured to the end"
        return f"{name} {verdict}: {str(status).replace('-', ' ')}. {why}".strip()

    def preface(self, name: str) -> Iterator[Block]:
        """What stands before a device's results."""
        yield from ()


class Preview(Source):
    def __init__(self, recipe: Recipe, courses: dict[int, Course]) -> None:
        names = tuple(device.name for device in recipe.devices)
        super().__init__(SourceInfo(PREVIEW, "Recipe", "not measured", names), recipe.devices)
        self._recipe, self.courses = recipe, courses

    def _load(self, name: str) -> DeviceData:
        return DeviceData(self.devices[name], self._recipe.steps)


class RunSource(Source):
    def __init__(self, folder: Path) -> None:
        self.run = run = RunFolder.open(folder)
        stored = run.info
        status = present_status(run)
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
        self._source = runs.RunSource(run)
        super().__init__(info, self._source.devices)
        self.study = Study([self._source])
        self.choices, self.tracks = Choices(model=self._source.stored.models[0]), RunTracks(run)
        self.statuses = {each.name: each.status for each in stored.devices if each.status}
        self.faults = {each.name: each.fault or "" for each in stored.devices if each.status}
        self.shifts = LiveShifts()
        begun = [name for name in info.devices if run.device_folder(name).exists()]
        self.unanalysed = list(begun)
        if kept := stored_values(folder):
            self.stored = {own[0].device.name: own for own in kept[1]}
            self.statuses |= {name: own[0].status for name, own in self.stored.items()}
        sound = [name for name in begun if self.statuses.get(name, Status.OK) == Status.OK]
        self.latest = (sound or begun or info.devices)[
            0 if status in ("complete", "finished") else -1
        ]
        if not begun:
            self.latest = info.devices[0]

    def take_over(self, earlier: Source) -> None:
        super().take_over(earlier)
        # What was analysed in mid-run may lack a reference sweep, which follows the last point.
        if earlier.info.status == "running" != self.info.status:
            return
        for name, own in earlier.judged.items():
            # A device that had been left may have been measured again since.
            if (
                own[0].fault is None
                and not self.run.info.devices[self.info.devices.index(name)].status
            ):
                self._source.adopt(self.info.devices.index(name), own)
                self.judged[name], self.statuses[name] = own, own[0].status
        self.unanalysed = [name for name in self.unanalysed if name not in self.judged]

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
                self.statuses[news.device], self.faults[news.device] = news.status, news.text
            return
        name, number = news.device, int(news.row[columns.POINT])
        self._source.forget(self.info.devices.index(name))
        if name in self._data and not self._data[name].add_row(news.step, news.row):
            del self._data[name]
        # The devices of an array take turns, so stay with one of them.
        here, shown = self.devices[name], self.devices[self.latest]
        together = here.array and (here.array, here.place) == (shown.array, shown.place)
        if not together or self.statuses.get(self.latest, Status.OK) != Status.OK:
            self.latest = name
        steps = self.run.info.recipe.steps
        if news.step == max(steps) and number + 1 == steps[news.step].point_count:
            self.unanalysed.append(name)

    def analyse_next(self) -> None:
        if not self.unanalysed:
            return
        index = self.info.devices.index(name := self.unanalysed.pop(0))
        planned = self.run.info.recipe.points_per_device
        try:
            own = [self._source.judged(each) for each in self._source.summarised(index)]
            if (
                self._source.points(index) == planned
                or own[0].fault
                or self.info.status != "running"
            ):
                self.judged[name], self.statuses[name] = own, own[0].status
        except GfetlabError:
            self.statuses[name] = _UNREADABLE

    def log(self) -> Iterator[Block]:
        info, events = self.run.info, self.run.events()[-_EVENTS_SHOWN:]
        yield from (Banner("Left early", text) for text in [info.left_early] if text)
        yield Heading(f"{self.info.name}: {status_text(self.info)}")
        yield Text(f"Started {info.started.replace('T', ' ')}, in {self.info.folder}", quiet=True)
        yield from (Banner(title, text) for title, text in [("Error", info.error)] if text)
        yield Text(info.origin.replay_note or "")
        yield Rows(("Role", "Instrument"), list(info.instruments.items()))
        happened = [(each.time, each.device or "", each.text) for each in events]
        happened += [(m.time, "", f"Mark: {m.label}") for m in read_marks(self.run.path)]
        yield Heading("Events, the latest first" if happened else "No faults, pauses or marks")
        rows = [(format_duration(time), *rest) for time, *rest in sorted(happened, reverse=True)]
        yield Rows(("Bench time", "Device", "What happened"), rows)


class FileSource(Source):
    def __init__(self, source: files.FileSource) -> None:
        self._source, read = source, source.files
        info = SourceInfo(
            "\n".join(str(file.path.resolve()) for file in read),
            source.name,
            read[0].format if len(read) == 1 else f"{len(read)} files",
            tuple(device.name for device in source.devices),
            understood=" ".join(read[0].understood),
            losses=" ".join(sentence for file in read for sentence in file.losses),
        )
        super().__init__(info, source.devices)
        self.study = Study([source])
        self.judged = dict(zip(info.devices, source.summaries, strict=True))
        self.statuses = {name: own[0].status for name, own in self.judged.items()}
        self.latest = min(self.devices, key=lambda name: self.statuses[name] != Status.OK)

    def _load(self, name: str) -> DeviceData:
        return self._source.chart_data(self.info.devices.index(name))

    def preface(self, name: str) -> Iterator[Block]:
        return understood_blocks(self._source.file_of(self.info.devices.index(name)))
