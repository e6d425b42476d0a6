"""The drain current of a channel of which a strip moves (14 to 23)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import e, hbar

from gfetlab.basics.arrays import Array
from gfetlab.models.contacts import solve_series

from .drum import EPSILON_0, Drum
from .membrane import Membrane, actuation, membrane


@dataclass(frozen=True)
class DrumChannel:
    """The current without contacts, and its partial derivatives."""

    current: Array
    by_inner: Array
    by_gate: Array
    by_z: Array


@dataclass(frozen=True)
class ResonatorPoint:
    """The device at each of an array of biases, in SI units. All is NaN where it has pulled in."""

    membrane: Membrane
    vc: Array
    inner: Array
    """The voltage over the channel, between the contacts."""
    current: Array
    fixed_gm: Array
    """dId/dVc with the drum held still: the paper's gm."""
    gz: Array
    """dId/dz, in A/m."""
    conductance: Array
    """dId/dVds at a fixed Vc: g/K."""
    feedback: Array
    """K: the factor by which the contacts reduce any change in the channel's current."""

    @property
    def gm(self) -> Array:
        """The slope of the DC current, to which the drum's slow motion adds."""
        return self.fixed_gm + self.gz * self.membrane.coupling / self.membrane.stiffness

    @property
    def gds(self) -> Array:
        return self.conductance - self.gm / 2


def _carriers(card: Drum, gap: Array, overdrive: Array, inner: Array) -> DrumChannel:
    """Integrate the carrier density over the channel's voltage: the paper's N (17 to 21).

    It is returned, with its derivatives, in the fields of a current.
    """
    per_volt = EPSILON_0 / (gap * e * card.residual_density)
    middle, half = per_volt * overdrive, per_volt * inner / 2
    one, other = np.hypot(1, middle + half), np.hypot(1, middle - half)
    # The differences between the ends are written so that they hold as `inner` goes to zero.
    total = one + other
    difference = 4 * middle * half / total
    algebraic = half * total + middle * difference
    logarithmic = np.arcsinh(half * total - middle * difference)
    scale = card.residual_density / (2 * per_volt)
    return DrumChannel(
        current=scale * (algebraic + logarithmic),
        by_inner=card.residual_density * total / 2,
        by_gate=card.residual_density * difference,
        by_z=scale * (algebraic - logarithmic) / gap,
    )


def channel(card: Drum, vc: Array, inner: Array, z: Array) -> DrumChannel:
    """Work out the channel's current without its contacts, and the current's derivatives.

    Parameters
    ----------
    card
        The device.
    vc, inner
        The voltages from the gate to the channel's middle, and along the channel, in V.
    z
        The drum's deflection toward the gate, in m.

    Returns
    -------
    DrumChannel
        The current in A, and its derivatives in S and A/m.

    Notes
    -----
    This is drift with velocity saturation (14 to 23). A strip of `width_factor` times the diameter
    moves with the drum, and the rest stays. The quantum capacitance is left out, as it is far
    larger than that of the gap.
    """
    overdrive = vc - card.flat_band
    moving_width = card.width_factor * card.diameter
    still = _carriers(card, np.array(card.gap), overdrive, inner)
    moving = _carriers(card, card.gap - z, overdrive, inner)

    def both(name: str) -> Array:
        still_width = card.width - moving_width
        return still_width * getattr(still, name) + moving_width * getattr(moving, name)

    per_volt = card.gate_capacitance / e
    density = np.hypot(card.residual_density, per_volt * overdrive)
    # Velocity saturation (15, 16) lengthens the channel by this much for each volt.
    stretch = card.mobility * np.sqrt(np.pi * density) * hbar / card.phonon_energy
    length = card.length + stretch * np.abs(inner)
    length_by_gate = stretch * np.abs(inner) * per_volt**2 * overdrive / (2 * density**2)
    scale = e * card.mobility / length
    current = scale * both("current")
    return DrumChannel(
        current=current,
        by_inner=scale * both("by_inner") - current * stretch * np.sign(inner) / length,
        by_gate=scale * both("by_gate") - current * length_by_gate / length,
        by_z=scale * moving_width * moving.by_z,
    )


def drain_current(card: Drum, vc: ArrayLike, vds: ArrayLike, z: ArrayLike) -> Array:
    """Return the current in A through channel and contacts, with the drum held at `z` m.

    The drum need not be at rest there. `vc` and `vds` are in V.
    """
    gate, drain, depth = np.broadcast_arrays(*(np.asarray(v, float) for v in (vc, vds, z)))

    def through(current: Array) -> tuple[Array, Array]:
        state = channel(card, gate, drain - card.contact_resistance * current, depth)
        return state.current, 1 + card.contact_resistance * state.by_inner

    return np.where(np.isnan(depth), np.nan, solve_series(through, drain, card.contact_resistance))


def operating_point(card: Drum, vgs: ArrayLike, vds: ArrayLike) -> ResonatorPoint:
    """Solve for the drum's rest position and the drain current at terminal voltages in V.

    The slopes are the channel's, reduced by the contacts' feedback. The contacts are equal, so they
    do not move the voltage of the channel's middle.
    """
    vc = actuation(vgs, vds)
    drum = membrane(card, vc)
    current = drain_current(card, vc, vds, drum.z)
    inner = np.asarray(vds, float) - card.contact_resistance * current
    state = channel(card, vc, inner, drum.z)
    feedback = 1 + card.contact_resistance * state.by_inner
    return ResonatorPoint(
        membrane=drum,
        vc=vc,
        inner=inner,
        current=current,
        fixed_gm=state.by_gate / feedback,
        gz=state.by_z / feedback,
        conductance=state.by_inner / feedback,
        feedback=feedback,
    )
