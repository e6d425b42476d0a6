"""How N_T and hooge vary from device to device (Mavredakis et al., 2020).

A card's values are ln-means. Each device's are log-normal about them, with a relative variance
that falls as the number of traps, or of mobility fluctuators, in its area grows.
"""

import math

import numpy as np

from .channel import ChannelCard
from .channel_noise import active_traps


def trap_count(card: ChannelCard) -> float:
    """W L Nt. Ntcoeff over this is the relative variance of N_T."""
    return card.area * active_traps(card)


def hooge_area(card: ChannelCard) -> float:
    """hooge W L. One over N_aH times this is the relative variance of hooge."""
    return card.hooge * card.area


def log_widths(card: ChannelCard) -> tuple[float, float]:
    """The standard deviations of ln N_T and of ln hooge."""
    traps = (card.trap_variance_coefficient or 0.0) / (trap_count(card) or math.inf)
    hooge = 1 / ((card.hooge_density or math.inf) * (hooge_area(card) or math.inf))
    return math.sqrt(math.log1p(traps)), math.sqrt(math.log1p(hooge))


def draw_device(card: ChannelCard, rng: np.random.Generator) -> ChannelCard:
    traps, hooge = np.exp(rng.standard_normal(2) * log_widths(card)).tolist()
    return card.replace(trap_density=card.trap_density * traps, hooge=card.hooge * hooge)
