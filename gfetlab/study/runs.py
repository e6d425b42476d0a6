"""A run folder as a source. It may still be growing."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gfetlab.analysis.tracking.response import analyse_tracks
from gfetlab.basics.parallel import OnProgress, ordered_map
from gfetlab.charts.current import MOST_CURVES
from gfetlab.charts.data import DeviceData
from gfetlab.errors import InputError
from gfetlab.experiments.catalogue import analyse
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.operating_point import across_arrays
from gfetlab.experiments.summary import Summary, summary_of
from gfetlab.experiments.time import tracking_result
from gfetlab.experiments.wafer import across_wafer
from gfetlab.results.formatting import Json
from gfetlab.results.status import Status
from gfetlab.setup.options import RUN_OPTIONS, Options
from gfetlab.setup.steps import AbsentStep
from gfetlab.storage.datasets import RunDatasets
from gfetlab.storage.marks import read_marks
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.run_tracks import RunTracks, controls_of

from .chart_data import chart_data
from .source import Across, Source, at_condition, conditions_in

# Up to so many devices, each has a section in the report.
_FEW_DEVICES = 4
# The whole analyses of the latest so many stay in memory, which is enough for any overlay.
_MOST_KEPT = 12
# Starting another process takes about as long as analysing so many devices.
_DEVICES_PER_JOB = 12


def _analysed(stored: RunDatasets, index: int) -> list[DeviceResult]:
    datasets = stored.of(index)
    try:
        return [analyse(DeviceResult(data)) for data in datasets]
    except InputError as error:
        raise InputError(f"{stored.run.path}: {str(error).rstrip('.')}.") from error


def _points(run: RunFolder, index: int) -> int:
    return sum(len(step.rows) for step in run.read_steps(run.info.devices[index]))


def _why_incomplete(run: RunFolder, index: int) -> str:
    steps = run.info.recipe.steps.values()
    if absent := next((step for step in steps if isinstance(step, AbsentStep)), None):
        return f"The code of {absent.procedure} is not loaded: {absent.advice}."
    over = run.info.status == "complete" or run.info.devices[index].status
    if not over and _points(run, index) < run.info.recipe.points_per_device:
        return "It is not yet measured in full."
    return ""


def _summarised(
    stored: RunDatasets, index: int, results: Sequence[DeviceResult] | None = None
) -> list[Summary]:
    entry = stored.run.info.devices[index]
    with_curve = index % math.ceil(len(stored.devices) / MOST_CURVES) == 0
    found, incomplete = [], _why_incomplete(stored.run, index)
    for each in results or _analysed(stored, index):
        summary = summary_of(each, with_curve)
        # The run knew more than the rows hold: which device of an array leaked, for one.
        status = entry.status or (summary.status if each.data.steps else Status.WAITING)
        found.append(replace(summary, status=status, fault=entry.fault, incomplete=incomplete))
    return found


def _arrays(summaries: Sequence[Summary]) -> dict[str, list[Summary]]:
    found: dict[str, list[Summary]] = {}
    for each in (each for each in summaries if each.device.array):
        device = each.device
        die = "die {}, {}".format(*device.die) if device.die else ""
        parts = (die, f"site {device.site}" if device.site else "", device.array)
        found.setdefault(", ".join(filter(None, parts)), []).append(each)
    return found


class RunSource(Source):
    def __init__(
        self,
        run: RunFolder,
        options: Options | None = None,
        jobs: int = 1,
        on_progress: OnProgress | None = None,
    ) -> None:
        self.run, self.stored = run, RunDatasets.open(run, options or Options())
        super().__init__(run.path.resolve().name, self.stored.devices, run.info.simulated)
        self.specification = run.info.recipe.specification or {}
        self._jobs, self._on_progress = jobs, on_progress
        self._results: dict[int, Sequence[DeviceResult]] = {}
        self._summaries: dict[int, Sequence[Summary]] = {}

    @property
    def in_detail(self) -> Sequence[int]:
        return range(len(self.devices) if len(self.devices) <= _FEW_DEVICES else 0)

    def results(self, index: int) -> Sequence[DeviceResult]:
        if index not in self._results:
            self._results[index] = _analysed(self.stored, index)
            if len(self._results) > _MOST_KEPT:
                del self._results[next(iter(self._results))]
        return self._results[index]

    def summarised(self, index: int) -> Sequence[Summary]:
        if index not in self._summaries:
            self._summaries[index] = _summarised(self.stored, index, self.results(index))
        return self._summaries[index]

    def adopt(self, index: int, summaries: Sequence[Summary]) -> None:
        """Take those of a device that had been finished when the run was opened before."""
        self._summaries[index] = summaries

    def forget(self, index: int) -> None:
        """The run has measured more of this device since it was analysed."""
        self._results.pop(index, None)
        self._summaries.pop(index, None)
        for cached in ("_own_summaries", "across", "summaries"):
            self.__dict__.pop(cached, None)

    def _all_summarised(self) -> list[Sequence[Summary]]:
        if len(self.devices) <= _MOST_KEPT:
            return super()._all_summarised()
        missing = [index for index in range(len(self.devices)) if index not in self._summaries]
        jobs = min(self._jobs, max(len(missing) // _DEVICES_PER_JOB, 1))
        found = ordered_map(partial(_summarised, self.stored), missing, jobs, self._on_progress)
        self._summaries.update(zip(missing, found, strict=True))
        return super()._all_summarised()

    def _across(self) -> Sequence[Across]:
        found = []
        reader = RunTracks(self.run)
        tracks = {each.name: own for each in self.devices if (own := reader.of(each.name))}
        if tracks:
            tracking = analyse_tracks(tracks, read_marks(self.run.path), controls_of(self.run))
            found.append(Across(tracking_result(tracking)))
        if wafer := self.run.info.recipe.wafer:
            for condition in conditions_in(self._own_summaries):
                there = at_condition(self._own_summaries, condition)
                if operating_point := across_arrays(_arrays(there)):
                    found.append(Across(operating_point, condition))
                found.append(Across(across_wafer(wafer.name, there), condition))
        return found

    def points(self, index: int) -> int:
        """How many have been measured."""
        return _points(self.run, index)

    def device_json(self, index: int) -> Json:
        info, device = self.run.info, self.devices[index]
        found: Json = {
            "simulated": info.simulated,
            "run_status": info.status,
            "fault": info.devices[index].fault,
            "points": self.points(index),
        }
        return found | {"die": list(device.die), "site": device.site} if device.die else found

    @property
    def stated_options(self) -> Json:
        """The stated options that apply to a run."""
        return {key: v for key, v in self.stored.options.stated.items() if key in RUN_OPTIONS}

    def json(self) -> Json:
        said = {
            "replay_note": self.run.info.origin.replay_note,
            "amendments": [each.as_table() for each in self.stored.amendments],
            "options": self.stated_options,
        }
        return {key: value for key, value in said.items() if value}

    def chart_data(self, index: int) -> DeviceData:
        return chart_data(self.results(index), self.run)
