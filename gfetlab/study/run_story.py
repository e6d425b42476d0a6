"""What is said of a run itself: how far it came, what happened, and what was amended."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from gfetlab.basics.quantities import format_duration
from gfetlab.basics.uncertain import error_of, parse_uncertain
from gfetlab.blocks import Banner, Block, Rows, Text
from gfetlab.results.estimate import Estimate
from gfetlab.results.parameters import parameter
from gfetlab.setup.options import USAGES
from gfetlab.storage import layout
from gfetlab.storage.events import Event, EventKind
from gfetlab.storage.run_folder import RunFolder
from gfetlab.storage.status import KILLED, present_status

from .runs import RunSource

_EVENTS_LISTED, _AMENDMENTS_LISTED = 40, 5
_EVENT_KINDS: dict[EventKind, str] = {
    "bench": "Bench faults",
    "device": "Devices left early",
    "retry": "Passing faults",
    "resume": "Resumes",
    "warning": "Warnings",
    "watchdog": "Watchdog",
}


def _fault_counts(run: RunFolder, events: Sequence[Event]) -> Block:
    counts = Counter(event.kind for event in events)
    counts["device"] = sum(entry.status is not None for entry in run.info.devices)
    if not events:
        return Text("There were no faults.", quiet=True)
    totals = [f"{label}: {counts[kind]}." for kind, label in _EVENT_KINDS.items() if counts[kind]]
    return Banner("What happened", " ".join(totals), calm=not counts["bench"])


def event_blocks(events: Sequence[Event]) -> Iterator[Block]:
    # With many, the bench's own come first: devices are listed with their wafer too.
    listed = sorted(events, key=lambda event: event.kind != "bench")[:_EVENTS_LISTED]
    rows = [
        (format_duration(each.time), each.device or "", each.status or each.kind, each.text)
        for each in sorted(listed, key=lambda event: event.time)
    ]
    yield Rows(("Bench time", "Device", "Event", "What"), rows)
    if len(events) > len(listed):
        yield Text(f"{layout.EVENTS_FILE} lists {len(events) - len(listed)} more.", quiet=True)


def _keys_text(keys: Mapping[str, object]) -> str:
    def text(key: str, value: object) -> str:
        if isinstance(value, Mapping):
            return f"a {value.get('model', '')} card"
        if isinstance(value, list | tuple):
            return ", ".join(text(key, each) for each in value)
        if unit := USAGES[key].unit:
            number = parse_uncertain(value, unit)
            return parameter(key, unit).text(Estimate(number, error_of(number)))
        return str(value)

    return "; ".join(
        f"{USAGES[key].label.lower()} {text(key, value)}" for key, value in keys.items()
    )


def _departures(source: RunSource) -> Iterator[Block]:
    """What this analysis was told beyond the recipe."""
    amendments = source.stored.amendments
    for each in amendments[-_AMENDMENTS_LISTED:]:
        keys = each.keys | ({"model": each.fitted_model} if each.fitted_model else {})
        whom = each.device or "all devices"
        yield Banner("Amended", f"On {each.date[:10]}, for {whom}: {_keys_text(keys)}.", calm=True)
    if (more := len(amendments) - _AMENDMENTS_LISTED) > 0:
        yield Text(f"{layout.AMENDMENTS_FILE} lists {more} more.", quiet=True)
    if stated := source.stated_options:
        yield Banner("For this analysis only", f"{_keys_text(stated)}.", calm=True)


def run_blocks(source: RunSource, events: Sequence[Event]) -> Iterator[Block]:
    run, info = source.run, source.run.info
    if info.left_early:
        yield Banner("Not all was measured", info.left_early)
    status = present_status(run)
    yield Text(f"Started {info.started.replace('T', ' ')}. The run is {status}.", quiet=True)
    if info.simulated:
        yield Banner("Simulated data", "No real device or instrument was measured.", calm=True)
    if info.origin.replay_of is not None:
        text = f"These are an earlier run's readings. {info.origin.replay_note or ''}"
        yield Banner("Replay", text, calm=True)
    if info.status == "finished":
        yield Banner("Finished early", "The operator ended it before its plan did.", calm=True)
    elif info.status != "complete":
        cause = info.error or ""
        if info.status == "running":
            cause = "It was killed." if status == KILLED else "It is still going."
        yield Banner("The run is not complete", f"{cause} All points so far are shown.")
    yield from _departures(source)
    yield _fault_counts(run, events)
