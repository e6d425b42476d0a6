"""Values that no graphene has, which point to a wrong size, unit or gain."""

import math
from collections.abc import Iterator, Mapping

from gfetlab.results.estimate import Estimate
from gfetlab.results.parameters import parameter

# Phonons hold the mobility below 20 m^2/V/s at room temperature (Chen et al., Nature
# Nanotechnology 3, 206 (2008)). The others are decades beyond what has been published.
_WARM, _PHONON_LIMIT = 250.0, 20.0
_RANGES = {
    "mobility": (1e-4, 1e3),
    "residual_density": (1e12, 5e17),
    "gate_capacitance": (0.0, 0.5),
    "trap_density": (0.0, 1e30),
    "hooge": (0.0, 10.0),
    "saturation_velocity": (1e3, 2e6),
}


def unphysical(parameters: Mapping[str, Estimate], temperature: float) -> Iterator[str]:
    """Describe each value that lies outside graphene's range by more than two errors."""
    for name, (low, high) in _RANGES.items():
        if name == "mobility" and temperature > _WARM:
            high = _PHONON_LIMIT
        found = parameters.get(name)
        if found is None or found.value is None or not found.fits:
            continue
        slack = 2 * (found.error or 0.0)
        if not low - slack <= found.value <= high + slack and math.isfinite(found.value):
            label, (unit, scale) = parameter(name).label, parameter(name).units_for()
            side, limit = ("above", high) if found.value > high else ("below", low)
            value = f"{scale * found.value:.2g} {unit}".strip()
            yield f"{label} is {value}, {side} the {scale * limit:.0e} that graphene can have."
