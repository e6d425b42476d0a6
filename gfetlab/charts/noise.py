"""Low-frequency noise against gate voltage, and one point's spectrum and record."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.current.transconductance import measured_slopes
from gfetlab.analysis.noise.fit import expected_error
from gfetlab.analysis.noise.floor import Background, Spectrum, background
from gfetlab.analysis.noise.level import wiring_feedback
from gfetlab.analysis.noise.lines import lines_in
from gfetlab.analysis.noise.records import RecordBias, RecordLevels, RecordNoise, TimeRecord
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import GfetlabError
from gfetlab.models.interface import Noise
from gfetlab.storage import layout
from gfetlab.storage.point_file import read_record, read_spectrum

from .chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PALE,
    PINK,
    RECORD_TITLE,
    RED,
    Axis,
    Chart,
    Series,
    Span,
    Stroke,
    envelope,
    guide,
    record_chart,
    spread,
)
from .data import Sweep
from .family import NO_MODEL, NO_POINTS, Family, chart
from .scales import palette

PARTS: dict[str, Stroke] = {"number": "dashes", "mobility": "dash-dots", "contact": "dots"}
LEVEL = Axis("f S/I²", log=True)
_MEASURED = "data"
_LOWEST_BIN = 3  # Those below hold what is left of the bias step.
_MOST_BINS, _MOST_SPECTRA = 1500, 9
_SPECTRUM = Chart(
    "Spectrum", Axis("Frequency", "Hz", True), Axis("S", "A²/Hz", True), empty=NO_POINTS
)
_RECORD = Chart(RECORD_TITLE, Axis("Time", "s"), Axis("Current", "A"), empty="No record yet.")


def model_noise(sweep: Sweep, at: Curve) -> Noise | None:
    found = sweep.data.model.noise(sweep, at)
    return found if found and np.any(found.total > 0) else None


def total(sweep: Sweep, at: Curve) -> Array | None:
    return found.total if (found := model_noise(sweep, at)) else None


def with_parts(whole: Chart, parts: list[Series], room: float = 4) -> Chart:
    """Add the noise's parts, with some room beneath, though they may fall by decades."""
    if whole.blank or not parts:
        return whole
    low, high = (10**end for end in whole.spans()[1])
    values = np.concatenate([[low, high], *(each.y for each in parts)])
    span = max(float(np.nanmin(values)), low / room), min(float(np.nanmax(values)), high * room)
    return replace(whole, y=replace(whole.y, span=span), series=[*whole.series, *parts])


@chart("noise", "Noise", "window", "report")
def levels(family: Family) -> Chart:
    """1/f noise against gate voltage, with the model's parts"""
    parts, caption = [], "The band's level, with its standard error."
    for sweep in family.chosen[:1] if family.chosen else family.own[-1:]:
        found, x = model_noise(sweep, sweep.line), family.position(sweep, sweep.line)
        for name, stroke in PARTS.items():
            if found and x is not None and (values := getattr(found, name)).any():
                parts.append(Series(x, values, INK, name, stroke=stroke))
        if parts:
            caption += f" The model's parts are those at {family.label(sweep)}."
    data = (lambda sweep: sweep.curve.noise), (lambda sweep: sweep.curve.noise_error)
    whole = family.chart("Noise" + family.note, LEVEL, *data, model=total, caption=caption)
    return with_parts(whole, parts)


@chart("noise-residual", "Noise", "window", "report", beneath="noise")
def residual(family: Family) -> Chart:
    """Noise minus the model, in standard errors"""

    def data(sweep: Sweep) -> Array | None:
        if (model := total(sweep, sweep.curve)) is None:
            return None
        error = np.hypot(expected_error(sweep.curve, model), sweep.curve.noise_shared_error)
        return (sweep.curve.noise - model) / np.where(error > 0, error, np.nan)

    y = Axis("Residual", "\N{GREEK SMALL LETTER SIGMA}")
    caption = "If the model and the errors hold, 19 residuals in 20 lie in the grey strip."
    return family.chart(
        "Residual", y, data, strip=(-2, 2), empty=NO_MODEL, small=True, caption=caption
    )


@chart("exponent", "Noise", "report")
def exponent(family: Family) -> Chart:
    """The exponent of 1/f against gate voltage"""
    found = family.chart(
        "Exponent", Axis("Exponent of 1/f"), columns.EXPONENT, columns.EXPONENT_ERROR
    )
    return replace(found, series=[*found.series, guide(family.x.span or (0, 0), 1)])


@chart("gate-noise", "Noise", "report")
def gate_referred(family: Family) -> Chart:
    """Gate-referred rms noise against gate voltage"""
    y = Axis("Gate-referred noise, rms", "V", log=True)
    caption = "The current's rms over its band, divided by the measured gm."
    return family.chart("Gate-referred noise", y, columns.GATE_RMS, caption=caption)


def averaged(frequency: Array, values: Array) -> tuple[Array, Array]:
    """Means over tenths of a decade."""
    _, group, count = np.unique((10 * np.log10(frequency)).round(), False, True, True)
    return np.bincount(group, frequency) / count, np.bincount(group, values) / count


