"""The options of `gfetlab plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gfetlab
from gfetlab.errors import InputError


def _bias(help: str) -> Any:
    return Option(
        help=help,
        metavar="VOLTS",
        rich_help_panel="Biases: a value, a comma list, or start:stop:step",
    )


def plot(
    sources: Annotated[list[str], Argument(help="Run folders, files from any program, or cards.")],
    figure: Annotated[str, Option(metavar="NAME", help="Which figure.")] = "transfer",
    out: Annotated[Path | None, Option(help="A .pdf, .svg, .png or .csv file.")] = None,
    list_figures: Annotated[
        bool, Option("--list", help="Name the figures that these sources allow.")
    ] = False,
    scan: Annotated[
        str | None, Option(metavar="KEY=A,B,C", help="Vary a key of the cards.")
    ] = None,
    device: Annotated[
        list[str] | None, Option(metavar="NAME", help="Of a wafer or an array. Repeat it.")
    ] = None,
    figure_width: Annotated[
        str, Option(help="A journal's single or double column, or such as 120mm.")
    ] = "single",
    y: Annotated[
        str | None, Option("--y", metavar="KEY", help="Draw this value of all devices and runs.")
    ] = None,
    x: Annotated[
        str | None,
        Option("--x", metavar="KEY", help="Against date (the default), a condition or a value."),
    ] = None,
    vgs: Annotated[str | None, _bias("The gate range of a card, or the points to show.")] = None,
    vds: Annotated[
        str | None, _bias("The drain bias of a card or a file, or of the sweeps to show.")
    ] = None,
    vbs: Annotated[str | None, _bias("The back-gate bias of a card.")] = None,
    **options: Any,
) -> None:
    """Draw one figure of runs, files or cards, fit to publish."""
    from gfetlab.app.plot import width_of, write_figure

    from .terminal import print_table, say

    options |= {"scan": scan, "device": device, "vgs": vgs, "vds": vds, "vbs": vbs}
    if list_figures:
        print_table(("Figure", "Shows"), gfetlab.list_figures(*sources, **options).items())
    elif out is None:
        raise InputError("Give the file to write with --out, or see the figures with --list.")
    else:
        found = write_figure(sources, figure, out, width_of(figure_width), y=y, x=x, **options)
        for sentence in found.left_out:
            say(sentence, "yellow")
        say(f"Figure: {out}")
