"""Every result of every experiment, from runs and from files, reaches every front end."""

import base64
import html
import io
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ac_campaign import signal_bench
from bench_helpers import DEVICE, bench_table, files
from lab_steps import HISTOGRAM, load_histogram
from made_up import GATE, LOOP, amps, pink, rows, telegraph, written
from rf_data import touchstone_files
from sensor_campaign import binding_record
from stored_runs import COMPLETE, STORED, load_released_step
from synthetic import RF_TRANSISTOR
from window_user import two_smus

import gfetlab
from gfetlab.blocks import Picture, figures_in
from gfetlab.cli.study_terminal import print_study
from gfetlab.experiments.catalogue import BUILT_IN
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.messages import DEVICES, FIGURES, RESULTS, WAFER, Selection
from gfetlab.importers.options import checked_options
from gfetlab.study.devices_csv import devices_csv
from gfetlab.study.document import document
from gfetlab.study.figures import Gallery
from gfetlab.study.report import render, render_device
from gfetlab.study.study import Study, open_study

SIZES = {"width": "40 um", "length": "20 um", "gate_capacitance": "1.9 uF/cm2"}
# A file has neither a spectrum analyzer's traces nor a bench's readouts.
ONLY_OF_RUNS = {"rf-noise", "readouts"}
# No released run has S-parameters at Vds = 0. The test of the transistor's demo has them.
ONLY_OF_FILES = {"cold line"}


def a_labs_arrays(folder):
    devices = [{"name": f"D{n}", "array": "A", "channel": n} for n in (1, 2)]
    shared = {key: value for key, value in DEVICE.items() if key != "name"}
    wafer = {"name": "W", "devices": devices}
    return [gfetlab.run(*files(folder, [HISTOGRAM], bench_table(2), shared, wafer=wafer))], {}


def tones_on_two_areas(folder):
    devices = [{"name": f"D{n}", "array": "A", "channel": n, "width": n * 5e-5} for n in (1, 2)]
    step = {"procedure": "ac", "vgs": [0, 0.5], "vds": 0.05, "frequency": [200, 2e3], "tones": 4}
    step |= {"record": 0.2, "amplitude": 0.003}
    recipe = {"wafer": {"devices": devices}, "screen": {"vgs": "-0.1:0.7:0.08", "vds": 0.05}}
    bench = signal_bench(2, wafer={"dead": 0})
    return [gfetlab.run(*files(folder, [step], bench, {"length": 5e-5}, **recipe))], {}


def a_trap_on_two_smus(folder):
    trap = {"amplitude": 0.02, "high_time": 0.8, "low_time": 0.5}
    step = {"procedure": "time", "vgs": 0.3, "vds": 0.04, "duration": 60, "interval": 0.05}
    bench = two_smus(telegraph=trap)
    return [gfetlab.run({"device": DEVICE, "step": [step]}, bench, folder / "run")], {}


def a_capacitance(folder):
    farads = 1e-11 * (1 + np.hypot(GATE - 0.2, 0.1)) + 1e-14 * np.sin(99 * GATE)
    path = written(folder, "Vg (V),Cp (F)\n" + rows(GATE, farads))
    return [path], {"width": "50 um", "length": "50 um", "lead_capacitance": 0}


def curves_of_five_lengths(folder):
    text = "Vgs (V),Vds (V)," + ",".join(f"Id{n} (A)" for n in range(1, 6)) + "\n"
    currents = [0.1 / (300 + n * (0.1 / amps(LOOP) - 300)) for n in range(1, 6)]
    path = written(folder, text + rows(LOOP, 0.1, *currents))
    return [path], SIZES | {"length": "5um,10um,15um,20um,25um", "model": "two-carrier"}


def a_record_with_a_trap(folder):
    time = np.arange(20_000) / 1e3
    current = 1e-5 * (1 + pink(time.size, 1e3, 1e-9) + 0.01 * telegraph(time, 0.05, 0.1))
    return [written(folder, "Time (s),Id (A)\n" + rows(time, current, form="{:.9g}"))], {}


def two_touchstone_files(folder):
    found = sorted((STORED / "sparameters").glob("*/*/0*.s2p"))[::2]
    return [Path(shutil.copy(each, folder)) for each in found], {}


def a_transistors_files(folder):
    biases = [(vgs, vds) for vds in (0, 0.25, 0.5) for vgs in (-1, -0.6, 0.6, 1)]
    paths, dummies = touchstone_files(folder, RF_TRANSISTOR, biases)
    return paths, dummies | {"one_device": True, "width": "20 um", "length": "1 um"}


def a_resonance(folder):
    f = np.linspace(5e7, 7e7, 201)
    trace = 1j / 40 / (1 - (f / 6e7) ** 2 + 1j * f / 6e7 / 40)
    trace += np.random.default_rng(0).normal(0, 3e-3, 2 * f.size).view(complex)
    path = written(folder, rows(f, trace.real, trace.imag))
    return [path], {"columns": "f,re,im", "resonance": True}


