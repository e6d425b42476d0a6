"""What procedures and the guard may ask of instruments. Drivers need no common base class.

Each role has one protocol that its drivers must meet. Whatever only some instruments can do is a
small protocol of its own, which the guard tests for with `isinstance`.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import Clock, ShouldStop
from gfetlab.basics.frequency_response import Response as Response
from gfetlab.basics.outputs import Outputs as Outputs
from gfetlab.basics.schema import Unit as Unit
from gfetlab.errors import InputError
from gfetlab.models.two_port import Complex, watts
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.declaration import Connection as Connection
from gfetlab.setup.gate_signal import GateSignalTable as GateSignalTable
from gfetlab.setup.rf_bench import NetworkAnalyzerTable as NetworkAnalyzerTable
from gfetlab.setup.rf_bench import SpectrumAnalyzerTable as SpectrumAnalyzerTable
from gfetlab.setup.role_tables import Capabilities as Capabilities
from gfetlab.setup.role_tables import DigitizerTable as DigitizerTable
from gfetlab.setup.role_tables import InstrumentTable as InstrumentTable
from gfetlab.setup.role_tables import MatrixTable as MatrixTable
from gfetlab.setup.role_tables import PathName as PathName
from gfetlab.setup.role_tables import PreamplifierTable as PreamplifierTable
from gfetlab.setup.role_tables import ProberTable as ProberTable
from gfetlab.setup.role_tables import Sampling as Sampling
from gfetlab.setup.role_tables import SignalPaths as SignalPaths
from gfetlab.setup.role_tables import SourceTable as SourceTable
from gfetlab.setup.wafer import Visit


@dataclass(frozen=True)
class SourceState:
    level: float
    on: bool


@dataclass(frozen=True)
class Reading:
    """A current in A, which is NaN on overflow."""

    current: float
    compliance: bool = False
    voltage: float = math.nan
    """At the output, where the instrument measures it."""


@runtime_checkable
class Instrument(Protocol):
    """What every driver is. It is made with its table of the bench file, and the connections."""

    def identify(self) -> str: ...


@runtime_checkable
class SwitchesOff(Protocol):
    """An output that needs no ramp. One loop calls this for a run, `safe` and the watchdog."""

    def switch_off(self) -> None:
        """Switch off all that could reach the device, or raise `InstrumentError`."""


@runtime_checkable
class DescribesItself(Protocol):
    @property
    def found(self) -> Mapping[str, Any]:
        """Keys of its table as the instrument told them, such as its model. A run records them."""


@runtime_checkable
class Rehearses(Protocol):
    def rehearse(self) -> None:
        """For `check`: send all that a run will send, as far as that puts nothing on the device."""


@runtime_checkable
class VoltageSource(Protocol):
    """One output. Only the guard calls these; a failure raises `InstrumentError`."""

    @property
    def capabilities(self) -> Capabilities: ...

    def identify(self) -> str: ...

    def state(self) -> SourceState:
        """What the instrument says that it is doing now."""

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        """With the output off, become a two-wire voltage source. Returns the limit as read back."""

    def set_voltage(self, level: float) -> float:
        """Send a level without waiting for a reply. Returns it as the instrument will hold it."""

    def switch(self, on: bool) -> None:
        """Switch the output without waiting for a reply."""

    def confirm(self) -> None:
        """Wait until all that was sent is done, and raise if any of it was refused."""

    def read_current(self) -> Reading: ...


@runtime_checkable
class ConfirmsLevel(Protocol):
    """A source that saves the guard two exchanges on each step of a ramp."""

    def apply(self, level: float) -> float:
        """Set a level, and return the level that the instrument then says that it holds."""


@runtime_checkable
class ReadsLimit(Protocol):
    def current_limit(self) -> float | None:
        """The current limit that it holds now, in A."""


@runtime_checkable
class HoldsRange(Protocol):
    def hold_range(self) -> float:
        """After `configure`, keep the meter on one range. Returns the limit as read back."""


@runtime_checkable
class SensesRemotely(Protocol):
    def sense_remotely(self) -> None:
        """After `configure`, and with the output still off, change to four wires."""


@runtime_checkable
class ReadsInBackground(Protocol):
    """A source whose meter can integrate while another instrument is being read."""

    def start_reading(self) -> None: ...

    def finish_reading(self) -> Reading: ...


@runtime_checkable
class MeasuresOffset(Protocol):
    def offset(self) -> float:
        """The voltage that the source gives at a set 0 V."""


@runtime_checkable
class HasInterlock(Protocol):
    def interlock_is_closed(self) -> bool: ...


@runtime_checkable
class SharesConverter(Protocol):
    """A source that is read through the digitizer's own converter."""

    @property
    def is_free(self) -> bool:
        """False while the digitizer takes a record."""


