"""The options of `gfetlab analyze`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import AsJson


def analyze(
    paths: Annotated[list[Path], Argument(help="Run folders.")],
    as_json: AsJson = False,
    band: Annotated[
        tuple[str, str] | None, Option(metavar="LOW HIGH", help="The noise level's band.")
    ] = None,
    width: Annotated[str | None, Option(help="Such as 40um.")] = None,
    length: Annotated[str | None, Option(help="Such as 23um.")] = None,
    gate_capacitance: Annotated[str | None, Option(help="Such as 1.9uF/cm2.")] = None,
    save_card: Annotated[Path | None, Option(help="Write the fit as a card file.")] = None,
) -> None:
    """Fit measured runs, and print the parameters with their errors."""
    from . import analyze as command
    from . import terminal

    document = command.analyze(
        *paths,
        band=band,
        width=width,
        length=length,
        gate_capacitance=gate_capacitance,
        save_card=save_card,
    )
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        terminal.print_analysis(document)
