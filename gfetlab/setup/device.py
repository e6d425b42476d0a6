"""A device as a recipe describes it: what it is, what it can take, and where it lies."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from gfetlab.basics.schema import (
    ROOM_TEMPERATURE,
    Capacitance,
    Kelvin,
    Limits,
    Metres,
    Table,
    Unit,
    validate,
    with_keys,
)
from gfetlab.basics.uncertain import WithError, error_of
from gfetlab.models.cards import Card, NamedCard

from .dielectric import Dielectric

GIVEN_KEYS = ("width", "length", "gate_capacitance", "back_gate_capacitance")
HELD_KEYS = (*GIVEN_KEYS, "contact_resistance")
_DIELECTRICS = {"dielectric": "gate_capacitance", "back_dielectric": "back_gate_capacitance"}
_NOT_TEXT = ("Cc", "Cs", "Zl", "Zp")


def one_line(name: str) -> str:
    if not name.strip() or any(unicodedata.category(each) in _NOT_TEXT for each in name):
        raise ValueError("a name is one line of text, not empty and without control characters")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(one_line)]
Coordinate = Annotated[int, Field(ge=-9999, le=9999, strict=True)]
Die = tuple[Coordinate, Coordinate]
GivenLength = Annotated[Metres, WithError("m")]
GivenCapacitance = Annotated[Capacitance, WithError("F/m^2")]
GivenResistance = Annotated[float, Field(gt=0, le=1e9), Unit("ohm"), WithError("ohm")]
LeadCapacitance = Annotated[float, Field(ge=0, le=1e-3), Unit("F"), WithError("F")]
Place = tuple[Die | None, int]
Pin = Annotated[int, Field(ge=1, le=9999, strict=True)]


class DeviceLimits(Table):
    vgs: Limits | None = None
    vds: Limits | None = None
    vbs: Limits | None = None


class Pins(Table):
    """The outputs of the switch matrix that lead to the device's terminals."""

    gate: Pin
    drain: Pin
    source: Pin
    back_gate: Pin | None = None


class Device(Table):
    name: Name = "device"
    width: GivenLength | None = None
    length: GivenLength | None = None
    gate_capacitance: GivenCapacitance | None = None
    back_gate_capacitance: GivenCapacitance | None = None
    contact_resistance: GivenResistance | None = None
    """Source plus drain, as from the transfer-length method. Without it, it is fitted."""
    lead_capacitance: LeadCapacitance | None = None
    """What pads and leads add to a measured capacitance, beyond any that the bench states."""
    model: NamedCard | None = None
    temperature: Kelvin = ROOM_TEMPERATURE
    limits: DeviceLimits = DeviceLimits()
    die: Die | None = None
    site: Annotated[int, Field(ge=0, le=9999, strict=True)] = 0
    array: Name | None = None
    """Devices of one die and site with the same array are measured at the same time."""
    channel: Annotated[int, Field(ge=1, le=64, strict=True)] | None = None
    """Its place in the digitizer's list of channels, from 1."""
    pins: Pins | None = None
    control: Annotated[bool, Field(strict=True)] | None = None
    """It does not sense, and is subtracted from the others of its array in a time series."""

    @model_validator(mode="before")
    @classmethod
    def _from_dielectrics(cls, data: Any) -> Any:
        """`dielectric` and `back_dielectric` are other ways to write the capacitances."""
        if not isinstance(data, Mapping):
            return data
        table = with_keys(data, [*_DIELECTRICS, *_DIELECTRICS.values()])
        for key, capacitance in _DIELECTRICS.items():
            if (film := table.pop(key, None)) is not None:
                if table.get(capacitance) is not None:
                    raise ValueError(f"give {key} or {capacitance}, not both")
                table[capacitance] = validate(Dielectric, film, key).capacitance
        return table

    @property
    def place(self) -> Place:
        return self.die, self.site

    @property
    def channel_index(self) -> int:
        return (self.channel or 1) - 1

    def given(self) -> dict[str, float]:
        """The geometry, capacitances and contacts that the user states. Fits hold these."""
        return {key: float(value) for key in HELD_KEYS if (value := getattr(self, key))}

    def given_errors(self) -> dict[str, float]:
        return {key: error for key in HELD_KEYS if (error := error_of(getattr(self, key)))}

    def expected_card(self) -> Card | None:
        """The card to compare with, scaled to this device."""
        sizes = {key: value for key, value in self.given().items() if key in GIVEN_KEYS}
        return self.model and self.model.replace(**sizes, temperature=self.temperature)

    def overridden_by(self, own: "Device") -> Self:
        """These defaults, with each key that `own` states in their place."""
        stated = {key: getattr(own, key) for key in own.model_fields_set}
        stated["limits"] = self.limits.model_copy(update=own.limits.model_dump(exclude_none=True))
        return self.model_copy(update=stated)
