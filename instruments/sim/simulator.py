"""Starts the simulated instruments that a bench file describes."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from gfetlab.bench import Bench, Simulation, Source, Sr570, Terminal
from gfetlab.clock import Clock, VirtualClock
from gfetlab.errors import InputError
from gfetlab.roles import PathName

from .circuit import Circuit
from .daq import Ni6363
from .daq_server import DaqServer
from .keithley_scpi import Keithley2400Simulator, Keithley2450Simulator
from .keithley_tsp import Keithley2600Simulator
from .sr570 import Sr570Simulator
from .terminals import TerminalLog
from .wire import LineServer

_DAQ_NAME = "Dev1"
_SCPI_MODELS = {"keithley2400": Keithley2400Simulator, "keithley2450": Keithley2450Simulator}


class Simulator(ExitStack):
    """`bench` is the given bench with every address replaced by one on loopback."""

    def __init__(self, bench: Bench, settings: Simulation, clock: Clock) -> None:
        super().__init__()
        self.circuit = Circuit(bench, settings, clock)
        self.servers: dict[str, LineServer] = {}
        self._seeds = np.random.SeedSequence(settings.seed)
        self._addresses: dict[str, dict[str, Any]] = {}
        try:
            if settings.terminal_log is not None:
                log = self.enter_context(closing(TerminalLog(Path(settings.terminal_log))))
                self.circuit.watchers.append(log.write)
            self._start(bench)
        except BaseException:
            self.close()
            raise
        rewired = {
            role: connection.model_copy(update=self._addresses[role])
            for role, connection in bench.connections.items()
        }
        self.bench = bench.model_copy(update=rewired)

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

    def _serve(self, handle: Callable[[str], str | None], *roles: str) -> None:
        server = self.enter_context(closing(LineServer(handle)))
        for role in roles:
            self.servers[role] = server
            self._addresses[role] = {"address": server.address, "visa_library": "@py"}

    def _start_daq(self, bench: Bench, outputs: dict[str, Terminal]) -> None:
        inputs: dict[str, PathName] = {}
        if bench.digitizer is not None:
            pair = bench.digitizer.channels[0]
            inputs = {pair.dc: "dc", pair.ac: "ac"}
        card = Ni6363(_DAQ_NAME, self.circuit, outputs, inputs, self._rng())
        server = self.enter_context(closing(DaqServer(card))).address
        self._addresses["digitizer"] = {"address": _DAQ_NAME, "server": server}
        for name, terminal in outputs.items():
            self._addresses[terminal] = {"address": f"{_DAQ_NAME}/{name}", "server": server}


def _no_simulator(terminal: Terminal, source: Source) -> InputError:
    return InputError(
        f"{terminal}.driver: there is no simulator for '{source.driver}'. To try a driver of "
        "your own, start `gfetlab sim serve` and name it in the bench file that this writes."
    )
