"""Model cards: a device's parameters, built in or read from a file."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo, create_model

from gfetlab.basics.durable import write_whole
from gfetlab.basics.schema import (
    LARGEST_FILE,
    Table,
    Unit,
    folder_of,
    parse_toml,
    spelt_as,
    validate,
)
from gfetlab.basics.textfile import read_text
from gfetlab.errors import InputError, suggest

from .channel import ChannelCard, Convention
from .chemical_potential import ChemicalPotentialCard
from .dual_gate import DualGateCard
from .interface import Card
from .resonator.card import ResonatorCard
from .two_carrier import TwoCarrierCard

__all__ = ["Card", "NamedCard", "channel_model", "convention_of", "load_card", "save_card"]

DEFAULT_MODEL = "chemical-potential"
CARD_TYPES: dict[str, type[Card]] = {
    DEFAULT_MODEL: ChemicalPotentialCard,
    "dual-gate": DualGateCard,
    "two-carrier": TwoCarrierCard,
    "resonator": ResonatorCard,
}
CHANNEL_MODELS = {name: kind for name, kind in CARD_TYPES.items() if issubclass(kind, ChannelCard)}


def channel_model(name: str) -> type[ChannelCard]:
    """Look up the card class of a model that can be fitted to transfer and output curves."""
    if name not in CHANNEL_MODELS:
        raise InputError(f"'{name}' is not a model to fit. {suggest(name, CHANNEL_MODELS)}")
    return CHANNEL_MODELS[name]


def convention_of(card: Card | None) -> Convention:
    """Name the convention in which noise parameters are compared with this card."""
    return card.noise_parameters if isinstance(card, ChannelCard) else "apparent"


def card_from_table(table: Mapping[str, Any], source: str) -> Card:
    """Check a table as the kind of card that its `model` key names. `source` is for messages."""
    named = (value for key, value in table.items() if str(key).casefold() == "model")
    name = spelt_as(str(next(named, DEFAULT_MODEL)), CARD_TYPES)
    if name not in CARD_TYPES:
        raise InputError(f"{source}: unknown model '{name[:60]}'. {suggest(name, CARD_TYPES)}")
    return validate(CARD_TYPES[name], table, source)


@cache
def built_in_cards() -> dict[str, dict[str, Any]]:
    text = files(__package__).joinpath("published.toml").read_text(encoding="utf-8")
    return parse_toml(text, "the built-in cards")


def load_card(card: str | PathLike[str]) -> Card:
    """Load a built-in card by its name, or a card file by its path."""
    return _find(card, Path())


def unit_of(kind: type[Card], key: str) -> str:
    """Name the unit in which a key is held: "" for a pure number, or for what is not a number."""
    field = kind.model_fields[key]
    optional = [mark for choice in get_args(field.annotation) for mark in get_args(choice)]
    return next((mark.symbol for mark in field.metadata + optional if isinstance(mark, Unit)), "")


def checked_value(kind: type[Card], key: str, value: float | str) -> float:
    """Read one key's value into SI units, and check it as in a card file."""
    only: dict[str, Any] = {key: (kind.model_fields[key].rebuild_annotation(), ...)}
    table = validate(create_model("Key", __base__=Table, **only), {key: value}, "The model")
    return float(getattr(table, key))


def card_text(card: Card) -> str:
    """Write a card as the text of a card file, which reads back equal."""
    lines = []
    for key, value in card.as_table().items():
        unit = unit_of(type(card), key)
        lines.append(f"{key} = {json.dumps(value)}" + (f"  # {unit}" if unit else ""))
    return "\n".join([*lines, ""])


def save_card(card: Card, path: str | PathLike[str], overwrite: bool = False) -> None:
    """Write a card file."""
    target = Path(path)
    checked = card_from_table(card.as_table(), "The card to save")
    try:
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Choose another name for the card.")
        write_whole(target, card_text(checked).encode("utf-8"))
    except OSError as error:
        raise InputError(f"Cannot write the card {target}: {error.strerror}.") from error


def _find(card: str | PathLike[str], folder: Path) -> Card:
    path, name = folder / card, spelt_as(card, built_in_cards())
    if isinstance(card, str) and name in built_in_cards() and (name == card or not path.is_file()):
        return card_from_table(built_in_cards()[name], name)
    if not path.exists():
        raise InputError(
            f"'{card}' is neither a card file nor a built-in card. "
            + suggest(str(card), built_in_cards())
        )
    return card_from_table(parse_toml(read_text(path, LARGEST_FILE), path), str(path))


def _resolve(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str):
        value = _find(value, folder_of(info))
    elif isinstance(value, Mapping):
        value = card_from_table(value, "the card")
    return value.as_wired() if isinstance(value, Card) else value


# A card is held as values and not as a name, so that a stored run does not depend on another file.
NamedCard = Annotated[SerializeAsAny[Card], BeforeValidator(_resolve)]
