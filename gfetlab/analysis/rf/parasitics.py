"""What lies between a transistor's channel and the probes, beyond what its dummies show.

No dummy is quite the device's own pads and leads. A femtofarad that is left at the drain moves
the contacts by 16 %, and the residuals do not reveal it. So every fit finds these strays too,
within what may be expected of them, and its errors include them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import Complex, admittance, in_series, matrix, overlaps, scattering

from .solver import Solution, Unknown, Values
from .sweeps import Sweeps

# The standard error of a stray is this share of what the dummy shows, together with a least
# error: that of the calibration, of the probes' places and of fringes that the dummy lacks.
_DUMMY_ERROR = 0.05
# For each kind: the least error, and the error where there is no dummy.
_PAD, _FEED_THROUGH = (2e-15, 1e-13), (1e-15, 2e-14)
_INDUCTANCE, _RESISTANCE = (5e-12, 1e-10), (0.15, 2.0)
_LEAK = 2e-5
# A probe that stands 15 um from where it was calibrated delays its port by this much, in s.
_DELAY = 1e-13
# Source and drain differ by about this share of the two together.
_ASYMMETRY = 0.1


@dataclass(frozen=True)
class Parasitics:
    """What lies around the channel, from it outward, in ohm, F, H, S and s."""

    contact_resistance: Array | float = 0.0
    """Source plus drain. An array has one value for each bias."""
    asymmetry: float = 0.0
    """What the source's contact has more than half of that, and the drain's less."""
    overlap_capacitance: float = 0.0
    gate_resistance: float = 0.0

    gate_lead: float = 0.0
    drain_lead: float = 0.0
    source_lead: float = 0.0
    gate_inductance: float = 0.0
    drain_inductance: float = 0.0
    source_inductance: float = 0.0

    gate_pad: float = 0.0
    drain_pad: float = 0.0
    feed_through: float = 0.0
    gate_leak: float = 0.0
    drain_leak: float = 0.0

    gate_delay: float = 0.0
    drain_delay: float = 0.0

    @classmethod
    def of(cls, values: Values, **others: Any) -> "Parasitics":
        """Take those of a fit's values that are its fields."""
        own = {each.name: values[each.name] for each in fields(cls) if each.name in values}
        return cls(**own | others)

    def _contacts(self) -> Complex:
        both = np.reshape(self.contact_resistance, (-1, 1))
        source = both / 2 + self.asymmetry
        return matrix(source, source, source, both)

    def _leads(self, sweeps: Sweeps) -> Complex:
        gate = self.gate_resistance + self.gate_lead + sweeps.jw * self.gate_inductance
        drain = self.drain_lead + sweeps.jw * self.drain_inductance
        source = self.source_lead + sweeps.jw * self.source_inductance
        return sweeps.leads + matrix(gate + source, source, source, drain + source)

    def _pads(self, sweeps: Sweeps) -> Complex:
        across = sweeps.jw * self.feed_through
        gate = self.gate_leak + sweeps.jw * self.gate_pad
        drain = self.drain_leak + sweeps.jw * self.drain_pad
        return sweeps.pads + matrix(gate + across, -across, -across, drain + across)

    def _turn(self, sweeps: Sweeps) -> Complex:
        gate, drain = (np.exp(-sweeps.jw * each) for each in (self.gate_delay, self.drain_delay))
        return matrix(gate**2, gate * drain, gate * drain, drain**2)

    def around(self, channel: Complex, sweeps: Sweeps) -> Complex:
        """The S that the probes would see, with the channel's admittance at each sweep's nodes."""
        y = in_series(channel, self._contacts())
        y = in_series(y + overlaps(sweeps.frequency, self.overlap_capacitance), self._leads(sweeps))
        return scattering(y + self._pads(sweeps)) * self._turn(sweeps)

    def inside(self, s: Complex, sweeps: Sweeps) -> Complex:
        """The inverse of `around`."""
        y = admittance(s / self._turn(sweeps)) - self._pads(sweeps)
        y = in_series(y, -self._leads(sweeps))
        y = y - overlaps(sweeps.frequency, self.overlap_capacitance)
        return in_series(y, -self._contacts())


@dataclass(frozen=True)
class FittedParasitics:
    values: Parasitics
    nudged: Sequence[tuple[float, Parasitics]] = ()
    """Their independent errors, each after its weight, as a `Solution` has them."""

    @classmethod
    def of(cls, solution: Solution, contacts: Callable[[Values], Any]) -> "FittedParasitics":
        """`contacts` gives their sum at each bias."""

        def at(values: Values) -> Parasitics:
            return Parasitics.of(values, contact_resistance=contacts(values))

        return cls(at(solution.values), [(weight, at(each)) for weight, each in solution.nudged])

    @property
    def contact_error(self) -> float:
        here = self.values.contact_resistance
        changes = [w * np.mean(each.contact_resistance - here) for w, each in self.nudged]
        return float(np.linalg.norm(changes))


def _tee(z: Complex) -> Complex:
    """The gate's, the drain's and the source's arm, along a new first axis."""
    source = z[..., 0, 1]
    return np.stack([z[..., 0, 0] - source, z[..., 1, 1] - source, source])


def lead_resistances(sweeps: Sweeps) -> Array:
    """Read the gate's, the drain's and the source's lead off the short dummy, in ohm."""
    return np.asarray(np.median(_tee(sweeps.leads).real, axis=(1, 2)))


def strays(sweeps: Sweeps, contacts: float) -> dict[str, Unknown]:
    """The unknowns that every fit has beside its own. `contacts` is a guess of their sum."""

    def expected(shown: float, errors: tuple[float, float], dummy_noise: Array) -> Unknown:
        least, without_dummy = errors
        error = np.hypot(_DUMMY_ERROR * shown, least) if dummy_noise.all() else without_dummy
        return Unknown.near_zero(float(error))

    opened, shorted = sweeps.open_noise, sweeps.short_noise
    # The same differences that give a tee's arms give the legs of a pi, if Y12 changes its sign.
    legs = _tee(sweeps.pads * np.array([[1, -1], [-1, 1]]))
    pads = np.median((legs / sweeps.jw).real[..., -1], axis=1)
    inductances = np.median((_tee(sweeps.leads) / sweeps.jw).real[..., -1], axis=1)
    resistances = lead_resistances(sweeps)
    found = {
        "asymmetry": Unknown.near_zero(_ASYMMETRY * contacts + _RESISTANCE[0]),
        "feed_through": expected(pads[2], _FEED_THROUGH, opened),
    }
    for index, name in enumerate(("gate", "drain", "source")):
        found[f"{name}_lead"] = expected(resistances[index], _RESISTANCE, shorted)
        found[f"{name}_inductance"] = expected(inductances[index], _INDUCTANCE, shorted)
        if name != "source":
            found[f"{name}_pad"] = expected(pads[index], _PAD, opened)
            found[f"{name}_leak"] = Unknown.near_zero(_LEAK)
            found[f"{name}_delay"] = Unknown.near_zero(_DELAY)
    return found
