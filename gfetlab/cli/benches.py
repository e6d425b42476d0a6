"""From what a user calls a bench to one that can be connected to."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ..bench import Bench, Simulation
from ..clock import Clock, VirtualClock, WallClock
from ..errors import InputError
from ..instruments.drivers import check_bench
from ..instruments.sim.well_kept import well_kept_bench
from ..instruments.station import hold
from ..models.cards import load_card
from ..schema import load, validate

BUILT_IN = "sim:"


def load_bench(
    name: str | PathLike[str], seed: int | None = None, speed: float | None = None
) -> Bench:
    """A bench file, or "sim:CARD"; checked as far as it can be without connecting."""
    if isinstance(name, str) and name.startswith(BUILT_IN):
        bench = well_kept_bench(load_card(name.removeprefix(BUILT_IN)))
    else:
        bench = load(Bench, Path(name))
    check_bench(bench, str(name))
    changes = {key: value for key, value in (("seed", seed), ("speed", speed)) if value is not None}
    if not changes:
        return bench
    if bench.simulation is None or bench.simulation.served:
        raise InputError(
            f"--{next(iter(changes))} is only for a simulator that this command starts, "
            f"and {name} is not one."
        )
    simulation = validate(Simulation, dict(bench.simulation.as_table(), **changes), "The options")
    return bench.model_copy(update={"simulation": simulation})


@contextmanager
def reach(bench: Bench) -> Iterator[tuple[Bench, Clock]]:
    """The bench with addresses that answer, and its clock. No other run can use it meanwhile."""
    simulation = bench.simulation
    if simulation is None or simulation.served:
        with hold(bench):
            yield bench, WallClock(simulation.speed or 1.0 if simulation else 1.0)
        return
    from ..instruments.sim.simulator import Simulator

    clock = WallClock(simulation.speed) if simulation.speed else VirtualClock()
    with Simulator(bench, simulation, clock) as simulator:
        yield simulator.bench, clock
