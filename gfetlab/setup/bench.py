"""The bench file: which instrument plays each role, and within which limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import low_pass_power
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.schema import Amperes, Hertz, Limits, Ohms, Seconds, Table, Unit, Volts

from .device import Device
from .instrument_address import Connection
from .rf_bench import BiasTees, NetworkAnalyzerTable, RfAmplifier, SpectrumAnalyzerTable
from .simulation import Simulation

Terminal = Literal["gate", "back_gate", "drain"]
# In the order in which they go on: the gates are defined before any current flows.
TERMINALS: tuple[Terminal, ...] = ("gate", "back_gate", "drain")
VOLTAGE_KEYS: dict[Terminal, str] = {"gate": "vgs", "back_gate": "vbs", "drain": "vds"}
UNPROTECTED = "unprotected"
MATRIX_INPUTS = 14


def _not_zero(gain: float) -> float:
    if not 1e-3 <= abs(gain) <= 1e13:
        raise ValueError("a gain's size must be between 1e-3 and 1e13 V/A")
    return gain


class Source(Connection):
    """A voltage source, and the line from it to the device."""

    driver: str
    channel: Literal["a", "b"] | None = None
    limits: Limits
    slew: Annotated[float, Field(ge=1e-5, le=1e4), Unit("V/s")]
    current_limit: Amperes | Literal["unprotected"]
    leakage_limit: Amperes | None = None
    filter: Hertz | None = None
    series_resistance: Ohms = 0.0
    noise: Annotated[float, Field(ge=0, le=1), Unit("V/Hz^0.5")] | None = None
    """The source's white noise, before the filter."""
    noise_corner: Annotated[float, Field(ge=0), Unit("Hz")] = 0.0

    @field_validator("current_limit", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if value != UNPROTECTED and not 0 < parse_quantity(value, "A") <= 100:
            raise ValueError(f'expected a positive current, or "{UNPROTECTED}"')
        return handler(value)

    def noise_density(self, frequency: Array) -> Array:
        """The voltage noise that reaches the device, in V^2/Hz."""
        unfiltered = (self.noise or 0.0) ** 2 * (1 + self.noise_corner / frequency)
        return unfiltered * low_pass_power(frequency, self.filter)


class DcPath(Table):
    gain: Annotated[float, AfterValidator(_not_zero), Unit("V/A")]
    low_pass: Hertz | None = None


class AcPath(DcPath):
    high_pass: Hertz | None = None


class TwoPath(Table):
    """The papers' converter. It has no interface: the bench file is all that is known of it."""

    driver: Literal["two-path"]
    dc: DcPath
    ac: AcPath
    output_limit: Annotated[Volts, Field(gt=0)] = 10.0
    input_resistance: Ohms = 0.0


class Sr570(Connection):
    driver: Literal["sr570"]
    sensitivity: Annotated[float, Field(gt=0), Unit("A/V")]
    gain_mode: Literal["low-noise", "high-bandwidth"] = "low-noise"
    high_pass: Hertz = 0.1
    low_pass: Hertz = 10e3
    invert: bool = False
    input_resistance: Ohms | None = None
    """In place of the manual's figure."""


class Channel(Table):
    dc: Annotated[str, Field(pattern=r"^ai\d{1,2}$")]
    ac: Annotated[str, Field(pattern=r"^ai\d{1,2}$")]


class Digitizer(Connection):
    driver: Literal["ni-daq"]
    channels: tuple[Channel, ...]
    wiring: Literal["differential", "single-ended"] = "differential"

    @field_validator("channels")
    @classmethod
    def _not_empty(cls, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
        if not channels:
            raise ValueError('give a channel, such as { dc = "ai0", ac = "ai1" }')
        return channels


class Velox(Connection):
    driver: Literal["velox"]
    timeout: Annotated[Seconds, Field(gt=0)] = 40.0


class ManualProber(Table):
    """The operator moves the probes when asked."""

    driver: Literal["manual"]


MatrixInput = Annotated[int, Field(ge=1, le=MATRIX_INPUTS, strict=True)]


class MatrixInputs(Table):
    """What is cabled to the matrix's inputs."""

    gate: MatrixInput
    drain: MatrixInput
    source: Annotated[tuple[MatrixInput, ...], Field(min_length=1)]
    """One for each channel of the digitizer; without one, the sources' common low."""
    back_gate: MatrixInput | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        used = [self.gate, self.drain, self.back_gate, *self.source]
        if len(set(used)) < len(used):
            raise ValueError("an input is listed twice")
        return self


class Matrix(Connection):
    driver: Literal["b2200"]
    inputs: MatrixInputs

    def crosspoints(self, device: Device) -> set[tuple[int, int]]:
        """The relays, as (input, output), that connect this device."""
        assert device.pins is not None
        inputs = dict(self.inputs) | {"source": self.inputs.source[device.channel_index]}
        return {(inputs[name], pin) for name, pin in device.pins if pin and inputs[name]}


class Bench(Table):
    mains: Hertz = 50.0
    gate: Source
    back_gate: Source | None = None
    drain: Source
    preamplifier: Annotated[TwoPath | Sr570, Field(discriminator="driver")] | None = None
    digitizer: Digitizer | None = None
    prober: Annotated[Velox | ManualProber, Field(discriminator="driver")] | None = None
    matrix: Matrix | None = None
    network_analyzer: NetworkAnalyzerTable | None = None
    spectrum_analyzer: SpectrumAnalyzerTable | None = None
    rf_amplifier: RfAmplifier | None = None
    bias_tees: BiasTees | None = None
    simulation: Simulation | None = None

    @property
    def sources(self) -> dict[Terminal, Source]:
        return {name: getattr(self, name) for name in TERMINALS if getattr(self, name)}

    @property
    def connections(self) -> dict[str, Connection]:
        """The roles whose instrument has an interface."""
        return {role: table for role, table in self if isinstance(table, Connection)}

    @property
    def drain_line_resistance(self) -> float:
        return self.drain.series_resistance + (self.bias_tees.resistance if self.bias_tees else 0.0)

    @property
    def starts_simulator(self) -> bool:
        return self.simulation is not None and not self.simulation.served

    @field_validator("mains")
    @classmethod
    def _fifty_or_sixty(cls, mains: float) -> float:
        if mains not in (50, 60):
            raise ValueError('expected "50 Hz" or "60 Hz"')
        return mains

    @model_validator(mode="after")
    def _roles_agree(self) -> Self:
        if (self.preamplifier is None) != (self.digitizer is None):
            raise ValueError("[preamplifier] and [digitizer] go together: give both or neither")
        if self.drain.leakage_limit is not None:
            raise ValueError("drain.leakage_limit: only a gate has a leakage limit")
        for name, source in (("gate", self.gate), ("drain", self.drain)) if self.bias_tees else ():
            assert self.bias_tees is not None
            self.bias_tees.check_rating(name, source.limits, source.current_limit)
        if self.digitizer is not None:
            one_output = isinstance(self.preamplifier, Sr570)
            if any((pair.dc == pair.ac) != one_output for pair in self.digitizer.channels):
                raise ValueError(
                    "digitizer.channels: dc and ac are the same input for an sr570, "
                    "and different inputs for a two-path converter"
                )
            if one_output and len(self.digitizer.channels) > 1:
                raise ValueError("digitizer.channels: an sr570 has one channel")
        return self
