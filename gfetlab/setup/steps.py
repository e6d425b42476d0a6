"""The [[step]] tables of a recipe: each procedure's keys, defaults and limits."""

import math
from pathlib import Path, PureWindowsPath
from typing import Annotated, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gfetlab.basics.schema import Band, Dbm, Hertz, Seconds, Table, Unit, folder_of
from gfetlab.models.two_port import gate_amplitude

from .sweep import OptionalSweep, Sweep, check_point_count

Swept = Literal["vgs", "vds"]
SettleRate = Annotated[float, Field(gt=0), Unit("A/s")]

MOST_SAMPLES = 20_000_000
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
