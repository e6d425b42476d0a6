"""A worker process from the window's side. Nothing here ever waits for it, except `close`."""

import logging
import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import get_context
from typing import Any, Generic, TypeVar, TypeVarTuple

from PyQt5.QtCore import QObject, pyqtSignal

from .serving import Answer, Call, Failure, Pipe, Served, serve

H = TypeVar("H", bound=Served)
T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
OnFailure = Callable[[Failure], None]

_CRASHED = Failure("A process of gfetlab ended unexpectedly.", crashed=True)


def _ignore(_: object) -> None:
    """Do nothing with an answer."""


class _Signals(QObject):
    arrived = pyqtSignal(object)
    news = pyqtSignal(object)


class Worker(Generic[H]):
    """A process that serves one object of the class "package.module:Name".

    Whatever that object tells is emitted by `news`. The class is given by its name, so that all
    three processes import their libraries at the same time.
    """

    def __init__(self, served: str, plugins: Sequence[str]) -> None:
        self._start = served, plugins
        self._signals = _Signals()
        self._signals.arrived.connect(self._take)
        self.news = self._signals.news
        self._waiting: deque[tuple[Callable[[Any], None], OnFailure]] = deque()
        self._outbox: queue.SimpleQueue[object] | None = None
        self._launch()

    @property
    def idle(self) -> bool:
        return not self._waiting

    def _launch(self) -> queue.SimpleQueue[object]:
        # It is not forked, since this process has Qt's threads. Nor is it a daemon, since it must
        # outlive the window to ramp down.
        context = get_context("spawn")
        ours, theirs = context.Pipe()
        debug = logging.getLogger("gfetlab").isEnabledFor(logging.DEBUG)
        self.process = context.Process(target=serve, args=(theirs, debug))
        self.process.start()
        theirs.close()
        outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._outbox = outbox
        outbox.put(self._start)
        self._threads = [
            threading.Thread(target=self._write, args=(ours, outbox), daemon=True),
            threading.Thread(target=self._read, args=(ours, outbox), daemon=True),
        ]
        for thread in self._threads:
            thread.start()
        return outbox

    @staticmethod
    def _write(pipe: Pipe, outbox: queue.SimpleQueue[object]) -> None:
        with suppress(OSError):
            while (message := outbox.get()) is not None:
                pipe.send(message)
            pipe.send(None)

    def _read(self, pipe: Pipe, outbox: queue.SimpleQueue[object]) -> None:
        with suppress(EOFError, OSError):
            while True:
                self._signals.arrived.emit(pipe.recv())
        outbox.put(None)
        if self._outbox is outbox:
            self._signals.arrived.emit(_CRASHED)

    def _take(self, message: object) -> None:
        if message is _CRASHED:
            # Only the next call starts another process, so a broken one is not restarted for ever.
            waiting = self._waiting
            self._waiting, self._outbox = deque(), None
            self.news.emit(_CRASHED)
            for _, failed in waiting:
                failed(_CRASHED)
        elif not isinstance(message, Answer):
            self.news.emit(message)
        elif self._waiting:
            then, failed = self._waiting.popleft()
            if isinstance(message.value, Failure):
                failed(message.value)
            else:
                then(message.value)

    def ask(
        self,
        method: Callable[[H, *Arguments], T],
        *arguments: *Arguments,
        then: Callable[[T], None] = _ignore,
        failed: OnFailure = _ignore,
    ) -> None:
        """Call a method of the served object, after those that were asked for before."""
        self._waiting.append((then, failed))
        (self._outbox or self._launch()).put(Call(method, arguments))

    def interrupt(self, method: Callable[[H, *Arguments], None], *arguments: *Arguments) -> None:
        """Call a method at once, beside whatever is at work."""
        (self._outbox or self._launch()).put(Call(method, arguments, at_once=True))

    def close(self, patient: bool) -> None:
        """End the process. If `patient`, let the present call finish first, as a ramp must."""
        outbox, self._outbox = self._outbox, None
        self._waiting.clear()
        if outbox is not None:
            outbox.put(None)
        if not patient:
            self.process.kill()
        self.process.join()
