"""The gate's capacitance per area, from its admittance against the gate voltage and frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.basics.frequency_response import low_pass
from gfetlab.models.gate_admittance import REFERENCE_FREQUENCY, GateInterface, spread_along
from gfetlab.models.two_port import Complex

# One sigma of what is known beforehand: the exponent about 1, the logarithm of the dip's width
# over the thermal one, and the resistance in series, in ohm.
_EXPONENT, _WIDTH, _SERIES = 0.3, 0.7, 3e5
# In F/m^2. Below this the quantum capacitance takes under 1 % of the gate voltage at any bias
# but neutrality, even in the cold.
_THICK_GATE = 4e-4
# In radians at a meter's highest frequency: the lag from which its fit starts.
_FIRST_LAG = 0.3
_LEAST_DIP_POINTS, _LEAST_LEFT_OUT = 5, 4
# A meter's readings are taken to scatter by this part until the fit shows by how much they do.
_METER_SCATTER = 0.01
# The capacitance, the exponent, neutrality, the width of the dip, and the resistance in series.
_PARAMETERS = 5


@dataclass(frozen=True)
class CapacitancePoints:
    """The gate's capacitance to source and drain together. There is one entry for each reading."""

    vgs: Array
    frequency: Array
    """NaN where it is not known."""
    capacitance: Array
    """Im Y / omega, in F."""
    loss: Array
    """Re Y / omega, in F. NaN where it is not known, as for the rest."""
    error: Array
    channel: Array
    """The resistance from source to drain, in ohm."""

    @classmethod
    def of_a_meter(cls, vgs: Array, frequency: Array | float, capacitance: Array) -> Self:
        nothing = np.full(vgs.size, np.nan)
        found = cls(vgs, np.broadcast_to(frequency, vgs.shape), capacitance, *[nothing] * 3)
        return found.select(np.isfinite(vgs + capacitance) & ~(found.frequency <= 0))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(cls))
        )

    def select(self, chosen: Mask) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def has_phase(self) -> bool:
        return bool(np.isfinite(self.loss + self.error).all())

    @property
    def spans_frequencies(self) -> bool:
        return bool(self.frequency.max() > 1.5 * self.frequency.min())

    @property
    def stated_at(self) -> float:
        """The frequency to which a fit's capacitance belongs, or NaN if that is not known."""
        if self.has_phase or self.spans_frequencies:
            return REFERENCE_FREQUENCY
        return float(np.median(self.frequency))

    @property
    def sigma(self) -> Array:
        usual = _METER_SCATTER * np.median(np.abs(self.capacitance))
        return self.error if self.has_phase else np.full(self.vgs.size, usual)

    def against_gate(self) -> tuple[Array, Array]:
        """Each gate voltage, and the mean of its readings by their weights."""
        levels, which = np.unique(self.vgs, return_inverse=True)
        weights = self.sigma**-2
        return levels, np.bincount(which, weights * self.capacitance) / np.bincount(which, weights)


@dataclass(frozen=True)
class Known:
    """What is known beside the readings. Each pair is a value and its standard error."""

    area: tuple[float, float]
    temperature: float
    neutrality: tuple[float, float] | None
    """The gate voltage of the Dirac point at Vds = 0."""
    leads: tuple[float, float]
    """What is still to be taken out of the readings, in F."""
    gain_error: float
    corner: tuple[float, float] | None = None
    """The low-pass corner of the path that they were corrected for, in Hz."""
    taken_out: float = 0.0
    """The leads that they are already without, in F. The path's errors acted on those too."""


@dataclass(frozen=True)
class InterfaceFit:
    interface: GateInterface
    neutrality: float
    series: float
    """The solution's resistance, with a part of the contacts', in ohm."""
    known: Known
    points: CapacitancePoints
    capacitance_error: float = math.nan
    exponent_error: float = math.nan
    series_error: float = math.nan
    limited_by: str = ""
    """The largest part of the capacitance's error."""
    reduced_chi_square: float = math.nan

    @property
    def is_dispersive(self) -> bool:
        """Whether the exponent lies clearly below 1."""
        return bool(1 - self.interface.exponent > 3 * self.exponent_error)

    @property
    def meter_misfit(self) -> float:
        """Without phases: the rms misfit as a part of the readings."""
        return _METER_SCATTER * math.sqrt(self.reduced_chi_square)

    def whole(self, vgs: Array, frequency: Array, channel: Array | float = 0.0) -> Complex:
        """Y / (j omega) of the device without its leads, in F."""
        if not (self.points.has_phase or self.points.spans_frequencies):
            frequency = np.full(np.shape(frequency), REFERENCE_FREQUENCY)
        jw = 2j * np.pi * frequency
        per_area = self.interface.in_series(vgs - self.neutrality, frequency)
        admittance = jw * self.known.area[0] * per_area
        return spread_along(admittance, np.nan_to_num(channel), self.series) / jw

    def misfit_near(self, overdrive: float) -> float:
        """In F: the mean misfit of the readings that lie about so far from neutrality."""
        points = self.points
        frequency = np.nan_to_num(points.frequency, nan=REFERENCE_FREQUENCY)
        model = self.whole(points.vgs, frequency, points.channel).real + self.known.leads[0]
        apart = (np.abs(points.vgs - self.neutrality) / overdrive - 1) ** 2
        weights = np.exp(-8 * (apart - apart.min())) / points.sigma**2
        return float(np.average(points.capacitance - model, weights=weights))


