"""How far a run has come, from its folder alone. It may still be running."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from gfetlab.basics import columns
from gfetlab.basics.durable import write_json
from gfetlab.roles import Outputs

from . import layout
from .events import UNREACHED, Event
from .readings import last_reading
from .run_folder import RunFolder

KILLED = "killed"


@dataclass(frozen=True)
class RunStatus:
    status: str
    """See `present_status`."""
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
    outputs: Outputs = "unknown"
    last_point_age: float | None = None
    """In seconds on the wall."""
    request: str | None = None
    """What the run is waiting for a person to do."""
    left_early: str | None = None

    @classmethod
    def of_lost_run(cls, error: str) -> "RunStatus":
        """All that can be said of a run whose folder cannot be read."""
        counts = dict.fromkeys(("points_done", "points", "devices_done", "devices"), 0)
        rest: dict[str, Any] = {"left": {}, "device": None, "time": 0.0, "events": [], **counts}
        return cls("failed", error, simulated=False, **rest)

    def as_json(self) -> str:
        events = [event.as_table() for event in self.events]
        return json.dumps(asdict(self) | {"events": events}, indent=2, allow_nan=False)


def write_state(folder: Path, outputs: Outputs, request: str | None = None) -> None:
    write_json(folder / layout.STATE_FILE, {"outputs": outputs, "request": request})


def _state(run: RunFolder, alive: bool) -> tuple[Outputs, str | None]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        state = json.loads((run.path / layout.STATE_FILE).read_bytes())
        if alive:
            return state["outputs"], state["request"]
        return "off" if state["outputs"] == "off" else "unknown", None
    # A run of the first format kept no such file, and may have failed with an output on.
    return "unknown" if run.info.status in ("running", "failed") else "off", None


def present_status(run: RunFolder) -> str:
    """Give the status in run.json, but "killed" for a run that says it is running and is not."""
    return KILLED if run.info.status == "running" and not run.is_alive() else run.info.status


def run_status(run: RunFolder) -> RunStatus:
    info, events = run.info, run.events()
    each = info.recipe.points_per_device
    done = total = 0
    time = max((event.time for event in events), default=0.0)
    written = [path.stat().st_mtime for path in run.path.glob(f"{layout.JOURNAL_FOLDER}/*.jsonl")]
    alive = run.is_alive()
    outputs, request = _state(run, alive)
    waiting = []
    for entry in info.devices:
        rows = [row for step in run.read_steps(entry) for row in step.rows]
        time = max([time, *(float(row[columns.TIME]) for row in rows)])
        held = (run.step_folder(entry.name, n) for n, s in info.recipe.steps.items() if s.tracked)
        time = max([time, *(last_reading(layout.readings_path(each))[1] for each in held)])
        over = entry.status is not None and (entry.status != UNREACHED or info.status == "complete")
        done, total = done + len(rows), total + (len(rows) if over else each)
        if not over and len(rows) < each:
            waiting.append(entry.name)
    return RunStatus(
        status=present_status(run),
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
        outputs=outputs,
        last_point_age=max(datetime.now().timestamp() - max(written), 0.0) if written else None,
        request=request,
        left_early=info.left_early,
    )
