"""From what a user calls a bench to one that can be connected to."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import FileOrTable, Quantity
from gfetlab.basics.clock import Clock, VirtualClock, WallClock
from gfetlab.basics.schema import load, validate
from gfetlab.errors import InputError
from gfetlab.instruments.drivers.catalogue import check_bench
from gfetlab.instruments.sim.built_in_bench import built_in_bench
from gfetlab.instruments.station import hold, open_station
from gfetlab.models.cards import built_in_cards, load_card
from gfetlab.procedures.engine.controls import Controls
from gfetlab.roles import Operator, Request, Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.simulation import Simulation

from .starters import BUILT_IN

if TYPE_CHECKING:
    from gfetlab.instruments.sim.playback import Playback


def bench_file(name: FileOrTable) -> Path | None:
    built_in = isinstance(name, str) and name.startswith(BUILT_IN)
    return None if built_in or isinstance(name, Mapping) else Path(name)


def bench_name(name: FileOrTable) -> str:
    """For the start of a message."""
    return "The bench" if isinstance(name, Mapping) else str(name)


def _built_in(card: str, recipe: Recipe | None) -> Bench:
    if recipe is None:
        return built_in_bench(load_card(card))
    # "sg2020-20" stands for its paper's wafer, on which "sg2020-50" lies too.
    family = card.partition("-")[0] if recipe.wafer and card in built_in_cards() else None
    relatives = [name for name in built_in_cards() if name.partition("-")[0] == family]
    relatives.sort(key=lambda name: name != card)
    cards = [load_card(name).as_wired() for name in relatives]
    return built_in_bench(load_card(card), recipe.devices, cards, recipe.step)


def load_bench(
    name: FileOrTable, recipe: Recipe | None = None, **simulation: Quantity | None
) -> Bench:
    """A bench file or its table, or "sim:CARD" fitted out for the recipe. Connects to nothing.

    `simulation` holds the options that replace keys of its [simulation] table.
    """
    path = bench_file(name)
    if path and not path.exists() and str(name) in built_in_cards():
        raise InputError(f"There is no bench file {name}. Did you mean {BUILT_IN}{name}?")
    if path or isinstance(name, Mapping):
        bench = load(Bench, name)
    else:
        bench = _built_in(str(name).removeprefix(BUILT_IN), recipe)
    bench = check_bench(bench, bench_name(name))
    changes = {key: value for key, value in simulation.items() if value is not None}
    if changes and not bench.starts_simulator:
        raise InputError(
            f"--{next(iter(changes))} is only for a simulator that this command starts, "
            f"and {path or 'this bench'} is not one."
        )
    return with_simulation(bench, changes) if changes else bench


def with_simulation(bench: Bench, changes: dict[str, Any]) -> Bench:
    table = bench.simulation.as_table() if bench.simulation else {}
    simulation = validate(Simulation, table | changes, "The options")
    return bench.model_copy(update={"simulation": simulation})


@dataclass(frozen=True)
class Reached:
    """A bench whose addresses answer, and which no other run can use meanwhile."""

    bench: Bench
    clock: Clock
    simulated_operator: Operator | None = None

    @contextmanager
    def station(self, controls: Controls) -> Iterator[Station]:
        operators = [each for each in (controls.operator, self.simulated_operator) if each]

        def ask(request: Request) -> None:
            for operator in operators:
                operator(request)

        with open_station(
            self.bench, self.clock, ask if operators else None, controls.stop
        ) as made:
            yield made


@contextmanager
def reach(
    bench: Bench,
    recipe: Recipe | None = None,
    start: float = 0.0,
    playback: "Playback | None" = None,
) -> Iterator[Reached]:
    """`start` is what the bench's clock reads at first."""
    simulation = bench.simulation
    with ExitStack() as stack:
        if simulation is None:
            stack.enter_context(hold(bench))
            yield Reached(bench, WallClock(start=start))
        elif simulation.served:
            from gfetlab.instruments.sim.operator import ask_served_operator

            stack.enter_context(hold(bench))
            port = simulation.operator_port
            operator = partial(ask_served_operator, port) if port else None
            yield Reached(bench, WallClock(simulation.speed or 1.0, start), operator)
        else:
            from gfetlab.instruments.sim.simulator import Simulator

            clock = WallClock(simulation.speed, start) if simulation.speed else VirtualClock(start)
            simulator = stack.enter_context(Simulator(bench, simulation, clock, recipe, playback))
            yield Reached(simulator.bench, clock, simulator.operate)
