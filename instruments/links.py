"""The open links of a bench. Two roles on one instrument share its link."""

import contextlib
import re
import select
import threading
import time
from collections.abc import Iterator
from typing import Any

import pyvisa
from pymeasure.adapters import VISAAdapter
from pyvisa.constants import ControlFlow, InterfaceType, Parity, StatusCode, StopBits

from gfetlab.basics.clock import Clock
from gfetlab.errors import InstrumentError, NoAnswer, Unreadable
from gfetlab.setup.declaration import SERIAL_KEYS, Connection

from . import wire_log
from .prologix import Prologix
from .sockets import ENDLESS, adopt_socket, end_dead_sockets, open_timeout, session_of

# What pyvisa raises when a link fails, and what PyMeasure raises on a reply that it cannot read.
_LINK_ERRORS = (pyvisa.errors.Error, OSError)
_REPLY_ERRORS = (ValueError, LookupError, TypeError)
# In seconds: how long a link must be silent, if a late reply is awaited, and if it is not.
_LONG_QUIET, _SHORT_QUIET = 1.0, 0.05
_NAME_TRIES = 2


def _stated(settings: Connection) -> dict[str, Any]:
    """What the bench file says of the link, as pyvisa takes it."""
    keys = ("read_termination", "write_termination", *(SERIAL_KEYS if settings.is_serial else ()))
    stated = {key: value for key in keys if (value := getattr(settings, key)) is not None}
    as_visa = {"parity": Parity.__getitem__, "flow_control": ControlFlow.__getitem__}
    if "stop_bits" in stated:
        stated["stop_bits"] = StopBits(10 * stated["stop_bits"])
    return {key: as_visa[key](value) if key in as_visa else value for key, value in stated.items()}


def _library(settings: Connection) -> str:
    return "@py" if settings.adapter else settings.visa_library or ""


def _why_not_opened(settings: Connection, error: Exception) -> NoAnswer:
    cause = " ".join(str(error).split()).rstrip(".")
    advice = "Check the address and the cable, and that no other program holds it."
    if re.search("VISA implementation|Could not open VISA|[Pp]lease install|No module", cause):
        advice = (
            "The VISA library for this bus is missing, whether or not the instrument is there: "
            "install your adapter's (NI-VISA, or Keysight's IO Libraries)."
        )
    return NoAnswer(f"Cannot open {settings.address}: {cause}. {advice}")


