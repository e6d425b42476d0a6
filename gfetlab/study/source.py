"""Devices that belong together: those of one run, or those of a set of files."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gfetlab.charts.data import DeviceData
from gfetlab.dataset import NO_SETPOINT, Setpoint
from gfetlab.experiments.experiment import DeviceResult, Result
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json
from gfetlab.results.quantity import Quantity, Values
from gfetlab.results.specification import Limits, judge
from gfetlab.results.status import Status
from gfetlab.setup.device import Device


@dataclass(frozen=True)
class Across:
    """A result across devices, with the condition that it holds for."""

    result: Result
    condition: Setpoint = NO_SETPOINT

    @property
    def title(self) -> str:
        title = self.result.title
        return f"{title}, at {self.condition}" if self.condition else title


def conditions_in(devices: Sequence[Sequence[Summary]]) -> list[Setpoint]:
    """List the conditions in the order of measurement, or one empty one if none was set."""
    found = dict.fromkeys(each.condition for own in devices for each in own if each.condition)
    return list(found) or [NO_SETPOINT]


def at_condition(devices: Sequence[Sequence[Summary]], condition: Setpoint) -> list[Summary]:
    """One for each device. One that was not measured there has no values."""
    found = []
    for own in devices:
        there = next((each for each in own if each.condition == condition), None)
        if there is None and (own[0].condition or condition):
            last = own[-1]
            status = Status.WAITING if last.healthy else last.status
            verdict = last.verdict and judge({}, status, {})
            there = Summary(last.device, status, condition, last.fault, verdict=verdict)
        found.append(there or own[0])
    return found


class Source(ABC):
    """Its devices are analysed when they are first asked for."""

    def __init__(self, name: str, devices: Sequence[Device], simulated: bool = False) -> None:
        self.name, self.devices, self.simulated = name, devices, simulated
        self.specification: Mapping[str, Limits] = {}

    @abstractmethod
    def results(self, index: int) -> Sequence[DeviceResult]:
        """The whole analysis of the device at this place: one for each of its conditions."""

    @abstractmethod
    def summarised(self, index: int) -> Sequence[Summary]:
        """What is kept of those."""

    @abstractmethod
    def _across(self) -> Sequence[Across]: ...

    @abstractmethod
    def device_json(self, index: int) -> Json:
        """Where the device came from, for its entry in the JSON."""

    @abstractmethod
    def json(self) -> Json:
        """What the JSON says of the source itself."""

    @abstractmethod
    def chart_data(self, index: int) -> DeviceData:
        """The device's sweeps and fits, as the charts take them."""

    @property
    @abstractmethod
    def in_detail(self) -> Sequence[int]:
        """The places of the devices to which a report gives a section."""

    def has_curves(self, index: int) -> bool:
        """Known without the device's analysis."""
        return True

    @cached_property
    def _own_summaries(self) -> list[Sequence[Summary]]:
        return self._all_summarised()

    def _all_summarised(self) -> list[Sequence[Summary]]:
        """A source may do in parallel what this does one by one."""
        return [self.summarised(index) for index in range(len(self.devices))]

    @cached_property
    def across(self) -> Sequence[Across]:
        return self._across()

    def added_to(self, summary: Summary, conditions: int = 1) -> Values:
        """The values that the results across devices give to one of them."""
        added: dict[Quantity, Estimate] = {}
        for each in self.across:
            # A track runs through all of a device's conditions, and so belongs to none of them.
            if each.condition == summary.condition or (not each.condition and conditions == 1):
                added |= dict(each.result.by_device.get(summary.device.name, {}))
        return added

    @cached_property
    def summaries(self) -> list[list[Summary]]:
        """The summaries by device and condition, with all their values."""
        return [
            [self.judged(each, self.added_to(each, len(own))) for each in own]
            for own in self._own_summaries
        ]

    def judged(self, summary: Summary, added: Values | None = None) -> Summary:
        """Add further values to a summary, and its verdict if there is a specification."""
        values = {**summary.values, **(added or {})}
        verdict = None
        if self.specification:
            verdict = judge(self.specification, summary.status, values, summary.incomplete)
        return replace(summary, values=values, verdict=verdict)
