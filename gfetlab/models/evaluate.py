"""Every result of a model, by the names that `gfetlab model` prints."""

from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .cards import Card, load_card

_HIGHEST_VOLTAGE = 1e4
# Each bias takes many quadrature nodes: in pieces, they stay in the cache and memory stays small.
_BIASES_AT_ONCE = 2000


def evaluate_model(
    card: Card | str | PathLike[str], vgs: ArrayLike, vds: ArrayLike, vbs: ArrayLike | None = None
) -> dict[str, Array]:
    """Evaluate a card at biases in volts, which broadcast against each other as in NumPy.

    A back gate that is not given stands at 0 V.
    """
    if not isinstance(card, Card):
        card = load_card(card)
    if vbs is not None and np.any(vbs) and not card.gate_capacitances[1]:
        raise InputError("The card has no back_gate_capacitance, so Vbs would have no effect.")
    bias = np.broadcast_arrays(*(np.asarray(0 if v is None else v, float) for v in (vgs, vds, vbs)))
    if not np.all(np.abs(bias) <= _HIGHEST_VOLTAGE):
        raise InputError(f"A bias must be a number within {_HIGHEST_VOLTAGE:g} V of zero.")
    results = {"vgs_V": bias[0], "vds_V": bias[1]}
    if vbs is not None:
        results["vbs_V"] = bias[2]
    flat = np.reshape(bias, (3, -1))
    count = 1 + flat.shape[1] // _BIASES_AT_ONCE
    pieces = [_results(card, *piece) for piece in np.array_split(flat, count, axis=1)]
    return results | {
        name: np.concatenate([piece[name] for piece in pieces]).reshape(bias[0].shape)
        for name in pieces[0]
    }


def _results(card: Card, vgs: Array, vds: Array, vbs: Array) -> dict[str, Array]:
    point = card.operating_point(vgs, vds, vbs)
    results = {"id_A": point.current, "gm_S": point.gm, "gds_S": point.gds}
    if card.gate_capacitances[1]:
        results["gmb_S"] = point.gmb
    return results | {"noise": card.noise(vgs, vds, vbs).total} | card.results(vgs, vds, vbs)