def sweeps_through_a_mark(folder):
    text = "Time (s),Vgs (V),Vds (V),Id (A)\n"
    for n, jitter in enumerate(np.random.default_rng(0).normal(0, 3e-4, 10)):
        current = amps(dirac=0.2 + 0.02 * (n > 4) + jitter)
        text += rows(60.0 * n + np.arange(GATE.size), GATE, 0.1, current)
    return [written(folder, text)], {"mark": "290 s, rinse", "model": "two-carrier"}


def doses_that_bind_slowly(folder):
    time, volts, marks = binding_record(np.random.default_rng(0), 1e-8, 1 / 60)
    path = written(folder, "Time (s),Id (A)\n" + rows(time, 1e-5 * (1 + volts), form="{:.9g}"))
    return [path], {"mark": [(mark.time, str(mark.dose)) for mark in marks]}


MADE = {
    each.__name__: each
    for each in (
        *(a_labs_arrays, curves_of_five_lengths, a_record_with_a_trap),
        *(two_touchstone_files, a_transistors_files, a_resonance, sweeps_through_a_mark),
        *(doses_that_bind_slowly, tones_on_two_areas, a_capacitance, a_trap_on_two_smus),
    )
}


@dataclass
class Case:
    paths: list
    options: dict
    study: Study

    @property
    def source(self):
        return self.study.sources[0]

    def values(self):
        """Each known value, with its device's place and its summary."""
        found = [
            (index, summary, quantity, estimate)
            for index, own in enumerate(self.source.summaries)
            for summary in own
            for quantity, estimate in summary.values.items()
            if estimate.value is not None
        ]
        assert found
        return found

    def figures(self, index):
        """Those of a device's results, and of the results across devices."""
        results = [r for each in self.source.results(index) for r in each.results.values()]
        results += [each.result for each in (*self.source.across, *self.study.across)]
        return [figure for each in results for figure in figures_in(each.shown()) if figure.name]

    def across_values(self):
        results = (each.result for each in (*self.source.across, *self.study.across))
        return [(q, e) for each in results for q, e in each.values.items() if e.value is not None]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """Each is opened once, when it is first asked for."""
    opened = {}

    def case(name):
        if name not in opened:
            paths, options = [STORED / name], {}
            if name in MADE:
                paths, options = MADE[name](tmp_path_factory.mktemp("source"))
            opened[name] = Case(paths, options, open_study(paths, checked_options(**options)))
        return opened[name]

    def titles_only(charts):
        return [Picture(each.title, "", "", "") for each in charts if not each.blank]

    with pytest.MonkeyPatch.context() as patch:
        load_released_step(patch)
        load_histogram(patch)
        patch.setattr("gfetlab.report.html.pictures", titles_only)
        yield case


def squeezed(text):
    """Without markup, and without the spaces that wrapping moves."""
    return re.sub(r"\s", "", html.unescape(re.sub(r"<[^>]*>", "", text))).replace("−", "-")


def unlisted(case, index):
    """Values that a result replaces by the reason why they do not hold."""
    results = case.source.results(index)
    return {q for each in results for result in each.results.values() for q in result.unlisted}


def assert_shown(case, index, text):
    """In a table of values: with its number and error, or as the mean that it equals."""
    hidden = unlisted(case, index)
    for place, summary, quantity, estimate in case.values():
        if place == index and quantity not in hidden:
            assert squeezed(quantity.number_text(estimate)) in text, (
                quantity.key,
                summary.condition,
            )


def hold_the_json_and_the_table(case):
    devices = document(case.study)["devices"]
    table = pd.read_csv(io.BytesIO(devices_csv(case.source)))
    every = [each for own in case.source.summaries for each in own]
    for index, summary, quantity, estimate in case.values():
        entry = devices[index]
        if summary.condition:
            settings = dict(summary.condition.settings)
            (entry,) = (each for each in entry["conditions"] if each["condition"] == settings)
        found = entry["values"][quantity.key]
        assert (found["value"], found["unit"]) == (estimate.value, quantity.unit)
        row = table.iloc[next(n for n, each in enumerate(every) if each is summary)]
        assert row[quantity.key] == pytest.approx(estimate.value, rel=1e-9, abs=0)
        if estimate.error:
            assert found["error"] == estimate.error
            assert row[f"{quantity.key}_error"] == pytest.approx(estimate.error, rel=1e-9, abs=0)


def hold_the_terminal(case, printed):
    """Of many devices it has each value's median, and of many conditions a row for each value."""
    alone = len(case.source.devices) <= 3
    for index, summary, quantity, estimate in case.values():
        its_own = quantity in case.source.results(index)[0].values
        repeats = any(
            q.key == quantity.part_of and e == estimate for q, e in summary.values.items()
        )
        if estimate.given or repeats or quantity in unlisted(case, index) or not summary.healthy:
            continue
        if alone and not summary.condition and (its_own or len(case.source.devices) == 1):
            assert squeezed(quantity.number_text(estimate)) in printed, quantity.key
        else:
            assert squeezed(quantity.label) in printed, quantity.key
    for quantity, estimate in case.across_values():
        assert squeezed(quantity.number_text(estimate)) in printed, quantity.key


