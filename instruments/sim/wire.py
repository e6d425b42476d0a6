"""A line-by-line TCP server on loopback, for one simulated instrument."""

import logging
import select
import socket
import threading
from collections.abc import Callable

LOOPBACK = "127.0.0.1"
_LONGEST_LINE = 1 << 16

log = logging.getLogger(__name__)


class LineServer:
    """Hands each line to `handle`, and sends back what that returns."""

    def __init__(self, handle: Callable[[str], str | None]) -> None:
        self._handle = handle
        self._listener = socket.create_server((LOOPBACK, 0))
        self.address = f"TCPIP::{LOOPBACK}::{self._listener.getsockname()[1]}::SOCKET"
        self._pending: dict[socket.socket, bytes] = {}
        self._lock = threading.Lock()
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name=self.address, daemon=True)
        self._thread.start()

    def _readable(self, timeout: float) -> list[socket.socket]:
        return select.select([*list(self._pending), self._listener], [], [], timeout)[0]

    def _serve(self) -> None:
        while not self._closed:
            try:
                self._readable(0.05)
            except (OSError, ValueError):
                continue  # catch_up() closed a socket from another thread.
            self.catch_up()

    def catch_up(self) -> None:
        """Act on all that has arrived. Virtual time must not run ahead of an unanswered write."""
        with self._lock:
            while not self._closed and (ready := self._readable(0)):
                for peer in ready:
                    if peer is self._listener:
                        client = self._listener.accept()[0]
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        self._pending[client] = b""
                    elif not self._receive(peer):
                        del self._pending[peer]
                        peer.close()

    def _receive(self, client: socket.socket) -> bool:
        """Returns whether the connection lives on."""
        try:
            data = client.recv(_LONGEST_LINE)
            # Else a client without TCP_NODELAY waits 44 ms after each write.
            if hasattr(socket, "TCP_QUICKACK"):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            *lines, self._pending[client] = (self._pending[client] + data).split(b"\n")
            for line in lines:
                reply = self._handle(line.decode("ascii", errors="replace").strip())
                if reply is not None:
                    client.sendall(reply.encode("ascii", errors="replace") + b"\n")
        except OSError:
            return False
        except Exception:
            log.exception("The simulated instrument at %s failed.", self.address)
            return False
        return bool(data) and len(self._pending[client]) < _LONGEST_LINE

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        with self._lock:
            for peer in (*self._pending, self._listener):
                peer.close()
