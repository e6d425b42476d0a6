"""Prologix controllers, device clears and dead sockets."""

import socket
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest
import serial
from bench_helpers import audit
from pyvisa.constants import StatusCode
from small_benches import RESISTOR, engaged, simulator_of, two_sources, volts_at

from gfetlab.basics.clock import VirtualClock
from gfetlab.errors import InstrumentError, NoAnswer
from gfetlab.instruments import prologix, sockets
from gfetlab.instruments.inspection import inspect_bench, make_bench_safe
from gfetlab.instruments.links import Connections
from gfetlab.instruments.sim.wire import LineServer
from gfetlab.setup.declaration import Connection


class Controller:
    """A Prologix on the network, with simulated instruments at their GPIB addresses."""

    def __init__(self, instruments):
        self.instruments, self.replies, self.listener = instruments, {}, None
        self.cleared, self.unanswered_reads, self.hangs_up = [], 0, False
        self.server = LineServer(self.handle)
        self.address = f"PRLGX-TCPIP0::127.0.0.1::{self.server.port}::INTFC"

    def handle(self, line):
        if self.hangs_up:
            self.hangs_up, self.listener = False, None
            raise ConnectionResetError
        if line.startswith("++addr"):
            self.listener = int(line.split()[1])
        elif line == "++clr":
            self.cleared.append(self.listener)
            self.replies.pop(self.listener, None)
            getattr(self.instruments[self.listener], "device_clear", bool)()
        elif line.startswith("++read "):
            if not self.unanswered_reads:
                return self.replies.pop(self.listener, None)
            self.unanswered_reads -= 1
        elif not line.startswith("++"):
            instrument = self.instruments[self.listener]
            self.replies[self.listener] = instrument.handle(line.replace("\x1b", ""))
        return None

    def close(self):
        self.server.close()


def behind(simulator, **places):
    """The bench, with each role at (controller, GPIB address)."""
    keys = {
        role: {"adapter": controller.address, "address": f"GPIB0::{number}::INSTR", "timeout": 0.3}
        for role, (controller, number) in places.items()
    }
    return simulator.bench.with_keys(keys)


def measures_the_resistor(bias):
    bias.move({"drain": 0.02})
    assert bias.read_current("drain").current == pytest.approx(0.02 / RESISTOR, rel=0.02)


@pytest.mark.parametrize(("driver", "cleared"), [("b1500", []), ("b2900", [17])])
def test_only_an_instrument_that_a_device_clear_cannot_reset_gets_one(driver, cleared):
    with (
        simulator_of(two_sources(driver)) as simulator,
        closing(Controller({17: simulator.instruments["gate"]})) as controller,
    ):
        bench = behind(simulator, gate=(controller, 17), drain=(controller, 17))
        with engaged(simulator, bench) as bias:
            bias.move({"gate": 0.05})
            controller.unanswered_reads = 1
            with pytest.raises(InstrumentError, match="does not answer"):
                bias.read_current("gate")
            assert controller.cleared == cleared and bias.outputs == "off"
    # A reset would show in the log as a jump.
    audit(Path(), switched=False)


def test_a_controller_that_hangs_up_is_opened_again_for_all_behind_it():
    with simulator_of(two_sources("keithley2400")) as simulator:
        smus = {24: simulator.instruments["gate"], 25: simulator.instruments["drain"]}
        with closing(Controller(smus)) as controller:
            bench = behind(simulator, gate=(controller, 24), drain=(controller, 25))
            with engaged(simulator, bench) as bias:
                bias.move({"gate": 0.02})
                controller.hangs_up = True
                with pytest.raises(InstrumentError, match="does not answer"):
                    bias.read_current("gate")
                bias.engage({})
                measures_the_resistor(bias)
    audit(Path())


