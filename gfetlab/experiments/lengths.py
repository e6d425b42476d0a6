"""Across devices of several lengths: the contacts and the sheet, by the transfer-length method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfetlab.analysis.current.transfer_length import TransferLength, transfer_length
from gfetlab.blocks import Figure, Text
from gfetlab.charts import current
from gfetlab.results.estimate import Estimate, unknown
from gfetlab.results.formatting import Json, parameters_json, values_json
from gfetlab.results.parameters import CONTACT_RESISTANCE, CONTACT_TIMES_WIDTH, SHEET_RESISTANCE
from gfetlab.results.quantity import Quantity
from gfetlab.tables.table import listed

from .experiment import Result
from .summary import Summary

_METHOD = (
    "Each device's resistance is read at the same distance from its own Dirac point, as far out "
    "as all the sweeps reach. This takes the devices as alike in all but their size; the errors "
    "come from their scatter about the line."
)
_MOST_NAMED = 12
_NO_WIDTH = unknown("the widths are not known, and are taken as equal: give them")


def _contacts(found: TransferLength, intercept: Estimate) -> dict[Quantity, Estimate]:
    """They are of source plus drain. The intercept is in ohm m where the widths are known."""
    if (widths := found.widths) is None:
        return {CONTACT_RESISTANCE: intercept, CONTACT_TIMES_WIDTH: _NO_WIDTH}
    in_ohms = unknown("the widths differ")
    if np.ptp(widths) == 0:
        value, error = (v and v / float(widths[0]) for v in (intercept.value, intercept.error))
        in_ohms = Estimate(value, error, intercept.reason)
    return {CONTACT_RESISTANCE: in_ohms, CONTACT_TIMES_WIDTH: intercept}


def _parameters_json(values: dict[Quantity, Estimate]) -> Json:
    return parameters_json({quantity.key: each for quantity, each in values.items()})


def lengths_result(found: TransferLength) -> Result:
    values = _contacts(found, found.contact)
    json: Json = {
        "devices": found.names,
        "lengths": found.lengths.tolist(),
        "parameters": _parameters_json(values),
    }
    for side, line in found.sides.items():
        sheet = _NO_WIDTH if found.widths is None else line.slope
        own = _contacts(found, line.contact) | {SHEET_RESISTANCE: sheet}
        json[side] = {"overdrive": line.overdrive, "parameters": _parameters_json(own)}
        for quantity, each in own.items():
            key, label = f"{quantity.key}_{side}", f"{quantity.label}, {side}"
            values[replace(quantity, key=key, label=label)] = each
    about = "Resistance against length: the transfer-length method"
    return Result(
        title="Contact resistance from the channel lengths",
        introduction=f"Of {listed(found.names, _MOST_NAMED)}.",
        values=values,
        blocks=[Text(_METHOD, quiet=True)],
        figures=[Figure("lengths", [current.lengths(found)], about)],
        json={"transfer_length": json | {"values": values_json(values)}},
        findings=[found],
    )


def across_lengths(summaries: Sequence[Summary]) -> Result | None:
    """Apply the transfer-length method, if healthy devices of different lengths allow it."""
    samples = [each.length_sample for each in summaries if each.healthy and each.length_sample]
    found = transfer_length(samples)
    return lengths_result(found) if found else None
