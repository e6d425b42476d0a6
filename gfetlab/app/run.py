"""Starting a run."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from gfetlab.basics.arguments import FileOrTable, Name, NumberOrText
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import jobs_or_cores
from gfetlab.errors import GfetlabError, InputError, Stopped, explain
from gfetlab.experiments.declared import check_specification
from gfetlab.instruments.wire_log import writing_to
from gfetlab.procedures.engine.active_run import ActiveRun
from gfetlab.procedures.engine.base import check_station
from gfetlab.procedures.engine.controls import Controls
from gfetlab.procedures.engine.runner import execute
from gfetlab.roles import Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.plan import Plan, RunEstimate, check_each, plan_recipe
from gfetlab.setup.recipe import Recipe, load_recipe
from gfetlab.storage import aftermath, layout
from gfetlab.storage.run_folder import Origin, RunFolder, check_destination, claim

from .benches import bench_file, load_bench, reach
from .mark import mark
from .results import write_results
from .starters import EXAMPLES, EXPORTED, PAPERS

_DEMO_DIRAC_NOISE = 1e-4
_AS_PUBLISHED = {"dead": 0, "dirac_spread": 0, "radial_trend": 0, "mobility_spread": 0}


def plan_for(recipe: Recipe, bench: Bench, name: object) -> Plan:
    return plan_recipe(recipe, bench, str(name))


def prepare(
    recipe: FileOrTable | Recipe,
    bench: FileOrTable,
    out: Name | None,
    **simulation: NumberOrText | None,
) -> tuple[Recipe, Bench, Plan]:
    """Load and check all that needs no instrument."""
    loaded = load_recipe(recipe)
    settings = load_bench(bench, loaded, **simulation)
    plan = plan_for(
        loaded, settings, recipe if isinstance(recipe, str | PathLike) else "The recipe"
    )
    check_each(loaded, lambda step, device: step.check_files(device, settings))
    check_specification(loaded, settings)
    if out is not None:
        check_destination(Path(out), loaded, plan.estimate().disk_bytes)
    return loaded, settings, plan


def dry_run(
    recipe: FileOrTable | Recipe,
    bench: FileOrTable,
    out: Name | None = None,
    *,
    seed: int | None = None,
    speed: NumberOrText | None = None,
) -> RunEstimate:
    """Check everything that needs no instrument, and give points, bench time and disk space."""
    return prepare(recipe, bench, out, seed=seed, speed=speed)[2].estimate()


@contextmanager
def reported(
    folder: Path, jobs: int, controls: Controls, command: Sequence[str] = ()
) -> Iterator[None]:
    """The morning brings a report of what was measured, even if the night ended in a fault."""
    began, cause = True, None
    try:
        try:
            yield
        except Exception as error:
            began, cause = not isinstance(error, InputError), explain(error)
            if began and not isinstance(error, Stopped) and (folder / layout.RUN_FILE).exists():
                with suppress(GfetlabError, OSError):
                    write_results(folder, jobs)
            raise
        controls.on_analysed(write_results(folder, jobs))
    finally:
        if began:
            aftermath.notify(command, folder, cause)


def _absolute(source: object) -> str | None:
    return str(Path(source).resolve()) if isinstance(source, str | PathLike) else None


def new_folder(stem: str) -> Path:
    """The first of stem, stem-2, ... that does not exist here."""
    names = (Path(stem + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def run(
    recipe: FileOrTable | Recipe,
    bench: FileOrTable,
    out: Name | None = None,
    *,
    seed: int | None = None,
    speed: NumberOrText | None = None,
    jobs: int = 1,
    controls: Controls | None = None,
    notify: str | Sequence[str] | None = None,
    wire_log: Name | None = None,
) -> Path:
    """Measure a recipe into the folder `out`, analyse it and write the report. Returns the folder.

    The recipe and the bench are TOML files, or dictionaries of what those would hold. Without
    `out`, a new folder is made here. `jobs` is the number of processes for the analysis at the end.
    `notify` is a command to run when it ends or needs a person, and `wire_log` a file for every
    exchange with the instruments.
    Raises `InputError` if nothing was touched, and another `GfetlabError` if the run failed or
    was stopped. A disk that is full or gone raises its own `OSError`.
    """
    folder = new_folder("gfetlab-run") if out is None else Path(out)
    prepared = prepare(recipe, bench, folder, seed=seed, speed=speed)
    origin = Origin(recipe_file=_absolute(recipe), bench_file=_absolute(bench_file(bench)))
    return _measure(*prepared[:2], folder, origin, jobs, controls, notify, wire_log)


def _measure(
    loaded: Recipe,
    settings: Bench,
    folder: Path,
    origin: Origin,
    jobs: int,
    controls: Controls | None,
    notify: str | Sequence[str] | None = None,
    wire_log: Name | None = None,
) -> Path:
    controls, jobs = controls or Controls(), jobs_or_cores(jobs)
    command = aftermath.command_words(notify)
    with (
        writing_to(wire_log),
        reported(folder, jobs, controls, command),
        reach(settings, loaded) as reached,
        reached.station(controls, folder, command) as station,
    ):
        # An instrument may be another model than the plan was checked for.
        plan = plan_for(loaded, station.bench, "With the instruments that are connected")
        check_station(loaded, station)
        with claim(folder):
            found = dict(station.identities), origin
            stored = RunFolder.create(folder, loaded, settings, *found, found=dict(station.found))
            execute(ActiveRun(stored, plan, station, controls))
    return folder


def _of_a_paper(
    name: str, folder: Path, seed: int | None, jobs: int, controls: Controls | None
) -> Path:
    if name not in PAPERS:
        raise InputError(f"There is no paper '{name}'. The choices are {', '.join(PAPERS)}.")
    recipe = load_recipe(PAPERS[name].recipe)
    bench = load_bench(PAPERS[name].bench, recipe).as_table()
    if name == "mavredakis2018":
        # The paper's five devices themselves, and not others drawn about them.
        bench["simulation"]["wafer"] |= _AS_PUBLISHED
    prepared = prepare(recipe, bench, folder, seed=seed)
    return _measure(*prepared[:2], folder, Origin(paper=name), jobs, controls)


def _export_its_card(folder: Path) -> None:
    """What `analyze --save-card` and `export` would give, in the run's folder."""
    from gfetlab.export.circuit import export_model

    from .analyze import analyze

    analyze(folder, save_card=(card := folder / EXPORTED["card"]))
    for format in ("ngspice", "verilog-a"):
        write_whole(folder / EXPORTED[format], export_model(card, format).encode("ascii"))


