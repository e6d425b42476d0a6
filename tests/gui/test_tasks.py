"""A day's tasks at the bench, each done with the mouse and the keyboard alone."""

import io
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from bench_helpers import DEVICE, SLEW, TRANSFER, rows, terminal_events
from PyQt5.QtWidgets import QApplication, QFileDialog
from window_user import CARD, status, two_smus

import gfetlab
from gfetlab.charts.chart import FAILED
from gfetlab.gui.processes.messages import PointMessage
from gfetlab.gui.run_manager import State
from gfetlab.gui.widgets.notices import OptionsDialog, Question
from gfetlab.storage.marks import read_marks


def current(vgs, vds):
    return gfetlab.evaluate_model(CARD, vgs, vds)["id_A"].squeeze()


def dirac_point(vds):
    vgs = np.linspace(-0.2, 0.4, 6001)
    return vgs[current(vgs, vds).argmin()]


def test_three_clicks_give_a_first_curve_with_its_figures_and_other_views(user):
    window, viewer = user.window, user.window.viewer
    user.settle()
    user.look("opening")
    assert window.header.bench.text().startswith("SIMULATED")
    assert "MODEL 2400" in window.bench.instruments.text()
    user.pick(window.recipe.new, "Transfer curve")
    run = user.start()
    assert user.clicks == 3
    user.wait(lambda: window.header.bar.value() > 3)
    user.look("first-curve-live")
    user.finish()
    user.look("first-curve")
    assert status(run) == "complete" and viewer.mark.isVisible()
    said = user.headline
    found, error = map(float, re.match(r"(\S+) ± (\S+) mV", said["Dirac point"]).groups())
    assert error > 0 and found == pytest.approx(1e3 * dirac_point(0.05), abs=10)
    assert {"Peak gm, holes", "Peak gm, electrons", "Hysteresis"} <= said.keys()
    mobility = said["Mobility"].removesuffix(" cm²/V/s")
    assert float(mobility.split()[0]) == pytest.approx(3250, rel=0.05)
    main = user.chart("Transfer curves")
    assert main.chart.marks == [(pytest.approx(found / 1e3, abs=1e-4), "Dirac point")]
    up, down = (user.series("Transfer curves", f"Vds 50 mV{way}") for way in ("", ", down"))
    assert up.colour != down.colour and up.symbol != down.symbol
    assert main.width() > window.width() / 2

    up = rows(run / "A1" / "01-transfer.csv").query("Sweep == 0")
    conductance = up["Id (A)"] / up["Vds (V)"]
    for view, values in (("Conductance", conductance), ("Resistance", 1 / conductance)):
        user.select(viewer.mapped, view)
        user.settle()
        np.testing.assert_allclose(user.series(view, "Vds 50 mV").y, values)
    user.click(viewer.log)
    user.settle()
    assert user.chart("Resistance").chart.y.log
    user.look("resistance-log")
    user.turn_to("Results")
    in_the_panel = re.search(r"off by \S+ % rms", window.model.summary.text())[0]
    results = viewer.text.toPlainText().replace("\xa0", " ")
    assert f"running fit is {in_the_panel}" in results
    assert said["Dirac point"] in results[:300] and mobility in results
    user.look("results")


def test_bias_by_hand_with_live_readouts_and_a_check_of_the_contact(user, tmp_path):
    window, manual = user.window, user.window.manual
    user.set_up(
        [TRANSFER | {"vgs": [0.0, 0.1]}],
        two_smus(SLEW),
        device=DEVICE | {"limits": {"vgs": [-0.5, 0.5]}},
    )
    user.settle()
    user.type(manual.levels["gate"], "0.6 V\r")
    user.settle()
    assert "0.5 V" in manual.problem.text() and not terminal_events(tmp_path)
    user.type(manual.levels["drain"], "40 mV\r")
    assert not window.manager.busy
    user.type(manual.levels["gate"], "0 V\r")
    user.wait(lambda: user.reading("Vds") == "40 mV")
    seen = user.collect("Id")
    user.type(manual.levels["gate"], "300 mV\r")
    user.wait(lambda: user.reading("Vgs") == "300 mV")
    assert len(seen) > 3 and window.header.outputs.text() == "Outputs\non"
    user.key("Up")
    user.wait(lambda: user.reading("Vgs") == "310 mV")
    user.click(manual.contact)
    user.wait(lambda: manual.verdict.text().startswith("Good"))
    expected = pytest.approx(0.04 / current(0.31, 0.04), rel=0.02)
    user.wait(lambda: user.reading("Vds") == "40 mV")
    user.wait(lambda: user.series("Resistance", "R").y[-1] == expected)
    assert user.chart("Gate leakage") and user.reading("Ig").endswith("A")
    user.look("manual")
    run = user.start()
    user.finish()
    assert status(run) == "complete" and window.header.outputs.text() == "Outputs\noff"
    user.audit(timed=False)


