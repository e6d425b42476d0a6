"""Across devices of several lengths: the contacts and the sheet, by the transfer-length method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from gfetlab.analysis.current.transfer_length import TransferLength, transfer_length
from gfetlab.basics.quantities import format_quantity
from gfetlab.blocks import Block, Figure, Text
from gfetlab.charts import current
from gfetlab.charts import mobility as charts
from gfetlab.charts.chart import spread
from gfetlab.charts.overdrive import OVERDRIVE
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json, parameters_json, values_json
from gfetlab.results.parameters import (
    CONTACT_RESISTANCE,
    CONTACT_TIMES_WIDTH,
    MOBILITY,
    SHEET_RESISTANCE,
)
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import ResultWarning
from gfetlab.tables.table import listed

from .experiment import Result
from .mobility import FIELD_EFFECT, Method, method_blocks
from .summary import Summary

_METHOD = (
    "Each device's resistance is read at the same distance from its own Dirac point, as far out "
    "as all the sweeps reach. This takes the devices as alike in all but their size; the errors "
    "come from their scatter about the line."
)
_MOST_NAMED, _MOST_COMPARED = 12, 6
_ALIKE = "Devices that differ only in length. Their contacts may follow the gate"
_NO_WIDTH = unknown("the widths are not known, and are taken as equal: give them")


def _with_sizes(found: Estimate, *relative_errors: float) -> Estimate:
    if found.value is None or found.error is None:
        return found
    return replace(found, error=math.hypot(found.error, found.value * math.hypot(*relative_errors)))


def _contacts(found: TransferLength, intercept: Estimate) -> dict[Quantity, Estimate]:
    """They are of source plus drain. The intercept is in ohm m where the widths are known."""
    if (widths := found.widths) is None:
        return {CONTACT_RESISTANCE: intercept, CONTACT_TIMES_WIDTH: _NO_WIDTH}
    in_ohms = unknown("the widths differ")
    if np.ptp(widths) == 0:
        value, error = (v and v / float(widths[0]) for v in (intercept.value, intercept.error))
        in_ohms = Estimate(value, error, intercept.reason)
    return {
        CONTACT_RESISTANCE: in_ohms,
        CONTACT_TIMES_WIDTH: _with_sizes(intercept, found.width_error),
    }


def _parameters_json(values: dict[Quantity, Estimate]) -> Json:
    return parameters_json({quantity.key: each for quantity, each in values.items()})


def _warnings(found: TransferLength) -> list[ResultWarning]:
    if not (own := found.disagreeing):
        return []
    shown = spread(list(own), _MOST_COMPARED)
    unit, scale = MOBILITY.units_for()
    values = ", ".join(f"{scale * own[each]:.0f} at {format_quantity(each, 'm')}" for each in shown)
    cause = "The devices differ in more than their length. Four probes on each would settle it."
    if sorted(own.values()) == list(own.values()):
        cause = (
            "It rises with the length, as it does when contacts that follow the gate are taken for "
            "channel. The mobility from all lengths together is free of that, and four probes on "
            "one device would settle it."
        )
    text = f"The devices' own fits give different mobilities, in {unit}: {values}. {cause}"
    return [ResultWarning("lengths disagree", text)]


def _methods(found: TransferLength, summaries: Sequence[Summary]) -> Iterator[Method]:
    """Beside the lengths' own mobility stands what one device of each length gives alone."""
    for side, each in found.mobility.items():
        yield f"Several lengths, {side}", each, _ALIKE
    by_length = {each.device.length or 0.0: each for each in reversed(summaries)}
    for length in spread(sorted(by_length), _MOST_COMPARED):
        one = by_length[length]
        which = f"{one.device.name} ({format_quantity(length, 'm')})"
        if fitted := one.known(MOBILITY):
            yield f"The {one.model} fit of {which}", fitted, "Constant contacts"
        peaks = [peak for each in FIELD_EFFECT.values() if (peak := one.known(each))]
        if peak := max(peaks, key=lambda each: each.value or 0.0, default=None):
            yield f"Peak field effect of {which}", peak, "No contacts"


def _figures(found: TransferLength) -> Iterator[Figure]:
    about = "Resistance against length: the transfer-length method"
    yield Figure("lengths", [current.lengths(found)], about)
    if (along := found.along) is None:
        return
    lines, name = along.lines, "several lengths"
    chart = charts.contacts(
        OVERDRIVE, along.overdrive, lines.intercept, lines.intercept_error, name
    )
    yield Figure("lengths-contacts", [chart], "Contacts against the gate, from several lengths")
    if along.sheet and along.capacitance:
        sheet = along.overdrive, lines.slope, along.capacitance, along.sheet
        chart = charts.against_density(charts.mobility_series(*sheet, name))
        yield Figure("lengths-sheet", [chart], "Mobility against density, from several lengths")


def lengths_result(found: TransferLength, summaries: Sequence[Summary] = ()) -> Result:
    values = _contacts(found, found.contact)
    json: Json = {
        "devices": found.names,
        "lengths": found.lengths.tolist(),
        "parameters": _parameters_json(values),
    }
    mobilities: dict[str, Estimate] = {str(side): each for side, each in found.mobility.items()}
    for side, line in found.sides.items():
        sheet = (
            _NO_WIDTH
            if found.widths is None
            else _with_sizes(line.slope, found.width_error, found.length_error)
        )
        own = _contacts(found, line.contact) | {SHEET_RESISTANCE: sheet, MOBILITY: mobilities[side]}
        json[side] = {"overdrive": line.overdrive, "parameters": _parameters_json(own)}
        where = f"at {format_quantity(line.overdrive, 'V')} from the Dirac point"
        for quantity, each in own.items():
            key, label = f"{quantity.key}_{side}", f"{quantity.label}, {side}"
            said = each.reason or quantity == MOBILITY
            values[replace(quantity, key=key, label=label)] = (
                each if said else replace(each, reason=where)
            )
    blocks: list[Block] = [Text(_METHOD, quiet=True)]
    if any(each.value is not None for each in mobilities.values()):
        blocks += method_blocks(list(_methods(found, summaries)))
    warnings = _warnings(found)
    if found.left_out:
        text = f"The sweeps of {listed(found.left_out, _MOST_NAMED)} end too near the Dirac point."
        warnings.append(ResultWarning("short sweeps", f"{text} They are left out of the lengths."))
    json |= {"values": values_json(values), "warnings": [asdict(each) for each in warnings]}
    return Result(
        title="Contact resistance and mobility from the channel lengths",
        introduction=f"Of {listed(found.names, _MOST_NAMED)}.",
        values=values,
        warnings=warnings,
        blocks=blocks,
        figures=list(_figures(found)),
        json={"transfer_length": json},
        findings=[found],
    )


def across_lengths(summaries: Sequence[Summary]) -> Result | None:
    """Apply the transfer-length method, if healthy devices of different lengths allow it."""
    used = [each for each in summaries if each.healthy and each.length_sample]
    found = transfer_length([each.length_sample for each in used if each.length_sample])
    return lengths_result(found, used) if found else None
