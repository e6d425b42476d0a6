"""Takes a recipe over its devices.

Starting, trying again and resuming are one path: see what the run folder holds, and measure the
rest.
"""

import logging
from collections.abc import Collection
from contextlib import suppress
from functools import partial

from gfetlab.basics import interrupts
from gfetlab.errors import GfetlabError, InputError, InstrumentError, MoveRefused, Stopped, explain
from gfetlab.setup.wafer import Visit
from gfetlab.storage.events import UNCONFIRMED, UNREACHED, Outcome
from gfetlab.storage.marks import publish_clock
from gfetlab.storage.status import write_state

from .active_run import ActiveRun
from .contact import Contact
from .visit import VisitRunner

log = logging.getLogger(__name__)

# So many places in a row that the prober refuses are the prober's fault.
_MOST_REFUSALS = 3
_DEATHS = ("open", "short", "leaky", "skipped")
_UNCALIBRATED = (
    "The network analyzer's correction is off. f0 and Q do not need it, but gains, fT, fmax and "
    "the noise figure will be wrong. Calibrate it at the probes' tips."
)


def execute(active: ActiveRun, resumed: str | None = None, retry: Collection[str] = ()) -> None:
    """Raises `Stopped` on a stop request. However it ends, the outputs are released first.

    `resumed` is what to note of a run that is taken up again, and `retry` the statuses whose
    devices are then measured anew.
    """
    with (
        interrupts.deferred(active.station.stop),
        active.callbacks,
        active.writer.running(active.controls.finishing.is_set),
        interrupts.awake(real=not active.run.info.simulated and active.recording is None) as held,
    ):
        if not held:
            log.warning("Sleep cannot be held off here: switch it off in the system's settings.")
        active.controls.on_start(active.station, active.run.path)
        kind = "simulated" if active.run.info.simulated else "real"
        log.info("Measuring %d points on a %s bench.", active.counter.total, kind)
        try:
            publish_clock(active.run.path, active.station.clock)
            active.station.bias.on_change = active.outputs_changed
            if resumed is not None:
                _resume(active, resumed, {*retry, UNCONFIRMED})
            _measure(active)
        except Exception as error:
            if active.station.readouts:
                with suppress(InstrumentError, OSError):  # The station tries again, and says so.
                    _finish(active)
            if not isinstance(error, Stopped):
                _note_bench_fault(active, explain(error))
            if isinstance(error, InputError) and active.has_biased:
                # An `InputError` would promise that nothing was touched.
                raise GfetlabError(str(error)) from error
            raise
        finally:
            try:
                active.station.stage.park()
            except InstrumentError as error:
                _note_bench_fault(active, f"The probes or relays may still be closed. {error}")
            with suppress(OSError):
                if active.writer.behind:
                    for text in active.writer.restore_all():
                        active.note("warning", text)


def _measure(active: ActiveRun) -> None:
    try:
        active.until_done(partial(_bring_down, active))
        _check_calibration(active)
        _visit_all(active)
        active.until_done(partial(_finish, active))
    except Stopped:
        # "Finished" says that all is well, so it is a fault if an output will not go off now.
        if active.controls.finishing.is_set():
            _finish(active)
        raise


def _bring_down(active: ActiveRun) -> bool:
    """Whatever the last user left on, before anything else is done."""
    failures = active.station.bias.release()
    active.note_findings()
    write_state(active.run.path, active.station.bias.outputs)
    if failures:
        raise InstrumentError("\n".join(failures))
    return True


def _finish(active: ActiveRun) -> bool:
    """Switch off what outlasts the bias, such as a heater, while that can still be recorded."""
    failures = active.station.bias.finish()
    active.note_findings()
    if failures:
        raise InstrumentError("\n".join(failures))
    return True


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


def _resume(active: ActiveRun, text: str, retry: Collection[str]) -> None:
    active.note("resume", text)
    for said in active.writer.restore_all():
        active.note("warning", said)
    again = [name for name, left in active.outcomes.items() if left.status in retry]
    groups = ([d.name for d in visit if d.name in again] for visit, _ in active.plan.visits)
    active.run.update(retries=(*active.run.info.retries, *(tuple(g) for g in groups if g)))
    for name, left in list(active.outcomes.items()):
        if left.status == UNREACHED or name in again:
            del active.outcomes[name]
            active.note("device", "It is tried again.", name)


def _check_bench(active: ActiveRun, dead: list[Visit], sound: Visit | None) -> None:
    """So many dead in a row may be a lifted needle or a loose cable. A sound device can tell."""
    alive: list[bool] = []
    if sound is not None:
        active.until_done(lambda: alive.append(Contact(active).is_sound(sound)) or True)  # type: ignore[func-returns-value]
    if any(alive):
        return
    for device in (device for visit in dead for device in visit):
        found = active.outcomes.pop(device.name)
        text = f"It seemed {found.status}, but so did its neighbours, so the bench is in doubt."
        active.leave(device.name, Outcome(status=UNCONFIRMED, text=text))
    also = f", and so now does {sound[0].name}, which was sound" if sound else ""
    raise InstrumentError(
        f"The devices at {len(dead)} places in a row seem dead{also}. Check the probes and the "
        "cables; `resume` then measures them again. If they are dead, write dead_streak = 0 in "
        "the [wafer] of a new run, or resume as often as it takes."
    )


def _visit_all(active: ActiveRun) -> None:
    run, wafer = active.run, active.run.info.recipe.wafer
    plans = {device.name: (device, each) for visit, each in active.plan.visits for device in visit}
    retries = [
        (tuple(plans[n][0] for n in names), plans[names[0]][1]) for names in run.info.retries
    ]
    longest = wafer.dead_streak if wafer and active.recording is None else 0
    refusals, sound, dead = 0, None, list[Visit]()
    for number, (visit, steps) in enumerate([*active.plan.visits, *retries], start=1):
        runner = VisitRunner(active, number, visit, steps)
        fresh = not any(d.name in active.outcomes or run.is_retried(d.name) for d in visit)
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
        ends = [active.outcomes.get(device.name) for device in visit]
        if fresh and all(end and end.status in _DEATHS for end in ends):
            dead.append(visit)
        elif fresh:
            sound, dead = tuple(d for d in visit if d.name not in active.outcomes) or sound, []
        if longest and len(dead) >= longest:
            _check_bench(active, dead, sound)
            dead = []
