"""The Time page: traces that are quick to draw, and the shift at each mark as it comes."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from gfetlab.analysis.tracking.response import Tracking, analyse_tracks
from gfetlab.charts.chart import Chart, Series
from gfetlab.charts.tracking import current_against_time, tracking_charts
from gfetlab.experiments.time import leading_responses, shift_quantity
from gfetlab.results.estimate import Estimate

from .messages import MarkRow

# A chart with more corners than this takes long enough to paint to hold up a click.
_MOST_CORNERS, _LEAST_COLUMNS = 4000, 120
# The shifts get at most a fifth of the time, and the traces the rest.
_REST_PER_WORK = 4


class LiveShifts:
    """Adds the shifts to a run's tracks. While it is measured, they may be a few seconds old."""

    def __init__(self) -> None:
        self._latest: Tracking | None = None
        self._made_of: object = None
        self._due = 0.0

    def added_to(self, live: Tracking, measuring: bool) -> Tracking:
        if not live.marks:
            return live
        sizes = {name: [track.time[-1] for track in own] for name, own in live.tracks.items()}
        latest = self._latest
        same_marks = latest and (latest.marks, [*latest.tracks]) == (live.marks, [*live.tracks])
        resting = measuring and perf_counter() < self._due
        if latest is None or not (same_marks and (resting or sizes == self._made_of)):
            began = perf_counter()
            latest = self._latest = analyse_tracks(live.tracks, live.marks, live.controls)
            self._made_of = sizes
            self._due = perf_counter() + _REST_PER_WORK * (perf_counter() - began)
        return replace(latest, tracks=live.tracks)


def mark_rows(found: Tracking) -> list[MarkRow]:
    """Give each mark with the shift of the sensors' mean, or of the only device."""
    if not (leading := leading_responses(found)):
        return [MarkRow(mark, "–", "There are no readings yet.") for mark in found.marks]
    title, response = leading[0]
    quantity, rows = shift_quantity(response.track), []
    sizes = [shift.value for shift in response.shifts]
    for mark, shift in zip(found.marks, response.shifts, strict=True):
        known = shift.value is not None
        text = quantity.text(Estimate(shift.value, shift.error), sizes) if known else "unknown"
        note = f"{quantity.label} ({title}): {shift.reason or 'a response'}."
        numbers = {quantity.key: shift.value, f"{quantity.key}_error": shift.error}
        rows.append(MarkRow(mark, text, note, numbers | {"unit": quantity.unit, "note": note}))
    return rows


def _thinned(line: Series, columns: int) -> Series:
    """Keep the least and greatest value of each column in their order, and every gap."""
    if line.symbol is not None or line.y.size <= 2 * columns:
        return line
    size = -(-line.y.size // columns)
    blocks = np.pad(line.y, (0, size * columns - line.y.size), "edge").reshape(columns, size)
    gap, starts = np.isnan(blocks), size * np.arange(columns)
    least, most = np.where(gap, np.inf, blocks).argmin(1), np.where(gap, -np.inf, blocks).argmax(1)
    kept = np.concatenate([starts + least, starts + most, starts + gap.argmax(1) * gap.any(1)])
    wanted = np.r_[np.ones(2 * columns, bool), gap.any(1)]
    at = np.unique(np.r_[0, kept[wanted], line.y.size].clip(max=line.y.size - 1))
    return replace(line, x=line.x[at], y=line.y[at], error=None, thinned=True)


def _quick_to_draw(chart: Chart) -> Chart:
    columns = max(_MOST_CORNERS // (2 * len(chart.series) or 1), _LEAST_COLUMNS)
    series = [_thinned(each, columns) for each in chart.series]
    if not chart.marks:
        return replace(chart, series=series)
    # A mark shows at once, though no reading may have come after it yet.
    times = np.concatenate([*(each.x for each in series), [at for at, _ in chart.marks]])
    return replace(chart, x=replace(chart.x, span=(times.min(), times.max())), series=series)


def time_charts(found: Tracking, for_export: bool) -> list[Chart]:
    charts = tracking_charts(found) or [current_against_time(found)]
    return list(charts if for_export else map(_quick_to_draw, charts))
