"""Errors that all points share. Each moves the data by one sigma, and the fits follow it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.uncertain import error_of, relative_error
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import HELD_KEYS, Device

from .curves import Curve, drain_offset, joined

SCATTER = "scatter and misfit"
TRAPS = "slow traps and drift"
CURRENT_GAIN, AC_GAIN = "the current's gain", "the AC path's gain"
SIGNAL_DIVIDER = "the signal's divider"
# These standard errors apply where the bench file states none. An SMU's are half of what the 2400's
# specifications allow, and an amplifier's gain is as good as its 1 % resistors.
_SMU_GAIN, _PREAMPLIFIER_GAIN, _DIVIDER = 5e-4, 0.01, 0.01
_CORNER = 0.03
_LEAST_OFFSET, _OFFSET_PER_VOLT = 2e-4, 2e-4
OFFSET_PRECISION = 3e-4
"""The part of the least drain voltage to which a step measures that source's offset."""


@dataclass(frozen=True)
class SystematicError:
    """How the truth differs from what was recorded. Gains and scales are relative."""

    cause: str = SCATTER
    gate_scale: float = 0.0
    """It stretches the gate voltage about the flat band."""
    gate_offset: float = 0.0
    drain_offset: float = 0.0
    current_gain: float = 0.0
    noise_gain: float = 0.0
    trap_shift: float = 0.0
    mode: int = 0
    """The column of a curve's `trap_shift_errors` that `trap_shift` multiplies."""
    given: float = 0.0
    key: str = ""
    """The card's key that `given` changes."""

    def times(self, factor: float) -> Self:
        sizes = [each.name for each in fields(self) if each.type is float]
        return replace(self, **{name: factor * getattr(self, name) for name in sizes})

    def gate(self, curve: Curve, flat_band: Array | float) -> Array:
        """Return a curve's effective gate voltage in V, as it would be with this error."""
        swing = curve.vgs_effective - flat_band
        vgs = curve.vgs_effective + self.gate_offset + self.gate_scale * swing
        if self.trap_shift:
            vgs = vgs - self.trap_shift * curve.trap_shift_errors[:, self.mode]
        return vgs

    @property
    def on_noise(self) -> float:
        """The factor by which this error changes f S/I^2."""
        return ((1 + self.noise_gain) / (1 + self.current_gain)) ** 2


NO_SYSTEMATIC = SystematicError()


class Budget(dict[str, float]):
    """A result's variance, by cause."""

    def add(self, cause: str, error: float) -> Self:
        self[cause] = self.get(cause, 0.0) + float(error) ** 2
        return self

    @property
    def error(self) -> float:
        return float(np.sqrt(sum(self.values())))

    @property
    def shared(self) -> tuple[tuple[str, float], ...]:
        """The errors that stay the same from day to day: given values and gains, but no offset."""
        lasting = (*map(given_cause, HELD_KEYS), CURRENT_GAIN, AC_GAIN)
        return tuple((cause, self[cause] ** 0.5) for cause in lasting if self.get(cause))

    @property
    def limited_by(self) -> str | None:
        return max(self, key=self.__getitem__) if self.error else None


def given_cause(key: str) -> str:
    return f"the given {key.replace('_', ' ')}"


def of_given(device: Device) -> Iterator[SystematicError]:
    """Yield an error for each size or capacitance that the user gave with one."""
    for key, error in device.given_errors().items():
        yield SystematicError(given_cause(key), given=error / getattr(device, key), key=key)


def of_traps(curves: Sequence[Curve]) -> Iterator[SystematicError]:
    """Yield an error for each independent mode of the trap shift's uncertainty."""
    for mode in range(curves[0].trap_shift_errors.shape[1]):
        yield SystematicError(TRAPS, trap_shift=1.0, mode=mode)


def offset_error(bench: Bench, terminal: str) -> float:
    """Return the standard error in V of a source whose offset is not corrected.

    It is the offset that `calibrate` found, with its error. Without a calibration it is 0.02 % of
    the source's highest output, and at least 0.2 mV, over any divider.
    """
    source = getattr(bench, terminal)
    if bench.calibration and (found := bench.calibration.values.get(f"{terminal}.offset")):
        return float(np.hypot(found, error_of(found)))
    return float(max(_LEAST_OFFSET, _OFFSET_PER_VOLT * source.highest_output) / source.divider)


def current_gain_error(bench: Bench, through_preamplifier: bool) -> float:
    """Return the relative standard error of the gain with which the drain current was read."""
    if through_preamplifier:
        return relative_error(bench.paths.dc.gain, _PREAMPLIFIER_GAIN)
    return _SMU_GAIN


def ac_gain_error(bench: Bench) -> float:
    """The relative standard error of the AC path's gain."""
    return relative_error(bench.paths.ac.gain, _PREAMPLIFIER_GAIN)


def divider_error(bench: Bench) -> float:
    """The relative standard error of the gate signal's size. A monitor leaves none."""
    signal = bench.gate_signal
    if signal is None or signal.monitor or signal.divider == 1:
        return 0.0
    return relative_error(signal.divider, _DIVIDER)


def ac_corner(bench: Bench) -> tuple[float, float] | None:
    """The AC path's low-pass corner and its standard error, in Hz: 3 % until it is calibrated."""
    if not (corner := bench.paths.ac.low_pass):
        return None
    measured = bench.calibration and bench.calibration.values.get("ac.low_pass")
    return corner, error_of(measured or None, _CORNER * corner)


def of_bench(
    bench: Bench, curves: Sequence[Curve], through_preamplifier: bool, noise: bool
) -> Iterator[SystematicError]:
    """Yield the errors that the bench adds to all points of some curves.

    They are both sources' offsets, the current's gain, and with `noise` the AC path's gain. Each is
    what the bench file or its calibration states, or else a usual value for such an instrument. An
    offset of the drain that the step measured leaves only `OFFSET_PRECISION`.
    """
    if not any(curve.biased.any() for curve in curves):
        return
    points = joined([curve.select(curve.biased) for curve in curves])
    yield SystematicError("the gate's offset", gate_offset=offset_error(bench, "gate"))
    measured = drain_offset(points, bench)
    left = OFFSET_PRECISION * float(np.abs(points.vds_set).min())
    yield SystematicError(
        "the drain's offset", drain_offset=left if measured else offset_error(bench, "drain")
    )
    gain = current_gain_error(bench, through_preamplifier)
    yield SystematicError(CURRENT_GAIN, current_gain=gain)
    if noise:
        yield SystematicError(AC_GAIN, noise_gain=ac_gain_error(bench))
