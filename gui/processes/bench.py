"""The bench's process. It runs the application's commands, and reports as they go."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

import gfetlab
from gfetlab.app.connect import Finding, check, safe
from gfetlab.app.manual import ManualControl, ManualReading, manual_control
from gfetlab.app.replay import replay
from gfetlab.app.resume import resume
from gfetlab.app.run import run
from gfetlab.app.starters import BUILT_IN
from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import raise_if_stopped, wait, wait_while
from gfetlab.basics.parallel import cores
from gfetlab.charts.chart import envelope
from gfetlab.errors import InputError, Stopped
from gfetlab.procedures.engine.controls import Controls, Progress, RecordBlock
from gfetlab.roles import Outputs, Request, Station
from gfetlab.setup.bench import Terminal
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe

from .messages import PointMessage
from .serving import Tell

_TICK = 0.05
# A window that has stopped listening is sent no more records, so that they cannot pile up.
_MOST_WAITING = 200


@dataclass(frozen=True)
class Job:
    kind: Literal["run", "resume", "replay", "manual", "calibrate"]
    folder: Path
    """The one that it writes. A calibration writes this bench file, and manual control nothing."""
    bench: str | None = None
    """A resumed run finds its own, so there it only says what to make safe after a crash."""
    recipe: Recipe | None = None
    original: Path | None = None
    """What a replay replays."""
    speed: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """Further arguments of a resume, a replay or a calibration."""
    points: int = 0
    seconds: float | None = None

    @property
    def is_run(self) -> bool:
        return self.kind in ("run", "resume", "replay")


@dataclass(frozen=True)
class Order:
    """For manual control. Without levels, it asks for a check of the contact."""

    device: Device
    levels: dict[Terminal, float] | None = None


@dataclass(frozen=True)
class Refused:
    """An order that moved nothing."""

    text: str


@dataclass(frozen=True)
class Started:
    simulated: bool
    identities: dict[str, str]
    clock: float


@dataclass(frozen=True)
class Meters:
    levels: dict[Terminal, float]
    currents: dict[Terminal, tuple[float, bool]]
    """The latest of each, and whether it was read at these levels."""
    clock: float
    ending: bool
    """The run is switching off, or writing its report."""
    outputs: Outputs


@dataclass(frozen=True)
class RecordPiece:
    """The outline of part of a record, in amperes for each device."""

    time: Array
    currents: dict[str, Array]
    length: float


class BenchProcess:
    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._news: deque[object] = deque()
        self._answered = threading.Event()
        self._station: Station | None = None
        self._currents: dict[Terminal, tuple[float, dict[Terminal, float]]] = {}
        self._built_in = False
        """Such a bench, and that of a replay, has an operator of its own."""
        self.prepare()

    def prepare(self) -> None:
        """Called at once before each job, so that a stop which overtakes the job still counts."""
        self._orders: deque[Order | None] = deque()
        self._controls = Controls(
            on_start=self._on_start,
            on_point=self._on_point,
            on_reading=self._on_reading,
            on_trace=self._on_trace,
            on_event=self._news.append,
            operator=self._ask,
        )

    def abandon(self) -> None:
        self._controls.stop.set()

    def pause(self, wanted: bool) -> None:
        if wanted:
            self._controls.pause.set()
        else:
            self._controls.pause.clear()

    def answer(self) -> None:
        self._answered.set()

    def order(self, order: Order | None) -> None:
        """None ends manual control."""
        self._orders.append(order)

    def check(self, bench: str) -> Sequence[Finding]:
        # Merely choosing a bench must not switch an output on.
        return check(bench, try_commands=False)

    def try_out(self, bench: dict[str, Any]) -> Sequence[Finding]:
        return check(bench)

    def safe(self, bench: str) -> Sequence[Finding]:
        return safe(bench)

    def run(self, job: Job) -> None:
        raise_if_stopped(self._controls.stop.is_set)
        over = threading.Event()
        reporter = threading.Thread(target=self._report, args=(over,))
        self._currents.clear()
        self._built_in = job.bench is None or job.bench.startswith(BUILT_IN)
        reporter.start()
        common: dict[str, Any] = {"controls": self._controls, "jobs": cores()}
        try:
            if job.kind == "run":
                assert job.recipe and job.bench
                run(job.recipe, job.bench, job.folder, speed=job.speed, **common)
            elif job.kind == "manual":
                assert job.bench
                self._by_hand(job.bench)
            elif job.kind == "calibrate":
                assert job.bench
                gfetlab.calibrate(job.bench, out=job.folder, controls=self._controls, **job.options)
            elif job.kind == "resume":
                resume(job.folder, **job.options, **common)
            else:
                assert job.original
                replay(job.original, job.folder, **job.options, **common)
        finally:
            over.set()
            reporter.join()
            self._station = None

    def _by_hand(self, bench: str) -> None:
        """It holds the bench for just as long as the outputs are on."""
        orders = self._orders
        with manual_control(bench, self._controls, self._on_sample) as manual:
            self._on_start(manual.station, Path())
            wait_while(lambda: not orders, self._controls.stop.is_set)
            while orders or manual.on:
                if not orders:
                    wait(manual.station.clock, _TICK, manual.tend)
                elif (order := orders.popleft()) is None:
                    break
                else:
                    self._carry_out(manual, order)
            manual.switch_off()

    def _carry_out(self, manual: ManualControl, order: Order) -> None:
        try:
            if order.levels is None:
                self._news.append(manual.check_contact(order.device))
            else:
                # A slip of the finger can be taken back while the ramp is still under way.
                manual.set(order.levels, order.device, self._overtaken)
        except InputError as error:
            self._news.append(Refused(str(error)))
        except Stopped:
            raise_if_stopped(self._controls.stop.is_set)

    def _overtaken(self) -> bool:
        return any(order is None or order.levels is not None for order in self._orders.copy())

    def _on_sample(self, sample: ManualReading) -> None:
        self._on_reading("drain", sample.drain_current)
        self._on_reading("gate", sample.gate_current)
        if len(self._news) < _MOST_WAITING:
            self._news.append(sample)

    def _report(self, over: threading.Event) -> None:
        """In a thread of its own, since the bench must never wait for the window."""
        last = False
        while not last:
            last = over.wait(_TICK)
            station = self._station
            while self._news:
                self._tell(self._news.popleft())
            if station is not None:
                levels, read = dict(station.bias.levels), self._currents.copy()
                currents = {name: (value, at == levels) for name, (value, at) in read.items()}
                state = station.clock.now(), station.stop.is_set(), station.bias.outputs
                self._tell(Meters(levels, currents, *state))

    def _on_start(self, station: Station, _folder: Path) -> None:
        simulated = station.bench.simulation is not None
        self._news.append(Started(simulated, dict(station.identities), station.clock.now()))
        self._station = station

    def _on_reading(self, terminal: Terminal, current: float) -> None:
        if self._station is not None:
            self._currents[terminal] = current, dict(self._station.bias.levels)

    def _on_point(self, now: Progress) -> None:
        counts = now.done, now.total, now.seconds_left
        self._news.append(PointMessage(now.device, now.step, dict(now.row), *counts))

    def _on_trace(self, trace: RecordBlock) -> None:
        preamplifier = self._station.bench.preamplifier if self._station else None
        if preamplifier is not None and len(self._news) < _MOST_WAITING:
            samples, volts = envelope(trace.volts, round(trace.length * trace.rate))
            amperes = np.asarray(volts, float) / preamplifier.paths.ac.gain
            currents = dict(zip(trace.devices, amperes, strict=True))
            self._news.append(
                RecordPiece(trace.start + samples / trace.rate, currents, trace.length)
            )

    def _ask(self, request: Request) -> None:
        simulated = self._station is not None and self._station.bench.simulation is not None
        if not (simulated and self._built_in):
            self._answered.clear()
            self._news.append(request)
            while not self._answered.wait(_TICK):
                raise_if_stopped(self._controls.stop.is_set)
