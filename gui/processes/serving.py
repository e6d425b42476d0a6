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
from gfetlab.errors import (
    FileChanged,
    GfetlabError,
    InstrumentError,
    OptionNeeded,
    Stopped,
    explain,
)
from gfetlab.setup.steps import kind_named

log = logging.getLogger(__name__)

Tell = Callable[[object], None]


class Pipe(Protocol):
    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...


class Served(Protocol):
    def abandon(self) -> None:
        """Stop work, since the window has gone. This is called from another thread."""


@dataclass(frozen=True)
class Call:
    method: Callable[..., object]
    arguments: tuple[object, ...]
    at_once: bool = False
    """Such a call is made even while another is at work, and is not answered."""


@dataclass(frozen=True)
class Failure:
    text: str
    stopped: bool = False
    """The user asked for it, so nothing went wrong."""
    crashed: bool = False
    """The process itself has ended."""
    files_changed: bool = False
    """A resume was refused, and would go on with what the run began with."""
    of_an_instrument: bool = False
    option_needed: bool = False
    """An option of the analysis would settle it."""


@dataclass(frozen=True)
class Answer:
    """The result of the oldest call that has not been answered yet."""

    value: object


def _attempt(call: Call, served: Served) -> object:
    try:
        return call.method(served, *call.arguments)
    except Exception as error:
        if not isinstance(error, GfetlabError):
            log.exception("Unexpected error")
        return Failure(
            explain(error),
            stopped=isinstance(error, Stopped),
            files_changed=isinstance(error, FileChanged),
            of_an_instrument=isinstance(error, InstrumentError),
            option_needed=isinstance(error, OptionNeeded),
        )


def serve(pipe: Pipe, debug: bool) -> None:
    """Serve the class that the first message names, until the window closes the pipe or dies."""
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
