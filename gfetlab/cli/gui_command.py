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


def backend() -> "Backend":
    import gfetlab
    from gfetlab.app.benches import load_bench
    from gfetlab.app.starters import BUILT_IN, EXAMPLES
    from gfetlab.gui.backend import Backend, Example
    from gfetlab.models.cards import built_in_cards

    names = ("run", "resume", "replay", "dry_run", "check", "safe", "write_report")
    return Backend(
        **{name: getattr(gfetlab, name) for name in names},
        load_bench=load_bench,
        simulated_benches=[BUILT_IN + name for name in built_in_cards()],
        examples=[Example(e.title, e.recipe, e.bench, e.speed) for e in EXAMPLES.values()],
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
