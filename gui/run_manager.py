"""The queue, and the state of the bench as the window knows it.

Every job passes through here. So the top bar names a job's bench before the job begins, and says
of the outputs only what the bench has reported since.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import ParamSpec

from PyQt5.QtCore import QObject, pyqtSignal

from gfetlab.app.connect import Finding
from gfetlab.basics.outputs import Outputs, OutputStatus
from gfetlab.roles import Request
from gfetlab.storage.events import Event

from .processes.bench import BenchProcess, FromTheGuard, Meters, Order, Started
from .processes.jobs import Badge, Job
from .processes.serving import Failure
from .processes.worker import Worker

Arguments = ParamSpec("Arguments")
_NOT_LOOKED_AT = OutputStatus({}, {}, silent=(), unseen=("gate", "drain"))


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


STEERABLE = (State.MEASURING, State.PAUSING, State.PAUSED)


@dataclass(frozen=True)
class Ending:
    """How a job ended."""

    job: Job
    failure: Failure | None
    findings: Sequence[Finding]
    """What a test, or Outputs off, found of each instrument."""
    connected: bool
    outputs: Outputs
    """As it left them, on its own bench."""
    status: OutputStatus
    """The last that its guard reported."""

    @property
    def held_the_bench(self) -> bool:
        """Whether it got far enough to answer for its bench's outputs."""
        return self.job.kind == "safe" or (self.connected and not self.status.unseen)


