"""A transistor's gains from its S-parameters: h21, U, MAG or MSG, stability, fT and fmax."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import skrf
from skrf.calibration.deembedding import Open, OpenShort

from gfetlab.basics.arrays import Array, Mask, robust_sigma
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError, OptionNeeded
from gfetlab.models.two_port import Complex, transconductance

# The slope at a frequency is that of a line through this many decades on either side.
_REACH = 0.2
_FEWEST_POINTS = 3
_MOST_PLACES = 200
# 20 dB a decade means to within 3 dB; as a slope of ln(f gain) against ln f, that is:
_SLOPE_TOLERANCE = 0.15
_LARGEST_SCATTER = 0.2
_NARROWEST_REGION = 0.3
# An open reflects +1 at its lowest frequency, and a short -1.
_LEAST_CONTRAST = 0.01


@dataclass(frozen=True)
class Cutoff:
    """The frequency at which a gain that falls by 20 dB a decade would reach one.

    `spread` is the robust standard deviation of that extrapolation over the `region` of frequencies
    that gave it. All are in Hz.
    """

    frequency: float
    spread: float
    region: tuple[float, float]


@dataclass(frozen=True)
class Gains:
    """A two-port's gains as plain ratios, by frequency. Each is NaN where it has no value."""

    network: skrf.Network
    """The device after de-embedding."""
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
        raise OptionNeeded(
            f"{network.name or 'The network'} is a one-port, and gains and de-embedding need a "
            "two-port (.s2p). For a reflection resonance, use --resonance."
        )


def check_dummies(dummies: Sequence[skrf.Network], frequency: Array) -> None:
    """Refuse dummies on another frequency grid, or swapped ones. The open comes first."""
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
    """Remove the pads and the leads from a measured two-port.

    Parameters
    ----------
    network
        The device with its pads.
    open, short
        The dummies, on the same frequencies. There may be none, or only the open.

    Returns
    -------
    skrf.Network
        The device alone.

    Notes
    -----
    The open's admittance is subtracted, and then the impedance of the short without that admittance
    [1]. This holds while the pads are lumped, with their shunt parts outside their series parts.

    References
    ----------
    [1] M. C. A. M. Koolen, J. A. M. Geelen and M. P. J. G. Versleijen, Proc. IEEE Bipolar Circuits
    and Technology Meeting, 188 (1991).
    """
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
    """Work out a transistor's gains, stability, fT and fmax from its S-parameters.

    Parameters
    ----------
    network
        A two-port, with the gate at port 1 and the drain at port 2.
    open, short
        Dummies for `de_embed`.

    Returns
    -------
    Gains
        |h21| as a ratio of currents, U and MAG or MSG as ratios of powers, and fT and fmax in Hz.

    Notes
    -----
    All come from the admittances. h21 is Y21/Y11. Mason's U [1] is

        |Y21 - Y12|^2 / 4 (Re Y11 Re Y22 - Re Y12 Re Y21).

    Rollett's K [2] is (2 Re Y11 Re Y22 - Re Y12 Y21) / |Y12 Y21|, and the device is unconditionally
    stable where K > 1 and Re Y11 > 0. fT is the `cutoff` of |h21| and fmax that of the root of U.
    Without dummies, they are those of the device with its pads.

    References
    ----------
    [1] S. J. Mason, Trans. IRE Prof. Group Circuit Theory CT-1 (2), 20 (1954).

    [2] J. M. Rollett, IRE Trans. Circuit Theory 9, 29 (1962).
    """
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
    """Extrapolate an amplitude gain to one, at 20 dB a decade.

    Parameters
    ----------
    frequency
        In Hz, rising.
    gain
        A ratio of amplitudes, such as |h21|. It may hold NaN.

    Returns
    -------
    Cutoff or None
        The median of f times the gain in Hz, over the widest region where that product is level.
        None if no region of 0.3 decades is.

    Notes
    -----
    Level means that the gain falls by 20 dB a decade to within 3 dB, or up to 6 dB if noise can
    explain it, with a scatter below 20 %. The result is an extrapolation, and may lie far above the
    measured frequencies.
    """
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
            spread = robust_sigma(product[region])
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
