"""Takes a recipe through its procedures, commits each row, and records how the run ended."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymeasure.experiment import Results

from gfetlab import columns, interrupts
from gfetlab.analysis.live import LiveModel
from gfetlab.clock import raise_if_stopped
from gfetlab.columns import Row
from gfetlab.errors import DeviceFault, InstrumentError, Stopped
from gfetlab.plan import StepPlan, estimate
from gfetlab.roles import Station
from gfetlab.storage import layout
from gfetlab.storage.durable import append_line, sync_folder
from gfetlab.storage.run_folder import DeviceEntry, RunFolder

from .base import BiasProcedure
from .current import OutputProcedure, TransferProcedure
from .noise import NoiseProcedure

log = logging.getLogger(__name__)

PROCEDURES: dict[str, type[BiasProcedure]] = {
    "transfer": TransferProcedure,
    "output": OutputProcedure,
    "noise": NoiseProcedure,
}
# The plan's estimate is trusted like this many seconds of experience.
_TRUST_IN_ESTIMATE = 200.0


@dataclass(frozen=True)
class Progress:
    """Sent after each row is on the disk."""

    row: Row
    procedure: str
    done: int
    total: int
    seconds_left: float
    """In bench time."""


Observer = Callable[[Progress], None]


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("gfetlab")
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        handler.close()


class Runner:
    def __init__(
        self, run: RunFolder, plans: list[StepPlan], station: Station, observer: Observer | None
    ) -> None:
        self._run, self._plans, self._station, self._observer = run, plans, station, observer
        self._total = estimate(plans)
        self._done, self._planned_so_far = 0, 0.0
        self._start = station.clock.now()

    def execute(self) -> None:
        """Raises `Stopped` on a stop request. However it ends, the outputs are released first."""
        run = self._run
        with interrupts.deferred(self._station.stop), _logging_to(run.path / layout.LOG_FILE):
            kind = "simulated" if run.info.simulated else "real"
            log.info("Starting %d points on a %s bench.", self._total.points, kind)
            try:
                self._measure_device(run.info.devices[0])
            except (Stopped, KeyboardInterrupt):
                log.warning("Stopped on request after %d points.", self._done)
                run.finish("aborted")
                raise
            except BaseException as error:
                log.exception("Failed after %d points.", self._done)
                run.finish("failed", str(error) or type(error).__name__)
                raise
            log.info("Complete.")
            run.finish("complete")

    def _measure_device(self, entry: DeviceEntry) -> None:
        live = LiveModel(self._run.info.recipe.device)
        try:
            for number, plan in enumerate(self._plans, start=1):
                raise_if_stopped(self._station.stop.is_set)
                log.info("%s: step %d, %s.", entry.folder, number, plan.step.procedure)
                self._measure_step(plan, self._run.step_folder(entry, number), live)
        except DeviceFault as fault:
            log.warning("%s: %s", entry.folder, fault)
            self._run.update(devices=(entry.model_copy(update={"fault": str(fault)}),))

    def _measure_step(self, plan: StepPlan, folder: Path, live: LiveModel) -> None:
        settings = plan.step.model_dump(exclude={"procedure"}, exclude_none=True)
        device = self._run.info.recipe.device
        procedure = PROCEDURES[plan.step.procedure](self._station, device, folder, **settings)
        procedure.live = live
        path = layout.results_path(folder)
        path.parent.mkdir(exist_ok=True)
        results = Results(procedure, str(path))
        sync_folder(path.parent)

        def emit(topic: str, row: Any) -> None:
            if topic == "results":
                append_line(path, results.format(row))
                self._report(plan, row)

        # PyMeasure's Worker does the same, but in a thread, and without syncing the file.
        procedure.emit, procedure.should_stop = emit, self._station.stop.is_set
        try:
            procedure.startup()
            procedure.execute()
        finally:
            procedure.shutdown()
            if procedure.shutdown_failures:
                raise InstrumentError("\n".join(procedure.shutdown_failures))
        if procedure.status == procedure.ABORTED:
            raise Stopped("The run was stopped.")

    def _report(self, plan: StepPlan, row: Row) -> None:
        self._done += 1
        self._planned_so_far += plan.seconds[int(row[columns.POINT])]
        if row[columns.FLAGS]:
            log.warning("Point %d is flagged: %s.", row[columns.POINT], row[columns.FLAGS])
        if self._observer is not None:
            clock = self._station.clock
            pace = (clock.now() - self._start + _TRUST_IN_ESTIMATE) / (
                self._planned_so_far + _TRUST_IN_ESTIMATE
            )
            left = max(self._total.seconds - self._planned_so_far, 0.0) * pace
            self._observer(Progress(row, plan.step.procedure, self._done, self._total.points, left))
