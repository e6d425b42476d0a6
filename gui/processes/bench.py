"""The bench's process. It runs the application's commands, and reports as they go."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.app.connect import Finding, check, safe
from gfetlab.app.manual import ManualControl, ManualReading, manual_control
from gfetlab.app.replay import replay
from gfetlab.app.resume import resume
from gfetlab.app.run import run
from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import raise_if_stopped, wait, wait_while
from gfetlab.basics.outputs import OutputMonitor, OutputStatus
from gfetlab.basics.parallel import cores
from gfetlab.basics.uncertain import parse_uncertain
from gfetlab.charts.chart import envelope
from gfetlab.errors import InputError, Stopped
from gfetlab.procedures.calibration import instructions
from gfetlab.procedures.engine.controls import Controls, Progress, RecordBlock
from gfetlab.roles import Request, Station
from gfetlab.setup.bench import Terminal
from gfetlab.setup.device import Device
from gfetlab.setup.smu_settings import Smus

from .jobs import Job
from .messages import PointMessage
from .serving import Tell
from .text_page import text_page

_TICK = 0.05
# A window that has stopped listening is sent no more records, so that they cannot pile up.
_MOST_WAITING = 200


@dataclass(frozen=True)
class Order:
    """An order to manual control. One without levels asks for a check of the contact."""

    device: Device
    levels: dict[Terminal, float] | None = None
    smus: Smus | None = None
    """The recipe's settings. They count when the outputs go on."""


@dataclass(frozen=True)
class CalibrationSteps:
    instructions: list[str]


@dataclass(frozen=True)
class CalibrationFound:
    html: str
    problems: int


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
class FromTheGuard:
    """What the guard knows of a bench's outputs. It comes in every mode, also while connecting."""

    bench: str | None
    status: OutputStatus


@dataclass(frozen=True)
class Meters:
    currents: dict[Terminal, tuple[float, bool]]
    """The latest current of each terminal, and whether it was read at these levels."""
    clock: float
    ending: bool
    """The run is switching off, or writing its report."""


@dataclass(frozen=True)
class RecordPiece:
    """The outline of part of a record, in amperes for each device."""

    time: Array
    currents: dict[str, Array]
    length: float


def _check_is_as_shown(job: Job) -> None:
    """Refuse a bench file that has been edited from simulated to real, or the other way round."""
    # A resume makes this check itself, against its run, and switching off is never refused.
    if job.bench is None or job.simulated is None or job.kind in ("resume", "safe"):
        return
    if (load_bench(job.bench).simulation is not None) != job.simulated:
        was, now = ("simulated", "REAL") if job.simulated else ("real", "simulated")
        raise InputError(
            f"Nothing was started. {job.badge.title} was shown as a {was} bench, but its file has "
            f"changed, and it is now a {now} one."
        )


class BenchProcess:
    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._news: deque[object] = deque()
        self._answered = threading.Event()
        self._station: Station | None = None
        self._currents: dict[Terminal, tuple[float, dict[Terminal, float]]] = {}
        self._built_in = False
        """A built-in simulator has an operator of its own, so the user is asked nothing."""
        self.prepare()

    def prepare(self) -> None:
        """Make ready for the next job. A stop that comes before the job begins then counts."""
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

    def finish(self) -> None:
        self._controls.finish()

    def pause(self, wanted: bool) -> None:
        if wanted:
            self._controls.pause.set()
        else:
            self._controls.pause.clear()

    def answer(self) -> None:
        self._answered.set()

    def order(self, order: Order | None) -> None:
        """Pass an order to manual control, or end that with None."""
        self._orders.append(order)

    def check(self, bench: str) -> Sequence[Finding]:
        controls = Controls()
        # Outputs off may be waiting behind this, and must then learn which instrument is silent.
        with self._reporting(bench, controls.outputs):
            # Merely choosing a bench must not switch an output on.
            return check(bench, try_commands=False, controls=controls)

    def run(self, job: Job) -> Sequence[Finding]:
        """Do a job, and report on it meanwhile. Only a test and Outputs off have findings."""
        raise_if_stopped(self._controls.stop.is_set)
        _check_is_as_shown(job)
        self._currents.clear()
        self._built_in = job.is_built_in
        with self._reporting(job.bench, self._controls.outputs):
            return self._do(job)

    @contextmanager
    def _reporting(self, bench: str | None, outputs: OutputMonitor) -> Iterator[None]:
        over = threading.Event()
        reporter = threading.Thread(target=self._report, args=(bench, outputs, over))
        reporter.start()
        try:
            yield
        finally:
            over.set()
            reporter.join()
            self._station = None

    def _do(self, job: Job) -> Sequence[Finding]:
        of_a_run: dict[str, Any] = {"controls": self._controls, "jobs": cores()}
        match job.kind:
            case "run":
                assert job.recipe and job.bench
                run(job.recipe, job.bench, job.folder, speed=job.speed, **of_a_run)
            case "resume":
                # A built-in bench was fitted out for its run, and is read from the run's folder.
                from_the_run = job.is_built_in or job.options.get("as_started")
                bench = None if from_the_run else job.bench
                resume(job.folder, bench=bench, **job.options, **of_a_run)
            case "replay":
                assert job.original
                replay(job.original, job.folder, **job.options, **of_a_run)
            case "manual":
                assert job.bench
                self._by_hand(job.bench, job.options.get("smus"))
            case "calibrate":
                assert job.bench
                self._calibrate(job.bench, job.folder, job.options["resistor"])
            case "test":
                assert job.table
                return check(job.table, controls=self._controls)
            case "safe":
                return safe(job.table or str(job.bench), controls=self._controls)
        return ()

    def _calibrate(self, bench: str, out: Path, resistor: str) -> None:
        steps = instructions(load_bench(bench), parse_uncertain(resistor, "ohm"))
        self._news.append(CalibrationSteps(list(steps.values())))
        found = gfetlab.calibrate(bench, resistor, out, controls=self._controls)
        self._news.append(CalibrationFound(text_page(found.blocks), len(found.problems)))

    def _by_hand(self, bench: str, smus: Smus | None) -> None:
        """Carry out manual orders, holding the bench for just as long as the outputs are on."""
        orders = self._orders
        with manual_control(bench, self._controls, self._on_sample, smus=smus) as manual:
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

    def _report(self, bench: str | None, outputs: OutputMonitor, over: threading.Event) -> None:
        """Send the news from a thread of its own, since the bench must never wait for that."""
        last = False
        while not last:
            last = over.wait(_TICK)
            # The status is read last and sent first, so that no news is ahead of the lamp.
            station, waiting, status = self._station, len(self._news), outputs.status()
            if status.states or status.unseen:
                self._tell(FromTheGuard(bench, status))
            for _ in range(waiting):
                self._tell(self._news.popleft())
            if station is not None:
                levels, read = dict(station.bias.levels), self._currents.copy()
                currents = {name: (value, at == levels) for name, (value, at) in read.items()}
                self._tell(Meters(currents, station.clock.now(), station.stop.is_set()))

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
        if not self._built_in:
            self._answered.clear()
            self._news.append(request)
            while not self._answered.wait(_TICK):
                raise_if_stopped(self._controls.stop.is_set)
