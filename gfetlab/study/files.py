"""Other programs' files, opened together, as a source."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from gfetlab.basics.parallel import OnProgress, cores, ordered_map
from gfetlab.charts.data import DeviceData
from gfetlab.experiments.catalogue import analyse
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.operating_point import across_arrays
from gfetlab.experiments.screening import among_neighbours, screened
from gfetlab.experiments.summary import Summary, summary_of
from gfetlab.experiments.time import tracking_result
from gfetlab.experiments.timeline import follow
from gfetlab.importers.contents import condensed
from gfetlab.importers.datasets import lacking, read_files
from gfetlab.importers.imported import ImportedFile
from gfetlab.results.formatting import Json
from gfetlab.setup.options import Options

from .chart_data import chart_data
from .source import Across, Source

if TYPE_CHECKING:
    from pandas import DataFrame

# Fewer devices than this are fitted sooner than further processes start.
_DEVICES_WORTH_A_PROCESS = 16


def jobs_for(devices: int) -> int:
    return max(min(cores(), devices // _DEVICES_WORTH_A_PROCESS), 1)


class FileSource(Source):
    """All devices are analysed at once, since each is judged beside the others of its file."""

    def __init__(
        self,
        paths: Sequence["Path | DataFrame"],
        options: Options,
        jobs: int | None = 1,
        on_progress: OnProgress | None = None,
    ) -> None:
        """`jobs` None uses the cores if that pays."""
        self.files: list[ImportedFile] = []
        """Each with its devices as they were analysed."""
        read = [(file, *screened(file.devices)) for file in read_files(paths, options)]
        begun = [each for _, own, _ in read for each in own]
        if jobs is None:
            jobs = jobs_for(sum(bool(each.data.sweeps) for each in begun))
        finished = iter(ordered_map(analyse, begun, jobs, on_progress))
        self._results: list[DeviceResult] = []
        for file, own, notes in read:
            found = among_neighbours(own, list(islice(finished, len(own))))
            devices = [each.data for each in found]
            understood = condensed([*file.understood, *notes, *lacking(devices)])
            self.files.append(replace(file, understood=understood, devices=devices))
            self._results += found
        self._summaries = [summary_of(each) for each in self._results]
        self._file_of = [file for file in self.files for _ in file.devices]
        self._timeline = follow(self.files, options)
        name = self.files[0].path.name
        if others := len(self.files) - 1:
            name += f" and {others} more"
        super().__init__(name, [each.data.device for each in self._results])

    @property
    def in_detail(self) -> Sequence[int]:
        return range(len(self.devices))

    def has_curves(self, index: int) -> bool:
        data = self._results[index].data
        return bool(data.sweeps) or any(each.has_bias for each in data.networks)

    def file_of(self, index: int) -> ImportedFile:
        return self._file_of[index]

    def results(self, index: int) -> Sequence[DeviceResult]:
        return [self._results[index]]

    def summarised(self, index: int) -> Sequence[Summary]:
        return [self._summaries[index]]

    def _across(self) -> Sequence[Across]:
        return [*self._against_time(), *self._operating_point()]

    def _operating_point(self) -> list[Across]:
        """The devices of one file are taken as an array, if they are of one size."""
        arrays: dict[str, list[Summary]] = {}
        for file, summary in zip(self._file_of, self._summaries, strict=True):
            if len({(each.device.width, each.device.length) for each in file.devices}) == 1:
                arrays.setdefault(str(file.path.name), []).append(summary)
        return [Across(result)] if (result := across_arrays(arrays)) else []

    def _against_time(self) -> list[Across]:
        if (timeline := self._timeline) is None:
            return []
        result = tracking_result(timeline.tracking, timeline.notes)
        # Files in a row are one device's, whose shifts go to the last of them.
        by_device = {timeline.last_of[name]: own for name, own in result.by_device.items()}
        return [Across(replace(result, by_device=by_device))]

    def device_json(self, index: int) -> Json:
        return {"file": str(self.file_of(index).path)}

    def json(self) -> Json:
        files = [
            {
                "path": str(file.path),
                "format": file.format,
                "understood": list(file.understood),
                "warnings": list(file.losses),
            }
            for file in self.files
        ]
        return {"files": files}

    def chart_data(self, index: int) -> DeviceData:
        return chart_data(self.results(index))
