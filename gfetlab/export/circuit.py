"""A card as a Verilog-A module or an ngspice subcircuit, from the templates beside this file.

No text from the user reaches the result, but for the letters and digits of the card's name.
"""

import re
from os import PathLike
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from scipy import constants

from gfetlab import __version__
from gfetlab.errors import InputError, suggest
from gfetlab.models import dual_gate
from gfetlab.models.cards import built_in_cards, load_card, unit_of
from gfetlab.models.channel import ChannelCard, K
from gfetlab.models.channel_noise import TUNNELLING_DEPTH
from gfetlab.models.interface import Card
from gfetlab.models.quadrature import MOST_NODES, running_rule, unit_rule
from gfetlab.models.resonator.drum import EPSILON_0

_TEMPLATES = {
    "verilog-a": {
        "chemical-potential": "chemical_potential.va.jinja",
        "dual-gate": "dual_gate.va.jinja",
        "two-carrier": "two_carrier.va.jinja",
        "resonator": "resonator.va.jinja",
    },
    "ngspice": {
        "chemical-potential": "chemical_potential.cir.jinja",
        "dual-gate": "dual_gate.cir.jinja",
        "two-carrier": "two_carrier.cir.jinja",
    },
}
_LONGEST_NAME = 40
# Fermi-Dirac integrands are smooth, and slow to evaluate in ngspice, so they get fewer nodes there.
_SMOOTH_NODES = 8
# For the charges, on each side of neutrality.
_CHARGE_NODES = 6
# The charges' rule has no slope where both ends of the channel lie exactly at its split. So that
# is put just beside neutrality, in volts, where no round bias falls.
_SPLIT = 1.23e-7
_CONSTANTS = {
    "charge": constants.e,
    "boltzmann": constants.k,
    "hbar": constants.hbar,
    "pi": constants.pi,
    "epsilon_0": EPSILON_0,
    "quantum": K,
    "tunnelling_depth": TUNNELLING_DEPTH,
}


def export_model(card: Card | str | PathLike[str], format: str) -> str:
    """The text of a model for a circuit simulator. `format` is "verilog-a" or "ngspice"."""
    if format not in _TEMPLATES:
        raise InputError(f"Unknown format '{format[:60]}'. {suggest(format, _TEMPLATES)}")
    name = _module_name(card)
    card = (card if isinstance(card, Card) else load_card(card)).as_wired()
    if card.model not in _TEMPLATES[format]:
        raise InputError(
            f"The {card.model} model can be exported only as verilog-a. The {format} format is "
            f"for the transistors: {', '.join(_TEMPLATES[format])}."
        )
    if isinstance(card, dual_gate.DualGateCard) and card.method != "quadrature":
        raise InputError('The closed form cannot be exported. Set method = "quadrature".')
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    template = _TEMPLATES[format][card.model]
    return environment.get_template(template).render(
        name=name,
        version=__version__,
        card=card,
        back_gate=card.gate_capacitances[1] > 0,
        parameters=_parameters(card),
        constants=_CONSTANTS,
        rule=_graded_rule(_SMOOTH_NODES if template == "dual_gate.cir.jinja" else MOST_NODES),
        charge_rule=_charge_rule(),
        split=_SPLIT,
        dual_gate=dual_gate,
    )


def _module_name(card: Card | str | PathLike[str]) -> str:
    if isinstance(card, Card):
        return "gfet"
    stem = str(card) if card in built_in_cards() else Path(card).stem
    return "_".join(["gfet", *re.findall("[A-Za-z0-9]+", stem)])[:_LONGEST_NAME]


def _parameters(card: Card) -> list[tuple[str, float, str]]:
    """Names, values and units. A key that is left out is 0, which the templates take as "none"."""
    found = [
        # Simulators keep the name "temperature" for their own.
        ("tnom" if key == "temperature" else key, float(value or 0), unit_of(type(card), key))
        for key, value in card
        if key != "scattering_coefficient"
        and not isinstance(value, str)
        and (card.gate_capacitances[1] or not key.startswith("back_"))
    ]
    if isinstance(card, ChannelCard):
        found.append(("intrinsic", float(card.noise_parameters == "intrinsic"), ""))
        found.append(("charge", 1.0, ""))
    return found


def _graded_rule(count: int) -> list[tuple[float, float]]:
    """Gauss-Legendre places and weights between 0 and 1, crowded toward 0, which is neutrality.

    The places are linear in the channel's ends, which keeps a simulator's Newton steps tame.
    """
    nodes, weights = unit_rule(count)
    return list(zip((nodes**2).tolist(), (2 * nodes * weights).tolist(), strict=True))


def _charge_rule() -> list[tuple[float, float, list[float]]]:
    """Plain Gauss-Legendre places and weights, each with its row of `running_rule`."""
    nodes, weights = unit_rule(_CHARGE_NODES)
    rows = running_rule(_CHARGE_NODES).tolist()
    return list(zip(nodes.tolist(), weights.tolist(), rows, strict=True))
