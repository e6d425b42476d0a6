"""A Prologix controller, through which pyvisa-py reaches the GPIB addresses behind it."""

import contextlib
import itertools
import re
from typing import Any

import pyvisa

from .sockets import TimedSocket, adopt_socket, open_timeout, session_of

# In seconds: the longest that the controller can wait for a reply, and what its answer may add.
_LONGEST_WAIT, _MARGIN = 3.0, 0.2
# pyvisa-py keeps one controller for each board number, whatever the bench files call them.
_BOARDS = itertools.count(100)


class Prologix:
    def __init__(self, address: str, timeout: float) -> None:
        self._board, self._timeout = next(_BOARDS), timeout
        bus, place = re.split(r"\d*::", address, maxsplit=1)
        # On Windows pyvisa-py puts "COM" in front of the port's number itself.
        place = re.sub(r"(?i)^COM(?=\d+::)", "", place) if bus == "PRLGX-ASRL" else place
        self._address = f"{bus}{self._board}::{place}"
        self.resource: Any = None
        """None until it is opened, and again once its own link has failed."""
        self.socket: TimedSocket | None = None

    def behind(self, address: str) -> str:
        """A GPIB address, with this controller's board number."""
        return re.sub(r"(?i)^GPIB\d*", f"GPIB{self._board}", address)

    def open(self) -> None:
        if self.resource is not None:
            return
        patience = min(self._timeout, _LONGEST_WAIT + _MARGIN)
        manager = pyvisa.ResourceManager("@py")
        self.resource = manager.open_resource(
            self._address, open_timeout=open_timeout(self._timeout), timeout=1000 * patience
        )
        self.socket = adopt_socket(session_of(self.resource))
        try:
            # pyvisa-py has it give up on a reply after 50 ms, which a reading can outlast.
            self.resource.write_raw(f"++read_tmo_ms {1000 * _LONGEST_WAIT:.0f}\n".encode())
        except OSError:
            self.close()
            raise

    def listen_again(self) -> None:
        """Have the next read ask the controller for the reply again, since it has given up."""
        session_of(self.resource).plus_plus_read = True

    def close(self) -> None:
        resource, self.resource, self.socket = self.resource, None, None
        if resource is not None:
            with contextlib.suppress(pyvisa.errors.Error, OSError):
                resource.close()
