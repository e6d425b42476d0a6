"""S-parameters, resonances and RF noise: against the gate voltage, and at the chosen point."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps

import numpy as np

from gfetlab.analysis.current.curves import Curve
from gfetlab.analysis.rf import points
from gfetlab.analysis.rf.gains import Gains, analyse_gains
from gfetlab.analysis.rf.resonance import Resonance, resonance_in
from gfetlab.basics import columns
from gfetlab.basics.arrays import Array
from gfetlab.basics.columns import Row
from gfetlab.basics.quantities import format_quantity
from gfetlab.errors import GfetlabError
from gfetlab.models.channel import ChannelCard
from gfetlab.models.distributed import two_port_at
from gfetlab.models.resonator.card import ResonatorCard
from gfetlab.models.resonator.membrane import actuation, membrane
from gfetlab.models.two_port import Complex, decibels
from gfetlab.storage.rf_files import RfFiles, measured_at

from .chart import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    PINK,
    RED,
    Axis,
    Chart,
    Image,
    Series,
    guide,
    spread,
)
from .data import Sweep, biases
from .family import NO_POINTS, ChartType, Draw, Family, chart, key
from .smith import smith_chart

FREQUENCY = Axis("Frequency", "Hz")
_MAP_ROWS, _MOST_TRACES, _MOST_SPECKS = 320, 100, 800


def size_of(s: Complex) -> Array:
    return decibels(np.abs(s) ** 2)


def specks(x: Array, y: Array, colour: str, label: str) -> Series:
    stride = 1 + x.size // _MOST_SPECKS
    return Series(x[::stride], y[::stride], colour, label, "speck")


def _modelled(family: Family, x: Array, curves: dict[str, Array]) -> list[Series]:
    style = partial(Series, colour=INK, stroke="dashes", listed=False, sets_span=False)
    found = [style(x, y, label=f"model, {label}") for label, y in curves.items()]
    return found + ([key(family.data.model.name, stroke="dashes")] if found else [])


def across(frequency: Array) -> Axis:
    return replace(FREQUENCY, log=bool(frequency[-1] > 20 * frequency[frequency > 0][0]))


def _against_bias(family: Family, title: str, y: Axis, value: str, error: str, model: str) -> Chart:
    """Plot value, error and model columns. The model is as it stood at each point."""
    found = family.chart(title, y, value, error)
    lines = [
        Series(s.curve.vgs, values, family.colour(s), f"model, {family.label(s)}", listed=False)
        for s in family.sweeps
        if np.isfinite(values := s.column(model)).any()
    ]
    return replace(found, series=[*found.series, *lines, *([key("model")] if lines else [])])


def files_of(sweep: Sweep) -> RfFiles:
    assert sweep.data.run is not None
    return RfFiles(sweep.data.run.step_folder(sweep.data.device.name, sweep.key[0]))


def _chosen(family: Family) -> tuple[Sweep, Row, int]:
    if not (family.chosen and family.chosen[0].rows):
        raise GfetlabError(NO_POINTS)
    row = family.chosen[0].rows[family.chosen[1]]
    return family.chosen[0], row, int(row[columns.POINT])


def at_point(
    name: str, title: str, group: str, *places: str, beneath: str = ""
) -> Callable[[Draw], ChartType]:
    """Declares a chart of the chosen point, which says so if that point's files are missing."""

    def declare(draw: Draw) -> ChartType:
        @wraps(draw)
        def drawn(family: Family) -> Chart:
            try:
                found = draw(family)
            except GfetlabError as error:
                return Chart(title, FREQUENCY, Axis(""), empty=str(error))
            where = family.chosen[0].where(family.chosen[1]) if family.chosen else ""
            return replace(found, title=title + (f" at {where}" if where else ""), note=where)

        return chart(name, group, *places, at_point=True, beneath=beneath)(drawn)

    return declare


