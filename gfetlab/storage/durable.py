"""Writes that are on the disk, whole, before they count."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..clock import WallClock

_RENAME_TRIES = 20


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


def write_whole(path: Path, content: bytes) -> None:
    """The file appears complete or not at all."""
    with _temporary_beside(path) as temporary:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _rename(temporary, path)
    sync_folder(path.parent)


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    write_whole(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode("ascii"))


def append_line(path: Path, line: str) -> None:
    with path.open("a", encoding="ascii") as file:
        file.write(line + "\n")
        file.flush()
        os.fsync(file.fileno())
