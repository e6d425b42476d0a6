"""One card, fitted to a transistor's currents and S-parameters together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.constants import e, k

from gfetlab.analysis.current.curves import Curve, joined, plain_curve
from gfetlab.analysis.current.fit import CurrentFit, fit_current, thinned
from gfetlab.analysis.current.fit_problem import Problem
from gfetlab.analysis.current.systematics import SCATTER, Budget, given_cause
from gfetlab.basics.arrays import Array, Indices, Mask
from gfetlab.models.channel import ChannelCard
from gfetlab.models.charges import gate_share
from gfetlab.models.distributed import two_port_at
from gfetlab.models.two_port import Complex
from gfetlab.setup.device import Device

from .other_physics import following, following_contacts, other_physics, with_short_range
from .parasitics import Contacts, FittedParasitics, Parasitics, lead_resistances, strays
from .solver import Block, Solution, Unknown, Values, solve
from .sweeps import Sweeps, chord, misfit_of, rough_slopes

MISFIT_LIMIT = 0.02
"""A model that misses S by more than this, rms, does not describe it."""
_MOST_CURVES, _MOST_POINTS = 24, 600
_SLICES = 8
# A sweep is left out where more than this share of the channel lies within so many kT of
# neutrality, since the models' capacitance is wrong there.
_NEUTRAL_SHARE, _NEUTRAL_REACH = 0.25, 2.5
# The least relative error of a current. Drift and traps distort a real curve by as much.
_CURRENT_ERROR = 1e-3
# What is expected of the share of a slow gate voltage that traps take; and of how far one gate
# sweep's flat band lies from another's, as a part of the gate's range.
_TRAPPED, _WANDER = 0.05, 0.005
# The probes' tips, in ohm. Direct current passes them and the leads, which de-embedding removes.
_TIPS = 0.3
_SMALL_VDS = 0.01
# A turn of gm or of the conductance counts if it is this share of their largest value. The
# noise in a resistor's gm is far below the square of this share of its conductance.
_CLEARLY = 0.05
_EXACT = 1e-6
_ONLY_NOISE = 2.0
"""The most by which chance widens the errors."""
_SIZES = ("width", "length")
_SIDES_OF_CONTACTS = {
    "contact_resistance": (-1, 1),
    "hole_contact_resistance": (-1,),
    "electron_contact_resistance": (1,),
}


@dataclass(frozen=True)
class BenchErrors:
    """Standard errors that all points share."""

    current_gain: float = 0.01
    drain_offset: float = 5e-4


@dataclass(frozen=True)
class JointFit:
    card: ChannelCard
    """With the mean flat band."""
    free: tuple[str, ...]
    """The keys that were fitted, beside the flat band, the gate resistance and the overlap."""
    solution: Solution
    """Its `trapped` is the share of the gate's voltage that acts at RF, and not at DC."""
    used: Mask
    """The sweeps that were fitted."""
    misfit: Array
    """The rms in S of each sweep, whether it was fitted or not."""
    current_misfit: float
    """The relative rms, or NaN without currents."""
    reach: tuple[float, float]
    """The lowest and the highest overdrive of mid-channel."""
    _model: "_Model"

    @property
    def passes_neutrality(self) -> bool:
        return self.reach[0] < 0 < self.reach[1]

    @property
    def rms_misfit(self) -> float:
        return float(np.sqrt(np.mean(self.misfit[self.used] ** 2)))

    @property
    def describes(self) -> bool:
        return self.rms_misfit <= MISFIT_LIMIT

    @property
    def leaves_only_noise(self) -> bool:
        """Whether it fits S to the noise. If not, what it lacks may have bent any value."""
        return bool(self.solution.widening[0] < _ONLY_NOISE)

    def value(self, key: str, values: Values | None = None) -> float:
        """Return one of the card's keys, at the solution or at other values.

        Contacts that follow the gate are taken as far from neutrality as the data reaches.
        """
        values = values or self.solution.values
        card = self._model.card(values)
        ends = np.array(_SIDES_OF_CONTACTS.get(key, ())) * np.abs(self.reach).max()
        return float(
            getattr(card, key) + (following(card, values, ends).mean() if ends.size else 0)
        )

    def budget(self, key: str) -> Budget:
        """Return the standard error of one of the card's keys, by cause, if the model is right."""
        found, result = Budget(), partial(self.value, key)
        for name, error in self.solution.errors_from_given(result).items():
            found.add(given_cause(name), error)
        rest = self.solution.error(result) ** 2 - found.error**2
        return found.add(SCATTER, np.sqrt(max(rest, 0.0)))

    def error(self, key: str) -> float:
        return self.budget(key).error

    def parasitics(self, sweeps: Sweeps) -> FittedParasitics:
        """Return the fitted parasitics at any sweeps of the same device."""

        return FittedParasitics.of(
            self.solution, lambda values: self._model.contacts(values, sweeps)
        )

    def compared_with(self, sweeps: Sweeps) -> Array:
        """The rms in S by which it misses other sweeps of the same device."""
        values = self.solution.values
        channel = self._model.channel(values, sweeps, float(np.mean(values["shifts"])))
        return misfit_of(sweeps, Parasitics.of(values).around(channel, sweeps))