def _model_cutoff(index: int, sweep: Sweep, at: Curve) -> Array | None:
    card = sweep.data.model.rf_card_for(sweep)
    return (
        two_port_at(card, *biases(at)).cutoffs()[index] if isinstance(card, ChannelCard) else None
    )


@chart("ft", "S-parameters", "report")
def cutoff(family: Family) -> Chart:
    """The cut-off frequency against gate voltage"""
    y, model = Axis("fT", "Hz"), partial(_model_cutoff, 0)
    return family.chart("Cut-off frequency", y, columns.FT, columns.FT_ERROR, model)


@chart("fmax", "S-parameters", "report")
def highest_oscillation(family: Family) -> Chart:
    """The maximum frequency of oscillation against gate voltage"""
    title, model = "Maximum frequency of oscillation", partial(_model_cutoff, 1)
    return family.chart(title, Axis("fmax", "Hz"), columns.FMAX, columns.FMAX_ERROR, model)


@chart("ft-fmax", "S-parameters", "window")
def both_cutoffs(family: Family) -> Chart:
    """fT and fmax against gate voltage"""
    ft = cutoff(family)
    fmax = [
        replace(each, label=f"fmax, {each.label}", symbol=each.symbol and "square", stroke="dashes")
        for each in highest_oscillation(family).series
        if each.x.size and each.symbol != "ring"
    ]
    keys = [key("fT", symbol="circle"), key("fmax", symbol="square")] if fmax else []
    series = [*ft.series, *(replace(each, listed=False) for each in fmax), *keys]
    return replace(ft, title="Cut-off frequencies", y=Axis("fT, fmax", "Hz"), series=series)


def gains_of(family: Family) -> tuple[Gains, Gains | None]:
    """Measured, and modelled."""
    if of_a_file := family.data.finding(Gains):
        modelled = family.data.finding(points.ModelGains)
        return of_a_file, modelled.gains if modelled else None
    sweep, row, point = _chosen(family)
    files = files_of(sweep)
    found = sweep.data.remembered(
        ("gains", sweep.key, point), lambda: analyse_gains(files.network(point), *files.dummies())
    )
    card = sweep.data.model.rf_card_for(sweep)
    return found, points.model_gains(card, points.bias_of(row), found.network.f)


@at_point("gains", "Gains", "S-parameters", "window", "report")
def gains(family: Family) -> Chart:
    """|h21|², U and MAG against frequency"""
    found, model = gains_of(family)
    f, series = found.network.f, []
    curves = (("|h21|²", found.h21**2, "fT", found.ft), ("U", found.unilateral, "fmax", found.fmax))
    for (label, gain, name, cut), colour in zip(curves, COLOURS, strict=False):
        series.append(specks(f, decibels(gain), colour, label))
        if cut is not None:
            reach = np.geomspace(cut.region[0], max(cut.frequency, cut.region[1]))
            said = f"{name} = {format_quantity(cut.frequency, 'Hz')}"
            series.append(Series(reach, decibels((cut.frequency / reach) ** 2), colour, said))
    series += [specks(f, decibels(found.maximum), GREEN, "MAG or MSG"), guide(f, 0)]
    expected = {"|h21|²": decibels(model.h21**2), "U": decibels(model.unilateral)} if model else {}
    series += _modelled(family, f, expected)
    caption = f"After {found.de_embedding} de-embedding" if found.de_embedding else "As measured"
    if found.ft or found.fmax:
        caption += ". Straight lines fall by 20 dB a decade, on to unit gain."
    return Chart("", replace(FREQUENCY, log=True), Axis("Gain", "dB"), series, caption=caption)


