"""The recipe: which devices, and what to measure on them."""

import math
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .device import Device
from .models.two_port import gate_amplitude
from .schema import Band, Dbm, Hertz, Seconds, Table, Unit, folder_of, load
from .sweep import OptionalSweep, Sweep, check_point_count
from .wafer import Visit, Wafer, visits_of

Swept = Literal["vgs", "vds"]
SettleRate = Annotated[float, Field(gt=0), Unit("A/s")]

MOST_SAMPLES = 20_000_000
SCREEN = 0
"""The screen's number among the steps, which count from 1."""
MOST_STEPS = 99
_SCREEN_POINTS = 21
MOST_AVERAGES = 1024
_POINTS_IN_A_WIDTH = 4
# What may stand in place of a file's name.
MEASURE, STATED = "measure", "stated"


def _beside_the_recipe(text: str, info: ValidationInfo) -> str:
    if text in ("", MEASURE, STATED):
        return text
    if not (text.isprintable() and Path(text).suffix):
        raise ValueError(f'expected the name of a Touchstone file, or "{MEASURE}"')
    # A stored run may have come from another system, and keeps its names as they were.
    absolute = PureWindowsPath(text).is_absolute() or text.startswith("/")
    return text if absolute else str((folder_of(info) / text).resolve())


FileOrWord = Annotated[str, AfterValidator(_beside_the_recipe)]
OptionalBand = Annotated[Band | None, BeforeValidator(lambda band: band or None)]


class BiasStep(Table):
    """What every procedure that steps through biases is told."""

    swept: ClassVar[Swept] = "vgs"
    """The voltage that changes fastest, and that `direction` applies to."""

    vgs: Sweep = Field(title="Gate voltages")
    vds: Sweep = Field(title="Drain voltages")
    vbs: OptionalSweep = Field((), title="Back-gate voltages")
    direction: Literal["as-listed", "up", "down", "both"] = Field("as-listed", title="Direction")
    relative_to: Literal["zero", "dirac-point"] = Field("zero", title="Gate voltages from")
    settle_rate: SettleRate = Field(1e-7, title="Settled below")
    settle_timeout: Annotated[Seconds, Field(ge=1, le=3600)] = Field(
        60.0, title="Settling time-out"
    )
    delay: Seconds = Field(0.0, title="Delay after a step")

    @property
    def drive(self) -> float:
        """The peak RF voltage on the gate."""
        return 0.0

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


class ScreenStep(BiasStep):
    """A quick transfer curve, which finds dead devices and the Dirac point of the others."""

    procedure: Literal["screen"] = "screen"
    settle_rate: SettleRate = Field(2e-6, title="Settled below")


class OutputStep(BiasStep):
    swept: ClassVar[Swept] = "vds"
    procedure: Literal["output"] = "output"


class NoiseStep(BiasStep):
    procedure: Literal["noise"] = "noise"
    record: Annotated[Seconds, Field(gt=0)] = Field(13.0, title="Record length")
    sample_rate: Hertz = Field(50e3, title="Sample rate")
    segments: Annotated[int, Field(ge=1, le=1000, strict=True)] = Field(10, title="Welch segments")
    band: Band = Field((10.0, 40.0), title="Band of the level")
    rms_band: OptionalBand = Field(None, title="Band of the rms noise")
    mode: Literal["fixed", "adaptive"] = Field("fixed", title="Mode")
    precision: Annotated[float, Field(ge=0.002, le=0.5), Unit("")] = Field(
        0.04, title="Adaptive precision"
    )
    keep: Literal["decimated", "full", "none"] = Field("decimated", title="Time record kept")

    @property
    def bands(self) -> tuple[float, ...]:
        """The edges of both."""
        return self.band + (self.rms_band or ())

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        samples = self.record * self.sample_rate
        if samples > MOST_SAMPLES:
            raise ValueError(
                f"a record of {samples:,.0f} samples is beyond the limit of {MOST_SAMPLES:,}; "
                "shorten the record or lower the sample_rate"
            )
        return self


