"""Readouts and conditions under the guard: a set point is read back, and limits are watched."""

import math
from collections.abc import Callable

from gfetlab.basics.outputs import OutputMonitor
from gfetlab.errors import BeyondLimits
from gfetlab.roles import Controller, Readout, ReadsSetPoint, ReadsSeveral
from gfetlab.setup import role_tables

# A stage that starts outside its limits may stray further by this part of their span.
_STRAY = 0.01
# A controller shows its set point rounded, by up to this part of it.
_ROUNDING = 1e-3


def middle_of_three(read: Callable[[], float]) -> float:
    """Nothing else could tell a reply that the link has spoilt. NaN if any of the three is."""
    values = sorted(read() for _ in range(3))
    return values[1] if math.isfinite(sum(values)) else math.nan


class GuardedReadout:
    """Its first use may start a drive or a heater, so from then on it counts as on."""

    def __init__(
        self, role: str, driver: Readout, table: role_tables.ReadoutTable, monitor: OutputMonitor
    ) -> None:
        self.role, self._driver, self._monitor = role, driver, monitor
        self._has_output, self.in_use = table.has_output, False

    def identify(self) -> str:
        return self._driver.identify()

    def _use(self) -> None:
        self.in_use = True
        if self._has_output:
            self._monitor.set(self.role, "on")

    def _read_once(self) -> float:
        self._use()
        with self._monitor.asking(self.role):
            return self._driver.read()

    def read(self) -> float:
        return middle_of_three(self._read_once)

    def read_all(self) -> list[float]:
        if not isinstance(self._driver, ReadsSeveral):
            return [self.read()]
        self._use()
        with self._monitor.asking(self.role):
            readings = [self._driver.read_all() for _ in range(3)]
        return [middle_of_three(iter(each).__next__) for each in zip(*readings, strict=True)]


class GuardedCondition(GuardedReadout):
    """`notify` is told of a set point that was found wrong, and has been put right."""

    _driver: Controller

    def __init__(
        self,
        role: str,
        driver: Controller,
        table: role_tables.Condition,
        monitor: OutputMonitor,
        notify: Callable[[str], None],
    ) -> None:
        super().__init__(role, driver, table, monitor)
        self._table, self._notify, self._name = table, notify, role.partition(".")[2]
        self._aim: float | None = None
        self._came_from = math.nan
        """The set point before the present one."""
        self._allowed: tuple[float, float] | None = None
        self._fault: BeyondLimits | None = None

    def _set_point(self) -> float:
        """Read the set point, or return NaN if the controller cannot be asked."""
        if not isinstance(self._driver, ReadsSetPoint):
            return math.nan
        with self._monitor.asking(self.role):
            return self._driver.set_point()

    def _send(self, value: float) -> None:
        self._use()
        with self._monitor.asking(self.role):
            self._driver.aim(value)

    def aim(self, value: float) -> None:
        if self._fault is not None:
            raise self._fault
        self._table.value_of(self._name, value)
        self._came_from, self._aim = middle_of_three(self._set_point), value
        self._send(value)
        self._hold_set_point(value)

    def _hold_set_point(self, aim: float) -> None:
        """Send it again if the controller holds another, as after a corrupted command."""
        slack = max(self._table.tolerance, _ROUNDING * abs(aim))
        if not abs(self._set_point() - aim) > slack:
            return
        found = middle_of_three(self._set_point)
        if not abs(found - aim) > slack:
            return
        self._send(aim)
        # A controller that ramps its set point shows the values on the way, which is no fault.
        low, high = sorted((self._came_from, aim))
        if not low - slack <= found <= high + slack:
            unit = self._table.unit
            self._notify(
                f"The {self._name}'s set point was found at {found:g} {unit}, and was set to "
                f"{aim:g} {unit} again."
            )

    def _is_beyond(self, value: float) -> bool:
        """A cryostat may start warmer than its limits. It must then not move further out."""
        (low, high), tolerance = self._table.limits, self._table.tolerance
        if low <= value <= high:
            self._allowed = low, high
        elif self._allowed is None and math.isfinite(value):
            stray = _STRAY * (high - low)
            self._allowed = min(low, value - stray), max(high, value + stray)
        lowest, highest = self._allowed or (low, high)
        return value < lowest - tolerance or value > highest + tolerance

    def look(self) -> None:
        """Raise `BeyondLimits` if it has left its limits, and from then on."""
        if self._fault is not None:
            raise self._fault
        if not self.in_use:
            return
        if self._aim is not None:
            self._hold_set_point(self._aim)
        low, high = self._table.limits
        if self._allowed == (low, high) and low <= self._read_once() <= high:
            return
        if self._is_beyond(value := self.read()):
            unit = self._table.unit
            self._fault = BeyondLimits(
                f"The {self._name} is {value:g} {unit}, which is beyond its limits of {low:g} to "
                f"{high:g} {unit}. Check its controller and its sensor."
            )
            raise self._fault

    def end(self) -> str | None:
        """Stop watching it. Returns what must be said of one that cannot be switched off."""
        aim, self._aim, self.in_use = self._aim, None, False
        if aim is None or self._has_output:
            return None
        return (
            f"The {self._name} is left at its set point of {aim:g} {self._table.unit}. To have it "
            f"switched off at the end, give [{self.role}] the key `off`."
        )
