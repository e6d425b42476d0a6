"""What every chart shares: the Smith grid, subscripts, and files that are fit to publish."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text

from gfetlab.charts import render
from gfetlab.charts.chart import Axis, Chart, Series
from gfetlab.charts.current import histogram
from gfetlab.charts.scales import scaled, tick_texts, ticks, typeset
from gfetlab.charts.smith import smith_chart
from gfetlab.charts.wafer import MappedDevice, wafer_map
from gfetlab.experiments.record_noise import NOISE_LEVEL
from gfetlab.results.estimate import Estimate
from gfetlab.setup.device import Device


def test_each_line_of_the_smith_grid_has_one_resistance_or_one_reactance():
    found = set()
    for line in smith_chart([]).series:
        s = (line.x + 1j * line.y)[1:-1]
        z = (1 + s) / (1 - s)
        part = "r" if np.ptp(z.real) < 1e-9 else "x"
        values = z.real if part == "r" else z.imag
        assert np.ptp(values) < 1e-9
        found.add((part, round(values[0], 6)))
    assert {("r", 0), ("r", 1), ("r", 5), ("x", 0), ("x", 1), ("x", -0.2)} <= found


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ("Vgs − V_Dirac", "V[gs] − V[Dirac]"),
        ("Vds -20 mV", "V[ds] = −20 mV"),
        ("|S21|", "|S[21]|"),
        ("A_left, Idle", "A_left, Idle"),
    ],
)
def test_symbols_get_subscripts_and_names_do_not(text, marked):
    assert typeset(text, str, "{}[{}]".format) == marked


def test_a_narrow_logarithmic_axis_has_its_power_of_ten_in_its_title():
    axis, view = Axis("f S/I²", log=True), tuple(np.log10([7.9e-8, 9.1e-8]))
    factor, title = scaled(axis, view)
    assert title == "f S/I² (10⁻⁸)"
    assert tick_texts(axis, ticks(axis, view, 6, False), factor) == ["8", "8.5", "9"]


def test_groups_with_the_same_counts_do_not_hide_each_other():
    chart = histogram(Axis("Dirac point", "V"), {"a": [0.0, 1.0, 1.0], "b": [0.0, 1.0, 1.0]})
    a, b = (each.y.reshape(2, -1) for each in chart.series)
    assert np.all(np.nanmax(a, axis=1) <= np.nanmin(b, axis=1))
    for bars in (a, b):
        assert (np.nanmax(bars, axis=1) - np.nanmin(bars, axis=1)).tolist() == [1, 2]


@pytest.mark.parametrize("square", [False, True])
@pytest.mark.parametrize(
    "note", ["Vds 20 mV", "Vgs -4.25 V, Vds -400 mV", "Vgs -4.25 V, Vds -400 mV, Vbs -12.5 V"]
)
def test_the_mark_of_simulated_data_never_overprints_the_note(note, square):
    line = Series(np.array([0.0, 1.0]), np.array([0.0, 1.5]), "#000000", "data")
    chart = Chart("", Axis("x"), Axis("y"), [line], note=note, square=square, simulated=True)
    made = render.figure([chart])
    made.draw_without_rendering()
    mark, beside = (
        next(t for t in made.findobj(Text) if word in t.get_text()).get_window_extent()
        for word in ("Simulated", "mV")
    )
    assert not mark.overlaps(beside) and mark.y1 <= made.bbox.y1


@pytest.mark.parametrize(
    "high", [6.5, 7.55, 9]
)  # At 7.55, the ticks are about to change their step.
def test_a_maps_colour_bar_keeps_its_title_on_the_page(high):
    devices = [Device(name=f"D{n}", die=(n % 4, n // 4)) for n in range(12)]
    levels = [Estimate(1e-10 * each) for each in np.linspace(3.9, high, 11)]
    tiles = [
        MappedDevice(device, "ok", level) for device, level in zip(devices, levels, strict=False)
    ]
    chart = wafer_map([*tiles, MappedDevice(devices[-1], "open")], NOISE_LEVEL)
    made = render.figure([replace(chart, simulated=True)])
    render.picture(made, "svg")
    made.set_layout_engine("none")
    assert made.get_tightbbox().x1 <= made.get_figwidth()


def test_a_marks_label_does_not_cover_the_points():
    points = Series(np.arange(20.0), np.arange(20.0) % 2, "#000000", "A1", "circle")
    chart = Chart("", Axis("Time", "s"), Axis("Id", "A"), [points], marks=[(9.0, "buffer 10 nM")])
    made = render.figure([chart])
    made.draw_without_rendering()
    (axes,) = made.axes
    assert axes.texts[0].get_window_extent().y0 > axes.transData.transform((9, axes.dataLim.y1))[1]