def _dip(points: CapacitancePoints, known: Known) -> tuple[float, float] | None:
    """Where neutrality lies, and how well that is known before the fit."""
    if known.neutrality is not None:
        return known.neutrality
    levels, means = points.against_gate()
    lowest, span = int(means.argmin()), max(float(np.ptp(levels)), 0.1)
    has_dip = levels.size >= _LEAST_DIP_POINTS and 0 < lowest < levels.size - 1
    is_thick = means.max() - known.leads[0] < _THICK_GATE * known.area[0]
    return (float(levels[lowest]), span) if has_dip or is_thick else None


def _stray_shapes(points: CapacitancePoints, bias: Indices) -> sparse.csr_array:
    """Orthonormal columns over the weighted capacitances and losses, two for each bias.

    A leak, and the gm that the drain's offset leaves, add a conductance. Behind a constant-phase
    element, that gm also has a part in log(jf).
    """
    rows, blocks = [], []
    for each in range(bias.max() + 1):
        own = np.flatnonzero(bias == each)
        frequency = points.frequency[own]
        shapes = np.column_stack([np.ones(own.size), np.log(1j * frequency)])
        shapes = shapes[:, : 1 + (own.size > 3)] / (frequency * points.error[own])[:, None]
        blocks.append(np.linalg.qr(np.vstack([shapes.imag, shapes.real]))[0])
        rows += [own, own + bias.size]
    return sparse.csr_array(sparse.block_diag(blocks))[np.argsort(np.concatenate(rows))]


def _jackknife(slopes: Array, misfit: Array, bias: Indices) -> Array:
    """The parameters' errors, from leaving out each bias in turn. Its tones share some errors."""
    count, group = bias.max() + 1, np.pad(bias, (0, misfit.size - bias.size), constant_values=-1)
    moves = [np.linalg.pinv(slopes[group != n]) @ misfit[group != n] for n in range(count)]
    return np.asarray(np.std(moves, axis=0) * math.sqrt(count - 1))


