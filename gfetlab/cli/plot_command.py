"""The options of `gfetlab plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import gfetlab
from gfetlab.errors import InputError

_OWN = ("sources", "figure", "out", "list_figures", "figure_width")


def _bias(help: str) -> Any:
    return Option(
        help=help,
        metavar="VOLTS",
        rich_help_panel="Biases: a value, a comma list, or start:stop:step",
    )


def _of_data(help: str, *names: str) -> Any:
    return Option(*names, help=help, rich_help_panel="For runs and files, as in analyze")


def plot(
    context: Context,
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
    vgs: Annotated[str | None, _bias("The gate range of a card, or the points to show.")] = None,
    vds: Annotated[
        str | None, _bias("The drain bias of a card or a file, or of the sweeps to show.")
    ] = None,
    vbs: Annotated[str | None, _bias("The back-gate bias of a card.")] = None,
    columns: Annotated[str | None, _of_data("Such as vgs,id.")] = None,
    width: Annotated[str | None, _of_data("The device's, such as 40um.")] = None,
    length: Annotated[str | None, _of_data("Such as 23um, or 5um,10um,20um.")] = None,
    gate_capacitance: Annotated[str | None, _of_data("Such as 1.9uF/cm2.")] = None,
    contact_resistance: Annotated[str | None, _of_data("Of both contacts, to hold.")] = None,
    current: Annotated[str | None, _of_data("The steady one of a record.")] = None,
    sample_rate: Annotated[str | None, _of_data("Of a record without times.")] = None,
    model: Annotated[str | None, _of_data("The one to fit.")] = None,
    open: Annotated[Path | None, _of_data("The open dummy.")] = None,
    short: Annotated[Path | None, _of_data("The short dummy.")] = None,
    resonance: Annotated[bool, _of_data("Fit a line's frequency and Q.", "--resonance")] = False,
) -> None:
    """Draw one figure of runs, files or cards, fit to publish."""
    from .terminal import print_table, say

    options = {name: v for name, v in context.params.items() if v and name not in _OWN}
    if list_figures:
        print_table(("Figure", "Shows"), gfetlab.list_figures(*sources, **options).items())
    elif out is None:
        raise InputError("Give the file to write with --out, or see the figures with --list.")
    else:
        gfetlab.plot(*sources, figure=figure, out=out, figure_width=figure_width, **options)
        say(f"Figure: {out}")
