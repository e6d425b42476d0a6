"""A finished run's values, kept beside it so that a table of many runs need not wait.

The file is only ever a copy. One that is missing, stale or damaged costs the time to analyse again.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from gfetlab.basics.durable import write_whole
from gfetlab.dataset import Setpoint
from gfetlab.errors import GfetlabError
from gfetlab.experiments.summary import Summary
from gfetlab.results.estimate import Estimate
from gfetlab.results.quantity import Quantity
from gfetlab.results.specification import Verdict
from gfetlab.setup.device import Device
from gfetlab.storage import layout
from gfetlab.storage.fingerprint import fingerprint
from gfetlab.storage.status import present_status

from .runs import RunSource

_LARGEST = 200_000_000
_Value = tuple[int, float | None, float | None]
"""The place of its quantity, the value and its error."""


@dataclass(frozen=True)
class _Entry:
    name: str
    die: tuple[int, int] | None
    site: int
    status: str
    condition: tuple[tuple[str, float], ...]
    fault: str | None
    verdict: Verdict | None
    values: list[_Value]
    given: list[int]
    ranges: dict[int, tuple[float, float]]


@dataclass(frozen=True)
class RunFacts:
    started: str
    status: str
    simulated: bool
    replay: bool


@dataclass(frozen=True)
class _File:
    fingerprint: str
    facts: RunFacts
    quantities: list[Quantity]
    devices: list[list[_Entry]]


_FORMAT, _UNNAMED = TypeAdapter(_File), Device()


def facts_of(source: RunSource) -> RunFacts:
    info = source.run.info
    status = present_status(source.run)
    return RunFacts(info.started, status, info.simulated, info.origin.replay_of is not None)


def can_be_stored(source: RunSource) -> bool:
    """A lab's own code may change, or not be loaded, without anything here showing it."""
    info = source.run.info
    return not (source.stated_options or info.declared or info.status == "running")


def store_values(source: RunSource, digest: str) -> None:
    """`digest` is the run's fingerprint from before it was opened, in case it has changed since."""
    if not can_be_stored(source):
        return
    places: dict[Quantity, int] = {}

    def entry(each: Summary) -> _Entry:
        known = {q: e for q, e in each.values.items() if e.value is not None}
        numbered = [(places.setdefault(q, len(places)), e) for q, e in known.items()]
        device = each.device
        return _Entry(
            *(device.name, device.die, device.site, str(each.status)),
            *(each.condition.settings, each.fault, each.verdict),
            [(place, e.value, e.error) for place, e in numbered],
            [place for place, e in numbered if e.given],
            {place: e.model_range for place, e in numbered if e.model_range},
        )

    devices = [[entry(each) for each in own] for own in source.summaries]
    content = _FORMAT.dump_json(
        _File(digest, facts_of(source), list(places), devices), warnings=False
    )
    # A folder that may only be read is analysed each time.
    with suppress(OSError, GfetlabError):
        write_whole(source.run.path / layout.VALUES_FILE, content, patient=False)


def stored_values(run: Path) -> tuple[RunFacts, list[list[Summary]]] | None:
    """Each device's summaries, with only their known values, verdicts and places on the wafer."""
    path = run / layout.VALUES_FILE
    with suppress(OSError, ValueError, LookupError):
        if path.stat().st_size > _LARGEST:
            return None
        stored = _FORMAT.validate_json(path.read_bytes())
        if stored.fingerprint == fingerprint(run):
            summaries = [[_summary(e, stored.quantities) for e in own] for own in stored.devices]
            return stored.facts, summaries
    return None


def _summary(entry: _Entry, quantities: list[Quantity]) -> Summary:
    values = {
        quantities[place]: Estimate(
            value, error, given=place in entry.given, model_range=entry.ranges.get(place)
        )
        for place, value, error in entry.values
    }
    device = _UNNAMED.model_copy(update={"name": entry.name, "die": entry.die, "site": entry.site})
    condition = Setpoint(entry.condition)
    return Summary(device, entry.status, condition, entry.fault, values, verdict=entry.verdict)
