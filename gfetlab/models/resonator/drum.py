"""The resonator's parameters, which its equations take."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gfetlab.basics.schema import Kelvin, Metres, Ohms, Unit, Volts
from gfetlab.models.interface import Card

# The 2018 value, with which the model's reference values were computed.
EPSILON_0 = 8.8541878128e-12


class Drum(Card):
    """A graphene drum over a gate. Mass and strain are the effective values of a flat piston."""

    model: Literal["resonator"] = "resonator"
    width: Metres
    length: Metres
    diameter: Metres
    gap: Metres
    q: Annotated[float, Field(ge=2, le=1e7), Unit("")]
    mass_ratio: Annotated[float, Field(ge=0.01, le=1e4), Unit("")]
    """The mass over that of a clean sheet."""
    strain: Annotated[float, Field(ge=1e-8, le=0.3), Unit("")]
    mobility: Annotated[float, Field(gt=0, le=1e4), Unit("m^2/V/s")]
    residual_density: Annotated[float, Field(ge=1e10, le=1e20), Unit("m^-2")]
    contact_resistance: Ohms = 0.0
    """The source's and the drain's together."""
    flat_band: Volts = 0.0
    width_factor: Annotated[float, Field(gt=0, le=1), Unit("")] = 0.25
    """M: the share of the diameter over which the channel moves with the drum's centre."""
    young_modulus: Annotated[float, Field(ge=1, le=1e6), Unit("N/m")] = 340.0
    poisson_ratio: Annotated[float, Field(ge=0, le=0.5), Unit("")] = 0.165
    sheet_density: Annotated[float, Field(ge=1e-8, le=1e-2), Unit("kg/m^2")] = 7.4e-7
    phonon_energy: Annotated[float, Field(ge=1e-22, le=1e-17), Unit("J")] = 2.5634826144e-20
    flicker_amplitude: Annotated[float, Field(ge=0, le=1), Unit("")] = 0.0
    """The 1/f noise level f S/I^2."""
    gamma: Annotated[float, Field(ge=0, le=100), Unit("")] = 1.0
    """The channel's noise over that of a resistor."""
    pad_capacitance: Annotated[float, Field(ge=0, le=1e-9), Unit("F")] = 0.0
    """The pads' capacitance from gate to drain."""
    temperature: Kelvin = 293.15

    @model_validator(mode="after")
    def _drum_fits(self) -> Self:
        if self.width_factor * self.diameter > self.width:
            raise ValueError("the moving width, width_factor times diameter, exceeds the width")
        return self

    @property
    def gate_capacitance(self) -> float:
        """The gap's capacitance in F/m^2, with the drum flat."""
        return EPSILON_0 / self.gap

    @property
    def drum_area(self) -> float:
        return math.pi * self.diameter**2 / 4

    @property
    def mass(self) -> float:
        return self.mass_ratio * self.sheet_density * self.drum_area

    @property
    def linear_stiffness(self) -> float:
        """The spring constant k1 from the built-in strain (9), in N/m."""
        return 2 * math.pi * self.young_modulus * self.strain / (1 - self.poisson_ratio**2)

    @property
    def cubic_stiffness(self) -> float:
        """The cubic spring constant k3 from stretching (9), in N/m^3."""
        plate = self.young_modulus / (1 - self.poisson_ratio**2)
        return 8 * math.pi * plate / (3 * (self.diameter / 2) ** 2)

    @property
    def gate_capacitances(self) -> tuple[float, float]:
        return self.gate_capacitance, 0.0
