"""How quickly a sensor follows its doses: Langmuir's rate constants, and the analyte's delay.

One kind of site fills as d(theta)/dt = kon c (1 - theta) - koff theta. After each mark the signal
therefore relaxes toward that dose's equilibrium at the rate kon c + koff. The equilibria are left
free here, so the rates are evidence of their own, and koff/kon can be held against the half dose.

"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import least_squares
from scipy.special import exprel

from gfetlab.basics.arrays import Array
from gfetlab.results.estimate import Estimate, unknown

IF_BINDING_SETS_THE_PACE = "if binding sets the pace, and not transport to the surface"
# The parameters are ln koff, ln kon, the logarithm of the rate after a mark that is no dose, the
# delay, and the time of mixing. Those two and the limits are in units of the marks' spacing.
_SLOWEST, _QUICKEST, _LONGEST_DELAY = 0.3, 1e4, 0.3
# Where doses differ, the high ones show the response, and koff may be as slow as a tight binder's.
_SLOWEST_RELEASE = 0.02
# Each is held loosely to where it began, so that one which the record does not show stays finite.
_LOOSE = np.array([3.0, 4.0, 3.0, 0.3, 0.1])
# The delays and times of mixing that the search may start from. A quick response needs the first:
# from the others it would end with mixing in the place of its rate.
_FIRST_LAGS = ((1e-4, 1e-4), (0.003, 5e-3), (0.04, 5e-3), (0.12, 5e-3))
_LARGEST_ERROR = 0.35
_NUDGE, _NO_LAG = 1e-4, 1e-3
_WHILE_MIXING = np.r_[0, np.geomspace(0.03, 8, 20)]


@dataclass(frozen=True)
class Rates:
    logarithms: Array
    """The fit's parameters, of which the last two are the times themselves."""
    covariance: Array
    doses_differ: bool
    time_unit: float = 1.0
    """In s."""

    @property
    def release_time(self) -> float:
        """1/koff in s, however unsure. No dose takes longer to act."""
        return self.time_unit * math.exp(-self.logarithms[0])

    def constants(self) -> dict[str, Estimate]:
        """Return kon in 1/s for a unit of dose, koff in 1/s, and their ratio, a dose."""
        if not self.doses_differ:
            return {}
        found = {}
        for name, powers, otherwise in (
            ("kon", [0, 1, 0, 0, 0], "higher doses do not act measurably quicker"),
            ("koff", [1, 0, 0, 0, 0], "no low dose or blank shows its rate; wait longer after one"),
            ("dissociation_constant", [1, -1, 0, 0, 0], "it needs both kon and koff"),
        ):
            value = math.exp(self.logarithms @ powers) / self.time_unit ** sum(powers)
            error = math.sqrt(powers @ self.covariance @ powers)
            known = error < _LARGEST_ERROR
            found[name] = (
                Estimate(value, value * error, IF_BINDING_SETS_THE_PACE)
                if known
                else unknown(otherwise)
            )
        return found if any(each.value for each in found.values()) else {}


@dataclass(frozen=True)
class Binding:
    moments: Array
    doses: Array
    """NaN for a mark that is no dose. All such marks share one rate."""
    usual: float
    """The usual time between two marks, in the unit of `moments`."""

    def rows(self, time: Array, parameters: Array) -> Array:
        """For each mark, the signal that follows a step of 1 in the equilibrium.

        Each liquid replaces the one before exponentially, and acts by its share. The equation stays
        linear in the equilibria, and is integrated over intervals within which it is nearly steady.
        """
        koff, kon, other = np.exp(parameters[:3])
        rates = np.where(np.isnan(self.doses), other, koff + kon * self.doses)
        starts = self.moments + parameters[3] * self.usual
        mixing = max(parameters[4] * self.usual, 1e-9)
        grid = np.union1d(time, starts[:, None] + mixing * _WHILE_MIXING)
        since = np.maximum(grid - starts[:, None], 0)
        # In each interval, how long the cell holds this liquid or a later one; and then this one.
        later = np.diff(since + mixing * np.expm1(-since / mixing), prepend=0.0)
        own = np.maximum(-np.diff(later, axis=0, append=0.0), 0)
        driven = np.cumsum((rates[:, None] * own)[::-1], axis=0)[::-1]
        spent = driven[0] + koff * (np.diff(grid, prepend=grid[0]) - later[0])
        # This solves y[n] = y[n - 1] exp(-spent[n]) + (1 - exp(-spent[n])) driven[n] / spent[n].
        bands = np.array([np.ones(grid.size), -np.exp(-np.roll(spent, -1))])
        signal = solve_banded((1, 0), bands, (driven * exprel(-spent)).T, check_finite=False)
        return np.asarray(signal[np.searchsorted(grid, time)].T)

    def fit(
        self, time: Array, seen: Array, others: Array, data: Array, tau: float, start: Rates | None
    ) -> tuple[Rates, Array]:
        """Fit the rates and the delay, and solve for the linear terms at each step of the search.

        Parameters
        ----------
        time, seen
            Where the signal is evaluated, and the matrix that takes it from there to `data`.
        others, data
            The drift's columns and the record, both made white.
        tau, start
            A guess of the response time, and an earlier fit if there is one.

        Returns
        -------
        The rates, and what their uncertainty adds to the covariance of the linear terms.
        """

        def solved(parameters: Array) -> tuple[Array, Array]:
            design = np.column_stack([seen @ self.rows(time, parameters).T, others])
            terms = np.linalg.lstsq(design, data)[0]
            return terms, data - design @ terms

        given = self.doses[self.doses > 0]
        low, high = (given.min(), given.max()) if given.size else (1.0, 1.0)
        slow, quick = (math.log(each / self.usual) for each in (_SLOWEST, _QUICKEST))
        differ = np.unique(self.doses[np.isfinite(self.doses)]).size > 1
        release = math.log(_SLOWEST_RELEASE / self.usual) if differ else slow
        lower = np.array([release, slow - math.log(100 * high), slow, 0.0, 0.0])
        upper = np.array([quick, quick - math.log(low), quick, _LONGEST_DELAY, _LONGEST_DELAY])
        rate = -math.log(max(tau, 0.01 * self.usual))
        guesses = [
            np.clip([rate + faster, rate + faster - half, rate + faster, *lags], lower, upper)
            for faster, half, lags in product(
                (-1.0, 0.0, 1.5), np.log(np.geomspace(low, 10 * high, 3)), _FIRST_LAGS
            )
        ]
        guesses += [start.logarithms] if start else []
        best = min(guesses, key=lambda each: float(np.linalg.norm(solved(each)[1])))
        freedom = data.size - others.shape[1] - self.moments.size - best.size

        def residual(parameters: Array) -> Array:
            return np.append(solved(parameters)[1] / sigma, (parameters - best) / _LOOSE)

        for _ in range(2):
            sigma = max(float(np.linalg.norm(solved(best)[1])) / math.sqrt(freedom), 1e-12)
            found = least_squares(residual, best, bounds=(lower, upper), x_scale=_LOOSE, ftol=1e-4)
            best = found.x
        curvature = found.jac.T @ found.jac
        if best[3] + best[4] < _NO_LAG:
            # So little mixing is just a delay. Neither can grow at the other's cost below zero.
            curvature[4, 4] += _NO_LAG**-2
        covariance = np.linalg.inv(curvature)
        nudged = np.array([solved(best + _NUDGE * each)[0] for each in np.eye(best.size)])
        slopes = (nudged - solved(best)[0]) / _NUDGE
        return Rates(best, covariance, differ), slopes.T @ covariance @ slopes
