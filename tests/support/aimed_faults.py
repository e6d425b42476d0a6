"""Strikes the simulator's faults within a chosen activity, in place of at a chosen time.

It looks into the program to know what that is doing. The judge does not.
"""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from unittest import mock

import gfetlab
from gfetlab.errors import InstrumentError
from gfetlab.instruments.guard import Guard
from gfetlab.instruments.sim.faults import Faults
from gfetlab.instruments.sim.simulator import Simulator
from gfetlab.procedures.calibration import ResistorBench
from gfetlab.procedures.engine.base import Measurement
from gfetlab.procedures.engine.surroundings import Surroundings
from gfetlab.setup.simulation import Fault
from gfetlab.setup.steps import KINDS

# A fault lets up to so many chances pass, so that it meets each command of an activity in turn.
_MOST_SKIPPED = {"switching on": 24, "switching off": 10}
_USUALLY_SKIPPED = 6


@dataclass(frozen=True)
class Strike:
    kind: str
    role: str
    time: float
    line: int
    """How many lines the terminal log had by then."""


class Aim:
    """One fault at a time. The next waits until a point has been measured after it."""

    def __init__(self, role, during, kinds, lasts, chance):
        self.role, self.waiting, self._during = role, kinds, during
        self._lasts, self._chance = lasts, chance
        self.struck: list[Strike] = []
        self.errors: list[int] = []
        """For each error that reached the user, the number of faults that had struck."""
        self._doing, self._lines, self._lock = ["nothing"], 0, threading.RLock()
        self._kind, self._skip, self._overdue, self._visits = None, 0, False, 0
        self._passed = 0
        self._is_ready, self._is_paused, self._lead_is_off = True, False, False

    @property
    def is_spent(self):
        return not (self.waiting or self._kind)

    @contextmanager
    def paused(self):
        self._is_paused = True
        yield
        self._is_paused, self._is_ready = False, True

    @contextmanager
    def noting_errors(self):
        try:
            yield
        except (gfetlab.GfetlabError, OSError):
            self.errors.append(len(self.struck))

    def attach(self, simulator):
        self._simulator, self._thread = simulator, threading.current_thread()
        simulator.circuit.watchers.append(self._count)
        simulator.clock.before_advance.append(self._as_time_passes)
        self._lines = _lines_of(simulator.circuit.settings.terminal_log)

    def _count(self, event):
        self._lines += 1
        if event.terminal == self.role and not event.on:
            self._lead_is_off = False  # Someone puts it back once the output is off.

    def _is_under_bias(self):
        return any(output.volts for output in self._simulator.circuit.outputs.values())

    @contextmanager
    def within(self, name):
        # What the guard does on its way up or down belongs to that, and not to a ramp.
        name = self._doing[-1] if self._doing[-1].startswith("switching") else name
        self._doing.append(name)
        idle = name == "switching off" and not self._is_under_bias()
        if name in self._during and not idle:
            self._arm(name)
        try:
            yield
        finally:
            self._doing.pop()
            if name in self._during and self._doing[-1] not in self._during and not idle:
                # An instrument that the activity never speaks to is struck at its next exchange.
                self._visits += 1
                self._overdue = not self._passed and (self._visits > 1 or name == "measuring")
                self._skip, self._passed = self._chance.randrange(self._passed or 1), 0

    def _arm(self, name):
        with self._lock:
            if self._is_ready and self.waiting and not (self._kind or self._is_paused):
                self._kind, self._is_ready = self.waiting.pop(0), False
                self._skip = self._chance.randint(0, _MOST_SKIPPED.get(name, _USUALLY_SKIPPED))
                self._overdue, self._visits, self._passed = False, 0, 0
                self._between_commands = self._chance.random() < 0.5

    def point_is_done(self):
        if self._kind is None:
            self._is_ready = True
        elif self._visits > 3:  # It found no chance, and must not hold up the others.
            self._kind, self._is_ready = None, True

    def needs_a_restart(self):
        """Switching on and off can be struck again only if something makes the run start over."""
        wanted = self._during in (("switching on",), ("switching off",))
        return wanted and not self.is_spent and not self._is_paused

    def _is_due(self):
        if self._kind is None or not (self._doing[-1] in self._during or self._overdue):
            return False
        self._skip, self._passed = self._skip - 1, self._passed + 1
        return self._skip < 0

    def _note(self):
        kind, self._kind = self._kind, None
        self.struck.append(Strike(kind, self.role, self._simulator.clock.now(), self._lines))
        return Fault(kind=kind, lasts=self._lasts)

    def strike(self, kinds, names=()):
        with self._lock:
            aimed = self._kind in kinds and (not names or self.role in names)
            return self._note() if aimed and self._is_due() else None

    def holds(self, kind, role):
        return kind == "open-sense" and role == self.role and self._lead_is_off

    def _holds_a_bias(self):
        is_switching = self._doing[-1].startswith("switching")
        return self._simulator.circuit.outputs[self.role].volts and not is_switching

    def _as_time_passes(self):
        """For the faults that need no exchange: they strike while the program waits."""
        circuit, kind = self._simulator.circuit, self._kind
        if threading.current_thread() is not self._thread:
            return
        if kind == "reset" and self._between_commands and self._is_due():
            server = self._simulator.servers[self.role]
            with server._lock:
                server.catch_up()
                if self._kind == "reset":
                    self._note()
                    self._simulator.instruments[self.role].handle("*RST")
        elif kind not in ("gate-breakdown", "open-sense") or not self._holds_a_bias():
            return
        elif kind == "gate-breakdown" and self._is_due():
            self._note()
            with circuit.lock:
                for slot in circuit.slots:
                    slot.specimen = replace(slot.specimen, breaks_at=circuit.clock.now())
        elif kind == "open-sense" and circuit.outputs[self.role].sensed and self._is_due():
            self._note()
            self._lead_is_off = True


