"""Writes that are on the disk, whole, before they count."""

import errno
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .clock import WallClock
from .textfile import decode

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


def _rename(temporary: Path, path: Path, tries: int) -> None:
    # On Windows, a reader or a virus scanner can hold either name for a moment.
    for remaining in reversed(range(tries)):
        try:
            temporary.replace(path)
            return
        except PermissionError:
            if not remaining:
                raise
            WallClock().sleep(0.05)


def append_to(file: IO[bytes], content: bytes, sync: bool = True) -> None:
    fits = not any(is_full() for is_full in simulated_disks)
    file.write(content if fits else content[: len(content) // 2])
    file.flush()
    if sync:
        os.fsync(file.fileno())
    if not fits:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(file.name))


def _write(path: Path, mode: str, content: bytes, sync: bool = True) -> None:
    with path.open(mode) as file:
        append_to(file, content, sync)


def write_whole(path: Path, content: bytes, patient: bool = True) -> None:
    """The file appears complete or not at all."""
    with _temporary_beside(path) as temporary:
        _write(temporary, "wb", content)
        _rename(temporary, path, _RENAME_TRIES if patient else 1)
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


def copy_whole(source: IO[bytes], path: Path, patient: bool = True) -> None:
    """Like `write_whole`, with the content of an open file of any size."""
    with _temporary_beside(path) as temporary:
        with temporary.open("wb") as file:
            source.seek(0)
            shutil.copyfileobj(source, file)
            append_to(file, b"")
        _rename(temporary, path, _RENAME_TRIES if patient else 1)
    sync_folder(path.parent)


class HeldFile:
    """A file that is only appended to, and that cannot be lost while it is held open.

    Windows lets nobody delete or replace an open file. Elsewhere its content is still there
    afterwards, and is put back under its name. `notify` is then given a sentence on that.
    """

    def __init__(self, path: Path, notify: Callable[[str], None]) -> None:
        self.path, self._notify = path, notify
        self.file = path.open("a+b")
        sync_folder(path.parent)

    def put_back_if_lost(self) -> None:
        with suppress(FileNotFoundError):
            if os.path.samestat(self.path.stat(), os.fstat(self.file.fileno())):
                return
        self.path.parent.mkdir(exist_ok=True)
        copy_whole(self.file, self.path)
        self.file.close()
        self.file = self.path.open("a+b")
        self._notify(f"{self.path} was deleted or replaced during the run, and was written again.")

    def append(self, text: str) -> None:
        self.put_back_if_lost()
        append_to(self.file, text.encode("ascii"))

    def close(self) -> None:
        with suppress(OSError):  # A full disk has been reported by the write.
            self.file.close()


def append_copies(path: Path, lines: Sequence[str]) -> None:
    """Append lines that are safe elsewhere, so the disk is not waited for."""
    _write(path, "ab", "".join(f"{line}\n" for line in lines).encode("ascii"), sync=False)


def whole_lines(path: Path) -> list[str]:
    """Read the lines of a file that is only appended to. A line counts once it is ended."""
    content = path.read_bytes() if path.exists() else b""
    return decode(content).text.split("\n")[:-1]


def cut_torn_line(path: Path) -> None:
    """Drop what a crash left of a line, so that the next one does not join it."""
    if path.exists():
        with path.open("r+b") as file:
            file.seek(max(path.stat().st_size - 1, 0))
            if file.read() not in (b"", b"\n"):
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
                os.fsync(file.fileno())
