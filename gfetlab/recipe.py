"""The recipe: which device, and what to measure on it."""

import math
from os import PathLike
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .models.cards import Card, NamedCard
from .schema import (
    ROOM_TEMPERATURE,
    Band,
    Capacitance,
    Hertz,
    Kelvin,
    Limits,
    Metres,
    Seconds,
    Table,
    Unit,
    load,
)
from .sweep import OptionalSweep, Sweep, check_point_count

Swept = Literal["vgs", "vds"]

MOST_SAMPLES = 20_000_000
_MOST_STEPS = 99
GIVEN_KEYS = ("width", "length", "gate_capacitance", "back_gate_capacitance")


class DeviceLimits(Table):
    vgs: Limits | None = None
    vds: Limits | None = None
    vbs: Limits | None = None


class Device(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "device"
    width: Metres | None = None
    length: Metres | None = None
    gate_capacitance: Capacitance | None = None
    back_gate_capacitance: Capacitance | None = None
    model: NamedCard | None = None
    temperature: Kelvin = ROOM_TEMPERATURE
    limits: DeviceLimits = DeviceLimits()

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.replace("\xa0", " ").isprintable():
            raise ValueError("a name is one line of text, without control characters")
        return name

    def given(self) -> dict[str, float]:
        """The geometry and capacitances that the user states. Fits hold these."""
        return {key: getattr(self, key) for key in GIVEN_KEYS if getattr(self, key) is not None}

    def expected_card(self) -> Card | None:
        """The card to compare with, scaled to this device."""
        return self.model and self.model.replace(**self.given(), temperature=self.temperature)


class BiasStep(Table):
    """What every procedure that steps through biases is told."""

    swept: ClassVar[Swept] = "vgs"
    """The voltage that changes fastest, and that `direction` applies to."""

    vgs: Sweep = Field(title="Gate voltages")
    vds: Sweep = Field(title="Drain voltages")
    vbs: OptionalSweep = Field((), title="Back-gate voltages")
    direction: Literal["as-listed", "up", "down", "both"] = Field("as-listed", title="Direction")
    settle_rate: Annotated[float, Field(gt=0), Unit("A/s")] = Field(1e-7, title="Settled below")
    settle_timeout: Annotated[Seconds, Field(ge=1, le=3600)] = Field(
        60.0, title="Settling time-out"
    )
    delay: Seconds = Field(0.0, title="Delay after a step")

    @property
    def point_count(self) -> int:
        passes = 2 if self.direction == "both" else 1
        return passes * math.prod(len(values) or 1 for values in (self.vgs, self.vds, self.vbs))

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        check_point_count(self.point_count)
        return self


class TransferStep(BiasStep):
    procedure: Literal["transfer"] = "transfer"


class OutputStep(BiasStep):
    swept: ClassVar[Swept] = "vds"
    procedure: Literal["output"] = "output"


class NoiseStep(BiasStep):
    procedure: Literal["noise"] = "noise"
    record: Annotated[Seconds, Field(gt=0)] = Field(13.0, title="Record length")
    sample_rate: Hertz = Field(50e3, title="Sample rate")
    segments: Annotated[int, Field(ge=1, le=1000, strict=True)] = Field(10, title="Welch segments")
    band: Band = Field((10.0, 40.0), title="Band of the level")
    rms_band: Annotated[Band | None, BeforeValidator(lambda band: band or None)] = Field(
        None, title="Band of the rms noise"
    )
    mode: Literal["fixed"] = Field("fixed", title="Mode")
    keep: Literal["decimated", "full", "none"] = Field("decimated", title="Time record kept")

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        samples = self.record * self.sample_rate
        if samples > MOST_SAMPLES:
            raise ValueError(
                f"a record of {samples:,.0f} samples is beyond the limit of {MOST_SAMPLES:,}; "
                "shorten the record or lower the sample_rate"
            )
        return self


Step = TransferStep | OutputStep | NoiseStep


class Recipe(Table):
    device: Device
    step: tuple[Annotated[Step, Field(discriminator="procedure")], ...]

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if not 1 <= len(self.step) <= _MOST_STEPS:
            raise ValueError(f"a recipe needs from 1 to {_MOST_STEPS} [[step]] tables")
        check_point_count(sum(step.point_count for step in self.step))
        return self


def load_recipe(path: str | PathLike[str]) -> Recipe:
    return load(Recipe, Path(path))
