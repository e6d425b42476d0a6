"""A PyMeasure class on one of our links, used through the names that a bench file gives."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any

import numpy as np
from pymeasure.instruments import Instrument

from gfetlab.errors import GfetlabError, InputError, InstrumentError, Unreadable
from gfetlab.instruments.declarations.pymeasure import (
    PyMeasureCondition,
    PyMeasureKeys,
    PyMeasureReadout,
    PyMeasureSource,
)
from gfetlab.instruments.links import Connections, VisaLink
from gfetlab.roles import Reading, SourceState
from gfetlab.setup.declaration import Connection

_BUSES = ("asrl", "gpib", "tcpip", "usb")
_OVERFLOW = 9e37
# PyMeasure's classes send six digits, or six decimals.
_SENT_SHARE, _SENT_VOLTS = 1e-5, 1e-6
_AT_THE_LIMIT = 0.995
_SETTING_TRIES = 3
# The words of PyMeasure's validators, and of the classes that check a level themselves.
_REFUSAL = re.compile("range|discrete set|not a multiple|must be", re.IGNORECASE)


class Refused(GfetlabError):
    """A class will not take a value. That is no fault of the link."""


class _Clamped(InstrumentError):
    """The source holds another level than it was sent."""


def _usual_terminators(table: Connection) -> dict[str, str | None]:
    """Return pyvisa's terminators, which a class that names none relies on.

    A reply has no terminator there, and may have several lines. That works only on a bus which
    marks the end of a message itself, as GPIB does.
    """
    is_a_stream = table.is_serial or table.is_socket or table.adapter is not None
    return {"write_termination": "\r\n", "read_termination": "\n" if is_a_stream else None}


def on_our_link(kind: Any, table: Connection, connections: Connections) -> tuple[Any, VisaLink]:
    """An instance, whose link has the terminators and port settings that the class asks for."""
    opened: list[VisaLink] = []

    class Linked(Instrument):
        def __init__(self, adapter: Any, name: str, includeSCPI: Any = None, **asked: Any) -> None:
            address = str(table.address).lower()
            bus = next((each for each in _BUSES if address.startswith(each)), "asrl")
            options = asked.get(bus, {}) | {k: v for k, v in asked.items() if k not in _BUSES}
            options.pop("timeout", None)
            opened.append(connections.visa(table, **_usual_terminators(table) | options))
            super().__init__(opened[0], name, includeSCPI)

    # A constructor that talks to the instrument opens the link itself, so none is held yet.
    with warnings.catch_warnings(action="ignore"):
        try:
            instrument = type(kind.__name__, (kind, Linked), {})(table.address)
        except GfetlabError:
            raise
        except Exception as error:
            if not opened:
                raise InputError(f"A {kind.__name__} cannot be opened by VISA: {error}.") from error
            with opened[0].exchange(kind.__name__):
                raise
    return instrument, opened[0]


class NamedInstrument:
    """A failure raises `InstrumentError`, and a name that does not exist an `InputError`."""

    def __init__(self, table: PyMeasureKeys, connections: Connections) -> None:
        self._instrument, self._link = on_our_link(table.instrument_class(), table, connections)
        self._table, self.name = table, type(self._instrument).__name__
        for name, key in table.attributes().items():
            try:
                owner, last = self._owner(name)
            except AttributeError:
                owner, last = None, name
            if last not in dir(owner):
                raise InputError(f"{key}: the {self.name} at {table.address} has no '{name}'.")

    def _owner(self, name: str) -> tuple[Any, str]:
        *path, last = name.split(".")
        return reduce(getattr, path, self._instrument), last

    @contextmanager
    def _using(self, name: str) -> Iterator[None]:
        with self._link.exchange(f"{self.name} ({name})"):
            try:
                yield
            except (AttributeError, NotImplementedError) as error:
                raise InstrumentError(f"The {self.name} cannot use '{name}': {error}.") from error

    def identify(self) -> str:
        """Not every class can ask for a name."""
        with self._link.exchange(self.name):
            try:
                # Twice, so that the link knows the name by which to get in step after a fault.
                return [str(self._instrument.id).strip() for _ in range(2)][-1]
            except (NotImplementedError, AttributeError):
                return self.name

    def get(self, name: str) -> Any:
        with self._using(name):
            return getattr(*self._owner(name))

    def number(self, name: str) -> float:
        """Read a property as a number. An overflow is NaN."""
        with self._using(name):
            value = float(getattr(*self._owner(name)))
        return value if abs(value) < _OVERFLOW else math.nan

    def numbers(self, name: str, arguments: Sequence[object], count: int) -> list[float]:
        """The first so many that a property holds, or a method gives. NaN for an overflow."""
        with self._using(name):
            found = getattr(*self._owner(name))
            try:
                found = found(*arguments) if callable(found) else found
            except TypeError as error:
                raise InputError(f"arguments: the {self.name}'s {name}() says: {error}.") from None
            values = [float(each) for each in np.ravel(found)[:count]]
            if len(values) < count:
                raise ValueError(f"it gave {len(values)} of the {count} values that were expected")
        return [value if abs(value) < _OVERFLOW else math.nan for value in values]

    def can_read(self, name: str) -> bool:
        """PyMeasure marks a property that can only be set by having no command to get it."""
        with self._using(name):
            try:
                getattr(*self._owner(name))
            except LookupError as error:
                if "can not be read" in str(error):
                    return False
                raise
        return True

    def set(self, name: str, value: object) -> None:
        """Raises `Refused` if the class will not take the value, which no new try can mend."""
        for _ in range(_SETTING_TRIES):
            try:
                with self._using(name):
                    setattr(*self._owner(name), value)
                return
            except Unreadable as error:
                # A class may ask for its range before it sets, and be given a spoilt reply.
                cause = error.__cause__
                if not (isinstance(cause, ValueError) and _REFUSAL.search(str(cause))):
                    raise
        raise Refused(f"PyMeasure's {self.name} refuses {name} = {value}: {cause}")

    def call(self, name: str) -> None:
        with self._using(name):
            getattr(*self._owner(name))()

    def apply_settings(self) -> None:
        for name, value in self._table.settings.items():
            self.set(name, value)


class PropertySource:
    """PyMeasure's validators may clamp or round without a word, so every level is read back."""

    def __init__(self, table: PyMeasureSource, connections: Connections) -> None:
        self._named, self._table = NamedInstrument(table, connections), table
        self.capabilities = table.capabilities
        self._sent: float | None = None
        self._limit = math.inf

    def identify(self) -> str:
        return self._named.identify()

    def _level(self) -> float:
        if math.isnan(level := self._named.number(self._table.voltage)):
            raise InstrumentError(f"The {self._named.name} gives no number for its level.")
        return level

    def state(self) -> SourceState:
        table = self._table
        found = self._named.get(table.output) if table.output else table.output_states[1]
        if found not in table.output_states:
            raise InstrumentError(
                f"The {self._named.name} gives {found!r} for '{table.output}', which is neither "
                f"of the output_states {list(table.output_states)}."
            )
        return SourceState(self._level(), found == table.output_states[1])

    def configure(self, highest_voltage: float, current_limit: float | None) -> float | None:
        self._named.apply_settings()
        if self._table.compliance is None:
            return None
        self._named.set(self._table.compliance, current_limit)
        self._limit = self._named.number(self._table.compliance)
        return self._limit

    def current_limit(self) -> float | None:
        return self._named.number(name) if (name := self._table.compliance) else None

    def set_voltage(self, level: float) -> float:
        if step := self._table.resolution:
            # Toward zero, so that the nearest step cannot lie beyond a limit.
            level = math.trunc(round(level / step, 6)) * step
        self._sent = level
        self._named.set(self._table.voltage, level)
        return level

    def check_level(self, level: float) -> None:
        """It is tried with the output off, so one that has no switch cannot be asked."""
        if not self.capabilities.switches_off:
            return
        try:
            self.set_voltage(level)
            self.confirm()
        except Refused as error:
            raise InputError(f"{error} Check its range in `settings`.") from error
        except _Clamped as error:
            raise InputError(str(error)) from error
        finally:
            self.set_voltage(0.0)
            self.confirm()

    def switch(self, on: bool) -> None:
        table = self._table
        if table.output_methods:
            self._named.call(table.output_methods[on])
        elif table.output:
            self._named.set(table.output, table.output_states[on])

    def confirm(self) -> None:
        found, sent, self._sent = self._level(), self._sent, None
        slack = _SENT_VOLTS + self._table.resolution / 2
        if sent is not None and abs(found - sent) > slack + _SENT_SHARE * abs(sent):
            raise _Clamped(
                f"The {self._named.name} holds {found:g} V, not the {sent:g} V that was sent. "
                "Check its range in `settings`, and give its `resolution` if it rounds."
            )

    def read_current(self) -> Reading:
        assert self._table.current is not None
        current = self._named.number(self._table.current)
        return Reading(current, abs(current) >= _AT_THE_LIMIT * self._limit)


