"""Writes that are on the disk, whole, before they count."""

import errno
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .clock import WallClock

_RENAME_TRIES = 20
TEMPORARY = ".part"

simulated_disks: list[Callable[[], bool]] = []
"""A simulator adds a function here that says when the disk is full."""


def sync_folder(folder: Path) -> None:
    """Make a new name durable. Windows has no such call, and journals names by itself."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(temporary: Path, path: Path) -> None:
    # On Windows, a reader or a virus scanner can hold either name for a moment.
    for remaining in reversed(range(_RENAME_TRIES)):
        try:
            temporary.replace(path)
            return
        except PermissionError:
            if not remaining:
                raise
            WallClock().sleep(0.05)


def _write(path: Path, mode: str, content: bytes) -> None:
    fits = not any(is_full() for is_full in simulated_disks)
    with path.open(mode) as file:
        file.write(content if fits else content[: len(content) // 2])
        file.flush()
        os.fsync(file.fileno())
    if not fits:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


def write_whole(path: Path, content: bytes) -> None:
    """The file appears complete or not at all."""
    with _temporary_beside(path) as temporary:
        _write(temporary, "wb", content)
        _rename(temporary, path)
    sync_folder(path.parent)


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f"{path.name}.{os.getpid()}{TEMPORARY}")
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    write_whole(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode("ascii"))


def append_line(path: Path, line: str) -> None:
    is_new = not path.exists()
    _write(path, "ab", line.encode("ascii") + b"\n")
    if is_new:
        sync_folder(path.parent)


def whole_lines(path: Path) -> list[str]:
    """Of a file that is only appended to. A line counts once it is ended."""
    content = path.read_bytes() if path.exists() else b""
    return content.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").split("\n")[:-1]


def cut_torn_line(path: Path) -> None:
    """Drop what a crash left of a line, so that the next one does not join it."""
    if path.exists():
        with path.open("r+b") as file:
            content = file.read()
            if not content.endswith(b"\n"):
                file.truncate(content.rfind(b"\n") + 1)
                os.fsync(file.fileno())