def _lines_of(path):
    with open(path, encoding="utf-8") as file:  # noqa: PTH123
        return sum(1 for _ in file) - 1


def _measurements():
    for kind in KINDS.built_in:
        KINDS.load(kind)
    found = [Measurement]
    for each in found:
        found += each.__subclasses__()
    return dict.fromkeys(found)


@contextmanager
def aiming(aim):
    """Within this block, every simulator that is started takes its faults from `aim`."""
    with ExitStack() as patches:

        def around(owner, method, name=None, after=lambda *_: None):
            original = vars(owner)[method]

            @wraps(original)
            def wrapped(self, *arguments, **options):
                with aim.within(name) if name else ExitStack():
                    result = original(self, *arguments, **options)
                after(self)
                return result

            patches.enter_context(mock.patch.object(owner, method, wrapped))

        points_since_restart = [0]

        def point_is_done(_measurement):
            aim.point_is_done()
            points_since_restart[0] += 1
            # One point is let through each time, or the run would rightly give up.
            if points_since_restart[0] > 1 and aim.needs_a_restart():
                points_since_restart[0] = 0
                raise InstrumentError("The fault matrix asks for a new start.")

        around(Simulator, "__init__", after=aim.attach)
        around(Guard, "engage", "switching on")
        around(Guard, "move", "ramp")
        around(Guard, "_switch_off", "switching off")
        around(Surroundings, "arrive", "condition")
        around(ResistorBench, "_rest_at", "settling", lambda _: aim.point_is_done())
        around(ResistorBench, "_record", "measuring")
        around(Measurement, "_conclude", after=point_is_done)
        for kind in _measurements():
            for method, name in (("_settle", "settling"), ("_measure_point", "measuring")):
                if method in vars(kind):
                    around(kind, method, name)
        own_strike = Faults.strike

        def strike(faults, kinds, names=()):
            return own_strike(faults, kinds, names) or aim.strike(kinds, names)

        patches.enter_context(mock.patch.object(Faults, "strike", strike))
        patches.enter_context(mock.patch.object(Faults, "holds", lambda _, *a: aim.holds(*a)))
        # The analysis takes longer than the night, and has no part in its safety.
        patches.enter_context(mock.patch("gfetlab.app.run.write_results"))
        yield
