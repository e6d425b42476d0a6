"""Starts the simulated instruments that a bench file describes."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from gfetlab.basics.clock import Clock, VirtualClock
from gfetlab.basics.durable import simulated_disks
from gfetlab.errors import InputError, suggest
from gfetlab.instruments.stage import PROBE
from gfetlab.roles import RESISTOR, Hookup, PathName, Reading, Request
from gfetlab.setup.bench import Bench, Terminal
from gfetlab.setup.declaration import LINK_KEYS, imported
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.simulation import Simulation

from .bench.chuck import Chuck
from .bench.circuit import Circuit
from .bench.rf_path import RfPath
from .bench.terminals import TerminalLog
from .faults import Faults
from .playback import Playback
from .wire import LineServer

Roles = Mapping[Any, Any]
"""The tables of the roles that one instrument plays, by role."""
_LEFT_BEHIND = 0.6


class Simulator(ExitStack):
    """`bench` is the given bench with every address replaced by one on loopback.

    `recipe` says which devices lie on the chuck. With `playback`, meters read what it holds.
    """

    def __init__(
        self,
        bench: Bench,
        settings: Simulation,
        clock: Clock,
        recipe: Recipe | None = None,
        playback: Playback | None = None,
    ) -> None:
        super().__init__()
        tables, stated, bench = bench.connections, bench, _as_built(bench, settings)
        self.circuit, self.clock, self.playback = Circuit(bench, settings, clock), clock, playback
        self.faults = Faults(settings.faults, clock)
        self.circuit.forced_reading = playback.current if playback else self._faulty_reading
        self.rf = RfPath(self.circuit)
        self.instruments: dict[str, Any] = {}
        self.servers: dict[str, LineServer] = {}
        self.operator_actions: dict[str, Callable[[Request], None]] = {PROBE: self._move_probes}
        self.operator_actions[RESISTOR] = self._move_resistor
        for hookup in get_args(Hookup):
            self.operator_actions[hookup] = lambda request: self.rf.hook_up(request.action)
        self.operator_actions |= {
            f"preamplifier {path}": partial(self._set_by_hand, path) for path in get_args(PathName)
        }
        # A resumed run must not get the same noise again.
        self._seeds = np.random.SeedSequence([settings.seed, settings.resumes])
        self._chance = np.random.default_rng([settings.seed, settings.resumes, 1])
        self.addresses: dict[str, dict[str, Any]] = {}
        try:
            self.chuck = Chuck(self.circuit, recipe, self.faults)
            if settings.terminal_log is not None:
                log = self.enter_context(closing(TerminalLog(Path(settings.terminal_log))))
                self.circuit.watchers.append(log.write)
            simulated_disks.append(self._disk_is_full)
            self.callback(simulated_disks.remove, self._disk_is_full)
            self._start(bench)
            _check_faults(list(self.servers), settings, recipe)
        except BaseException:
            self.close()
            raise
        self.bench = stated.with_tables(
            {r: tables[r].model_copy(update=k) for r, k in self.addresses.items()}
        )

    def operate(self, request: Request) -> None:
        """Do what the operator is asked to do."""
        self.operator_actions[request.action](request)

    def _move_probes(self, request: Request) -> None:
        named = [device for device in self.chuck.devices if device.name in request.devices]
        by_relays = named and self.circuit.bench.matrix and named[0].die
        self.chuck.touch(self.chuck.at(named[0].place) if by_relays else named)

    def _move_resistor(self, request: Request) -> None:
        with self.circuit.lock:
            if request.devices:
                terminal, channel, ohms = request.devices
                self.circuit.put_resistor(float(ohms), int(channel), cast(Terminal, terminal))
            else:
                self.circuit.mount({}, "cables")

    def _set_by_hand(self, path: PathName, _request: Request) -> None:
        paths = self.circuit.bench.paths
        with self.circuit.lock:
            self.circuit.set_preamplifier(
                replace(paths, dc=paths.response(path), ac=paths.response(path))
            )

    def _disk_is_full(self) -> bool:
        return self.faults.strike(["disk-full"]) is not None

    def _faulty_reading(self, terminal: Terminal) -> Reading | None:
        forced = {
            "compliance": Reading(self.circuit.outputs[terminal].current_limit, compliance=True),
            "overflow": Reading(math.inf),
            "negative-overflow": Reading(-math.inf),
        }
        fault = self.faults.strike(forced, [terminal])
        return forced[fault.kind] if fault else None

    def rng(self) -> np.random.Generator:
        # One stream for each instrument, so that the order of their threads does not matter.
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def _start(self, bench: Bench) -> None:
        sharing: dict[tuple[Any, str], dict[str, Any]] = {}
        for role, table in bench.connections.items():
            if self.playback and not table.implementation:
                continue
            if table.simulator is None:
                raise InputError(
                    f"{role}.driver: there is no simulator for '{table.driver}'. To try a driver "
                    "of your own, start `gfetlab sim serve` and name it in the bench file that "
                    "this writes."
                )
            on = bench.digitizer if role == "gate_signal" and bench.digitizer else table
            sharing.setdefault((table.simulator, on.outlet[0] or role), {})[role] = table
        for (start, _), roles in sharing.items():
            # One that does not speak in lines starts its own server, and fills in `addresses`.
            if instrument := imported(start)(self, roles):
                self._serve(instrument, *roles)

    def _serve(self, instrument: Any, *roles: str) -> None:
        strike = partial(self.faults.strike, names=roles)
        settings, rng = self.circuit.settings, self._chance
        if settings.scrambled:
            for line in getattr(instrument, "LEFTOVERS", ()):
                if rng.random() < _LEFT_BEHIND:
                    instrument.handle(line)

        def handle(line: str) -> str | None:
            if settings.link_delay:
                self.clock.sleep(settings.link_delay)
            return instrument.handle(line)

        ending = getattr(instrument, "ENDING", b"\n")
        server = self.enter_context(closing(LineServer(handle, strike, ending, rng)))
        # One that takes a command without answering must act on it before time goes on.
        if getattr(instrument, "overlaps", False) and isinstance(self.clock, VirtualClock):
            self.clock.before_advance.append(server.catch_up)
        for role in roles:
            self.instruments[role], self.servers[role] = instrument, server
            self.addresses[role] = dict.fromkeys(LINK_KEYS) | {"visa_library": "@py"}
            self.addresses[role] |= {
                "address": server.address,
                **getattr(instrument, "reached", {}),
            }
            del self.addresses[role]["timeout"]


def _as_built(bench: Bench, settings: Simulation) -> Bench:
    """A calibration changes what is known of the bench, and not the bench."""
    return bench.with_keys(
        {
            role: {key: None if value == "none" else value for key, value in keys.items()}
            for role, keys in (settings.built_as or {}).items()
        }
    )


def _check_faults(roles: list[str], settings: Simulation, recipe: Recipe | None) -> None:
    """A fault that could never strike would pass for one that was survived."""
    devices = [device.name for device in (recipe.devices if recipe else (Device(),))]
    for number, fault in enumerate(settings.faults, start=1):
        place = f"simulation.faults[{number}]"
        if fault.by_role and fault.role not in roles:
            raise InputError(
                f"{place}: no '{fault.role}' can have a {fault.kind} here. "
                + suggest(fault.role, roles)
            )
        if fault.device not in (None, *devices):
            raise InputError(f"{place}: there is no device '{fault.device}' on the chuck.")
