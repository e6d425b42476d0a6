"""A gate's capacitance from its dielectric."""

import math
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator
from scipy.constants import epsilon_0

from gfetlab.basics.schema import Metres, Table, Unit
from gfetlab.basics.uncertain import Uncertain, WithError, relative_error
from gfetlab.errors import suggest

# Usual values across a film. The errors are assumed, and cover how much deposited films vary.
PERMITTIVITIES = {
    "SiO2": Uncertain(3.9, 0.05),
    "hBN": Uncertain(3.4, 0.3),
    "Si3N4": Uncertain(7.0, 0.5),
    "Al2O3": Uncertain(8.0, 1.0),
    "HfO2": Uncertain(17.0, 4.0),
    "vacuum": Uncertain(1.0),
}


class Dielectric(Table):
    material: str | None = None
    permittivity: Annotated[float, Field(ge=1, le=1e5), Unit(""), WithError("")] | None = None
    """Relative. It takes the place of the material's."""
    thickness: Annotated[Metres, WithError("m")]

    @field_validator("material")
    @classmethod
    def _as_listed(cls, name: str) -> str:
        plain = name.translate(str.maketrans("₂₃₄", "234", "- ")).lower()
        return next((known for known in PERMITTIVITIES if known.lower() == plain), name)

    @model_validator(mode="after")
    def _has_a_permittivity(self) -> Self:
        if self.permittivity is None and self.material not in PERMITTIVITIES:
            hint = suggest(self.material or "", PERMITTIVITIES)
            raise ValueError(f"give the permittivity, or a known material. {hint}")
        return self

    @property
    def capacitance(self) -> Uncertain:
        """Per area, in F/m^2."""
        permittivity = self.permittivity or PERMITTIVITIES[self.material or ""]
        value = epsilon_0 * permittivity / self.thickness
        relative = math.hypot(relative_error(permittivity), relative_error(self.thickness))
        return Uncertain(value, value * relative)