@runtime_checkable
class ChecksLevel(Protocol):
    """A source whose range is known only once it has been configured."""

    def check_level(self, level: float) -> None:
        """With the output off, raise `InputError` if this level would be refused."""


class Bias(Protocol):
    """The guard: the only way from a procedure to a voltage.

    A call that meets a fault brings the outputs down before it raises. Each later call raises the
    same error, until `release` or `engage`.
    """

    @property
    def levels(self) -> Mapping[Terminal, float]: ...

    @property
    def outputs(self) -> Outputs: ...

    notices: list[str]
    """What the guard has found and put right, for whoever keeps a record."""
    on_change: Callable[[Outputs], None]
    """Told before the outputs go on, and after they have gone off."""

    def engage(self, limits: Mapping[Terminal, tuple[float, float]], quiet: bool = False) -> None:
        """Switch on at 0 V. `limits` can only narrow the bench's.

        With `quiet` the gates' meters keep one range, since a change glitches the output.
        """

    def watch(self) -> Sequence[tuple[Terminal, Reading]]:
        """Look at all that is due, and give the gates' readings. Whoever waits must call it."""

    def judge(self, terminal: Terminal, reading: Reading) -> None:
        """Raise `GateLeak` if this reading of a gate proves to be one."""

    def locating_leak(self) -> AbstractContextManager[Mapping[Terminal, float]]:
        """Switch on once more after a leak, to find which device of an array it is in.

        It gives the gates' levels at the leak, which they cannot pass within the block.
        """

    def check_levels(self, levels: Mapping[Terminal, Sequence[float]]) -> None:
        """With the outputs off, raise `InputError` if a source would refuse one of these."""

    def hand_out(self, role: str) -> None:
        """Count a lab's own instrument as on, so that it is switched off with the bias."""

    def filtered_level(self, terminal: Terminal, seconds: float) -> float:
        """What has passed the line's filter, in the mean over the last seconds."""

    def offset(self, terminal: Terminal) -> float | None:
        """What a source gives at a set 0 V, if it can measure that itself."""

    def start_reading(self, terminal: Terminal) -> None:
        """Let a meter integrate meanwhile, if it can. The next `read_current` gives the result."""

    def move(self, targets: Mapping[Terminal, float], should_stop: ShouldStop) -> None: ...

    def verify(self) -> None:
        """Raise unless every source is still on, at the level where it was left."""

    def reads_current(self, terminal: Terminal) -> bool: ...

    def read_current(self, terminal: Terminal) -> Reading: ...

    def release(self) -> list[str]:
        """Ramp the sources to zero, and switch off all but the conditions.

        It never raises, and returns what failed.
        """

    def finish(self) -> list[str]:
        """Switch off whatever is still on, the conditions too. Returns what failed."""


@runtime_checkable
class Preamplifier(Protocol):
    """Its gains and corners are those of the bench file: neither kind can be asked."""

    def identify(self) -> str: ...

    def switch_off(self) -> None:
        """Switch off its own bias voltage and offset current, which reach the device's source."""

    def prepare(self) -> None:
        """Send every setting. Called at zero bias."""

    def select(self, path: PathName) -> None:
        """Make this path the one that reaches the digitizer."""


class Acquisition(Protocol):
    rate: float
    """The rate that the hardware really runs at."""

    def blocks(self, seconds: float) -> Iterator[Array]:
        """Volts as (channels, samples), about `seconds` at a time, until the end."""


@runtime_checkable
class Digitizer(Protocol):
    ranges: tuple[float, ...]

    def identify(self) -> str: ...

    def acquire(
        self, inputs: Sequence[str], input_range: float, rate: float, seconds: float
    ) -> AbstractContextManager[Acquisition]:
        """With infinite `seconds`, it goes on until the block is left."""


@runtime_checkable
class ScansInputs(Protocol):
    """An acquisition whose inputs are converted one after another."""

    def skew(self) -> float:
        """The seconds from one input to the next, within a scan."""


