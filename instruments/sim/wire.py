"""A line-by-line TCP server on loopback for one simulated instrument, and its link's faults."""

import logging
import re
import select
import socket
import threading
from collections.abc import Callable, Collection
from typing import get_args

import numpy as np

from gfetlab.basics.clock import WallClock
from gfetlab.setup.simulation import CommandFault, Fault, ReplyFault

from .playback import NotRecorded

LOOPBACK = "127.0.0.1"
_LONGEST_LINE = 1 << 16
_REPLY_FAULTS, _COMMAND_FAULTS = get_args(ReplyFault), get_args(CommandFault)

log = logging.getLogger(__name__)


class LineServer:
    """Hands each line to `handle`, and sends back what that returns, a byte for a character.

    `strike` is asked whether one of the given kinds of fault strikes now.
    """

    def __init__(
        self,
        handle: Callable[[str], str | None],
        strike: Callable[[Collection[str]], Fault | None] = lambda _kinds: None,
        ending: bytes = b"\n",
        rng: np.random.Generator | None = None,
    ) -> None:
        self._handle, self._strike, self._ending = handle, strike, ending
        self._rng = rng or np.random.default_rng(0)
        self._late: dict[socket.socket | None, bytes] = {}
        """Replies that come after the next command. None stands for any connection."""
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self.address = f"TCPIP::{LOOPBACK}::{self.port}::SOCKET"
        self._pending: dict[socket.socket, bytes] = {}
        self._lock = threading.RLock()
        self._busy = self._closed = False
        self.holds_dead_connection = False
        """It takes one connection at a time, and has not noticed that the last one died."""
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
        # One that is stalled, or is itself waiting for time to pass, is not waited for.
        if not self._lock.acquire(timeout=0.05):
            return
        nested, self._busy = self._busy, True
        try:
            while not (nested or self._closed) and (ready := self._readable(0)):
                for peer in ready:
                    if peer is self._listener:
                        client = self._listener.accept()[0]
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        self._pending[client] = b""
                    elif not self._receive(peer):
                        del self._pending[peer]
                        self._late.pop(peer, None)
                        peer.close()
        finally:
            self._busy = nested
            self._lock.release()

    def _receive(self, client: socket.socket) -> bool:
        """Returns whether the connection lives on."""
        try:
            data = client.recv(_LONGEST_LINE)
            if self.holds_dead_connection:
                return False
            # Else a client without TCP_NODELAY waits 44 ms after each write.
            if hasattr(socket, "TCP_QUICKACK"):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            *lines, self._pending[client] = (self._pending[client] + data).split(self._ending[-1:])
            for line in lines:
                self._act(client, line.decode("ascii", errors="replace").strip())
        except (OSError, NotRecorded):
            return False
        except Exception:
            log.exception("The simulated instrument at %s failed.", self.address)
            return False
        return bool(data) and len(self._pending[client]) < _LONGEST_LINE

    def _act(self, client: socket.socket, line: str) -> None:
        for whose in (client, None):
            if whose in self._late:
                client.sendall(self._late.pop(whose))
        has_digits = re.search(r"\d", line)
        kinds = [kind for kind in _COMMAND_FAULTS if has_digits or kind != "corrupted-command"]
        fault, times = self._strike(kinds), 1
        if fault is not None:
            times = {"lost-command": 0, "doubled-command": 2}.get(fault.kind, 1)
            if fault.kind == "reset":
                self._handle("*RST")
            elif fault.kind == "corrupted-command":
                line = self._with_a_wrong_digit(line.encode("ascii", "replace")).decode("ascii")
            elif fault.kind == "stall":
                WallClock().sleep(fault.lasts)
        for _ in range(times):
            if (text := self._handle(line)) is not None:
                self._answer(client, text.encode("latin-1", errors="replace"))

    def _with_a_wrong_digit(self, text: bytes) -> bytes:
        places = [each.start() for each in re.finditer(rb"\d", text)] or [0]
        place, changed = self._rng.choice(places), bytearray(text)
        changed[place] = ord("0") + (changed[place] + int(self._rng.integers(3, 12))) % 10
        return bytes(changed)

    def _answer(self, client: socket.socket, text: bytes) -> None:
        fault, reply = self._strike(_REPLY_FAULTS), text + self._ending
        if fault is None:
            client.sendall(reply)
            return
        match fault.kind:
            case "late-reply" | "stale-reply":
                self._late[client if fault.kind == "late-reply" else None] = reply
            case "doubled-reply":
                client.sendall(2 * reply)
            case "garbled-reply":
                client.sendall(b"?\xfe" + reply[len(reply) // 2 :])
            case "lost-character":
                place = int(self._rng.integers(max(len(text), 1)))
                client.sendall(text[:place] + text[place + 1 :] + self._ending)
            case "wrong-digit":
                client.sendall(self._with_a_wrong_digit(reply))
            case "babble":
                wall = WallClock()
                while wall.now() < fault.lasts and not self._closed:
                    client.sendall(b"\xfe")
                    wall.sleep(0.002)
            case "dropped-connection":
                raise ConnectionResetError

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        with self._lock:
            for peer in (*self._pending, self._listener):
                peer.close()
