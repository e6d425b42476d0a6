"""Do for a file's devices what a run's screen and flags do for ours: say what is worth fitting."""

from collections.abc import Sequence
from dataclasses import replace

from gfetlab.analysis.current.cleaning import status_warnings, worth_fitting
from gfetlab.analysis.current.neighbours import Neighbours, far_from_the_others
from gfetlab.analysis.current.verdict import array_statuses
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.fit import has_noise
from gfetlab.analysis.noise.records import RecordLevels
from gfetlab.dataset import Dataset, sweeps_from
from gfetlab.results.status import DEAD

from .catalogue import analyse
from .experiment import DeviceResult
from .noise_levels import LEVELS


def _judged(data: Dataset, status: str) -> tuple[Dataset, list[str]]:
    # Of a dead device's points, none is better than another.
    on_points = [] if status in DEAD else data.warnings
    warnings = [*status_warnings(data.curves, status), *on_points]
    curves, notes = worth_fitting(data.curves, status)
    sweeps = [
        replace(sweep, from_records=bool(has_noise(sweep.curve).any()))
        for sweep in sweeps_from(curves)
    ]
    return replace(data, status=status, warnings=warnings, sweeps=sweeps), notes


def screened(devices: Sequence[Dataset]) -> tuple[list[DeviceResult], list[str]]:
    """One file's devices, each with its status, and sentences on what was done to their data.

    The noise levels come first, since records at several gate voltages make a curve too.
    """
    begun = [analyse(DeviceResult(data), only=[LEVELS]) for data in devices]
    statuses = array_statuses([each.data.curves for each in begun])
    found, notes = [], []
    for each, status in zip(begun, statuses, strict=True):
        data, said = _judged(each.data, status) if each.data.sweeps else (each.data, [])
        found.append(replace(each, data=data))
        notes += said
        if records := each.finding(RecordLevels):
            notes += [note for noise in records.each for note in noise.notes]
    return found, notes


def among_neighbours(
    begun: Sequence[DeviceResult], finished: Sequence[DeviceResult]
) -> list[DeviceResult]:
    """A device whose Dirac point is far from its file's others is analysed again, knowing that."""
    found = list(finished)
    apart: dict[int, Neighbours] = far_from_the_others(
        [each.finding(DeviceAnalysis) for each in finished]
    )
    for index, neighbours in apart.items():
        start = begun[index]
        found[index] = analyse(replace(start, data=replace(start.data, neighbours=neighbours)))
    return found