@dataclass(frozen=True)
class _Model:
    """Turns a fit's values into a card, and that into what is measured."""

    problem: Problem
    """It knows the scales of the card's keys."""

    def _own(self, values: Values) -> ChannelCard:
        card = self.problem.card(np.array([values[f"scaled {key}"] for key in self.problem.free]))
        card = card.replace(**{key: values[key] for key in ("flat_band", *_SIZES) if key in values})
        return with_short_range(card, values)

    def card(self, values: Values) -> ChannelCard:
        outside = {key: values[key] for key in ("gate_resistance", "overlap_capacitance")}
        flat_band = values["flat_band"] + np.mean(values["shifts"])
        return self._own(values).replace(**outside, flat_band=flat_band)

    def _felt(
        self, values: Values, at: Curve | Sweeps, current: Array, shift: Array | float
    ) -> tuple[Array, Array, Contacts]:
        """Vgs and Vds as the card's even contacts get them, after the wiring and the traps.

        With other physics, more contacts lie outside the card's.
        """
        card, swing = self._own(values), at.vgs - values["flat_band"] - shift
        vgs = values["flat_band"] + (1 - values["trapped"]) * swing
        more = following_contacts(card, values, card.overdrive(vgs, at.vbs), at.vds, current)
        lift = current * (values["source_wiring"] + values["asymmetry"] + more.source)
        drop = current * (values["source_wiring"] + values["drain_wiring"] + more.both)
        return vgs - lift, at.vds + values["drain_offset"] - drop, more

    def current_misfit(self, values: Values) -> Array:
        points = self.problem.points
        current = points.current * (1 + values["current_gain"])
        vgs, vds, _ = self._felt(values, points, current, values["shifts"][self.problem.groups])
        near = self._own(values).current_near(current, vgs, vds, points.vbs)
        return (near - current) / self.problem.sigma

    def channel(self, values: Values, sweeps: Sweeps, shift: Array | float) -> Complex:
        """The admittance of the channel with its contacts, at each sweep's nodes."""
        vgs, vds, more = self._felt(values, sweeps, sweeps.vds * chord(sweeps), shift)
        card = self._own(values)
        device = two_port_at(card, vgs[:, None], vds[:, None], sweeps.vbs[:, None], _SLICES)
        return more.around(device.admittance(sweeps.frequency))

    def contacts(self, values: Values, sweeps: Sweeps) -> Contacts:
        card, current = self._own(values), sweeps.vds * chord(sweeps)
        vgs, vds, more = self._felt(values, sweeps, current, float(np.mean(values["shifts"])))
        both, slope = card.contacts(card.overdrive(vgs, sweeps.vbs) - vds / 2)
        return more + Contacts.even(both, current * slope * gate_share(card), -current * slope / 2)


def is_ambipolar(sweeps: Sweeps) -> bool:
    """Whether gm changes its sign, or the conductance without drain bias has a minimum."""
    gm, gds = rough_slopes(sweeps)
    rising = (gm * np.sign(sweeps.vds))[~sweeps.cold]
    least = _CLEARLY * max(np.abs(gm).max(), _CLEARLY * gds.min())
    if rising.size and min(rising.max(), -rising.min()) > least:
        return True
    cold = gds[sweeps.cold][np.argsort(sweeps.vgs[sweeps.cold])]
    return bool(cold.size and cold[[0, -1]].min() - cold.min() > _CLEARLY * cold.max())


