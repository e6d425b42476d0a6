"""The options of the commands that take a card."""

from typing import Annotated

from typer import Argument, Option

from .options import AsJson

_VOLTS_HELP = "A value, a comma list, or start:stop:step."
CardArgument = Annotated[str, Argument(help="A card file, or a built-in name such as sg2018-L23.")]


def model(
    card: CardArgument,
    vgs: Annotated[str, Option(help=_VOLTS_HELP)],
    vds: Annotated[str, Option(help=_VOLTS_HELP)],
    vbs: Annotated[str | None, Option(help=_VOLTS_HELP)] = None,
    frequency: Annotated[
        str | None,
        Option(
            help="Adds a transistor's charges, cut-offs and S-parameters. Without it, a resonator "
            "is at each bias's own resonance."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Evaluate a model at every combination of the voltages."""
    from .model_table import print_model

    print_model(card, vgs, vds, vbs, frequency, as_json)


def export(
    card: CardArgument,
    format: Annotated[str, Option(metavar="verilog-a|ngspice", help="The simulator's language.")],
) -> None:
    """Print a model for a circuit simulator."""
    from gfetlab.export.circuit import export_model

    print(export_model(card, format), end="")


COMMANDS = (model, export)
