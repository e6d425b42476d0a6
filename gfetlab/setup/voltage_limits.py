"""Voltage limits. The plan is checked with these before a run, and each move during it."""

from gfetlab.errors import InputError

from .bench import VOLTAGE_KEYS, Terminal

# A ramp is a staircase; no ramp step is higher than the slew rate allows in this many seconds.
RAMP_TICK = 0.02


def narrowed(bench: tuple[float, float], device: tuple[float, float] | None) -> tuple[float, float]:
    """A device's limits can only narrow the bench's."""
    return bench if device is None else (max(bench[0], device[0]), min(bench[1], device[1]))


def check_level(
    terminal: Terminal, level: float, limits: tuple[float, float] | None, whose: str = "the"
) -> None:
    """Refuse a level beyond the limits, or on a terminal that has no source (no limits)."""
    key = VOLTAGE_KEYS[terminal]
    if limits is None:
        raise InputError(
            f"{key} is set, but the bench has no [{terminal}]. Add one, or drop {key}."
        )
    if not limits[0] <= level <= limits[1]:
        raise InputError(
            f"{key} = {level:g} V is beyond {whose} {terminal} limits of {limits[0]:g} V to "
            f"{limits[1]:g} V. Narrow the sweep, or change the limits if the device can take it."
        )
