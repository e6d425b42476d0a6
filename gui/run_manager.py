"""The queue, and the state of the bench as the window knows it."""

from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.app.connect import Finding
from gfetlab.roles import Outputs, Request
from gfetlab.storage.events import Event

from .processes.bench import BenchProcess, Job, Meters, Order, Started
from .processes.serving import Failure
from .processes.worker import Worker


class State(Enum):
    READY = "Ready"
    CONNECTING = "Connecting…"
    MEASURING = "Measuring"
    PAUSING = "Pausing after this point…"
    PAUSED = "Paused"
    MANUAL = "Manual control"
    ASKING = "Waiting for you"
    STOPPING = "Ramping down…"
    FINISHING = "Writing the report…"


class RunManager(QObject):
    changed = pyqtSignal()
    news = pyqtSignal(object)
    ended = pyqtSignal(object, object)
    """The job, and its `Failure` or None."""

    def __init__(self, bench: Worker[BenchProcess]) -> None:
        super().__init__()
        self._bench = bench
        self.state = State.READY
        self.job: Job | None = None
        self.queue: list[Job] = []
        self.pause_wanted = False
        self.outputs: Outputs = "unknown"
        """As the bench last said. All that the window says of them comes from here."""
        self.clock, self._handing_over = 0.0, False
        bench.news.connect(self._take)

    @property
    def busy(self) -> bool:
        return self.state is not State.READY

    def _become(self, state: State) -> None:
        self.state = state
        self.changed.emit()

    @property
    def by_hand(self) -> bool:
        return self.job is not None and self.job.kind == "manual"

    def know(self, outputs: Outputs) -> None:
        if outputs != self.outputs:
            self.outputs = outputs
            self.changed.emit()

    def order(self, bench: str, order: Order) -> None:
        """Manual control begins with its first order."""
        if not self.busy:
            self._begin(Job("manual", Path(), bench))
        if self.by_hand:
            self._bench.interrupt(BenchProcess.order, order)

    def submit(self, job: Job) -> None:
        """Start now if the bench is free, and otherwise after all that is queued."""
        if self.by_hand and self.state is not State.STOPPING:
            self.queue.insert(0, job)
            self._handing_over = True
            self._bench.interrupt(BenchProcess.order, None)
            self.changed.emit()
        elif self.busy:
            self.queue.append(job)
            self.changed.emit()
        else:
            self._begin(job)

    def go_on(self) -> None:
        if self.queue and not self.busy:
            self._begin(self.queue.pop(0))

    def withdraw(self, job: Job) -> None:
        self.queue = [each for each in self.queue if each is not job]
        self.changed.emit()

    def move(self, place: int, by: int) -> int:
        """Gives the job's new place in the queue."""
        to = min(max(place + by, 0), len(self.queue) - 1)
        self.queue.insert(to, self.queue.pop(place))
        self.changed.emit()
        return to

    def _begin(self, job: Job) -> None:
        self.job, self.pause_wanted, self._handing_over = job, False, False
        self._bench.interrupt(BenchProcess.prepare)
        self._bench.ask(BenchProcess.run, job, then=self._end, failed=self._end)
        self._become(State.CONNECTING)

    def _end(self, failure: Failure | None) -> None:
        """After an abort or a fault the queue waits, since someone should look first."""
        job, self.job, aborted = self.job, None, self.state is State.STOPPING
        if self.outputs == "on" or (failure and failure.crashed):
            self.outputs = "unknown"
        self._become(State.READY)
        self.ended.emit(job, failure)
        if failure is None and not aborted and job and (job.is_run or self._handing_over):
            self.go_on()

    def abort(self) -> None:
        if self.job is not None:
            self._bench.interrupt(BenchProcess.abandon)
            self._become(State.STOPPING)

    def pause(self, wanted: bool) -> None:
        if self.state in (State.MEASURING, State.PAUSING, State.PAUSED):
            self.pause_wanted = wanted
            self._bench.interrupt(BenchProcess.pause, wanted)
            self._become(State.PAUSING if wanted else State.MEASURING)

    def answer(self) -> None:
        if self.state is State.ASKING:
            self._bench.interrupt(BenchProcess.answer)
            self._become(State.PAUSING if self.pause_wanted else self._at_work)

    @property
    def _at_work(self) -> State:
        return State.MANUAL if self.by_hand else State.MEASURING

    def make_safe(self, bench: str, then: Callable[[Sequence[Finding] | Failure], None]) -> None:
        """For outputs that no run of this window holds."""

        def finish(outcome: Sequence[Finding] | Failure) -> None:
            safe = not isinstance(outcome, Failure) and all(each.ok for each in outcome)
            self.outputs = "off" if safe else "unknown"
            self._become(State.READY)
            then(outcome)

        self._bench.ask(BenchProcess.safe, bench, then=finish, failed=finish)
        self._become(State.STOPPING)

    def _take(self, news: object) -> None:
        if self.job is None:
            return
        state = self.state
        if isinstance(news, Started | Meters):
            self.clock = news.clock
        if isinstance(news, Meters):
            self.know(news.outputs)
        if isinstance(news, Started) and state is State.CONNECTING:
            state = self._at_work
        elif isinstance(news, Event) and news.kind == "pause" and state is State.PAUSING:
            state = State.PAUSED
        elif isinstance(news, Request) and state is not State.STOPPING:
            state = State.ASKING
        elif isinstance(news, Meters) and news.ending and state is not State.STOPPING:
            state = State.FINISHING if self.job.is_run else state
        if state is not self.state:
            self._become(state)
        self.news.emit(news)
