"""The simulated operator of a simulator in another process, reached on loopback."""

import json
import socket
from dataclasses import astuple

from gfetlab.errors import InstrumentError
from gfetlab.roles import Operator, Request

from .wire import LOOPBACK, LineServer

_TIMEOUT = 10.0


def serve_operator(operate: Operator) -> LineServer:
    def handle(line: str) -> str:
        text, action, devices = json.loads(line)
        operate(Request(text, action, tuple(devices)))
        return "done"

    return LineServer(handle)


def ask_served_operator(port: int, request: Request) -> None:
    try:
        with socket.create_connection((LOOPBACK, port), _TIMEOUT) as link:
            link.sendall(json.dumps(astuple(request)).encode("ascii") + b"\n")
            if not link.recv(100):
                raise ConnectionError("it hung up")
    except OSError as error:
        raise InstrumentError(f"The simulated operator does not answer ({error}).") from error
