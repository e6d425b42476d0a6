"""The run's side of its watchdog: it starts the process, and tells it that all is well."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from gfetlab.roles import Outputs

READY, DISMISSED = "ready", "dismissed"
_BEAT, _LONGEST_START = 0.25, 60.0
_START = "import json, sys; orders = json.loads(sys.stdin.buffer.readline()); " + (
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
    """Out of reach of the terminal's signals, and of whatever ends its parent's group or job."""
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
    """Only a thread of its own writes to the pipe, so that a frozen watchdog holds no bias."""

    def __init__(self, bench: dict[str, Any], folder: str | None, notify: Sequence[str]) -> None:
        path = [os.path.abspath(each) for each in sys.path]  # noqa: PTH100
        self._orders = Orders(bench, folder, notify, os.getpid(), path)
        self._latest: Outputs | None = None
        self._sent: Outputs | None = None
        self._answer = "It did not answer"
        self._started, self._due, self._told = (threading.Event() for _ in range(3))
        self._last_word: str | None = None
        self._process = _detached([sys.executable, "-c", _START])
        self._thread = threading.Thread(target=self._talk, name="watchdog", daemon=True)
        self._thread.start()

    def _talk(self) -> None:
        pipe, answers = self._process.stdin, self._process.stdout
        assert pipe and answers
        with suppress(OSError), pipe, answers:
            pipe.write(json.dumps(asdict(self._orders)).encode() + b"\n")
            self._answer = answers.readline().decode(errors="replace").strip() or self._answer
            self._started.set()
            while self._last_word is None:
                self._due.wait(_BEAT)
                self._due.clear()
                outputs, self._latest = self._latest, None
                if outputs is not None:
                    pipe.write(f"{outputs}\n".encode())
                    self._sent = outputs
                    self._told.set()
            pipe.write(f"{self._last_word}\n".encode())
        self._started.set()
        self._told.set()
        self._process.wait()

    def trouble(self) -> str | None:
        """Waits until it is ready, or says why it is not."""
        self._started.wait(_LONGEST_START)
        return None if self._answer == READY else self._answer

    def beat(self, outputs: Outputs) -> None:
        changed = outputs != self._sent
        if changed:
            self._told.clear()
        self._latest = outputs
        if changed and self._answer == READY and self._process.returncode is None:
            self._due.set()
            self._told.wait(_BEAT)

    def leave(self, all_is_off: bool) -> None:
        """Unless all is off, it takes over as soon as the bench is let go."""
        self._last_word = DISMISSED if all_is_off else "unknown"
        self._due.set()
        if all_is_off:
            self._process.kill()
        self._thread.join(5 * all_is_off or _BEAT)