def test_a_bench_is_set_up_tested_and_calibrated(user, tmp_path):
    window, editor = user.window, user.window.setup.editor
    user.settle()
    user.pick(window.bench.new, "Two Keithley 2400s")
    user.settle()
    assert not any(e.problem.isVisible() for form in editor.forms for e in form.entries.values())
    user.look("bench-new")
    user.click(editor.save)
    user.settle()
    gate, drain = editor.forms
    assert gate.entries["address"].problem.isVisible() and not user.shown(QFileDialog)
    user.look("bench-template")
    user.select(drain.drivers, "keithley2450")
    user.fill(gate, limits="-300 V to 300 V")
    user.pick(editor.add, "Simulation")
    user.fill(editor.forms[-1], card=CARD)
    user.settle()
    assert "210" in gate.entries["limits"].problem.text()
    user.fill(gate, limits="-0.6 to 0.7")
    assert "Gate: -0.6 V to 0.7 V" in editor.limits.text()
    user.click(editor.test)
    user.settle()
    assert [form.finding.text()[0] for form in editor.forms[:2]] == ["✓", "✓"]
    assert "2450" in editor.forms[1].finding.text()
    user.look("bench-tested")
    user.click(editor.save)
    user.settle()
    assert editor.verdict.text() == "All answer."
    user.choose_file(tmp_path / "mine.toml")
    assert window.bench.bench == str(tmp_path / "mine.toml")
    assert "Vgs may go from -0.6 V to 0.7 V" in user.words

    # The example's sizes would be held in the fit of another device.
    assert "have been cleared" in user.notice
    assert (
        not {"width", "length", "gate_capacitance", "model"} & window.recipe.device.read()[0].keys()
    )

    user.click(window.bench.calibrate)
    dialog = user.shown(OptionsDialog)
    user.fill(dialog.form, resistor="1k")
    user.look("calibrate")
    user.press(dialog, "OK")
    asked = 0
    while window.manager.busy:
        user.wait(lambda: window.request.isVisible() or not window.manager.busy)
        if window.request.isVisible():
            user.wait(lambda: window.header.outputs.text() == "Outputs\noff")
            user.look("calibrate-request")
            assert "Step 1 of 1: waiting for you" in user.words
            user.press(window.request, "Done, go on")
            asked += 1
    user.look("calibrated")
    page = window.calibrator.page
    assert "no problem" in page.verdict.text() and "series resistance" in page.text.toPlainText()
    user.click(window.bench.calibrate)
    again = user.shown(OptionsDialog)
    assert again.form.read()[0]["out"] == "mine-calibrated-2.toml"
    user.press(again, "Cancel")
    user.press(page, "Use it")
    user.settle()
    calibrated = tomllib.loads((tmp_path / "mine-calibrated.toml").read_text("utf-8"))
    assert asked and calibrated["calibration"] and "mine-calibrated" in window.windowTitle()


