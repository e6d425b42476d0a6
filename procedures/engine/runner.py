"""Takes a recipe over its devices.

Starting, trying again and resuming are one path: see what the run folder holds, and measure the
rest.
"""

import logging
from contextlib import suppress

from gfetlab.basics import interrupts
from gfetlab.errors import GfetlabError, InstrumentError, MoveRefused, Stopped, explain
from gfetlab.storage.events import UNREACHED, Outcome

from .active_run import ActiveRun
from .visit import VisitRunner

log = logging.getLogger(__name__)

# So many places in a row that the prober refuses are the prober's fault.
_MOST_REFUSALS = 3
_UNCALIBRATED = (
    "The network analyzer's correction is off. f0 and Q do not need it, but gains, fT, fmax and "
    "the noise figure will be wrong. Calibrate it at the probes' tips."
)


def execute(active: ActiveRun, resumed: str | None = None) -> None:
    """Raises `Stopped` on a stop request. However it ends, the outputs are released first.

    `resumed` is what to note of a run that is taken up again.
    """
    with (
        interrupts.deferred(active.station.stop),
        active.writer.running(),
        interrupts.awake(real=not active.run.info.simulated and active.recording is None) as held,
    ):
        if not held:
            log.warning("Sleep cannot be held off here: switch it off in the system's settings.")
        active.controls.on_start(active.station, active.run.path)
        kind = "simulated" if active.run.info.simulated else "real"
        log.info("Measuring %d points on a %s bench.", active.counter.total, kind)
        try:
            if resumed is not None:
                _resume(active, resumed)
            _check_calibration(active)
            _visit_all(active)
        except (GfetlabError, OSError) as error:
            if not isinstance(error, Stopped):
                _note_bench_fault(active, explain(error))
            raise
        finally:
            try:
                active.station.stage.park()
            except InstrumentError as error:
                _note_bench_fault(active, f"The probes or relays may still be closed. {error}")


def _note_bench_fault(active: ActiveRun, text: str) -> None:
    with suppress(OSError):
        active.writer.free_reserve()
        active.note("bench", text)


def _check_calibration(active: ActiveRun) -> None:
    analyzer, steps = active.station.network_analyzer, active.run.info.recipe.step
    if analyzer and not active.recording and any("network_analyzer" in s.NEEDS for s in steps):

        def ask() -> bool:
            if not analyzer.is_calibrated():
                active.note("warning", _UNCALIBRATED)
            return True

        active.until_done(ask)


def _resume(active: ActiveRun, text: str) -> None:
    active.note("resume", text)
    for name, left in list(active.outcomes.items()):
        if left.status == UNREACHED:
            del active.outcomes[name]
            active.note("device", "It is tried again.", name)


def _visit_all(active: ActiveRun) -> None:
    refusals = 0
    for number, (visit, plans) in enumerate(active.plan.visits, start=1):
        runner = VisitRunner(active, number, visit, plans)
        try:
            runner.execute()
            refusals = 0
        except MoveRefused as error:
            refusals += 1
            if refusals >= _MOST_REFUSALS:
                raise InstrumentError(f"{error} It refused {refusals} places in a row.") from None
            for device in visit:
                active.leave(device.name, Outcome(status=UNREACHED, text=str(error)))
        runner.close_count()
