"""A PyMeasure class on one of our links, used through the names that a bench file gives."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from pymeasure.instruments import Instrument

from gfetlab.errors import GfetlabError, InputError, InstrumentError
from gfetlab.instruments.declarations.pymeasure import (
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


def _usual_terminators(table: Connection) -> dict[str, str | None]:
    """Those of pyvisa, which a class that names none relies on.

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
        """NaN for an overflow."""
        with self._using(name):
            value = float(getattr(*self._owner(name)))
        return value if abs(value) < _OVERFLOW else math.nan

    def set(self, name: str, value: object) -> None:
        with self._using(name):
            setattr(*self._owner(name), value)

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

    def set_voltage(self, level: float) -> float:
        if step := self._table.resolution:
            # Toward zero, so that the nearest step cannot lie beyond a limit.
            level = math.trunc(round(level / step, 6)) * step
        self._sent = level
        self._named.set(self._table.voltage, level)
        return level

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
            raise InstrumentError(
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
        """At its first use, and not on connecting: a setting may start a heater or a drive."""
        if not self._set_up:
            self._named.apply_settings()
            self._set_up = True

    def read(self) -> float:
        self._apply_settings()
        return self._named.number(self._table.read)

    def aim(self, value: float) -> None:
        self._apply_settings()
        self._named.set(getattr(self._table, "set", ""), value)

    def rehearse(self) -> None:
        self._named.number(self._table.read)
