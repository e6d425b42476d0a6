"""The options of an analysis as a command's flags, made from their one declaration."""

import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

Which = Literal["all", "for runs", "amendable"]

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_TYPES: dict[str, Any] = {
    "repeated": list[str] | None,
    "pair": tuple[str, str] | None,
    "path": Path | None,
    "switch": bool,
}


def _with_flags(command: Callable[..., None], which: Which) -> Callable[..., None]:
    """An option that the command itself declares is left to it."""
    from gfetlab.setup.options import AMENDABLE, RUN_OPTIONS, USAGES, flag_of

    own = {
        name: each
        for name, each in inspect.signature(command).parameters.items()
        if each.kind != each.VAR_KEYWORD
    }
    added = {}
    for key in {"all": USAGES, "for runs": RUN_OPTIONS, "amendable": AMENDABLE}[which]:
        usage, switch = USAGES[key], USAGES[key].form == "switch"
        flag = typer.Option(
            flag_of(key),
            help=usage.help,
            metavar=None if switch else usage.placeholder,
            rich_help_panel=usage.group,
        )
        if key not in own:
            added[key] = inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if switch else None,
                annotation=Annotated[_TYPES.get(usage.form, str | None), flag],
            )

    def call(**given: Any) -> None:
        command(**{name: value for name, value in given.items() if name in own or value})

    parameters = own | added
    vars(call)["__signature__"] = inspect.Signature(list(parameters.values()))
    call.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return call


def add_command(app: typer.Typer, command: Callable[..., None], which: Which) -> None:
    """Its `**options` get flags only once it is chosen, since their checks are slow to import."""
    name, about = command.__name__, inspect.getdoc(command)

    class OnceChosen(TyperCommand):
        def make_context(self, *arguments: Any, **keywords: Any) -> Any:
            # Otherwise the collector takes a fifth of a short analysis, searching imported modules.
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            whole = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
            whole.command(name, help=about)(_with_flags(command, which))
            return typer.main.get_command(whole).make_context(*arguments, **keywords)

    app.command(name, help=about, cls=OnceChosen)(lambda: None)