def test_traces_against_time_and_marks_that_can_be_corrected(user):
    window, marks = user.window, user.window.viewer.marks
    user.set_up([TRANSFER], two_smus(), speed="30")
    user.settle()
    user.pick(window.recipe.new, "Current against time")
    user.fill(window.recipe.steps[0], duration="10 h")
    run = user.start()
    user.wait(lambda: (found := user.chart("Current against time")) and not found.chart.blank)
    user.type(marks.dose, "10 nM")
    user.type(marks.text, "protein added")
    before = window.manager.clock
    user.key("F9")
    after = window.manager.clock
    user.wait(lambda: user.chart("Current against time").chart.marks)
    (mark,) = read_marks(run)
    assert mark.text == "protein added" and before - 0.01 <= mark.time <= after + 0.01
    assert "10 nM" in user.chart("Current against time").chart.marks[0][1]
    trace = user.chart("Current against time").chart.series[0]
    assert np.median(trace.y) == pytest.approx(current(0, 0.05), rel=0.03)
    user.look("time")

    # A dose that is mistyped must not lose the moment.
    user.type(marks.dose, "20 nN")
    user.key("F9")
    user.wait(lambda: "without its dose" in user.notice)
    moment = read_marks(run)[1].time
    user.press(window.notice, "Correct it")
    user.fill(user.shown(OptionsDialog).form, dose="20 nM")
    user.press(user.shown(OptionsDialog), "OK")
    user.wait(lambda: not user.shown(OptionsDialog))
    corrected = read_marks(run)[1]
    assert (corrected.time, corrected.label) == (moment, "Dose 20 nM") and not user.notice
    user.type(marks.dose, "30 nM")
    # Twice, and more is typed, before the analysis can answer.
    for _ in range(2):
        marks.set.click()
    marks.text.setText("rinse")
    user.wait(lambda: len(marks.rows) == 4)
    assert sum(each.dose is not None for each in read_marks(run)) == 3
    assert marks.text.text() == "rinse"
    user.click_row(marks.list, 3)
    user.click(marks.remove)
    user.press(user.shown(Question), "Remove it")
    user.wait(lambda: len(marks.rows) == 3 and "±" in marks.rows[-1].shift)
    user.look("time-marks")
    user.click(marks.finish)
    user.finish()
    assert status(run) == "finished" and (run / "report.html").exists()
    assert "finished early" in window.viewer.name.text() and "is finished" in user.notice
    user.audit(timed=False)
    user.click(window.viewer.copy)
    user.settle()
    shifts = pd.read_csv(io.StringIO(QApplication.clipboard().text()), sep="\t")
    assert (shifts["current_change_error"] > 0).all() and shifts["dose"][0] == 1e-8
    user.turn_to("Events")
    assert "protein added 10\xa0nM" in window.viewer.text.toPlainText().replace(" nM", "\xa0nM")

    user.pick(window.recipe.new, "Dirac point against time")
    user.fill(window.recipe.steps[0], vgs="-0.1 V to 0.3 V step 40 mV", repeat="4")
    user.start()
    user.finish()
    points = user.chart("Dirac point against time").chart.series[0]
    assert points.y == pytest.approx([dirac_point(0.05)] * 4, abs=0.01) and all(points.error > 0)
    user.look("dirac-tracking")


def test_the_queue_an_unfinished_run_and_an_unsaved_recipe_are_there_the_next_day(user, tmp_path):
    user.set_up([TRANSFER])
    user.hold_points()
    first = user.start()
    user.wait_for(State.MEASURING)
    for count, name in enumerate(("B2", "C3"), 1):
        user.fill(user.window.recipe.device, name=name)
        user.click(user.window.header.start)
        user.wait(lambda count=count: len(user.window.manager.queue) == count)
    user.click(user.window.header.abort)
    user.finish()
    user.click_row(user.window.runs.queue, 1)
    user.click(user.window.runs.earlier)
    user.click_row(user.window.runs.list, 0)
    user.type(user.window.runs.note, "after annealing\r")
    user.fill(user.window.recipe.device, width="41 um")
    user.let_go()
    user.restart()

    window = user.window
    user.look("next-day")
    assert "Last time you used the bench bench.toml" in user.notice
    assert window.bench.bench.startswith("sim:")
    assert [job.recipe.device.name for job in window.manager.queue] == ["C3", "B2"]
    user.menu("Examples", "A small wafer")
    user.look("unsaved")
    user.press(user.shown(Question), "Keep them")
    assert window.recipe.device.read()[0]["width"] == "41 um"
    user.press(window.notice, "Resume")
    user.press(user.shown(Question), "Change the bench and measure")
    user.wait(lambda: not window.manager.queue)
    user.finish()
    assert [status(run) for run in first.parent.iterdir()] == ["complete"] * 3
    user.tab("Runs")
    user.settle()
    user.look("history")
    user.type(window.runs.search, "anneal")
    items = [window.runs.list.item(row) for row in range(3)]
    assert [item.text().split()[0] for item in items if not item.isHidden()] == [first.name]
    user.audit(timed=False)


