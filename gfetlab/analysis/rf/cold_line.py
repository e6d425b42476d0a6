"""The gate resistance and the contacts, from the channel as a uniform RC line at Vds = 0."""

from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array, Indices
from gfetlab.models.two_port import Complex, matrix

from .parasitics import Contacts, FittedParasitics, Parasitics, strays
from .solver import Block, Solution, Unknown, Values, solve
from .sweeps import Sweeps, chord, misfit_of

# More gate voltages than this add time and little knowledge.
_MOST_BIASES = 24
# A side of the Dirac point has contacts of its own if it has this many gate voltages.
_FEWEST_ON_A_SIDE = 2
# Contacts follow the gate. Toward the Dirac point they may change by about this share.
_CONTACT_CHANGE = 0.15
_STEP = 0.05
"""Of the gate, in V, over which the contacts' slope is taken."""
_WIDE = (-20.0, 20.0)


def line_admittance(resistance: Array, capacitance: Array, jw: Complex) -> Complex:
    """Return the Y-parameters of a uniform RC line under a gate, from ground to the drain."""
    gamma = np.sqrt(jw * resistance * capacitance)
    each_end = gamma * np.tanh(gamma / 2) / resistance
    return matrix(2 * each_end, -each_end, -each_end, gamma / np.tanh(gamma) / resistance)


@dataclass(frozen=True)
class ColdLine:
    solution: Solution
    """Its `contacts` are those of holes and of electrons, or one value for all. Each is at the
    gate voltage of least resistance."""
    neutral: float | None
    """The gate voltage of highest resistance, if that parts two sides."""
    vgs: Array
    """The gate voltages that were fitted, in rising order."""
    nearness: Array
    """For each: from 0 at its side's least resistance, up to 1 toward the Dirac point."""
    misfit: float
    """The rms in S."""

    def parasitics(self, sweeps: Sweeps) -> FittedParasitics:
        """Return the fitted parasitics at any sweeps of the same device.

        The source's contact follows Vgs, and the drain's follows Vgd.
        """
        ends = np.stack([sweeps.vgs, sweeps.vgs - sweeps.vds])
        around = np.add.outer([0, -_STEP, _STEP], ends)
        current = sweeps.vds * chord(sweeps)

        def contacts(values: Values) -> Contacts:
            fitted = _contacts(values, _sides(self.vgs, self.neutral), self.nearness)
            return Contacts.following(np.interp(around, self.vgs, fitted), _STEP, current)

        return FittedParasitics.of(self.solution, contacts)


def _contacts(values: Values, side: Indices, nearness: Array) -> Array:
    change = (values["change"][side] + values["bend"][side] * nearness) * nearness
    return np.asarray(values["contacts"][side] * (1 + change))


def _sides(gate: Array, neutral: float | None) -> Indices:
    return (gate > (np.inf if neutral is None else neutral)).astype(np.intp)


def _rough_elements(sweeps: Sweeps) -> tuple[Array, Array]:
    """Each sweep's whole resistance, and its gate capacitance."""
    y = sweeps.device
    lower = slice(y.shape[1] // 2)
    conductance = np.median(y[:, lower, 1, 1].real, axis=1)
    capacitance = np.median((y[..., 0, 0] / sweeps.jw)[:, lower].real, axis=1)
    return 1 / np.maximum(conductance, 1e-7), np.maximum(capacitance, 1e-16)


def _neutral(vgs: Array, resistance: Array) -> float | None:
    peak = float(vgs[np.argmax(resistance)])
    sides = (np.unique(vgs[side].round(2)).size for side in (vgs < peak, vgs > peak))
    return peak if min(sides) >= _FEWEST_ON_A_SIDE else None


def fit_cold_line(sweeps: Sweeps) -> ColdLine | None:
    """Fit the sweeps without drain bias as a line between resistors. None if there are none.

    Returns
    -------
    ColdLine
        With the `gate_resistance` and the `contacts` (source plus drain) in ohm, and the
        `overlap_capacitance` in F.

    Notes
    -----
    With r the channel's resistance and C its capacitance, gamma = sqrt(j omega r C) and
    t = r tanh(gamma/2)/gamma, the channel has Z = [[r coth(gamma)/gamma, t], [t, 2t]]. Each gate
    voltage has its own r and C, so no model of the graphene enters, and any FET will do. The
    resistors, the overlaps and the strays that de-embedding leaves are common to all.

    Each side of the Dirac point has its own contacts, which may change smoothly with the gate.
    Ungated graphene counts as contact. They are well determined only if omega r C passes about one.
    """
    sweeps = sweeps.select(sweeps.cold & np.isfinite(sweeps.vgs))
    if not len(sweeps):
        return None
    neutral = _neutral(sweeps.vgs, _rough_elements(sweeps)[0])
    # At the Dirac point itself, the contacts belong to neither side.
    usable = np.array([i for i in np.argsort(sweeps.vgs) if sweeps.vgs[i] != neutral])
    places = np.linspace(0, usable.size - 1, min(usable.size, _MOST_BIASES)).round().astype(int)
    sweeps = sweeps.select(usable[places])

    whole, capacitance = _rough_elements(sweeps)
    contacts, side = float(whole.min()) / 3, _sides(sweeps.vgs, neutral)
    typical, own = float(np.median(capacitance)), [np.arange(len(sweeps))]
    sides = np.zeros(side.max() + 1)
    least = np.array([whole[side == each].min() for each in side])
    nearness = (whole - least) / max(np.ptp(whole), whole.min())
    unknowns = {
        "gate_resistance": Unknown(contacts / 3, contacts, (0, np.inf)),
        "overlap_capacitance": Unknown(typical / 50, typical, (0, np.inf)),
        "contacts": Unknown(sides + contacts, contacts, (0, np.inf), owners=[side]),
        "change": Unknown(sides, _CONTACT_CHANGE, known="roughly", owners=[side]),
        "bend": Unknown(sides, _CONTACT_CHANGE, known="roughly", owners=[side]),
        # The logarithm of the whole resistance, which the data fixes whatever the contacts are.
        "whole": Unknown(0 * whole, 1.0, _WIDE, owners=own),
        "capacitance": Unknown(0 * whole, 1.0, _WIDE, owners=own),
        **strays(sweeps, 3 * contacts),
    }

    def model(values: Values) -> Complex:
        both = _contacts(values, side, nearness)
        resistance = whole * np.exp(values["whole"]) - both
        resistance = np.maximum(resistance, 1e-3 * whole)
        stored = capacitance * np.exp(values["capacitance"])
        channel = line_admittance(resistance[:, None], stored[:, None], sweeps.jw)
        return Parasitics.of(values, Contacts.even(both)).around(channel, sweeps)

    block = Block(lambda values: model(values) - sweeps.s, sweeps.weighted, (*sweeps.s.shape, 2))
    if (solution := solve([block], unknowns)) is None:
        return None
    misfit = np.sqrt(np.mean(misfit_of(sweeps, model(solution.values)) ** 2))
    return ColdLine(solution, neutral, sweeps.vgs, nearness, float(misfit))
