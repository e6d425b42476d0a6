"""The second process, which brings the outputs down if the run dies or hangs. It opens no port.

It hears from the run through a pipe, and touches no instrument until that is closed or silent.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import WallClock
from gfetlab.basics.schema import validate
from gfetlab.errors import GfetlabError, explain
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import imported
from gfetlab.storage.aftermath import notify, record_rescue

from . import locks
from .drivers.catalogue import check_bench
from .inspection import make_bench_safe
from .session_end import on_session_end
from .watchdog_link import DISMISSED, READY, Orders

# In seconds on the wall: the silence that is a hang, and how long an outage is sat out.
HANG, LONGEST_OUTAGE = 25.0, 24 * 3600.0
_TICK, _BETWEEN_TRIES = 0.1, 2.0


class _Listener:
    def __init__(self) -> None:
        self.word: str | None = None
        """The last that the run said. None means that it has not used the bench."""
        self.silence = 0.0
        self.cause: str | None = None
        self.alarm = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with suppress(OSError):
            while data := os.read(0, 4096):
                self.word, self.silence = data.decode().split()[-1], 0.0
        self.alarm.set()

    def cry(self, cause: str) -> None:
        self.cause = cause
        self.alarm.set()


def _wait_for_trouble(listener: _Listener, owner: int, arm: Callable[[], None]) -> None:
    armed = False
    # Counted in ticks, so that a computer's sleep is no hang.
    while not listener.alarm.wait(_TICK):
        listener.silence += _TICK
        if listener.word == "on" and not armed:
            armed = True
            arm()
        if listener.word == "on" and listener.silence > HANG:
            listener.cry(f"The run hung for {HANG:g} s with its outputs on, and was ended")
        # A child of the run can keep the pipe open after it.
        if sys.platform != "win32" and os.getppid() != owner:
            return


def _simulator_is_gone(bench: Bench) -> bool:
    if bench.simulation is None or bench.simulation.operator_port is None:
        return False
    try:
        socket.create_connection(("127.0.0.1", bench.simulation.operator_port), 5).close()
    except OSError:
        return True
    return False


def _rescue(bench: Bench, orders: Orders, cause: str, relieved: Callable[[], bool]) -> None:
    wall, folder = WallClock(), Path(orders.folder) if orders.folder else None
    clock = WallClock((bench.simulation and bench.simulation.speed) or 1.0)
    said = False
    while not relieved() and wall.now() < LONGEST_OUTAGE:
        # The bench is let go between tries, so that `safe` or `resume` can have a turn.
        with suppress(locks.Held), locks.hold(bench, locks.WATCHDOG):
            if relieved():
                return
            findings = make_bench_safe(bench, clock)
            done = all(each.ok for each in findings)
            if folder is not None and (done or not said):
                did = "brought the outputs down" if done else "keeps trying to bring them down"
                found = " ".join(f"{each.role}: {each.text.rstrip('.')}." for each in findings)
                with suppress(OSError, GfetlabError):
                    record_rescue(folder, f"{cause}. The watchdog {did}. {found}", done)
                    threading.Thread(target=notify, args=(orders.notify, folder)).start()
            said = True
            if done or _simulator_is_gone(bench):
                return
        wall.sleep(_BETWEEN_TRIES)


def main(given: dict[str, Any]) -> None:
    orders = Orders(**given)
    for number in (signal.SIGINT, *interrupts.ENDINGS):
        signal.signal(number, signal.SIG_IGN)
    try:
        bench = check_bench(validate(Bench, orders.bench, "its bench"), "its bench")
        # Now, since there will be no time for it later.
        for table in bench.drivers.values():
            imported(table.implementation)
    except Exception as error:
        os.write(1, f"{' '.join(explain(error).split())}\n".encode())
        return
    listener, ended = _Listener(), threading.Event()
    notes, name = locks.files_of(bench, "watchdog"), str(os.getpid())

    def arm() -> None:
        for path in notes:
            locks.write_note(path, name)

    def shutting_down(*_: object) -> None:
        listener.cry("The computer was shut down, or its user logged off")

    signal.signal(signal.SIGTERM, shutting_down)
    on_session_end(shutting_down, ended)
    os.write(1, f"{READY}\n".encode())
    _wait_for_trouble(listener, orders.owner, arm)
    if listener.cause and listener.word == "on":
        # So that it lets go of its ports, and cannot wake up and drive again.
        with suppress(OSError):
            os.kill(orders.owner, getattr(signal, "SIGKILL", signal.SIGTERM))
    elif listener.cause:
        listener.word = DISMISSED
    if listener.word not in (None, DISMISSED):
        arm()
        ending = "could not switch off" if listener.word == "unknown" else "died"

        def relieved() -> bool:
            """By the watchdog of a later run, which has taken over all of these instruments."""
            return all(locks.read_note(path) not in (name, "") for path in notes)

        _rescue(bench, orders, listener.cause or f"The run {ending}", relieved)
    ended.set()
