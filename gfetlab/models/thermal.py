"""Johnson noise."""

from scipy.constants import k


def thermal_noise(conductance: float, temperature: float) -> float:
    """The current noise density of a conductance in equilibrium, in A^2/Hz."""
    return 4 * float(k) * temperature * conductance