def fit_interface(points: CapacitancePoints, known: Known) -> InterfaceFit | str:
    """Fit a constant-phase element in series with the quantum capacitance, or say why not.

    Returns
    -------
    The interface's capacitance in F/m^2 at `points.stated_at`, and its exponent, with standard
    errors. These hold the noise, any misfit, and the errors of the area, gain, corner and leads.

    Notes
    -----
    It is weighted least squares. The dip's place and width and a resistance in series are fitted
    too, each held by what is known of it. The width starts from the device's temperature, and
    puddles may widen it. Each bias gets its own `_stray_shapes`. The graphene is one layer with a
    Fermi velocity of 1e6 m/s, which counts as exact.
    """
    if (dip := _dip(points, known)) is None:
        return "it needs the Dirac point, for the quantum capacitance: sweep the gate through it"
    (area, area_error), sigma = known.area, points.sigma
    largest = float(points.against_gate()[1].max()) - known.leads[0]
    if not largest > 0:
        return "nothing is left of the capacitance once the leads are taken out"
    corner, corner_error = known.corner or (math.inf, 0.0)
    free_exponent = points.has_phase or points.spans_frequencies
    bias = np.unique(points.vgs, return_inverse=True)[1]
    frequency = np.nan_to_num(points.frequency, nan=REFERENCE_FREQUENCY)
    strays = _stray_shapes(points, bias) if points.has_phase else None

    def fit_at(x: Array) -> InterfaceFit:
        """Each parameter but the first is in units of its own standard error beforehand."""
        exponent = 1 + _EXPONENT * x[1] if free_exponent else 1.0
        heat = known.temperature * math.exp(_WIDTH * x[3])
        interface = GateInterface(largest / area * math.exp(x[0]), exponent, heat)
        series = _SERIES * x[4] if free_exponent else 0.0
        return InterfaceFit(interface, dip[0] + dip[1] * x[2], series, known, points)

    def misfit(x: Array, off: Array) -> Array:
        """With the gain, the corner and the leads `off` by so many standard errors."""
        model = fit_at(x).whole(points.vgs, frequency, points.channel)
        model += known.leads[0] + known.leads[1] * off[2] + known.taken_out
        model *= 1 + math.hypot(known.gain_error, area_error / area) * off[0]
        model *= 1 + (1 - low_pass(frequency, corner)) * corner_error / corner * off[1]
        along = (model.real - known.taken_out - points.capacitance) / sigma
        if strays is None:
            return np.asarray(along)
        both = np.concatenate([along, (-model.imag - points.loss) / sigma])
        return np.asarray(both - strays @ (strays.T @ both))

    def exact(x: Array) -> Array:
        return misfit(x, np.zeros(3))

    # The first pass finds the scatter, against which the second weighs what was known before.
    x, scatter, widest = np.zeros(_PARAMETERS), 1.0, np.full(_PARAMETERS, 6.0)
    if free_exponent and not points.has_phase:
        # A resistance lowers a capacitance only in the second order, so a fit cannot leave zero.
        x[4] = min(_FIRST_LAG / (2 * np.pi * frequency.max() * largest) / _SERIES, 1.0)
    lowest = np.append(-widest[:4], -widest[4] if points.has_phase else 0.0)
    spare = exact(x).size - 3 - (0 if strays is None else strays.shape[1])
    for _ in range(2):
        found = least_squares(
            lambda at, scale=scatter: np.append(exact(at) / scale, at[1:]),
            x,
            bounds=(lowest, widest),
            x_scale="jac",
        )
        x = found.x
        chi_square = float(np.sum(exact(x) ** 2)) / spare if spare > 1 else 1.0
        used, scatter = scatter, math.sqrt(max(chi_square, 1.0 if points.has_phase else 1e-4))
        if abs(scatter / used - 1) < 0.05:
            break
    # The bench's errors are followed through the fit. To fit them would rest on the dip's shape.
    inverse, fit = np.linalg.pinv(found.jac), fit_at(x)
    moves = [inverse[:, : exact(x).size] @ (misfit(x, one) - exact(x)) / used for one in np.eye(3)]
    of_scatter = np.linalg.norm(inverse, axis=1)
    if points.has_phase and bias.max() + 1 >= _LEAST_LEFT_OUT:
        of_scatter = np.maximum(of_scatter, _jackknife(found.jac, found.fun, np.tile(bias, 2)))
    parts = np.array([*moves, of_scatter])
    of_gain = "the given area" if area_error / area > known.gain_error else "the path's gain"
    names = of_gain, "the path's corner", "the leads", "scatter and misfit"
    errors = np.linalg.norm(parts, axis=0)
    return replace(
        fit,
        capacitance_error=fit.interface.capacitance * float(errors[0]),
        exponent_error=_EXPONENT * float(errors[1]) if free_exponent else math.nan,
        series_error=_SERIES * float(errors[4]) if free_exponent else math.nan,
        limited_by=names[np.abs(parts[:, 0]).argmax()],
        reduced_chi_square=chi_square,
    )


def across_areas(
    areas: Array, capacitances: Array, errors: Array, gain_error: float = 0.0
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Tell the leads from the gate, by a weighted line through capacitance against area.

    Returns
    -------
    The intercept in F and the slope in F/m^2, each with its standard error. These are widened by
    the scatter about the line, where there are more than two devices. The relative `gain_error`
    is that of all readings alike, and is not in their `errors`.
    """
    scale = areas.max()
    inverse = np.linalg.pinv(
        np.column_stack([np.ones(areas.size), areas / scale]) / errors[:, None]
    )
    intercept, slope = inverse @ (capacitances / errors)
    left = (capacitances - intercept - slope * areas / scale) / errors
    widening = math.sqrt(max(np.sum(left**2) / max(areas.size - 2, 1), 1.0))
    of_gain = gain_error * np.array([intercept, slope])
    of_intercept, of_slope = np.hypot(widening * np.linalg.norm(inverse, axis=1), of_gain)
    return (float(intercept), float(of_intercept)), (slope / scale, of_slope / scale)
