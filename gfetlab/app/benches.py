"""From what a user calls a bench to one that can be connected to."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import FileOrTable, NumberOrText
from gfetlab.basics.clock import Clock, VirtualClock, WallClock
from gfetlab.basics.outputs import States
from gfetlab.basics.schema import load, validate
from gfetlab.errors import InputError
from gfetlab.instruments.drivers.catalogue import check_bench
from gfetlab.instruments.guard import Guard
from gfetlab.instruments.locks import hold
from gfetlab.instruments.sim.built_in_bench import built_in_bench
from gfetlab.instruments.station import open_station
from gfetlab.instruments.watchdog_link import Watchdog
from gfetlab.models.cards import built_in_cards, load_card
from gfetlab.procedures.engine.controls import Controls
from gfetlab.roles import Operator, Request, Station
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.simulation import Simulation
from gfetlab.setup.smu_settings import with_smu_settings
from gfetlab.storage.aftermath import waiting_for_a_person

from .starters import BUILT_IN

if TYPE_CHECKING:
    from gfetlab.instruments.sim.playback import Playback

_TENDING = 0.2


def bench_file(name: FileOrTable) -> Path | None:
    built_in = isinstance(name, str) and name.startswith(BUILT_IN)
    return None if built_in or isinstance(name, Mapping) else Path(name)


def bench_name(name: FileOrTable) -> str:
    """Name a bench for the start of a message."""
    return "The bench" if isinstance(name, Mapping) else str(name)


def _built_in(card: str, recipe: Recipe | None) -> Bench:
    if recipe is None:
        return built_in_bench(load_card(card))
    # "sg2020-20" stands for its paper's wafer, on which "sg2020-50" lies too.
    family = card.partition("-")[0] if recipe.wafer and card in built_in_cards() else None
    relatives = [name for name in built_in_cards() if name.partition("-")[0] == family]
    relatives.sort(key=lambda name: name != card)
    cards = [load_card(name).as_wired() for name in relatives]
    return built_in_bench(load_card(card), recipe.devices, cards, list(recipe.steps.values()))


def load_bench(
    name: FileOrTable, recipe: Recipe | None = None, **simulation: NumberOrText | None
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
    bench = with_smu_settings(check_bench(bench, bench_name(name)), recipe.smu if recipe else None)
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
    live: bool = True
    """False in a replay."""

    @contextmanager
    def station(
        self, controls: Controls, folder: Path | None = None, notify: Sequence[str] = ()
    ) -> Iterator[Station]:
        """Connect, with a watchdog. A run gives its `folder`, and may be ended if it hangs."""
        operators = [each for each in (controls.operator, self.simulated_operator) if each]

        def ask(request: Request) -> None:
            with waiting_for_a_person(folder, request.text, notify):
                for operator in operators:
                    operator(request)

        monitor, operator = controls.outputs, ask if operators else None
        opening = open_station(self.bench, self.clock, operator, controls.stop, self.live, monitor)
        # A simulator in this process ends with it, and so needs no watchdog.
        if self.bench.starts_simulator:
            with opening as station:
                yield station
            return
        place = str(folder.resolve()) if folder else None
        watchdog = Watchdog(self.bench.as_table(), place, notify)
        with ExitStack() as stack:
            stack.callback(watchdog.leave)
            stack.callback(setattr, monitor, "heartbeat", monitor.heartbeat)
            station = stack.enter_context(opening)
            guard = station.bias
            assert isinstance(guard, Guard)
            if trouble := watchdog.trouble():
                guard.notices.append(f"No watchdog guards this run. {trouble}")
            watchdog.on_notice = guard.notices.append
            stack.enter_context(_tended(guard, watchdog, is_run=folder is not None))
            yield station


@contextmanager
def _tended(guard: Guard, watchdog: Watchdog, is_run: bool) -> Iterator[None]:
    """Watch the bench from a thread, for a script or a lab's step that waits in its own way."""
    over = threading.Event()

    def tend() -> None:
        while not over.wait(_TENDING):
            guard.tend(shared_converters=not is_run)

    def beat(states: States) -> None:
        # That this thread lives says nothing of a run, which may have hung all the same.
        watchdog.beat(states, is_alive=not is_run or threading.current_thread() is not thread)

    thread = threading.Thread(target=tend, name="gate watch", daemon=True)
    guard.monitor.heartbeat = beat
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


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
            yield Reached(simulator.bench, clock, simulator.operate, playback is None)
