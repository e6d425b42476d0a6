"""Which way round a transistor's two-port is, from its conductances at low frequency."""

from collections.abc import Sequence

import numpy as np
import skrf

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import admittance

_LOWEST_SHARE = 0.05
# One conductance far exceeds another by this factor, and counts only above this many siemens.
_FAR, _LEAST = 10.0, 5e-5


def _conductances(networks: Sequence[skrf.Network]) -> Array:
    """The size of Re Y at the lowest frequencies, as the mean over the networks."""
    lowest = (each.s[: 1 + int(_LOWEST_SHARE * each.f.size)] for each in networks)
    return np.asarray(np.mean([np.abs(np.median(admittance(s).real, axis=0)) for s in lowest], 0))


def backward(networks: Sequence[skrf.Network]) -> bool:
    """Whether the gain is from port 2 to port 1."""
    g = _conductances(networks)
    return bool(g[0, 1] > max(_FAR * g[1, 0], _LEAST))


def gate_on_port_2(networks: Sequence[skrf.Network]) -> bool:
    """Whether port 1 conducts as a drain does, and port 2 draws no current whichever is driven."""
    g = _conductances(networks)
    return bool(g[0, 0] > max(_FAR * g[1].sum(), _LEAST))
