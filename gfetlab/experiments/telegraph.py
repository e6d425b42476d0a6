"""Telegraph noise, alike for noise steps in either mode, time steps and files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gfetlab.analysis.noise.records import RecordBias, RecordLevels
from gfetlab.analysis.noise.telegraph import RESOLVED_STAY, Trap
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Figure, Rows
from gfetlab.charts import telegraph as charts
from gfetlab.charts.chart import spread
from gfetlab.dataset import Dataset
from gfetlab.results.estimate import Estimate, if_finite
from gfetlab.results.formatting import column
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning

from .experiment import DeviceResult, Experiment, Result
from .noise_levels import StepLevels

HIGH_DWELL = Quantity("high_dwell", "Dwell time, high level", "s")
LOW_DWELL = Quantity("low_dwell", "Dwell time, low level", "s")
TELEGRAPH_STEP = Quantity("telegraph_step", "Telegraph step ΔI/I", shown=("%", 100.0))

_MOST_ROWS = 41


@dataclass(frozen=True)
class _Seen:
    trap: Trap
    bias: RecordBias
    unit: str
    mean: float
    """What the step is relative to. It is NaN for a record that has no steady part."""

    @property
    def where(self) -> str:
        stated = {"Vgs": self.bias.vgs, "Vds": self.bias.vds}
        known = (f"{n} {format_quantity(v, 'V')}" for n, v in stated.items() if math.isfinite(v))
        return ", ".join(known)


def _seen(data: Dataset, earlier: DeviceResult) -> Iterator[_Seen]:
    if steps := earlier.finding(StepLevels):
        curves = {sweep.key: sweep.curve for sweep in data.sweeps}
        for point in steps.points:
            if point.trap:
                curve, at = curves[point.sweep], point.position
                bias = RecordBias(float(curve.vgs[at]), float(curve.vds[at]))
                yield _Seen(point.trap, bias, "A", abs(float(curve.current[at])))
    if records := earlier.finding(RecordLevels):
        for each in records.each:
            if each.trap:
                yield _Seen(each.trap, each.source.bias, each.source.unit, each.mean)


def _values(seen: _Seen) -> dict[Quantity, Estimate]:
    found = seen.trap.telegraph
    stays = f"from {found.stays} stays" + (f", at {seen.where}" if seen.where else "")
    levels = (format_quantity(each, seen.unit, 5).strip() for each in (found.low, found.high))
    step = if_finite(
        found.step / seen.mean, found.step_error / seen.mean, "the record has no steady part"
    )
    note = step.reason or "between {} and {}".format(*levels)
    return {
        HIGH_DWELL: Estimate(found.high_dwell, found.high_dwell_error, stays),
        LOW_DWELL: Estimate(found.low_dwell, found.low_dwell_error, stays),
        TELEGRAPH_STEP: Estimate(step.value, step.error, note),
    }


def _table(every: Sequence[_Seen]) -> Rows:
    table = {
        "Vgs": [format_quantity(each.bias.vgs, "V") for each in every],
        "Vds": [format_quantity(each.bias.vds, "V") for each in every],
    }
    values = [_values(each) for each in every]
    table.update(column(quantity, [each[quantity] for each in values]) for quantity in values[0])
    return Rows(list(table), list(zip(*table.values(), strict=True)), abridgeable=True)


def _against_bias(every: Sequence[_Seen]) -> Iterator[Figure]:
    """Against the voltage that takes more values."""
    voltages = {"Vgs": [each.bias.vgs for each in every], "Vds": [each.bias.vds for each in every]}
    counts = {name: np.unique(np.round(each, 3)).size for name, each in voltages.items()}
    name = max(counts, key=counts.__getitem__)
    if counts[name] > 1:
        found = [each.trap.telegraph for each in every]
        chart = charts.dwell_against_bias(name, voltages[name], found)
        yield Figure("telegraph-dwell", [chart], "A trap's dwell times against the bias")


def _warnings(every: Sequence[_Seen]) -> Iterator[ResultWarning]:
    where = f"At {len(every)} biases the record" if every[1:] else "The record"
    text = f"{where} switches between two levels, as by one trap. The noise level includes that."
    yield ResultWarning("telegraph noise", text)
    if not all(each.trap.resolved for each in every):
        text = (
            f"The trap stays for fewer than {RESOLVED_STAY} samples or rise times, so its times "
            "and its step depend on the meter's own averaging. Sample faster, with less filtering."
        )
        yield ResultWarning("quick trap", text)


def _analyse(data: Dataset, earlier: DeviceResult) -> Result | None:
    """Dwell times follow the bias, so the values are those of one record: that with most stays."""
    if not (every := list(_seen(data, earlier))):
        return None
    best = max(every, key=lambda each: each.trap.telegraph.stays)
    shown = best.trap, best.unit, best.where
    blocks: list[Block] = [_table(spread(every, _MOST_ROWS))] if every[1:] else []
    points = [{"vgs": e.bias.vgs, "vds": e.bias.vds} | vars(e.trap.telegraph) for e in every]
    return Result(
        title="Telegraph noise",
        values=_values(best),
        blocks=blocks,
        figures=[
            Figure("telegraph", [charts.trace(*shown)], "A trap's first stays"),
            Figure("telegraph-histogram", [charts.histogram(*shown)], "A trap's two levels"),
            *_against_bias(every),
        ],
        warnings=list(_warnings(every)),
        json={"telegraph": points},
    )


TELEGRAPH = Experiment("telegraph", _analyse)
