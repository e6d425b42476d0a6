"""Every quantity that an experiment's file declares, for checking a key before there is data."""

import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gfetlab.errors import InputError, suggest
from gfetlab.results import parameters
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import limits_of
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import KINDS

# These are named after a mark, a dose or a readout, and so are made only with the data.
_OF_TRACKS = (
    *("shift_", "current_change_", "detection_limit", "half_dose", "saturation"),
    *("hill_exponent", "sensitivity", "kon", "koff", "dissociation_constant"),
)
_OF_READOUTS = "readout_"


def _declared_in(modules: Iterable[ModuleType]) -> Iterator[Quantity]:
    for each in (each for module in modules for each in vars(module).values()):
        held = (
            each.values() if isinstance(each, Mapping) else each if type(each) is tuple else [each]
        )
        yield from (one for one in held if isinstance(one, Quantity))


@cache
def declared_quantities() -> dict[str, Quantity]:
    names = (each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = [parameters, *(import_module(f"{__package__}.{name}") for name in names)]
    return {each.key: each for each in _declared_in(modules)}


def check_specification(recipe: Recipe, bench: Bench) -> None:
    """A misspelt key or a wrong unit would otherwise fail every device in the morning."""
    if not recipe.specification:
        return
    own_steps = [step for step in recipe.step if step.procedure not in KINDS.built_in]
    own = _declared_in(import_module(type(step).__module__) for step in own_steps)
    known = declared_quantities() | {each.key: each for each in own}
    for key, limits in recipe.specification.items():
        of_a_track = key.startswith(_OF_TRACKS) and any(step.tracked for step in recipe.step)
        if key in known:
            limits_of(known[key], limits)
        elif not (own_steps or of_a_track or (key.startswith(_OF_READOUTS) and bench.readouts)):
            raise InputError(f"specification: there is no value '{key}'. {suggest(key, known)}")