def test_a_wafer_from_its_form_to_its_yield(user, tmp_path):
    window, viewer = user.window, user.window.viewer
    dead = [{"kind": "open", "device": "x1y0-s0"}]
    bench = two_smus(wafer={"dead": 0}, faults=dead) | {"prober": {"driver": "velox"}}
    user.set_up([TRANSFER], bench)
    user.pick(window.recipe.add, "A wafer")
    user.settle()
    form = window.recipe.wafer
    user.click(form.ends[0])
    user.hands.wheel(form.ends[0])
    assert [end.value() for end in form.ends] == [0, 2, 0, 1]
    user.pick(window.recipe.add, "A specification")
    user.fill(window.recipe.specification.form, dirac_point="> -1")
    user.press(form, "None")
    centres = {die: form.map.box(die).center().toPoint() for die in ((0, 0), (2, 0), (1, 1))}
    user.drag(form.map, centres[0, 0], centres[2, 0])
    user.click(form.map, centres[1, 1])
    user.settle()
    assert "on 4 devices" in window.recipe.verdict.text()
    user.look("wafer-form")
    run = user.start()
    user.finish()
    user.look("wafer-map")
    said = viewer.summary.text().replace("\xa0", " ")
    assert said.startswith("Yield 75 % of 4 devices") and "3 of 4 pass" in said
    tiles = user.chart("Dirac").chart.tiles
    assert dict(zip(tiles.picks, tiles.ground, strict=True))["x1y0-s0"] == FAILED
    user.click_at(user.chart("Dirac"), 1.0, 0.0)
    assert "x1y0-s0 has failed: open" in viewer.failure.text() and viewer.failure.isVisible()
    assert all(each.symbol for each in user.chart("Transfer curves").chart.series)
    user.look("wafer-failed")
    user.click_at(user.chart("Dirac"), 1.0, 1.0)
    assert user.chart("Transfer curves of x1y1-s0")
    user.turn_to("Devices")
    user.look("wafer-devices")
    user.save_as(viewer.export, tmp_path / "devices.xlsx")
    exported = pd.read_excel(tmp_path / "devices.xlsx").set_index("Device")
    stored = gfetlab.table(run).set_index("device")
    for ours, theirs in (("", ""), ("Error of ", "_error")):
        expected = 1e3 * stored[f"dirac_point{theirs}"]
        np.testing.assert_allclose(exported[f"{ours}Dirac point (mV)"], expected)
    listed = {row[0]: row[1] for row in viewer.listing.rows.rows}
    assert listed == {"x0y0-s0": "ok", "x1y0-s0": "open", "x2y0-s0": "ok", "x1y1-s0": "ok"}

    # At no moment does a plot show another device than the one that is named above it.
    titles = set()
    viewer.shown.connect(
        lambda view: titles.update(
            w.chart.title for w in viewer.grid.widgets[1] if w.chart and view.device == "x2y0-s0"
        )
    )
    cell = viewer.listing.visualRect(viewer.listing.rows.index([*listed].index("x2y0-s0"), 0))
    user.click(viewer.listing.viewport(), cell.center())
    user.key("Return")
    user.settle()
    assert all("x2y0-s0" in title for title in titles)
    stored = rows(run / "x2y0-s0" / "01-transfer.csv")["Id (A)"]
    drawn = user.series("Transfer curves of x2y0-s0", "Vds 40 mV (transfer)")
    np.testing.assert_allclose(drawn.y, stored)


