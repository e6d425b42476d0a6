"""Mobilities from a sweep at low field: the constant-mobility fit, a sheet's, and their range."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.constants import e

from .curves import SIDES, Carriers
from .low_field import MOST_FOLLOWING, LowFieldFit, LowFieldSweep, Physics, fit_low_field

LEAST_POINTS = 11

_ADDED, _DETOURS = (-3.0, -1.5, -0.7), (0.3, 0.4, 0.5, 0.6, 0.65, 0.7, 0.75, 0.8)
# Detours are tried only above this rms error. They, and a pointed minimum, are believed only if
# they bring it down to these parts.
_PLAIN_ENOUGH, _EVIDENCE, _POINTED_EVIDENCE = 0.005, 0.6, 0.3
# A fit is as good as the best if its rms error is below either of these.
_AS_GOOD, _TIMES_THE_BEST = 0.003, 1.3
_MOST_POINTS = 60
# Among puddles, a short-range resistivity lowers the slope of the conductance by this many times
# its product with the least conductance: 4 if they conduct side by side, and 2 with detours.
_AMONG_PUDDLES = 4.0
_SHORT_RANGE = 100.0
"""The most, in ohm per square, that is put down to the sheet where the contacts are not known."""
# A branch has a mobility if the resistance falls below this part of its peak there.
_FAR_ENOUGH = 0.6
# The form's own relative error in the mobility is the first of these, plus the second over the
# square of the ratio by which the sheet's resistance falls in the sweep.
_FORM_ERROR, _NEAR_THE_MINIMUM = 0.01, 1.2


@dataclass(frozen=True)
class SheetMobility:
    """The mobility of a sheet whose resistance was measured without contacts, in SI units."""

    sides: dict[Carriers, tuple[float, float]]
    """The mobility and its relative error, for each branch that the sweep reaches."""
    short_range: float
    puddles: float
    neutral: float
    """Where on the sweep's overdrive the sheet is neutral."""


def constant_mobility_fit(sweep: LowFieldSweep) -> LowFieldFit:
    """Fit R = Rc + (L/W) / (e mu sqrt(n^2 + n0^2)) to a gate sweep.

    Returns
    -------
    LowFieldFit
        With the mobility in m^2/V/s, and Rc in ohm as its `constant`.

    Notes
    -----
    This is the form of Kim et al., Applied Physics Letters 94, 062107 (2009): one mobility for both
    kinds of carrier at any density, and constant contacts. The density n allows for the quantum
    capacitance. Relative residuals are minimised, and correlated ones count as fewer points.
    """
    return fit_low_field(sweep, [Physics()], held=("asymmetry", "sharpness", "junction"))[0]


def _sheet_fits(sweep: LowFieldSweep, held: Collection[str] = ()) -> list[LowFieldFit]:
    """Fit with constant contacts. The fit to believe comes first, and then others worth a try."""
    # With an electrolyte, a round and a pointed minimum are two separate solutions.
    fits = fit_low_field(sweep, [Physics(puddles=1.0)] * 2, held, sharpness=np.array([2.2, 1.0]))
    if fits[1].rms_error < _POINTED_EVIDENCE * fits[0].rms_error:
        fits.reverse()
    if math.isclose(fits[0].mobility, fits[1].mobility, rel_tol=_FORM_ERROR):
        fits.pop()
    if fits[0].rms_error < _AS_GOOD:
        return fits
    detours = _ADDED if fits[0].rms_error < _PLAIN_ENOUGH else _ADDED + _DETOURS
    kinds = [Physics(detour, puddles=1.0) for detour in detours]
    roundest = max(fits, key=lambda fit: fit.puddles)
    best = min(fit_low_field(sweep, kinds, held, roundest), key=lambda fit: fit.rms_error)
    return [best, fits[0]] if best.rms_error < _EVIDENCE * fits[0].rms_error else fits


def _lost_among_puddles(fit: LowFieldFit, short_range: float) -> float:
    """The part by which a short-range resistivity has lowered a fit's mobility."""
    least_conductance = float(e) * fit.mobility * fit.puddles
    return _AMONG_PUDDLES * (1 - max(fit.physics.detour, 0) / 1.5) * short_range * least_conductance


def _form_error(sweep: LowFieldSweep, fit: LowFieldFit) -> float:
    """A sweep that stays near the minimum leaves more of the slope to the form."""
    channel = sweep.resistance - min(fit.constant, 0.9 * sweep.resistance.min())
    return _FORM_ERROR + _NEAR_THE_MINIMUM * float(channel.min() / channel.max()) ** 2


