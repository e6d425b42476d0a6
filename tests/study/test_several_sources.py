"""Nothing is dropped in silence: neither a second source nor a second temperature."""

import inspect

import numpy as np
import pytest
import typer
from bench_helpers import TRANSFER, bench_table, files
from stored_runs import STORED, copy_of

import gfetlab
from gfetlab.app.plot import gallery_of
from gfetlab.cli.main import app
from gfetlab.gui.opener import FILE_FIELDS, options_from
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.messages import Selection
from gfetlab.importers.options import checked_options
from gfetlab.setup.options import USAGES, flag_of

TOUCHSTONE = sorted((STORED / "sparameters").glob("*/*/0*.s2p"))[:2]
TEMPERATURES = STORED / "temperatures"


def test_two_runs_spreads_have_a_panel_each():
    found = gallery_of([STORED / "array", STORED / "lengths"]).required("spread-dirac-point")
    assert [chart.note for chart in found.charts] == ["array", "lengths"] and not found.left_out


def test_a_temperature_sweep_beside_five_lengths_does_not_hide_their_contacts():
    found = gfetlab.analyze(TEMPERATURES, STORED / "lengths")["transfer_length"]
    contacts = found["values"]["contact_resistance"]
    assert len(found["devices"]) == 5
    assert contacts["value"] == pytest.approx(120, abs=3 * contacts["error"])


def test_two_touchstone_files_are_drawn_and_a_card_is_named():
    with pytest.warns(UserWarning, match="sg2018-L23 is left out"):
        made = gfetlab.plot(*TOUCHSTONE, "sg2018-L23", figure="gains")
    assert len(made.axes) == 2


def test_every_figure_draws_each_source_or_names_it():
    sources = [STORED / "sparameters", STORED / "noise", TOUCHSTONE[0], "lekas2015"]
    gallery = gallery_of(sources)
    names = [data.name for data in (*gallery.measured, *gallery.cards)]
    assert [each.split()[0] for each in gallery.required("lengths").left_out] == [
        TOUCHSTONE[0].name,
        "lekas2015",
    ]
    # The figures of the lengths take all sources as one.
    for figure in (each for each in gallery.available() if not each.startswith("lengths")):
        found = gallery.required(figure)
        said = [*found.left_out, *(chart.note for chart in found.charts)]
        said += [each.label for chart in found.charts for each in chart.series]
        missing = [name for name in names if not any(name in text for text in said)]
        # One that is drawn alone needs no name.
        assert len(missing) <= (len(found.left_out) == len(names) - 1), (figure, missing)


def test_each_temperature_has_its_curve_its_fit_and_its_card(tmp_path):
    (chart,) = gallery_of([TEMPERATURES]).required("transfer").charts
    labels = [each.label for each in chart.series if each.x.size]
    for kelvin in ("100 K", "300 K"):
        assert sum(kelvin in label for label in labels) == 2
    found = gfetlab.analyze(TEMPERATURES, save_card=tmp_path / "fit.toml")
    cards = [gfetlab.load_card(tmp_path / name) for name in ("fit.toml", "fit-300K.toml")]
    assert [each["condition"] for each in found["cards"]] == [
        {"temperature (K)": t} for t in (100, 300)
    ]
    for card, entry in zip(cards, found["devices"][0]["conditions"], strict=True):
        assert card.temperature == pytest.approx(entry["condition"]["temperature (K)"], abs=1)
        assert card.mobility == pytest.approx(entry["values"]["mobility"]["value"])


def test_the_window_fits_each_temperature_and_says_which_it_shows(tmp_path):
    window = AnalysisProcess(lambda _: None)
    key = window.open_run(TEMPERATURES).key
    for pick, kelvin in ((None, 300), (((1, 0), 3), 100)):
        selection = Selection(key, page="Transfer", pick=pick)
        view = window.view(selection)
        assert f"at {kelvin} K" in view.model.summary
        residuals = [each.y for each in view.charts[-1][-1].series if each.label]
        assert len(residuals) == 2 and max(abs(each).max() for each in residuals) < 1
        window.save_card(selection, tmp_path / "card.toml")
        assert gfetlab.load_card(tmp_path / "card.toml").temperature == pytest.approx(kelvin, abs=1)


def test_every_option_is_a_keyword_a_flag_and_a_field():
    commands = typer.main.get_command(app).commands
    for command in ("analyze", "plot"):
        parsed = commands[command].make_context(command, ["x.csv"]).command
        assert {flag_of(key) for key in USAGES} <= {o for each in parsed.params for o in each.opts}
    assert USAGES.keys() <= inspect.signature(gfetlab.analyze).parameters.keys()
    assert [field.key for field in FILE_FIELDS] == list(USAGES)
    form = {
        "mark": "1min, a; 2min, 5nM",
        "length": "5um, 10um",
        "in_a_row": "yes",
        "model": "the best",
    }
    found = checked_options(**options_from(form))
    assert (len(found.mark), found.length, found.in_a_row) == (2, (5e-6, 1e-5), True)


def test_a_step_that_sets_no_temperature_is_placed_by_what_was_read(tmp_path, no_figures):
    stage = {
        **{"instrument": "lakeshore.LakeShore3xx", "unit": "K", "tolerance": "0.2 K"},
        **{"set": "output_1.setpoint", "read": "input_A.kelvin", "limits": ["4 K", "350 K"]},
        "settings": {"output_1.range": "medium"},
    }
    bench = {key: bench_table(seed=1)[key] for key in ("gate", "drain", "simulation")}
    cold = TRANSFER | {"conditions": {"temperature": ["100 K"]}}
    steps = [TRANSFER, cold, TRANSFER | {"vds": 0.02}]
    run = gfetlab.run(*files(tmp_path, steps, bench | {"condition": {"temperature": stage}}))
    entries = gfetlab.analyze(run)["devices"][0]["conditions"]
    found = {e["condition"]["temperature (K)"]: [s["step"] for s in e["sweeps"]] for e in entries}
    assert found == {100: [2, 3], 300: [1]}
    # The running fit at 300 K predicts nothing of the first cold points.
    assert gfetlab.load(run).table(2)["Model source"][0] != "fit"


def test_the_four_probe_values_follow_the_sizes_that_are_given_later():
    def four_probe(**sizes):
        values = gfetlab.analyze(TEMPERATURES, **sizes)["devices"][0]["values"]
        return [values[f"readout_{key}_resistance"]["value"] for key in ("sheet", "contact")]

    (sheet, contacts), (narrow, same) = four_probe(), four_probe(width="20 um")
    assert (narrow, same) == pytest.approx((sheet / 2, contacts))
    assert four_probe(length="11.5 um")[1] > 2 * contacts


def test_a_list_of_lengths_runs_through_several_runs_and_their_conditions_overlay(tmp_path):
    runs = [TEMPERATURES, copy_of("temperatures", tmp_path)]
    devices = gfetlab.analyze(*runs, length="23um,46um")["devices"]
    assert [each["values"]["length"]["value"] for each in devices] == [23e-6, 46e-6]
    (chart,) = gallery_of(runs).required("conditions-mobility").charts
    assert len(chart.legend()) == 2


def test_a_histograms_bars_cover_their_values():
    from gfetlab.charts.chart import Axis
    from gfetlab.charts.current import histogram

    groups = {"a": [90.5], "b": [135.6], "c": [135.8], "d": [148.8]}
    bars = histogram(Axis("V"), groups).series
    for bar, (value,) in zip(bars, groups.values(), strict=True):
        assert np.nanmin(bar.x) - 0.5 < value < np.nanmax(bar.x) + 0.5
    assert np.nanmax(bars[2].y) == 2