class VisaLink(VISAAdapter):
    """A PyMeasure adapter on which every read has a deadline, and replies stay in step.

    A reply that comes late or twice would answer the next question. So after any failure the
    instrument is asked for its name, and all that arrives before that is dropped.
    """

    connection: Any
    who = "*IDN?"
    """The question that the instrument answers with its name."""

    takes_device_clear = False
    """A device clear resets some instruments, so only a driver that knows better allows it."""
    clear_buffer: str | None = None
    """The command that drops a reply which was not fetched, where a device clear may not."""

    def __init__(
        self, settings: Connection, prologix: Prologix | None = None, **options: Any
    ) -> None:
        self.address = self._resource_name = str(settings.address)
        self.keeps_dead_sockets = False
        """It is a Keithley on the network, which does not notice that a connection has died."""
        self._options: dict[str, Any] = {
            "read_termination": "\n",
            "write_termination": "\n",
            "timeout": settings.timeout * 1000,
            **options,
            **_stated(settings),
        }
        self._lock = threading.RLock()
        self._in_step = self._keeps_connection = self._trusted = True
        self._question: str | None = None
        """The last command, until a reply has been read."""
        self._last_sent = ""
        self._last_name: str | None = None
        self._name: str | None = None
        """The instrument's name, once it has given the same one twice."""
        self._opening, self._prologix = self._options, prologix
        if settings.is_socket:
            self._opening = self._options | {"open_timeout": open_timeout(settings.timeout)}
        if prologix is not None:
            self._resource_name = prologix.behind(self.address)
            # The time-out and the end of a reply are the controller's own. It takes a final LF
            # or CR LF for the end of a line to itself, and passes on only what comes before.
            ending = self._options["write_termination"]
            self._opening = {"write_termination": ending if "\n" in ending else f"{ending}\r\n"}
        try:
            super().__init__(self._resource_name, _library(settings), **self._opening)
        except Exception as error:  # pyvisa-py raises plain Exception for a host that is down.
            raise _why_not_opened(settings, error) from error
        self._take_connection()

    def _take_connection(self) -> None:
        self._session = session_of(self.connection)
        self._socket = adopt_socket(self._session)
        self._opened_through = self._prologix and self._prologix.resource

    def _allow(self, chunks: float = 0.0) -> float:
        """Start the time-out of a reply. Returns when it ends."""
        seconds = float(self._options["timeout"]) / 1000 * (1 + chunks)
        if timed := (self._prologix.socket if self._prologix else self._socket):
            timed.allow(seconds)
        return time.monotonic() + seconds

    def _chunk(self, deadline: float) -> tuple[bytes, StatusCode]:
        link = self.connection
        while True:
            try:
                return link.visalib.read(link.session, link.chunk_size)
            except pyvisa.errors.VisaIOError as error:
                timed_out = error.error_code == StatusCode.error_timeout
                if not (self._prologix and timed_out and time.monotonic() < deadline):
                    raise
                self._prologix.listen_again()

    def _line(self, deadline: float) -> bytes:
        more, line = StatusCode.success_max_count_read, b""
        with self.connection.ignore_warning(StatusCode.success_device_not_present, more):
            while True:
                chunk, status = self._chunk(deadline)
                line += chunk
                if status != more:
                    wire_log.record(self.address, wire_log.RECEIVED, line)
                    return line.removesuffix((self._options["read_termination"] or "").encode())
                if time.monotonic() > deadline:
                    raise TimeoutError(ENDLESS)

    def _write(self, command: str, **_options: Any) -> None:
        if self._question is None and self._name and self._trusted and self._unasked().strip():
            raise InstrumentError(f"{self.address} sent a reply that nothing had asked for.")
        self._question = self._last_sent = command
        self._send(command)

    def _send(self, command: str) -> None:
        wire_log.record(self.address, wire_log.SENT, command)
        super()._write(command)

    def _read(self, **_options: Any) -> str:
        question, deadline = self._question, self._allow()
        reply = self._line(deadline).decode(self.connection.encoding)
        self._question = None
        if not self._trusted:
            raise ValueError("it does not give its own name")
        if question == self.who:
            self._name = reply if reply == self._last_name else self._name
            self._last_name = reply
        while reply == self._name and self.who not in (question or self.who):
            reply = self._line(deadline).decode(self.connection.encoding)
        return reply

    def _read_bytes(self, count: int, break_on_termchar: bool = False, **options: Any) -> bytes:
        self._allow(count / self.connection.chunk_size)
        self._question = None
        data = bytes(super()._read_bytes(count, break_on_termchar, **options))
        wire_log.record(self.address, wire_log.RECEIVED, data)
        return data

    def _unasked(self, quiet: float = 0.0) -> bytes:
        """Take all that arrives until the link has been silent for so long.

        On the other buses, the instrument itself drops a reply that was not fetched.
        """
        deadline, found = self._allow() + quiet, b""
        if self._socket is not None:
            found = bytes(self._session._pending_buffer)
            self._session._pending_buffer.clear()
            while select.select([self._socket], [], [], quiet)[0]:
                found += self._socket.recv(self.connection.chunk_size)
        elif self.connection.interface_type == InterfaceType.asrl and (
            quiet or self.connection.bytes_in_buffer
        ):
            self.connection.timeout = 1000 * max(quiet, _SHORT_QUIET)
            try:
                with contextlib.suppress(pyvisa.errors.VisaIOError):
                    while time.monotonic() < deadline:
                        found += self.connection.read_bytes(self.connection.bytes_in_buffer or 1)
                    raise TimeoutError(ENDLESS)
            finally:
                self.connection.timeout = self._options["timeout"]
        return found

    def _reopen(self) -> None:
        with contextlib.suppress(*_LINK_ERRORS):
            self.connection.close()
        # Only an instrument that has answered us is ours to take from whoever else holds it.
        if self.keeps_dead_sockets and self._name is not None:
            end_dead_sockets(self.address)
        try:
            if self._prologix is not None:
                self._prologix.open()
            self.connection = self.manager.open_resource(self._resource_name, **self._opening)
        except Exception as error:
            raise ConnectionError(str(error)) from error
        self._take_connection()
        if self.connection.interface_type == InterfaceType.asrl:
            # A serial line has no device clear.
            self._unasked(min(self._options["timeout"] / 1000, _LONG_QUIET))
        elif self.clear_buffer is not None:
            self._send(self.clear_buffer)
        elif self.takes_device_clear and not self.address.upper().endswith("::SOCKET"):
            with contextlib.suppress(NotImplementedError, pyvisa.errors.VisaIOError):
                self.connection.clear()

    def _get_in_step(self) -> None:
        # On a new connection a command could overtake one that is still held up in the old.
        keeps = self._keeps_connection and self._socket is not None and self._name is not None
        self._keeps_connection, self._question = False, None
        if not keeps:
            self._reopen()
        for _ in range(_NAME_TRIES if self._name else 0):
            self._unasked()
            self._send(self.who)
            heard, name = self._line(self._allow()), str(self._name).encode()
            heard += self._unasked(_SHORT_QUIET)
            # One that only talks nonsense is still sent commands: they may bring it to zero.
            self._trusted = heard.rstrip().endswith(name.rstrip())
            if self._trusted:
                break
        self._keeps_connection = self._trusted

    def _what_to_check(self) -> str:
        advice = "Check its power, its cable and the address."
        if self.keeps_dead_sockets and self._name is None and self._socket is not None:
            advice += " If it still holds a connection that died, `gfetlab safe` ends that."
        return advice

    @contextlib.contextmanager
    def exchange(self, name: str) -> Iterator[None]:
        """Hold the link for some writes and queries; any failure is an `InstrumentError`."""
        with self._lock:
            try:
                # Another link behind the same controller may have had that opened again.
                moved = self._prologix and self._prologix.resource is not self._opened_through
                if moved or not self._in_step:
                    self._get_in_step()
                self._in_step = True
                yield
            except BaseException as error:
                self._in_step = False
                wire_log.record(self.address, wire_log.FAILED, str(error))
                self._keeps_connection &= not isinstance(error, OSError)
                if self._prologix is not None and isinstance(error, OSError):
                    self._prologix.close()
                if isinstance(error, _LINK_ERRORS):
                    raise NoAnswer(
                        f"The {name} at {self.address} does not answer {self._last_sent[:60]!r} "
                        f"({error}). {self._what_to_check()}"
                    ) from error
                if isinstance(error, _REPLY_ERRORS):
                    raise Unreadable(
                        f"The {name} at {self.address} gave a reply to {self._last_sent[:60]!r} "
                        f"that makes no sense ({error}). Check the cable, the link's settings, and "
                        "that the bench file names the right driver."
                    ) from error
                raise