class RunManager(QObject):
    changed = pyqtSignal()
    reported = pyqtSignal()
    """The `status` has changed, as it does with each step of a ramp."""
    news = pyqtSignal(object)
    began = pyqtSignal(object)
    ended = pyqtSignal(object)
    """Carries the job's `Ending`."""
    queue_waits = pyqtSignal()
    """The next job is held or for another bench, and must be started by hand."""

    def __init__(self, bench: Worker[BenchProcess]) -> None:
        super().__init__()
        self._bench = bench
        self.state = State.READY
        self.job: Job | None = None
        self.queue: list[Job] = []
        self._held: list[Job] = []
        """Those that were already waiting at a new Start. They wait for "Start the queue"."""
        self.pause_wanted = False
        self.chosen = Badge("")
        """The bench that is chosen on the Bench tab."""
        self.outputs: Outputs = "unknown"
        """Those of the bench that is shown, as it last reported them."""
        self.status = _NOT_LOOKED_AT
        """What the guard of the present job last reported."""
        self.clock = 0.0
        self._started_on: Badge | None = None
        """The bench of the latest job that the user started by hand."""
        self._connected = self._handing_over = self._finishing = False
        self._stops = 0
        bench.news.connect(self._take)

    @property
    def busy(self) -> bool:
        return self.state is not State.READY

    @property
    def by_hand(self) -> bool:
        return self.job is not None and self.job.kind == "manual"

    @property
    def shown(self) -> Badge:
        """The bench that the top bar names: that of the job, or else the chosen one."""
        return self.chosen if self.job is None else self.job.badge

    def _become(self, state: State) -> None:
        self.state = state
        self.changed.emit()

    def choose(self, bench: Badge) -> None:
        if bench != self.chosen:
            if self.job is None and not bench.agrees_with(self.chosen):
                self.outputs = "unknown"
            self.chosen = bench
            self.changed.emit()

    def know(self, outputs: Outputs) -> None:
        if outputs != self.outputs:
            self.outputs = outputs
            self.changed.emit()

    def unless_stopped(self, action: Callable[Arguments, None]) -> Callable[Arguments, None]:
        """Wrap an action that must wait for an answer, so that a stop meanwhile cancels it."""
        stops = self._stops

        def act(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
            if stops == self._stops:
                action(*arguments, **keywords)

        return act

    def order(self, order: Order) -> None:
        """Pass an order to manual control, which begins on the chosen bench with its first."""
        if not self.busy:
            bench, options = self.chosen, {"smus": order.smus}
            self._start(Job("manual", bench=bench.name, options=options, simulated=bench.simulated))
        if self.by_hand:
            self._bench.interrupt(BenchProcess.order, order)

    def submit(self, job: Job) -> None:
        """Start now if the bench is free, and otherwise after all that is queued."""
        if not (self.job and self.job.is_run):
            self._held = [] if job.kind == "resume" else list(self.queue)
        if self.by_hand and self.state is not State.STOPPING:
            self.queue.insert(0, job)
            self._handing_over = True
            self._bench.interrupt(BenchProcess.order, None)
            self.changed.emit()
        elif self.busy:
            self.queue.append(job)
            self.changed.emit()
        else:
            self._start(job)

    def start_queue(self) -> None:
        if self.queue and not self.busy:
            self._held = []
            self._start(self.queue.pop(0))

    def withdraw(self, job: Job) -> None:
        self.queue = [each for each in self.queue if each is not job]
        self.changed.emit()

    def move(self, place: int, by: int) -> int:
        """Move a job within the queue. Returns its new place."""
        new_place = min(max(place + by, 0), len(self.queue) - 1)
        self.queue.insert(new_place, self.queue.pop(place))
        self.changed.emit()
        return new_place

    def make_safe(self, bench: Badge) -> None:
        """Bring down outputs that no job of this window holds."""
        file = bench.name if bench.table is None else None
        self._begin(Job("safe", bench=file, simulated=bench.simulated, table=bench.table))

    def _start(self, job: Job) -> None:
        self._started_on = job.badge
        self._begin(job)

    def _begin(self, job: Job) -> None:
        self.job, self.outputs, self.status = job, "unknown", _NOT_LOOKED_AT
        self.pause_wanted = self._handing_over = self._connected = self._finishing = False
        self._become(State.STOPPING if job.kind == "safe" else State.CONNECTING)
        self.began.emit(job)
        self._bench.interrupt(BenchProcess.prepare)
        self._bench.ask(
            BenchProcess.run,
            job,
            then=lambda findings: self._end(job, None, findings),
            failed=lambda failure: self._end(job, failure, ()),
        )

    def _end(self, job: Job, failure: Failure | None, findings: Sequence[Finding]) -> None:
        # After an abort or a fault the queue waits, since someone should look first.
        finished = failure is None and self.state is not State.STOPPING and not self._finishing
        goes_on = finished and (job.is_run or self._handing_over)
        # What a failure has left on, the watchdog may be bringing down.
        if failure and (failure.crashed or self.outputs == "on"):
            self.outputs = "unknown"
        ending = Ending(job, failure, findings, self._connected, self.outputs, self.status)
        self.job, self.status = None, _NOT_LOOKED_AT
        if not job.badge.agrees_with(self.chosen):
            self.outputs = "unknown"
        self._become(State.READY)
        self.ended.emit(ending)
        if goes_on and self.queue and not self.busy:
            self._go_on()

    def _go_on(self) -> None:
        """Begin the next job unasked, but only on the bench on which the user started."""
        job = next((each for each in self.queue if not self.is_held(each)), None)
        if job and (
            job.is_built_in or (self._started_on and job.badge.agrees_with(self._started_on))
        ):
            self.queue = [each for each in self.queue if each is not job]
            self._begin(job)
        else:
            self.queue_waits.emit()

    def is_held(self, job: Job) -> bool:
        return any(each is job for each in self._held)

    def abort(self) -> None:
        """Stop the job, and cancel every start that still waits for a check or an answer."""
        self._stops += 1
        if self.job is not None and self.job.kind != "safe":
            self._bench.interrupt(BenchProcess.abandon)
            self._become(State.STOPPING)

    def finish(self) -> None:
        """End a run that has recorded enough. The queue then waits, as after an abort."""
        if self.job is not None and self.job.is_run and self.state in STEERABLE:
            self._finishing = True
            self._bench.interrupt(BenchProcess.finish)
            self._become(State.STOPPING)

    def pause(self, wanted: bool) -> None:
        if self.state in STEERABLE:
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

    def _take(self, news: object) -> None:
        if self.job is None:
            return
        if isinstance(news, FromTheGuard):
            # The check of another bench may still be at work, ahead of this job.
            if news.bench == self.job.bench and news.status != self.status:
                self.status = news.status
                self.know(news.status.outputs)
                self.reported.emit()
            return
        state = self.state
        if isinstance(news, Started):
            self._connected = True
        if isinstance(news, Started | Meters):
            self.clock = news.clock
        if isinstance(news, Started) and state is State.CONNECTING:
            state = self._at_work
        elif isinstance(news, Event) and news.kind == "pause" and state is State.PAUSING:
            state = State.PAUSED
        elif isinstance(news, Request) and state is not State.STOPPING:
            state = State.ASKING
        elif isinstance(news, Meters) and news.ending and state is not State.STOPPING:
            state = State.FINISHING if self.job.is_run else state
        elif self._finishing and self.outputs == "off":
            state = State.FINISHING
        if state is not self.state:
            self._become(state)
        self.news.emit(news)
