"""The report's blocks, and the rounding in its tables."""

import re
from dataclasses import replace

import numpy as np
import pytest
from synthetic import ASYMMETRIC, GATE, protocol, stated, sweep

from gfetlab.analysis.current.parameters import if_determined
from gfetlab.analysis.wafer.overview import wafer_yield
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.shown import with_error
from gfetlab.blocks import Banner, Download, Figure, Heading, Picture, Rows, Section, Text
from gfetlab.charts.current import all_curves
from gfetlab.charts.pages import report_charts
from gfetlab.dataset import Dataset, sweeps_from
from gfetlab.experiments.catalogue import analyse, pages_of
from gfetlab.experiments.current import RESISTANCE
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.lengths import across_lengths
from gfetlab.experiments.summary import summary_of
from gfetlab.models.cards import CHANNEL_MODELS, unit_of
from gfetlab.report.html import page
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import column, value_rows
from gfetlab.results.parameters import HOOGE, PARAMETERS
from gfetlab.study.chart_data import chart_data
from gfetlab.study.device_page import device_blocks


def analysed(card, curves, status="ok"):
    sweeps = [replace(s, from_records=s.curve.noise_error[0] > 0) for s in sweeps_from(curves)]
    return analyse(DeviceResult(Dataset(stated(card), status=status, sweeps=sweeps)))


def test_text_stays_text_everywhere():
    name = '<b x="1">&'
    blocks = [Heading(name), Text(name), Banner(name, name), Rows([name], [[name]])]
    blocks.append(Download(name, b"<b >"))
    html = page(name, blocks, [Section(name, [Picture(name, name, "", "")])] * 4)
    assert "<b " not in html and html.count("&lt;b x=&#34;1&#34;&gt;&amp;") == 10 + 4 * 5


def test_a_devices_section_holds_its_results_and_needs_no_other_file():
    curves = [*protocol(ASYMMETRIC, np.random.default_rng(0)), sweep(ASYMMETRIC, GATE[::-1])]
    found = analysed(ASYMMETRIC, curves)
    data = chart_data([found])
    charts = [chart for each in pages_of(data) for chart in report_charts(each, data)]
    blocks = list(device_blocks([found], [summary_of(found)], [Figure("", charts)]))
    html = page("report", [], [Section("A1", blocks)])
    assert {"Transfer curves", "Transconductance", "Noise"} <= set(
        re.findall("<h4>(.*)</h4>", html)
    )
    shown = float(re.search(r"Mobility, holes</td><td>([\d.]+) ±", html)[1])
    assert shown == pytest.approx(3000, rel=0.01)
    for text in ("two-carrier model", "Sweeping down", "<td>dual-gate</td>"):
        assert text in html
    assert all(source.startswith("data:") for source in re.findall('src="(.*?)"', html))


def test_a_dead_device_and_a_ladder_of_lengths_can_be_reported():
    dead = analysed(ASYMMETRIC, [sweep(ASYMMETRIC)], "open")
    assert "the device is open" in page("report", device_blocks([dead], [summary_of(dead)]), [])
    cards = [ASYMMETRIC.replace(length=length) for length in (5e-6, 1e-5, 2e-5)]
    found = across_lengths([summary_of(analysed(card, [sweep(card)])) for card in cards])
    assert "Sheet resistance, holes" in page("report", found.shown(), [])


@pytest.mark.parametrize("kind", CHANNEL_MODELS.values())
def test_each_shown_unit_converts_as_pint_says(kind):
    assert {*kind.FITTED, *kind.HIGH_FIELD} <= PARAMETERS.keys()
    for key in PARAMETERS.keys() & kind.model_fields.keys():
        assert parse_quantity(f"1 {PARAMETERS[key].unit}", unit_of(kind, key)) == pytest.approx(1)
        unit, scale = PARAMETERS[key].units_for()
        assert parse_quantity(f"{scale} {unit}", unit_of(kind, key)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3229.4, 26.2, "3229 ± 26"),
        (9694.0, 2964.0, "9700 ± 3000"),
        (1.0998e20, 1.9e18, "(1.100 ± 0.019)e20"),
        (0.0, 1.9e-7, "(0.0 ± 1.9)e-7"),
        (40.0, 0.0, "40"),
    ],
)
def test_values_are_rounded_to_two_digits_of_their_error(value, error, text):
    assert with_error(value, error) == text


def test_a_back_gates_voltage_is_in_volts_and_a_column_has_one_format():
    for volts, shown in ((27.2, ("27.20 ± 0.36", "V")), (0.5, ("500 ± 360", "mV"))):
        (row,) = value_rows({PARAMETERS["flat_band"]: Estimate(volts, 0.36)})
        assert row[1:3] == shown
    found = [Estimate(1.59e-3, 1.1e-4), Estimate(1.5e-3)]
    assert column(HOOGE, found) == ("Hooge parameter (1e-3)", ["1.59 ± 0.11", "1.50"])


def test_an_empty_column_is_left_out():
    html = page("", [Rows(["Name", "Limited by", "Note"], [["a", "", ""], ["b", "", "c"]])], [])
    assert "<th>Name</th><th>Note</th>" in html and "<td>b</td><td>c</td>" in html


def test_what_cannot_be_determined_is_quoted_in_the_unit_shown():
    assert if_determined("mobility", 0.054, 0.11).reason.endswith("gives 500 ± 1100 cm²/V/s")


def test_a_columns_values_share_their_prefix_and_decimals():
    found = column(RESISTANCE, [Estimate(each) for each in (950.0, 4110.0, None, 7638.0)], digits=4)
    assert found == ("Resistance (kΩ)", ["0.950", "4.110", "-", "7.638"])


def test_devices_that_a_bench_fault_may_have_made_look_dead_are_not_in_the_yield():
    found = wafer_yield(["ok", "open", *["unconfirmed"] * 5])
    assert (found.value, found.judged) == (0.5, 2)


def test_a_short_under_any_status_does_not_flatten_the_healthy_curves():
    sound = sweep(ASYMMETRIC)
    short = replace(sound, current=100 * sound.current)
    alone, both = (
        all_curves([("a", "ok", sound), *more]).spans() for more in ([], [("b", "skipped", short)])
    )
    assert alone == both
