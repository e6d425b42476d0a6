"""Keeping the probes in contact: one can land on dirt, or lose its pad later on."""

from collections.abc import Sequence
from functools import partial

from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import SCREEN
from gfetlab.storage.events import UNREACHED, Outcome

from .active_run import ActiveRun
from .assignment import Assignment, Member, PointResult
from .base import run_step
from .meters import is_open

# At less than this part of the screen's drain bias, a sound current may be too small to see.
_TELLING_BIAS = 0.5


def _names(devices: Sequence[Device]) -> str:
    return ", ".join(device.name for device in devices)


class Contact:
    """The probes' contact in one visit. Without a screen there is no bias at which to try it."""

    def __init__(self, active: ActiveRun) -> None:
        self._active, self._station = active, active.station
        self._screen = active.run.info.recipe.screen
        self._trusted = self._station.bench.prober is None
        self._checked: set[tuple[int, float]] = set()

    def make(self, devices: Sequence[Device], step: int) -> None:
        """Come down, and again if no current flows. The screen judges a device's first time."""
        stage, visit = self._station.stage, tuple(devices)
        stage.reach(visit)
        dead = [] if self._trusted else self._without_current(visit)
        if dead:
            self._active.note("retry", f"No current through {_names(dead)}: making contact again.")
            stage.reach(visit, afresh=True)
        if dead and step != SCREEN:
            text = "It passed its screen, but no current flows now, even after a new contact."
            # An array's points go on without it, so only a single device can be taken up later.
            status = "damaged" if visit[0].array else UNREACHED
            for device in self._without_current(visit):
                self._active.leave(device.name, Outcome(status=status, text=text))
        self._trusted = True

    def lost(self, step: int, results: list[PointResult]) -> str | None:
        """What is wrong, if a screened device carries no current. A point is doubted only once."""
        row = results[0].row
        point = step, float(row[columns.POINT])
        if self._screen is None or step == SCREEN or point in self._checked:
            return None
        if abs(float(row[columns.VDS_SET])) < _TELLING_BIAS * max(map(abs, self._screen.vds)):
            return None
        if not (dead := self._open_among(results)):
            return None
        self._checked.add(point)
        self._trusted = False
        return f"The current through {_names(dead)} has stopped."

    def _open_among(self, results: list[PointResult]) -> list[Device]:
        bench = self._station.bench
        return [r.member.device for r in results if is_open([r.row], r.member.device, bench)]

    def is_sound(self, devices: Sequence[Device]) -> bool:
        """Whether any of these still carries a current, with its gate in order."""
        self._station.stage.reach(tuple(devices))
        return any(
            not result.flags and not self._open_among([result]) for result in self._probe(devices)
        )

    def _without_current(self, devices: Sequence[Device]) -> list[Device]:
        return self._open_among(self._probe(devices))

    def _probe(self, devices: Sequence[Device]) -> list[PointResult]:
        if self._screen is None:
            return []
        bias = {"vgs": (0.0,), "vds": (max(self._screen.vds, key=abs),), "vbs": ()}
        step = self._screen.model_copy(update=bias | {"direction": "as-listed"})
        seen: list[PointResult] = []
        assignment = Assignment(
            [Member(device, None, LiveModel(device)) for device in devices],
            lambda _point, results, _readings: seen.extend(results),
            partial(self._active.note, "retry"),
        )
        run_step(step, self._station, assignment)
        return seen
