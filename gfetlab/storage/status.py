"""How far a run has come, from its folder alone. It may still be running."""

from collections import Counter
from dataclasses import dataclass

from gfetlab.basics import columns

from . import layout
from .events import UNREACHED, Event
from .journal import read_entries
from .run_folder import RunFolder

KILLED = "killed"


@dataclass(frozen=True)
class RunStatus:
    status: str
    """As in run.json, but "killed" for a run that says it is running and is not."""
    error: str | None
    simulated: bool
    points_done: int
    points: int
    """Without those that a device which was left will not need."""
    devices_done: int
    devices: int
    left: dict[str, int]
    """How many devices were left early, by the reason."""
    device: str | None
    """The first that is not done."""
    time: float
    """The bench time of the latest point or event."""
    events: list[Event]


def run_status(run: RunFolder) -> RunStatus:
    info, events = run.info, run.events()
    each = sum(step.point_count for step in info.recipe.steps.values())
    done = total = 0
    time = max((event.time for event in events), default=0.0)
    # After a crash the journal can be a point ahead of the rows.
    for journal in sorted((run.path / layout.JOURNAL_FOLDER).glob("*.jsonl"))[-1:]:
        time = max([time, *(t for e in read_entries(journal) for t in e.readings.get("clock", ()))])
    waiting = []
    for entry in info.devices:
        rows = [row for step in run.read_steps(entry) for row in step.rows]
        time = max([time, *(float(row[columns.TIME]) for row in rows)])
        over = entry.status is not None and (entry.status != UNREACHED or info.status == "complete")
        done, total = done + len(rows), total + (len(rows) if over else each)
        if not over and len(rows) < each:
            waiting.append(entry.name)
    return RunStatus(
        status=KILLED if info.status == "running" and not run.is_alive() else info.status,
        error=info.error,
        simulated=info.simulated,
        points_done=done,
        points=total,
        devices_done=len(info.devices) - len(waiting),
        devices=len(info.devices),
        left=dict(Counter(entry.status for entry in info.devices if entry.status)),
        device=waiting[0] if waiting else None,
        time=time,
        events=events,
    )