def hold_the_report(case):
    whole = render(case.study)
    (table,) = re.findall(r'download="devices.csv" href="data:text/csv;base64,(.*?)"', whole)
    assert base64.b64decode(html.unescape(table)) == devices_csv(case.source)
    own = whole if case.source.in_detail else whole + render_device(case.source, 0)
    text = squeezed(own)
    for index in case.source.in_detail:
        assert_shown(case, index, text)
    for quantity, estimate in case.across_values():
        assert squeezed(quantity.number_text(estimate)) in text, quantity.key
    for figure in (each for each in case.figures(0) if each.reported):
        assert all(squeezed(c.title) in text for c in figure.charts if not c.blank), figure.name


def hold_the_plots(case):
    gallery = Gallery(case.study)
    listed = gallery.available()
    for figure in case.figures(0):
        assert figure.name in listed and gallery.required(figure.name).charts
    for index, summary, quantity, estimate in case.values():
        name = quantity.key.replace("_", "-")
        if len(case.source.devices) > 1 and summary.healthy:
            maps = gallery.required(f"map-{name}").charts
            (tiles,) = (each.tiles for each in maps if each.note == str(summary.condition))
            powers = np.log10(tiles.values[index] / estimate.value) if estimate.value else 0
            assert powers == pytest.approx(round(powers)) and f"spread-{name}" in listed
        if summary.condition and not estimate.given and not quantity.part_of:
            assert f"conditions-{name}" in listed


def hold_the_window(case):
    window = AnalysisProcess(lambda _: None)
    if case.paths[0].is_dir():
        key = window.open_run(case.paths[0]).key
    else:
        key = window.open_files(case.paths, case.options).key

    def page(name, **more):
        selection = Selection(key, case.source.devices[0].name, name, **more)
        while (view := window.view(selection)).unfinished:
            pass
        assert view.page == name
        return view

    text = squeezed(page(RESULTS).text)
    assert_shown(case, 0, text)
    for quantity, estimate in case.across_values():
        assert squeezed(quantity.number_text(estimate)) in text, quantity.key
    offered = page(FIGURES).mappable
    for figure in case.figures(0):
        assert figure.name in offered
    if offered:
        assert page(FIGURES, mapped=list(offered)[-1]).charts
    if len(case.source.devices) > 1:
        maps, headings = page(WAFER).mappable, " ".join(page(DEVICES).listing.headings)
        for _, summary, quantity, estimate in case.values():
            assert summary.status != "ok" or quantity.key in maps
            assert estimate.given or quantity.label in headings


@pytest.mark.parametrize("name", [*COMPLETE, *MADE])
def test_every_result_reaches_every_place(cases, name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    case = cases(name)
    hold_the_json_and_the_table(case)
    print_study(case.study)
    hold_the_terminal(case, squeezed(capsys.readouterr().out.replace("<", "")))
    hold_the_report(case)
    hold_the_plots(case)
    hold_the_window(case)
    assert EXPERIMENTS[name] <= set(case.source.results(0)[0].results)


EXPERIMENTS = {
    **{name: set() for name in (*COMPLETE, *MADE)},
    "noise": {"noise levels", "model fit", "mobility", "noise", "curves", "flags"},
    "sparameters": {"sparameters", "joint fit", "equivalent circuit"},
    "resonator": {"resonance", "rf-noise"},
    "temperatures": {"readouts"},
    "own-step": {"summaries"},
    "a_labs_arrays": {"gaussian"},
    "curves_of_five_lengths": {"model fit", "mobility", "curves", "flags"},
    "a_record_with_a_trap": {"noise levels", "noise", "telegraph"},
    "two_touchstone_files": {"sparameters"},
    "a_transistors_files": {"sparameters", "cold line", "joint fit", "equivalent circuit"},
    "tones_on_two_areas": {"capacitance", "ac"},
    "a_capacitance": {"capacitance"},
    "a_trap_on_two_smus": {"telegraph"},
    "a_resonance": {"resonance"},
}
"""Those that each case is there for. A new experiment must join one, or bring a case."""


def test_the_cases_have_every_experiment_from_both_kinds_of_source():
    of_runs = {*COMPLETE, "a_labs_arrays", "tones_on_two_areas", "a_trap_on_two_smus"}
    of_files = MADE.keys() - of_runs
    built_in = {each.key for each in BUILT_IN}
    assert set().union(*(EXPERIMENTS[name] for name in of_runs)) >= built_in - ONLY_OF_FILES
    assert set().union(*(EXPERIMENTS[name] for name in of_files)) >= built_in - ONLY_OF_RUNS
