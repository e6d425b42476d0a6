"""What the declarations of all source-measure units share, and the Keysight B2900."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from gfetlab.basics.quantities import format_quantity, parse_quantity
from gfetlab.basics.schema import Amperes, Unit
from gfetlab.errors import InputError
from gfetlab.setup.role_tables import Capabilities, SourceTable

from . import DRIVERS, SIMULATORS
from .family import InstrumentFamily

AUTO = "auto"
# In V: what the data sheets allow a source and its voltmeter together on their lowest ranges.
_LEAST_METER_ERROR = 5e-4
_OVER_RANGE = 1.05


@dataclass(frozen=True, kw_only=True)
class SmuModel(Capabilities):
    """What one model can do, or one kind of module in a mainframe."""

    envelope: Mapping[float, float]
    """The greatest current limit up to each voltage."""
    steps: Mapping[float, float]
    """The step of the source on each of its voltage ranges, which rise."""

    def steps_at(self, volts: float) -> list[float]:
        holding = [step for size, step in self.steps.items() if abs(volts) <= _OVER_RANGE * size]
        return holding or [max(self.steps.values())]


def in_steps(count: int, *ranges: float) -> dict[float, float]:
    """Voltage ranges that are each divided into the same number of steps."""
    return {size: size / count for size in ranges}


def smu_model(
    envelope: Mapping[float, float],
    least_limit: float,
    steps: Mapping[float, float],
    switches_off: bool = True,
) -> SmuModel:
    limits = least_limit, max(envelope.values())
    return SmuModel(
        max(envelope), limits, switches_off=switches_off, envelope=envelope, steps=steps
    )


class Smu(InstrumentFamily, SourceTable):
    """The keys that every SMU has. `models` holds an `SmuModel` for each model."""

    nplc_limits: ClassVar[tuple[float, float]] = (0.01, 10.0)
    over_range: ClassVar[float] = _OVER_RANGE
    """The greatest level on a voltage range, over the size of that range."""
    offset_share: ClassVar[float] = 2e-4
    """The most that the offsets of the source and the voltmeter add up to, over the range."""

    nplc: Annotated[float, Field(gt=0), Unit("")] = 1.0
    """The time of a reading, in cycles of the mains."""
    current_range: Amperes | Literal["auto"] = "auto"
    sense: Literal["two-wire", "four-wire"] = "two-wire"
    terminals: Literal["front", "rear"] | None = None
    """Left out, they stay as found."""

    @field_validator("current_range", mode="wrap")
    @classmethod
    def _a_current_or_auto(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value != AUTO and not 0 < parse_quantity(value, "A") <= 100:
            raise ValueError(f'expected a positive current, or "{AUTO}"')
        return handler(value)

    @property
    def unit(self) -> SmuModel:
        return self.models[self.number]

    @property
    def unit_name(self) -> str:
        return self.model or self.driver

    def range_for(self, volts: float) -> float:
        """The lowest voltage range that holds this level, or else the highest."""
        holding = (size for size in self.unit.steps if abs(volts) <= self.over_range * size)
        return next(holding, max(self.unit.steps))

    @property
    def capabilities(self) -> Capabilities:
        """These hold on the one voltage range that the limits call for."""
        size = self.range_for(self.highest_output)
        meter_error = _LEAST_METER_ERROR + self.offset_share * size
        return replace(self.unit, step=self.unit.steps[size], meter_error=meter_error)

    @property
    def reading_cycles(self) -> float:
        return self.nplc

    @property
    def four_wire(self) -> bool:
        return self.sense == "four-wire"

    def check(self) -> None:
        self._check_envelope()
        super().check()
        low, high = self.nplc_limits
        if not low <= self.nplc <= high:
            raise InputError(f"nplc: a {self.driver} takes {low:g} to {high:g}.")
        if self.four_wire and (self.divider != 1 or self.filter):
            raise InputError(
                "sense: four-wire sense would fight a divider or a filter. Remove one."
            )

    def _check_envelope(self) -> None:
        """Refuse limits of voltage and current that it cannot give together."""
        unit, limit, it = self.unit, self.current_limit, f"a {self.unit_name}"
        assert unit.current_limits is not None
        least, greatest = unit.current_limits
        advice = ""
        if self.model is None and len({each.highest_voltage for each in self.models.values()}) > 1:
            advice = f" Name the model if yours can do more: {', '.join(self.models)}."
        if self.highest_output > unit.highest_voltage:
            raise InputError(f"limits: {it} gives at most {unit.highest_voltage:g} V.{advice}")
        if isinstance(limit, str) or not least <= limit <= greatest:
            raise InputError(
                f"current_limit: {it} needs one from {least:g} to {greatest:g} A.{advice}"
            )
        most = max(amps for volts, amps in unit.envelope.items() if volts >= self.highest_output)
        if limit > most:
            raise InputError(
                f"current_limit: with limits up to {self.highest_output:g} V, {it} gives at most "
                f"{format_quantity(most, 'A')}. Lower one of them."
            )


class NumberedChannels(Smu):
    """An SMU whose channels have numbers, and one set of terminals each."""

    def check(self) -> None:
        super().check()
        if self.terminals:
            raise InputError(f"terminals: a {self.driver} has only one set. Remove the key.")


class B2900(NumberedChannels):
    implementation = f"{DRIVERS}.b2900:B2900Source"
    simulator = f"{SIMULATORS}.b2900:B2900Simulator"
    # The steps of a B2911 or B2912 are ten times finer, so it can give each of these too.
    models: ClassVar = dict.fromkeys(
        ("B2902", "B2901", "B2910", "B2911", "B2912"),
        smu_model(
            {6.0: 3.03, 21.0: 1.515, 210.0: 0.105}, 1e-9, in_steps(200_000, 0.2, 2.0, 20.0, 200.0)
        ),
    )
    channels = (1, 2)
    nplc_limits = (4e-4, 100.0)
    offset_share = 5e-4

    def check(self) -> None:
        super().check()
        if self.channel == 2 and not self.number.endswith("2"):
            raise InputError(f"channel: a {self.model} has only channel 1.")
