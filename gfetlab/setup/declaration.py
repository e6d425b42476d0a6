"""A driver is declared once, as the class of its table in the bench file.

The base class gives its role, the fields are its keys, and the rest says what the instrument can
do, and names the code that drives it and the code that simulates it. None of it does any I/O.
"""

import re
from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from gfetlab.basics.plugins import Catalogue
from gfetlab.basics.schema import Seconds, Table
from gfetlab.errors import InputError, suggest

_Fact = TypeVar("_Fact")
_adapter: Any = cache(TypeAdapter)


def imported(reference: Any) -> Any:
    """What "package.module:Name" stands for. Anything but text stands for itself."""
    return resolve_name(reference) if isinstance(reference, str) else reference


class DriverTable(Table):
    """An instrument's table. A lab's has only its role's class until `check_bench` loads it."""

    model_config = ConfigDict(extra="allow")

    role: ClassVar[str]
    implementation: ClassVar[Any] = None
    """The class that is made with (table, connections), or its "package.module:Name"."""
    simulator: ClassVar[Any] = None
    """Likewise, made with (simulator, {role: table}) for the roles that share one instrument."""
    facts: ClassVar[tuple[str, ...]] = ()
    """The properties that analysis and replay need. A run stores them for a lab's driver."""
    names_code: ClassVar[bool] = False
    """Its keys name code to import, so a replay does without it, as without a lab's driver."""

    driver: str

    @classmethod
    def drivers(cls) -> Catalogue:
        """Return the catalogue of this role's drivers."""
        built_in = imported("gfetlab.instruments.declarations:BUILT_IN").get(cls.role, {})
        return Catalogue("driver", f"gfetlab.drivers.{cls.role}", built_in)

    @property
    def is_built_in(self) -> bool:
        return self.driver in self.drivers().built_in

    @property
    def has_output(self) -> bool:
        """Whether it can put anything on the device, and so must be switched off."""
        return False

    def check(self) -> None:
        """Raise `InputError("key: cause.")` if it asks for what the instrument cannot do."""

    def _stored(self, fact: str, kind: type[_Fact]) -> _Fact:
        try:
            return _adapter(kind).validate_python((self.model_extra or {})[fact])
        except (KeyError, ValueError):
            raise InputError(f"driver: '{self.driver}' does not state its {fact}.") from None

    def as_table(self) -> dict[str, Any]:
        table = super().as_table()
        if not self.is_built_in:
            for name in self.facts:
                fact = getattr(self, name)
                table[name] = _adapter(type(fact)).dump_python(fact, mode="json", exclude_none=True)
        return table

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "role" not in vars(cls):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return data


def by_driver(role: type[DriverTable]) -> Any:
    """Make a bench's field. It looks up only gfetlab's own drivers, as it may be a stored run's."""

    usual = role.model_fields["driver"].default

    def declared(data: Any, info: ValidationInfo) -> Any:
        name, drivers = isinstance(data, Mapping) and data.get("driver", usual), role.drivers()
        if isinstance(name, str) and name in drivers.built_in:
            return drivers.load(name).model_validate(data, context=info.context)
        return data

    own_keys = core_schema.plain_serializer_function_ser_schema(lambda t: t and t.as_table())
    return GetPydanticSchema(
        lambda source, handler: core_schema.with_info_before_validator_function(
            declared, handler(source), serialization=own_keys
        )
    )


def _plain_address(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,200}", text):
        raise ValueError('expected one word of ASCII, such as "GPIB0::24::INSTR" or "Dev1"')
    return text


_ENDINGS = {"CR": "\r", "LF": "\n", "CRLF": "\r\n", "NUL": "\0"}


def _ending(text: Any) -> str:
    """Read a line ending that is given by its name, or as it is."""
    ending = _ENDINGS.get(str(text).upper().replace("+", ""), text)
    if ending not in _ENDINGS.values():
        raise ValueError(f"expected one of {', '.join(_ENDINGS)}")
    return str(ending)


def ending_name(ending: str) -> str:
    return next(name for name, each in _ENDINGS.items() if each == ending)


def _adapter_address(text: str) -> str:
    if not re.fullmatch(r"PRLGX-(TCPIP|ASRL)\d*::[!-~]+::INTFC", text):
        raise ValueError('expected "PRLGX-ASRL0::COM3::INTFC" or "PRLGX-TCPIP0::HOST::INTFC"')
    return text


Ending = Annotated[str, BeforeValidator(_ending)]
SERIAL_KEYS = ("baud_rate", "data_bits", "parity", "stop_bits", "flow_control")
LINK_KEYS = (
    *("address", "visa_library", "server", "timeout", "adapter"),
    *("read_termination", "write_termination", *SERIAL_KEYS),
)
"""They say how an instrument is reached, and nothing of what it measures."""


class Connection(DriverTable):
    """The keys of an instrument that has an interface. A simulated bench needs no address."""

    address: Annotated[str, AfterValidator(_plain_address)] | None = None
    visa_library: Literal["@py", "@ivi"] | None = None
    server: str | None = None
    timeout: Annotated[Seconds, Field(gt=0)] = 5.0
    adapter: Annotated[str, AfterValidator(_adapter_address)] | None = None
    """A Prologix controller, behind which the GPIB address lies."""
    read_termination: Ending | None = None
    write_termination: Ending | None = None
    baud_rate: Annotated[int, Field(ge=50, le=4_000_000, strict=True)] | None = None
    data_bits: Literal[7, 8] | None = None
    parity: Literal["none", "odd", "even"] | None = None
    stop_bits: Literal[1, 2] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts"] | None = None

    @property
    def is_serial(self) -> bool:
        return str(self.address).upper().startswith(("ASRL", "COM"))

    @property
    def is_socket(self) -> bool:
        return str(self.address).upper().endswith("::SOCKET")

    @property
    def outlet(self) -> tuple[str | None, object]:
        """Which instrument, and which of its outputs. Roles may share the first, but not both."""
        return self.address, None
