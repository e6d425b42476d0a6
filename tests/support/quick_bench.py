"""For the window's bench process, which a monkeypatch does not reach."""

import threading

import gfetlab.study.report
from gfetlab.gui.processes.bench import BenchProcess
from gfetlab.instruments.sim.simulator import Simulator


class BenchUnderTest(BenchProcess):
    """It stands still where a test asks, so that no test is a race. It draws no report."""

    def __init__(self, tell):
        gfetlab.study.report.render = lambda *study, **how: ""
        self._free = threading.Event()
        self.let_go()
        start = Simulator.__init__

        def start_with_a_drain_that_can_hang(simulator, *arguments, **options):
            start(simulator, *arguments, **options)
            self._stand_before_the_drain(simulator)

        Simulator.__init__ = start_with_a_drain_that_can_hang
        super().__init__(tell)

    def hold_points(self):
        """From now on a run waits after its next point, until it is let go or stopped."""
        self._holds_points = True
        self._free.clear()

    def hang_drain_at(self, volts):
        """From now on the drain's source takes no command once it is on at this level or more."""
        self._hangs_at = volts
        self._free.clear()

    def let_go(self):
        self._holds_points, self._hangs_at = False, None
        self._free.set()

    def _on_point(self, now):
        super()._on_point(now)
        while self._holds_points and not self._controls.stop.is_set():
            self._free.wait(0.05)

    def _stand_before_the_drain(self, simulator):
        if (instrument := simulator.instruments.get("drain")) is None:
            return
        handle = instrument.handle

        def handle_unless_hung(line):
            drain, hangs_at = simulator.circuit.outputs["drain"], self._hangs_at
            if hangs_at is not None and drain.on and abs(drain.level) >= hangs_at:
                self._free.wait()
            return handle(line)

        instrument.handle = handle_unless_hung
