"""Johnson noise."""

from scipy.constants import k


def thermal_noise(conductance: float, temperature: float) -> float:
    """Return the one-sided Johnson noise 4kTG in A^2/Hz, for G in S and T in K.

    It holds in equilibrium, and so for a channel at low field.
    """
    return 4 * float(k) * temperature * conductance
