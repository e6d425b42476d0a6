"""The user's functions run in a thread of their own, so that a slow one can hold no bias."""

import math
import queue
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gfetlab.basics.clock import WallClock

from .controls import Controls, ignore

# How long each is waited for, in seconds. A point's is, by the thread that saves points.
_PATIENCE = {"on_point": math.inf, "on_event": 1.0, "on_reading": 0.0, "on_trace": 0.0}
_AFTER_A_STOP, _MOST_WAITING = 1.0, 200


class Callbacks:
    """`controls` stands for the user's. What a function raises is raised by the next call."""

    def __init__(self, controls: Controls) -> None:
        self._stop = controls.stop
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._serve, name="callbacks", daemon=True)
        given = {name: getattr(controls, name) for name in _PATIENCE}
        relayed: dict[str, Any] = {
            name: self._relayed(function, _PATIENCE[name])
            for name, function in given.items()
            if function is not ignore
        }
        self.controls = replace(controls, **relayed)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)
        self._thread.join(_AFTER_A_STOP)

    def _serve(self) -> None:
        while call := self._calls.get():
            call()

    def _relayed(self, function: Callable[..., None], patience: float) -> Callable[..., None]:
        def relay(*arguments: object) -> None:
            done, waited, left = threading.Event(), WallClock(), patience

            def call() -> None:
                try:
                    function(*arguments)
                except BaseException as error:
                    self._error = error
                done.set()

            if patience or self._calls.qsize() < _MOST_WAITING:
                self._calls.put(call)
            while waited.now() < left and not done.wait(0.05):
                if self._stop.is_set():
                    left = min(left, waited.now() + _AFTER_A_STOP)
            error, self._error = self._error, None
            if error is not None:
                raise error

        return relay