@at_point("smith", "Smith chart", "S-parameters", "window", "report")
def smith(family: Family) -> Chart:
    """S11 and S22 on the Smith chart"""
    found, model = gains_of(family)
    f, series = found.network.f, []
    for port, colour in enumerate((BLUE, RED)):
        name, s = f"S{port + 1}{port + 1}", found.network.s[:, port, port]
        series.append(specks(s.real, s.imag, colour, name))
        if model:
            expected = model.network.s[:, port, port]
            series += _modelled(family, expected.real, {name: expected.imag})
    first = found.network.s[0].diagonal()
    series.append(Series(first.real, first.imag, INK, format_quantity(f[0], "Hz"), "circle"))
    ohms = format_quantity(float(found.network.z0[0, 0].real), "Ω")
    return smith_chart(series, f"Up to {format_quantity(f[-1], 'Hz')}, normalised to {ohms}.")


@at_point("s-parameters", "S-parameters", "S-parameters", "window", "report")
def scattering(family: Family) -> Chart:
    """The four |S| against frequency"""
    found, model = gains_of(family)
    f, series, expected = found.network.f, [], dict[str, Array]()
    for (row, column), colour in zip(np.ndindex(2, 2), COLOURS, strict=False):
        name = f"S{row + 1}{column + 1}"
        series.append(specks(f, size_of(found.network.s[:, row, column]), colour, name))
        expected |= {name: size_of(model.network.s[:, row, column])} if model else {}
    return Chart("", across(f), Axis("|S|", "dB"), series + _modelled(family, f, expected))


@at_point("stability", "Stability", "S-parameters", "report")
def stability(family: Family) -> Chart:
    """Rollett's stability factor against frequency"""
    found, _ = gains_of(family)
    f, k = found.network.f, found.stability
    y = Axis("Stability factor K", log=bool(np.all(k > 0)))
    return Chart("", across(f), y, [specks(f, k, BLUE, "K"), guide(f, 1)])


def with_map(found: Chart, colour: Axis, traces: Sequence[tuple[float, Array, Array]]) -> Chart:
    """Each trace is a column: its gate voltage, its own frequencies and its values."""
    vgs = np.array([each[0] for each in traces])
    if len(traces) < 2 or not np.ptp(vgs) > 0:
        return found
    half = np.ptp(vgs) / (vgs.size - 1) / 2
    x = float(vgs.min() - half), float(vgs.max() + half)
    y = min(float(f[0]) for _, f, _ in traces), max(float(f[-1]) for _, f, _ in traces)
    heights = np.linspace(*y, 2 * _MAP_ROWS + 1)[1::2]
    values = np.array([np.interp(heights, f, each, np.nan, np.nan) for _, f, each in traces])
    low, high = np.nanpercentile(np.concatenate([each for *_, each in traces]), [2, 99.8])
    nearest = np.abs(np.linspace(vgs.min(), vgs.max(), vgs.size)[:, None] - vgs).argmin(axis=1)
    # The sweeps' own colours would be lost among those of the map.
    series = [each if each.symbol else replace(each, colour=RED) for each in found.series]
    image, colour = (
        Image(values[nearest].T, x, y),
        replace(colour, span=(low, max(high, np.nextafter(low, np.inf)))),
    )
    return replace(found, series=series, image=image, colour=colour)


def tuning_curve(sweep: Sweep, at: Curve) -> Array | None:
    card = sweep.card
    return (
        membrane(card, actuation(at.vgs, at.vds)).frequency
        if isinstance(card, ResonatorCard)
        else None
    )


@chart("tuning", "Resonance", "window", "report")
def tuning(family: Family) -> Chart:
    """The resonance against gate voltage, on the map of |S21|"""
    found = family.chart("Tuning", Axis("f0", "Hz"), columns.F0, columns.F0_ERROR, tuning_curve)
    if family.chosen is None or len(family.devices) > 1:
        return found
    sweep = family.chosen[0]

    def read(row: Row) -> tuple[float, Array, Array] | None:
        try:
            network = files_of(sweep).network(int(row[columns.POINT]))
        except GfetlabError:
            return None
        return float(row[columns.VGS]), network.f, size_of(network.s[:, 1, 0])

    traces = [
        sweep.data.remembered(("S21", sweep.key, row[columns.POINT]), partial(read, row))
        for row in spread(sweep.rows, _MOST_TRACES)
    ]
    caption = "Each column is the trace kept at that bias, and each dot its fitted f0."
    found = replace(found, title=f"Tuning at {sweep.label}", caption=caption)
    return with_map(found, Axis("|S21|", "dB"), [each for each in traces if each])


