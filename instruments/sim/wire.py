"""A line-by-line TCP server on loopback, for one simulated instrument."""

import logging
import select
import socket
import threading
from collections.abc import Callable

from .playback import NotRecorded

LOOPBACK = "127.0.0.1"
_LONGEST_LINE = 1 << 16

log = logging.getLogger(__name__)


class LineServer:
    """Hands each line to `handle`, and sends back what that returns, a byte for a character.

    `strike` is asked whether one of the given kinds of fault strikes now.
    """

    def __init__(
        self,
        handle: Callable[[str], str | None],
        strike: Callable[[list[str]], str | None] = lambda _kinds: None,
    ) -> None:
        self._handle, self._strike = handle, strike
        self._late: dict[socket.socket, bytes] = {}
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self.address = f"TCPIP::{LOOPBACK}::{self.port}::SOCKET"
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
                        self._late.pop(peer, None)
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
                self._answer(client, line)
        except (OSError, NotRecorded):
            return False
        except Exception:
            log.exception("The simulated instrument at %s failed.", self.address)
            return False
        return bool(data) and len(self._pending[client]) < _LONGEST_LINE

    def _answer(self, client: socket.socket, line: bytes) -> None:
        if client in self._late:
            client.sendall(self._late.pop(client))
        if self._strike(["reset"]):
            self._handle("*RST")
        text = self._handle(line.decode("ascii", errors="replace").strip())
        if text is None:
            return
        reply = text.encode("latin-1", errors="replace") + b"\n"
        match self._strike(["timeout", "late-reply", "garbled-reply", "dropped-connection"]):
            case None:
                client.sendall(reply)
            case "late-reply":
                self._late[client] = reply
            case "garbled-reply":
                client.sendall(b"?\xfe" + reply[len(reply) // 2 :])
            case "dropped-connection":
                raise ConnectionResetError

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        with self._lock:
            for peer in (*self._pending, self._listener):
                peer.close()
