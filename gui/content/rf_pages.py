"""S-parameters, resonances and RF noise: against the gate voltage, and at the chosen point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import colormaps

from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.gains import Gains, analyse_gains
from gfetlab.analysis.rf.resonance import Resonance, resonance_in
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts.chart import INK, Axis, Chart, ColourScale, Image, Page, Series
from gfetlab.errors import GfetlabError
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation, membrane
from gfetlab.models.two_port import Complex, decibels
from gfetlab.report.style import COLOURS, GREY
from gfetlab.storage.rf_files import RfFiles

from .scene import NO_POINTS, Family, Scene
from .specimen import Chosen, Specimen, Sweep

_FREQUENCY = Axis("Frequency", "Hz")
_MAP_ROWS, _MAP_COLUMNS, _MOST_TRACES = 320, 300, 100
_MOST_SPECKS = 800


def of_procedure(name: str) -> Callable[[Sweep], bool]:
    return lambda sweep: sweep.procedure == name


def _size(s: Complex) -> Array:
    return decibels(np.abs(s) ** 2)


def _specks(x: Array, y: Array, colour: str, label: str) -> Series:
    stride = 1 + x.size // _MOST_SPECKS
    return Series(x[::stride], y[::stride], colour, label, "speck")


def _model(x: Array, y: Array) -> Series:
    return Series(x, y, INK, "model", stroke="dashes", sets_span=False)


def _across(frequency: Array) -> Axis:
    return replace(_FREQUENCY, log=bool(frequency[-1] > 20 * frequency[frequency > 0][0]))


def _against_bias(family: Family, title: str, y: Axis, *names: str) -> Chart:
    """`names` are the columns of the value, its error, and the model as it stood at the time."""
    series = family.points(y, lambda s: s.column(names[0]), lambda s: s.column(names[1]))
    lines = [
        Series(sweep.swept(), sweep.column(name), family.colour(sweep), "model", listed=False)
        for sweep in family.sweeps
        for name in names[2:]
        if sweep.size
    ]
    empty = "No point gives a value."
    return Chart(title, family.x, y, lines + series, empty=empty if family.chosen else NO_POINTS)


def _files(specimen: Specimen, sweep: Sweep) -> RfFiles:
    assert specimen.run is not None
    return RfFiles(specimen.run.step_folder(specimen.device.name, sweep.key[0]))


def _details(
    chosen: Chosen | None, titles: Sequence[str], draw: Callable[[Sweep, Row], list[Chart]]
) -> list[Chart]:
    why = NO_POINTS
    if chosen is not None:
        try:
            first, *others = draw(chosen[0], chosen[0].rows[chosen[1]])
            return [replace(first, title=f"{first.title} at {chosen[0].where(chosen[1])}"), *others]
        except GfetlabError as error:
            why = str(error)
    return [Chart(title, _FREQUENCY, Axis(""), empty=why) for title in titles]


def _gains(found: Gains, model: Gains | None) -> list[Chart]:
    f, series = found.network.f, []
    curves = (("|h21|²", found.h21**2, "fT", found.ft), ("U", found.unilateral, "fmax", found.fmax))
    for (label, gain, name, cutoff), colour in zip(curves, COLOURS, strict=False):
        series.append(_specks(f, decibels(gain), colour, label))
        if cutoff is not None:
            reach = np.geomspace(cutoff.region[0], max(cutoff.frequency, cutoff.region[1]))
            said = f"{name} {format_quantity(cutoff.frequency, 'Hz')}"
            series.append(Series(reach, decibels((cutoff.frequency / reach) ** 2), colour, said))
    series.append(_specks(f, decibels(found.maximum), COLOURS[2], "MAG or MSG"))
    series += [_model(f, decibels(g)) for g in (model.h21**2, model.unilateral)] if model else []
    sizes = []
    for (row, column), colour in zip(np.ndindex(2, 2), COLOURS, strict=False):
        name = f"S{row + 1}{column + 1}"
        sizes.append(_specks(f, _size(found.network.s[:, row, column]), colour, name))
        sizes += [_model(f, _size(model.network.s[:, row, column]))] if model else []
    return [
        Chart("Gains", replace(_FREQUENCY, log=True), Axis("Gain", "dB"), series),
        Chart("S-parameters", _across(f), Axis("|S|", "dB"), sizes),
    ]


def sparameter_page(scene: Scene, family: Family) -> Page:
    specimen = scene.specimen
    if specimen.file is not None and specimen.file.gains is not None:
        return [[chart] for chart in _gains(specimen.file.gains, None)]

    def draw(sweep: Sweep, row: Row) -> list[Chart]:
        files, point = _files(specimen, sweep), int(row[columns.POINT])
        found = specimen.remembered(
            ("gains", sweep.key, point),
            lambda: analyse_gains(files.network(point), *files.dummies()),
        )
        card = scene.fitted.card_for(sweep)
        return _gains(found, points.model_gains(card, points.bias_of(row), found.network.f))

    ft = columns.FT, columns.FT_ERROR, columns.MODEL_FT
    fmax = columns.FMAX, columns.FMAX_ERROR, columns.MODEL_FMAX
    cutoffs = [
        _against_bias(family, "Cut-off frequency", Axis("fT", "Hz"), *ft),
        _against_bias(family, "Highest frequency of oscillation", Axis("fmax", "Hz"), *fmax),
    ]
    details = _details(family.chosen, ("Gains", "S-parameters"), draw)
    return [cutoffs, details]


def _trace(found: Resonance) -> list[Chart]:
    f, line = found.frequency, found.line
    # Angles are taken about the mean, so that a trace near 180 degrees does not jump.
    mean = np.exp(1j * np.angle(found.trace.sum()))

    def phase(s: Complex) -> Array:
        return np.angle(s / mean, deg=True) + np.angle(mean, deg=True)

    charts: list[Chart] = []
    for title, y, part in (
        ("Trace", Axis("Size", "dB"), _size),
        ("Phase", Axis("Phase", "°"), phase),
    ):
        series = [_specks(f, part(found.trace), COLOURS[0], "data")]
        if line is not None:
            fine = np.linspace(f[line.window(f)][0], f[line.window(f)][-1], 300)
            said = f"fit: {format_quantity(line.frequency, 'Hz', 6)}, Q {line.q:.4g}"
            series.append(Series(fine, part(line.at(fine)), COLOURS[1], said))
        charts.append(Chart(title, _FREQUENCY, y, [replace(s, listed=not charts) for s in series]))
    return charts


def _traces(specimen: Specimen, sweep: Sweep) -> Iterator[tuple[float, Array, Array]]:
    files = _files(specimen, sweep)

    def read(point: int) -> tuple[Array, Array] | None:
        try:
            network = files.network(point)
        except GfetlabError:
            return None
        return network.f, _size(network.s[:, 1, 0])

    for row in sweep.rows[:: 1 + sweep.size // _MOST_TRACES]:
        point = int(row[columns.POINT])
        if found := specimen.remembered(("S21", sweep.key, point), partial(read, point)):
            yield float(row[columns.VGS]), *found


def _with_map(chart: Chart, specimen: Specimen, sweep: Sweep) -> Chart:
    """Each column is the trace at that bias, over its own window of frequencies."""
    traces = list(_traces(specimen, sweep))
    vgs = np.array([each[0] for each in traces])
    if len(traces) < 2 or not np.ptp(vgs) > 0:
        return chart
    half = np.ptp(vgs) / (vgs.size - 1) / 2
    x = float(vgs.min() - half), float(vgs.max() + half)
    y = min(float(f[0]) for _, f, _ in traces), max(float(f[-1]) for _, f, _ in traces)
    heights = np.linspace(*y, _MAP_ROWS)
    sizes = np.array([np.interp(heights, f, size, np.nan, np.nan) for _, f, size in traces])
    low, high = np.nanpercentile(np.concatenate([size for *_, size in traces]), [2, 99.8])
    nearest = np.abs(np.linspace(*x, _MAP_COLUMNS)[:, None] - vgs).argmin(axis=1)
    pixels = colormaps["viridis"]((sizes[nearest].T - low) / (high - low or 1), bytes=True)
    scale = ColourScale(f"|S21| {low:.0f}", f"{high:.0f} dB")
    return replace(chart, image=Image(np.asarray(pixels, np.uint8), x, y), scale=scale)


def resonance_page(scene: Scene, family: Family) -> Page:
    specimen = scene.specimen
    if specimen.file is not None and specimen.file.resonance is not None:
        return [_trace(specimen.file.resonance)]

    def draw(sweep: Sweep, row: Row) -> list[Chart]:
        files, point = _files(specimen, sweep), int(row[columns.POINT])
        key = ("line", sweep.key, point)
        return _trace(specimen.remembered(key, lambda: resonance_in(files.network(point))))

    tuning = _against_bias(family, "Tuning", Axis("f0", "Hz"), columns.F0, columns.F0_ERROR)
    quality = _against_bias(family, "Quality factor", Axis("Q"), columns.Q, columns.Q_ERROR)
    if family.chosen is not None:
        tuning = _with_map(tuning, specimen, family.chosen[0])
    if isinstance(card := scene.fitted.now.card, ResonatorCard):
        curves = family.lines(lambda s: membrane(card, actuation(s.line.vgs, s.line.vds)).frequency)
        level = family.lines(lambda s: np.full(s.line.vgs.size, card.q))
        tuning = replace(tuning, series=[*curves, *tuning.series])
        quality = replace(quality, series=[*level, *quality.series])
    if tuning.image is not None:
        # The sweep's own colour would be lost among those of the map.
        marks = [
            each if each.symbol else replace(each, colour=COLOURS[1], label="model", listed=True)
            for each in tuning.series
        ]
        tuning = replace(tuning, series=marks)
    unlisted = [replace(each, listed=False) for each in quality.series]
    left = [tuning, replace(quality, series=unlisted, small=True)]
    return [left, _details(family.chosen, ("Trace", "Phase"), draw)]


def _rf_noise(scene: Scene, sweep: Sweep, row: Row) -> list[Chart]:
    specimen, card, point = scene.specimen, scene.fitted.card_for(sweep), int(row[columns.POINT])

    def analyse() -> points.RfNoise:
        assert specimen.run is not None
        steps = [specimen.run.read_step(specimen.device.name, n) for n in specimen.steps]
        return points.analyse_rf_noise(
            _files(specimen, sweep).noise_record(point),
            specimen.device.temperature,
            points.at_same_bias(steps, row),
            points.model_line(card, points.vc_of(row)),
        )

    found = specimen.remembered(("noise", sweep.key, point), analyse)
    spectrum, parts = found.fit.spectrum, found.fit.parts
    f = np.sort(spectrum.frequency)
    series = [
        _specks(spectrum.frequency, spectrum.system, GREY, "system"),
        _specks(spectrum.frequency, spectrum.density, COLOURS[0], "device"),
        Series(f, parts.at(f), COLOURS[1], "fit"),
        Series(f, parts.thermal(f), COLOURS[2], "less 1/f", stroke="dashes"),
    ]
    noise = Chart("Noise", _across(f), Axis("S", "A²/Hz", log=True), series)
    series = []
    for each in sorted(found.figures, key=lambda each: -np.ptp(each.frequency))[:1]:
        f = each.frequency
        series += [
            _specks(f, each.with_flicker, COLOURS[3], "with 1/f"),
            _specks(f, each.figure, COLOURS[0], "noise figure"),
            _specks(f, each.loss, COLOURS[2], "loss"),
        ]
        expected = points.model_noise_figure(card, points.bias_of(row), f) if card else ()
        series += [_model(f, values) for values in expected]
    empty = "It needs a sparameters or resonance step at the same voltages."
    return [
        noise,
        Chart("Noise figure and loss", _across(f), Axis("Size", "dB"), series, empty=empty),
    ]


def rf_noise_page(scene: Scene, family: Family) -> Page:
    flicker = columns.FLICKER, columns.FLICKER_ERROR, columns.MODEL_FLICKER
    figure = columns.NOISE_FIGURE, columns.NOISE_FIGURE_ERROR, columns.MODEL_NOISE_FIGURE
    left = [
        _against_bias(family, "1/f noise", Axis("f S/I²", log=True), *flicker),
        _against_bias(family, "Noise figure", Axis("NF", "dB"), *figure),
    ]
    titles = "Noise", "Noise figure and loss"
    return [left, _details(family.chosen, titles, lambda *point: _rf_noise(scene, *point))]
