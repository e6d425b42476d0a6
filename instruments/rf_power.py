"""RF power under the guard: on only during a sweep, and within the bench's limit."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from gfetlab.basics.clock import ShouldStop
from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import InstrumentError
from gfetlab.roles import ChecksCalibration, NetworkAnalyzer, NetworkTrace, Stimulus
from gfetlab.setup.rf_bench import NetworkAnalyzerTable

ROLE = "network_analyzer"
# An analyzer sets its power in steps of up to this many dB.
_POWER_STEP = 0.05


class GuardedAnalyzer:
    """What procedures get in place of the driver, so that a lab's driver is guarded as ours is.

    `powered` is the guard's block within which the power may be on.
    """

    def __init__(
        self,
        driver: NetworkAnalyzer,
        table: NetworkAnalyzerTable,
        monitor: OutputMonitor,
        powered: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self._driver, self._table = driver, table
        self._monitor, self._powered = monitor, powered
        self.was_calibrated = False

    def identify(self) -> str:
        return self._driver.identify()

    def check(self, stimulus: Stimulus) -> None:
        self._table.check_power(stimulus.power)
        self._driver.check(stimulus)

    def check_calibration(self, stimulus: Stimulus) -> None:
        if isinstance(self._driver, ChecksCalibration):
            self._driver.check_calibration(stimulus)

    def frequency_limits(self) -> tuple[float, float]:
        return self._driver.frequency_limits()

    def is_calibrated(self) -> bool:
        calibrated = self._driver.is_calibrated()
        self.was_calibrated |= calibrated
        return calibrated

    def is_on(self) -> bool:
        with self._monitor.asking(ROLE):
            return self._driver.is_on()

    def switch_off(self) -> None:
        self._driver.switch_off()

    def sweep(self, stimulus: Stimulus, should_stop: ShouldStop) -> NetworkTrace:
        def between_exchanges() -> bool:
            self._monitor.answered(ROLE)
            stopping = should_stop()
            self._monitor.expect_reply(ROLE)
            return stopping

        self._table.check_power(stimulus.power)
        self.look()
        with self._powered(ROLE):
            with self._monitor.asking(ROLE):
                trace = self._driver.sweep(stimulus, between_exchanges)
            power, limit = max(trace.gate_power, trace.drain_power), self._table.power_limit
            if power > limit + _POWER_STEP:
                raise InstrumentError(
                    f"The network analyzer gave {power:g} dBm, which is beyond its power_limit "
                    f"of {limit:g} dBm."
                )
        return trace

    def look(self) -> None:
        """Between two sweeps, raise if the power is on, as it is after a preset."""
        if self._monitor.states.get(ROLE) != "on" and self.is_on():
            self._monitor.set(ROLE, "on")
            # Its power is not known, so it must not wait for the sources to ramp down.
            with self._monitor.asking(ROLE):
                self._driver.switch_off()
            raise InstrumentError(
                "The RF power was found on between two sweeps, and may have been beyond its "
                "power_limit. The network analyzer was preset, or something else is driving it."
            )
