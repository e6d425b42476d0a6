"""The options of an analysis as the keywords of a public function."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from gfetlab.basics.arguments import Name, NumberOrText
from gfetlab.setup.options import USAGES, Form

Function = TypeVar("Function", bound=Callable[..., Any])

_TYPES: dict[Form, Any] = {
    "quantity": NumberOrText | None,
    "quantities": NumberOrText | Sequence[NumberOrText] | None,
    "text": str | None,
    "words": str | Sequence[NumberOrText] | None,
    "repeated": str | Sequence[str | Sequence[NumberOrText]] | None,
    "pair": tuple[NumberOrText, NumberOrText] | None,
    "path": Name | None,
    "switch": bool,
}


def taking_options(keys: Iterable[str]) -> Callable[[Function], Function]:
    """Its `**options` are then these keywords, for `help` and for the check of their types."""

    def declare(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [
            inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if USAGES[key].form == "switch" else None,
                annotation=_TYPES[USAGES[key].form],
            )
            for key in keys
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
        return function

    return declare