def demo(
    out: Name | None = None,
    *,
    kind: str = "noise",
    paper: str | None = None,
    seed: int | None = None,
    jobs: int = 1,
    controls: Controls | None = None,
) -> Path:
    """Run an example on a simulated bench, or else a `paper`'s experiment, with its figures.

    Without `out`, a new folder is made here.
    """
    if paper is not None:
        return _of_a_paper(paper, Path(out or new_folder("gfetlab-demo")), seed, jobs, controls)
    if kind not in EXAMPLES:
        raise InputError(f"There is no demo '{kind}'. The choices are {', '.join(EXAMPLES)}.")
    example, controls = EXAMPLES[kind], controls or Controls()
    recipe, out = load_recipe(example.recipe), out or new_folder("gfetlab-demo")
    if not example.doses:
        folder = run(recipe, example.bench, out, seed=seed, jobs=jobs, controls=controls)
        if example.exported:
            _export_its_card(folder)
        return folder
    bench = load_bench(example.bench, recipe).as_table()
    shifts = [{"at": at, "size": size} for at, _, size in example.doses]
    bench["simulation"] |= {
        "shifts": shifts,
        "dirac_noise": _DEMO_DIRAC_NOISE,
        "wafer": {"dead": 0},
    }

    def begin(station: Station, folder: Path) -> None:
        for at, dose, _ in example.doses:
            mark(folder, "analyte", dose, at=at)
        controls.on_start(station, folder)

    return run(recipe, bench, out, seed=seed, jobs=jobs, controls=replace(controls, on_start=begin))
