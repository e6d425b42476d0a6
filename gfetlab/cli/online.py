"""The commands that use a bench."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import as_file
from os import PathLike
from pathlib import Path

import tomli_w

from ..bench import Bench, Simulation
from ..clock import WallClock
from ..errors import InputError
from ..instruments.drivers import source_class
from ..instruments.inspection import Finding, inspect_bench, make_bench_safe
from ..instruments.station import open_station
from ..plan import Estimate, StepPlan, estimate, plan_recipe
from ..procedures.runner import Observer, Runner
from ..recipe import Recipe, load_recipe
from ..roles import Station
from ..storage.durable import write_whole
from ..storage.run_folder import RunFolder, check_destination
from .benches import BUILT_IN, load_bench, reach
from .offline import TEMPLATES, write_report

Name = str | PathLike[str]
DEMO_CARD = "sg2018-L23"
_SERVED_HEADER = "# Written by `gfetlab sim serve`, and valid only while it runs.\n"


@contextmanager
def connect(
    bench: Name, *, seed: int | None = None, speed: float | None = None
) -> Iterator[Station]:
    """Connect to a bench file's instruments, or to "sim:CARD", for procedures to use.

    However the block ends, every output that a procedure switched on is ramped to zero and off.
    """
    with reach(load_bench(bench, seed, speed)) as reached, open_station(*reached) as station:
        yield station


def _prepare(recipe: Name, bench: Bench, out: Name | None) -> tuple[Recipe, list[StepPlan]]:
    loaded = load_recipe(recipe)
    reads_drain = source_class(bench.drain.driver).capabilities.reads_current
    plans = plan_recipe(loaded, bench, reads_drain, str(recipe))
    if out is not None:
        check_destination(Path(out), loaded, estimate(plans).disk_bytes)
    return loaded, plans


def dry_run(recipe: Name, bench: Name, out: Name | None = None) -> Estimate:
    """Check everything that needs no instrument, and give points, bench time and disk space."""
    return estimate(_prepare(recipe, load_bench(bench), out)[1])


def run(
    recipe: Name,
    bench: Name,
    out: Name,
    *,
    seed: int | None = None,
    speed: float | None = None,
    on_point: Observer | None = None,
) -> Path:
    """Measure a recipe into the folder `out`, analyse it and write the report. Returns the folder.

    `on_point` is called after each point is saved. Raises `InputError` if nothing was touched,
    and another `GfetlabError` if the run failed or was stopped.
    """
    settings = load_bench(bench, seed, speed)
    loaded, plans = _prepare(recipe, settings, out)
    with reach(settings) as reached, open_station(*reached) as station:
        folder = RunFolder.create(Path(out), loaded, station.bench, dict(station.identities))
        Runner(folder, plans, station, on_point).execute()
    write_report(folder.path)
    return folder.path


def demo(
    out: Name | None = None, *, seed: int | None = None, on_point: Observer | None = None
) -> Path:
    """Run the 2018 protocol on a simulated device. Without `out`, a new folder is made here."""
    if out is None:
        names = (Path("gfetlab-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
        out = next(name for name in names if not name.exists())
    with as_file(TEMPLATES / "recipe-2018.toml") as recipe:
        return run(recipe, BUILT_IN + DEMO_CARD, out, seed=seed, on_point=on_point)


def check(bench: Name) -> list[Finding]:
    """Identify each instrument and say what is wrong. Applies no bias."""
    with reach(load_bench(bench)) as reached:
        return inspect_bench(*reached)


def safe(bench: Name) -> list[Finding]:
    """Ramp every output to zero and switch it off."""
    with reach(load_bench(bench)) as reached:
        return make_bench_safe(*reached)


@contextmanager
def serve(
    bench: Name, out: Name, *, seed: int | None = None, speed: float | None = None
) -> Iterator[Bench]:
    """Offer a simulated bench on loopback while the block lasts, described in the file `out`."""
    from ..instruments.sim.simulator import Simulator

    settings, path = load_bench(bench, seed, speed), Path(out)
    simulation = settings.simulation
    if simulation is None or simulation.served:
        raise InputError(f"{bench} has no [simulation] with a card or a resistor to serve.")
    if path.is_dir() or (
        path.exists() and not path.read_bytes().startswith(_SERVED_HEADER.encode())
    ):
        raise InputError(f"{path} exists, and `sim serve` did not write it. Choose another --out.")
    clock = WallClock(simulation.speed or 1.0)
    with Simulator(settings, simulation, clock) as simulator:
        # Clients learn the ports and the speed, and nothing about the device.
        public = Simulation(served=True, speed=clock.speed, seed=simulation.seed)
        table = simulator.bench.as_table() | {"simulation": public.model_dump(exclude_unset=True)}
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, (_SERVED_HEADER + tomli_w.dumps(table)).encode("utf-8"))
        yield simulator.bench.model_copy(update={"simulation": public})
