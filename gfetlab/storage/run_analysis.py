"""The analysis of a run folder, which may still be growing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.fit import thinned
from gfetlab.analysis.device import DeviceAnalysis, analyse_device
from gfetlab.analysis.gathering import typical_trap
from gfetlab.analysis.summary import summarise, without_nan
from gfetlab.analysis.tracking.response import Tracking, summarise_tracking
from gfetlab.analysis.wafer.overview import WAITING, device_values, wafer_summary
from gfetlab.analysis.wafer.sample import Sample, sample_of
from gfetlab.basics.parallel import OnProgress, ordered_map
from gfetlab.basics.schema import validate
from gfetlab.errors import InputError
from gfetlab.setup.device import Device

from . import layout
from .run_folder import RunFolder
from .run_tracks import RunTracks, run_tracking

# Up to here each device's whole analysis is kept, and drawn in the report.
FEW_DEVICES = 4
# Starting another process takes about as long as analysing so many devices.
_DEVICES_PER_JOB = 12
MOST_CURVES = 300
"""Of more devices, a plot of all their curves shows a sample."""
_POINTS_IN_A_CURVE = 200


@dataclass(frozen=True)
class RunOptions:
    """What replaces the recipe's settings."""

    band: tuple[float, float] | None = None
    model: str | None = None
    given: Mapping[str, float | str] = field(default_factory=dict)
    """Keys of the [device] table."""


@dataclass(frozen=True)
class RunAnalysis:
    run: RunFolder
    summaries: list[dict[str, Any]]
    analyses: list[DeviceAnalysis]
    """Empty beyond `FEW_DEVICES`."""
    wafer: dict[str, Any] | None
    tracking: Tracking | None = None
    curves: Sequence[Curve | None] = ()
    """Each device's widest gate sweep, thinned. Of a large wafer, only some devices'."""

    def verdict(self, index: int) -> tuple[str, dict[str, float]]:
        """A device's status, and its numbers if it is healthy."""
        summary = self.summaries[index]
        return summary["status"], device_values(summary) if summary["status"] == "ok" else {}

    def document(self) -> dict[str, Any]:
        """What analysis.json holds."""
        document = {"format_version": layout.ANALYSIS_VERSION, "devices": self.summaries}
        extras: dict[str, Any] = {
            "wafer": self.wafer,
            "replay_note": self.run.info.origin.replay_note,
        }
        extras["tracking"] = self.tracking and without_nan(summarise_tracking(self.tracking))
        return document | {key: value for key, value in extras.items() if value}


def analyse_one(run: RunFolder, index: int, options: RunOptions | None = None) -> DeviceAnalysis:
    """The device at this place in the recipe's list."""
    info, options = run.info, options or RunOptions()
    entry, device = info.devices[index], info.recipe.devices[index]
    if options.given:
        device = validate(Device, device.as_table() | dict(options.given), "The options")
    steps = run.read_steps(entry)
    try:
        found = analyse_device(
            device, info.bench, steps, options.band, options.model or info.origin.model
        )
    except InputError as error:
        raise InputError(f"{run.path}: {str(error).rstrip('.')}.") from error
    # The run knew more than the rows hold: which device of an array leaked, for one.
    return replace(found, status=entry.status or (found.status if steps else WAITING))


def device_summary(run: RunFolder, index: int, analysis: DeviceAnalysis) -> dict[str, Any]:
    info, device = run.info, analysis.device
    place = {"die": list(device.die), "site": device.site} if device.die else {}
    summary = summarise(analysis)
    if trap := typical_trap(analysis.noise_points):
        summary["noise"]["lorentzian"] = trap
    return summary | {
        "simulated": info.simulated,
        "run_status": info.status,
        "fault": info.devices[index].fault,
        "points": sum(len(step.rows) for step in run.read_steps(info.devices[index])),
        **place,
    }


_Digest = tuple[dict[str, Any], Sample | None, Curve | None]


def _digest(run: RunFolder, index: int, analysis: DeviceAnalysis) -> _Digest:
    kept = index % math.ceil(len(run.info.devices) / MOST_CURVES) == 0
    curve = analysis.widest_sweep if kept else None
    summary = device_summary(run, index, analysis)
    return summary, sample_of(analysis), curve and thinned(curve, _POINTS_IN_A_CURVE)


def _analyse_and_digest(run: RunFolder, options: RunOptions, index: int) -> _Digest:
    return _digest(run, index, analyse_one(run, index, options))


def analyse_run(
    run: RunFolder,
    options: RunOptions | None = None,
    jobs: int = 1,
    on_progress: OnProgress | None = None,
) -> RunAnalysis:
    options, count = options or RunOptions(), len(run.info.devices)
    analyses = [analyse_one(run, i, options) for i in range(count if count <= FEW_DEVICES else 0)]
    digests = [_digest(run, i, each) for i, each in enumerate(analyses)]
    if not analyses:
        jobs = min(jobs, max(count // _DEVICES_PER_JOB, 1))
        digests = ordered_map(
            partial(_analyse_and_digest, run, options), range(count), jobs, on_progress
        )
    summaries, wafer = [summary for summary, *_ in digests], None
    if run.info.recipe.wafer is not None:
        samples = [sample for _, sample, _ in digests if sample is not None]
        statuses = [summary["status"] for summary in summaries]
        wafer = wafer_summary(run.info.recipe.wafer.name, statuses, samples)
    tracks = RunTracks(run)
    tracking = run_tracking(run, {entry.name: tracks.of(entry.name) for entry in run.info.devices})
    return RunAnalysis(run, summaries, analyses, wafer, tracking, [each[2] for each in digests])
