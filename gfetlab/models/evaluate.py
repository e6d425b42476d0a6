"""Every result of a model, by the names that `gfetlab model` prints."""

from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from gfetlab.basics.arrays import Array
from gfetlab.errors import InputError

from .cards import Card, load_card
from .channel import ChannelCard
from .distributed import transistor_results
from .resonator.card import ResonatorCard, resonator_results

_HIGHEST_VOLTAGE = 1e4
_HIGHEST_FREQUENCY = 1e12
# Each bias takes many quadrature nodes: in pieces, they stay in the cache and memory stays small.
_BIASES_AT_ONCE = 6000


def evaluate_model(
    card: Card | str | PathLike[str],
    vgs: ArrayLike,
    vds: ArrayLike,
    vbs: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
) -> dict[str, Array]:
    """Evaluate all that a model can tell, at any number of biases.

    Parameters
    ----------
    card
        A card, the name of a built-in one, or the path of a card file.
    vgs, vds, vbs
        In V. They broadcast against each other as in NumPy. Without `vbs` a back gate stands at 0
        V, unless it is the only gate: then it takes `vgs`.
    frequency
        In Hz. With it, a transistor also gives its charges, capacitances, cut-offs and
        S-parameters. Without it, a resonator is evaluated at its own resonance.

    Returns
    -------
    dict of Array
        The inputs and the results, in the broadcast shape. A name ends in its unit, as in "id_A".
        "noise" and its parts are f S/I^2.

    Notes
    -----
    Each model's module gives its equations, its source and where it holds.
    """
    if not isinstance(card, Card):
        card = load_card(card)
    if vbs is None:
        card = card.as_wired()
    stated = {"vgs_V": vgs, "vds_V": vds, "vbs_V": vbs, "f_Hz": frequency}
    given = {name: np.asarray(value, float) for name, value in stated.items() if value is not None}
    _check(card, given)
    inputs = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
    flat = np.reshape(list(inputs.values()), (len(inputs), -1))
    pieces = [
        _results(card, dict(zip(inputs, piece, strict=True)))
        for piece in np.array_split(flat, 1 + flat.shape[1] // _BIASES_AT_ONCE, axis=1)
    ]
    return inputs | {
        name: np.concatenate([piece[name] for piece in pieces]).reshape(inputs["vgs_V"].shape)
        for name in pieces[0]
    }


def _check(card: Card, given: dict[str, Array]) -> None:
    voltages = [value for name, value in given.items() if name.endswith("_V")]
    if not all(np.all(np.abs(value) <= _HIGHEST_VOLTAGE) for value in voltages):
        raise InputError(f"A bias must be a number within {_HIGHEST_VOLTAGE:g} V of zero.")
    if np.any(given.get("vbs_V", 0.0)) and not card.gate_capacitances[1]:
        raise InputError("The card has no back_gate_capacitance, so Vbs would have no effect.")
    if "f_Hz" in given and not np.all((given["f_Hz"] > 0) & (given["f_Hz"] <= _HIGHEST_FREQUENCY)):
        raise InputError(f"A frequency must be above 0 and at most {_HIGHEST_FREQUENCY:g} Hz.")


def _results(card: Card, inputs: dict[str, Array]) -> dict[str, Array]:
    vgs, vds = inputs["vgs_V"], inputs["vds_V"]
    if isinstance(card, ResonatorCard):
        return resonator_results(card, vgs, vds, inputs.get("f_Hz"))
    vbs = inputs.get("vbs_V", 0 * vgs)
    results = card.results(vgs, vds, vbs)
    if isinstance(card, ChannelCard) and "f_Hz" in inputs:
        results |= transistor_results(card, vgs, vds, vbs, inputs["f_Hz"])
    return results
