"""The keys that each role has whatever its driver, and what a declaration must say for it."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response, low_pass_power
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import Amperes, Hertz, Limits, Metres, Ohms, Seconds, Table, Unit
from gfetlab.basics.uncertain import WithError
from gfetlab.errors import InputError

from .declaration import Connection, DriverTable
from .device import Device, Pin

PathName = Literal["dc", "ac"]
ColumnName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,29}$")]
UNPROTECTED = "unprotected"
VoltageNoise = Annotated[float, Field(ge=0, le=1), Unit("V/Hz^0.5"), WithError("V/Hz^0.5")]


@dataclass(frozen=True)
class Capabilities:
    """What a kind of source can do. The bench file must acknowledge what it cannot."""

    highest_voltage: float
    current_limits: tuple[float, float] | None
    """The least and the greatest that can be set, in A."""
    reads_current: bool = True
    switches_off: bool = True
    resolution: float = 0.0
    """The step between two output levels, in V, where it is coarse enough to matter."""
    step: float = 0.0
    """Like `resolution`, for a source whose offset is larger than its step, as an SMU's is.

    The guard sends the nearest step, and keeps the level that was asked for.
    """
    meter_error: float = 0.0
    """How far the voltage that it measures may lie from the one that was set, in V."""
    hides_reset: bool = True
    """Without a switch: a level that is sent after a reset takes effect as if there was none."""

    def steps_at(self, volts: float) -> list[float]:
        """The `step` of each range that can hold this level, the finest first."""
        return [self.step]


class SourceTable(Connection):
    """A voltage source, and the line from it to the device."""

    role = "source"
    channels: ClassVar[tuple[str | int, ...]] = ()
    """To choose from. The first is the default."""

    channel: str | int | None = None
    limits: Limits
    slew: Annotated[float, Field(ge=1e-5, le=1e4), Unit("V/s")]
    current_limit: Amperes | Literal["unprotected"]
    leakage_limit: Amperes | None = None
    filter: Hertz | None = None
    series_resistance: Ohms = 0.0
    noise: VoltageNoise | None = None
    """The source's white noise, before the filter."""
    noise_corner: Annotated[float, Field(ge=0), Unit("Hz")] = 0.0
    flicker_noise: Annotated[float, Field(ge=0, le=1), Unit("V")] = 0.0
    """1/f noise that arises behind the filter: the root of f S."""
    divider: Annotated[float, Field(ge=1, le=1e6), Unit("")] = 1.0
    """The device gets this much less than the source gives. Limits and slew are the device's."""
    inverted: Annotated[bool, Field(strict=True)] = False
    """The output gives minus the voltage, as where it moves the source in place of the gate."""

    @field_validator("current_limit", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value != UNPROTECTED and not 0 < parse_quantity(value, "A") <= 100:
            raise ValueError(f'expected a positive current, or "{UNPROTECTED}"')
        return handler(value)

    @property
    def capabilities(self) -> Capabilities:
        return self.implementation.capabilities

    @property
    def has_output(self) -> bool:
        return True

    @property
    def highest_output(self) -> float:
        return self.divider * max(map(abs, self.limits))

    @property
    def reads_current(self) -> bool:
        """Through a divider, a meter would read the divider's own."""
        return self.capabilities.reads_current and self.divider == 1

    @property
    def four_wire(self) -> bool:
        return False

    @property
    def reading_cycles(self) -> float:
        """The number of the mains' cycles that a reading takes."""
        return 1.0

    @property
    def outlet(self) -> tuple[str | None, str | int | None]:
        return self.address, self.channel or next(iter(self.channels), None)

    def noise_density(self, frequency: Array) -> Array:
        """The voltage noise that reaches the device, in V^2/Hz."""
        unfiltered = ((self.noise or 0.0) / self.divider) ** 2 * (1 + self.noise_corner / frequency)
        filtered = unfiltered * low_pass_power(frequency, self.filter)
        return filtered + self.flicker_noise**2 / frequency

    def check(self) -> None:
        can, limit, it = self.capabilities, self.current_limit, f"a {self.driver}"
        if self.highest_output > can.highest_voltage:
            raise InputError(f"limits: {it} gives at most {can.highest_voltage:g} V.")
        if can.current_limits is None:
            if limit != UNPROTECTED:
                raise InputError(
                    f"current_limit: {it} output cannot limit its current. "
                    f'Write current_limit = "{UNPROTECTED}" to accept that.'
                )
        elif isinstance(limit, str) or not can.current_limits[0] <= limit <= can.current_limits[1]:
            low, high = can.current_limits
            raise InputError(f"current_limit: {it} needs one from {low:g} to {high:g} A.")
        if self.leakage_limit is not None and not self.reads_current:
            where = " behind a divider" if can.reads_current else ""
            raise InputError(
                f"leakage_limit: {it} output{where} cannot read its current. Remove the key."
            )
        if self.channel not in (None, *self.channels):
            choices = ", ".join(map(repr, self.channels)) or "no channels"
            raise InputError(f"channel: {it} has {choices} to choose from.")


@dataclass(frozen=True)
class SignalPaths:
    """What a preamplifier does to the device's current, and to its fluctuations."""

    dc: Response
    ac: Response
    input_resistance: float = 0.0
    output_limit: float = 10.0
    one_output: bool = False
    """Both paths leave by the same socket, in turn."""
    carries_bias: bool = False
    """Its input is held at Vds - Vgs, which its DC output carries too."""
    by_hand: bool = False
    """Only the operator can change the path, so a step keeps to one."""

    @property
    def full_scale(self) -> float:
        """The largest current that it can take. Beyond that its input is no virtual ground."""
        return self.output_limit / abs(self.dc.gain)

    def response(self, path: PathName) -> Response:
        return self.dc if path == "dc" else self.ac


class PreamplifierTable(DriverTable):
    role, facts = "preamplifier", ("paths",)

    @property
    def has_output(self) -> bool:
        """Its own bias reaches the device's source. A lab's driver may need no address for that."""
        return isinstance(self, Connection) or not self.is_built_in

    @property
    def channel_count(self) -> float:
        return 1 if self.paths.one_output else math.inf

    @property
    def paths(self) -> SignalPaths:
        return self._stored("paths", SignalPaths)

    def keys_for(self, dc: Response, ac: Response) -> dict[str, Any]:
        """The keys that state these measured paths. None of them, if it has no such keys."""
        return {}


@dataclass(frozen=True)
class Sampling:
    """What a digitizer can do."""

    name: str
    ranges: tuple[float, ...]
    """In V, rising."""
    single_rate: float
    aggregate_rate: float
    """The most samples a second of several channels together."""
    timebase: float | None = None
    """The clock that a whole number divides to give the rate."""
    bandwidth: float | None = None
    lowest_rate: float = 0.0
    simultaneous: bool = False
    """Each input has its own converter, and `aggregate_rate` is that of each."""
    noise: tuple[float, ...] = ()
    """In V rms, on each range."""

    def real_rate(self, rate: float) -> float:
        """The rate that a request gives: the timebase's divisor is rounded down."""
        clock = self.timebase or rate
        return clock / max(1, math.floor(clock / rate + 1e-9))

    def check_rate(self, rate: float, channels: int) -> None:
        """Beyond its aggregate rate a card may only warn, and give wrong values."""
        sharing = 1 if self.simultaneous else channels
        highest = self.single_rate if channels == 1 else self.aggregate_rate / sharing
        if rate < self.lowest_rate:
            raise InputError(f"the {self.name} takes no sample_rate below {self.lowest_rate:g} Hz")
        if self.real_rate(rate) > highest:
            raise InputError(
                f"a sample_rate of {rate:g} Hz is beyond the {self.name}, which gives at most "
                f"{highest:g} Hz with {channels} channel(s)"
            )


class InputPair(Table):
    dc: Annotated[str, Field(pattern=r"^\w{1,30}$")]
    ac: Annotated[str, Field(pattern=r"^\w{1,30}$")]


class DigitizerTable(Connection):
    role, facts = "digitizer", ("sampling",)

    channels: tuple[InputPair, ...]

    @property
    def sampling(self) -> Sampling:
        return self._stored("sampling", Sampling)

    @property
    def inputs(self) -> list[str]:
        return [name for pair in self.channels for name in dict.fromkeys((pair.dc, pair.ac))]

    def check(self) -> None:
        if not self.channels:
            raise InputError('channels: give a channel, such as { dc = "ai0", ac = "ai1" }.')
        for name in self.inputs:
            if self.inputs.count(name) > 1:
                raise InputError(f"channels: {name} is listed twice.")

    def check_input(self, key: str, name: str) -> None:
        """Refuse an input that cannot join a record. `key` is where the bench file names it."""


class ProberTable(DriverTable):
    role = "prober"
    automatic: ClassVar[bool] = True
    """Or else the operator moves the probes when asked."""


class MatrixInputs(Table):
    """What is cabled to the matrix's inputs."""

    gate: Pin
    drain: Pin
    source: Annotated[tuple[Pin, ...], Field(min_length=1)]
    """One for each channel of the digitizer; without one, the sources' common low."""
    back_gate: Pin | None = None

    @property
    def used(self) -> list[int]:
        return [each for each in (self.gate, self.drain, self.back_gate, *self.source) if each]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.used)) < len(self.used):
            raise ValueError("an input is listed twice")
        return self