def test_two_controllers_with_one_board_number_stay_apart():
    with (
        simulator_of(two_sources("keithley2400")) as simulator,
        closing(Controller({24: simulator.instruments["gate"]})) as one,
        closing(Controller({25: simulator.instruments["drain"]})) as other,
        engaged(simulator, behind(simulator, gate=(one, 24), drain=(other, 25))) as bias,
    ):
        one.unanswered_reads = 1
        with pytest.raises(InstrumentError):
            bias.read_current("gate")
        assert bias.outputs == "off"
        assert (one.cleared, other.cleared) == ([24], [])


def test_a_reading_may_take_longer_than_the_controller_waits(monkeypatch):
    monkeypatch.setattr(prologix, "_LONGEST_WAIT", 0.01)
    with (
        simulator_of(two_sources("keithley2400")) as simulator,
        closing(Controller({25: simulator.instruments["drain"]})) as controller,
    ):
        bench = behind(simulator, drain=(controller, 25)).with_keys({"drain": {"timeout": 5}})
        with engaged(simulator, bench) as bias:
            controller.unanswered_reads = 2
            measures_the_resistor(bias)


@pytest.mark.parametrize("port", ["COM3", "3"])
def test_a_controller_on_usb_opens_its_port_on_windows(monkeypatch, port):
    opened = []

    def no_such_port(name, **_settings):
        opened.append(name)
        raise serial.SerialException("no such port")

    monkeypatch.setattr("pyvisa_py.prologix.IS_WIN", True)
    monkeypatch.setattr(serial, "serial_for_url", no_such_port)
    with pytest.raises(serial.SerialException):
        prologix.Prologix(f"PRLGX-ASRL0::{port}::INTFC", 1.0).open()
    assert opened == ["COM3"]


@pytest.mark.parametrize(("timeout", "longest"), [(0.3, 0.3), (40, 2)])
def test_a_connection_is_not_awaited_beyond_the_time_out(monkeypatch, timeout, longest):
    waits = []

    def host_is_down(session):
        waits.append(session.open_timeout / 1000)
        session.interface = socket.socket()
        return StatusCode.error_timeout

    monkeypatch.setattr("pyvisa_py.tcpip.TCPIPSocketSession._connect", host_is_down)
    direct = {"address": "TCPIP::127.0.0.1::1::SOCKET"}
    adapted = {"address": "GPIB0::1::INSTR", "adapter": "PRLGX-TCPIP0::127.0.0.1::1::INTFC"}
    for keys in (direct, adapted):
        with Connections(VirtualClock()) as links, pytest.raises(NoAnswer, match="Cannot open"):
            links.visa(Connection(driver="any", timeout=timeout, **keys))
    assert waits == [longest, longest]


@pytest.fixture
def keithley(monkeypatch):
    """A simulator whose gate is a 2450 with a port for ending dead connections."""
    listener = socket.create_server(("127.0.0.1", 0))

    def end_connections():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as caller:
                    caller.recv(1)
                    server.holds_dead_connection = False

    with simulator_of(two_sources("keithley2450")) as simulator, listener:
        server = simulator.servers["gate"]
        monkeypatch.setitem(sockets.DEAD_SOCKET_PORTS, server.port, listener.getsockname()[1])
        threading.Thread(target=end_connections, daemon=True).start()
        yield simulator


def test_safe_ends_a_dead_connection_and_check_leaves_it(keithley):
    keithley.instruments["gate"].handle(":SOUR:VOLT 0.05;:OUTP 1")
    keithley.servers["gate"].holds_dead_connection = True
    assert "`gfetlab safe` ends that" in inspect_bench(keithley.bench, keithley.clock)[0].text
    assert all(each.ok for each in make_bench_safe(keithley.bench, keithley.clock))
    assert volts_at(keithley, "gate") == 0


def test_a_run_ends_its_own_dead_connection(keithley):
    with engaged(keithley) as bias:
        bias.move({"gate": 0.05})
        keithley.servers["gate"].holds_dead_connection = True
    audit(Path())