class Connections(contextlib.ExitStack):
    """Opens links for drivers, and closes them all at the end."""

    def __init__(self, clock: Clock, checking: bool = False, rescuing: bool = False) -> None:
        super().__init__()
        self.clock, self.checking = clock, checking
        """With `checking`, drivers ask after each command whether it was taken."""
        self._rescuing = rescuing
        """The outputs must come down, even if another connection has to be ended for that."""
        self._controllers: dict[str, Prologix] = {}
        self._links: dict[str | None, VisaLink] = {}
        self.cards: dict[object, Any] = {}
        """The DAQ devices, which several roles may share."""

    def _prologix(self, address: str, timeout: float) -> Prologix:
        if address not in self._controllers:
            self._controllers[address] = Prologix(address, timeout)
            self.callback(self._controllers[address].close)
        try:
            self._controllers[address].open()
        except Exception as error:  # pyvisa-py raises plain Exception for a host that is down.
            raise NoAnswer(f"Cannot open the adapter {address}: {error}.") from error
        return self._controllers[address]

    def visa(
        self, settings: Connection, keeps_dead_sockets: bool = False, **options: Any
    ) -> VisaLink:
        """The link to this table's address. `options` are pyvisa's, and the table's keys win."""
        if settings.address not in self._links:
            if keeps_dead_sockets and self._rescuing:
                end_dead_sockets(str(settings.address))
            adapter = settings.adapter
            prologix = self._prologix(adapter, settings.timeout) if adapter else None
            self._links[settings.address] = link = VisaLink(settings, prologix, **options)
            link.keeps_dead_sockets = keeps_dead_sockets
            self.callback(link.close)
        return self._links[settings.address]