def _implied_curve(sweeps: Sweeps) -> Curve:
    """A transfer curve as the S-parameters imply it, for a fit to start from."""
    vds = np.where(np.abs(sweeps.vds) < _SMALL_VDS, _SMALL_VDS, sweeps.vds)
    steps = np.linspace(-0.02, 0.02, 9)[:, None]
    slope = np.where(sweeps.cold, 0.0, rough_slopes(sweeps)[0] / vds)
    near = chord(sweeps) * np.exp(steps * ~sweeps.cold * slope / chord(sweeps))
    middle = (sweeps.vgs - sweeps.vds / 2 + steps * ~sweeps.cold).ravel()
    order = np.argsort(middle)
    vbs = np.broadcast_to(sweeps.vbs, near.shape).ravel()[order]
    return plain_curve("vgs", middle[order], _SMALL_VDS, _SMALL_VDS * near.ravel()[order], vbs)


def _start(sweeps: Sweeps, curves: list[Curve], device: Device, model: str) -> CurrentFit | None:
    """A fit of the current, with about the capacitance that the gate shows."""
    assert device.width and device.length
    gate = np.median((sweeps.device[..., 0, 0] / sweeps.jw).real, axis=1).max()
    capacitance = float(np.clip(gate / (device.width * device.length), 1e-5, 0.5))
    device = device.model_copy(update={"gate_capacitance": capacitance, "contact_resistance": None})
    fit = fit_current(curves, device, model) if curves else None
    return fit or fit_current([_implied_curve(sweeps)], device, model)


def away_from_neutrality(card: ChannelCard, vgs: Array, vds: Array, vbs: Array) -> Mask:
    """The biases at which the models' capacitance can be trusted."""
    along = card.overdrive(vgs, vbs) - np.linspace(0, 1, 21)[:, None] * vds
    near = np.abs(card.potential(along)) < _NEUTRAL_REACH * k * card.temperature / e
    return np.asarray(near.mean(axis=0) <= _NEUTRAL_SHARE)


def _unknowns(
    problem: Problem, start: ChannelCard, sweeps: Sweeps, device: Device, errors: BenchErrors
) -> dict[str, Unknown]:
    x = problem.unknowns(start, np.zeros(0))
    limits = zip(*problem.bounds(x), strict=True) if x.size else []
    scaled = zip(problem.free, x.tolist(), limits, strict=True)
    ohms, plate = 1 / float(chord(sweeps).max()), start.area * start.gate_capacitance
    _, drain_lead, source_lead = np.hypot(lead_resistances(sweeps), _TIPS).tolist()
    sizes = {key: error for key, error in device.given_errors().items() if key in _SIZES}
    return {
        **{f"scaled {key}": Unknown(at, 1.0, ends) for key, at, ends in scaled},
        **{key: Unknown(getattr(start, key), by, known="given") for key, by in sizes.items()},
        "flat_band": Unknown(start.flat_band, problem.volts),
        "trapped": Unknown(0.0, _TRAPPED, (-1.0, 0.9), known="roughly"),
        "current_gain": Unknown.near_zero(errors.current_gain),
        "drain_offset": Unknown.near_zero(errors.drain_offset),
        "drain_wiring": Unknown.near_zero(drain_lead),
        "source_wiring": Unknown.near_zero(source_lead),
        "gate_resistance": Unknown(ohms / 10, ohms, (0, np.inf)),
        "overlap_capacitance": Unknown(plate / 50, plate, (0, np.inf)),
        **strays(sweeps, start.contact_resistance),
    }


def _blocks(model: _Model, sweeps: Sweeps, groups: Indices, with_currents: bool) -> list[Block]:
    outside = vars(Parasitics()).keys() - {"asymmetry"}

    # Most unknowns lie outside the channel, and their slopes can share one solution of it.
    @lru_cache(maxsize=len(model.problem.free) + 19)
    def channel(inside: tuple[tuple[str, float], ...], shifts: bytes) -> Complex:
        return model.channel(dict(inside), sweeps, np.frombuffer(shifts)[groups])

    def misfit(values: Values) -> Complex:
        inside = tuple(item for item in values.items() if item[0] not in (*outside, "shifts"))
        y = channel(inside, values["shifts"].tobytes())
        return Parasitics.of(values).around(y, sweeps) - sweeps.s

    blocks = [Block(misfit, sweeps.weighted, (*sweeps.s.shape, 2))]
    if with_currents:
        shape = model.problem.groups.shape
        blocks.append(Block(model.current_misfit, lambda each: each / _CURRENT_ERROR, shape))
    return blocks


