"""What happened during a run, besides its points: one JSON line each."""

import json
from pathlib import Path
from typing import Literal

from gfetlab.basics.durable import append_line, whole_lines
from gfetlab.basics.schema import Table, validate
from gfetlab.errors import InputError

UNREACHED, UNCONFIRMED = "unreached", "unconfirmed"
"""Through no fault of the device, so that `resume` takes it up again."""
EventKind = Literal["retry", "device", "bench", "pause", "resume", "warning", "watchdog"]


class Outcome(Table):
    """Why a device was left before its last point."""

    status: str
    text: str


class Event(Table):
    kind: EventKind
    text: str
    time: float
    """Bench time."""
    date: str
    device: str | None = None
    status: str | None = None
    """With the kind "device": what became of it. None means that it is tried again."""


def append_event(path: Path, event: Event) -> None:
    append_line(path, json.dumps(event.as_table()))


def read_events(path: Path) -> list[Event]:
    try:
        lines = filter(str.strip, whole_lines(path))
        return [validate(Event, json.loads(line), "a line") for line in lines]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None


def outcomes_of(events: list[Event]) -> dict[str, Outcome]:
    latest = {event.device: event for event in events if event.kind == "device"}
    return {
        name: Outcome(status=event.status, text=event.text)
        for name, event in latest.items()
        if name and event.status
    }
