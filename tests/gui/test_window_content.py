"""What the analysis process makes of runs and files, and the forms of text. No window is opened."""

import re
from dataclasses import replace

import numpy as np
import pytest
from bench_helpers import DEVICE, ROOT, TRANSFER, files, rows
from hypothesis import given
from hypothesis import strategies as st

import gfetlab
from gfetlab.analysis.live import LiveFit
from gfetlab.basics import columns
from gfetlab.basics.schema import validate
from gfetlab.basics.shown import with_error
from gfetlab.basics.uncertain import parse_uncertain
from gfetlab.charts.chart import Axis, envelope
from gfetlab.charts.data import MOST_SWEEPS, DeviceData
from gfetlab.charts.render import export
from gfetlab.charts.scales import log_ticks
from gfetlab.errors import InputError
from gfetlab.gui.opener import FILE_FIELDS
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.fitting import Choices, Fitted, with_held
from gfetlab.gui.processes.messages import Selection
from gfetlab.gui.processes.wording import for_the_window
from gfetlab.gui.widgets.fields import Field, device_fields, step_fields, text_of, value_of
from gfetlab.models.cards import CHANNEL_MODELS
from gfetlab.procedures.current import TransferStep
from gfetlab.setup.device import Device
from gfetlab.setup.recipe import Recipe
from gfetlab.setup.steps import KINDS
from gfetlab.setup.sweep import parse_sweep

SWEEP = Field("vgs", "Gate voltages", "sweep", "V")
MATLAB = "-0.4:0.02:0.6", "0:0.1:1", "-60:1:60", "0.6:-0.02:-0.4", "-1:0.25:1"


@pytest.fixture
def analysis():
    return AnalysisProcess(lambda news: None)


def charts_of(view):
    return {chart.title.split(" at ")[0]: chart for column in view.charts for chart in column}


def series(chart, label):
    return next(each for each in chart.series if each.label == label)


def value(view, key):
    return next(row.value for row in view.model.rows if row.key == key)


@given(st.lists(st.integers(-60_000_000, 60_000_000), min_size=1, max_size=6))
def test_voltages_read_back_from_their_field(microvolts):
    volts = [each / 1e6 for each in microvolts]
    assert parse_sweep(value_of(SWEEP, text_of(SWEEP, volts))) == pytest.approx(volts, abs=1e-12)


@pytest.mark.parametrize(
    "text", ["-0.1 V to 0.1 V step 100 mV", "-0.1:0.1:0.1", "−100 mV; 0; 100 mV", "-100mV,0V,0.1V"]
)
def test_a_sweep_as_people_type_it(text):
    assert parse_sweep(value_of(SWEEP, text)) == (-0.1, 0, 0.1)


@pytest.mark.parametrize(
    "text",
    ["0,5 V", "1,2,3", "-400 to 600 step 20 mV", "0 V to 1 V", "0 V to 1 V step 2 V", *MATLAB],
)
def test_a_doubtful_sweep_is_refused(text):
    with pytest.raises(InputError):
        parse_sweep(value_of(SWEEP, text))


@pytest.mark.parametrize("name", KINDS.built_in)
def test_every_key_of_a_step_has_a_field_whose_default_reads_back(name):
    fields, kind = step_fields(name), KINDS.load(name)
    assert {field.key for field in fields} == kind.model_fields.keys() - {"procedure"}
    own = {"sparameters": {"frequency": [1e6, 1e8]}, "time": {"duration": 60}}
    needed = {"vgs": 0.0, "vds": 0.1} | own.get(name, {})
    typed = {f.key: v for f in fields if (v := value_of(f, text_of(f, f.default))) is not None}
    assert validate(kind, typed | needed, "") == validate(kind, needed, "")


def test_a_long_run_keeps_its_first_and_latest_sweeps_and_a_spread_between():
    step = TransferStep(vgs=0.1, vds=np.linspace(0.01, 0.1, 500).tolist())
    data, blank = DeviceData(Device(), {1: step}), dict.fromkeys(columns.row_columns(), 0.0)
    for number in (*range(500), 499):
        row = blank | {columns.POINT: number, columns.SWEEP: number, columns.FLAGS: ""}
        assert data.add_row(1, row)
    kept = [sweep.key[1] for sweep in data.sweeps]
    assert len(kept) == MOST_SWEEPS and kept[0] == 0 and kept[-3:] == [497, 498, 499]
    assert max(np.diff(kept)) < 100 and data.sweeps[-1].size == 1
    assert not data.add_row(1, row | {columns.POINT: 501})


