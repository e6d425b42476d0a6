"""A wafer as a whole: its yield, its statistics, and each device's values and place on a map."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gfetlab.analysis.summary import without_nan
from gfetlab.basics.uncertain import Uncertain
from gfetlab.setup.device import Device

from .sample import Sample

WAITING = "waiting"
"""The status of a device that the run has not come to."""
_NOT_JUDGED = (WAITING, "unreached", "unconfirmed", "skipped")
# The last three say more about the recipe and the models than about the device.
_ALIVE = ("ok", "no-dirac-point", "beyond-limits", "no-model")


def wafer_summary(name: str, statuses: Sequence[str], samples: Sequence[Sample]) -> dict[str, Any]:
    # Here, since scipy.stats is slow to import and only a wafer needs it.
    from scipy.stats import binomtest

    from .geometry import geometry_statistics

    counts = Counter(statuses)
    judged = sum(count for status, count in counts.items() if status not in _NOT_JUDGED)
    found: dict[str, Any] = {"value": None, "interval": None, "judged": judged}
    if judged:
        alive = sum(counts[status] for status in _ALIVE)
        interval = binomtest(alive, judged).proportion_ci(method="wilson")
        found |= {"value": alive / judged, "interval": list(map(float, interval))}
    alike: dict[tuple[float, float, str], list[Sample]] = {}
    for sample in samples:
        card = sample.card
        alike.setdefault((card.width, card.length, card.model), []).append(sample)
    summary: dict[str, Any] = {
        "name": name,
        "statuses": dict(counts.most_common()),
        "yield": found,
        "ok_without_statistics": counts["ok"] - len(samples),
        "geometries": [geometry_statistics(alike[key]) for key in sorted(alike)],
    }
    cleaned: dict[str, Any] = without_nan(summary)
    return cleaned


def device_values(summary: dict[str, Any]) -> dict[str, float]:
    """Every known number of a device that a map can show, in SI units, and with its error."""
    sweep: dict[str, Any] = next(
        (each for each in summary["sweeps"] if each["dirac_point"] is not None), {}
    )
    noise = summary.get("noise", {})
    values = {
        "dirac_point": (sweep.get("dirac_point"), sweep.get("dirac_point_error")),
        "noise": (noise.get("level"), None),
        "exponent": (noise.get("exponent"), noise.get("exponent_error")),
        "hysteresis": (summary["hysteresis"], sweep.get("dirac_point_error")),
        "rms_error": (summary.get("rms_error"), None),
        **{name: (each["value"], each["error"]) for name, each in summary["parameters"].items()},
    }
    return {n: Uncertain(v, error or 0.0) for n, (v, error) in values.items() if v is not None}


@dataclass(frozen=True)
class Cell:
    """A device's rectangle on a map on which a die is 1 by 1 about its coordinates."""

    x: float
    y: float
    width: float
    height: float


def map_cells(devices: Sequence[Device]) -> list[Cell]:
    """The devices of a die share it in rows. Without dies, the devices fill a square."""
    side = math.ceil(math.sqrt(len(devices)))
    placed = all(device.die for device in devices)
    dies = [(placed and d.die) or (index % side, index // side) for index, d in enumerate(devices)]
    most = max(Counter(dies).values())
    across = most if most <= 3 else math.ceil(math.sqrt(most))
    width, height = 0.9 / across, 0.9 / math.ceil(most / across)
    seen: Counter[tuple[int, int]] = Counter()
    cells = []
    for x, y in dies:
        row, column = divmod(seen[x, y], across)
        seen[x, y] += 1
        cells.append(Cell(x - 0.45 + column * width, y - 0.45 + row * height, width, height))
    return cells