class NetworkStep(BiasStep):
    """What the steps that sweep the network analyzer share."""

    points: Annotated[int, Field(ge=21, le=16001, strict=True)] = Field(201, title="Frequencies")
    power: Dbm = Field(-30.0, title="Power at the gate")
    if_bandwidth: Hertz = Field(100.0, title="IF bandwidth")

    @property
    def drive(self) -> float:
        return gate_amplitude(self.power)


class SParameterStep(NetworkStep):
    procedure: Literal["sparameters"] = "sparameters"
    frequency: Band = Field(title="Frequency range")
    spacing: Literal["linear", "log"] = Field("linear", title="Spacing")
    averages: Annotated[int, Field(ge=1, le=MOST_AVERAGES, strict=True)] = Field(
        1, title="Sweeps averaged"
    )
    open: FileOrWord = Field("", title="Open dummy")
    short: FileOrWord = Field("", title="Short dummy")

    @model_validator(mode="after")
    def _dummies_agree(self) -> Self:
        if self.short and not self.open:
            raise ValueError("a short dummy needs its open dummy as well")
        if STATED in (self.open, self.short):
            raise ValueError(f'a dummy is a Touchstone file, or "{MEASURE}"')
        return self


class ResonanceStep(NetworkStep):
    procedure: Literal["resonance"] = "resonance"
    power: Dbm = Field(-40.0, title="Power at the gate")
    if_bandwidth: Hertz = Field(10.0, title="IF bandwidth")
    frequency: OptionalBand = Field(None, title="Band searched")
    span: Annotated[float, Field(ge=3, le=50), Unit("")] = Field(10.0, title="Span in line widths")
    precision: Annotated[float, Field(ge=0.001, le=0.5), Unit("")] = Field(
        0.02, title="Precision of Q"
    )
    time_limit: Annotated[Seconds, Field(gt=0)] = Field(600.0, title="Longest time for a point")

    @model_validator(mode="after")
    def _resolves_the_line(self) -> Self:
        if self.points < _POINTS_IN_A_WIDTH * self.span:
            raise ValueError(f"this span needs {_POINTS_IN_A_WIDTH * self.span:.0f} points")
        return self


class RfNoiseStep(BiasStep):
    procedure: Literal["rf-noise"] = "rf-noise"
    frequency: Band = Field((1e5, 1e8), title="Frequency range")
    sweep_time: Annotated[Seconds, Field(ge=0.1, le=2000)] = Field(20.0, title="Time of a sweep")
    gain: Annotated[FileOrWord, Field(min_length=1)] = Field(MEASURE, title="Gain of the chain")

    @field_validator("frequency")
    @classmethod
    def _in_reach(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not (band[0] >= 1e3 and 2 * band[0] <= band[1] <= 26.5e9):
            raise ValueError("give an octave or more, between 1 kHz and 26.5 GHz")
        return band


RfStep = SParameterStep | ResonanceStep | RfNoiseStep
ListedStep = TransferStep | OutputStep | NoiseStep | RfStep
Step = ScreenStep | ListedStep


class Recipe(Table):
    device: Device = Device()
    """The only device, or the defaults for those of the wafer."""
    wafer: Wafer | None = None
    step: tuple[Annotated[ListedStep, Field(discriminator="procedure")], ...]
    screen: ScreenStep | None = Field(None, validate_default=True)

    @property
    def devices(self) -> tuple[Device, ...]:
        return self.wafer.devices if self.wafer else (self.device,)

    @property
    def visits(self) -> list[Visit]:
        return visits_of(self.devices)

    @property
    def steps(self) -> dict[int, Step]:
        """By number, in the order in which each device goes through them."""
        listed: dict[int, Step] = dict(enumerate(self.step, start=1))
        return {SCREEN: self.screen, **listed} if self.screen else listed

    @field_validator("wafer")
    @classmethod
    def _with_defaults(cls, wafer: Wafer | None, info: ValidationInfo) -> Wafer | None:
        return wafer and wafer.completed(info.data.get("device", Device()))

    @field_validator("screen", mode="before")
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


def load_recipe(path: str | PathLike[str]) -> Recipe:
    return load(Recipe, Path(path))
