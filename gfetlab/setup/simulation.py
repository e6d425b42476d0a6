"""The [simulation] table of a bench file. Only the simulator reads it."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gfetlab.basics.schema import (
    Band,
    Dbm,
    Hertz,
    Kelvin,
    Ohms,
    Seconds,
    Table,
    Unit,
    Volts,
    folder_of,
)
from gfetlab.models.cards import NamedCard

Fraction = Annotated[float, Field(ge=-0.9, le=0.9), Unit("")]
Speed = Annotated[float, Field(ge=0.01, le=1e6), Unit("")]
_Farads = Annotated[float, Field(ge=0, le=1e-9), Unit("F")]
_VoltageNoise = Annotated[float, Field(ge=0, le=1), Unit("V/Hz^0.5")]
Dwell = Annotated[float, Field(ge=1e-5, le=1e3), Unit("s")]

ReplyFault = Literal[
    "timeout",
    "late-reply",
    "garbled-reply",
    "dropped-connection",
    "lost-character",
    "wrong-digit",
    "doubled-reply",
    "stale-reply",
    "babble",
]
CommandFault = Literal["reset", "lost-command", "doubled-command", "corrupted-command", "stall"]
LinkFault = Literal[ReplyFault, CommandFault]
ReadingFault = Literal["compliance", "overflow", "negative-overflow"]
CableFault = Literal["open-interlock", "open-sense"]
DaqFault = Literal["daq-overrun", "daq-reserved", "daq-hang", "daq-reset"]
Death = Literal["open", "short", "leaky"]
DeviceFlaw = Literal[Death, "prober-error", "bad-contact", "gate-breakdown", "never-settles"]


class Fault(Table):
    kind: Literal[LinkFault, ReadingFault, CableFault, DaqFault, DeviceFlaw, "disk-full"]
    role: str = "gate"
    """Whose link or reading it strikes."""
    device: str | None = None
    """The device that has this flaw; without a name, every one."""
    at: Annotated[float, Field(ge=0), Unit("s")] = 0.0
    """Bench time from the run's start; for a device's flaw, from when it is contacted."""
    times: Annotated[int, Field(ge=1, strict=True)] = 1
    """How often it strikes before it passes."""
    lasts: Seconds = 3.0
    """Of a stall, a babble or a hang: on the wall clock, as time-outs are."""

    @property
    def is_flaw(self) -> bool:
        return self.kind in get_args(DeviceFlaw)

    @property
    def by_role(self) -> bool:
        return self.kind in (*get_args(LinkFault), *get_args(ReadingFault), *get_args(CableFault))

    @model_validator(mode="after")
    def _device_only_for_flaws(self) -> Self:
        if self.device is not None and not self.is_flaw:
            raise ValueError(f"a {self.kind} strikes an instrument: give `role`, not `device`")
        return self


class DiracShift(Table):
    """Of every device that is no control, as when an analyte is added."""

    at: Annotated[float, Field(ge=0), Unit("s")]
    size: Volts
    response_time: Annotated[Seconds, Field(gt=0)] = 2.0


class Telegraph(Table):
    """One trap that switches the current between two levels."""

    amplitude: Annotated[float, Field(gt=0, le=0.5), Unit("")]
    """The step, as a part of the current."""
    high_time: Dwell
    low_time: Dwell


class SimulatedLine(Table):
    """How a bias line differs from the bench file. What is left out is as stated there."""

    offset: Volts | None = None
    gain_error: Fraction = 0.0
    filter: Hertz | Literal["none"] | None = None
    series_resistance: Ohms | None = None
    noise: _VoltageNoise | None = None
    noise_corner: Annotated[float, Field(ge=0), Unit("Hz")] | None = None
    flicker_noise: Annotated[Volts, Field(ge=0)] | None = None
    terminals: Literal["front", "rear"] | None = None
    """Where the cables are plugged in."""
    command_set: Literal["scpi", "tsp", "scpi2400", "488.1"] | None = None
    """The first three are those of a 2450, and the last is the fast GPIB protocol of a 2400."""
    module: Annotated[str, Field(max_length=20)] | None = None
    """The kind of SMU that a B1500 or a 4200A has in this channel."""


class Interference(Table):
    """A line in the spectrum, such as a pump's. Its sizes are rms."""

    frequency: Hertz
    current: Annotated[float, Field(ge=0, le=1), Unit("A")] = 0.0
    """Picked up at the preamplifier's input."""
    gate: Annotated[Volts, Field(ge=0)] = 0.0


class Spread(Table):
    """How the devices of a simulated wafer differ, beyond the card's own variability."""

    cards: tuple[NamedCard, ...] = ()
    """A device takes the one of its geometry, or else `card` scaled to it."""
    dirac_spread: Annotated[Volts, Field(ge=0)] = 0.015
    radial_trend: Volts = 0.03
    """The Dirac point at the outermost die minus that at the centre."""
    mobility_spread: Annotated[float, Field(ge=0, le=1), Unit("")] = 0.05
    dead: Annotated[float, Field(ge=0, le=1), Unit("")] = 0.06


