"""What procedures and the guard may ask of instruments. Drivers need no common base class."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.clock import Clock, ShouldStop
from gfetlab.basics.frequency_response import Response as Response
from gfetlab.basics.schema import Unit as Unit
from gfetlab.models.two_port import Complex, watts
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.declaration import Connection as Connection
from gfetlab.setup.rf_bench import NetworkAnalyzerTable as NetworkAnalyzerTable
from gfetlab.setup.rf_bench import SpectrumAnalyzerTable as SpectrumAnalyzerTable
from gfetlab.setup.role_tables import Capabilities as Capabilities
from gfetlab.setup.role_tables import DigitizerTable as DigitizerTable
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


class VoltageSource(Protocol):
    """One output. Only the guard calls these; a failure raises `InstrumentError`."""

    capabilities: Capabilities

    def identify(self) -> str: ...

    def state(self) -> SourceState:
        """What the instrument says that it is doing now."""

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        """Prepare to source voltage, with the output off. Returns the limit as read back."""

    def set_voltage(self, level: float) -> float:
        """Send a level without waiting for a reply. Returns it as the instrument will hold it."""

    def switch(self, on: bool) -> None:
        """Switch the output without waiting for a reply."""

    def confirm(self) -> None:
        """Wait until all that was sent is done, and raise if any of it was refused."""

    def read_current(self) -> Reading: ...


Outputs = Literal["off", "on", "unknown"]


class Bias(Protocol):
    """The guard: the only way from a procedure to a voltage."""

    @property
    def levels(self) -> Mapping[Terminal, float]: ...

    @property
    def outputs(self) -> Outputs: ...

    notices: list[str]
    """What was found on, for whoever takes note of it."""
    on_change: Callable[[Outputs], None]
    """Told before the outputs go on, and after they have gone off."""

    def engage(self, limits: Mapping[Terminal, tuple[float, float]], quiet: bool = False) -> None:
        """Switch on at 0 V. `limits` can only narrow the bench's.

        With `quiet` the gates' meters keep one range, since a change glitches the output.
        """

    def watch(self) -> Sequence[tuple[Terminal, Reading]]:
        """Read the gates if that is due, and raise `GateLeak`. Whoever waits must call it."""

    def judge(self, terminal: Terminal, reading: Reading) -> None:
        """Raise `GateLeak` if this reading of a gate proves to be one."""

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
        """Ramp every output to zero and switch it off. Never raises; returns what failed."""


class Preamplifier(Protocol):
    """Its gains and corners are those of the bench file: neither kind can be asked."""

    def identify(self) -> str: ...

    def switch_off(self) -> None:
        """Its own bias voltage and offset current, which reach the device's source."""

    def prepare(self) -> None:
        """Send every setting. Called at zero bias."""

    def select(self, path: PathName) -> None:
        """Make this path the one that reaches the digitizer."""


class Acquisition(Protocol):
    rate: float
    """The rate that the hardware really runs at."""

    def blocks(self, seconds: float) -> Iterator[Array]:
        """Volts as (channels, samples), about `seconds` at a time, until the end."""


class Digitizer(Protocol):
    ranges: tuple[float, ...]

    def identify(self) -> str: ...

    def acquire(
        self, inputs: Sequence[str], input_range: float, rate: float, seconds: float
    ) -> AbstractContextManager[Acquisition]:
        """With infinite `seconds`, it goes on until the block is left."""


class Readout(Protocol):
    def identify(self) -> str: ...

    def read(self) -> float:
        """In its table's unit; NaN on overflow."""

    def aim(self, value: float) -> None:
        """Only a condition has this. It returns at once."""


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


class Prober(Protocol):
    def identify(self) -> str: ...

    def separate(self) -> None: ...

    def land_on(self, visit: Visit) -> None:
        """Step there and make contact. Raises `MoveRefused` if it is this place that fails."""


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


class SpectrumAnalyzer(Protocol):
    def identify(self) -> str: ...

    def sweep(self, span: Span, should_stop: ShouldStop) -> PowerTrace: ...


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
    network_analyzer: NetworkAnalyzer | None = None
    spectrum_analyzer: SpectrumAnalyzer | None = None
    found: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By role, the keys that the instruments filled in: `bench` has them too."""
    readouts: Mapping[str, Readout] = field(default_factory=dict)
    """With the conditions, by name."""
    latest_exchanges: Callable[[], str] = str
