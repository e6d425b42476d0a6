"""devices.csv: a row for each device and condition, with every value and its error in SI units."""

import csv
import io
import math

from gfetlab.analysis.wafer.statistics import GeometryStatistics
from gfetlab.basics.textfile import cell_text
from gfetlab.dataset import Setpoint
from gfetlab.experiments.summary import Summary
from gfetlab.results.quantity import range_columns

from .by_specification import verdict_text
from .source import Source


def _outliers(source: Source) -> dict[tuple[str, Setpoint], list[str]]:
    """List the quantities in which each device is an outlier, by device and condition."""
    found: dict[tuple[str, Setpoint], list[str]] = {}
    for across in source.across:
        for geometry in across.result.findings:
            if isinstance(geometry, GeometryStatistics):
                for each in geometry.outliers:
                    found.setdefault((each.name, across.condition), []).append(each.quantity)
    return found


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _row(summary: Summary) -> dict[str, object]:
    device = summary.device
    x, y = device.die or ("", "")
    row: dict[str, object] = {"name": cell_text(device.name), "status": str(summary.status)}
    row |= {cell_text(heading): value for heading, value in summary.condition.settings}
    row |= {"die_x": x, "die_y": y, "site": device.site, **device.given()}
    if (verdict := summary.verdict) is not None:
        row["specification"] = verdict_text(verdict)
        row["specification_reason"] = cell_text(verdict.reason)
    for quantity, each in summary.values.items():
        # A stated value stands in its column, unless a fit has measured it.
        if quantity.key not in row or not (each.given or each.value is None):
            row[quantity.key] = _number(each.value)
            row[f"{quantity.key}_error"] = _number(each.error)
            row |= range_columns(quantity.key, each)
        if quantity.alias:
            row[quantity.alias] = _number(each.value)
    return row


def devices_csv(source: Source) -> bytes:
    """It has a byte-order mark, for Excel."""
    outliers = _outliers(source)
    rows = [
        _row(each)
        | {
            "outlier_in": " ".join(outliers.get((each.device.name, each.condition), ())),
            "fault": cell_text(each.fault or ""),
            "simulated": source.simulated,
        }
        for own in source.summaries
        for each in own
    ]
    text = io.StringIO()
    fullest = sorted(rows, key=len, reverse=True)
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in fullest for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")
