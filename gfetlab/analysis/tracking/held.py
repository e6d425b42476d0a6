"""The readings at a held bias, condensed so that any length of record takes the same memory."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity

from .tracks import Track, TrackedQuantity

_MOST_BINS = 4000
_MEANS = ("time", "held", "current", "equivalent")
_BIAS = ("vgs", "vds", "vbs")
# How neighbouring bins merge. Of the other fields, the first bin's value stands.
_MERGED: dict[str, np.ufunc] = {
    **dict.fromkeys(("count", *_MEANS), np.add),
    **{"last": np.maximum, "low": np.minimum, "high": np.maximum},
}


class HeldReadings:
    """Means of readings in up to about 4000 bins, which merge in pairs as the record grows."""

    def __init__(self) -> None:
        self._bins: dict[str, Array] = {}
        self._size, self._added, self._stretches = 1, 0, 0

    def add(self, readings: Mapping[str, Any]) -> None:
        """Add later readings: arrays under the keys of `_MEANS` and `_BIAS`, and two masks.

        "opens" marks the first reading after the bias was applied, and "valid" those to use.
        """
        stretch = self._stretches + np.cumsum(readings["opens"])
        valid, time, current = readings["valid"], readings["time"], readings["current"]
        new = {name: readings[name] for name in (*_MEANS, *_BIAS)}
        new |= {"first": time, "last": time, "low": current, "high": current}
        new |= {"count": np.ones(time.size), "stretch": stretch}
        new["number"] = self._added + np.arange(time.size, dtype=float)
        self._stretches, self._added = int(stretch[-1]), self._added + time.size
        bins = {k: np.append(self._bins.get(k, []), values[valid]) for k, values in new.items()}
        if not bins["count"].size:
            return
        while True:
            apart = np.diff(bins["stretch"]) + np.diff(bins["number"] // self._size) > 0
            if apart.sum() < _MOST_BINS + self._stretches:
                break
            self._size *= 2
        starts = np.flatnonzero(np.append(True, apart))
        self._bins = {
            name: _MERGED[name].reduceat(values, starts) if name in _MERGED else values[starts]
            for name, values in bins.items()
        }

    def tracks(self, step: int) -> Iterator[Track]:
        """Yield one track for each bias that was held."""
        if not self._bins:
            return
        biases = np.column_stack([self._bins[name] for name in _BIAS])
        for bias in dict.fromkeys(map(tuple, biases.tolist())):
            chosen = (biases == bias).all(axis=1)
            yield _track(step, bias, {name: each[chosen] for name, each in self._bins.items()})


def _track(step: int, bias: tuple[float, ...], bins: Mapping[str, Array]) -> Track:
    """Make a track of the Dirac point's shift in V, or else of the current's relative change.

    The shift is the held gate voltage minus the one that gave this current on the transfer curve.
    It is used if at least half of the readings have one.
    """
    time, held, current, equivalent = (bins[name] / bins["count"] for name in _MEANS)
    named = zip(("Vgs", "Vds", "Vbs"), bias, strict=True)
    label = ", ".join(f"{n} {format_quantity(v, 'V')}" for n, v in named if v or n != "Vbs")
    # A Dirac point that rises acts on the current as a gate voltage that falls.
    quantity: TrackedQuantity = "dirac_shift"
    values = bias[0] - equivalent
    if np.isfinite(values).mean() < 0.5:
        quantity, values = "relative_current", current / (current[0] or np.nan) - 1
    restarts = time[1:][np.diff(bins["stretch"]) > 0].tolist()
    more = {"current": current, "equivalent_vgs": equivalent, "held": held}
    more |= {"least_current": bins["low"], "greatest_current": bins["high"]}
    reach = (bins["last"] - bins["first"]) / 2
    return Track((step, *bias), label, quantity, time, values, reach, restarts, more)