@chart("tuning-residual", "Resonance", "report", beneath="tuning")
def tuning_residual(family: Family) -> Chart:
    """The resonance minus the model's, against gate voltage"""

    def data(sweep: Sweep) -> Array:
        return sweep.column(columns.F0) - sweep.column(columns.MODEL_F0)

    return family.chart("Residual", Axis("Residual", "Hz"), data, columns.F0_ERROR, small=True)


@chart("q", "Resonance", "window", "report")
def quality(family: Family) -> Chart:
    """The quality factor against gate voltage"""

    def model(sweep: Sweep, at: Curve) -> Array | None:
        return np.full(at.vgs.size, c.q) if isinstance(c := sweep.card, ResonatorCard) else None

    return family.chart("Quality factor", Axis("Q"), columns.Q, columns.Q_ERROR, model)


def resonance_of(family: Family) -> Resonance:
    if of_a_file := family.data.finding(Resonance):
        return of_a_file
    sweep, _, point = _chosen(family)
    return sweep.data.remembered(
        ("line", sweep.key, point), lambda: resonance_in(files_of(sweep).network(point))
    )


def _trace(
    found: Resonance, x: Axis, y: Axis, place: Callable[[Array, Complex], tuple[Array, Array]]
) -> Chart:
    f, line = found.frequency, found.line
    series = [specks(*place(f, found.trace), BLUE, "data")]
    if line is not None:
        fine = np.linspace(f[line.window(f)][0], f[line.window(f)][-1], 300)
        said = f"fit: f0 = {format_quantity(line.frequency, 'Hz', 8)}, Q = {line.q:.4g}"
        series.append(Series(*place(fine, line.at(fine)), RED, said))
    return Chart("", x, y, series, caption="" if line else f"No fit: {found.reason}.")


def _detuned(found: Resonance, y: Axis, part: Callable[[Complex], Array]) -> Chart:
    origin, x = (found.line.frequency, Axis("f − f0", "Hz")) if found.line else (0.0, FREQUENCY)
    return _trace(found, x, y, lambda f, s: (f - origin, part(s)))


@at_point("resonance", "Resonance", "Resonance", "window", "report")
def resonance(family: Family) -> Chart:
    """One trace's |S21|, with the fitted line"""
    return _detuned(resonance_of(family), Axis("|S21|", "dB"), size_of)


@at_point("phase", "Phase", "Resonance", "window", "report", beneath="resonance")
def phase(family: Family) -> Chart:
    """One trace's phase, with the fitted line"""
    found = resonance_of(family)
    # Angles are taken about the mean, so that a trace near 180 degrees does not jump.
    mean = np.angle(found.trace.sum())
    y = Axis("Phase", "°")
    drawn = _detuned(found, y, lambda s: np.degrees(np.angle(s * np.exp(-1j * mean)) + mean))
    return replace(drawn, small=not family.live, caption="")


@at_point("circle", "Resonance circle", "Resonance", "report")
def circle(family: Family) -> Chart:
    """One trace in the complex plane"""
    x, y = Axis("Re S21"), Axis("Im S21")
    return replace(_trace(resonance_of(family), x, y, lambda _, s: (s.real, s.imag)), square=True)


@chart("rf-flicker", "RF noise", "window", "report")
def flicker(family: Family) -> Chart:
    """1/f noise at RF against gate voltage"""
    names = columns.FLICKER, columns.FLICKER_ERROR, columns.MODEL_FLICKER
    return _against_bias(family, "1/f noise", Axis("f S/I²", log=True), *names)


