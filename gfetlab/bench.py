"""The bench file: which instrument plays each role, and within which limits."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from .arrays import Array
from .models.cards import NamedCard
from .quantities import parse_quantity
from .response import low_pass_power
from .schema import Amperes, Hertz, Limits, Ohms, Seconds, Table, Unit, Volts, folder_of

Terminal = Literal["gate", "back_gate", "drain"]
# In the order in which they go on: the gates are defined before any current flows.
TERMINALS: tuple[Terminal, ...] = ("gate", "back_gate", "drain")
VOLTAGE_KEYS: dict[Terminal, str] = {"gate": "vgs", "back_gate": "vbs", "drain": "vds"}
UNPROTECTED = "unprotected"


def _not_zero(gain: float) -> float:
    if not 1e-3 <= abs(gain) <= 1e13:
        raise ValueError("a gain's size must be between 1e-3 and 1e13 V/A")
    return gain


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+:\d{1,5}", text):
        raise ValueError('expected "host:port"')
    return text


Fraction = Annotated[float, Field(ge=-0.9, le=0.9), Unit("")]
Speed = Annotated[float, Field(ge=0.01, le=1e6), Unit("")]


class Connection(Table):
    """How to reach an instrument. A simulated bench needs no address."""

    address: Annotated[str, Field(pattern=r"^[!-~]+$", max_length=200)] | None = None
    visa_library: Literal["@py", "@ivi"] | None = None
    server: Annotated[str, AfterValidator(_host_and_port)] | None = None
    """An NI gRPC server, in place of the local DAQmx driver."""
    timeout: Annotated[Seconds, Field(gt=0)] = 5.0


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


class Simulation(Table):
    """The simulated device and the bench's imperfections. Only the simulator reads these."""

    card: NamedCard | None = None
    resistor: Annotated[Ohms, Field(gt=0)] | None = None
    served: bool = False
    """The simulator is already running, in a process of its own."""
    speed: Speed | None = None
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    drift: Volts = 5e-3
    drift_time: Annotated[Seconds, Field(gt=0)] = 1200.0
    gate_lag: Fraction = 0.005
    gate_resistance: Annotated[Ohms, Field(gt=0)] = 5e8
    pad_capacitance: Annotated[float, Field(ge=0), Unit("F")] = 1e-8
    noise_exponent: Annotated[float, Field(ge=0, le=2), Unit("")] = 1.0
    converter_noise: Annotated[float, Field(ge=0), Unit("A/Hz^0.5")] | None = None
    converter_noise_corner: Annotated[float, Field(ge=0), Unit("Hz")] = 3.0
    converter_offset: Volts = 3e-4
    gain_error: Fraction = 0.001
    corner_error: Fraction = 0.02
    source_noise_error: Fraction = 0.0
    digitizer_noise: Annotated[float, Field(ge=0), Unit("")] = 1.0
    mains_lines: Annotated[float, Field(ge=0), Unit("")] = 100.0
    """The fundamental's power over that of the noise in the same spectral bin."""
    terminal_log: str | None = None

    @field_validator("terminal_log")
    @classmethod
    def _beside_the_file(cls, name: str, info: ValidationInfo) -> str:
        return str(folder_of(info) / name)

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if not self.served and (self.card is None) == (self.resistor is None):
            raise ValueError("give either a card or a resistor to simulate")
        return self


class Bench(Table):
    mains: Hertz = 50.0
    gate: Source
    back_gate: Source | None = None
    drain: Source
    preamplifier: Annotated[TwoPath | Sr570, Field(discriminator="driver")] | None = None
    digitizer: Digitizer | None = None
    simulation: Simulation | None = None

    @property
    def sources(self) -> dict[Terminal, Source]:
        return {name: getattr(self, name) for name in TERMINALS if getattr(self, name)}

    @property
    def connections(self) -> dict[str, Connection]:
        """The roles whose instrument has an interface."""
        return {role: table for role, table in self if isinstance(table, Connection)}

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
        for role, connection in self.connections.items():
            if connection.address is None and not self.starts_simulator:
                raise ValueError(f"{role}.address: this key is required")
        if self.digitizer is not None:
            one_output = isinstance(self.preamplifier, Sr570)
            if any((pair.dc == pair.ac) != one_output for pair in self.digitizer.channels):
                raise ValueError(
                    "digitizer.channels: dc and ac are the same input for an sr570, "
                    "and different inputs for a two-path converter"
                )
        return self
