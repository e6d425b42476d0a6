"""One program holds an instrument at a time, whoever is logged in. A killed one's locks lapse."""

import getpass
import hashlib
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from gfetlab.basics.clock import WallClock
from gfetlab.errors import GfetlabError
from gfetlab.setup.bench import Bench

from .drivers.catalogue import instrument_key

WATCHDOG = "a watchdog"
# In seconds. A new holder needs a moment to say who it is; a watchdog may have a long ramp.
_MOMENT, _LONGEST_RAMP = 0.5, 600.0


class Held(GfetlabError):
    """Another program has the bench."""


def _folder() -> Path:
    """The same for everyone, unlike the temporary folders of users, services and scheduled jobs."""
    public = os.environ.get("PUBLIC") or os.environ.get("PROGRAMDATA", "C:/ProgramData")
    folder = Path(public if sys.platform == "win32" else "/tmp") / "gfetlab-locks"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder


def files_of(bench: Bench, suffix: str, only: Collection[str] | None = None) -> dict[Path, str]:
    """A file for each instrument, or `only` for those of some roles, with its address."""
    addresses = {
        instrument_key(table): str(table.address)
        for role, table in bench.connections.items()
        if only is None or role in only
    }
    return {
        _folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.{suffix}": address
        for key, address in sorted(addresses.items())
    }


def read_note(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("utf-8", "replace")[:300]
    return ""


def write_note(path: Path, text: str) -> None:
    """Write it as a new file, since the old one may be another user's."""
    with suppress(OSError):
        path.unlink(missing_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)


def _this_program(name: str) -> str:
    user = "an unknown user"
    with suppress(Exception):
        user = getpass.getuser()
    return f"{name} of {user}, process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M}"


@contextmanager
def hold(
    bench: Bench, name: str = "a program", only: Collection[str] | None = None
) -> Iterator[None]:
    """Hold the instruments. It waits for a watchdog that is ramping down, and for nothing else."""
    with ExitStack() as locks:
        for path, address in files_of(bench, "lock", only).items():
            lock, clock = FileLock(path, timeout=0, mode=0o666, thread_local=False), WallClock()
            while not lock.is_locked:
                with suppress(Timeout):
                    locks.enter_context(lock)
                    break
                holder = read_note(path.with_suffix(".holder"))
                if clock.now() > (_LONGEST_RAMP if holder.startswith(WATCHDOG) else _MOMENT):
                    raise Held(
                        f"Another gfetlab program holds {address}: {holder or 'a program'}. Wait "
                        "for it, or stop it with Ctrl-C, which also ramps its outputs to zero."
                    )
                clock.sleep(0.05)
            write_note(path.with_suffix(".holder"), _this_program(name))
        yield
