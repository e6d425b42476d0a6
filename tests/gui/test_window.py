"""The window as a user works it, with its real worker processes and the simulator's own record."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from bench_helpers import (
    DEVICE,
    NOISE,
    ROOT,
    TRANSFER,
    audit,
    rows,
    terminal_events,
    wait_until,
    write,
)
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QDialogButtonBox
from window_user import BRISK, LONG_RECORD, noise_bench, status, two_smus

import gfetlab
from gfetlab.gui.panels.export import ExportDialog
from gfetlab.gui.run_manager import State
from gfetlab.gui.widgets.notices import OptionsDialog, Question
from gfetlab.setup.recipe import load_recipe

SWEEP = NOISE | {"vgs": "-0.3:0.5:0.1"}
LONG_DELAY = TRANSFER | {"vgs": 0.3, "delay": 30_000}


def test_a_run_its_plots_the_model_panel_a_replay_and_an_overlay(user, tmp_path, monkeypatch):
    window = user.window
    user.set_up([SWEEP], noise_bench())
    run = user.start()
    user.finish()
    user.audit()
    table = rows(run / "A1" / "01-noise.csv")
    assert status(run) == "complete" and len(table) == 9 and "complete" in user.notice
    opened = []
    monkeypatch.setattr("gfetlab.gui.opener.QDesktopServices.openUrl", opened.append)
    user.click(window.runs.report)
    user.settle()
    assert [url.toLocalFile() for url in opened] == [(run / "report.html").as_posix()]
    window.notice.hide()

    points = user.series("Noise", "Vds 40 mV")
    np.testing.assert_allclose(points.y, table["Noise"])
    np.testing.assert_allclose(points.error, table["Noise error"])
    user.click_at(user.chart("Noise"), points.x[1], points.y[1])
    assert user.chart("Spectrum at Vgs -200 mV, Vds 40 mV")
    fit, floor = (user.series("Spectrum", name) for name in ("fit", "floor"))
    level = np.interp(20, fit.x, fit.x * (fit.y - floor.y)) / table["Id (A)"][1] ** 2
    assert level == pytest.approx(table["Noise"][1], rel=0.03)

    # The simulated card has 3250 cm^2/V/s. Typed over, the line leaves the data, and says so.
    user.turn_to("Transfer")
    mobility = user.parameter("mobility")
    assert mobility.shown.value == pytest.approx(3250, rel=0.03) and "±" in mobility.value.text()
    before = user.series("Transfer", "model, Vds 40 mV").y
    user.click(window.model.hold_all)
    user.settle()
    user.type(mobility.value, "1600\r")
    user.settle()
    assert mobility.held.isChecked() and window.model.warning.isVisible()
    assert np.all(user.series("Transfer", "model, Vds 40 mV").y < 0.6 * before)
    user.type(mobility.value, "3 V\r")
    user.settle()
    assert "wrong unit" in window.model.problem.text() and mobility.shown.value == 1600
    user.click(window.model.save)
    user.choose_file(tmp_path / "mine")
    assert gfetlab.load_card(tmp_path / "mine.toml").mobility == pytest.approx(0.16)
    user.click(window.model.release_all)
    user.settle()
    assert not window.model.warning.isVisible()
    np.testing.assert_allclose(user.series("Transfer", "model, Vds 40 mV").y, before)

    user.click(user.chart("Transfer").export)
    user.save_as(user.shown(ExportDialog).save, tmp_path / "plot.csv")
    exported = rows(tmp_path / "plot.csv")
    np.testing.assert_allclose(exported["Id (A), Vds 40 mV"].dropna(), table["Id (A)"])

    user.click(window.runs.replay)
    user.click(user.shown(OptionsDialog).buttons.button(QDialogButtonBox.Ok))
    again = window.manager.job.folder
    user.finish()
    np.testing.assert_allclose(rows(again / "A1" / "01-noise.csv")["Noise"], table["Noise"], 1e-4)
    user.click_row(window.runs.list, 1, tick=True)
    user.settle()
    np.testing.assert_allclose(user.series("Noise", f"{run.name}, Vds 40 mV").y, table["Noise"])

    shutil.rmtree(run / "journal")
    (run / "A1" / "01-noise.csv").write_text("damaged")
    window.opener.open([run])
    user.settle()
    assert "01-noise.csv" in window.viewer.text.toPlainText() and not user.chart("Noise")


def test_the_key_switches_off_in_mid_record_even_with_a_menu_open(user, tmp_path):
    window = user.window
    run = user.into_a_record()
    assert window.header.readings["Vgs"].text() == "300 mV"
    assert window.header.readings["Id"].text().endswith("µA")
    user.click(window.header.start)
    user.wait(lambda: window.manager.queue)
    user.menu("File")
    user.key("F12")
    user.key("Escape")
    user.finish()
    user.audit(timed=False)
    assert status(run) == "aborted" and rows(run / "A1" / "01-noise.csv").empty
    assert window.header.readings["Vgs"].text() == "0 V"
    assert len(window.manager.queue) == 1 and len(list(run.parent.iterdir())) == 1


def test_outputs_off_overtakes_a_start_that_is_still_being_checked(user, tmp_path):
    user.set_up([TRANSFER])
    # No event is handled between the two, so the check's answer cannot come first.
    for button in (user.window.header.start, user.window.header.off):
        QTest.mouseClick(button, Qt.LeftButton)
    user.finish()
    assert not (tmp_path / "runs").exists() and "at zero and off" in user.notice


def test_a_fault_is_a_plain_message_and_resume_finishes_the_run_and_the_queue(user, tmp_path):
    window = user.window
    user.set_up([TRANSFER], two_smus(faults=[{"kind": "disk-full", "at": 1.5}]))
    run = user.start()
    user.finish()
    assert status(run) == "failed" and "No space left" in user.notice
    assert 0 < len(rows(run / "A1" / "01-transfer.csv")) <= 9
    user.audit()
    user.hold_points()
    user.press(window.notice, "Resume")
    user.set_up([TRANSFER | {"vgs": 0.1}])
    user.click(window.header.start)
    user.wait(lambda: window.manager.queue)
    queued = window.manager.queue[0].folder
    user.let_go()
    user.finish()
    assert status(run) == status(queued) == "complete"
    assert list(rows(run / "A1" / "01-transfer.csv")["Point"]) == list(range(9))
    user.audit(timed=False)


def test_a_pause_switches_off_and_closing_asks_first(user, tmp_path):
    window = user.window
    user.set_up([TRANSFER | {"vgs": "-0.3:0.5:0.001", "delay": 6}], speed="30")
    run = user.start()
    user.wait(lambda: window.header.bar.value() > 0)
    user.click(window.header.pause)
    user.wait_for(State.PAUSED)
    user.audit(timed=False)
    paused_at = window.header.bar.value()
    user.click(window.header.pause)
    window.close()
    user.qtbot.keyClick(user.shown(Question), Qt.Key_Return)
    assert not user.shown(Question)
    window.close()
    user.press(user.shown(Question), "Keep measuring")
    user.wait(lambda: window.header.bar.value() > paused_at + 1)
    assert window.isVisible() and terminal_events(tmp_path)[-1][3]
    window.close()
    user.press(user.shown(Question), "Ramp down and close")
    user.wait(lambda: not window.isVisible())
    user.audit(timed=False)
    assert status(run) == "aborted"


BAD_VALUES = [
    ("vgs", "0 V to 2 V step 0.1 V", "beyond the bench's gate limits"),
    ("vds", "0,05 V", "comma"),
    ("vds", "20, 40 mV", "20 alone is 20 V"),
    ("vgs", "-0.4:0.02:0.6", "Did you mean -400 mV to 600 mV step 20 mV?"),
    ("record", "13 V", "wrong unit"),
]


def test_a_bad_value_is_shown_at_its_field_and_nothing_starts(user, tmp_path):
    user.set_up([TRANSFER, NOISE], noise_bench())
    first, second = user.window.recipe.steps
    for key, text, said in BAD_VALUES:
        entry = second.entries[key]
        good = entry.widget.text()
        user.type(entry.widget, text)
        user.click(user.window.header.start)
        user.settle()
        assert said in entry.problem.text() and entry.problem.isVisible(), text
        assert not any(each.problem.text() for each in first.entries.values()), text
        assert not (tmp_path / "runs").exists() and not terminal_events(tmp_path), text
        entry.widget.setText(good)
    user.settle()
    assert not user.notice


def test_recipes_survive_the_forms_and_the_next_day(user, tmp_path):
    window = user.window
    for source in gfetlab.init(tmp_path / "kit"):
        if source.name.startswith("recipe"):
            assert window.editor.load(source)
            window.editor.save(tmp_path / "saved.toml")
            assert load_recipe(tmp_path / "saved.toml") == load_recipe(source), source.name
    user.set_up([TRANSFER], speed="10")
    window.recipe.add_step("noise")
    user.type(window.recipe.steps[1].entries["band"].widget, "2 Hz to 20 Hz")
    user.type(window.recipe.device.entries["name"].widget, "<b>B2")
    user.press(window.recipe, "Save…")
    user.choose_file(tmp_path / "edited.toml")
    edited = load_recipe(tmp_path / "edited.toml")
    assert edited.step[1].band == (2, 20) and edited.device.name == "<b>B2"
    window.close()
    user.open_window()
    assert user.window.recipe.read()[0] == tomllib.loads((tmp_path / "edited.toml").read_text())
    assert user.window.bench.speed == 10 and user.window.bench.bench == "sim:sg2018-L23"
    assert user.window.bench.recent == [str(tmp_path / "bench.toml")]


def test_the_wafer_map_fills_in_and_the_operator_is_asked_at_zero_bias(user, tmp_path):
    window = user.window
    dead = [{"kind": "open", "device": "x1y0-s0"}]
    bench = two_smus(wafer={"dead": 0}, faults=dead) | {"prober": {"driver": "manual"}}
    user.set_up([TRANSFER], bench, wafer={"dies": [[0, 0], [1, 0], [2, 0]]})
    run = user.start()
    seen = []
    while window.manager.busy:
        user.wait(lambda: window.request.isVisible() or not window.manager.busy)
        if window.request.isVisible():
            assert not any({name: on for _, name, _, on in terminal_events(tmp_path)}.values())
            user.wait(lambda: window.viewer.settled and user.chart("Dirac"))
            seen.append(
                sum("Dirac point" in note for note in user.chart("Dirac").chart.tiles.notes)
            )
            user.press(window.request, "Done, go on")
    user.settle()
    assert seen[:2] == [0, 1]
    assert user.series("Dirac", "open").x.tolist() == [pytest.approx(1)]
    user.click_at(user.chart("Dirac"), 2.0, 0.0)
    stored = rows(run / "x2y0-s0" / "00-screen.csv")["Id (A)"]
    np.testing.assert_allclose(
        user.series("Transfer curves of x2y0-s0", "Vds 40 mV (screen)").y, stored
    )


def test_a_file_that_lacks_something_asks_for_it(user, tmp_path):
    vgs = np.linspace(-0.4, 0.6, 51)
    current = gfetlab.evaluate_model("sg2018-L23", vgs, 0.04)["id_A"]
    np.savetxt(tmp_path / "bare.txt", np.c_[vgs, 0 * vgs + 7, 2 * current, current])
    user.click(user.window.runs.open_files)
    user.choose_file(tmp_path / "bare.txt")
    dialog = user.shown(OptionsDialog)
    assert "“Columns”" in dialog.note.text()
    user.look("file-options")
    given = {"columns": "vgs,_,_,id", "vds": "40 mV", "width": "40 um", "length": "23 um"}
    for key, text in (given | {"gate_capacitance": "1.9 uF/cm2"}).items():
        user.type(dialog.form.entries[key].widget, text)
    user.click(dialog.buttons.button(QDialogButtonBox.Ok))
    user.settle()
    assert not dialog.isVisible()
    assert user.parameter("mobility").shown.value == pytest.approx(3250, rel=0.01)
    user.window.opener.open([tmp_path])
    user.settle()
    assert "is not a run folder" in user.notice


def test_outputs_are_brought_down_when_the_bench_process_is_killed(user, tmp_path):
    user.set_up([LONG_RECORD], noise_bench())
    with gfetlab.serve(tmp_path / "bench.toml", tmp_path / "served.toml", speed=30):
        user.window.bench.choose(str(tmp_path / "served.toml"))
        run = user.start()
        user.wait(lambda: user.chart("Time record, live"))
        user.workers[0].process.kill()
        user.wait(lambda: "at zero and off" in user.notice)
        assert "ended unexpectedly" in user.notice
        user.finish()
        user.audit(timed=False)
    assert gfetlab.status(run).status == "killed" and user.window.runs.resume.isEnabled()


def test_the_window_stays_open_if_the_outputs_cannot_be_switched_off(user, tmp_path):
    # On Windows, each try at a closed port takes a whole time-out.
    bench = two_smus()
    for role in ("gate", "drain"):
        bench[role]["timeout"] = 1
    user.set_up([LONG_DELAY], bench)
    with gfetlab.serve(tmp_path / "bench.toml", tmp_path / "served.toml", speed=30):
        user.window.bench.choose(str(tmp_path / "served.toml"))
        user.start()
        user.wait(lambda: user.window.header.readings["Vds"].text() == "40 mV")
    user.window.close()
    user.press(user.shown(Question), "Ramp down and close")
    user.finish()
    assert user.window.isVisible() and "may still be on" in user.notice and user.alarm


@pytest.mark.skipif(sys.platform == "win32", reason="it needs signals")
def test_ctrl_c_reaches_the_workers_too_and_only_stops_the_run(user, tmp_path):
    run = user.into_a_record()
    for worker in user.workers:
        os.kill(worker.process.pid, signal.SIGINT)
    user.finish()
    user.audit(timed=False)
    assert status(run) == "aborted" and all(each.process.is_alive() for each in user.workers)


STARTS_ITSELF = """
from pathlib import Path
from gfetlab.cli.main import main
from gfetlab.gui.window import Window

def show(window):
    window.editor.load(Path("recipe.toml"))
    Window.showNormal(window)
    window.header.start.click()

Window.show = show
main(["gui", "--bench", "bench.toml"])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs signals and XDG_CONFIG_HOME")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_a_signal_ends_with_the_outputs_off(tmp_path, ending):
    write(tmp_path / "recipe.toml", {"device": DEVICE, "step": [LONG_DELAY]})
    write(tmp_path / "bench.toml", two_smus())
    with subprocess.Popen(
        [sys.executable, "-c", STARTS_ITSELF],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "XDG_CONFIG_HOME": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        log = tmp_path / "terminals.csv"
        wait_until(lambda: log.exists() and "drain,0.04," in log.read_text(), process)
        process.send_signal(getattr(signal, ending))
        errors = process.communicate(timeout=120)[1]
    assert "Traceback" not in errors and (process.returncode == 0 or ending == "SIGKILL")
    audit(tmp_path, timed=False, slew=BRISK)
    assert [status(run) for run in (tmp_path / "gfetlab-runs").iterdir()] == ["aborted"]