def _raw(frequency: Array, density: Array, masked: Mask) -> Iterator[Series]:
    shown = np.unique(np.geomspace(1, frequency.size, _MOST_BINS).astype(int)) - 1
    yield Series(frequency[shown], density[shown], PALE, "bins", stroke="thin")
    if masked.any():
        peaks = masked & (density >= np.maximum(np.roll(density, 1), np.roll(density, -1)))
        runs = np.cumsum(masked & ~np.roll(masked, 1))
        tallest = {runs[i]: i for i in sorted(np.flatnonzero(peaks), key=density.__getitem__)}
        at = sorted(tallest.values())
        yield Series(frequency[at], density[at], GREY, "masked", "cross")
    yield Series(*averaged(frequency[~masked], density[~masked]), BLUE, _MEASURED, "circle")


def _power_law(frequency: Array, power: float, exponent: float, band: Span) -> Array:
    """The density for which the mean of f S over the band is `power`."""
    return power / np.mean(np.linspace(*band, 200) ** (1 - exponent)) * frequency**-exponent


def _point_file(sweep: Sweep, position: int) -> Path:
    assert sweep.data.run is not None
    folder = sweep.data.run.step_folder(sweep.data.device.name, sweep.key[0])
    return layout.point_path(folder, int(sweep.rows[position][columns.POINT]))


def _known_floor(
    found: Spectrum, beneath: Background, clean: Mask, band: Span
) -> tuple[Array, Array]:
    """It can be a small difference of large records, and then is lost in their scatter."""
    frequency = found.welch.frequency[clean]
    centres, floor = averaged(frequency, beneath.total[clean])
    recorded, data = (averaged(frequency, y[clean])[1] for y in (beneath.recorded, found.density))
    lost = recorded / math.sqrt(beneath.segments) > np.maximum(floor / 2, data / 4)
    known = centres > centres[lost & (centres < band[0])].max(initial=0)
    return centres[known], floor[known]


def run_spectrum(sweep: Sweep, position: int) -> Chart:
    data, row = sweep.data, sweep.rows[position]
    assert data.run is not None
    band: Span = dict(data.steps[sweep.key[0]])["band"]
    bench, found = data.run.info.bench, read_spectrum(_point_file(sweep, position))
    slopes = measured_slopes(sweep.curve, bench, data.all_curves)[position]
    visible = found.welch.frequency >= _LOWEST_BIN * found.welch.spacing
    frequency = found.welch.frequency[visible]
    masked = lines_in(found, bench.mains).tainted[visible]
    series = list(_raw(frequency, found.density[visible], masked))
    level, exponent = float(row[columns.NOISE]), float(row[columns.EXPONENT])
    if math.isfinite(level):
        beneath, clean = background(found, slopes, bench, sweep.device), visible.copy()
        clean[visible] = ~masked
        centres, floor = _known_floor(found, beneath, clean, band)
        squared = (slopes.current / wiring_feedback(slopes, bench)) ** 2
        known = math.isfinite(exponent)
        line = _power_law(centres, level * squared, exponent if known else 1.0, band) + floor
        series.append(Series(centres, line, RED, "fit" if known else "1/f"))
        series.append(Series(centres, floor, GREEN, "floor", stroke="dashes"))
        corner, plateau = (float(row[name]) for name in (columns.CORNER, columns.PLATEAU))
        if math.isfinite(corner + plateau):
            trap = plateau * squared / (1 + (centres / corner) ** 2)
            series.append(Series(centres, trap, PINK, "trap", stroke="dots", sets_span=False))
    title = f"Spectrum at {sweep.where(position)}"
    caption = "Nothing is removed. The floor is instrument, thermal and source noise."
    return replace(_SPECTRUM, title=title, series=series, band=band, caption=caption)


def _bias_text(bias: RecordBias) -> str:
    """Describe a record's bias, as far as it is known."""
    levels = {"Vgs": bias.vgs, "Vds": bias.vds}
    parts = [f"{name} {format_quantity(v, 'V')}" for name, v in levels.items() if math.isfinite(v)]
    return ", ".join(filter(None, [*parts, bias.condition]))


def record_spectrum(noise: RecordNoise) -> Chart:
    unit, vgs, series = noise.source.unit, noise.source.bias.vgs, list[Series]()
    y = Axis("S/I²", "1/Hz", True) if unit == "1" else Axis("S", unit and f"{unit}²/Hz", True)
    if noise.spectrum is not None:
        frequency = noise.spectrum.frequency
        masked = np.zeros(frequency.size, bool) if noise.lines is None else noise.lines
        series += _raw(frequency, noise.spectrum.values, masked)
        if noise.floor:
            floor = np.full(2, noise.floor)
            series.append(Series(frequency[[0, -1]], floor, GREEN, "floor", stroke="dashes"))
        if noise.band and noise.exponent_band and math.isfinite(noise.exponent):
            reach = np.geomspace(*noise.exponent_band)
            line = _power_law(reach, noise.power, noise.exponent, noise.band) + noise.floor
            series.append(Series(reach, line, RED, f"fit, exponent {noise.exponent:.2f}"))
    title = "Noise spectrum" + f" at Vgs {format_quantity(vgs, 'V')}" * math.isfinite(vgs)
    note = _bias_text(noise.source.bias)
    return replace(
        _SPECTRUM, title=title, y=y, series=series, band=noise.band, empty=noise.reason, note=note
    )


