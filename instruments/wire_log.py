"""What passed between the program and its instruments: the latest of it, or all in a file."""

import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TextIO

from gfetlab.basics.arguments import Name
from gfetlab.errors import InputError

SENT, RECEIVED, FAILED = ">", "<", "!"
_KEPT, _LONGEST_SHOWN, _LAST_WRITES = 30, 300, 5.0

_Exchange = tuple[float, str, str, object]
_latest: deque[_Exchange] = deque(maxlen=_KEPT)
_listeners: list[queue.SimpleQueue[_Exchange | None]] = []


def record(address: str, way: str, content: object) -> None:
    _latest.append(exchange := (time.time(), address, way, content))
    for listener in _listeners:
        listener.put(exchange)


def _line(when: float, address: str, way: str, content: object) -> str:
    if isinstance(content, bytes | str) and len(content) > _LONGEST_SHOWN:
        content = f"{content[:_LONGEST_SHOWN]!a} and {len(content) - _LONGEST_SHOWN} more"
    return f"{datetime.fromtimestamp(when).isoformat()} {address} {way} {content!a}\n"


def latest() -> str:
    return "".join(_line(*each) for each in _latest.copy())


def _write(listener: queue.SimpleQueue[_Exchange | None], file: TextIO) -> None:
    while exchange := listener.get():
        with suppress(OSError):  # A full disk is reported by the run's own writes.
            file.write(_line(*exchange))
    with suppress(OSError):
        file.close()


@contextmanager
def writing_to(path: Name | None) -> Iterator[None]:
    """Adds to the file, in a thread, so that a slow disk holds no bias."""
    if path is None:
        yield
        return
    try:
        file = Path(path).open("a", encoding="utf-8", buffering=1)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot write the wire log {path}: {error.strerror}.") from None
    _listeners.append(listener := queue.SimpleQueue[_Exchange | None]())
    writer = threading.Thread(target=_write, args=(listener, file), daemon=True)
    writer.start()
    try:
        yield
    finally:
        _listeners.remove(listener)
        listener.put(None)
        writer.join(_LAST_WRITES)
