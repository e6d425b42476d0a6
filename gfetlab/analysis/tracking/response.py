"""What each mark did to each device, with the drift and the controls taken out."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate

from .doses import LEAST_DOSES, DoseResponse, dose_response
from .kinetics import IF_BINDING_SETS_THE_PACE
from .marks import Mark, dose_unit
from .shifts import LEAST_READINGS, Steps, fit_steps
from .tracks import Track

RESPONSE_SIGMAS = 2.5
"""A shift beyond so many of its errors is called a response."""
# A device counts toward a mean if it has values for this part of the time.
_COVERAGE = 0.8
# With more restarts than this, the relaxation after each is left to the noise.
_MOST_RESTARTS = 20
_TOO_FEW = f"there are fewer than {LEAST_READINGS} values before or after it"
_TOO_SHORT = "the record is too short to tell its noise and drift"
_DRIFT = "it cannot be told from drift and noise"
# Doses come too soon if 1/koff is over so many times the wait between two.
_HASTY = 2.0
_FAR_FROM_EQUILIBRIUM = (
    "the low doses were far from equilibrium, so it may be several times too high; wait longer"
)
_WITHOUT_A_CLOCK: dict[str | None, str] = {
    _TOO_FEW: "no file before it, or none after it, shows this Dirac point",
    _DRIFT: "it cannot be told from noise",
}


@dataclass(frozen=True)
class Shift:
    mark: int
    """Its place among the marks, from 0."""
    value: float | None
    error: float | None
    response: bool = False
    reason: str | None = None


@dataclass(frozen=True)
class SensorResponse:
    """What the marks did to one track, from which the `controls` have been subtracted."""

    track: Track
    controls: tuple[str, ...]
    shifts: list[Shift]
    corrected: Array | None = None
    """The track minus its drift, from 0 before the first mark."""
    doses: DoseResponse | None = None
    kinetics: dict[str, Estimate] = field(default_factory=dict)
    """As from `Rates.constants`, where the record shows them."""
    disturbed: bool = False
    """Whether a passing disturbance at each mark was taken out of the shifts."""


@dataclass(frozen=True)
class Tracking:
    marks: list[Mark]
    tracks: Mapping[str, Sequence[Track]]
    """Each device's tracks, as measured."""
    controls: tuple[str, ...]
    devices: dict[str, list[SensorResponse]]
    mean: list[SensorResponse]
    """The response of the sensors' mean, where several were measured at the same time."""
    timed: bool = True
    """False for files without a clock. A track's times then only count the files."""

    @property
    def leading(self) -> list[SensorResponse]:
        """What to show first: the mean, or else each device that is no control."""
        sensors = [own for name, own in self.devices.items() if name not in self.controls]
        return self.mean or [each for own in sensors or self.devices.values() for each in own]


def _along(track: Track, other: Track) -> Array | None:
    """Return the other track's values at this one's times, if it was measured beside it."""
    known, own = np.isfinite(other.values), np.isfinite(track.values)
    if (other.key, other.quantity) != (track.key, track.quantity) or known.sum() < 2:
        return None
    time = other.time[known]
    margin = float(np.median(np.diff(time))) / 2
    inside = (track.time >= time[0] - margin) & (track.time <= time[-1] + margin)
    if not own.any() or inside[own].mean() < _COVERAGE:
        return None
    # Devices pass their Dirac points at different moments of a sweep. The nearest value is that of
    # the same sweep, where a line between two would smear a step.
    # If that sweep has no value there is none, since the next may lie beyond a mark.
    nearest = np.searchsorted((other.time[1:] + other.time[:-1]) / 2, track.time)
    return np.where(inside, other.values[nearest], np.nan)


def _beside(track: Track, others: Mapping[str, Sequence[Track]]) -> dict[str, Array]:
    pairs = ((name, _along(track, each)) for name, own in others.items() for each in own)
    return {name: values for name, values in pairs if values is not None}


def _groups(time: Array, marks: Sequence[Mark]) -> list[list[int]]:
    """Group the marks that have enough values on both sides. Close ones share a step."""
    groups: list[list[int]] = []
    for index, mark in enumerate(marks):
        before = int(np.searchsorted(time, mark.time))
        if groups and before - np.searchsorted(time, marks[groups[-1][-1]].time) < LEAST_READINGS:
            if before < time.size:
                groups[-1].append(index)
        elif LEAST_READINGS <= before <= time.size - LEAST_READINGS:
            groups.append([index])
    return groups


def _shifts(marks: Sequence[Mark], groups: list[list[int]], steps: Steps | None) -> list[Shift]:
    shifts = [Shift(index, None, None, reason=_TOO_FEW) for index in range(len(marks))]
    for place, group in enumerate(groups):
        for index in group:
            reason = _TOO_SHORT if steps is None else "it is counted with a mark close after it"
            shifts[index] = Shift(index, None, None, reason=reason)
        if steps is not None:
            value, error = steps.sizes[place], np.sqrt(steps.covariance[place, place])
            called = bool(abs(value) > RESPONSE_SIGMAS * error)
            caveat = None if called else _DRIFT
            shifts[group[-1]] = Shift(group[-1], float(value), float(error), called, caveat)
    return shifts


def _doses_given(marks: Sequence[Mark], groups: list[list[int]]) -> dict[int, float]:
    """Give the dose of each step, by its place. Of marks that share a step, the last counts."""
    return {
        place: dose.value
        for place, group in enumerate(groups)
        for index in group
        if (dose := marks[index].dose)
    }


