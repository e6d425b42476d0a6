"""The full equation of motion (7 to 10), integrated in time, and the current that follows it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from gfetlab.basics.arrays import Array
from gfetlab.errors import GfetlabError, InputError
from gfetlab.models.two_port import Complex

from .card import ResonatorCard
from .channel import drain_current
from .membrane import actuation, gate_force, membrane

_SAMPLES_PER_CYCLE = 32
_TOLERANCE = 1e-10
# The drum counts as landed here: closer to the gate, the force outruns any integrator.
_LANDED = 0.9
# A transient falls by exp(-pi) in Q cycles, and far more slowly beside a fold.
_MOST_RING_DOWNS = 60
_HIGHEST_Q = 5000


class PullIn(GfetlabError):
    """The drum has snapped to the gate."""


@dataclass(frozen=True)
class Motion:
    """The drum's deflection in m, its velocity in m/s and the drain current in A, by time in s."""

    time: Array
    z: Array
    velocity: Array
    current: Array


@dataclass(frozen=True)
class SteadySweep:
    """Phasors at the drive's frequency, against a gate voltage of cos(wt)."""

    frequency: Array
    z: Complex
    current: Complex


def simulate_resonator(
    card: ResonatorCard,
    vgs: float,
    vds: float,
    drive: Callable[[float], float],
    time: ArrayLike,
    start: tuple[float, float] | None = None,
) -> Motion:
    """Integrate the drum's motion in time, and work out the drain current.

    Parameters
    ----------
    card
        The device.
    vgs, vds
        The DC bias, in V.
    drive
        For a time in s, the voltage that is added to the gate.
    time
        The times to report, in s.
    start
        z in m and the velocity in m/s at the first time. By default the drum starts from rest.

    Returns
    -------
    Motion
        At each of the times.

    Raises
    ------
    PullIn
        If the bias or the drive takes the drum onto the gate.

    Notes
    -----
    The full nonlinear equation (7 to 10) is integrated, with the linear damping of the DC bias and
    no noise. The current follows the deflection at once, and holds no displacement current.
    """
    times, vc = np.asarray(time, float), float(actuation(vgs, vds))
    rest = membrane(card, vc)
    if np.isnan(rest.z):
        raise PullIn(f"The drum pulls in at Vgs = {vgs:g} V and Vds = {vds:g} V.")
    # Lengths are in gaps from the rest position, and times in 1/w0, so that small motions keep
    # their digits.
    w0, ks, gap = 2 * math.pi * float(rest.frequency), float(rest.stiffness), card.gap
    u0, q = float(rest.z) / gap, card.q
    linear, cubic = card.linear_stiffness / ks, card.cubic_stiffness * gap**2 / ks
    pull = float(gate_force(card, np.array(1.0), np.array(0.0))) / (ks * gap)

    def slopes(state: Array, phase: float) -> tuple[float, float]:
        offset, speed = state.tolist()
        u = u0 + offset
        if u > _LANDED:
            return 0.0, 0.0
        force = pull * ((vc + drive(phase / w0)) / (1 - u)) ** 2 - u * (linear + cubic * u * u)
        return speed, force - speed / q

    z, velocity = start or (float(rest.z), 0.0)
    states = odeint(
        slopes,
        (z / gap - u0, velocity / (gap * w0)),
        times * w0,
        rtol=_TOLERANCE,
        atol=1e-5 * _TOLERANCE,
        hmax=1.0,
        mxstep=2**31 - 1,
    )
    if states[:, 0].max() + u0 >= _LANDED:
        raise PullIn("The drive throws the drum onto the gate.")
    depth = gap * (u0 + states[:, 0])
    gate = vc + np.array([drive(each) for each in times])
    return Motion(times, depth, gap * w0 * states[:, 1], drain_current(card, gate, vds, depth))


def sweep_resonator(
    card: ResonatorCard,
    vgs: float,
    vds: float,
    amplitude: float,
    frequencies: Iterable[float],
    precision: float = 1e-4,
) -> SteadySweep:
    """Step a sinusoidal drive through some frequencies, and find the steady motion at each.

    Parameters
    ----------
    card, vgs, vds
        As for `simulate_resonator`.
    amplitude
        The drive's peak voltage, in V.
    frequencies
        In Hz, in the order in which they are visited.
    precision
        The relative change over Q cycles below which the motion counts as steady.

    Returns
    -------
    SteadySweep
        The phasors of z in m and of the current in A.

    Notes
    -----
    At each frequency the drum goes on from where it was. A rising and a falling sweep therefore
    differ where it is bistable. The time grows with Q, which may be at most 5000.
    """
    if card.q > _HIGHEST_Q:
        raise InputError(f"A sweep in time takes too long above a Q of {_HIGHEST_Q}.")
    last_cycle = np.linspace(-1, 0, _SAMPLES_PER_CYCLE + 1)
    cycles = np.append(0, math.ceil(card.q) + last_cycle)
    fundamental = 2 * np.exp(-2j * np.pi * last_cycle[1:]) / _SAMPLES_PER_CYCLE
    start, found = None, []
    for frequency in frequencies:

        def drive(time: float, w: float = 2 * math.pi * frequency) -> float:
            return amplitude * math.cos(w * time)

        z = complex(math.inf)
        for _ in range(_MOST_RING_DOWNS):
            motion = simulate_resonator(card, vgs, vds, drive, cycles / frequency, start)
            start = float(motion.z[-1]), float(motion.velocity[-1])
            z, before = complex(motion.z[2:] @ fundamental), z
            if abs(z - before) <= precision * abs(z):
                break
        else:
            raise GfetlabError(f"The motion at {frequency:g} Hz does not settle to a steady one.")
        found.append((frequency, z, motion.current[2:] @ fundamental))
    table = np.array(found, complex).reshape(-1, 3)
    return SteadySweep(table[:, 0].real, table[:, 1], table[:, 2])
