"""The gates' currents, and what a leak means for the devices under them."""

from gfetlab.basics import columns
from gfetlab.basics.columns import Flag
from gfetlab.errors import GateLeak
from gfetlab.setup.bench import Terminal
from gfetlab.storage.events import Outcome

from .assignment import PointResult
from .reader import Reader

_GATE_COLUMNS: dict[Terminal, str] = {"gate": columns.IG, "back_gate": columns.IB}
# A device of an array leaks if this part of the gate's current leaves by its source.
_CULPRIT_SHARE = 0.05


def gates_read(reader: Reader) -> list[Terminal]:
    return [name for name in _GATE_COLUMNS if reader.station.bias.reads_current(name)]


def read_gates(reader: Reader, results: list[PointResult]) -> None:
    """Enter each gate's current. Raises `GateLeak`."""
    for terminal in gates_read(reader):
        reading = reader.current(terminal)
        for result in results:
            result.row[_GATE_COLUMNS[terminal]] = reading.current
        reader.station.bias.judge(terminal, reading)


def leave_leaky(
    results: list[PointResult], leak: GateLeak, leaving_sources: list[float] | None
) -> None:
    """End every device on the gate. In an array, `leaving_sources` is each one's share."""
    guilty = [True] * len(results)
    if leaving_sources is not None:
        whole = max(each for each in map(abs, (leak.current, *leaving_sources, 0.0)) if each >= 0)
        guilty = [not abs(current) < _CULPRIT_SHARE * whole for current in leaving_sources]
    names = ", ".join(
        r.member.device.name for r, leaks in zip(results, guilty, strict=True) if leaks
    )
    shared = f"It shares its gate with {names}, which leaks." if names else f"{leak}, elsewhere."
    for result, leaks in zip(results, guilty, strict=True):
        result.flags.add(Flag.LEAKY)
        result.row[columns.IB if leak.terminal == "back_gate" else columns.IG] = leak.current
        result.outcome = (
            Outcome(status="leaky", text=f"{leak}, so this device was left.")
            if leaks
            else Outcome(status="skipped", text=shared)
        )
