"""The recipe: which devices, and what to measure on them."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    StrictStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gfetlab.basics.arguments import FileOrTable
from gfetlab.basics.schema import Table, load
from gfetlab.errors import InputError
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import pull_in

from .device import Device
from .smu_settings import Smus
from .steps import SCREENS, AbsentStep, Step, step_of
from .sweep import check_point_count
from .wafer import Visit, Wafer, visits_of

SCREEN = 0
"""The screen's number among the steps, which count from 1."""
MOST_STEPS = 99
_SCREEN_POINTS = 21
_SCREENED_SHARE = 0.5

_Limit = Annotated[float, Field(allow_inf_nan=False, strict=True)] | StrictStr
Specification = Annotated[dict[str, tuple[_Limit, _Limit]], Field(max_length=100)]
"""By the key of a value, its lowest and highest. Only the analysis knows their units."""


class Recipe(Table):
    device: Device = Device()
    """The only device, or the defaults for those of the wafer."""
    wafer: Wafer | None = None
    step: tuple[Annotated[SerializeAsAny[Step], BeforeValidator(step_of)], ...]
    screen: SerializeAsAny[Step] | None = Field(None, validate_default=True)
    specification: Specification | None = None
    smu: Smus | None = None

    @classmethod
    def in_own_case(cls, data: Mapping[str, Any]) -> dict[str, Any]:
        if {"gate", "drain"} <= data.keys() and "step" not in data:
            raise InputError("this is a bench file, and not a recipe")
        return super().in_own_case(data)

    @property
    def devices(self) -> tuple[Device, ...]:
        return self.wafer.devices if self.wafer else (self.device,)

    @property
    def visits(self) -> list[Visit]:
        return visits_of(self.devices)

    @property
    def steps(self) -> dict[int, Step]:
        """The steps by number, in the order in which each device goes through them."""
        listed: dict[int, Step] = dict(enumerate(self.step, start=1))
        return {SCREEN: self.screen, **listed} if self.screen else listed

    @property
    def points_per_device(self) -> int:
        """With the screen's."""
        return sum(step.point_count for step in self.steps.values())

    def check_loaded(self) -> None:
        """Refuse a stored recipe that needs a lab's code, unless the user has loaded that."""
        for step in self.step:
            if isinstance(step, AbsentStep):
                raise InputError(
                    f"This needs the code of {step.procedure} as it was in the run, and a run "
                    f"folder imports nothing: {step.advice}."
                )

    @field_validator("wafer")
    @classmethod
    def _with_defaults(cls, wafer: Wafer | None, info: ValidationInfo) -> Wafer | None:
        return wafer and wafer.completed(info.data.get("device", Device()))

    @field_validator("screen", mode="before")
    @classmethod
    def _as_screen(cls, screen: Any, info: ValidationInfo) -> Any:
        table = cls._usual_screen(screen, info)
        return None if table is None else SCREENS.load("screen").model_validate(table)

    @classmethod
    def _usual_screen(cls, screen: Any, info: ValidationInfo) -> Any:
        """A wafer is always screened, and so is a device whose Dirac point is needed."""
        steps = info.data.get("step")
        if screen is not None or not steps:
            return screen
        sweeps_first = steps[0].swept == "vgs" and steps[0].relative_to == "zero"
        relative = any(step.relative_to != "zero" for step in steps)
        if info.data.get("wafer") is None and (sweeps_first or not relative):
            return None
        # Only voltages that the recipe already asks for, or allows, are ever applied.
        gate = [level for step in steps if step.relative_to == "zero" for level in step.vgs]
        if relative and "device" in info.data:
            gate += info.data["device"].limits.vgs or ()
        if not gate or (relative and min(gate) == max(gate)):
            raise ValueError(
                "the Dirac point must be found first: add a [screen] with the vgs and vds to use"
            )
        card = info.data["device"].expected_card() if "device" in info.data else None
        if isinstance(card, ResonatorCard):
            # Until a resonance has borne the card out, a drum is kept far from pull-in.
            reach = _SCREENED_SHARE * pull_in(card)[0]
            gate = [min(max(level, -reach), reach) for level in gate]
        drain = [level for step in steps for level in step.vds]
        levels = np.unique(np.linspace(min(gate), max(gate), _SCREEN_POINTS).round(12))
        swept_drain = steps[0].swept == "vds"
        return {
            "vgs": levels.clip(min(gate), max(gate)).tolist(),
            "vds": max(steps[0].vds, key=abs) if swept_drain else next(filter(None, drain), 0.0),
        }

    @model_validator(mode="after")
    def _in_bounds(self) -> Self:
        if not 1 <= len(self.step) <= MOST_STEPS:
            raise ValueError(f"a recipe needs from 1 to {MOST_STEPS} [[step]] tables")
        check_point_count(sum(step.point_count for step in self.step))
        steps = self.steps.values()
        if any(step.relative_to != "zero" for step in steps) and any(step.vbs for step in steps):
            raise ValueError("relative_to cannot be used with vbs, which moves the Dirac point")
        if self.screen and (self.screen.relative_to != "zero" or not any(self.screen.vds)):
            raise ValueError("screen: it needs a vds that is not zero, and no relative_to")
        return self


def load_recipe(recipe: FileOrTable | Recipe) -> Recipe:
    return recipe if isinstance(recipe, Recipe) else load(Recipe, recipe)
