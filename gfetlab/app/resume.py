"""Going on with a run after any kind of stop."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any

from gfetlab.basics.arguments import FileOrTable, Name
from gfetlab.basics.clock import raise_if_stopped
from gfetlab.basics.outputs import outlasts_the_bias
from gfetlab.basics.plugins import importing_nothing
from gfetlab.errors import FileChanged, InputError, InstrumentError, suggest
from gfetlab.instruments.drivers.catalogue import check_bench
from gfetlab.instruments.inspection import identities, make_bench_safe
from gfetlab.instruments.wire_log import writing_to
from gfetlab.procedures.engine.active_run import ActiveRun
from gfetlab.procedures.engine.controls import Controls
from gfetlab.procedures.engine.runner import execute
from gfetlab.roles import Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import LINK_KEYS
from gfetlab.setup.recipe import load_recipe
from gfetlab.storage import layout
from gfetlab.storage.aftermath import command_words
from gfetlab.storage.events import UNCONFIRMED, UNREACHED
from gfetlab.storage.run_folder import RunFolder, check_space, claim
from gfetlab.storage.status import run_status, write_state

from .benches import bench_name, load_bench, reach, with_simulation
from .run import plan_for, reported

# Repairing a bench may change these; any other key would change what the numbers mean.
_MAY_CHANGE = {
    *LINK_KEYS,
    *("limits", "slew", "current_limit", "leakage_limit"),
    "simulation",
}
_STATUSES = (
    *("open", "short", "leaky", "skipped", "damaged", "unstable"),
    *("no-dirac-point", "beyond-limits", UNREACHED, UNCONFIRMED),
)
_AS_STARTED = "or use --as-started to go on with what the run began with"
_EARLIER = {
    "running": "killed",
    "aborted": "stopped",
    "finished": "finished early",
    "failed": "ended by a fault",
    "complete": "complete but for devices that were left",
}


def _differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """The keys whose values differ, as paths."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif old != new:
        tables = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
        if not (tables and isinstance(old[0], dict)):
            yield place
            return
        for number, pair in enumerate(zip(old, new, strict=True), start=1):
            yield from _differences(*pair, f"{place}[{number}]")


def _trusted_unless_inside(run: RunFolder, file: str) -> AbstractContextManager[None]:
    """A file in the run folder is the folder's word, on which nothing is imported."""
    inside = Path(file).resolve().is_relative_to(run.path.resolve())
    return importing_nothing() if inside else nullcontext()


def _checked_recipe(run: RunFolder, as_started: bool) -> RunFolder:
    """The run, with the steps that are a lab's own loaded by way of the user's recipe file."""
    if run.recipe_was_edited:
        raise InputError(f"The recipe in {run.path / layout.RUN_FILE} was changed. Restore it.")
    file, stored = run.info.origin.recipe_file, run.info.recipe
    if file and not as_started and Path(file).is_file():
        with _trusted_unless_inside(run, file):
            now = load_recipe(file)
        old, new = stored.as_table(), now.as_table()
        if "screen" not in now.model_fields_set:  # It was gfetlab's choice, and may be another now.
            old["screen"] = new["screen"] = None
        for key in _differences(old, new):
            raise FileChanged(
                f"The recipe {file} has changed since the run began, at {key}. Restore it, start "
                f"a new run, {_AS_STARTED}."
            )
        run = RunFolder.open(run.path)
    run.info.recipe.check_loaded()
    return run


def _bench_to_use(run: RunFolder, name: FileOrTable | None, as_started: bool) -> Bench:
    info = run.info
    stored = info.bench
    if info.simulation is not None:
        stored = with_simulation(stored, info.simulation)
    file = info.origin.bench_file
    if name is not None:
        bench = load_bench(name, info.recipe)
    elif file and not as_started and Path(file).is_file():
        with _trusted_unless_inside(run, file):
            bench = load_bench(name := file, info.recipe)
    else:
        with importing_nothing():
            return check_bench(stored, str(run.path / layout.RUN_FILE))
    changed = [
        key
        for key in _differences(stored.as_table(), bench.as_table())
        if _MAY_CHANGE.isdisjoint(key.split("."))
    ]
    if (bench.simulation is None) != (stored.simulation is None):
        changed.append("simulation")
    if changed:
        raise FileChanged(
            f"{bench_name(name)} differs from the run's at {changed[0]}. Only addresses, time-outs "
            f"and limits may change within a run. Restore it, {_AS_STARTED}."
        )
    if bench.starts_simulator and stored.simulation is not None:
        # The command line's seed and speed were not in the file.
        return with_simulation(bench, stored.simulation.model_dump(include={"seed", "speed"}))
    return bench


