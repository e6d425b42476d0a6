"""Across an array, whose channels share one gate: the bias that serves most of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.wafer.operating_point import CommonBias, GateResponse, common_bias
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Figure, Rows, Text
from gfetlab.charts.chart import Axis, Chart, Series
from gfetlab.charts.scales import palette
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import Json, column, values_json
from gfetlab.results.parameters import MILLIVOLTS
from gfetlab.results.quantity import Quantity, Values

from .experiment import Result
from .summary import Summary

COMMON_BIAS = Quantity("common_bias", "Common gate bias", "V", MILLIVOLTS, minor=True)
GM_THERE = Quantity("gm_at_common_bias", "gm at the common bias", "S", minor=True)
NOISE_THERE = Quantity("gate_noise_at_common_bias", "Gate noise at the common bias", "V")

_MOST_IN_FULL, _MOST_NAMED = 4, 16


@dataclass(frozen=True)
class _Array:
    name: str
    channels: Mapping[str, GateResponse]
    bias: CommonBias

    @property
    def criterion(self) -> str:
        noisy = next(iter(self.channels.values())).gate_noise is not None
        return "its least gate-referred noise" if noisy else "its peak gm"

    def values(self) -> dict[str, Values]:
        vds = f"at Vds {format_quantity(self.bias.vds, 'V')}; the error is half a gate step"
        found = {}
        for name, channel in self.channels.items():
            gm, noise = channel.at(self.bias.vgs)
            own = {COMMON_BIAS: Estimate(self.bias.vgs, self.bias.spacing / 2, vds), GM_THERE: gm}
            found[name] = own | ({NOISE_THERE: noise} if noise else {})
        return dict(found)


def _array(name: str, summaries: Sequence[Summary]) -> _Array | None:
    """Gather an array's responses at the best of the drain voltages that serve most channels."""
    alike: dict[tuple[bool, float], dict[str, GateResponse]] = {}
    for each in (each for each in summaries if each.healthy):
        for response in each.responses:
            kind = response.gate_noise is not None, response.vds
            alike.setdefault(kind, {})[each.device.name] = response
    found = [
        _Array(name, own, common_bias(list(own.values()))) for own in alike.values() if len(own) > 1
    ]

    def merit(array: _Array) -> tuple[bool, int, float]:
        there = array.values().values()
        noises = [own[NOISE_THERE].value or math.inf for own in there if NOISE_THERE in own]
        slopes = [abs(own[GM_THERE].value or 0.0) for own in there]
        quality = -np.median(noises) if noises else np.median(slopes)
        return bool(noises), int(array.bias.served.sum()), float(quality)

    return max(found, key=merit, default=None)


def _charts(array: _Array) -> Iterator[Chart]:
    bias, colours = array.bias, palette(len(array.channels))
    listed = len(array.channels) <= _MOST_NAMED
    note = ", ".join(filter(None, [array.name, f"Vds {format_quantity(bias.vds, 'V')}"]))
    kinds = (
        ("gm of each channel", Axis("gm", "S"), [c.gm for c in array.channels.values()]),
        (
            "Gate noise of each channel",
            Axis("Gate-referred noise, rms", "V", log=True),
            [c.gate_noise for c in array.channels.values()],
        ),
    )
    for title, y, values in kinds:
        series = [
            Series(channel.curve.vgs_set, own, colour, name, listed=listed)
            for (name, channel), own, colour in zip(
                array.channels.items(), values, colours, strict=True
            )
            if own is not None
        ]
        marks = [(bias.vgs, f"common bias, {format_quantity(bias.vgs, 'V')}")]
        if series:
            yield Chart(title, Axis("Vgs", "V"), y, series, marks=marks, note=note)


def _channel_table(array: _Array) -> Rows:
    values = list(array.values().values())
    table = {"Channel": list(array.channels)}
    for quantity in (GM_THERE, NOISE_THERE):
        if any(quantity in own for own in values):
            table.update([column(quantity, [own.get(quantity) for own in values])])
    table["Worse than its best by (dB)"] = [
        f"{20 * math.log10(p):.1f}" for p in array.bias.penalties
    ]
    table["Served"] = ["yes" if each else "no" for each in array.bias.served]
    return Rows(list(table), list(zip(*table.values(), strict=True)))


def _blocks(arrays: Sequence[_Array]) -> Iterator[Block]:
    def row(array: _Array) -> tuple[str, ...]:
        bias = array.bias
        span = " to ".join(dict.fromkeys(format_quantity(end, "V") for end in bias.span))
        served = f"{bias.served.sum()} of {bias.served.size}"
        return (
            array.name,
            format_quantity(bias.vgs, "V"),
            format_quantity(bias.vds, "V"),
            served,
            span,
        )

    headings = ("Array", "Common Vgs", "Vds", "Channels served", "As many are served at")
    yield Rows(headings, [row(each) for each in arrays], abridgeable=True)
    criteria = " or ".join(dict.fromkeys(each.criterion for each in arrays))
    yield Text(f"A healthy channel is served while it is within 3 dB of {criteria}.", quiet=True)
    if len(arrays) <= _MOST_IN_FULL:
        for array in arrays:
            yield _channel_table(array)


def _json(array: _Array) -> Json:
    bias = array.bias
    pairs = zip(array.values().items(), bias.served.tolist(), strict=True)
    return {
        "array": array.name,
        "vgs": bias.vgs,
        "vds": bias.vds,
        "vgs_range": list(bias.span),
        "channels": [{"name": n, "served": s, "values": values_json(v)} for (n, v), s in pairs],
    }


def across_arrays(arrays: Mapping[str, Sequence[Summary]]) -> Result | None:
    """`arrays` has the devices that share a gate, by a name for them."""
    found = [each for name, own in arrays.items() if (each := _array(name, own))]
    if not found:
        return None
    about = "gm and gate-referred noise of an array's channels, with their common bias"
    figure = Figure("operating-point", [], about)
    return Result(
        title="Operating point",
        blocks=list(_blocks(found)),
        figures=[replace(figure, charts=list(_charts(each))) for each in found[:_MOST_IN_FULL]],
        json={"operating_point": {"arrays": [_json(each) for each in found]}},
        by_device={name: own for each in found for name, own in each.values().items()},
    )
