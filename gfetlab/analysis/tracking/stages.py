"""The Dirac point's shift from one file to the next, where there is no clock to show a drift."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.basics.arrays import Array

from .marks import Mark, dose_unit
from .response import SensorResponse, Tracking, response_between
from .tracks import Track, sweep_figures, sweep_tracks

Stage = Mapping[str, Sequence[Curve]]
"""Each device's curves in one file."""


def _levels(track: Track, count: int) -> Array:
    """Return each stage's mean Dirac point and its variance, as two rows."""
    found = np.full((2, count), np.nan)
    for stage in range(count):
        own = (np.rint(track.time) == stage) & np.isfinite(track.values)
        if own.any():
            values, errors = track.values[own], track.more["dirac_point_error"][own]
            # A sweep's error is mostly from its shape, which does not average out over repeats.
            found[:, stage] = values.mean(), max(np.mean(errors**2), values.var())
    return found


def _mean(levels: Sequence[Array]) -> Array:
    return np.asarray(np.mean(levels, axis=0) / [[1], [len(levels)]])


def compare_stages(
    stages: Sequence[Stage], marks: Sequence[Mark], controls: Sequence[str] = ()
) -> Tracking:
    """Measure each device's Dirac shift from each stage to the next.

    Parameters
    ----------
    stages, marks
        In their order, with one mark between any two stages.
    controls
        The names of devices whose mean shift is subtracted from the others'.

    Returns
    -------
    Tracking
        The shifts in V with standard errors, for like sweeps apart, and the dose response.

    Notes
    -----
    A shift is the difference of two mean Dirac points. Its error is that of locating them, or their
    scatter within a stage if that is larger. Drift between the stages is in neither.
    """
    dose_unit(marks)
    tracks = {
        name: sweep_tracks(
            sweep_figures(replace(curve, time=np.full(curve.vgs.size, float(place))))
            for place, stage in enumerate(stages)
            for curve in stage.get(name, ())
        )
        for name in dict.fromkeys(name for stage in stages for name in stage)
    }
    tracks = {n: [replace(t, restarts=()) for t in own] for n, own in tracks.items() if own}
    alike: dict[Hashable, dict[str, Array]] = {}
    for name, own in tracks.items():
        for track in own:
            alike.setdefault(track.key, {})[name] = _levels(track, len(stages))

    def respond(track: Track, names: Sequence[str]) -> SensorResponse:
        every = alike[track.key]
        beside = [] if names[0] in controls else [name for name in controls if name in every]
        levels, variances = _mean([every[name] for name in names])
        if beside:
            common = _mean([every[name] for name in beside])
            levels, variances = levels - common[0], variances + common[1]
        return response_between(track, beside, marks, levels, variances)

    mean = []
    for key, track in {track.key: track for own in tracks.values() for track in own}.items():
        whole = [n for n, own in alike[key].items() if n not in controls and np.isfinite(own).all()]
        if whole[1:]:
            label = f"mean of {len(whole)} devices, {track.label}"
            mean.append(respond(replace(track, label=label), whole))
    devices = {name: [respond(track, [name]) for track in own] for name, own in tracks.items()}
    known = tuple(name for name in controls if name in tracks)
    return Tracking(list(marks), tracks, known, devices, mean, timed=False)
