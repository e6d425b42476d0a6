"""The resonator's card, and its results by the names that `gfetlab model` prints."""

import numpy as np
from numpy.typing import ArrayLike

from gfetlab.basics.arrays import Array
from gfetlab.models import two_port
from gfetlab.models.interface import Noise, OperatingPoint

from .channel import operating_point
from .drum import Drum
from .small_signal import admittance, drain_noise, motional_gm, position_noise


class ResonatorCard(Drum):
    """A graphene resonant channel transistor (Lekas et al. 2015)."""

    TABLE = ("f0_Hz", "z_static_m", "gmm_abs_S", "nf_dB", "pull_in")

    def operating_point(
        self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0
    ) -> OperatingPoint:
        """Solve for the DC current and its slopes. A drum that has pulled in carries no current."""
        point = operating_point(self, vgs, vds)
        current, gm, gds = (np.nan_to_num(each) for each in (point.current, point.gm, point.gds))
        return OperatingPoint(current, gm, 0 * gm, gds)

    def noise(self, vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike = 0.0) -> Noise:
        """Return the paper's 1/f noise, the same at any bias, as the mobility's part."""
        none = np.zeros(np.broadcast(vgs, vds).shape)
        return Noise(none, none + self.flicker_amplitude, none)

    def results(self, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
        return resonator_results(self, vgs, vds)


def resonator_results(
    card: Drum, vgs: ArrayLike, vds: ArrayLike, frequency: ArrayLike | None = None
) -> dict[str, Array]:
    """Evaluate a resonator's DC, mechanical, RF and noise quantities.

    Parameters
    ----------
    card
        The device.
    vgs, vds
        In V. They broadcast.
    frequency
        In Hz. By default it is each bias's own resonance.

    Returns
    -------
    dict of Array
        Each name ends in its unit. Where `pull_in` is true, the others are NaN.

    Notes
    -----
    It joins `operating_point`, `admittance` and `drain_noise`, and holds for a drive that is small
    enough for a linear response. S-parameters, noise figure and loss are for 50 ohm.
    """
    point = operating_point(card, vgs, vds)
    drum = point.membrane
    at = drum.frequency if frequency is None else np.asarray(frequency, float)
    y = admittance(card, point, at)
    s, total_gm = two_port.scattering(y), two_port.transconductance(y)
    noise = drain_noise(card, point, at)
    results = {
        "pull_in": np.isnan(drum.z),
        "id_A": point.current,
        "gm_S": point.fixed_gm,
        "gm_dc_S": point.gm,
        "gds_S": point.gds,
        "vds_internal_V": point.inner,
        "z_static_m": drum.z,
        "ks_N_per_m": drum.stiffness,
        "f0_Hz": drum.frequency,
        "gz_A_per_m": point.gz,
        "gmm_abs_S": np.abs(motional_gm(point, at)),
        "s21_re": s[..., 1, 0].real,
        "s21_im": s[..., 1, 0].imag,
        "s22_re": s[..., 1, 1].real,
        "s22_im": s[..., 1, 1].imag,
        "sz_m2_per_Hz": position_noise(card, point, at),
        "si_brownian_A2_per_Hz": noise.brownian,
        "si_johnson_A2_per_Hz": noise.johnson,
        "si_contact_A2_per_Hz": noise.contact,
        "si_flicker_A2_per_Hz": noise.flicker,
        "si_total_A2_per_Hz": noise.total,
        "nf_dB": two_port.noise_figure(noise.thermal, total_gm),
        "nf_with_flicker_dB": two_port.noise_figure(noise.total, total_gm),
        "loss_dB": two_port.loss(s),
    }
    return dict(zip(results, np.broadcast_arrays(*results.values()), strict=True))