def _later(run: RunFolder, bench: Bench, last_time: float) -> tuple[Bench, float]:
    """The bench as it is now, and what its clock reads."""
    simulation = bench.simulation
    if simulation is None or simulation.served:
        away = datetime.now().astimezone() - datetime.fromisoformat(run.info.started)
        speed = (simulation and simulation.speed) or 1.0
        return bench, max(last_time, away.total_seconds() * speed)
    # A fault that has struck is taken as repaired; a device keeps its flaws.
    faults = [each for each in simulation.faults if each.is_flaw or each.at > last_time]
    resumes = 1 + sum(event.kind == "resume" for event in run.events())
    return with_simulation(bench, {"faults": faults, "resumes": resumes}), last_time


def _note(run: RunFolder, bench: Bench, station: Station) -> str:
    """run.json keeps the bench as it was at the start, so whatever differs now is said here."""
    table = bench.model_copy(update={"simulation": None}).as_table()
    changes = [
        f"{key} is now {table[key.partition('.')[0]].get(key.partition('.')[2])}."
        for key in _differences(run.info.bench.as_table(), table)
    ]
    changes += [
        f"The {role} is now {identity}."
        for role, identity in station.identities.items()
        if identity != run.info.instruments.get(role)
    ]
    return " ".join([f"Resumed after the run was {_EARLIER[run.info.status]}.", *changes])


def _check_not_swapped(run: RunFolder, now: Mapping[str, str]) -> None:
    before = run.info.instruments
    for role, identity in now.items():
        for other in (each for each in now if before.get(each) == identity != before.get(role)):
            raise InputError(
                f"The {role} is now the instrument that was the {other}: {identity}. Are the "
                "addresses swapped? Correct them in the bench file."
            )


def _statuses(run: RunFolder, retry: str | Sequence[str]) -> list[str]:
    words = [
        each.strip().lower() for each in (retry.split(",") if isinstance(retry, str) else retry)
    ]
    present = list(dict.fromkeys(entry.status for entry in run.info.devices if entry.status))
    for word in filter(None, words):
        if word not in (*present, *_STATUSES):
            raise InputError(f"--retry: no device can end as '{word}'. {suggest(word, _STATUSES)}")
    return [word for word in words if word != UNREACHED]


def resume(
    folder: Name,
    *,
    bench: FileOrTable | None = None,
    as_started: bool = False,
    jobs: int = 1,
    controls: Controls | None = None,
    retry: str | Sequence[str] = (),
    notify: str | Sequence[str] | None = None,
    wire_log: Name | None = None,
) -> Path:
    """Bring the outputs down from where they are, measure what is missing, and write the report.

    The recipe file must be unchanged. The bench file is read again, or `bench` in its place, so
    that a corrected address counts. With `as_started` neither file is read. Devices that
    ended with a status in `retry` are measured anew, and their earlier files are set aside.
    """
    path, controls = RunFolder.open(Path(folder)).path, controls or Controls()
    command = command_words(notify)
    with writing_to(wire_log), reported(path, jobs, controls, command), claim(path):
        run = RunFolder.open(path)
        again = _statuses(run, retry)
        waiting = any(
            entry.status in (UNREACHED, UNCONFIRMED, *again) for entry in run.info.devices
        )
        if run.info.status == "complete" and not waiting:
            return path
        if run.info.origin.replay_of is not None:
            raise InputError(f"{path} is a replay. Replay {run.info.origin.replay_of} again.")
        try:
            run = _checked_recipe(run, as_started)
            recipe, state = run.info.recipe, run_status(run)
            settings, start = _later(run, _bench_to_use(run, bench, as_started), state.time)
            plan = plan_for(recipe, settings, path / layout.RUN_FILE)
        except InputError as error:
            if run.info.status != "running":
                raise
            risk = "The outputs may still be on: `gfetlab safe BENCH` brings them down."
            raise type(error)(f"{error}\n{risk}") from error
        with reach(settings, recipe, start) as reached:
            _check_not_swapped(run, identities(reached.bench, reached.clock))
            # A heater that is still on is left so, since the run is about to set it again.
            roles = [role for role in reached.bench.drivers if not outlasts_the_bias(role)]
            findings = make_bench_safe(
                reached.bench, reached.clock, controls.stop, controls.outputs, only=roles
            )
            if failures := [each.text for each in findings if not each.ok]:
                raise InstrumentError("\n".join(failures))
            write_state(path, "off")
            raise_if_stopped(controls.stop.is_set)
            size = plan.estimate()
            check_space(path, size.disk_bytes * (state.points - state.points_done) // size.points)
            with reached.station(controls, path, command) as station:
                left_on = (each.notice for each in findings if each.notice)
                note = " ".join([_note(run, settings, station), *left_on])
                execute(ActiveRun(run, plan, station, controls), note, again)
    return path
