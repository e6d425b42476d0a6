"""Takes a recipe over its devices.

Starting, trying again and resuming are one path: see what the run folder holds, and measure the
rest.
"""

import logging
from contextlib import suppress

from gfetlab.basics import interrupts
from gfetlab.errors import GfetlabError, InstrumentError, MoveRefused, Stopped, explain
from gfetlab.setup.steps import NetworkStep
from gfetlab.storage.events import UNREACHED, Outcome

from .sitting import Sitting
from .visit import VisitRunner

log = logging.getLogger(__name__)

# So many places in a row that the prober refuses are the prober's fault.
_MOST_REFUSALS = 3
_UNCALIBRATED = (
    "The network analyzer's correction is off. f0 and Q do not need it, but gains, fT, fmax and "
    "the noise figure will be wrong. Calibrate it at the probes' tips."
)


def execute(sitting: Sitting, resumed: str | None = None) -> None:
    """Raises `Stopped` on a stop request. However it ends, the outputs are released first.

    `resumed` is what to note of a run that is taken up again.
    """
    with (
        interrupts.deferred(sitting.station.stop),
        sitting.writer.running(),
        interrupts.awake(real=not sitting.run.info.simulated and sitting.recording is None) as held,
    ):
        if not held:
            log.warning("Sleep cannot be held off here: switch it off in the system's settings.")
        sitting.controls.on_start(sitting.station, sitting.run.path)
        kind = "simulated" if sitting.run.info.simulated else "real"
        log.info("Measuring %d points on a %s bench.", sitting.tally.total, kind)
        try:
            if resumed is not None:
                _take_up(sitting, resumed)
            _check_calibration(sitting)
            _visit_all(sitting)
        except (GfetlabError, OSError) as error:
            if not isinstance(error, Stopped):
                _note_bench_fault(sitting, explain(error))
            raise
        finally:
            try:
                sitting.station.stage.park()
            except InstrumentError as error:
                _note_bench_fault(sitting, f"The probes or relays may still be closed. {error}")


def _note_bench_fault(sitting: Sitting, text: str) -> None:
    with suppress(OSError):
        sitting.writer.free_reserve()
        sitting.note("bench", text)


def _check_calibration(sitting: Sitting) -> None:
    analyzer, steps = sitting.station.network_analyzer, sitting.run.info.recipe.step
    if analyzer and not sitting.recording and any(isinstance(s, NetworkStep) for s in steps):

        def ask() -> bool:
            if not analyzer.is_calibrated():
                sitting.note("warning", _UNCALIBRATED)
            return True

        sitting.until_done(ask)


def _take_up(sitting: Sitting, text: str) -> None:
    sitting.note("resume", text)
    for name, left in list(sitting.outcomes.items()):
        if left.status == UNREACHED:
            del sitting.outcomes[name]
            sitting.note("device", "It is tried again.", name)


def _visit_all(sitting: Sitting) -> None:
    refusals = 0
    for number, (visit, plans) in enumerate(sitting.plan.visits, start=1):
        runner = VisitRunner(sitting, number, visit, plans)
        try:
            runner.execute()
            refusals = 0
        except MoveRefused as error:
            refusals += 1
            if refusals >= _MOST_REFUSALS:
                raise InstrumentError(f"{error} It refused {refusals} places in a row.") from None
            for device in visit:
                sitting.leave(device.name, Outcome(status=UNREACHED, text=str(error)))
        runner.close_tally()
