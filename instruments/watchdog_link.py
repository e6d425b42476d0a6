"""The run's side of its watchdog: it starts the process, tells it what is on, and watches it."""

import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from gfetlab.basics.outputs import States

log = logging.getLogger(__name__)

READY, DISMISSED, GAVE_UP = "ready", "dismissed", "gave-up"
"""A line from the run is a JSON object of the outputs' states, or one of the last two words."""
# In seconds on the wall: between two beats, for a watchdog to start, and for it to answer one.
_BEAT, _LONGEST_START, _LONGEST_SILENCE = 0.25, 60.0, 10.0
_LONGEST_DISMISSAL = 5.0
_MOST_RESTARTS = 10
_START = (
    "import json, sys; orders = json.loads(sys.stdin.buffer.readline()); "
    "sys.path[:] = orders['path']; from gfetlab.instruments.watchdog import main; main(orders)"
)


@dataclass(frozen=True)
class Orders:
    bench: dict[str, Any]
    folder: str | None
    notify: Sequence[str]
    owner: int
    path: Sequence[str]


def _detached(command: list[str]) -> subprocess.Popen[bytes]:
    """Start it out of reach of the terminal's signals, and of whatever ends this group or job."""
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(OSError):  # A job may forbid it.
            away = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, bufsize=0, creationflags=away, **pipes)
        return subprocess.Popen(command, bufsize=0, creationflags=flags, **pipes)
    return subprocess.Popen(command, bufsize=0, start_new_session=True, **pipes)


class Watchdog:
    """The link to the watchdog. Only a thread writes to it, so that a frozen one holds no bias.

    One that dies, or stops answering, is replaced, and `notices` then gets a sentence on that.
    """

    def __init__(self, bench: dict[str, Any], folder: str | None, notify: Sequence[str]) -> None:
        path = [os.path.abspath(each) for each in sys.path]  # noqa: PTH100
        self._orders = Orders(bench, folder, notify, os.getpid(), path)
        self.on_notice: Callable[[str], None] = log.warning
        self._states: States | None = None
        self._sent: States | None = None
        self._is_alive = False
        """The run has shown a sign of life since the last beat was sent."""
        self._unanswered = 0.0
        self._answer, self._is_ready = "It did not answer", False
        self._started, self._due, self._told = (threading.Event() for _ in range(3))
        self._last_word: str | None = None
        self._process = _detached([sys.executable, "-c", _START])
        self._thread = threading.Thread(target=self._keep, name="watchdog", daemon=True)
        self._thread.start()

    def _keep(self) -> None:
        """Talk to one watchdog after another, until the run leaves."""
        self._talk()
        for left in reversed(range(_MOST_RESTARTS + 1)):
            if self._last_word is not None or self._answer != READY:
                return
            self._answer = "It was lost again and again" if not left else "It did not answer"
            if left:
                self.on_notice("The watchdog was lost, and another was started.")
                with suppress(OSError):
                    self._process = _detached([sys.executable, "-c", _START])
                    self._talk()
            if self._last_word is None and self._answer != READY:
                self.on_notice(f"No watchdog guards this run any longer. {self._answer}.")

    def _talk(self) -> None:
        process = self._process
        pipe, answers = process.stdin, process.stdout
        assert pipe and answers

        def listen() -> None:
            with suppress(OSError), answers:
                while answers.read(4096):
                    self._unanswered = 0.0

        with suppress(OSError), pipe:
            pipe.write(json.dumps(asdict(self._orders)).encode() + b"\n")
            self._answer = answers.readline().decode(errors="replace").strip() or self._answer
            self._is_ready, self._unanswered, self._sent = self._answer == READY, 0.0, None
            threading.Thread(target=listen, daemon=True).start()
            self._started.set()
            while self._last_word is None and process.poll() is None:
                if not self._due.wait(_BEAT) and self._is_alive:
                    # It is counted in beats, so that a computer's sleep is no silence.
                    self._unanswered += _BEAT
                if self._unanswered > _LONGEST_SILENCE:
                    process.kill()
                self._due.clear()
                self._send_states(pipe.write)
            if self._last_word is not None:
                self._send_states(pipe.write)
                pipe.write(f"{self._last_word}\n".encode())
        self._is_ready = False
        self._started.set()
        self._told.set()
        process.wait()

    def _send_states(self, write: Callable[[bytes], object]) -> None:
        states = self._states
        if states is not None and (self._is_alive or states != self._sent):
            self._is_alive = False
            write(f"{json.dumps(states)}\n".encode())
            self._sent = states
            self._told.set()

    def trouble(self) -> str | None:
        """Wait until it is ready, or say why it is not."""
        self._started.wait(_LONGEST_START)
        return None if self._answer == READY else self._answer

    def beat(self, states: States, is_alive: bool = True) -> None:
        """A change is waited for, so that the watchdog knows of an output before it is on."""
        changed = states != self._states
        if changed:
            self._told.clear()
        self._states = states
        if is_alive:
            self._is_alive = True
        if changed and self._is_ready:
            self._due.set()
            self._told.wait(_BEAT)

    def leave(self) -> None:
        """Unless all is off, it takes over as soon as the bench is let go."""
        all_is_off = all(state == "off" for state in (self._states or {}).values())
        self._last_word = DISMISSED if all_is_off else GAVE_UP
        self._due.set()
        if all_is_off:
            self._process.kill()
        self._thread.join(_LONGEST_DISMISSAL if all_is_off else _BEAT)
