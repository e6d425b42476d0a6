"""Starts the simulated instruments that a bench file describes."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from gfetlab.basics.clock import Clock, VirtualClock
from gfetlab.basics.durable import simulated_disks
from gfetlab.errors import InputError, suggest
from gfetlab.instruments.stage import PROBE
from gfetlab.roles import Hookup, PathName, Reading, Request
from gfetlab.setup.bench import Bench, Source, Sr570, Terminal, Velox
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.simulation import Simulation

from .bench.chuck import Chuck
from .bench.circuit import Circuit
from .bench.rf_path import RfPath
from .bench.terminals import TerminalLog
from .faults import Faults
from .instruments.analyzer import SweptAnalyzer
from .instruments.b2200 import B2200Simulator
from .instruments.daq import Ni6363
from .instruments.daq_server import DaqServer
from .instruments.e4440a import E4440aSimulator
from .instruments.keithley_scpi import Keithley2400Simulator, Keithley2450Simulator
from .instruments.keithley_tsp import Keithley2600Simulator
from .instruments.n5230a import N5230aSimulator
from .instruments.sr570 import Sr570Simulator
from .instruments.velox import VeloxSimulator
from .playback import Playback
from .wire import LineServer

_DAQ_NAME = "Dev1"
_SCPI_MODELS = {"keithley2400": Keithley2400Simulator, "keithley2450": Keithley2450Simulator}
_ANALYZERS = {"network_analyzer": N5230aSimulator, "spectrum_analyzer": E4440aSimulator}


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
        _check_faults(bench, settings, recipe)
        self.circuit, self.playback = Circuit(bench, settings, clock), playback
        self.faults = Faults(settings.faults, clock)
        self.circuit.forced_reading = playback.current if playback else self._faulty_reading
        self.rf = RfPath(self.circuit)
        self.analyzers: dict[str, SweptAnalyzer] = {}
        self.servers: dict[str, LineServer] = {}
        self.operator_actions: dict[str, Callable[[Request], None]] = {PROBE: self._move_probes}
        # A resumed run must not get the same noise again.
        self._seeds = np.random.SeedSequence([settings.seed, settings.resumes])
        self._addresses: dict[str, dict[str, Any]] = {}
        try:
            self.chuck = Chuck(self.circuit, recipe, self.faults)
            if settings.terminal_log is not None:
                log = self.enter_context(closing(TerminalLog(Path(settings.terminal_log))))
                self.circuit.watchers.append(log.write)
            simulated_disks.append(self._disk_is_full)
            self.callback(simulated_disks.remove, self._disk_is_full)
            self._start(bench)
        except BaseException:
            self.close()
            raise
        rewired = {
            role: connection.model_copy(update=self._addresses[role])
            for role, connection in bench.connections.items()
        }
        self.bench = bench.model_copy(update=rewired)

    def operate(self, request: Request) -> None:
        """Do what the operator is asked to do."""
        self.operator_actions[request.action](request)

    def _move_probes(self, request: Request) -> None:
        named = [device for device in self.chuck.devices if device.name in request.devices]
        by_relays = named and self.circuit.bench.matrix and named[0].die
        self.chuck.touch(self.chuck.at(named[0].place) if by_relays else named)

    def _disk_is_full(self) -> bool:
        return self.faults.strike(["disk-full"]) is not None

    def _faulty_reading(self, terminal: Terminal) -> Reading | None:
        forced = {
            "compliance": Reading(self.circuit.outputs[terminal].current_limit, compliance=True),
            "overflow": Reading(math.inf),
            "negative-overflow": Reading(-math.inf),
        }
        return forced.get(self.faults.strike(forced, [terminal]) or "")

    def _rng(self) -> np.random.Generator:
        # One stream for each instrument, so that the order of their threads does not matter.
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def _start(self, bench: Bench) -> None:
        daq_outputs: dict[str, Terminal] = {}
        tsp_units: dict[str, dict[str, Terminal]] = {}
        for terminal, source in bench.sources.items():
            if source.driver in _SCPI_MODELS:
                instrument = _SCPI_MODELS[source.driver](self.circuit, terminal, self._rng())
                self._serve(instrument.handle, terminal)
            elif source.driver == "keithley2600":
                unit = tsp_units.setdefault(source.address or terminal, {})
                unit[source.channel or "a"] = terminal
            elif source.driver == "ni-daq":
                daq_outputs[f"ao{len(daq_outputs)}"] = terminal
            else:
                raise _no_simulator(terminal, source)
        for unit in tsp_units.values():
            self._serve(
                Keithley2600Simulator(self.circuit, unit, self._rng()).handle, *unit.values()
            )
        if isinstance(bench.preamplifier, Sr570):
            self._serve(Sr570Simulator(self.circuit, bench.preamplifier).handle, "preamplifier")
            if isinstance(self.circuit.clock, VirtualClock):
                self.circuit.clock.before_advance.append(self.servers["preamplifier"].catch_up)
        if daq_outputs or bench.digitizer:
            self._start_daq(bench, daq_outputs)
        if isinstance(bench.prober, Velox):
            self._serve(
                VeloxSimulator(self.chuck, self.faults, self.circuit.clock).handle, "prober"
            )
        if bench.matrix is not None:
            self._serve(B2200Simulator(self.chuck).handle, "matrix")
        for hookup in get_args(Hookup):
            self.operator_actions[hookup] = lambda request: self.rf.hook_up(request.action)
        for role, kind in _ANALYZERS.items():
            if getattr(bench, role) is not None:
                self.analyzers[role] = kind(self.rf, self._rng(), self.playback)
                self._serve(self.analyzers[role].handle, role)

    def _serve(self, handle: Callable[[str], str | None], *roles: str) -> None:
        server = self.enter_context(
            closing(LineServer(handle, partial(self.faults.strike, names=roles)))
        )
        for role in roles:
            self.servers[role] = server
            self._addresses[role] = {"address": server.address, "visa_library": "@py"}

    def _start_daq(self, bench: Bench, outputs: dict[str, Terminal]) -> None:
        inputs: dict[str, tuple[int, PathName]] = {}
        for channel, pair in enumerate(bench.digitizer.channels if bench.digitizer else ()):
            inputs |= {pair.dc: (channel, "dc"), pair.ac: (channel, "ac")}
        card = Ni6363(
            _DAQ_NAME, self.circuit, outputs, inputs, self._rng(), self.faults, self.playback
        )
        server = self.enter_context(closing(DaqServer(card))).address
        self._addresses["digitizer"] = {"address": _DAQ_NAME, "server": server}
        for name, terminal in outputs.items():
            self._addresses[terminal] = {"address": f"{_DAQ_NAME}/{name}", "server": server}


def _check_faults(bench: Bench, settings: Simulation, recipe: Recipe | None) -> None:
    """A fault that could never strike would pass for one that was survived."""
    roles = [
        role for role, each in bench.connections.items() if getattr(each, "driver", "") != "ni-daq"
    ]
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


def _no_simulator(terminal: Terminal, source: Source) -> InputError:
    return InputError(
        f"{terminal}.driver: there is no simulator for '{source.driver}'. To try a driver of "
        "your own, start `gfetlab sim serve` and name it in the bench file that this writes."
    )
