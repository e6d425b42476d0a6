"""A transistor as a two-port, beyond the quasi-static limit.

For a small signal the channel is an RC line. With phi the change of the overdrive times the local
conductance, and z the effective position, phi'' = j omega tau(z) phi. Here phi is a straight line
between the ends, which is the quasi-static answer, plus the slowest modes of the line.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from gfetlab.basics.arrays import Array

from .channel import ChannelCard, ChannelPoint
from .charges import cut_channel, gate_share, gate_to_back_gate, terminal_charges
from .quadrature import MOST_NODES
from .two_port import Complex, behind_gate_resistance, inverse, matrix, product, scattering

# With this many, Y is good to 1e-4 until omega times the channel's RC time reaches about 100.
_MODES = 8
# The cut-offs are limits at low frequency. They are read where omega times every RC time is this.
_SLOW = 1e-4
_END_TO_END = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclass(frozen=True)
class TwoPort:
    """A transistor at one or more biases. The channel's two ends are the source and the drain."""

    card: ChannelCard
    point: ChannelPoint
    charging: Array
    """The quasi-static charging times between the ends, as (..., end, end), in s."""
    mode_times: Array
    """The modes' time constants, as (..., mode), in s."""
    coupling: Array
    """How strongly each end drives each mode, as (..., mode, end), in s."""
    contact: Array
    """The resistance of one contact."""
    contact_drop_slope: Array
    """How a contact's drop grows with the overdrive of mid-channel, at a fixed current."""

    def _channel(self, jw: Complex) -> Complex:
        """The currents out of the channel's ends, for each volt of overdrive at each end."""
        lag = jw[..., None] ** 2 / (1 + jw[..., None] * self.mode_times)
        source, drain = self.coupling[..., 0], self.coupling[..., 1]
        at_source, across, at_drain = (
            np.einsum("...m,...m->...", lag, pair) for pair in (source**2, source * drain, drain**2)
        )
        line = (
            _END_TO_END
            + jw[..., None, None] * self.charging
            - matrix(at_source, across, across, at_drain)
        )
        return line * np.stack([self.point.g_source, self.point.g_drain], axis=-1)[..., None, :]

    def admittance(self, frequency: ArrayLike) -> Complex:
        """The Y matrix at the terminals, in S. The frequency broadcasts with the biases.

        A back gate is grounded for the signal.
        """
        card, jw = self.card, 2j * np.pi * np.asarray(frequency, float)
        channel = self._channel(jw)
        half = self.contact_drop_slope / 2
        feedback = matrix(1 + half, half, -half, 1 - half) + self.contact[..., None, None] * channel
        # The ends' overdrives follow the gate by its share, and the drain's end opposes the drain.
        share = gate_share(card)
        ends = product(product(channel, inverse(feedback)), matrix(share, 0, share, -1))
        into_gate, into_drain = share * ends.sum(axis=-2), -ends[..., 1, :]
        y = np.stack([into_gate, into_drain], axis=-2)
        y[..., 0, 0] += jw * gate_to_back_gate(card)
        return behind_gate_resistance(y, frequency, card.gate_resistance, card.overlap_capacitance)

    @np.errstate(divide="ignore", invalid="ignore")
    def cutoffs(self) -> tuple[Array, Array]:
        """The cut-off frequencies fT and fmax.

        Returns
        -------
        ft, fmax
            In Hz. Both are zero where gm is. fmax is NaN where Mason's U is negative, as it can
            be where the output conductance is.

        Notes
        -----
        They are the limits of f |h21| and of f sqrt(U) at low frequency, which is to say that
        they are extrapolated at 20 dB a decade, as the measured ones are. U depends on the terms
        in omega squared, such as the channel's own charging resistance, so that a quasi-static
        fmax would be too high.
        """
        card = self.card
        largest = card.area * card.capacitance + 2 * card.overlap_capacitance
        outside = largest * (card.gate_resistance + 2 * self.contact)
        # The nanosecond serves an empty channel without resistors, which has no time of its own.
        slowest = self.charging.sum(axis=(-2, -1)) + outside
        frequency = _SLOW / (2 * np.pi * np.where(slowest > 0, slowest, 1e-9))
        y = self.admittance(frequency)
        loss = y[..., 0, 0].real * y[..., 1, 1].real - y[..., 0, 1].real * y[..., 1, 0].real
        gain = frequency * np.abs(self.point.gm)
        return (
            np.where(gain > 0, gain / np.abs(y[..., 0, 0].imag), 0.0),
            np.where(gain > 0, gain / (2 * np.sqrt(loss)), 0.0),
        )


def _mode_shapes(position: Array) -> Array:
    """Polynomials that vanish at both ends and have orthonormal slopes, along a new last axis."""
    values = legendre.legvander(2 * position - 1, _MODES + 1)
    orders = np.arange(1, _MODES + 1)
    return (values[..., 2:] - values[..., :-2]) / (2 * np.sqrt(2 * orders + 1))


def two_port_at(
    card: ChannelCard,
    vgs: ArrayLike,
    vds: ArrayLike,
    vbs: ArrayLike = 0.0,
    nodes: int = MOST_NODES,
) -> TwoPort:
    """The transistor for small signals, at biases in volts.

    `nodes` is the number of slices on each side of neutrality. A fit can do with fewer.
    """
    point = card.operating_point(vgs, vds, vbs)
    slices = cut_channel(card, point, nodes)
    times = np.moveaxis(slices.transit * slices.voltage * slices.capacitance, 0, -1)
    position = np.moveaxis(slices.effective_position, 0, -1)
    straight = np.stack([1 - position, position], axis=-1)
    shapes = np.concatenate([straight, _mode_shapes(position)], axis=-1)
    stored = np.swapaxes(shapes, -1, -2) @ (times[..., None] * shapes)
    mode_times, modes = np.linalg.eigh(stored[..., 2:, 2:])
    resistance, slope = card.contacts(card.overdrive(vgs, vbs) - np.asarray(vds, float) / 2)
    return TwoPort(
        card=card,
        point=point,
        charging=stored[..., :2, :2],
        mode_times=mode_times,
        coupling=np.swapaxes(modes, -1, -2) @ stored[..., 2:, :2],
        contact=np.asarray(resistance / 2),
        contact_drop_slope=point.current * slope / 2,
    )


def transistor_results(
    card: ChannelCard, vgs: Array, vds: Array, vbs: Array, frequency: Array
) -> dict[str, Array]:
    """What a frequency adds to a transistor's results, by the names that `gfetlab model` prints."""
    device = two_port_at(card, vgs, vds, vbs)
    charges = terminal_charges(card, device.point, vgs, vbs)
    ft, fmax = device.cutoffs()
    results = {
        "qg_C": charges.gate,
        "qd_C": charges.drain,
        "cgs_F": charges.cgs,
        "cgd_F": charges.cgd,
        "cdg_F": charges.cdg,
        "cdd_F": charges.cdd,
        "ft_Hz": ft,
        "fmax_Hz": fmax,
    }
    s = scattering(device.admittance(frequency))
    for row, column in np.ndindex(2, 2):
        name, entry = f"s{row + 1}{column + 1}", s[..., row, column]
        results |= {f"{name}_re": entry.real, f"{name}_im": entry.imag}
    return results
