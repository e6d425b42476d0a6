"""A worker process from the inside: it calls one object's methods as the window asks."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol

from gfetlab.basics import interrupts
from gfetlab.errors import GfetlabError, Stopped, explain
from gfetlab.setup.steps import kind_named

log = logging.getLogger(__name__)

Tell = Callable[[object], None]


class Pipe(Protocol):
    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...


class Served(Protocol):
    def abandon(self) -> None:
        """The window has gone. Called in another thread than the work."""


@dataclass(frozen=True)
class Call:
    method: Callable[..., object]
    arguments: tuple[object, ...]
    at_once: bool = False
    """Made even while another call is at work, and not answered."""


@dataclass(frozen=True)
class Failure:
    text: str
    stopped: bool = False
    """On request, so nothing went wrong."""
    crashed: bool = False
    """The process itself has ended."""


@dataclass(frozen=True)
class Answer:
    """To the oldest call that has none yet."""

    value: object


def _attempt(call: Call, served: Served) -> object:
    try:
        return call.method(served, *call.arguments)
    except Exception as error:
        if not isinstance(error, GfetlabError):
            log.exception("Unexpected error")
        return Failure(explain(error), stopped=isinstance(error, Stopped))


def serve(pipe: Pipe, debug: bool) -> None:
    """The first message names what to serve. Ends when the window closes the pipe, or dies."""
    logging.getLogger("gfetlab").addHandler(
        logging.StreamHandler() if debug else logging.NullHandler()
    )
    calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
    sending, gone = threading.Lock(), threading.Event()

    def tell(message: object) -> None:
        with sending, suppress(OSError):
            pipe.send(message)

    def listen(served: Served) -> None:
        try:
            with suppress(EOFError, OSError):
                while (call := pipe.recv()) is not None:
                    if call.at_once:
                        _attempt(call, served)
                    else:
                        calls.put(call)
        finally:
            gone.set()
            served.abandon()
            calls.put(None)

    # Ctrl-C reaches the window too, which then ends this process in good order.
    with interrupts.deferred(threading.Event()), suppress(EOFError, ConnectionError):
        name, plugins = pipe.recv()
        for plugin in plugins:
            kind_named(plugin)
        served = resolve_name(name)(tell)
        threading.Thread(target=listen, args=(served,), daemon=True).start()
        while (call := calls.get()) is not None and not gone.is_set():
            tell(Answer(_attempt(call, served)))
