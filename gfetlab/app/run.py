"""Starting a run."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import as_file
from pathlib import Path

from gfetlab.errors import GfetlabError, InputError, Stopped
from gfetlab.instruments.drivers.catalogue import source_class
from gfetlab.procedures.engine.controls import Controls
from gfetlab.procedures.engine.runner import execute
from gfetlab.procedures.engine.sitting import Sitting
from gfetlab.setup.bench import Bench
from gfetlab.setup.plan import Estimate, Plan, plan_recipe
from gfetlab.setup.recipe import Recipe, load_recipe
from gfetlab.setup.rf_plan import check_analyzers, check_files
from gfetlab.storage import layout
from gfetlab.storage.run_folder import Origin, RunFolder, check_destination, claim

from .benches import BUILT_IN, bench_file, load_bench, reach
from .offline import TEMPLATES, Name, write_report

# Name: (recipe, simulated card).
DEMOS = {
    "noise": ("recipe-2018.toml", "sg2018-L23"),
    "wafer": ("recipe-small-wafer.toml", "sg2020-50"),
    "rf": ("recipe-rf.toml", "lekas2015"),
}


def plan_for(recipe: Recipe, bench: Bench, name: object) -> Plan:
    reads_drain = source_class(bench.drain.driver).capabilities.reads_current
    return plan_recipe(recipe, bench, reads_drain, str(name))


def _prepare(
    recipe: Name | Recipe, bench: Name, out: Name | None, **simulation: float | None
) -> tuple[Recipe, Bench, Plan]:
    loaded = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    settings = load_bench(bench, loaded, **simulation)
    plan = plan_for(loaded, settings, "The recipe" if recipe is loaded else recipe)
    check_files(loaded, settings)
    if out is not None:
        check_destination(Path(out), loaded, plan.estimate().disk_bytes)
    return loaded, settings, plan


def dry_run(
    recipe: Name | Recipe,
    bench: Name,
    out: Name | None = None,
    *,
    seed: int | None = None,
    speed: float | None = None,
) -> Estimate:
    """Check everything that needs no instrument, and give points, bench time and disk space."""
    return _prepare(recipe, bench, out, seed=seed, speed=speed)[2].estimate()


@contextmanager
def reported(folder: Path, jobs: int) -> Iterator[None]:
    """The morning brings a report of what was measured, even if the night ended in a fault."""
    try:
        yield
    except (GfetlabError, OSError) as error:
        if not isinstance(error, Stopped | InputError) and (folder / layout.RUN_FILE).exists():
            with suppress(GfetlabError, OSError):
                write_report(folder, jobs=jobs)
        raise
    write_report(folder, jobs=jobs)


def _absolute(path: Name | None) -> str | None:
    return None if path is None else str(Path(path).resolve())


def run(
    recipe: Name | Recipe,
    bench: Name,
    out: Name,
    *,
    seed: int | None = None,
    speed: float | None = None,
    jobs: int = 1,
    controls: Controls | None = None,
) -> Path:
    """Measure a recipe into the folder `out`, analyse it and write the report. Returns the folder.

    Raises `InputError` if nothing was touched, and another `GfetlabError` if the run failed or
    was stopped. `jobs` is the number of processes for the analysis at the end.
    """
    loaded, settings, plan = _prepare(recipe, bench, out, seed=seed, speed=speed)
    folder, controls = Path(out), controls or Controls()
    origin = Origin(
        recipe_file=None if isinstance(recipe, Recipe) else _absolute(recipe),
        bench_file=_absolute(bench_file(bench)),
    )
    with (
        reported(folder, jobs),
        reach(settings, loaded) as reached,
        reached.station(controls) as station,
    ):
        check_analyzers(loaded, station)
        with claim(folder):
            stored = RunFolder.create(folder, loaded, settings, dict(station.identities), origin)
            execute(Sitting(stored, plan, station, controls))
    return folder


def demo(
    out: Name | None = None,
    *,
    kind: str = "noise",
    seed: int | None = None,
    jobs: int = 1,
    controls: Controls | None = None,
) -> Path:
    """Run one of `DEMOS` on a simulated bench. Without `out`, a new folder is made here."""
    if kind not in DEMOS:
        raise InputError(f"There is no demo '{kind}'. The choices are {', '.join(DEMOS)}.")
    if out is None:
        names = (Path("gfetlab-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
        out = next(name for name in names if not name.exists())
    template, card = DEMOS[kind]
    with as_file(TEMPLATES / template) as path:
        recipe = load_recipe(path)
    return run(recipe, BUILT_IN + card, out, seed=seed, jobs=jobs, controls=controls)
