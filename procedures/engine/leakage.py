"""The gates' currents, and what a leak means for the devices under them."""

import math

from gfetlab.basics import columns
from gfetlab.basics.columns import Flag
from gfetlab.basics.quantities import format_quantity
from gfetlab.setup.bench import Terminal
from gfetlab.storage.events import Outcome

from .assignment import PointResult
from .reader import Reader

_GATE_COLUMNS: dict[Terminal, str] = {"gate": columns.IG, "back_gate": columns.IB}
# A device of an array leaks if this part of the gate's current leaves by its source.
_CULPRIT_SHARE = 0.05


def read_gates(reader: Reader, results: list[PointResult]) -> str | None:
    """Enter each gate's current. Returns what is wrong, if one is beyond its limit."""
    station, leak = reader.station, None
    for terminal, column in _GATE_COLUMNS.items():
        if not station.bias.reads_current(terminal):
            continue
        reading = reader.current(terminal)
        for result in results:
            result.row[column] = reading.current
        limit = station.bench.sources[terminal].leakage_limit or math.inf
        if reading.compliance or not abs(reading.current) <= limit:
            current = "more than its meter can read"
            if not math.isnan(reading.current):
                current = format_quantity(reading.current, "A")
            level = station.bias.levels[terminal]
            leak = f"The {terminal} draws {current} at {level:g} V, which is beyond its limit"
    return leak


def leave_leaky(results: list[PointResult], leak: str, leaving_sources: list[float] | None) -> None:
    """End every device on the gate. In an array, `leaving_sources` is each one's share."""
    guilty = [True] * len(results)
    if leaving_sources is not None:
        gates = [abs(float(results[0].row[column])) for column in _GATE_COLUMNS.values()]
        whole = max(each for each in (*gates, *map(abs, leaving_sources), 0.0) if each >= 0)
        guilty = [not abs(current) < _CULPRIT_SHARE * whole for current in leaving_sources]
    names = ", ".join(
        r.member.device.name for r, leaks in zip(results, guilty, strict=True) if leaks
    )
    shared = f"It shares its gate with {names}, which leaks." if names else f"{leak}, elsewhere."
    for result, leaks in zip(results, guilty, strict=True):
        result.flags.add(Flag.LEAKY)
        result.outcome = (
            Outcome(status="leaky", text=f"{leak}, so this device was left.")
            if leaks
            else Outcome(status="skipped", text=shared)
        )