@chart("noise-figure-gate", "RF noise", "window", "report")
def figure_against_gate(family: Family) -> Chart:
    """The noise figure against gate voltage"""
    names = columns.NOISE_FIGURE, columns.NOISE_FIGURE_ERROR, columns.MODEL_NOISE_FIGURE
    return _against_bias(family, "Noise figure", Axis("Noise figure", "dB"), *names)


def rf_noise_of(sweep: Sweep, row: Row, point: int) -> points.RfNoise:
    data = sweep.data

    def analyse() -> points.RfNoise:
        assert data.run is not None
        steps = [data.run.read_step(data.device.name, number) for number in data.steps]
        return points.analyse_rf_noise(
            files_of(sweep).noise_record(point),
            sweep.device.temperature,
            measured_at(steps, row),
            points.model_line(sweep.card, points.vc_of(row)),
        )

    return data.remembered(("noise", sweep.key, point), analyse)


@at_point("rf-spectrum", "RF noise", "RF noise", "window", "report")
def rf_spectrum(family: Family) -> Chart:
    """The drain's noise against frequency, with its fit"""
    fit = rf_noise_of(*_chosen(family)).fit
    f, density, order = (
        fit.spectrum.frequency,
        fit.spectrum.density,
        np.sort(fit.spectrum.frequency),
    )
    series = [
        specks(f[fit.used], density[fit.used], BLUE, "device"),
        Series(
            f[~fit.used],
            density[~fit.used],
            BLUE,
            "" if fit.used.all() else "left out",
            "cross",
        ),
        specks(f, fit.spectrum.system, GREY, "system noise (subtracted)"),
        Series(order, fit.parts.at(order), RED, "fit"),
        Series(order, fit.parts.thermal(order), GREEN, "fit minus 1/f", stroke="dashes"),
    ]
    caption = "Referred to the short-circuited drain."
    return Chart("", across(order), Axis("S", "A²/Hz", log=True), series, caption=caption)


@at_point("thermal-noise", "Thermal noise", "RF noise", "report")
def thermal_noise(family: Family) -> Chart:
    """The white noise and the Brownian peak, without the 1/f noise"""
    fit = rf_noise_of(*_chosen(family)).fit
    f, parts, line = fit.spectrum.frequency, fit.parts, fit.parts.line
    near = fit.used & (np.abs(f - line.frequency) < 6 * line.width if line else f > f.max() / 10)
    excess = fit.spectrum.density - parts.at(f) + parts.thermal(f)
    fine = np.linspace(f[near].min(), f[near].max(), 400) if near.any() else f[:0]
    data = Series(f[near], excess[near], BLUE, "device", "speck", error=fit.spectrum.error[near])
    series = [data, Series(fine, parts.thermal(fine), RED, "fit")]
    return Chart("", FREQUENCY, Axis("S minus 1/f noise", "A²/Hz"), series)


@at_point("noise-figure", "Noise figure and loss", "RF noise", "window", "report")
def noise_figure(family: Family) -> Chart:
    """Noise figure and loss against frequency"""
    sweep, row, point = _chosen(family)
    if not (figures := rf_noise_of(sweep, row, point).figures):
        raise GfetlabError("It needs a sparameters or resonance step at the same voltages.")
    found = max(figures, key=lambda each: np.ptp(each.frequency))
    f, card = found.frequency, sweep.card
    expected = points.model_noise_figure(card, points.bias_of(row), f) if card else ()
    series = [
        Series(f, found.figure, BLUE, "noise figure", "speck", error=found.error),
        specks(f, found.with_flicker, PINK, "with 1/f noise"),
        specks(f, found.loss, GREEN, "loss"),
        *_modelled(family, f, dict(zip(("noise figure", "loss"), expected, strict=False))),
    ]
    caption = "The fitted noise over the measured Y21 − Y12; near a line, that is fitted too."
    return Chart("", across(f), Axis("Noise figure, loss", "dB"), series, caption=caption)