def test_a_records_outline_keeps_a_single_spike():
    record = np.zeros(650_000)
    record[123_456] = 1
    samples, values = envelope(record, record.size)
    assert values.size <= 1002 and abs(samples[values.argmax()] - 123_456) < 1300


@given(st.floats(-30, 10), st.floats(0.01, 12))
def test_a_logarithmic_axis_has_a_scale_and_is_not_crowded(low, decades):
    assert 2 <= len(log_ticks(low, low + decades, 6)) <= 7


def test_flagged_points_look_different_and_say_why(analysis, tmp_path, no_figures):
    recipe, bench, out = files(tmp_path, [TRANSFER], device=DEVICE | {"name": "=<b>$x_$"})
    bench.write_text(bench.read_text().replace("0.001", "6e-05"))
    selection = Selection(analysis.open_run(gfetlab.run(recipe, bench, out)).key)
    table = rows(next(out.glob("*/01-transfer.csv")))
    limited = table[table["Flags"] == "compliance"]
    chart = charts_of(analysis.view(selection))["Transfer curves"]
    crosses = series(chart, "left out of fits")
    assert 0 < len(limited) < 9 and crosses.symbol == "cross"
    np.testing.assert_allclose(crosses.x, limited["Vgs (V)"])
    assert all("at its current limit" in note for note in crosses.notes)
    assert "<b>$x" not in analysis.view(replace(selection, page="Results")).text
    for ending, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        export([replace(chart, y=Axis("$x_$"))], tmp_path / f"plot.{ending}")
        assert (tmp_path / f"plot.{ending}").read_bytes().startswith(start)
    with pytest.raises(InputError, match=r"\.png"):
        export([chart], tmp_path / "plot.doc")


@pytest.mark.parametrize("model", CHANNEL_MODELS)
def test_every_model_is_fitted_and_each_of_its_values_can_be_held(analysis, tmp_path, model):
    vgs = np.linspace(-0.4, 0.6, 41)
    current = gfetlab.evaluate_model("sg2018-L23", vgs, 0.04)["id_A"]
    np.savetxt(tmp_path / "a.csv", np.c_[vgs, current], delimiter=",", header="Vgs (V),Id (A)")
    options = {key: DEVICE[key] for key in ("width", "length", "gate_capacitance")}
    selection = Selection(analysis.open_files([tmp_path / "a.csv"], options | {"vds": 0.04}).key)
    analysis.use_model(selection, model)
    fitted = analysis.view(selection)
    analysis.hold_all(selection)
    for view in (fitted, analysis.view(selection)):
        line = series(charts_of(view)["Transfer curves"], "model, Vds 40 mV")
        assert view.model.model == model
        np.testing.assert_allclose(np.interp(vgs, line.x, line.y), current, rtol=0.05)
    with pytest.raises(InputError, match="resonator card"):
        analysis.use_model(selection, "resonator")


def test_the_rf_pages_show_the_simulated_drum(analysis, tmp_path, no_figures):
    bias = {"vgs": -5, "vds": -0.4}
    steps = [
        {"procedure": "resonance", "vgs": [-4, -5, -6], "vds": -0.4, "precision": 0.05},
        {"procedure": "sparameters", **bias, "frequency": [5e7, 8e7], "if_bandwidth": 1},
        {"procedure": "rf-noise", **bias},
    ]
    recipe = validate(Recipe, {"device": {"model": "lekas2015"}, "step": steps}, "")
    selection = Selection(
        analysis.open_run(gfetlab.run(recipe, "sim:lekas2015", tmp_path / "run")).key
    )
    truth = gfetlab.evaluate_model("lekas2015", [-4, -5, -6], -0.4)["f0_Hz"].ravel()

    view = analysis.view(replace(selection, page="Resonance", pick=((1, 0), 1)))
    tuning, trace = charts_of(view)["Tuning"], series(charts_of(view)["Resonance"], "data")
    np.testing.assert_allclose(series(tuning, "Vds -400 mV").y, truth, rtol=2e-3)
    assert abs(trace.x[trace.y.argmax()]) < 0.02 * truth[1]
    # The brightest row of the map's middle column is the line.
    column = tuning.image.values[:, 1]
    assert np.linspace(*tuning.image.y, column.size)[np.nanargmax(column)] == pytest.approx(
        truth[1], 0.02
    )
    assert value(view, "mass_ratio") == pytest.approx(6.53, rel=0.03)
    analysis.hold(selection, "mass_ratio", str(4 * value(view, "mass_ratio")))
    line = "model, Vds -400 mV"
    heavier = charts_of(analysis.view(replace(selection, page="Resonance")))["Tuning"]
    np.testing.assert_allclose(series(heavier, line).y, series(tuning, line).y / 2)
    analysis.release(selection, None)

    sizes = charts_of(analysis.view(replace(selection, page="S-parameters")))["S-parameters"]
    assert np.median(np.abs(series(sizes, "S21").y - series(sizes, "model, S21").y)) < 1
    noise = charts_of(analysis.view(replace(selection, page="RF noise")))
    assert series(noise["1/f noise"], "Vds -400 mV").y == pytest.approx([7.8e-8], rel=0.15)
    assert not noise["RF noise"].blank and not noise["Noise figure and loss"].blank