def test_two_files_give_a_table_of_differences(user, tmp_path):
    window, vgs = user.window, np.linspace(-0.4, 0.6, 51)
    noise = np.random.default_rng(0).normal(1, 1e-3, (2, vgs.size))
    for name, shift, scatter in zip(("after", "before"), (0.03, 0), noise, strict=True):
        table = np.c_[vgs, 0 * vgs + 0.04, current(vgs - shift, 0.04) * scatter]
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header="Vgs (V),Vds (V),Id (A)")
        user.click(window.runs.open_files)
        user.choose_file(tmp_path / f"{name}.csv")
    user.click_row(window.runs.list, 1, tick=True)
    user.settle()
    user.look("overlay")
    drawn = [each for each in user.chart("Transfer curves").chart.series if each.notes]
    assert [(each.label.split(",")[0], each.large) for each in drawn] == [
        ("after.csv", True),
        ("before.csv", False),
    ]
    user.turn_to("Differences")
    user.look("differences")
    quantity, shift, *_, other = window.viewer.listing.rows.rows[0]
    value, error = map(float, re.match(r"(\S+) ± (\S+) \*", shift).groups())
    assert (quantity, other) == ("Dirac point (mV)", "after.csv")
    assert abs(value - 30) < 3 * error < 5
    assert "after.csv minus before.csv" in window.viewer.view.caption


def test_the_s_parameter_example_has_a_smith_chart(user):
    user.settle()
    user.menu("Examples", "An RF transistor")
    user.settle()
    user.pick(user.window.recipe.new, "S-parameters")
    user.fill(user.window.recipe.steps[0], vgs="0.5 V, 1 V", vds="0.5 V")
    run = user.start()
    user.finish()
    user.look("s-parameters")
    s11 = user.series("Smith chart", "S11")
    assert status(run) == "complete" and s11.x[0] > 0.9 and s11.y[-1] < 0


def test_what_is_said_of_the_outputs_and_the_time_left_is_true_now(user):
    window, header = user.window, user.window.header
    user.set_up([TRANSFER | {"vgs": "0.3:0.5:0.001", "delay": 15}], two_smus(SLEW), speed="30")
    points, readings = [], user.collect("Id")
    window.manager.news.connect(lambda news: isinstance(news, PointMessage) and points.append(news))
    tabs = window.viewer.tabs
    user.start()
    # All of that is ramp and delay.
    user.wait(lambda: points)
    assert len(readings - {"–"}) > 1
    where = tabs.mapTo(window, tabs.rect().topLeft())
    user.click(header.pause)
    user.wait(lambda: window.manager.state is State.PAUSED and "Outputs\noff" in user.words)
    user.look("paused")
    assert window.viewer.name.text().endswith("paused")
    paused, done = window.manager.clock, len(points)
    user.wait(lambda: window.manager.clock > paused + 40)
    user.click(header.pause)
    user.wait(lambda: len(points) > done)
    said = user.words.lower()
    assert "outputs\non" in said and "pause" not in said and "outputs off" not in said
    assert points[done].seconds_left == pytest.approx(points[done - 1].seconds_left, rel=0.2)
    user.click(header.abort)
    user.finish()
    assert user.notice and tabs.mapTo(window, tabs.rect().topLeft()) == where


def test_a_leakage_trip_is_not_called_complete(user):
    leak = [{"kind": "leaky"}]
    user.set_up([TRANSFER], two_smus(faults=leak))
    user.start()
    user.finish()
    user.look("leak")
    assert "leak" in user.notice and user.window.notice.objectName() == "warning"
    assert "A1 has failed: leaky" in user.words and not user.headline
    assert "complete" not in user.words + user.window.runs.list.item(0).text()


def test_outputs_off_works_from_every_page_and_dialog(user, tmp_path):
    window = user.window
    user.set_up([TRANSFER], two_smus())
    user.settle()
    places = {
        "a field": lambda: user.click(window.recipe.device.entries["name"].widget),
        "a list's choices": lambda: user.click(window.bench.speeds),
        "a button's menu": lambda: user.click(window.recipe.add),
        "a file dialog": lambda: user.click(window.runs.open_files),
        "the bench's form": lambda: user.click(window.bench.edit),
        "a question": window.close,
    }
    for name, go_there in places.items():
        user.type(window.manual.levels["gate"], "10 mV\r")
        user.wait(lambda: user.reading("Vgs") == "10 mV")
        go_there()
        user.key("F12")
        user.wait_for(State.READY)
        assert window.header.outputs.text() == "Outputs\noff", name
        user.audit(timed=False)
        user.key("Escape")
    user.click(window.bench.calibrate)
    user.click(window.header.off)
    user.wait(lambda: "at zero and off" in user.notice)
