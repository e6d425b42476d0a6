"""A run from a start or a resume to its end: what all its visits share, and how far it is."""

import logging
from collections.abc import Callable

from gfetlab.basics.clock import raise_if_stopped, wait, wait_while
from gfetlab.errors import InstrumentError
from gfetlab.procedures.adapters import writer_for
from gfetlab.roles import Outputs, Station
from gfetlab.setup.plan import Plan
from gfetlab.storage.events import Event, EventKind, Outcome, outcomes_of
from gfetlab.storage.run_folder import RunFolder, timestamp
from gfetlab.storage.status import write_state

from .assignment import Recording
from .callbacks import Callbacks
from .controls import Controls
from .point_counter import PointCounter

log = logging.getLogger(__name__)

# Before each new try. A point that is saved starts the count again.
RETRY_WAITS = (2.0, 10.0, 30.0)


class ActiveRun:
    def __init__(
        self,
        run: RunFolder,
        plan: Plan,
        station: Station,
        controls: Controls,
        recording: Recording | None = None,
    ) -> None:
        self.run, self.plan, self.station = run, plan, station
        self.callbacks, self.recording = Callbacks(controls), recording
        self.controls = self.callbacks.controls
        self.writer, self.counter = writer_for(run), PointCounter(plan, station.clock)
        self.outcomes = outcomes_of(run.events())
        """The devices that have been left."""
        self.has_biased = False

    def outputs_changed(self, outputs: Outputs) -> None:
        self.has_biased |= outputs == "on"
        write_state(self.run.path, outputs)

    def note(
        self, kind: EventKind, text: str, device: str | None = None, status: str | None = None
    ) -> None:
        time = round(self.station.clock.now(), 3)
        event = Event(
            kind=kind, text=text, time=time, date=timestamp(), device=device, status=status
        )
        self.writer.note(event)
        self.controls.on_event(event)

    def leave(self, name: str, outcome: Outcome) -> None:
        if name not in self.outcomes:
            self.outcomes[name] = outcome
            self.note("device", outcome.text, name, outcome.status)

    def until_done(self, attempt: Callable[[], bool]) -> None:
        """Call `attempt` until it says that there is nothing left, riding out passing faults."""
        waits: list[float] = []
        done_before = -1
        while True:
            try:
                if attempt():
                    return
            except InstrumentError as error:
                error.keep_exchanges(self.station.latest_exchanges())
                log.warning("%s", "\n".join(error.__notes__))
                if self.counter.done != done_before:
                    waits, done_before = list(RETRY_WAITS), self.counter.done
                if not waits or self.recording is not None or self.station.stop.is_set():
                    raise
                self.note("retry", f"{error} Trying again in {waits[0]:g} s.")
                wait(self.station.clock, waits.pop(0), self.station.stop.is_set)

    def note_findings(self) -> None:
        for notices in (self.station.bias.notices, self.writer.notices):
            while notices:
                self.note("warning", notices.pop(0))

    def hold_if_paused(self) -> None:
        raise_if_stopped(self.station.stop.is_set)
        if self.controls.pause.is_set():
            self.note("pause", "Paused, with the outputs off.")
            wait_while(self.controls.pause.is_set, self.station.stop.is_set)
            self.counter.note_pause()
