"""The second process, which brings the outputs down if the run dies or hangs. It opens no port.

It hears from the run through a pipe, and touches no instrument until that is closed or silent.
Then it touches only those that the run has left on, and each only until it is off.
"""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from gfetlab.basics import interrupts
from gfetlab.basics.clock import WallClock
from gfetlab.basics.outputs import States, overall
from gfetlab.basics.schema import validate
from gfetlab.errors import GfetlabError, explain
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import imported
from gfetlab.storage.aftermath import notify, record_rescue, resume_count

from . import locks
from .drivers.catalogue import check_bench
from .inspection import Finding, make_bench_safe
from .session_end import on_session_end
from .watchdog_link import DISMISSED, GAVE_UP, READY, Orders

# In seconds on the wall: the silence that is a hang, and how long an outage is sat out.
HANG, LONGEST_OUTAGE = 25.0, 24 * 3600.0
# A call to a driver may rightly wait for so many of its time-outs, before it gives up.
_TIME_OUTS_IN_A_CALL = 4
_TICK, _BETWEEN_TRIES = 0.1, 2.0


class _Listener:
    """Reads what the run says, and answers each line, so that the run can tell that it lives."""

    def __init__(self) -> None:
        self.states: States | None = None
        """None means that the run has not used the bench."""
        self.last_word: str | None = None
        self.silence = 0.0
        self.cause: str | None = None
        self.alarm = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        torn = b""
        with suppress(OSError):
            while data := os.read(0, 4096):
                *lines, torn = (torn + data).split(b"\n")
                for line in map(bytes.decode, lines):
                    if line in (DISMISSED, GAVE_UP):
                        self.last_word = line
                    else:
                        self.states = json.loads(line)
                self.silence = 0.0
                with suppress(OSError):
                    os.write(1, b".")
        self.alarm.set()

    @property
    def left_on(self) -> list[str]:
        return [role for role, state in (self.states or {}).items() if state != "off"]

    @property
    def is_biased(self) -> bool:
        """A run that waits with only a heater on, as in a pause, sends no beats."""
        return overall({role: s for role, s in (self.states or {}).items() if s == "on"}) == "on"

    def cry(self, cause: str) -> None:
        self.cause = cause
        self.alarm.set()


def longest_silence(bench: Bench) -> float:
    """Return the seconds after which a run counts as hung. To wait for a reply is no hang."""
    # A prober may take long, but moves only with the outputs off.
    timeouts = (table.timeout for role, table in bench.connections.items() if role != "prober")
    return max(HANG, _TIME_OUTS_IN_A_CALL * max(timeouts))


class _Claims:
    """A note for each instrument, which names the latest watchdog whose run has used it."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._name = bench, str(os.getpid())
        self._claimed: set[str] = set()

    def make(self, roles: list[str]) -> None:
        if new := set(roles) - self._claimed:
            self._claimed |= new
            for path in locks.files_of(self._bench, "watchdog", new):
                locks.write_note(path, self._name)

    def still_mine(self, roles: list[str]) -> list[str]:
        """List the roles that no later run has taken over."""
        return [
            role
            for role in roles
            if all(
                locks.read_note(path) in (self._name, "")
                for path in locks.files_of(self._bench, "watchdog", [role])
            )
        ]


def _wait_for_trouble(listener: _Listener, owner: int, hang: float, claims: _Claims) -> None:
    # It is counted in ticks, so that a computer's sleep is no hang.
    while not listener.alarm.wait(_TICK):
        listener.silence += _TICK
        claims.make(listener.left_on)
        if listener.silence > hang and listener.is_biased:
            listener.cry(f"The run hung for {hang:g} s with its outputs on, and was ended")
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


def _report(orders: Orders, cause: str, findings: list[Finding]) -> None:
    if orders.folder is None:
        return
    folder, done = Path(orders.folder), all(each.ok for each in findings)
    if not findings:
        text = f"{cause}, with its outputs off."
    else:
        did = "brought the outputs down" if done else "keeps trying to bring them down"
        found = " ".join(f"{each.role}: {each.text.rstrip('.')}." for each in findings)
        text = f"{cause}. The watchdog {did}. {found}"
    with suppress(OSError, GfetlabError):
        record_rescue(folder, text, done)
    threading.Thread(target=notify, args=(orders.notify, folder, text)).start()


def _rescue(bench: Bench, orders: Orders, cause: str, left: list[str], claims: _Claims) -> None:
    """Try until all that was left on is off, or has become someone else's concern."""
    wall, clock = WallClock(), WallClock((bench.simulation and bench.simulation.speed) or 1.0)
    if not left:
        _report(orders, cause, [])
    resumes: int | None = None
    while (left := claims.still_mine(left)) and wall.now() < LONGEST_OUTAGE:
        # The bench is let go between tries, so that `safe` or `resume` can have a turn.
        with suppress(locks.Held), locks.hold(bench, locks.WATCHDOG, only=left):
            is_first_try = resumes is None
            # A resumed run may reach the same instrument at another address.
            if not is_first_try and resume_count(orders.folder) != resumes:
                return
            if not (left := claims.still_mine(left)):
                return
            findings = make_bench_safe(bench, clock, only=left)
            left = [each.role for each in findings if not each.ok]
            if is_first_try or not left:
                _report(orders, cause, findings)
            if is_first_try:
                resumes = resume_count(orders.folder)
            if not left or _simulator_is_gone(bench):
                return
        wall.sleep(_BETWEEN_TRIES)


def main(given: dict[str, Any]) -> None:
    orders = Orders(**given)
    for number in (signal.SIGINT, *interrupts.ENDINGS):
        signal.signal(number, signal.SIG_IGN)
    try:
        bench = check_bench(validate(Bench, orders.bench, "its bench"), "its bench")
        # The drivers are imported now, since there will be no time for that later.
        for table in bench.drivers.values():
            imported(table.implementation)
    except Exception as error:
        os.write(1, f"{' '.join(explain(error).split())}\n".encode())
        return
    listener, ended, claims = _Listener(), threading.Event(), _Claims(bench)

    def shutting_down(*_: object) -> None:
        listener.cry("The computer was shut down, or its user logged off")

    signal.signal(signal.SIGTERM, shutting_down)
    on_session_end(shutting_down, ended)
    os.write(1, f"{READY}\n".encode())
    _wait_for_trouble(listener, orders.owner, longest_silence(bench), claims)
    if listener.cause and listener.left_on:
        # It must let go of its ports, and not be able to wake up and drive again.
        with suppress(OSError):
            os.kill(orders.owner, getattr(signal, "SIGKILL", signal.SIGTERM))
    elif listener.cause:
        listener.last_word = DISMISSED
    if listener.states is not None and listener.last_word != DISMISSED:
        claims.make(listener.left_on)
        ending = "could not switch off" if listener.last_word == GAVE_UP else "died"
        _rescue(bench, orders, listener.cause or f"The run {ending}", listener.left_on, claims)
    ended.set()