def sheet_mobility(sweep: LowFieldSweep) -> SheetMobility:
    """Find the mobility of each branch from a sheet resistance against the gate.

    Parameters
    ----------
    sweep
        In ohm per square, from four probes or from several lengths.

    Notes
    -----
    Far out, 1/sigma = rho_s + 1/(e mu n): mu is the slope of the conductance against the density,
    once a constant short-range resistivity rho_s is taken out. The form of `low_field` carries that
    slope through the minimum, whose shape is free. Puddles and rho_s together lower the slope by a
    few per cent, which is added back.

    The error joins the fit's own, half of what was added back, a quarter of how far a rival shape
    lies, and at least 1 % for the form. Quick traps pass for a lower mobility.
    """
    fits = _sheet_fits(sweep, held=["junction"])
    fit, lost = fits[0], _lost_among_puddles(fits[0], fits[0].constant)
    # Another shape widens the error if it fits nearly as well, or if it only lacks the detours.
    rival = (
        fits[-1] if fit.physics.detour or _EVIDENCE * fits[-1].rms_error < fit.rms_error else fit
    )
    neutral = float(fit.unknowns[2] * np.ptp(sweep.overdrive))
    sides = {}
    for carriers, side in SIDES.items():
        branch = sweep.resistance[side * (sweep.overdrive - neutral) > 0]
        if branch.size and branch.min() < _FAR_ENOUGH * sweep.resistance.max():
            changed = rival.mobility_of(side) / fit.mobility_of(side) - 1
            error = math.hypot(
                fit.relative_error(side), lost / 2, changed / 4, _form_error(sweep, fit)
            )
            sides[carriers] = fit.mobility_of(side) * (1 + lost), error
    return SheetMobility(sides, fit.constant, fit.puddles, neutral)


def mobility_ranges(sweep: LowFieldSweep) -> dict[int, tuple[float, float]]:
    """Fit other sound physics to a gate sweep, and find the mobilities of all that fits as well.

    Parameters
    ----------
    sweep
        Between two terminals.

    Returns
    -------
    dict
        The lowest and the highest in m^2/V/s: of holes at -1, of electrons at 1, and of their
        mean at 0.

    Notes
    -----
    The form of `low_field` is fitted with constant contacts, and with eight kinds that follow the
    gate. Where the minimum's shape shows detours among puddles, each is fitted with those too. A
    fit counts if its rms error is below 0.3 %, or below 1.3 times the closest one's. Up to 100 ohm
    per square of the constant part may be the sheet's short-range resistivity. Each end includes
    two of the form's own errors.

    A strip of graphene beside the metal can follow the gate just as the channel does, and no curve
    can then tell the two apart. So the upper end rests on an assumption: the part of the contacts
    that follows the gate is at most 3.5 times their constant part, and 1.5 times the channel. Quick
    traps, and a wrong capacitance, are not among this physics.
    """
    # Half of the points are chosen by their resistance, so that the peak keeps its shape.
    way = np.cumsum(np.abs(np.diff(np.log(sweep.resistance), prepend=np.log(sweep.resistance[0]))))
    way = way / way[-1] + np.linspace(0, 1, way.size)
    kept = np.unique(np.searchsorted(way, np.linspace(0, way[-1], _MOST_POINTS)))
    few = replace(sweep, overdrive=sweep.overdrive[kept], resistance=sweep.resistance[kept])
    sheets = _sheet_fits(few)
    ways = list(product((1.0, MOST_FOLLOWING), (1.0, 2.5), (1.0, 0.5)))
    families = [
        [
            sheet,
            *fit_low_field(few, [Physics(*sheet.physics[:2], *way) for way in ways], start=sheet),
        ]
        for sheet in sheets
    ]
    as_good = max(_AS_GOOD, _TIMES_THE_BEST * min(fit.rms_error for fit in families[0]))
    ends = []
    for fit in (each for family in families for each in family if each.rms_error <= as_good):
        short_range = min(fit.constant * sweep.width / sweep.length, _SHORT_RANGE)
        slack, lost = 1 + 2 * _form_error(sweep, fit), _lost_among_puddles(fit, short_range)
        ends += [(fit, 1 / slack), (fit, slack * (1 + lost))]
    found = {side: [fit.mobility_of(side) * by for fit, by in ends] for side in (-1, 0, 1)}
    return {side: (min(each), max(each)) for side, each in found.items()}