def fit_jointly(
    sweeps: Sweeps,
    groups: Indices,
    curves: Mapping[int, Curve],
    device: Device,
    model: str,
    errors: BenchErrors = BenchErrors(),
    held: Mapping[str, float] | None = None,
    beyond: JointFit | None = None,
) -> JointFit | None:
    """Fit a model to S-parameters at known biases, and to whatever currents there are.

    Parameters
    ----------
    sweeps, groups
        The S-parameters, and the number of the gate sweep in which each was taken.
    curves
        The currents, by the numbers of their sweeps. There need be none.
    device
        Its width and length must be known. Its gate capacitance and contacts are not held.
    model
        The name of a transistor model.
    held
        Values of the card that are not to be fitted.
    beyond
        The fit that the other arguments give. It is then tried again with `other_physics`.

    Returns
    -------
    JointFit
        Or None, if no fit can start.

    Notes
    -----
    The currents give the mobility times the gate capacitance, and the S-parameters give the
    capacitance. Each kind of data is weighted by its noise, or by its misfit where that is more.
    Beside the card, the fit finds the strays that de-embedding leaves, a flat band for each gate
    sweep, the bench's errors, and the share of the gate's voltage that traps take at DC.

    The models' capacitance is wrong near the Dirac point, so S-parameters from there are left
    out, unless there are no others.
    """
    usable = {n: curve.select(curve.biased).trap_corrected for n, curve in curves.items()}
    numbers = [number for number, curve in usable.items() if curve.vgs.size]
    # Curves that were taken with the S-parameters come first.
    numbers = sorted(sorted(numbers, key=lambda number: number not in groups)[:_MOST_CURVES])
    few = [thinned(usable[number], _MOST_POINTS // len(numbers)) for number in numbers]
    if (start := _start(sweeps, few, device, model)) is None:
        return None
    held = start.card.keys_for(held or {})
    card = start.card.replace(**held)
    used = away_from_neutrality(card, sweeps.vgs, sweeps.vds, sweeps.vbs)
    used |= not used.any()

    of_points = np.repeat(numbers, [curve.vgs.size for curve in few]).astype(np.intp)
    distinct, renumbered = np.unique(np.concatenate([groups, of_points]), return_inverse=True)
    groups, of_points = np.split(renumbered, [groups.size])
    keys = (*start.free, "gate_capacitance")
    free = tuple(key for key in keys if key not in (*held, "back_gate_capacitance"))
    # Unless it is stated, a back gate's capacitance is known only as a share of the gate's.
    stated = device.back_gate_capacitance or "back_gate_capacitance" in held
    ratio = None if stated else start.card.back_gate_capacitance / start.card.gate_capacitance
    points = joined(few) if few else _implied_curve(sweeps)
    posed = _Model(Problem(points, of_points, card, free, ratio, flat_band_held=True))

    fitted = sweeps.select(used)
    wander = float(np.hypot(start.wander, _WANDER * posed.problem.volts))
    shifts = Unknown(
        np.zeros(distinct.size), wander, known="roughly", owners=[groups[used], of_points]
    )
    unknowns = _unknowns(posed.problem, card, fitted, device, errors) | {"shifts": shifts}
    for key in held.keys() & unknowns.keys() - set(_SIZES):
        unknowns[key] = Unknown(held[key], _EXACT * unknowns[key].size, known="given")
    if beyond:
        unknowns |= other_physics(card, free, 1 / float(chord(fitted).max()))
    blocks = _blocks(posed, fitted, groups[used], bool(few))
    if (solution := solve(blocks, unknowns, beyond.solution.values if beyond else None)) is None:
        return None

    values = solution.values
    channel = posed.channel(values, sweeps, values["shifts"][groups])
    found = posed.card(values)
    middle = np.concatenate(
        [found.overdrive(at.vgs, at.vbs) - at.vds / 2 for at in (points, sweeps)]
    )
    return JointFit(
        found.replace(**{key: float(v) for key, v in found if isinstance(v, np.floating)}),
        free,
        solution,
        used,
        misfit_of(sweeps, Parasitics.of(values).around(channel, sweeps)),
        float(np.sqrt(np.mean(posed.current_misfit(values) ** 2))) if few else np.nan,
        (float(middle.min()), float(middle.max())),
        posed,
    )
