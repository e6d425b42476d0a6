"""What procedures may ask of the network analyzer and the spectrum analyzer."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from .arrays import Array
from .clock import ShouldStop
from .models.two_port import Complex, watts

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
