"""What the statistics keep of one device: little, so that a wafer of any size fits in memory."""

from dataclasses import dataclass, field

import numpy as np

from gfetlab.analysis.current.curves import dirac_point
from gfetlab.analysis.device import DeviceAnalysis
from gfetlab.analysis.noise.fit import has_noise
from gfetlab.basics.arrays import Array
from gfetlab.models.cards import convention_of
from gfetlab.models.channel import ChannelCard
from gfetlab.results.status import Status

# A fit this close places the Dirac point better than the few points around the minimum do.
_GOOD_FIT = 0.01


@dataclass(frozen=True)
class NoiseSweep:
    """One noise sweep of one device. Voltages are in V, and levels and their errors are f S/I^2."""

    key: tuple[int, int]
    """The step, and which of its sweeps this is."""
    vds: float
    vbs: float
    dirac_point: float
    card: ChannelCard
    """The device's own fit, with this sweep's flat band."""
    overdrive: Array
    """The gate's distance from the Dirac point, rising."""
    level: Array
    error: Array

    def at(self, overdrive: Array) -> tuple[Array, float, float]:
        """Return Vgs, Vds and Vbs at these overdrives."""
        return overdrive + self.dirac_point, self.vds, self.vbs


@dataclass(frozen=True)
class Sample:
    name: str
    sweeps: list[NoiseSweep]
    determined: bool
    """False if the fit stands on an assumed capacitance, so that N_T and hooge mean nothing."""
    shared: dict[str, float] = field(default_factory=dict)
    """The relative errors of N_T and hooge from given values and gains, which no mean shrinks."""

    @property
    def card(self) -> ChannelCard:
        return self.sweeps[0].card


def _dirac_point(analysis: DeviceAnalysis, index: int, card: ChannelCard) -> float | None:
    """Place a sweep's Dirac point in V, by a close fit or else by the latest measured minimum."""
    curve = analysis.curves[index]
    vds, vbs = float(np.median(curve.vds_set)), float(np.mean(curve.vbs))
    if analysis.model_fit and (analysis.model_fit.rms_errors[index] or 1.0) < _GOOD_FIT:
        return float(
            (vds / 2 - card.overdrive(0.0, vbs)) * card.capacitance / card.gate_capacitance
        )
    for other in analysis.curves[index::-1]:
        if (found := dirac_point(other.trap_corrected)) is not None:
            return found + (vds - other.vds_set[0]) / 2
    return None


def sample_of(analysis: DeviceAnalysis) -> Sample | None:
    """Keep what the statistics need of a device that is ok, and whose size and noise are known."""
    current, device = analysis.current_fit, analysis.device
    # One convention for all devices, or their values could not be pooled.
    noise = analysis.noise_fits.get(convention_of(device.model))
    if not (analysis.status == Status.OK and noise and current and device.width and device.length):
        return None
    sweeps = []
    for index, whole in enumerate(analysis.curves):
        curve = whole.select(has_noise(whole)).trap_corrected
        card = noise.card.replace(flat_band=noise.card.flat_band + float(current.shifts[index]))
        if curve.vgs.size and (dirac := _dirac_point(analysis, index, card)) is not None:
            curve = curve.select(np.argsort(curve.vgs))
            key = curve.step, sum(each.step == curve.step for each in analysis.curves[:index])
            held = float(np.median(curve.vds)), float(np.mean(curve.vbs))
            measured = curve.vgs - dirac, curve.noise, curve.noise_error
            sweeps.append(NoiseSweep(key, *held, dirac, card, *measured))
    determined = analysis.parameters["mobility"].value is not None
    shared = {
        name: float(np.linalg.norm([error for _, error in each.shared])) / each.value
        for name in ("trap_density", "hooge")
        if (each := analysis.parameters.get(name)) and each.value
    }
    return Sample(device.name, sweeps, determined, shared) if sweeps else None
