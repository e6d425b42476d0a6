"""A digest of all that a run's analysis depends on, so that a stored one can be trusted."""

import hashlib
import os
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from gfetlab.basics.durable import TEMPORARY

from . import layout

# What is written of the results, or only matters while the run goes on.
_NOT_DATA = frozenset(
    {
        *(layout.ANALYSIS_FILE, layout.REPORT_FILE, layout.DEVICES_FILE, layout.VALUES_FILE),
        *(layout.LOCK_FILE, layout.RESERVE_FILE, layout.STATE_FILE),
        *(layout.LOG_FILE, layout.NOTE_FILE),
    }
)
# People edit these, and a file system's clock may be too coarse to show that.
_READ_WHOLE = frozenset({layout.RUN_FILE, layout.AMENDMENTS_FILE, layout.MARKS_FILE})


@cache
def _program() -> bytes:
    """Its source and not its version number, which a checkout keeps through many changes."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.toml")]):
        digest.update(path.read_bytes())
    digest.update(f"{version('numpy')} {version('scipy')}".encode())
    return digest.digest()


def _files(folder: str) -> Iterator[os.DirEntry[str]]:
    for entry in sorted(os.scandir(folder), key=lambda each: each.name):
        if entry.is_dir(follow_symlinks=False):
            yield from _files(entry.path)
        elif entry.name not in _NOT_DATA and not entry.name.endswith(TEMPORARY):
            yield entry


def fingerprint(run: Path) -> str:
    """It changes with the program, and with the name, size or time of any file of the record."""
    digest, root = hashlib.sha256(_program()), str(run)
    for entry in _files(root):
        facts = entry.stat()
        name = entry.path.removeprefix(root)
        digest.update(f"{name!a} {facts.st_size} {facts.st_mtime_ns}".encode())
        if entry.name in _READ_WHOLE:
            digest.update(Path(entry.path).read_bytes())
    return digest.hexdigest()
