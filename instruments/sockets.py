"""The network connections beneath pyvisa-py, which it offers no public way to."""

import contextlib
import math
import socket
import time
from typing import Any

from pyvisa import rname

ENDLESS = "it sends without end"
DEAD_SOCKET_PORTS = {5025: 5030}
"""By a Keithley's port for commands, the port on which it is told to end all its connections."""
_DEAD_SOCKET_PATIENCE = 0.5
# In seconds. It leaves room for one lost packet, which is sent again after a second.
_LONGEST_CONNECT = 2.0


class TimedSocket(socket.socket):
    """pyvisa-py times out only on silence, and takes a closed connection for silence."""

    deadline = math.inf
    _overdue = False

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        # One piece may be late, since a busy computer can be slow to fetch it.
        overdue, self._overdue = self._overdue, time.monotonic() > self.deadline
        if overdue and self._overdue:
            raise TimeoutError(ENDLESS)
        if not (data := super().recv(size, flags)):
            raise ConnectionResetError("it closed the connection")
        return data

    def allow(self, seconds: float) -> None:
        self.deadline, self._overdue = time.monotonic() + seconds, False


def open_timeout(timeout: float) -> int:
    """How long to wait for a connection, in ms.

    pyvisa-py would wait 10 s for a host that is down, and on Windows also for one that refuses.
    Each try at a dead source would then hold up the ramp down of the others for so long.
    """
    return round(1000 * min(timeout, _LONGEST_CONNECT))


def session_of(resource: Any) -> Any:
    """pyvisa-py's own object behind a resource. Another VISA library has none."""
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def adopt_socket(session: Any) -> TimedSocket | None:
    """Put a `TimedSocket` in the place of the session's own, if it has one."""
    if not isinstance(interface := getattr(session, "interface", None), socket.socket):
        return None
    session.interface = timed = TimedSocket(fileno=interface.detach())
    # Without this a write and then a query take 44 ms.
    timed.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return timed


def end_dead_sockets(address: str) -> None:
    """Have a Keithley drop a connection that was never closed, and which may keep out a new one.

    It drops every other program's connection too.
    """
    with contextlib.suppress(ValueError, OSError):
        parsed = rname.parse_resource_name(address)
        if isinstance(parsed, rname.TCPIPSocket) and int(parsed.port) in DEAD_SOCKET_PORTS:
            place = parsed.host_address, DEAD_SOCKET_PORTS[int(parsed.port)]
            with socket.create_connection(place, _DEAD_SOCKET_PATIENCE) as connection:
                # It acts when this side closes, and it has done so once it closes its own.
                connection.shutdown(socket.SHUT_WR)
                connection.recv(1)
