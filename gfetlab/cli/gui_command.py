"""The command that opens the window, and hands it the other commands."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gfetlab.errors import InputError

from .options import BENCH_HELP

if TYPE_CHECKING:
    from gfetlab.gui.backend import Backend

_EXAMPLES = [
    ("Noise against gate voltage (Mavredakis 2018)", "recipe-2018.toml", "sg2018-L23", "30"),
    ("Transfer, output and noise", "recipe.toml", "sg2018-L23", "30"),
    ("A small wafer (Mavredakis 2020)", "recipe-small-wafer.toml", "sg2020-50", "fastest"),
    ("A resonator at RF (Lekas 2015)", "recipe-rf.toml", "lekas2015", "fastest"),
]


def backend() -> "Backend":
    from gfetlab.app import benches, offline, online
    from gfetlab.app import replay as replaying
    from gfetlab.app import resume as resuming
    from gfetlab.app import run as running
    from gfetlab.gui.backend import Backend, Example
    from gfetlab.models.cards import built_in_cards

    templates = Path(str(offline.TEMPLATES))
    return Backend(
        run=running.run,
        resume=resuming.resume,
        replay=replaying.replay,
        dry_run=running.dry_run,
        check=online.check,
        safe=online.safe,
        write_report=offline.write_report,
        load_bench=benches.load_bench,
        simulated_benches=[benches.BUILT_IN + name for name in built_in_cards()],
        examples=[
            Example(title, templates / recipe, benches.BUILT_IN + card, speed)
            for title, recipe, card, speed in _EXAMPLES
        ],
    )


def gui(
    paths: Annotated[
        list[Path] | None, Argument(metavar="[DIR]...", help="Runs, or other programs' files.")
    ] = None,
    bench: Annotated[str | None, Option(help=BENCH_HELP)] = None,
) -> None:
    """Open the window: measure, and watch the data meet the model."""
    for path in paths or ():
        if not path.exists():
            raise InputError(f"{path} does not exist.")
    if bench is not None:
        backend().load_bench(bench)
    from gfetlab.gui.application import show_window

    if "--debug" in sys.argv:
        logging.getLogger("gfetlab").setLevel(logging.DEBUG)
        logging.getLogger("gfetlab").addHandler(logging.StreamHandler())
    show_window(backend, bench, paths or ())
