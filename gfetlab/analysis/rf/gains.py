"""A transistor's gains from its S-parameters: h21, U, MAG or MSG, stability, fT and fmax."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import skrf
from skrf.calibration.deembedding import Open, OpenShort

from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError
from gfetlab.models.two_port import Complex, transconductance

# The slope at a frequency is that of a line through this many decades on either side.
_REACH = 0.2
_FEWEST_POINTS = 3
_MOST_PLACES = 200
# 20 dB a decade means to within 3 dB; as a slope of ln(f gain) against ln f, that is:
_SLOPE_TOLERANCE = 0.15
_LARGEST_SCATTER = 0.2
_NARROWEST_REGION = 0.3
_SIGMA_PER_MAD = 1.4826
# An open reflects +1 at its lowest frequency, and a short -1.
_LEAST_CONTRAST = 0.01


@dataclass(frozen=True)
class Cutoff:
    """Where a gain that falls by 20 dB a decade would reach one."""

    frequency: float
    spread: float
    region: tuple[float, float]


@dataclass(frozen=True)
class Gains:
    """Each array is NaN where its quantity has no value."""

    network: skrf.Network
    """After de-embedding."""
    de_embedding: str | None
    h21: Array
    """The size of the short-circuit current gain."""
    unilateral: Array
    """Mason's U, a power gain."""
    maximum: Array
    """MAG where the device is unconditionally stable, and MSG elsewhere."""
    stability: Array
    """Rollett's K."""
    stable: Mask
    ft: Cutoff | None
    fmax: Cutoff | None


def _describe(frequency: Array) -> str:
    low, high = (format_quantity(f, "Hz", 6) for f in frequency[[0, -1]])
    return f"{frequency.size} frequencies from {low} to {high}"


def require_two_port(network: skrf.Network) -> None:
    if network.nports != 2:
        raise InputError(
            f"{network.name or 'The network'} is a one-port, and gains and de-embedding need a "
            "two-port (.s2p). For a reflection resonance, use --resonance."
        )


def check_dummies(dummies: Sequence[skrf.Network], frequency: Array) -> None:
    """The open, and then the short if there is one."""
    for dummy in dummies:
        require_two_port(dummy)
        if dummy.f.shape != frequency.shape or not np.allclose(dummy.f, frequency, 1e-6, 0):
            raise InputError(
                f"The dummy {dummy.name} is on another frequency grid: it has "
                f"{_describe(dummy.f)}, and the device has {_describe(frequency)}. "
                "Measure both with the same sweep."
            )
    reflection = [float(np.mean(dummy.s[0].diagonal().real)) for dummy in dummies]
    if len(dummies) == 2 and reflection[0] - reflection[1] < _LEAST_CONTRAST:
        raise InputError(
            f"{dummies[0].name} looks no more like an open than {dummies[1].name} does. "
            "Check that the open and the short dummy are not swapped."
        )


def de_embed(
    network: skrf.Network, open: skrf.Network | None, short: skrf.Network | None
) -> skrf.Network:
    """Remove the pads (open) and then the leads (short)."""
    if open is None:
        if short is not None:
            raise InputError("A short dummy needs its open dummy as well.")
        return network
    require_two_port(network)
    dummies = [dummy.copy() for dummy in (open, short) if dummy is not None]
    check_dummies(dummies, network.f)
    for dummy in dummies:
        # Grids that differ only by the rounding in their files are the same grid.
        dummy.frequency = network.frequency
    try:
        with np.errstate(all="ignore"):
            return (Open if short is None else OpenShort)(*dummies).deembed(network)
    except np.linalg.LinAlgError:
        raise InputError(f"Nothing is left of {network.name} without its dummies.") from None


def analyse_gains(
    network: skrf.Network, open: skrf.Network | None = None, short: skrf.Network | None = None
) -> Gains:
    """Port 1 is the gate and port 2 the drain."""
    require_two_port(network)
    device = de_embed(network, open, short)
    with np.errstate(all="ignore"):
        y: Complex = device.y
        real, loop = y.real, y[:, 0, 1] * y[:, 1, 0]
        own = real[:, 0, 0] * real[:, 1, 1]
        h21 = np.abs(y[:, 1, 0] / y[:, 0, 0])
        unilateral = np.abs(transconductance(y)) ** 2 / (4 * (own - real[:, 0, 1] * real[:, 1, 0]))
        margin = 2 * own - loop.real
        stable = (margin > np.abs(loop)) & (real[:, 0, 0] > 0)
        # MAG in a form that holds as Y12 goes to zero.
        available = np.abs(y[:, 1, 0]) ** 2 / (margin + np.sqrt(margin**2 - np.abs(loop) ** 2))
        maximum = np.where(stable, available, np.abs(y[:, 1, 0] / y[:, 0, 1]))
        stability = margin / np.abs(loop)
    h21, unilateral, maximum = (
        np.where(np.isfinite(gain) & (gain > 0), gain, np.nan)
        for gain in (h21, unilateral, maximum)
    )
    return Gains(
        network=device,
        de_embedding=None if open is None else "open" if short is None else "open-short",
        h21=h21,
        unilateral=unilateral,
        maximum=maximum,
        stability=np.where(np.isfinite(stability), stability, np.nan),
        stable=stable,
        ft=cutoff(device.f, h21),
        fmax=cutoff(device.f, np.sqrt(unilateral)),
    )


def cutoff(frequency: Array, gain: Array) -> Cutoff | None:
    """The median of f times an amplitude gain, over the widest region where that is level."""
    frequency, product = frequency[frequency > 0], (frequency * gain)[frequency > 0]
    if frequency.size < _FEWEST_POINTS:
        return None
    x, y = np.log(frequency), np.log(product)
    places = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _MOST_PLACES)))
    level = [_is_level(x, y, _neighbours(x, place)) for place in places]
    edges = np.flatnonzero(np.diff([False, *level, False])).reshape(-1, 2)
    runs = [(places[first], places[end - 1]) for first, end in edges]
    for first, last in sorted(runs, key=lambda run: x[run[0]] - x[run[1]]):
        region = slice(first, last + 1)
        if x[last] - x[first] >= _NARROWEST_REGION * np.log(10) and _is_level(x, y, region):
            median = float(np.nanmedian(product[region]))
            spread = _SIGMA_PER_MAD * float(np.nanmedian(np.abs(product[region] - median)))
            return Cutoff(median, spread, (float(frequency[first]), float(frequency[last])))
    return None


def _neighbours(x: Array, place: int) -> slice:
    low, high = np.searchsorted(x, x[place] + _REACH * np.log(10) * np.array([-1, 1]))
    nearest = min(max(place - 1, 0), x.size - _FEWEST_POINTS)
    return slice(min(low, nearest), max(high, nearest + _FEWEST_POINTS))


def _is_level(x: Array, y: Array, part: slice) -> bool:
    known = np.isfinite(y[part])
    if known.sum() < max(_FEWEST_POINTS, 0.9 * known.size):
        return False
    x, y = (values[part][known] - values[part][known].mean() for values in (x, y))
    slope = x @ y / (x @ x)
    scatter = np.sqrt(np.sum((y - slope * x) ** 2) / (x.size - 2))
    # Noise may widen the tolerance, but by no more than its own size.
    allowance = min(2 * scatter / np.sqrt(x @ x), _SLOPE_TOLERANCE)
    return bool(scatter < _LARGEST_SCATTER and abs(slope) < _SLOPE_TOLERANCE + allowance)
