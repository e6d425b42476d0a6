"""All in a spectrum that is not the device's 1/f noise: the bench's floor, a + b G^2."""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.frequency_response import Response
from gfetlab.basics.uncertain import relative_error
from gfetlab.models.thermal import thermal_noise
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device

from .spectrum import Welch

# These are relative standard errors. The thermal part is as uncertain as the sweep's slopes.
_THERMAL_UNCERTAINTY = 0.03
# A source's noise power gets the first if the bench file states no error, and at least the second.
_SOURCE_UNCERTAINTY, _LEAST_SOURCE_UNCERTAINTY = 0.2, 0.05


@dataclass(frozen=True)
class ZeroBias:
    """A record at zero drain bias: its density in A^2/Hz, and the device's conductance in S."""

    density: Array
    conductance: float
    segments: int


@dataclass(frozen=True)
class Spectrum:
    """The current's density in A^2/Hz: corrected for the preamplifier, with nothing removed."""

    welch: Welch
    response: Response
    density: Array
    floor: Array
    """The same at zero drain bias, on the same gain and range."""
    floor_conductance: float
    """The device's conductance during the floor's record."""
    floor_segments: int = 0
    """The floor's number of segments, or 0 if it has as many as this record."""
    pair: tuple[ZeroBias, ...] = ()
    """Floors at two gate voltages on one range, which give b. `floor` may be the first."""


@dataclass(frozen=True)
class Slopes:
    """The measured current in A, and its slopes in S against the sources' voltages."""

    current: float
    gm: float
    gds: float
    gm_error: float = 0.0


@dataclass(frozen=True)
class Background:
    """All that is subtracted from a spectrum, by bin, in A^2/Hz."""

    total: Array
    sources: Array
    """The part of `total` that comes from the bias sources' voltage noise."""
    measured: Array
    """The part of `total` that was recorded, and is not smooth."""
    recorded: Array
    """A floor of this size and of `segments` would scatter as `measured` does."""
    segments: int
    thermal_error: float
    source_error: Array


def unshunted(conductance: float, bench: Bench) -> float:
    """Return the factor by which the slopes that noise meets exceed those measured at DC.

    At the noise's frequencies a filter's capacitor shorts the drain line's resistor, which DC has
    to pass. `conductance` is in S. Without such a filter the factor is 1.
    """
    filtered = bench.drain.filter and bench.drain_line_resistance
    return 1 / (1 - min(conductance * bench.drain.series_resistance, 0.99)) if filtered else 1.0


def _ac_conductance(floor: ZeroBias, bench: Bench) -> float:
    """Return the conductance in S that the noise met during a floor's record."""
    return floor.conductance * unshunted(floor.conductance, bench)


def _weighted_floors(
    spectrum: Spectrum, conductance: float, bench: Bench
) -> list[tuple[float, ZeroBias]]:
    """Return weights and records whose weighted sum is the floor at this conductance.

    The floor is a + b G^2, so two records give it at any conductance G by a straight line in G^2.
    """
    segments = spectrum.floor_segments or spectrum.welch.segments
    own = ZeroBias(spectrum.floor, spectrum.floor_conductance, segments)
    if not spectrum.pair:
        return [(1.0, own)]
    first, second = spectrum.pair
    shared = np.array_equal(own.density, first.density)
    start, low, high = (
        _ac_conductance(f, bench) ** 2 for f in (first if shared else own, first, second)
    )
    weight = (conductance**2 - start) / (high - low)
    if shared:
        return [(1 - weight, first), (weight, second)]
    return [(1.0, own), (-weight, first), (weight, second)]


def background(spectrum: Spectrum, slopes: Slopes, bench: Bench, device: Device) -> Background:
    """Work out the part of a spectrum that is not the device's 1/f noise.

    Parameters
    ----------
    spectrum
        The record under bias, with its records at zero drain bias.
    slopes
        The current, gm and gds at this bias.
    bench, device
        Give the sources' voltage noise, the gates' capacitances and the temperature.

    Returns
    -------
    Background
        The density to subtract and its errors, in A^2/Hz at each bin.

    Notes
    -----
    The instruments' floor is a + b G^2, from the records at zero bias. The preamplifier's voltage
    noise moves the source terminal, so under bias G is gds + gm. The thermal and source noise that
    those records hold is taken out, and that of this bias is put in: 4kT gds, and the gate's and
    the drain's voltage noise times gm^2 and gds^2. The computed parts are aliased as the digitizer
    aliases them.

    The thermal part holds at low field. Noise of a source that the bench file does not state is not
    removed, and passes for the device's.
    """
    welch, response = spectrum.welch, spectrum.response
    power = response.power(welch.frequency)
    white, gate, drain = (
        response.sampled(density, welch.frequency, welch.rate) / power
        for density in (np.ones_like, bench.gate.noise_density, bench.drain.noise_density)
    )
    gm, gds = (slope * unshunted(slopes.gds, bench) for slope in (slopes.gm, slopes.gds))
    by_gates = gm**2 * gate
    if bench.back_gate and device.back_gate_capacitance and device.gate_capacitance:
        back = response.sampled(bench.back_gate.noise_density, welch.frequency, welch.rate) / power
        by_gates += (gm * device.back_gate_capacitance / device.gate_capacitance) ** 2 * back

    floors = _weighted_floors(spectrum, gds + gm, bench)
    weights = np.array([weight for weight, _ in floors])
    records = np.array([floor.density for _, floor in floors])
    conductances = np.array([_ac_conductance(floor, bench) for _, floor in floors])
    segments = np.array([floor.segments for _, floor in floors])
    thermal = thermal_noise(gds - weights @ conductances, device.temperature) * white
    by_drain = (gds**2 - weights @ conductances**2) * drain
    gate_share, drain_share = (
        max(2 * relative_error(source.noise, _SOURCE_UNCERTAINTY / 2), _LEAST_SOURCE_UNCERTAINTY)
        for source in (bench.gate, bench.drain)
    )
    return Background(
        total=weights @ records + thermal + by_gates + by_drain,
        sources=by_gates + gds**2 * drain,
        measured=weights @ records,
        recorded=np.sqrt((weights**2 * segments[0] / segments) @ records**2),
        segments=int(segments[0]),
        thermal_error=_THERMAL_UNCERTAINTY * float(thermal_noise(gds, device.temperature)),
        source_error=gate_share * by_gates + drain_share * by_drain,
    )
