"""Model cards: a device's parameters, built in or read from a file."""

from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from ..errors import InputError, suggest
from ..schema import (
    ROOM_TEMPERATURE,
    Capacitance,
    Kelvin,
    Metres,
    Ohms,
    Table,
    Unit,
    Volts,
    folder_of,
    load,
    parse_toml,
    validate,
)

Convention = Literal["apparent", "intrinsic"]


class Card(Table):
    """The parameters of the chemical-potential model, in SI units (traps per eV and m^3)."""

    model: Literal["chemical-potential"] = "chemical-potential"
    width: Metres
    length: Metres
    mobility: Annotated[float, Field(gt=0, le=1e4), Unit("m^2/V/s")]
    gate_capacitance: Capacitance
    flat_band: Volts = 0.0
    back_gate_capacitance: Annotated[float, Field(ge=0, le=1), Unit("F/m^2")] = 0.0
    back_flat_band: Volts = 0.0
    residual_density: Annotated[float, Field(ge=0, le=1e20), Unit("m^-2")]
    contact_resistance: Ohms = 0.0
    """Source plus drain."""
    temperature: Kelvin = ROOM_TEMPERATURE
    trap_density: Annotated[float, Field(ge=0, le=1e40), Unit("eV^-1 m^-3")] = 0.0
    hooge: Annotated[float, Field(ge=0, le=1e6), Unit("")] = 0.0
    contact_noise: Annotated[float, Field(ge=0, le=1e18), Unit("ohm^2")] = 0.0
    """Frequency times the resistance noise density of one contact."""
    noise_parameters: Convention = "apparent"
    trap_variance_coefficient: Annotated[float, Field(ge=0), Unit("")] | None = None
    hooge_density: Annotated[float, Field(gt=0), Unit("m^-2")] | None = None

    @property
    def area(self) -> float:
        return self.width * self.length

    @property
    def capacitance(self) -> float:
        """Both gates together, per area."""
        return self.gate_capacitance + self.back_gate_capacitance

    def replace(self, **changes: Any) -> "Card":
        """A copy with other values, which are in SI units and are not checked."""
        return self.model_copy(update=changes)


@cache
def built_in_cards() -> dict[str, dict[str, Any]]:
    text = files(__package__).joinpath("published.toml").read_text(encoding="utf-8")
    return parse_toml(text, "the built-in cards")


def load_card(card: str | PathLike[str]) -> Card:
    """A built-in card by its name, or a card file by its path."""
    return _find(card, Path())


def _find(card: str | PathLike[str], folder: Path) -> Card:
    if isinstance(card, str) and card in built_in_cards():
        return validate(Card, built_in_cards()[card], card)
    path = folder / card
    if not path.exists():
        raise InputError(
            f"'{card}' is neither a card file nor a built-in card. "
            + suggest(str(card), built_in_cards())
        )
    return load(Card, path)


def _resolve(value: object, info: ValidationInfo) -> object:
    return _find(value, folder_of(info)) if isinstance(value, str) else value


# Held as values and not as a name, so that a stored run does not depend on another file.
NamedCard = Annotated[Card, BeforeValidator(_resolve)]
