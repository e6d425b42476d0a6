"""Every result of a model, by the names that `gfetlab model` prints."""

from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .cards import Card, load_card
from .channel_noise import noise, uniform_mobility_noise, uniform_number_noise, variability
from .chemical_potential import operating_point

_HIGHEST_VOLTAGE = 1e4


def evaluate_model(
    card: Card | str | PathLike[str], vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike | None = None
) -> dict[str, Array]:
    """Evaluate a card at biases in volts, which broadcast against each other as in NumPy.

    A back gate that is not given stands at 0 V.
    """
    if not isinstance(card, Card):
        card = load_card(card)
    if vbs is not None and np.any(vbs) and not card.back_gate_capacitance:
        raise InputError("The card has no back_gate_capacitance, so Vbs would have no effect.")
    bias = np.broadcast_arrays(*(np.asarray(0 if v is None else v, float) for v in (vgs, vds, vbs)))
    if not np.all(np.abs(bias) <= _HIGHEST_VOLTAGE):
        raise InputError(f"A bias must be a number within {_HIGHEST_VOLTAGE:g} V of zero.")
    point = operating_point(card, *bias)
    parts = noise(card, point)
    results = {"vgs_V": bias[0], "vds_V": bias[1]}
    if vbs is not None:
        results["vbs_V"] = bias[2]
    results |= {
        "id_A": point.current,
        "gm_S": point.gm,
        "gds_S": point.gds,
        "vcs_V": point.vc_source,
        "vcd_V": point.vc_drain,
        "feedback": point.feedback,
        "noise": parts.total,
        "noise_number": parts.number,
        "noise_mobility": parts.mobility,
        "noise_contact": parts.contact,
        "noise_number_uniform": uniform_number_noise(card, point),
        "noise_mobility_uniform": uniform_mobility_noise(card, point),
    }
    if card.trap_variance_coefficient is not None or card.hooge_density is not None:
        spread = variability(card, point)
        results |= {
            "variance_number_m4": spread.number,
            "variance_mobility_m4": spread.mobility,
            "sigma_ln": spread.sigma_ln,
        }
    return results
