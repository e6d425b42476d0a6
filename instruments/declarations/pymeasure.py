"""Any instrument that PyMeasure drives, named by its class and its properties."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from gfetlab.basics.plugins import Catalogue
from gfetlab.basics.schema import Volts
from gfetlab.errors import InputError, suggest
from gfetlab.setup.declaration import Connection, imported
from gfetlab.setup.role_tables import Capabilities, Condition, ReadoutTable, SourceTable

from . import DRIVERS, SIMULATORS

_LIBRARY = "pymeasure.instruments"
_NAME = r"[A-Za-z]\w*"
_DOTTED = rf"{_NAME}(\.{_NAME})*"
SIMULATED = {
    "YokogawaGS200": f"{SIMULATORS}.gs200:Gs200Simulator",
    "SR830": f"{SIMULATORS}.readouts:Sr830Simulator",
    "Keithley2000": f"{SIMULATORS}.readouts:VoltmeterSimulator",
    "AgilentE4980": f"{SIMULATORS}.readouts:LcrMeterSimulator",
    **dict.fromkeys(("LakeShore3xx", "LakeShore331"), f"{SIMULATORS}.readouts:LakeShoreSimulator"),
}
"""The classes that have a simulator."""


def _attribute(text: str) -> str:
    if not re.fullmatch(_DOTTED, text, re.ASCII):
        raise ValueError('expected the name of a property, such as "x" or "input_A.kelvin"')
    return text


def _class_name(text: str) -> str:
    if not re.fullmatch(rf"{_DOTTED}[.:]{_NAME}", text, re.ASCII):
        raise ValueError('expected a class, such as "srs.SR830" or "my_lab:MyInstrument"')
    return text


Attribute = Annotated[str, AfterValidator(_attribute)]
"""A name to look up on the instrument, with dots for a channel's. It is never evaluated."""
Value = StrictBool | StrictInt | StrictFloat | StrictStr


class PyMeasureKeys(Connection):
    """What any role that names a PyMeasure class has."""

    names_code = True

    instrument: Annotated[str, AfterValidator(_class_name)]
    """One of PyMeasure's, such as "srs.SR830", or a lab's own as "package.module:Name"."""
    settings: dict[Attribute, Value] = Field(default_factory=dict)
    """Properties to set before it is used, in this order."""

    @property
    def simulator(self) -> Any:
        return SIMULATED.get(re.split("[.:]", self.instrument)[-1])

    def attributes(self) -> dict[str, str]:
        """Each name that will be looked up, with the key that gives it."""
        return dict.fromkeys(self.settings, "settings")

    def instrument_class(self) -> Any:
        """It imports the class."""
        name = self.instrument.removeprefix(f"{_LIBRARY}.")
        if name == self.instrument and ":" in name:
            found = Catalogue("instrument", "gfetlab.instruments", {}).load(name)
        else:
            try:
                found = imported(f"{_LIBRARY}.{name}")
            except Exception as error:  # Some need a library of their maker's.
                raise InputError(f"cannot load PyMeasure's '{name}': {error}.") from error
        if not (isinstance(found, type) and issubclass(found, imported(f"{_LIBRARY}:Instrument"))):
            raise InputError(f"'{self.instrument}' is no PyMeasure instrument.")
        return found

    def check(self) -> None:
        try:
            kind = self.instrument_class()
        except InputError as error:
            raise InputError(f"instrument: {error}") from error
        # A channel may come into being only on connecting, so a dotted name is looked up then.
        known = [name for name in dir(kind) if not name.startswith("_")]
        for name, key in self.attributes().items():
            if "." not in name and name not in known:
                raise InputError(
                    f"{key}: a {kind.__name__} has no '{name}'. {suggest(name, known)}"
                )
        super().check()


class PyMeasureSource(PyMeasureKeys, SourceTable):
    implementation = f"{DRIVERS}.pymeasure:PropertySource"

    voltage: Attribute
    """The level in V, which must be both set and read."""
    current: Attribute | None = None
    """The measured current in A."""
    compliance: Attribute | None = None
    """The current limit in A, which must be both set and read."""
    output: Attribute | None = None
    """Says whether the output is on, and switches it unless there are `output_methods`."""
    output_states: tuple[Value, Value] = (False, True)
    """What `output` is when off, and when on."""
    output_methods: tuple[Attribute, Attribute] | None = None
    """The methods that switch it off, and on."""
    resolution: Annotated[Volts, Field(ge=0, le=1)] = 0.0
    """The step between two levels, if the instrument or its class rounds them."""

    @property
    def capabilities(self) -> Capabilities:
        # The class does not state its limits: whatever is set is read back instead.
        limits = (1e-15, 100.0) if self.compliance else None
        return Capabilities(1e4, limits, bool(self.current), bool(self.output), self.resolution)

    def attributes(self) -> dict[str, str]:
        keys = ("voltage", "current", "compliance", "output")
        named = {getattr(self, key): key for key in keys if getattr(self, key)}
        return (
            super().attributes()
            | dict.fromkeys(self.output_methods or (), "output_methods")
            | named
        )

    def check(self) -> None:
        super().check()
        if self.output_methods and not self.output:
            raise InputError("output: name the property that says whether the output is on.")
        for name, key in self.attributes().items():
            if key in ("voltage", "compliance", "output") and name in self.settings:
                raise InputError(f"settings: only the guard may set '{name}'. Remove it.")


class PyMeasureReadout(PyMeasureKeys, ReadoutTable):
    implementation = f"{DRIVERS}.pymeasure:PropertyReadout"

    driver: str = "pymeasure"
    read: Attribute
    """A property, or a method, which is then called."""
    arguments: tuple[Value, ...] | None = None
    off: dict[Attribute, Value] = Field(default_factory=dict)
    """Properties to set, in this order, to switch its heater or its drive off."""

    @property
    def has_output(self) -> bool:
        return bool(self.off)

    @property
    def outlet(self) -> tuple[str | None, str]:
        return self.address, self.read

    def attributes(self) -> dict[str, str]:
        return super().attributes() | dict.fromkeys(self.off, "off") | {self.read: "read"}


class PyMeasureCondition(PyMeasureReadout, Condition):
    implementation = f"{DRIVERS}.pymeasure:PropertyController"

    set: Attribute
    """It may be the same as `read`, as for a lamp."""

    def attributes(self) -> dict[str, str]:
        return super().attributes() | {self.set: "set"}