class MatrixTable(Connection):
    role = "matrix"
    input_count: ClassVar[float] = math.inf
    output_count: ClassVar[float] = math.inf

    inputs: MatrixInputs

    def check(self) -> None:
        if max(self.inputs.used) > self.input_count:
            raise InputError(f"inputs: a {self.driver} has {self.input_count} inputs.")

    def crosspoints(self, device: Device) -> set[tuple[int, int]]:
        """The relays, as (input, output), that connect this device."""
        assert device.pins is not None
        inputs = dict(self.inputs) | {"source": self.inputs.source[device.channel_index]}
        return {(inputs[name], pin) for name, pin in device.pins if pin and inputs[name]}


class InstrumentTable(Connection):
    """An instrument of a role that gfetlab does not know, for a lab's own step to use."""

    role = "instrument"

    @property
    def has_output(self) -> bool:
        return True


def _plain_unit(unit: str) -> str:
    """It stands in a column's name, which PyMeasure hands to Pint."""
    if not re.fullmatch(r"[A-Za-z0-9*/]{0,20}", unit):
        raise ValueError('expected a unit in ASCII, such as "K", "V" or "W/m**2"')
    parse_quantity(f"1 {unit}", unit)
    return unit


class ReadoutTable(Connection):
    """Anything that is read at each point, and becomes a column."""

    role = "readout"

    driver: str = "pymeasure"
    unit: Annotated[str, AfterValidator(_plain_unit)] = ""
    settling: Annotated[Seconds, Field(le=600)] = 0.0
    """To wait before it is read, as for a lock-in's filter."""
    probe_spacing: Metres | None = None
    """It is the voltage between two probes this far apart along the channel."""
    drive_current: Amperes | None = None
    """That this voltage belongs to, if not the drain's own: a lock-in's."""
    frequency: Hertz | None = None
    """At which a capacitance is read."""
    also: dict[ColumnName, Annotated[str, AfterValidator(_plain_unit)]] | None = None
    """The names and units of further values that one reading gives, in their order."""

    @property
    def further_columns(self) -> list[str]:
        return [f"{name} ({unit})" if unit else name for name, unit in (self.also or {}).items()]

    def column(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name

    def check(self) -> None:
        if self.probe_spacing and self.unit != "V":
            raise InputError('unit: between two probes lies a voltage. Write unit = "V".')


class Condition(ReadoutTable):
    """Anything that a step may set and wait for, such as a temperature."""

    role = "condition"

    limits: tuple[float, float]
    tolerance: Annotated[float, Field(ge=0)]
    settle_timeout: Annotated[Seconds, Field(gt=0)] = 1800.0
    hold: Seconds = 0.0
    """How long it must stay within the tolerance."""

    @model_validator(mode="before")
    @classmethod
    def _in_its_unit(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(unit := data.get("unit", ""), str):
            return data
        data, unit = dict(data), _plain_unit(unit)
        if isinstance(data.get("limits"), list | tuple):
            data["limits"] = sorted(parse_quantity(each, unit) for each in data["limits"])
        if "tolerance" in data:
            data["tolerance"] = parse_quantity(data["tolerance"], "K" if unit == "degC" else unit)
        return data

    def set_column(self, name: str) -> str:
        return self.column(f"{name} set")

    def value_of(self, name: str, given: float | str) -> float:
        value, (low, high) = parse_quantity(given, self.unit), self.limits
        if not low <= value <= high:
            raise InputError(
                f"{name} = {given} is beyond its limits of {low:g} to {high:g} {self.unit}"
            )
        return value
