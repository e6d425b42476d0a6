"""Devices against time: their Dirac points and currents, the marks, and the response to doses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfetlab.analysis.tracking.marks import dose_unit
from gfetlab.analysis.tracking.response import SensorResponse, Tracking
from gfetlab.analysis.tracking.tracks import Track, TrackedQuantity
from gfetlab.basics.arrays import Array

from .chart import GREY, Axis, Chart, Series
from .family import NO_POINTS, key
from .scales import palette

_AXES: dict[TrackedQuantity, Axis] = {
    "dirac_point": Axis("Dirac point", "V"),
    "dirac_shift": Axis("Dirac shift", "V"),
    "relative_current": Axis("ΔId/Id"),
}
_MOST_NAMED, _MOST_SYMBOLS = 8, 120
_TIME_UNITS = (("h", 3600.0), ("min", 60.0))


@dataclass(frozen=True)
class _Timeline:
    """The tracks of all devices on one time axis, each device in its colour."""

    found: Tracking

    @property
    def pairs(self) -> list[tuple[str, Track]]:
        return [(name, track) for name, own in self.found.tracks.items() for track in own]

    def having(self, name: str) -> list[tuple[str, Track]]:
        return [pair for pair in self.pairs if np.isfinite(pair[1].more.get(name, [])).any()]

    @property
    def unit(self) -> tuple[str, float]:
        end = max((track.time[-1] for _, track in self.pairs), default=0.0)
        return next((each for each in _TIME_UNITS if end > 3 * each[1]), ("s", 1.0))

    def style(self, name: str, track: Track) -> tuple[str, str]:
        """Its label and colour: by device where there are several, and otherwise by track."""
        names, control = list(self.found.tracks), name in self.found.controls
        if len(names) == 1:
            labels = list(dict.fromkeys(each.label for _, each in self.pairs))
            return track.label, palette(len(labels))[labels.index(track.label)]
        sensors = [each for each in names if each not in self.found.controls]
        colour = GREY if control else palette(len(sensors))[sensors.index(name)]
        device = f"{name} (control)" if control else name
        return f"{device}, {track.label}", colour

    def line(
        self, track: Track, values: Array, label: str, colour: str, error: Array | None = None
    ) -> Series:
        """Broken at each gap. Few values are points, with their errors."""
        time, down = track.time / self.unit[1], track.downward
        if time.size <= _MOST_SYMBOLS:
            return Series(time, values, colour, label, "down" if down else "circle", error=error)
        if not (gaps := np.searchsorted(track.time, track.restarts)).size:
            return Series(time, values, colour, label, stroke="dots" if down else "thin")
        x, y = np.insert(time, gaps, time[gaps]), np.insert(values, gaps, np.nan)
        return Series(x, y, colour, label, stroke="dots" if down else "thin")

    def chart(self, title: str, y: Axis, series: Sequence[Series], caption: str = "") -> Chart:
        name, seconds = self.unit
        if len(series) > _MOST_NAMED:
            ways = {(s.symbol, s.stroke) for s in series}
            down = [w for w in ways if w[0] == "down" or w[1] == "dots"] if len(ways) > 1 else []
            keys = [key("sweeping down", symbol=w[0], stroke=w[1]) for w in down[:1]]
            if any(s.colour == GREY for s in series):
                keys.append(key("controls", colour=GREY))
            series = [*(replace(each, listed=False) for each in series), *keys]
        marks = [(mark.time / seconds, mark.label) for mark in self.found.marks]
        x = Axis("Time", name)
        return Chart(title, x, y, series, marks=marks, empty=NO_POINTS, caption=caption)


def dirac_against_time(found: Tracking) -> Chart:
    on = _Timeline(found)
    series = [
        on.line(track, track.values, *on.style(name, track), track.more["dirac_point_error"])
        for name, track in on.pairs
        if track.quantity == "dirac_point"
    ]
    return on.chart("Dirac point against time", _AXES["dirac_point"], series)


def _plain(name: str, title: str, y: Axis) -> Callable[[Tracking], Chart]:
    def draw(found: Tracking) -> Chart:
        on = _Timeline(found)
        series = [on.line(t, t.more[name], *on.style(device, t)) for device, t in on.having(name)]
        return on.chart(title, y, series)

    return draw


hole_gm_against_time = _plain("peak_gm_holes", "Peak gm of holes against time", Axis("gm", "S"))
electron_gm_against_time = _plain(
    "peak_gm_electrons", "Peak gm of electrons against time", Axis("gm", "S")
)
current_against_time = _plain("current", "Current against time", Axis("Id", "A"))
equivalent_against_time = _plain(
    "equivalent_vgs", "Equivalent gate voltage against time", Axis("Equivalent Vgs", "V")
)


def since_each_bias(found: Tracking) -> Chart:
    """Stress and recovery, as they are usually shown. Only where the bias changed."""
    on, series = _Timeline(found), []
    held = on.having("held")
    quantity = held[0][1].quantity if len({t.quantity for _, t in held}) == 1 else None
    if len({track.key for _, track in held}) > 1:
        for name, track in held:
            time, current = track.more["held"], track.more["current"]
            values = track.values if quantity else current / (current[0] or np.nan) - 1
            label, colour = on.style(name, track)
            anew = np.flatnonzero(np.diff(time) < 0) + 1
            x, y = np.insert(time, anew, time[anew]), np.insert(values, anew, np.nan)
            series.append(Series(x, y, colour, label, listed=len(held) <= _MOST_NAMED))
    x_axis = Axis("Time at this bias", "s", log=True)
    return Chart("Stress and recovery", x_axis, _AXES[quantity or "relative_current"], series)


def _first_kind(found: Tracking) -> list[SensorResponse]:
    """Choose those of the leading responses that can share an axis."""
    fitted = [each for each in found.leading if each.corrected is not None or each.doses]
    return [each for each in fitted if each.track.quantity == fitted[0].track.quantity]


def _labels(found: Tracking, responses: Sequence[SensorResponse]) -> Iterator[tuple[str, str]]:
    names = {id(each): name for name, own in found.devices.items() for each in own}
    for each, colour in zip(responses, palette(len(responses)), strict=True):
        name = names.get(id(each)) if len(found.devices) > 1 else None
        yield f"{name}, {each.track.label}" if name else each.track.label, colour


def _shift_axis(responses: Sequence[SensorResponse]) -> Axis:
    relative = responses and responses[0].track.quantity == "relative_current"
    return _AXES["relative_current" if relative else "dirac_shift"]


def shift_against_time(found: Tracking) -> Chart:
    on, responses = _Timeline(found), _first_kind(found)
    series = [
        on.line(each.track, each.corrected, *style)
        for each, style in zip(responses, _labels(found, responses), strict=True)
        if each.corrected is not None
    ]
    minus = "the controls and " if any(each.controls for each in responses) else ""
    caption = f"Minus {minus}the fitted drift. Slow noise is still in it."
    return on.chart("Response against time", _shift_axis(responses), series, caption)


def response_against_dose(found: Tracking) -> Chart:
    responses, series = [each for each in _first_kind(found) if each.doses], []
    for each, (label, colour) in zip(responses, _labels(found, responses), strict=True):
        assert each.doses is not None
        given = each.doses.doses > 0
        doses, values = each.doses.doses[given], each.doses.responses[given]
        series.append(
            Series(doses, values, colour, label, "circle", error=each.doses.errors[given])
        )
        between = np.geomspace(doses.min() / 2, 2 * doses.max(), 100)
        fitted = each.doses.fitted(between)
        series.append(Series(between, fitted, colour, f"Hill fit, {label}", listed=False))
    if any(each.doses and each.doses.curve is not None for each in responses):
        series.append(key("Hill fit"))
    x = Axis("Dose", dose_unit(found.marks), log=True)
    caption = "The shift since before the first dose. Its errors are correlated."
    return Chart("Response against dose", x, _shift_axis(responses), series, caption=caption)


TRACKING_CHARTS: dict[str, tuple[str, Callable[[Tracking], Chart]]] = {
    "dirac-time": ("The Dirac point against time", dirac_against_time),
    "current-time": ("The current against time", current_against_time),
    "equivalent-gate-time": (
        "The current as a gate voltage, against time",
        equivalent_against_time,
    ),
    "response-time": ("The shift at the marks, without the drift", shift_against_time),
    "dose-response": ("The response against the dose", response_against_dose),
    "stress": ("Stress and recovery", since_each_bias),
    "hole-gm-time": ("The holes' peak gm against time", hole_gm_against_time),
    "electron-gm-time": ("The electrons' peak gm against time", electron_gm_against_time),
}


def charts_of(found: Tracking) -> dict[str, tuple[str, Callable[[Tracking], Chart]]]:
    """Files without a clock have no time axis."""
    return {n: each for n, each in TRACKING_CHARTS.items() if found.timed or n == "dose-response"}


def tracking_charts(found: Tracking) -> list[Chart]:
    """List the charts that have something to show."""
    return [chart for _, draw in charts_of(found).values() if not (chart := draw(found)).blank]
