"""The dry run's estimate against the simulated bench time, for each starter recipe and bench.

Short runs are timed in real time on a served simulator, as the program's own time counts there.
Name recipes to try only those.
"""

import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from protocol import scratch, write

import gfetlab
from gfetlab.app.starters import BENCHES, EXAMPLES, PAPERS, TEMPLATES

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import served

SHORT = 60.0


def simulated(path):
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    card = "lekas2015" if "network_analyzer" in table else "sg2018-L23"
    return {"simulation": {"card": card, "wafer": {"dead": 0}}} | table


def bench_time(recipe, bench, out):
    """By the bench's clock, since a reference sweep follows the last point."""
    clocks = []
    controls = gfetlab.Controls(on_start=lambda station, _: clocks.append(station.clock))
    gfetlab.run(recipe, bench, out, controls=controls)
    return clocks[0].now()


def main():
    pairs = [(each.recipe, each.bench, each.bench) for each in (EXAMPLES | PAPERS).values()]
    pairs += [(each.recipe, name, simulated(each.bench)) for name, each in BENCHES.items()]
    done = {recipe.name for recipe, _, _ in pairs} | {"recipe-2020.toml"}  # See wafer_study.py.
    assert done >= {path.name for path in TEMPLATES.glob("recipe*")}, done
    for recipe, name, bench in pairs:
        if sys.argv[1:] and recipe.name not in sys.argv:
            continue
        with scratch() as folder, patch("gfetlab.app.run.write_results"), ExitStack() as stack:
            said = gfetlab.dry_run(recipe, bench).seconds
            if said < SHORT:
                bench = stack.enter_context(served(folder, write(folder / "bench.toml", bench)))
            taken = bench_time(recipe, bench, folder / "run")
        print(
            f"{recipe.name} on {name}: said {said:.0f} s, took {taken:.0f} s, "
            f"{100 * (said / taken - 1):+.0f} %",
            flush=True,
        )


if __name__ == "__main__":
    main()
