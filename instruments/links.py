"""The open links of a bench. Two roles on one instrument share its link."""

import contextlib
import socket
import threading
from collections.abc import Iterator
from typing import Any

import pyvisa
from pymeasure.adapters import VISAAdapter
from pyvisa.constants import InterfaceType

from gfetlab.basics.clock import Clock
from gfetlab.errors import InstrumentError
from gfetlab.setup.declaration import Connection

# What pyvisa raises when a link fails, and what PyMeasure raises on a reply that it cannot read.
_LINK_ERRORS = (pyvisa.errors.Error, OSError)
_REPLY_ERRORS = (ValueError, LookupError, TypeError)
_QUIET_MILLISECONDS, _MOST_STALE_REPLIES = 1000, 100


class VisaLink(VISAAdapter):
    """A PyMeasure adapter that starts afresh after a failed exchange.

    Otherwise a reply that comes after its time-out would answer the next question.
    """

    connection: Any

    def __init__(self, settings: Connection, **options: Any) -> None:
        self.address = str(settings.address)
        self._options: dict[str, Any] = {
            "read_termination": "\n",
            "write_termination": "\n",
            "timeout": settings.timeout * 1000,
            **options,
        }
        self._lock = threading.RLock()
        self._out_of_step = False
        try:
            super().__init__(self.address, settings.visa_library or "", **self._options)
        except Exception as error:  # pyvisa-py raises plain Exception for a host that is down.
            raise InstrumentError(
                f"Cannot open {self.address}: {' '.join(str(error).split())}. "
                "Check the address, the cable, and that a VISA library for this bus is installed."
            ) from error
        self._send_at_once()

    def _send_at_once(self) -> None:
        """Without this a write and then a query take 44 ms. pyvisa-py has no public way."""
        sessions = getattr(self.connection.visalib, "sessions", {})
        interface = getattr(sessions.get(self.connection.session), "interface", None)
        if isinstance(interface, socket.socket):
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _start_afresh(self) -> None:
        with contextlib.suppress(*_LINK_ERRORS):
            self.connection.close()
        try:
            self.connection = self.manager.open_resource(self.address, **self._options)
        except Exception as error:
            raise ConnectionError(str(error)) from error
        self._send_at_once()
        if self.connection.interface_type == InterfaceType.asrl:
            self._drain()
        elif not self.address.upper().endswith("::SOCKET"):
            # A device clear drops the reply that the instrument still holds.
            with contextlib.suppress(NotImplementedError, pyvisa.errors.VisaIOError):
                self.connection.clear()

    def _drain(self) -> None:
        """A serial line has no device clear, so listen for a late reply until it is quiet."""
        self.connection.timeout = min(self._options["timeout"], _QUIET_MILLISECONDS)
        with contextlib.suppress(pyvisa.errors.VisaIOError):
            for _ in range(_MOST_STALE_REPLIES):
                self.connection.read_raw()
        self.connection.timeout = self._options["timeout"]

    @contextlib.contextmanager
    def exchange(self, name: str) -> Iterator[None]:
        """Hold the link for some writes and queries; any failure is an `InstrumentError`."""
        with self._lock:
            try:
                if self._out_of_step:
                    self._start_afresh()
                self._out_of_step = True
                yield
                self._out_of_step = False
            except _LINK_ERRORS as error:
                raise InstrumentError(
                    f"The {name} at {self.address} does not answer ({error}). "
                    "Check its power, its cable and the address."
                ) from error
            except _REPLY_ERRORS as error:
                raise InstrumentError(
                    f"The {name} at {self.address} gave a reply that makes no sense ({error}). "
                    "Check that the bench file names the right driver."
                ) from error


class Connections(contextlib.ExitStack):
    """Opens links for drivers, and closes them all at the end."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self.clock = clock
        self._links: dict[str | None, VisaLink] = {}
        self.cards: dict[object, Any] = {}
        """The DAQ devices, which several roles may share."""

    def visa(self, settings: Connection, **options: Any) -> VisaLink:
        if settings.address not in self._links:
            self._links[settings.address] = link = VisaLink(settings, **options)
            self.callback(link.close)
        return self._links[settings.address]