@runtime_checkable
class SignalSource(Protocol):
    """An output on the digitizer's clock. Only the guard calls these. The volts are its own."""

    def identify(self) -> str: ...

    def arm(self, levels: Array, rate: float) -> None:
        """Play these once, one for each scan of the next acquisition, and never again."""

    def samples_played(self) -> int: ...

    def stop(self) -> float | None:
        """End any waveform, whoever began it. Gives the level that is left, if another left it."""

    def hold(self, level: float) -> None: ...


@dataclass(frozen=True)
class Played:
    """A signal on the gate, and what was recorded meanwhile. All are in V."""

    sent: Array
    """On the output's own steps, and divided as the bench file says."""
    volts: Array
    """As (input, sample)."""
    gate: Array | None
    """What the monitor saw. It is scanned after the other inputs."""
    rate: float
    skew: float


class GateSignal(Protocol):
    """The guard's: the only way from a procedure to a signal on the gate."""

    def play(
        self,
        waveform: Array,
        rate: float,
        inputs: Sequence[str],
        input_range: float,
        should_stop: ShouldStop,
    ) -> Played:
        """Add these volts to the gate's bias, and record. They must begin and end at 0 V."""


@runtime_checkable
class Readout(Protocol):
    def identify(self) -> str: ...

    def read(self) -> float:
        """The value in its table's unit, or NaN on overflow."""


@runtime_checkable
class ReadsSeveral(Protocol):
    def read_all(self) -> Sequence[float]:
        """From one reading: the readout's own value, and then those of its table's `also`."""


class GuardedReading(Readout, ReadsSeveral, Protocol):
    """What the guard hands to procedures, whether the driver gives several values or one."""


@runtime_checkable
class Controller(Readout, Protocol):
    """The driver of a condition, such as a temperature."""

    def aim(self, value: float) -> None:
        """Send a set point, without waiting for it to be reached."""


@runtime_checkable
class ReadsSetPoint(Protocol):
    def set_point(self) -> float:
        """The set point that the controller holds, or NaN if it cannot be asked."""


@dataclass(frozen=True)
class Request:
    """Something that only the operator can do."""

    text: str
    action: str
    """A word for it, by which a simulated operator knows what to do."""
    devices: tuple[str, ...] = ()


RESISTOR = "resistor"
"""The action for a calibration. Its `devices` are the line, the channel and the ohms, or none."""
Operator = Callable[[Request], None]
"""Returns once it is done, or raises `Stopped`."""


@runtime_checkable
class Prober(Protocol):
    def identify(self) -> str: ...

    def separate(self) -> None: ...

    def land_on(self, visit: Visit) -> None:
        """Step there and make contact. Raises `MoveRefused` if it is this place that fails."""


@runtime_checkable
class Switch(Protocol):
    def identify(self) -> str: ...

    def connect(self, crosspoints: Set[tuple[int, int]]) -> None:
        """Close these relays, each as (input, output), and open all others."""

    def verify(self, crosspoints: Set[tuple[int, int]]) -> None:
        """Raise unless exactly these are closed."""


class Stage(Protocol):
    """The only way to probes, relays and the operator. Each call first releases the bias."""

    def reach(self, visit: Visit, afresh: bool = False) -> None:
        """Connect these devices. With `afresh`, make contact anew even if already there."""

    def verify(self) -> None:
        """Raise unless the relays are as they were left. This alone leaves the bias on."""

    def ask(self, request: Request) -> None:
        """Have the operator do this."""

    def hook_up(self, request: Request) -> None:
        """Have the RF cables moved, unless they are known to be as its action says."""

    def park(self) -> None:
        """Open the relays and lift the probes."""


Spacing = Literal["linear", "log"]
Hookup = Literal["device", "open", "short", "through", "chain", "noise"]
"""How the operator has left the probes and the cables."""


@dataclass(frozen=True)
class Stimulus:
    """What one measurement of a two-port is asked to be."""

    band: tuple[float, float]
    points: int
    power: float
    """In dBm, after any attenuator."""
    if_bandwidth: float
    averages: int = 1
    spacing: Spacing = "linear"

    @property
    def frequency(self) -> Array:
        return (np.geomspace if self.spacing == "log" else np.linspace)(*self.band, self.points)

    @property
    def seconds(self) -> float:
        """An estimate: each port is driven in turn."""
        return 2 * self.points * self.averages / self.if_bandwidth


