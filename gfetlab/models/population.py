"""How N_T and hooge vary from device to device (Mavredakis et al., 2020).

A card's values are ln-means. Each device's are log-normal about them, with a relative variance
that falls as the number of traps, or of mobility fluctuators, in its area grows.
"""

import math

import numpy as np

from .channel import ChannelCard
from .channel_noise import active_traps


def trap_count(card: ChannelCard) -> float:
    """Count the device's active traps, W L Nt. Ntcoeff over this is N_T's relative variance."""
    return card.area * active_traps(card)


def hooge_area(card: ChannelCard) -> float:
    """Return hooge W L in m^2. The relative variance of hooge is 1 over N_aH times this."""
    return card.hooge * card.area


def log_widths(card: ChannelCard) -> tuple[float, float]:
    """Predict the standard deviations of ln N_T and of ln hooge among devices of one size.

    Returns
    -------
    traps, hooge
        Each is sqrt(ln(1 + relative variance)), and 0 if the card lacks its coefficient.

    Notes
    -----
    The relative variances are Ntcoeff/(W L Nt) and 1/(N_aH hooge W L), as in [1]. They assume that
    traps and fluctuators are placed independently, so that the variance falls as 1/area.

    References
    ----------
    [1] N. Mavredakis et al., Nanoscale Advances 2, 5450 (2020).
    """
    traps = (card.trap_variance_coefficient or 0.0) / (trap_count(card) or math.inf)
    hooge = 1 / ((card.hooge_density or math.inf) * (hooge_area(card) or math.inf))
    return math.sqrt(math.log1p(traps)), math.sqrt(math.log1p(hooge))


def draw_device(card: ChannelCard, rng: np.random.Generator) -> ChannelCard:
    """Draw one device's N_T and hooge from the card's log-normal laws, independently."""
    traps, hooge = np.exp(rng.standard_normal(2) * log_widths(card)).tolist()
    return card.replace(trap_density=card.trap_density * traps, hooge=card.hooge * hooge)
