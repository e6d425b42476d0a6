"""What a user of other measuring programs expects: a sweep's fields, tables, axes and exports."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from bench_helpers import DEVICE, TRANSFER, rows, terminal_events
from matplotlib.image import imread
from PyQt5.QtCore import QPoint
from PyQt5.QtWidgets import QApplication
from window_user import HALF_SCREEN, SMALL_SCREEN, status, two_smus

import gfetlab
from gfetlab.gui.panels.export import ExportDialog
from gfetlab.gui.run_manager import State
from gfetlab.gui.widgets.notices import OptionsDialog
from gfetlab.gui.widgets.sweep_picture import SweepPicture


def test_a_sweep_is_set_up_measured_read_and_exported(user, tmp_path, monkeypatch):
    window, viewer, opened = user.window, user.window.viewer, []
    monkeypatch.setattr(
        "gfetlab.gui.opener.QDesktopServices.openUrl", lambda url: not opened.append(url)
    )
    user.set_up([TRANSFER | {"vgs": "0:0.1:0.05"}], two_smus(), device={"name": "A1"})
    user.settle()
    step, smus = window.recipe.steps[0], window.recipe.smus
    parts = step.entries["vgs"].widget.parts
    for name, text in (("Start", "-0.3"), ("Stop", "500m"), ("Points", "22")):
        user.type(parts[name], text)
    assert [each.text() for each in parts.values()] == ["-0.3 V", "500 mV", "38.1 mV", "22"]
    assert smus.entries["drain.current_limit"].widget.placeholderText() == "1 mA"
    limit = smus.entries["drain.current_limit"].widget
    place = limit.mapTo(window, QPoint())
    user.fill(smus, drain__current_limit="2 mA")
    user.settle()
    assert (limit.mapTo(window, QPoint()) - place).manhattanLength() <= 2  # Its red border.
    assert "at most 1 mA" in smus.entries["drain.current_limit"].problem.text()
    user.fill(smus, drain__current_limit="300u", drain__nplc="2")
    user.settle()
    levels = np.linspace(-0.3, 0.5, 22)
    np.testing.assert_allclose(step.findChild(SweepPicture).course.vgs, levels, atol=1e-9)
    np.testing.assert_allclose(user.chart("Gate voltage").chart.series[0].y, levels, atol=1e-9)
    assert "width, length, gate capacitance" in window.recipe.warning.text()
    user.look("sweep")
    run = user.start()
    user.finish()
    drain = json.loads((run / "run.json").read_text())["bench"]["drain"]
    assert (drain["current_limit"], drain["nplc"]) == (3e-4, 2)
    stored = rows(run / "A1" / "01-transfer.csv")
    np.testing.assert_allclose(stored["Vgs set (V)"], levels, atol=1e-4)

    assert user.headline["Mobility"] == "needs the sizes"
    user.tab("Model")
    assert not any(row.isVisible() and not row.value.text() for row in window.model.rows)
    user.look("no-sizes")
    user.click(viewer.sizes)
    user.wait(lambda: user.shown(OptionsDialog))
    user.fill(user.shown(OptionsDialog).form, width="40", length="23", gate_capacitance="1.9")
    user.look("sizes")
    user.press(user.shown(OptionsDialog), "OK")
    user.settle()
    mobility = float(user.headline["Mobility"].split()[0])
    assert mobility == pytest.approx(3250, rel=0.05)
    assert mobility == pytest.approx(1e4 * gfetlab.table(run)["mobility"][0], rel=2e-3)

    plot = user.chart("Transfer curves")
    user.click(plot.enlarge)
    user.settle()
    assert not user.chart("Residual")
    user.click(plot.axes)
    dialog = user.shown(OptionsDialog)
    user.fill(dialog.form, x_from="-100 mV", x_to="0.3", y_from="10", y_to="0.1 mA")
    user.look("axes")
    user.press(dialog, "OK")
    np.testing.assert_allclose(plot.view, [(-0.1, 0.3), (1e-5, 1e-4)])
    user.hands.right_click(plot.plot.viewport(), user.place_in(plot, 0.0, 4e-5))
    user.choose(plot.menu, "Read distances from here")
    user.hands.hover(plot.plot.viewport(), user.place_in(plot, 0.2, 6e-5))
    read = [float(words.split()[1]) for words in plot.cursor.text.replace("\n", ",").split(",")]
    np.testing.assert_allclose(read, [200, 60, 200, 20], atol=1)
    user.picture("cursor")

    user.click(plot.export)
    export = user.shown(ExportDialog)
    user.fill(export.form, width="100", height="50", y="Drain current")
    user.press(export, "Points only")
    user.wait(lambda: (p := export.preview.pixmap()) and p.width() == 2 * p.height())
    user.picture("export")
    user.save_as(export.save, tmp_path / "figure.png")
    assert imread(tmp_path / "figure.png").shape[:2] == (1181, 2362)  # At 600 dots per inch.
    user.click(plot.export)
    user.press(export := user.shown(ExportDialog), "Points only")
    user.save_as(export.save, tmp_path / "figure.csv")
    assert list(rows(tmp_path / "figure.csv")) == ["Vgs (V), Vds 40 mV", "Id (A), Vds 40 mV"]

    user.turn_to("Points")
    user.look("points")
    user.click(viewer.copy)
    user.settle()
    user.save_as(viewer.export, tmp_path / "points.xlsx")
    copied = pd.read_csv(io.StringIO(QApplication.clipboard().text()), sep="\t")
    for table in (copied, pd.read_excel(tmp_path / "points.xlsx")):
        np.testing.assert_allclose(table["Id (A)"], stored["Id (A)"], rtol=1e-12)
    user.turn_to("Results")
    user.select(viewer.mapped, "Mobility, by each method")
    user.settle()
    user.look("mobilities")
    user.click(viewer.copy)
    user.settle()
    assert "Peak field-effect" in QApplication.clipboard().text()
    user.click(viewer.folder)
    assert [url.toLocalFile() for url in opened] == [run.as_posix()]

    if not user.is_real:
        user.turn_to("Transfer")
        window.resize(*HALF_SCREEN)
        user.settle()
        user.look("half-screen")
        assert window.width() == HALF_SCREEN[0] and plot.width() > 0.6 * HALF_SCREEN[0]
        user.click(viewer.other_plots)
        assert user.chart("Transconductance").width() > 0.6 * HALF_SCREEN[0]
        window.resize(*SMALL_SCREEN)


def test_many_runs_give_a_table_and_a_trend(user, tmp_path, no_figures):
    window, viewer = user.window, user.window.viewer
    for name, length in (("first", "23 um"), ("second", "46 um")):
        recipe = {"device": DEVICE | {"length": length}, "step": [TRANSFER]}
        gfetlab.run(recipe, two_smus(), tmp_path / "runs" / name)
    user.tab("Runs")
    user.settle()
    user.click(window.runs.table)
    user.settle()
    user.look("many-runs")
    expected = gfetlab.table(tmp_path / "runs")
    user.save_as(viewer.export, tmp_path / "month.csv")
    np.testing.assert_allclose(rows(tmp_path / "month.csv")["mobility"], expected["mobility"])
    user.turn_to("Against length")
    user.select(viewer.mapped, "Mobility")
    user.settle()
    user.look("trend")
    drawn = np.concatenate([each.y for each in user.chart("Mobility against").chart.series])
    np.testing.assert_allclose(sorted(drawn), 1e4 * np.sort(expected["mobility"]))


def test_new_leaves_an_examples_wafer_behind_and_a_wrong_file_is_named(user, tmp_path):
    window = user.window
    user.set_up([TRANSFER])
    window.editor.load(tmp_path / "bench.toml")
    assert "is a bench file, and not a recipe" in user.notice
    user.menu("Examples", "A small wafer")
    user.settle()
    assert not user.notice and window.recipe.wafer
    window.bench.choose(str(tmp_path / "bench.toml"))
    user.settle()
    user.look("wafer-without-a-prober")
    user.pick(window.recipe.new, "Transfer curve")
    user.settle()
    assert window.recipe.read()[0].keys() == {"device", "step"}
    assert not window.editor.latest.problems


def test_a_new_start_does_not_release_a_queue_that_a_stop_has_held(user):
    window, manager = user.window, user.window.manager
    user.set_up([TRANSFER])
    user.hold_points()
    user.start()
    user.wait_for(State.MEASURING)
    user.click(window.header.start)
    user.wait(lambda: manager.queue)
    user.key("F12")
    user.let_go()
    user.finish()
    (held,) = manager.queue
    user.fill(window.recipe.smus, drain__current_limit="20 uA")
    user.fill(window.recipe.steps[0], vgs="0.1, 0.5")
    careful = user.start()
    user.finish()
    assert status(careful) == "complete" and not held.folder.exists() and manager.queue == [held]
    assert window.viewer.summary.text().startswith("1 of these 2 points were at the current limit")
    user.tab("Runs")
    assert window.runs.start_queue.isEnabled()


def test_only_what_is_shown_as_set_reaches_the_device(user, tmp_path):
    window, manual, editor = user.window, user.window.manual, user.window.setup.editor
    user.set_up([TRANSFER])
    user.type(manual.levels["gate"], "100 mV\r")
    user.wait(lambda: user.reading("Vgs") == "100 mV")
    user.type(manual.levels["gate"], "-0.9")
    user.click(manual.levels["drain"])
    user.key("Up")
    user.wait(lambda: user.reading("Vds") == "10 mV")
    assert manual.levels["gate"].property("pending") and user.reading("Vgs") == "100 mV"

    user.fill(window.recipe.smus, drain__current_limit="10 uA")
    user.type(manual.levels["gate"], "0.2\r")
    user.wait(lambda: "Nothing was set" in manual.problem.text())
    assert "drain 1 mA" in manual.current_limits.text()
    user.look("manual-limits")
    user.key("F12")
    user.finish()
    assert "drain 10 µA" in manual.current_limits.text()
    events = terminal_events(tmp_path)
    gate = [volts for _, name, volts, _ in events if name == "gate"]
    assert min(gate) > -0.01 and max(gate) < 0.11

    user.click(window.bench.edit)
    user.fill(editor.forms[0], limits="-0.2 to 0.2")
    user.click(window.header.start)
    user.settle()
    assert "Save it, or close it" in window.recipe.verdict.text()
    assert terminal_events(tmp_path) == events and not (tmp_path / "runs").exists()


def test_an_export_has_the_points_that_the_screen_leaves_out(user, tmp_path):
    user.set_up([TRANSFER | {"vgs": "-0.2:0.25:0.001", "rate": "fastest"}], two_smus())
    run = user.start()
    user.finish()
    stored = rows(run / "A1" / "01-transfer.csv")["Id (A)"]
    assert user.series("Transfer", "Vds 40 mV").x.size < stored.size == 451
    user.click(user.chart("Transfer").export)
    user.wait(lambda: user.shown(ExportDialog))
    user.save_as(user.shown(ExportDialog).save, tmp_path / "plot.csv")
    np.testing.assert_allclose(rows(tmp_path / "plot.csv")["Id (A), Vds 40 mV"].dropna(), stored)