@pytest.mark.parametrize(
    ("name", "options", "title"),
    [
        ("hbn-output.csv", {}, "Output curves"),
        ("hbn-current-record.csv", {}, "Time record"),
        ("hbt-deembedded.s2p", {}, "Gains"),
        ("resonator-notch.txt", {"columns": "f:GHz,re,im", "resonance": "yes"}, "Resonance"),
        ("array-12.txt", {}, "Dirac point"),
    ],
)
def test_other_laboratories_files_open_on_the_right_plot(
    analysis, shared_data, name, options, title
):
    selection = Selection(analysis.open_files([shared_data / "measured" / name], options).key)
    view = analysis.view(selection)
    assert not charts_of(view)[title].blank
    assert all(
        (v := analysis.view(replace(selection, page=p))).charts or v.text or v.listing
        for p in view.pages
    )


@pytest.mark.parametrize(
    ("key", "typed", "metric"),
    [
        ("width", "40", 40e-6),
        ("length", "2 mm", 2e-3),
        ("width", "40 +- 2", 40e-6),
        ("gate_capacitance", "1.9", 0.019),
        ("gate_capacitance", "1.9 +- 5 %", 0.019),
    ],
)
def test_a_size_is_taken_in_one_unit_in_every_form(key, typed, metric):
    for fields in (device_fields(), FILE_FIELDS):
        field = next(each for each in fields if each.key == key)
        assert parse_uncertain(value_of(field, typed), field.unit) == pytest.approx(metric)
        assert parse_uncertain(value_of(field, text_of(field, metric)), field.unit) == metric
    if "+-" not in typed:
        fitted = Fitted("chemical-potential", (key,), {}, LiveFit(None, None, ""))
        assert with_held(Choices(), fitted, key, typed).held[key] == pytest.approx(metric)


def test_a_refused_value_is_repeated_as_it_was_typed():
    fitted = Fitted("chemical-potential", ("mobility",), {}, LiveFit(None, None, ""))
    with pytest.raises(InputError, match=r"^Mobility: must be above 0, but is -5 cm²/V/s"):
        with_held(Choices(), fitted, "mobility", "-5")


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ('add [prober] with driver = "manual".', "add “Prober” with “Driver” set to manual."),
        ("Raise current_limit.", "Raise “Current limit”."),
        ("step[2]: C:/my_runs/sample_rate/a.csv", "step[2]: C:/my_runs/sample_rate/a.csv"),
    ],
)
def test_messages_name_fields_and_not_a_files_syntax(message, said):
    assert for_the_window(message) == said


def test_the_installed_manual_has_every_page_and_each_link_leads_somewhere(analysis, tmp_path):
    html = analysis.manual(tmp_path).read_text("utf-8")
    anchors = set(re.findall(r'id="([^"]+)"', html))
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} <= anchors
    links = {each for each in re.findall(r'href="([^"]+)"', html) if not each.startswith("https:")}
    assert {each.removeprefix("#") for each in links} <= anchors
    assert all(each.startswith("data:") for each in re.findall(r'<img src="([^"]+)"', html))


def test_a_device_that_was_analysed_in_mid_run_gets_the_finished_runs_values(
    analysis, tmp_path, no_figures
):
    """A slow step's reference sweep follows its last point, and changes the fit."""
    recipe, bench, out = files(tmp_path, [TRANSFER | {"vgs": "-0.3:0.5:0.05", "delay": 2}])
    with_early = []

    def look(point):
        if point.done == point.total:
            key = analysis.open_run(out).key
            analysis.view(Selection(key, page="Results"))
            with_early.append(key)

    gfetlab.run(recipe, bench, out, controls=gfetlab.Controls(on_point=look))
    (key,) = with_early
    analysis.open_run(out)
    analysis.view(Selection(key, page="Results"))
    shown = next(
        each for each in analysis.view(Selection(key)).headline if "Mobility" in each.label
    )
    stored = gfetlab.table(out).iloc[0]
    assert shown.text.startswith(
        with_error(1e4 * stored["mobility"], 1e4 * stored["mobility_error"])
    )
