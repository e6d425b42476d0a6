"""The options of the commands that take a card."""

from typing import Annotated

from typer import Argument, Option

from .options import AsJson

_VOLTS_HELP = "A value, a comma list, or start:stop:step."


def model(
    card: Annotated[str, Argument(help="A card file, or a built-in name such as sg2018-L23.")],
    vgs: Annotated[str, Option(help=_VOLTS_HELP)],
    vds: Annotated[str, Option(help=_VOLTS_HELP)],
    vbs: Annotated[str | None, Option(help=_VOLTS_HELP)] = None,
    frequency: Annotated[
        str | None, Option(help="For a resonator; without it, each bias's own resonance.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Evaluate a model at every combination of the voltages."""
    from .model_table import print_model

    print_model(card, vgs, vds, vbs, frequency, as_json)


COMMANDS = (model,)
