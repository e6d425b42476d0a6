"""A wafer as a whole: its yield, and each device's place on a map."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from gfetlab.results.status import ALIVE, NOT_JUDGED
from gfetlab.setup.device import Device


@dataclass(frozen=True)
class Yield:
    value: float | None
    interval: tuple[float, float] | None
    judged: int


def wafer_yield(statuses: Sequence[str]) -> Yield:
    """The share of the devices that are alive, among those that could be judged.

    Returns
    -------
    The share from 0 to 1, with Wilson's score interval at 95 %, which takes the devices as
    independent. Both are None if no device was judged.
    """
    judged = sum(status not in NOT_JUDGED for status in statuses)
    return share_of(sum(status in ALIVE for status in statuses), judged)


def share_of(alive: int, judged: int) -> Yield:
    """So many of so many, with Wilson's score interval at 95 %."""
    if not judged:
        return Yield(None, None, 0)
    z = float(ndtri(0.975))
    centre = (alive + z**2 / 2) / (judged + z**2)
    reach = z * math.sqrt(alive * (judged - alive) / judged + z**2 / 4) / (judged + z**2)
    ends = 0.0 if alive == 0 else centre - reach, 1.0 if alive == judged else centre + reach
    return Yield(alive / judged, ends, judged)


@dataclass(frozen=True)
class Cell:
    """A device's rectangle on a map on which a die is 1 by 1 about its coordinates."""

    x: float
    y: float
    width: float
    height: float


def map_cells(devices: Sequence[Device]) -> list[Cell]:
    """Place devices on a map. Those of a die share it in rows. Without dies they fill a square."""
    side = math.ceil(math.sqrt(len(devices)))
    dies = [device.die for device in devices if device.die]
    if len(dies) < len(devices):
        dies = [(index % side, index // side) for index in range(len(devices))]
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
