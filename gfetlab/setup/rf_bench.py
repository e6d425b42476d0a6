"""The RF tables of a bench file."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.schema import Amperes, Dbm, Hertz, Ohms, Table, Unit, Volts
from gfetlab.errors import InputError
from gfetlab.models.two_port import Complex

from .declaration import Connection

Decibels = Annotated[float, Field(ge=0, le=120), Unit("dB")]


def _as_pairs(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [(1.0, value)]


def _rising(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not pairs or any(one[0] >= other[0] for one, other in pairwise(pairs)):
        raise ValueError('give one value, or rising pairs such as [["1 MHz", "56 dB"], ...]')
    return pairs


# One figure for all frequencies, or pairs of frequency and figure.
Figures = Annotated[
    tuple[tuple[Hertz, Decibels], ...], BeforeValidator(_as_pairs), AfterValidator(_rising)
]


def _power_ratio(figures: Figures, frequency: Array) -> Array:
    known, decibels = np.transpose(figures)
    return 10 ** (np.interp(np.log(frequency), np.log(known), decibels) / 10)


class NetworkAnalyzerTable(Connection):
    role = "network_analyzer"

    power_limit: Dbm
    """The most that may reach the device."""
    attenuators: tuple[Decibels, Decibels] = (0.0, 0.0)
    """In the lines to the gate and to the drain."""

    @property
    def has_output(self) -> bool:
        return True

    def check_power(self, power: float) -> None:
        if power > self.power_limit:
            raise InputError(
                f"power = {power:g} dBm is beyond the network analyzer's power_limit of "
                f"{self.power_limit:g} dBm. Lower it, or raise the limit if the device can take it."
            )


class SpectrumAnalyzerTable(Connection):
    role = "spectrum_analyzer"
    lowest_ac_frequency: ClassVar[float] = 0.0
    """With AC coupling, it is uncalibrated below this."""

    dc_block: Annotated[bool, Field(strict=True)] = False
    """The user's word that no DC can reach the input."""

    @property
    def highest_frequency(self) -> float:
        return np.inf

    def needs_dc_coupling(self, lowest: float) -> bool:
        """Refuses it unless a DC block is confirmed."""
        if lowest < self.lowest_ac_frequency and not self.dc_block:
            raise InputError(
                f"Below {format_quantity(self.lowest_ac_frequency, 'Hz')} the spectrum analyzer "
                "needs DC coupling, where more than 0.2 V destroys its mixer. Put a DC block on "
                "its input and write dc_block = true in [spectrum_analyzer], or start higher."
            )
        return lowest < self.lowest_ac_frequency


class RfAmplifier(Table):
    """The low-noise amplifier before the spectrum analyzer, as its data sheet has it."""

    gain: Figures
    noise_figure: Figures

    def power_gain(self, frequency: Array) -> Array:
        return _power_ratio(self.gain, frequency)

    def noise_factor(self, frequency: Array) -> Array:
        return _power_ratio(self.noise_figure, frequency)


class BiasTees(Table):
    """One at the gate and one at the drain, both alike."""

    corner: Hertz
    """Where the RF path begins."""
    resistance: Ohms
    """Of the DC path."""
    voltage_rating: Annotated[Volts, Field(gt=0)]
    current_rating: Amperes

    def check_rating(self, role: str, limits: tuple[float, float], current: float | str) -> None:
        if max(map(abs, limits)) > self.voltage_rating:
            raise ValueError(f"{role}.limits: the bias tees take {self.voltage_rating:g} V at most")
        if not isinstance(current, str) and current > self.current_rating:
            raise ValueError(
                f"{role}.current_limit: the bias tees take {self.current_rating:g} A at most"
            )

    def transmission(self, frequency: Array) -> Complex:
        return 1j * frequency / (self.corner + 1j * frequency)