@dataclass(frozen=True)
class NetworkTrace:
    """S-parameters, with the settings that the analyzer says it used."""

    frequency: Array
    s: Complex
    gate_power: float
    """In dBm, after any attenuator."""
    drain_power: float
    if_bandwidth: float
    averages: int
    calibrated: bool
    correction: str = ""
    """Where the analyzer says more: "exact", "interpolated" or "uncertain"."""


@runtime_checkable
class NetworkAnalyzer(Protocol):
    """Port 1 is the gate and port 2 the drain. A failure raises `InstrumentError`."""

    def identify(self) -> str: ...

    def check(self, stimulus: Stimulus) -> None:
        """Raise `InputError` if it is beyond this analyzer or the bench's power limit."""

    def frequency_limits(self) -> tuple[float, float]: ...

    def sweep(self, stimulus: Stimulus, should_stop: ShouldStop) -> NetworkTrace:
        """RF power is on only inside this call."""

    def is_calibrated(self) -> bool: ...

    def is_on(self) -> bool: ...

    def switch_off(self) -> None:
        """End any sweep, and switch the RF power off."""


@runtime_checkable
class ChecksCalibration(Protocol):
    def check_calibration(self, stimulus: Stimulus) -> None:
        """Raise `InputError` if this sweep would switch the analyzer's calibration off."""


class GuardedNetworkAnalyzer(NetworkAnalyzer, ChecksCalibration, Protocol):
    """What the guard hands to procedures, whichever of these the driver itself can do."""

    was_calibrated: bool
    """Whether `is_calibrated` has found its correction on, at any time since it was connected."""


@dataclass(frozen=True)
class Span:
    """What one sweep of the spectrum analyzer is asked to be."""

    band: tuple[float, float]
    points: int
    resolution: float
    seconds: float


@dataclass(frozen=True)
class PowerTrace:
    frequency: Array
    level: Array
    """The mean power in the noise bandwidth, in dBm."""
    noise_bandwidth: float
    seconds: float
    """Of the whole sweep."""

    @property
    def density(self) -> Array:
        """In W/Hz."""
        return watts(self.level) / self.noise_bandwidth


@runtime_checkable
class SpectrumAnalyzer(Protocol):
    def identify(self) -> str: ...

    def sweep(self, span: Span, should_stop: ShouldStop) -> PowerTrace: ...


@runtime_checkable
class OwnInstrument(Instrument, SwitchesOff, Protocol):
    """An instrument of a role that gfetlab does not know. Only a lab's step uses the rest of it."""


PROTOCOLS: dict[str, type] = {
    "source": VoltageSource,
    "preamplifier": Preamplifier,
    "digitizer": Digitizer,
    "gate_signal": SignalSource,
    "prober": Prober,
    "matrix": Switch,
    "network_analyzer": NetworkAnalyzer,
    "spectrum_analyzer": SpectrumAnalyzer,
    "readout": Readout,
    "condition": Controller,
    "instrument": OwnInstrument,
}
"""What a driver must meet, by the `role` of its table."""


@dataclass(frozen=True)
class Station:
    """A connected bench, as `gfetlab.connect` gives it."""

    bench: Bench
    clock: Clock
    bias: Bias
    preamplifier: Preamplifier | None
    digitizer: Digitizer | None
    stage: Stage
    identities: Mapping[str, str]
    stop: threading.Event = field(default_factory=threading.Event)
    """Set it to end whatever runs on this station."""
    network_analyzer: GuardedNetworkAnalyzer | None = None
    spectrum_analyzer: SpectrumAnalyzer | None = None
    found: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By role, the keys that the instruments filled in: `bench` has them too."""
    readouts: Mapping[str, GuardedReading] = field(default_factory=dict)
    """The readouts and the conditions, by name."""
    latest_exchanges: Callable[[], str] = str
    conditions: Mapping[str, Controller] = field(default_factory=dict)
    own_instruments: Mapping[str, OwnInstrument] = field(default_factory=dict)
    """Reach these through `instrument`, which tells the guard."""
    gate_signal: GateSignal | None = None

    def instrument(self, name: str) -> Any:
        """The driver of the bench file's [instrument.NAME]. It is switched off with the bias."""
        if name not in self.own_instruments:
            raise InputError(f"The bench file has no [instrument.{name}].")
        self.bias.hand_out(f"instrument.{name}")
        return self.own_instruments[name]
