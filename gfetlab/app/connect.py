"""The commands that use a bench without running a recipe."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import tomli_w

from gfetlab.basics.arguments import FileOrTable, Name, NumberOrText
from gfetlab.basics.clock import WallClock
from gfetlab.basics.durable import write_whole
from gfetlab.basics.quantities import parse_quantity
from gfetlab.errors import InputError
from gfetlab.instruments.inspection import Finding as Finding
from gfetlab.instruments.inspection import inspect_bench, make_bench_safe
from gfetlab.instruments.rehearsal import HIGHEST_LEVEL
from gfetlab.instruments.wire_log import writing_to
from gfetlab.procedures.engine.controls import Controls
from gfetlab.roles import Operator, Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import load_recipe
from gfetlab.setup.role_tables import SourceTable
from gfetlab.setup.simulation import Simulation

from .benches import bench_name, load_bench, reach

_SERVED_HEADER = "# Written by `gfetlab sim serve`, and valid only while it runs.\n"


@contextmanager
def connect(
    bench: FileOrTable,
    *,
    seed: int | None = None,
    speed: NumberOrText | None = None,
    operator: Operator | None = None,
) -> Iterator[Station]:
    """Connect to a bench file's instruments, or to "sim:CARD", for procedures to use.

    However the block ends, every output that a procedure switched on is ramped to zero and off.
    `operator` is called with each request to move a cable, and returns once that is done.
    """
    settings = load_bench(bench, seed=seed, speed=speed)
    with reach(settings) as reached, reached.station(Controls(operator=operator)) as station:
        yield station


def _instruments_of(bench: FileOrTable) -> Bench:
    """Faults that name a recipe's devices mean nothing without it."""
    settings = load_bench(bench)
    if settings.simulation is None:
        return settings
    faults = tuple(fault for fault in settings.simulation.faults if fault.device is None)
    simulation = settings.simulation.model_copy(update={"faults": faults})
    return settings.model_copy(update={"simulation": simulation})


def check(
    bench: FileOrTable,
    *,
    try_commands: bool = True,
    level: NumberOrText = 0.0,
    wire_log: Name | None = None,
    controls: Controls | None = None,
) -> list[Finding]:
    """Identify each instrument, try its commands at 0 V, and say what is wrong.

    With a `level`, such as "5 mV", each source in turn is also tried up to that, in both signs.
    """
    volts = parse_quantity(level, "V")
    if not 0 <= volts <= HIGHEST_LEVEL:
        raise InputError(f'level: expected 0 V to {HIGHEST_LEVEL:g} V, such as "5 mV".')
    with writing_to(wire_log), reach(_instruments_of(bench)) as reached:
        monitor = (controls or Controls()).outputs
        return inspect_bench(reached.bench, reached.clock, try_commands, monitor, volts)


def safe(bench: FileOrTable, *, controls: Controls | None = None) -> list[Finding]:
    """Ramp every output to zero and switch it off."""
    with reach(_instruments_of(bench)) as reached:
        monitor = (controls or Controls()).outputs
        return make_bench_safe(reached.bench, reached.clock, monitor=monitor)


@contextmanager
def serve(
    bench: FileOrTable,
    out: Name,
    *,
    recipe: FileOrTable | None = None,
    seed: int | None = None,
    speed: NumberOrText | None = None,
) -> Iterator[Bench]:
    """Offer a simulated bench on loopback while the block lasts, described in the file `out`.

    With a `recipe`, its wafer lies on the chuck.
    """
    from gfetlab.instruments.sim.operator import serve_operator
    from gfetlab.instruments.sim.simulator import Simulator

    loaded = None if recipe is None else load_recipe(recipe)
    settings, path = load_bench(bench, loaded, seed=seed, speed=speed), Path(out)
    simulation = settings.simulation
    if simulation is None or simulation.served:
        raise InputError(f"{bench_name(bench)} has no [simulation] with a card or a resistor.")
    if path.is_dir() or (
        path.exists() and not path.read_bytes().startswith(_SERVED_HEADER.encode())
    ):
        raise InputError(f"{path} exists, and `sim serve` did not write it. Choose another --out.")
    clock = WallClock(simulation.speed or 1.0)
    with (
        Simulator(settings, simulation, clock, loaded) as simulator,
        closing(serve_operator(simulator.operate)) as operator,
    ):
        # Clients learn the ports and the speed, and nothing about the device.
        public = Simulation(
            served=True, speed=clock.speed, seed=simulation.seed, operator_port=operator.port
        )
        table = simulator.bench.as_table() | {"simulation": public.model_dump(exclude_unset=True)}
        # A user who names another driver there must not be left with this one's own defaults.
        for role, source in settings.sources.items():
            own = type(source).model_fields.keys() - SourceTable.model_fields.keys()
            for key in own - source.model_fields_set:
                table[role].pop(key, None)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, (_SERVED_HEADER + tomli_w.dumps(table)).encode("utf-8"))
        yield simulator.bench.model_copy(update={"simulation": public})
