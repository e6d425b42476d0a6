"""One device, or one array, through the steps of the recipe."""

import logging
from functools import partial

from gfetlab.analysis.live import LiveModel
from gfetlab.basics import columns
from gfetlab.dataset import StepData
from gfetlab.errors import InputError
from gfetlab.procedures import screen
from gfetlab.procedures.adapters import results_format
from gfetlab.setup.device import Device
from gfetlab.setup.plan import StepPlan, plan_step, relative_gate_levels
from gfetlab.setup.recipe import SCREEN
from gfetlab.setup.wafer import Visit
from gfetlab.storage.events import Outcome
from gfetlab.storage.journal import Entry, Readings
from gfetlab.storage.layout import FORMAT_VERSION, JOURNAL_FOLDER
from gfetlab.storage.reference_file import read_reference, write_reference

from .active_run import ActiveRun
from .assignment import Assignment, Member, PointResult
from .base import run_step
from .contact import Contact
from .controls import Progress

log = logging.getLogger(__name__)

# On a wafer, a device that will not settle must not use up the others' night.
_UNSETTLED_POINTS = 3


class VisitRunner:
    def __init__(
        self, active: ActiveRun, number: int, visit: Visit, plans: dict[int, StepPlan]
    ) -> None:
        self._active, self._number, self._plans = active, number, plans
        self._visit = tuple(d for d in visit if active.run.visit_numbers[d.name] == number)
        """Without those that are measured again later."""
        self._run, self._station = active.run, active.station
        self._lives: dict[str, LiveModel] = {}
        self._counted = dict.fromkeys(plans, 0)
        """How many points of each step the counter knows of."""
        self._rows_counted = 0
        self._contact = Contact(active)

    def _alive(self) -> list[Device]:
        return [device for device in self._visit if device.name not in self._active.outcomes]

    def execute(self) -> None:
        begun = any((self._run.path / JOURNAL_FOLDER).glob(f"{self._number:05d}-*"))
        for device in self._visit:
            if self._run.is_retried(device.name) and not begun:
                self._active.writer.set_aside(device.name)
        for step in self._plans:
            self._active.until_done(partial(self._go_on, step))
            # A replay gives up the devices that the first run did, however they are judged today.
            screened = step == SCREEN and self._active.recording is None
            if screened:
                for device in self._alive():
                    rows = self._run.read_step(device.name, SCREEN).rows
                    if outcome := screen.verdict(rows, device, self._station.bench):
                        self._active.leave(device.name, outcome)

    def close_count(self) -> None:
        planned = len(self._visit) * sum(len(plan.points) for plan in self._plans.values())
        if not self._visit:
            return
        for number, plan in self._plans.items():
            unused = plan.seconds[self._counted[number] :]
            self._active.counter.skip(number, len(unused), sum(unused))
        self._active.counter.end_visit(planned - self._rows_counted)

    def _go_on(self, step: int) -> bool:
        """Measure as far as the outputs can stay on. Says whether the step was already done."""
        active, recording = self._active, self._active.recording
        first = self._count_stored(step)
        if first == len(self._plans[step].points) or not self._alive():
            return True
        if recording is not None:
            recording.turn_to(self._number, self._visit, step)
            for name, outcome in recording.left_before(first).items():
                active.leave(name, outcome)
        dirac_point = self._dirac_point(step)
        active.hold_if_paused()
        if recording is None and self._alive():
            began = self._station.clock.now()
            self._contact.make(self._alive(), step)
            active.counter.leave_out(self._station.clock.now() - began)
        if not self._alive():
            return True
        end = recording.stretch(first) if recording else None
        settings = self._run.info.recipe.steps[step]
        file_format = results_format(self._run, step)
        for device in self._alive():
            log.info("%s: step %d from point %d.", device.name, step, first)
            active.writer.restore(device.name, step)

        def commit(point: int, results: list[PointResult], readings: Readings) -> None:
            entry = Entry.model_construct(
                point=point,
                opens=point == first,
                method=recording.method() if recording else FORMAT_VERSION,
                readings=readings,
                rows={
                    result.member.device.name: file_format.format(result.row) for result in results
                },
                outcomes={r.member.device.name: r.outcome for r in results if r.outcome},
            )
            active.writer.commit(self._number, step, entry)
            self._report(step, point, results)
            active.note_findings()

        assignment = Assignment(
            [self._member(device, step) for device in self._alive()],
            commit,
            partial(active.note, "retry"),
            active.controls,
            step,
            slice(first, end),
            dirac_point,
            _UNSETTLED_POINTS if self._run.info.recipe.wafer else float("inf"),
            recording,
            self._run,
            None if recording else partial(self._contact.lost, step),
            active.leave if self._station.bench.matrix else None,
            active.writer.notices.append,
        )
        if recording and end == len(self._plans[step].points):
            for device in self._alive():
                if rows := read_reference(recording.step_folder(device.name)):
                    write_reference(self._run.step_folder(device.name, step), rows)
        if recording is not None and (end == first or not settings.replays):
            for entry in recording.copy(first, first + 1 if end == first else end, self._run):
                active.writer.commit(self._number, step, entry)
        else:
            try:
                run_step(settings, self._station, assignment)
            finally:
                active.note_findings()
        return False

    def _count_stored(self, step: int) -> int:
        """The number of points that are safely stored."""
        entries = self._active.writer.recover(self._number, self._visit, step)
        for entry in entries[self._counted[step] :]:
            names = [device.name for device in self._visit if device.name in entry.rows]
            self._active.counter.done += len(names)
            self._active.counter.skip(step, 1, self._plans[step].seconds[entry.point])
            self._rows_counted += len(names)
            for name in filter(entry.outcomes.__contains__, names):
                self._active.leave(name, entry.outcomes[name])
        self._counted[step] = len(entries)
        return len(entries)

    def _report(self, step: int, point: int, results: list[PointResult]) -> None:
        active, counter, plan = self._active, self._active.counter, self._plans[step]
        self._counted[step] += 1
        self._rows_counted += len(results)
        for result in results:
            name, row, member = result.member.device.name, result.row, result.member
            counter.count(step, 1 / len(results), plan.seconds[point])
            if row[columns.FLAGS]:
                log.warning("%s: point %d is flagged: %s.", name, point, row[columns.FLAGS])
            if result.outcome is not None:
                active.leave(name, result.outcome)
            counts = counter.done, counter.total, counter.seconds_left
            folder = self._run.step_folder(name, step)
            active.controls.on_point(
                Progress(row, plan.step.procedure, *counts, name, step, folder, member.live)
            )

    def _stored(self, device: Device, last: int) -> list[StepData]:
        return [self._run.read_step(device.name, step) for step in self._plans if step <= last]

    def _member(self, device: Device, step: int) -> Member:
        if device.name not in self._lives:
            self._lives[device.name] = live = LiveModel(device)
            for stored in self._stored(device, step):
                if stored.settings.tracked != "readings":
                    for row in stored.rows:
                        Member(device, None, live).follow_condition(row, self._run.info.bench)
                        live.add(
                            (stored.number, int(row[columns.SWEEP])),
                            stored.settings.swept,
                            row,
                            quick=not stored.settings.own_columns,
                        )
        return Member(device, self._run.step_folder(device.name, step), self._lives[device.name])

    def _dirac_point(self, step: int) -> float | None:
        """Find a relative step's Dirac point, and leave the devices on which it cannot run."""
        settings = self._run.info.recipe.steps[step]
        if settings.relative_to == "zero":
            return None
        # A step that was begun keeps its grid, wherever the Dirac point would be put today.
        recording, writer = self._active.recording, self._active.writer
        taken = (
            recording.entries() if recording else writer.recover(self._number, self._visit, step)
        )
        if taken:
            for row in taken[0].rows.values():
                gate = float(row.split(",")[settings.all_columns.index(columns.VGS_SET)])
                return screen.shared_dirac_point([gate - relative_gate_levels(settings)[0]])
        found = [screen.last_dirac_point(self._stored(d, step - 1)) for d in self._alive()]
        known = [each for each in found if each is not None]
        outcome = Outcome(status="no-dirac-point", text="No earlier sweep passed its Dirac point.")
        if known:
            dirac_point = screen.shared_dirac_point(known)
            try:
                plan_step(settings, self._visit, self._station.bench, dirac_point)
                return dirac_point
            except InputError as error:
                text = f"With the Dirac point at {dirac_point:g} V plus Vds/2, {error}"
                outcome = Outcome(status="beyond-limits", text=text)
        for device in self._alive():
            self._active.leave(device.name, outcome)
        return None