def _doses(marks: Sequence[Mark], groups: list[list[int]], steps: Steps) -> DoseResponse | None:
    given = _doses_given(marks, groups)
    places, doses = list(given), np.array(list(given.values()))
    if np.unique(doses[doses > 0]).size < LEAST_DOSES:
        return None
    # Each response is the sum of all steps since the first dose, rinses included.
    every = np.arange(len(groups))
    sums = ((every >= places[0]) & (every <= np.array(places)[:, None])).astype(float)
    found = dose_response(doses, sums @ steps.sizes, sums @ steps.covariance @ sums.T)
    if steps.rates is None:
        return found
    notes = {"half_dose": IF_BINDING_SETS_THE_PACE}
    waits = np.diff([marks[groups[place][0]].time for place in places])
    if steps.rates.release_time > _HASTY * np.median(waits):
        notes = dict.fromkeys(("half_dose", "hill_exponent", "sensitivity"), _FAR_FROM_EQUILIBRIUM)
    own = found.parameters
    noted = {key: replace(own[key], reason=own[key].reason or notes[key]) for key in notes}
    return replace(found, parameters=own | noted)


def _respond(
    track: Track, controls: Mapping[str, Sequence[Track]], marks: Sequence[Mark]
) -> SensorResponse:
    if beside := _beside(track, controls):
        common = np.mean(list(beside.values()), axis=0)
        moved = common - common[np.argmax(np.isfinite(common))]
        track = replace(track, values=track.values - moved, more={})
    # A value that was being taken at a mark is neither before it nor after it.
    moments = np.array([mark.time for mark in marks])
    straddles = (np.abs(track.time[:, None] - moments) < track.reach[:, None]).any(axis=1)
    used = np.isfinite(track.values) & ~straddles
    time, values = track.time[used], track.values[used]
    groups = _groups(time, marks)
    starts = [marks[group[0]].time for group in groups]
    # A gap at a mark is part of that mark's step.
    spans = np.searchsorted(time, [time[0], *starts]) if groups else np.zeros(0)
    restarts = [
        moment
        for moment in track.restarts
        if groups
        and moment <= time[-LEAST_READINGS]
        and np.abs(np.searchsorted(time, moment) - spans).min() >= LEAST_READINGS
    ]
    if len(restarts) > _MOST_RESTARTS:
        restarts = []
    given = _doses_given(marks, groups)
    doses = [given.get(place, np.nan) for place in range(len(groups))]
    steps = fit_steps(time, values, starts, restarts, doses) if groups else None
    found = SensorResponse(track, tuple(beside), _shifts(marks, groups, steps))
    if steps is None or steps.drift is None:
        return found
    corrected = track.values - np.interp(track.time, time, steps.drift)
    kinetics = steps.rates.constants() if steps.rates else {}
    found = replace(found, corrected=corrected, kinetics=kinetics, disturbed=steps.disturbed)
    return replace(found, doses=_doses(marks, groups, steps))


def response_between(
    track: Track, controls: Sequence[str], marks: Sequence[Mark], levels: Array, variances: Array
) -> SensorResponse:
    """Take the shifts from one independent level before each mark, and one after the last.

    A level that is not known is NaN. Its marks then share a step, as close ones do.
    """
    known = np.flatnonzero(np.isfinite(levels + variances))
    groups = [list(range(before, after)) for before, after in pairwise(known)]
    differences = np.diff(np.eye(known.size), axis=0)
    steps = Steps(differences @ levels[known], differences * variances[known] @ differences.T)
    shifts = [
        replace(each, reason=_WITHOUT_A_CLOCK.get(each.reason, each.reason))
        for each in _shifts(marks, groups, steps)
    ]
    return SensorResponse(track, tuple(controls), shifts, doses=_doses(marks, groups, steps))


def _means(sensors: Mapping[str, Sequence[Track]]) -> list[Track]:
    """Average the sensors' tracks before any fit, so that its error knows what noise they share."""
    fullest: dict[Hashable, Track] = {}
    every = [track for own in sensors.values() for track in own]
    for track in sorted(every, key=lambda track: -int(np.isfinite(track.values).sum())):
        fullest.setdefault(track.key, track)
    means = []
    for track in (fullest[key] for key in dict.fromkeys(each.key for each in every)):
        if len(beside := _beside(track, sensors)) > 1:
            label = f"mean of {len(beside)} devices, {track.label}"
            values = np.mean(list(beside.values()), axis=0)
            means.append(replace(track, label=label, values=values, more={}))
    return means


def analyse_tracks(
    tracks: Mapping[str, Sequence[Track]], marks: Sequence[Mark], controls: Sequence[str] = ()
) -> Tracking:
    """Measure what each mark did to each device, and to the mean of the sensors.

    Parameters
    ----------
    tracks
        By device, on the same clock as the marks.
    marks
        The events, in any order.
    controls
        The names of devices that see the same drift as the sensors, but not the analyte.

    Returns
    -------
    Tracking
        For each track, the shift at each mark with its standard error, in the track's unit. With
        four different doses there is also a `dose_response`.

    Notes
    -----
    The controls' mean is subtracted from each sensor, and `fit_steps` takes out the drift that is
    left. A shift beyond 2.5 errors is called a response. Marks with fewer than three values between
    them share one step.
    """
    marks = sorted(marks, key=lambda mark: mark.time)
    dose_unit(marks)
    references = {name: own for name, own in tracks.items() if name in controls}
    sensors = {name: own for name, own in tracks.items() if name not in controls}
    devices = {
        name: [_respond(track, references if name in sensors else {}, marks) for track in own]
        for name, own in tracks.items()
    }
    mean = [_respond(track, references, marks) for track in _means(sensors)]
    return Tracking(marks, tracks, tuple(references), devices, mean)
