"""Noise against gate voltage, and one point's spectrum and record."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gfetlab.analysis.current.curves import measured_slopes
from gfetlab.analysis.noise.fit import expected_error
from gfetlab.analysis.noise.level import background, wiring_feedback
from gfetlab.analysis.noise.records import Record, RecordNoise
from gfetlab.analysis.noise.spectrum import mains_mask
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array, Mask
from gfetlab.charts.chart import (
    INK,
    PALE,
    RECORD_TITLE,
    Axis,
    Chart,
    Page,
    Series,
    Span,
    Stroke,
    envelope,
    record_chart,
)
from gfetlab.errors import GfetlabError
from gfetlab.models.interface import Noise
from gfetlab.report.noise_figures import LOWEST_SHOWN, averaged
from gfetlab.report.style import COLOURS, GREY
from gfetlab.setup.preamplifiers import signal_paths
from gfetlab.setup.steps import NoiseStep
from gfetlab.storage import layout
from gfetlab.storage.point_file import read_record, read_spectrum

from .scene import NO_MODEL, NO_POINTS, Family, Scene
from .specimen import Chosen, Specimen, Sweep

_PARTS: dict[str, Stroke] = {"number": "dashes", "mobility": "dash-dots", "contact": "dots"}
_MOST_BINS = 1500
_FREQUENCY = Axis("Frequency", "Hz", log=True)
_NO_SPECTRUM = Chart("Spectrum", _FREQUENCY, Axis("S", "A²/Hz", True), empty=NO_POINTS)
_NO_RECORD = Chart(RECORD_TITLE, Axis("Time", "s"), Axis("Current", "A"), empty="No record yet.")


def is_noise(sweep: Sweep) -> bool:
    return sweep.procedure == "noise"


def _model(scene: Scene, sweep: Sweep, on_line: bool) -> Noise | None:
    card, at = scene.fitted.noise_card_for(sweep), sweep.line if on_line else sweep.curve
    biases = (np.nan_to_num(each) for each in (at.vgs, at.vds, at.vbs))
    found = card.noise(*biases) if card else None
    return found if found and np.any(found.total > 0) else None


def level_chart(scene: Scene, family: Family) -> Chart:
    y = Axis("f S/I²", log=True)

    def model(sweep: Sweep) -> Array | None:
        found = _model(scene, sweep, True)
        return found.total if found else None

    parts = []
    if family.sweeps:
        sweep = family.chosen[0] if family.chosen else family.sweeps[-1]
        found = _model(scene, sweep, True)
        for name, stroke in _PARTS.items():
            if found and (values := getattr(found, name)).any():
                parts.append(Series(sweep.line.vgs, values, INK, name, stroke=stroke))
    data = family.points(y, lambda sweep: sweep.curve.noise, lambda sweep: sweep.curve.noise_error)
    series = [*family.lines(model), *data]
    chart = Chart("Noise" + family.note, family.x, y, series, empty=NO_POINTS)
    if any(np.any(each.y > 0) for each in series):
        # Room beneath for the parts, which may themselves fall by decades.
        low, high = (10**end for end in chart.spans()[1])
        y = replace(y, span=(low / (4 if parts else 1), high))
    return replace(chart, y=y, series=[*series, *parts])


def _residuals(scene: Scene, family: Family) -> Chart:
    def residual(sweep: Sweep) -> Array | None:
        if (found := _model(scene, sweep, False)) is None:
            return None
        error = expected_error(sweep.curve, found.total)
        return (sweep.curve.noise - found.total) / np.where(error > 0, error, np.nan)

    y = Axis("Error bars")
    series = family.points(y, residual, overlaid=False, listed=False)
    empty = NO_MODEL if family.chosen else NO_POINTS
    return Chart("Data less model", family.x, y, series, strip=(-2, 2), empty=empty, small=True)


def _raw(frequency: Array, density: Array, masked: Mask) -> Iterator[Series]:
    shown = np.unique(np.geomspace(1, frequency.size, _MOST_BINS).astype(int)) - 1
    yield Series(frequency[shown], density[shown], PALE, "bins", stroke="thin", listed=False)
    if masked.any():
        peaks = masked & (density >= np.maximum(np.roll(density, 1), np.roll(density, -1)))
        runs = np.cumsum(masked & ~np.roll(masked, 1))
        tallest = {runs[i]: i for i in sorted(np.flatnonzero(peaks), key=density.__getitem__)}
        at = sorted(tallest.values())
        yield Series(frequency[at], density[at], GREY, "masked", "cross")
    yield Series(*averaged(frequency[~masked], density[~masked]), COLOURS[0], "data", "circle")


def _power_law(frequency: Array, power: float, exponent: float, band: Span) -> Array:
    """The density for which the mean of f S over the band is `power`."""
    return power / np.mean(np.linspace(*band, 200) ** (1 - exponent)) * frequency**-exponent


def _spectrum(scene: Scene, chosen: Chosen, path: Path) -> Chart:
    (sweep, position), specimen = chosen, scene.specimen
    step, row = specimen.steps[sweep.key[0]], sweep.rows[position]
    assert specimen.run is not None and isinstance(step, NoiseStep)
    bench, spectrum = specimen.run.info.bench, read_spectrum(path)
    slopes = measured_slopes(sweep.curve)[position]
    visible = spectrum.welch.frequency >= LOWEST_SHOWN * spectrum.welch.spacing
    frequency = spectrum.welch.frequency[visible]
    masked = mains_mask(spectrum.welch, bench.mains)[visible]
    series = list(_raw(frequency, spectrum.density[visible], masked))
    level, exponent = float(row[columns.NOISE]), float(row[columns.EXPONENT])
    if math.isfinite(level):
        total = background(spectrum, slopes, bench, specimen.device).total[visible]
        centres, floor = averaged(frequency[~masked], total[~masked])
        squared = (slopes.current / wiring_feedback(slopes, bench)) ** 2
        known = math.isfinite(exponent)
        line = _power_law(centres, level * squared, exponent if known else 1.0, step.band) + floor
        series.append(Series(centres, line, COLOURS[1], "fit" if known else "1/f"))
        series.append(Series(centres, floor, COLOURS[2], "floor", stroke="dashes"))
        corner, plateau = (float(row[name]) for name in (columns.CORNER, columns.PLATEAU))
        if math.isfinite(corner + plateau):
            trap = plateau * squared / (1 + (centres / corner) ** 2)
            series.append(Series(centres, trap, COLOURS[3], "trap", stroke="dots", sets_span=False))
    title = f"Spectrum at {sweep.where(position)}"
    return replace(_NO_SPECTRUM, title=title, series=series, band=step.band)


def _record(specimen: Specimen, path: Path) -> Chart:
    record = read_record(path)
    preamplifier = specimen.run.info.bench.preamplifier if specimen.run else None
    if record is None or preamplifier is None:
        return replace(_NO_RECORD, empty="The recipe did not keep the records.")
    samples, volts = envelope(record.volts, record.volts.size)
    amperes = volts / signal_paths(preamplifier).ac.gain
    return record_chart(samples / record.rate, amperes, record.volts.size / record.rate)


def _from_a_file(noise: RecordNoise) -> list[Chart]:
    source, spectrum = noise.source, noise.spectrum
    y = Axis("S/I²", "1/Hz", True) if source.unit == "1" else Axis("S", f"{source.unit}²/Hz", True)
    series: list[Series] = []
    if spectrum is not None:
        frequency = spectrum.frequency
        masked = np.zeros(frequency.size, bool) if noise.lines is None else noise.lines
        series += _raw(frequency, spectrum.values, masked)
        if noise.floor:
            floor = np.full(2, noise.floor)
            series.append(Series(frequency[[0, -1]], floor, COLOURS[2], "floor", stroke="dashes"))
        if noise.band and noise.exponent_band and math.isfinite(noise.exponent):
            reach = np.geomspace(*noise.exponent_band)
            line = _power_law(reach, noise.power, noise.exponent, noise.band) + noise.floor
            series.append(Series(reach, line, COLOURS[1], f"fit, exponent {noise.exponent:.2f}"))
    y = y if source.unit else Axis("S", log=True)
    charts = [replace(_NO_SPECTRUM, y=y, series=series, band=noise.band, empty=noise.reason)]
    if isinstance(source, Record):
        samples, values = envelope(source.values, source.values.size)
        time = source.time - np.nanmin(source.time)
        charts.append(record_chart(time[samples.astype(int)], values, np.nanmax(time), source.unit))
    return charts


def _details(scene: Scene, chosen: Chosen | None) -> list[Chart]:
    specimen = scene.specimen
    if specimen.file is not None and specimen.file.noise:
        found = specimen.file.noise[0]
        if chosen is not None:
            vgs, vds = chosen[0].curve.vgs[chosen[1]], chosen[0].curve.vds[chosen[1]]
            alike = [each for each in specimen.file.noise if each.source.bias.vgs == vgs]
            found = min(alike or [found], key=lambda each: abs(each.source.bias.vds - vds))
        return _from_a_file(found)
    if chosen is None or specimen.run is None:
        return [_NO_SPECTRUM, _NO_RECORD]
    sweep, position = chosen
    folder = specimen.run.step_folder(specimen.device.name, sweep.key[0])
    path = layout.point_path(folder, int(sweep.rows[position][columns.POINT]))
    try:
        return [_spectrum(scene, chosen, path), _record(specimen, path)]
    except GfetlabError as error:
        return [replace(_NO_SPECTRUM, empty=str(error)), replace(_NO_RECORD, empty=str(error))]


def noise_page(scene: Scene, family: Family) -> Page:
    details = _details(scene, family.chosen)
    if not family.sweeps:
        return [details]
    return [[level_chart(scene, family), _residuals(scene, family)], details]