class RfSimulation(Table):
    """The imperfections of the simulated RF bench."""

    calibrated: Annotated[bool, Field(strict=True)] = True
    calibrated_range: Band | None = None
    calibrated_spacing: Literal["linear", "log"] | None = None
    """Without these two, it was calibrated for whatever it is asked."""
    lowest_power: Dbm = -87.0
    """A network analyzer without source attenuators gives no less than -27 dBm."""
    receiver_noise: Dbm = -125.0
    """Of the network analyzer, in 1 Hz."""
    cable_delay: Annotated[Seconds, Field(le=1e-6)] = 5e-9
    """From each port to the device. A calibration leaves a hundred-thousandth of it."""
    pad_capacitance: _Farads = 25e-15
    feed_through: _Farads = 10e-15
    dummy_error: Annotated[float, Field(ge=0, le=0.5), Unit("")] = 0.02
    """The rms by which each pad and lead of a dummy differs from the device's, as a part of it."""
    short_inductance: Annotated[float, Field(ge=0, le=1e-9), Unit("H")] = 1e-12
    """Of the short dummy's strap to ground, which the device does not have."""
    gain_error: Annotated[float, Field(ge=-120, le=20), Unit("dB")] = 0.7
    gain_drift: Annotated[float, Field(ge=0, le=10), Unit("dB")] = 0.05
    """The amplifier's gain swings by this much, once an hour."""
    reverse_noise: Kelvin = 150.0
    """What the amplifier's input sends toward the device."""


class AcSimulation(Table):
    """What a signal on the gate meets."""

    cpe_exponent: Annotated[float, Field(ge=0.5, le=1), Unit("")] = 1.0
    """Of the gate's interface, which has the card's capacitance at 1 kHz."""
    solution_resistance: Ohms = 0.0
    lead_capacitance: _Farads | None = None
    """By default it is what the bench file states, or else 1 pF."""
    divider_error: Fraction = 0.005
    divider: Annotated[float, Field(ge=0.5, le=1e9), Unit("")] | None = None
    """Where it is another than the bench file's altogether."""


class Simulation(Table):
    """The simulated device and the bench's imperfections."""

    # In a card, that word is the resistance in series with the gate.
    FORMER_KEYS = (("gate_resistance", "gate_leakage_resistance"),)

    card: NamedCard | None = None
    resistor: Annotated[Ohms, Field(gt=0)] | None = None
    served: bool = False
    """The simulator is already running, in a process of its own."""
    operator_port: Annotated[int, Field(ge=1, le=65535, strict=True)] | None = None
    """Where a served simulator's operator listens, on loopback."""
    resumes: Annotated[int, Field(ge=0, strict=True)] = 0
    """Set by `resume`, which needs the same wafer but new noise."""
    speed: Speed | None = None
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    drift: Volts = 5e-3
    drift_time: Annotated[Seconds, Field(gt=0)] = 1200.0
    gate_lag: Fraction = 0.005
    trap_times: Annotated[
        tuple[Annotated[Seconds, Field(ge=0.01)], ...], Field(min_length=1, max_length=20)
    ] = (3.0, 30.0, 300.0, 3000.0)
    """Spread over decades, they give much the same hysteresis at any sweep rate."""
    gate_leakage_resistance: Annotated[Ohms, Field(gt=0)] = 5e8
    pad_capacitance: Annotated[float, Field(ge=0), Unit("F")] = 1e-8
    noise_exponent: Annotated[float, Field(ge=0, le=2), Unit("")] = 1.0
    converter_noise: Annotated[float, Field(ge=0), Unit("A/Hz^0.5")] | None = None
    converter_noise_corner: Annotated[float, Field(ge=0), Unit("Hz")] = 3.0
    converter_voltage_noise: _VoltageNoise = 0.0
    converter_offset: Volts = 3e-4
    gain_error: Fraction = 0.001
    ac_gain_error: Fraction | None = None
    """Where it is not the DC path's."""
    corner_error: Fraction = 0.02
    source_noise_error: Fraction = 0.0
    digitizer_noise: Annotated[float, Field(ge=0), Unit("")] = 1.0
    mains_lines: Annotated[float, Field(ge=0), Unit("")] = 100.0
    """The fundamental's power over that of the noise in the same spectral bin."""
    mains: Hertz | None = None
    """Where it is not the bench file's."""
    lines: Annotated[tuple[Interference, ...], Field(max_length=100)] = ()
    carry_over: Annotated[float, Field(ge=0, le=0.5), Unit("")] = 0.0
    miswired: tuple[Literal["reversed", "swapped-inputs"], ...] = ()
    built_as: dict[str, dict[str, Any]] | None = None
    """By role, the keys as they were before `calibrate` changed them; "none" for one left out."""
    gate: SimulatedLine = SimulatedLine()
    back_gate: SimulatedLine = SimulatedLine()
    drain: SimulatedLine = SimulatedLine()
    daq_model: Annotated[str, Field(max_length=60)] | None = None
    dirac_noise: Annotated[Volts, Field(ge=0)] = 0.0
    """Slow 1/f noise of each Dirac point: its rms in a factor of e in frequency."""
    shifts: Annotated[tuple[DiracShift, ...], Field(max_length=100)] = ()
    link_delay: Annotated[Seconds, Field(le=10)] = 0.0
    """Of each line that an instrument is sent."""
    scrambled: Annotated[bool, Field(strict=True)] = False
    """Each instrument starts with settings that the last user left, drawn by the seed."""
    terminal_log: str | None = None
    telegraph: Telegraph | None = None
    wafer: Spread = Spread()
    rf: RfSimulation = RfSimulation()
    ac: AcSimulation = AcSimulation()
    faults: tuple[Fault, ...] = ()

    @field_validator("terminal_log")
    @classmethod
    def _beside_the_file(cls, name: str, info: ValidationInfo) -> str:
        return str(folder_of(info) / name)

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if not self.served and (self.card is None) == (self.resistor is None):
            raise ValueError("give either a card or a resistor to simulate")
        return self
