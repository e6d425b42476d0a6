"""What lies between a transistor's channel and the probes, beyond what its dummies show.

No dummy is quite the device's own pads and leads. A femtofarad that is left at the drain moves
the contacts by 16 %, and the residuals do not reveal it. So every fit finds these strays too,
within what may be expected of them, and its errors include them.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.models.two_port import (
    Complex,
    admittance,
    in_series,
    inverse,
    matrix,
    overlaps,
    product,
    scattering,
)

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
class Contacts:
    """The two resistances in ohm. An array has one value for each bias."""

    source: Array | float = 0.0
    drain: Array | float = 0.0
    source_by_vgs: Array | float = 0.0
    source_by_vds: Array | float = 0.0
    drain_by_vgs: Array | float = 0.0
    drain_by_vds: Array | float = 0.0
    """How each one's drop grows with each voltage at a fixed current, if it follows the gate."""

    @classmethod
    def even(
        cls, both: Array | float, by_vgs: Array | float = 0.0, by_vds: Array | float = 0.0
    ) -> "Contacts":
        """Give each contact half of these."""
        return cls(both / 2, both / 2, by_vgs / 2, by_vds / 2, by_vgs / 2, by_vds / 2)

    @classmethod
    def following(cls, both: Array, step: float, current: Array, share: float = 1.0) -> "Contacts":
        """Build them from what both would have at the gate's voltage against each one.

        `both` is (here, a step below, a step above) by (source, drain) by bias. The gate has this
        `share` in that voltage.
        """
        here, below, above = both / 2
        source, drain = current * (above - below) / (2 * step)
        return cls(here[0], here[1], share * source, 0.0, share * drain, -drain)

    def __add__(self, other: "Contacts") -> "Contacts":
        return Contacts(*map(np.add, astuple(self), astuple(other)))

    @property
    def both(self) -> Array | float:
        return self.source + self.drain

    def _impedance(self, asymmetry: float) -> Complex:
        source, both = (np.reshape(v, (-1, 1)) for v in (self.source + asymmetry, self.both))
        return matrix(source, source, source, both)

    def _left(self) -> Complex:
        """Return what the changes of their resistances leave of Vgs and Vds."""
        by_vgs, by_vds = self.source_by_vgs, self.source_by_vds
        lost = by_vgs, by_vds, by_vgs + self.drain_by_vgs, by_vds + self.drain_by_vds
        return np.eye(2) - matrix(*(np.reshape(each, (-1, 1)) for each in lost))

    def around(self, channel: Complex, asymmetry: float = 0.0) -> Complex:
        y = in_series(channel, self._impedance(asymmetry))
        follows_the_gate = np.any(self.source_by_vgs) or np.any(self.drain_by_vgs)
        return product(y, self._left()) if follows_the_gate else y

    def inside(self, y: Complex, asymmetry: float = 0.0) -> Complex:
        return in_series(product(y, inverse(self._left())), -self._impedance(asymmetry))


@dataclass(frozen=True)
class Parasitics:
    """What lies around the channel, from it outward, in ohm, F, H, S and s."""

    contacts: Contacts = Contacts()
    asymmetry: float = 0.0
    """What the source's contact has more than that, and the drain's less."""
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
    def of(cls, values: Values, contacts: Contacts = Contacts()) -> "Parasitics":
        """Take those of a fit's values that are its fields."""
        own = {each.name: values[each.name] for each in fields(cls) if each.name in values}
        return replace(cls(**own), contacts=contacts)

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
        y = self.contacts.around(channel, self.asymmetry)
        y = in_series(y + overlaps(sweeps.frequency, self.overlap_capacitance), self._leads(sweeps))
        return scattering(y + self._pads(sweeps)) * self._turn(sweeps)

    def inside(self, s: Complex, sweeps: Sweeps) -> Complex:
        """The inverse of `around`."""
        y = admittance(s / self._turn(sweeps)) - self._pads(sweeps)
        y = in_series(y, -self._leads(sweeps))
        y = y - overlaps(sweeps.frequency, self.overlap_capacitance)
        return self.contacts.inside(y, self.asymmetry)


@dataclass(frozen=True)
class FittedParasitics:
    values: Parasitics
    nudged: Sequence[tuple[float, Parasitics]] = ()
    """Their independent errors, each after its weight, as a `Solution` has them."""

    @classmethod
    def of(cls, solution: Solution, contacts: Callable[[Values], Contacts]) -> "FittedParasitics":
        def at(values: Values) -> Parasitics:
            return Parasitics.of(values, contacts(values))

        return cls(at(solution.values), [(weight, at(each)) for weight, each in solution.nudged])

    @property
    def contact_error(self) -> float:
        here = self.values.contacts.both
        changes = [w * np.mean(each.contacts.both - here) for w, each in self.nudged]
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