def record_trace(record: TimeRecord) -> Chart:
    time = record.time - np.nanmin(record.time)
    samples, extremes = envelope(record.values, record.values.size)
    found = record_chart(time[samples.astype(int)], extremes, np.nanmax(time), record.unit)
    return replace(found, note=_bias_text(record.bias))


def _records(family: Family) -> Sequence[RecordNoise]:
    """List the records of a file or a time step, unless the chosen point is a noise step's."""
    if family.chosen and family.chosen[0].step:
        return []
    levels = (each for each in family.data.findings if isinstance(each, RecordLevels))
    return [record for each in levels for record in each.each]


def _chosen_record(family: Family) -> RecordNoise | None:
    """Choose the chosen point's record, the nearest to the gate voltage asked for, or the first."""
    if not (found := _records(family)):
        return None
    if family.chosen and not family.data.gates:
        (sweep, at), curve = family.chosen, family.chosen[0].curve
        vgs, vds, condition = curve.vgs_set[at], curve.vds[at], str(sweep.condition)
    else:
        first = found[0].source.bias
        vgs, vds, condition = next(iter(family.data.gates), first.vgs), first.vds, first.condition

    def distance(each: RecordNoise) -> tuple[float, ...]:
        bias = each.source.bias
        apart = np.nan_to_num(np.abs([bias.vgs - vgs, bias.vds - vds]))
        return bias.condition != condition, *apart.tolist()

    return min(found, key=distance)


@chart("spectrum", "Noise", "window", "report", at_point=True)
def spectrum(family: Family) -> Chart:
    """One point's noise spectrum, with its fit and the floor"""
    if noise := _chosen_record(family):
        return record_spectrum(noise)
    try:
        return run_spectrum(*family.chosen) if family.chosen and family.data.run else _SPECTRUM
    except GfetlabError as error:
        return replace(_SPECTRUM, empty=str(error))


def _spectra(family: Family) -> Iterator[tuple[str, Chart, float]]:
    """Yield spectra with their currents, at the gate voltages asked for or spread over a sweep."""
    if records := _records(family):
        for number, each in enumerate(spread(records, _MOST_SPECTRA), start=1):
            name = _bias_text(each.source.bias) or f"record {number}"
            yield name, record_spectrum(each), math.nan
    elif family.chosen:
        sweep, gates = family.chosen[0], spread(family.data.gates, _MOST_SPECTRA)
        nearest = [int(np.argmin(np.abs(sweep.curve.vgs_set - vgs))) for vgs in gates]
        for at in dict.fromkeys(nearest or spread(range(sweep.size), _MOST_SPECTRA)):
            name = f"Vgs {format_quantity(sweep.curve.vgs_set[at], 'V')}"
            yield name, run_spectrum(sweep, at), float(sweep.curve.current[at])


@chart("spectra", "Noise", overlays="none")
def spectra(family: Family) -> Chart:
    """Many points' spectra in one plot"""
    found, series, y = list(_spectra(family)), [], Axis("S/I²", "1/Hz", True)
    for (name, each, current), colour in zip(found, palette(len(found)), strict=True):
        y, squared = (y, current**2) if math.isfinite(current) else (each.y, 1.0)
        for data in (s for s in each.series if s.label == _MEASURED and squared):
            series.append(Series(data.x, data.y / squared, colour, name))
    if series:
        f, level = series[0].x, max(float(np.median(s.x * s.y)) for s in series)
        series.append(Series(f, 3 * level / f, INK, "1/f", stroke="dashes"))
    note = family.chosen[0].label if family.chosen and family.data.run else ""
    caption = "Means over tenths of a decade, without the lines. The floor is not removed."
    return replace(_SPECTRUM, title="Spectra", y=y, series=series, note=note, caption=caption)


@chart("record", "Noise", "window", at_point=True)
def record(family: Family) -> Chart:
    """One point's current against time"""
    if (noise := _chosen_record(family)) and isinstance(source := noise.source, TimeRecord):
        return record_trace(source)
    if not (family.chosen and family.chosen[0].step and (run := family.data.run)):
        return _RECORD
    try:
        kept = read_record(_point_file(*family.chosen))
    except GfetlabError as error:
        return replace(_RECORD, empty=str(error))
    if kept is None or run.info.bench.preamplifier is None:
        return replace(_RECORD, empty="The recipe did not keep the records.")
    samples, volts = envelope(kept.volts, kept.volts.size)
    amperes = volts / run.info.bench.paths.ac.gain
    return record_chart(samples / kept.rate, amperes, kept.volts.size / kept.rate)
