"""The report's blocks, and the rounding in its tables."""

import re
from dataclasses import replace

import numpy as np
import pytest
from synthetic import ASYMMETRIC, GATE, protocol, stated, sweep

from gfetlab.analysis.current.parameters import if_determined
from gfetlab.analysis.current.transfer_length import transfer_length
from gfetlab.analysis.device import analyse_curves
from gfetlab.analysis.wafer.overview import wafer_summary
from gfetlab.basics.quantities import parse_quantity
from gfetlab.basics.shown import SHOWN, with_error
from gfetlab.charts.analysed import file_data
from gfetlab.charts.catalogue import report_charts
from gfetlab.charts.current import all_curves
from gfetlab.importers.file_analysis import FileDevice
from gfetlab.models.cards import CHANNEL_MODELS, unit_of
from gfetlab.report.device import device_blocks, length_blocks
from gfetlab.report.html import Banner, Heading, Picture, Rows, Section, Text, page, pictures
from gfetlab.report.tables import estimate_column, output_rows, parameter_rows


def test_text_stays_text_everywhere():
    name = '<b x="1">&'
    blocks = [Heading(name), Text(name), Banner(name, name), Rows([name], [[name]])]
    html = page(name, blocks, [Section(name, [Picture(name, name, "", "")])] * 4)
    assert "<b " not in html and html.count("&lt;b x=&#34;1&#34;&gt;&amp;") == 8 + 4 * 5


def test_a_devices_section_holds_its_results_and_needs_no_other_file():
    curves = [*protocol(ASYMMETRIC, np.random.default_rng(0)), sweep(ASYMMETRIC, GATE[::-1])]
    analysis = analyse_curves(stated(ASYMMETRIC), curves, "ok")
    data = file_data(FileDevice("A1", "ok", analysis))
    blocks = device_blocks(analysis, pictures(report_charts(data)))
    titles = [block.title for block in blocks if isinstance(block, Picture)]
    assert {"Transfer curves", "Transconductance", "Noise"} <= set(titles)
    html = page("report", [], [Section("A1", blocks)])
    shown = float(re.search(r"Mobility, holes</td><td>([\d.]+) ±", html)[1])
    assert shown == pytest.approx(3000, rel=0.01)
    for text in ("two-carrier model", "Sweeping down", "<td>dual-gate</td>"):
        assert text in html
    assert all(source.startswith("data:") for source in re.findall('src="(.*?)"', html))


def test_a_dead_device_and_a_ladder_of_lengths_can_be_reported():
    dead = device_blocks(analyse_curves(stated(ASYMMETRIC), [sweep(ASYMMETRIC)], "open"))
    assert "the device is open" in page("report", dead, [])
    cards = [ASYMMETRIC.replace(length=length) for length in (5e-6, 1e-5, 2e-5)]
    found = transfer_length([analyse_curves(stated(card), [sweep(card)], "ok") for card in cards])
    assert "Sheet resistance, holes" in page("report", length_blocks(found), [])


@pytest.mark.parametrize("kind", CHANNEL_MODELS.values())
def test_each_shown_unit_converts_as_pint_says(kind):
    assert {*kind.FITTED, *kind.HIGH_FIELD} <= SHOWN.keys()
    for key in SHOWN.keys() & kind.model_fields.keys():
        _, unit, scale = SHOWN[key]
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
        (row,) = parameter_rows({"parameters": {"flat_band": {"value": volts, "error": 0.36}}})
        assert row[1:3] == shown
    found = [{"value": 1.59e-3, "error": 1.1e-4}, {"value": 1.5e-3, "error": None}]
    assert estimate_column("hooge", found) == ("Hooge parameter (1e-3)", ["1.59 ± 0.11", "1.50"])


def test_an_empty_column_is_left_out():
    html = page("", [Rows(["Name", "Limited by", "Note"], [["a", "", ""], ["b", "", "c"]])], [])
    assert "<th>Name</th><th>Note</th>" in html and "<td>b</td><td>c</td>" in html


def test_what_cannot_be_determined_is_quoted_in_the_unit_shown():
    assert if_determined("mobility", 0.054, 0.11).reason.endswith("gives 500 ± 1100 cm²/V/s")


def test_a_columns_values_share_their_prefix_and_decimals():
    sweep = {"step": 1, "direction": "up", "vgs": 0.0, "rms_error": None}
    sweeps = [sweep | {"resistance": each} for each in (950.0, 4110.0, None, 7638.0)]
    cells = [row[3] for row in output_rows({"output_sweeps": sweeps})]
    assert cells == ["0.950 kΩ", "4.110 kΩ", "-", "7.638 kΩ"]


def test_devices_that_a_bench_fault_may_have_made_look_dead_are_not_in_the_yield():
    found = wafer_summary("w", ["ok", "open", *["unconfirmed"] * 5], [])["yield"]
    assert (found["value"], found["judged"]) == (0.5, 2)


def test_a_short_under_any_status_does_not_flatten_the_healthy_curves():
    sound = sweep(ASYMMETRIC)
    short = replace(sound, current=100 * sound.current)
    alone, both = (
        all_curves([("a", "ok", sound), *more]).spans() for more in ([], [("b", "skipped", short)])
    )
    assert alone == both
