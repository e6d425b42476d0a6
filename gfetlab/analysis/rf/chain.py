"""The power gain from the drain to the spectrum analyzer: bias tee, cables and amplifier."""

import numpy as np
import skrf

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import InputError
from gfetlab.setup.bench import Bench

from .gains import require_two_port

# Relative errors of a power: 0.2 dB with the analyzer's own scale, and 1 dB for a data sheet.
_CALIBRATED_ERROR, _STATED_ERROR = 0.05, 0.26
_FARTHEST_EXTRAPOLATION = 3.2
_LARGEST_DEPARTURE = 10.0
"""A gain that is more dB than this from the stated one is switched off, or not connected."""


def stated_gain(bench: Bench, frequency: Array) -> Array:
    """Return the power gain of the bias tee and the amplifier, as the bench file states them."""
    assert bench.rf_amplifier is not None and bench.bias_tees is not None
    tee = np.abs(bench.bias_tees.transmission(frequency)) ** 2
    return tee * bench.rf_amplifier.power_gain(frequency)


def chain_gain(bench: Bench, chain: skrf.Network | None, frequency: Array) -> tuple[Array, float]:
    """Find the power gain from the drain to the spectrum analyzer.

    Parameters
    ----------
    bench
        States the bias tee's and the amplifier's gain.
    chain
        The measured S-parameters of that path, if there are any.
    frequency
        In Hz.

    Returns
    -------
    gain
        A ratio of powers, at each frequency.
    error
        Its relative standard error, common to all frequencies: 5 % if measured, and 26 % if stated.

    Notes
    -----
    The measured |S21|^2 over the stated gain is interpolated in dB against ln f, and held constant
    beyond the measured range. `check_coverage` limits that extrapolation. The analyzer is taken to
    be matched.
    """
    stated = stated_gain(bench, frequency)
    if chain is None:
        return stated, _STATED_ERROR
    known, departure = _departure(bench, chain)
    gain = stated * 10 ** (np.interp(np.log(frequency), np.log(known), departure) / 10)
    return gain, _CALIBRATED_ERROR


def _departure(bench: Bench, chain: skrf.Network) -> tuple[Array, Array]:
    """Return the measured frequencies, and the measured gain over the stated one there in dB."""
    f, power = chain.f[chain.f > 0], np.abs(chain.s[chain.f > 0, 1, 0]) ** 2
    return f, 10 * np.log10(np.maximum(power, 1e-30) / stated_gain(bench, f))


def check_coverage(known: tuple[float, float], band: tuple[float, float], what: str) -> None:
    """Refuse a band that reaches more than half a decade beyond the `known` frequencies."""
    if max(known[0] / band[0], band[1] / known[1]) > _FARTHEST_EXTRAPOLATION:
        low, high = (format_quantity(edge, "Hz") for edge in known)
        raise InputError(
            f"gain: {what} covers only {low} to {high}. Narrow the step's frequency to that, or "
            "give a Touchstone file of the chain that covers it."
        )


def check_chain(bench: Bench, chain: skrf.Network, band: tuple[float, float]) -> None:
    """Refuse a measured chain that misses the band, or is 10 dB off the stated gain."""
    require_two_port(chain)
    check_coverage((chain.f[0], max(chain.f[-1], 1e-9)), band, chain.name)
    known, departure = _departure(bench, chain)
    typical = float(np.median(np.interp(np.geomspace(*band, 31), known, departure)))
    if abs(typical) > _LARGEST_DEPARTURE:
        side = "above" if typical > 0 else "below"
        raise InputError(
            f"The gain in {chain.name} is {abs(typical):.0f} dB {side} "
            "that of [rf_amplifier]. Check that the amplifier is powered, that its input is at "
            "port 1, and the bench file's figure."
        )