class PropertyReadout:
    def __init__(self, table: PyMeasureReadout, connections: Connections) -> None:
        self._named, self._table = NamedInstrument(table, connections), table
        self._set_up = False

    def identify(self) -> str:
        return self._named.identify()

    def _apply_settings(self) -> None:
        """Apply settings at first use, not on connecting: one may start a heater or a drive."""
        if not self._set_up:
            self._named.apply_settings()
            self._set_up = True

    def read(self) -> float:
        return self.read_all()[0]

    def read_all(self) -> list[float]:
        self._apply_settings()
        return self._values()

    def _values(self) -> list[float]:
        table = self._table
        return self._named.numbers(table.read, table.arguments or (), 1 + len(table.also or ()))

    def switch_off(self) -> None:
        self._set_up = False
        for name, value in self._table.off.items():
            self._named.set(name, value)
            if self._named.can_read(name) and not _same(found := self._named.get(name), value):
                raise InstrumentError(f"The {self._named.name} still has {name} = {found!r}.")

    def rehearse(self) -> None:
        self._values()


class PropertyController(PropertyReadout):
    _table: PyMeasureCondition

    @cached_property
    def _tells_set_point(self) -> bool:
        return self._named.can_read(self._table.set)

    def aim(self, value: float) -> None:
        """The settings are sent again, since a reset would have switched the heater off."""
        self._set_up = False
        self._apply_settings()
        self._named.set(self._table.set, value)

    def set_point(self) -> float:
        return self._named.number(self._table.set) if self._tells_set_point else math.nan


def _same(found: object, wanted: object) -> bool:
    if isinstance(found, float) and isinstance(wanted, int | float):
        return math.isclose(found, wanted, rel_tol=_SENT_SHARE)
    return found == wanted
