"""Every quantity that an experiment's file declares, for checking a key before there is data."""

import math
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gfetlab.errors import InputError, suggest
from gfetlab.results import parameters
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import Limits, limits_of
from gfetlab.setup.bench import Bench
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import KINDS

# These are named after a mark, a dose or a readout, and so are made only with the data.
_OF_TRACKS = (
    *("shift_", "current_change_", "detection_limit", "half_dose", "saturation"),
    *("hill_exponent", "sensitivity", "kon", "koff", "dissociation_constant"),
)
_OF_READOUTS = "readout_"
# The values of these experiments come only from these procedures.
_ONLY_FROM = {"ac": ("ac",), "noise": ("noise", "time"), "rf_noise": ("rf-noise",)}
# In m^2/V/s. A limit beyond this was meant in cm^2/V/s.
_HIGHEST_MOBILITY = 100.0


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


def _check_limits(quantity: Quantity, limits: Limits) -> None:
    for end in limits_of(quantity, limits):
        if quantity.unit == "m^2/V/s" and _HIGHEST_MOBILITY <= end < math.inf:
            raise InputError(
                f"specification.{quantity.key}: {end:g} m²/V/s is beyond any device. A bare number "
                f'is in SI units: write "{end:g} cm2/V/s".'
            )


def _check_measured(quantity: Quantity, recipe: Recipe) -> None:
    for name, procedures in _ONLY_FROM.items():
        is_its = quantity in _declared_in([import_module(f"{__package__}.{name}")])
        if is_its and not any(step.procedure in procedures for step in recipe.step):
            raise InputError(
                f'specification.{quantity.key}: no step measures it. It needs "{procedures[0]}".'
            )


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
            _check_limits(known[key], limits)
            if not own_steps:
                _check_measured(known[key], recipe)
        elif not (own_steps or of_a_track or (key.startswith(_OF_READOUTS) and bench.readouts)):
            raise InputError(f"specification: there is no value '{key}'. {suggest(key, known)}")
