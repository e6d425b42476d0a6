"""The window tells the truth about the outputs, and switches none on but by a deliberate act."""

import json
import threading
from typing import get_args

import pytest
from bench_helpers import SLEW, TRANSFER, terminal_events, write
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QAbstractButton, QApplication, QDialog, QLineEdit
from window_user import status, two_smus

import gfetlab
from gfetlab.gui.processes.jobs import JobKind
from gfetlab.gui.run_manager import State
from gfetlab.gui.widgets.notices import OptionsDialog, Question
from gfetlab.gui.widgets.theme import ClickOnlyButton

SHORT = TRANSFER | {"vgs": [0.0, 0.02, 0.04]}
BUILT_IN = "sim:sg2018-L23"
CHANGE = "Change the bench and measure"


def badge(user):
    """The kind of bench that the top bar shows, and the bench's whole name."""
    return user.window.header.bench.text().split("\n")[0], user.window.manager.shown.title


def drain_in_the_log(folder):
    return [(volts, on) for _, name, volts, on in terminal_events(folder) if name == "drain"][-1]


def stopped_run(user, queue=0):
    """A run that has one point, with so many more waiting in the queue."""
    user.hold_points()
    run = user.start()
    user.wait(lambda: user.window.header.bar.value())
    for count in range(1, queue + 1):
        user.click(user.window.header.start)
        user.wait(lambda count=count: len(user.window.manager.queue) == count)
    user.click(user.window.header.off)
    user.finish()
    user.let_go()
    return run


def begin_a_run(user):
    user.click(user.window.header.start)


def begin_a_resume(user):
    user.press(user.window.notice, "Resume")


def begin_a_replay(user):
    user.click(user.window.runs.replay)
    user.press(user.shown(OptionsDialog), "OK")


def begin_manual_control(user):
    user.type(user.window.manual.levels["drain"], "40 mV\r")


def begin_a_calibration(user):
    user.click(user.window.bench.calibrate)
    user.fill(user.shown(OptionsDialog).form, resistor="1 kohm")
    user.press(user.shown(OptionsDialog), "OK")
    user.wait(user.window.request.isVisible)
    assert user.lamp == "off"
    user.press(user.window.request, "Done, go on")


def begin_a_test(user):
    user.click(user.window.bench.edit)
    user.click(user.window.setup.editor.test)


WAYS_TO_BEGIN = {
    "run": begin_a_run,
    "resume": begin_a_resume,
    "replay": begin_a_replay,
    "manual": begin_manual_control,
    "calibrate": begin_a_calibration,
    "test": begin_a_test,
}


@pytest.mark.parametrize("kind", [kind for kind in get_args(JobKind) if kind != "safe"])
def test_the_top_bar_follows_the_outputs_and_a_silent_source_is_named(user, tmp_path, kind):
    """The drain's time-out is ten minutes, so the alarm cannot have waited for that."""
    user.set_up([SHORT], two_smus(SLEW, terminal_log=str(tmp_path / "terminals.csv")))
    user.settle()
    if kind == "resume":
        stopped_run(user)
    elif kind == "replay":
        user.start()
        user.finish()
    user.hang_drain_at(0.0 if kind == "test" else 0.02)
    WAYS_TO_BEGIN[kind](user)
    user.wait(lambda: user.lamp == "on")
    assert user.window.manager.job.kind == kind and badge(user)[0] == "SIMULATED"
    if kind == "replay":
        # It has no instrument that anybody could switch off.
        user.wait(lambda: user.reading("Vds") not in ("0 V", "–"))
        user.key("F12")
    else:
        user.wait(lambda: user.alarm and drain_in_the_log(tmp_path)[1])
        shown = user.window.manager.status.levels["drain"]
        # The source has not confirmed its last ramp step.
        assert shown == pytest.approx(drain_in_the_log(tmp_path)[0], abs=0.021 * SLEW)
        assert user.reading("Vds") == (f"{1e3 * shown:.4g} mV" if shown else "0 V")
        user.key("F12")
        assert "drain does not answer" in user.alarm and "by hand" in user.alarm
        assert "gate" not in user.alarm and user.lamp != "off"
        assert "output is off" not in user.window.bench.instruments.text()
        user.look(f"silent-{kind}")
    user.let_go()
    user.finish()
    assert user.lamp == "off" and user.reading("Vds") == "0 V" and not user.alarm
    user.audit(timed=False)


def test_outputs_that_were_left_on_are_shown_and_a_silent_one_is_named(
    user, tmp_path, simulators, monkeypatch
):
    user.set_up([SHORT])
    with gfetlab.serve(tmp_path / "bench.toml", tmp_path / "served.toml", speed=30):
        gate, answers = simulators[0].instruments["gate"], threading.Event()
        for command in (":SOUR:VOLT 0.03", ":OUTP ON"):
            gate.handle(command)
        user.window.bench.choose(str(tmp_path / "served.toml"))
        user.settle()
        assert user.lamp == "on"
        user.look("left-on")
        handle = gate.handle
        monkeypatch.setattr(gate, "handle", lambda line: answers.wait() and handle(line))
        try:
            user.key("F12")
            user.wait(lambda: user.alarm)
            assert "gate does not answer" in user.alarm and user.lamp != "off"
        finally:
            answers.set()
        user.finish()
        assert user.lamp == "off" and "at zero and off" in user.notice and not user.alarm
        user.audit(timed=False)


def test_a_job_for_another_bench_asks_first_and_the_window_stays_on_that_bench(user, tmp_path):
    user.set_up([SHORT])
    run = stopped_run(user, queue=1)
    user.restart()
    window, events = user.window, terminal_events(tmp_path)
    assert "bench.toml" in user.notice
    user.tab("Runs")
    user.click_row(window.runs.list, 0)
    user.settle()
    for panel, button, refusal in (
        (window.notice, "Resume", "Return"),
        (window.runs, "Resume", "Space"),
        (window.runs, "Start the queue", "F12"),
    ):
        user.press(panel, button)
        user.hands.activate(user.shown(Question))
        user.key(refusal)
        user.finish()
        assert not user.shown(Question) and badge(user) == ("SIMULATED", BUILT_IN)
    assert terminal_events(tmp_path) == events

    user.click(window.runs.resume)
    user.look("other-bench")
    user.press(user.shown(Question), CHANGE)
    assert badge(user)[1] == "bench.toml"
    user.wait(lambda: not window.manager.queue)
    user.finish()
    assert [status(each) for each in run.parent.iterdir()] == ["complete"] * 2
    assert badge(user)[1] == "bench.toml" and window.bench.bench == str(tmp_path / "bench.toml")

    # A queue does not cross to another bench by itself.
    user.hold_points()
    user.start()
    (tmp_path / "other").mkdir()
    window.bench.choose(str(write(tmp_path / "other" / "other.toml", two_smus())))
    user.click(window.header.start)
    user.wait(lambda: window.manager.queue)
    assert badge(user)[1] == "bench.toml"
    user.let_go()
    user.finish()
    assert len(window.manager.queue) == 1 and not terminal_events(tmp_path / "other")
    assert badge(user)[1] == "other.toml" and "The queue waits" in user.notice
    user.press(window.notice, "Start the queue")
    user.finish()
    assert terminal_events(tmp_path / "other")


def test_nothing_real_is_driven_from_under_the_simulated_badge(user, tmp_path):
    """The "real" bench is a simulator that this test serves, in a file that does not say so."""
    user.set_up([SHORT])
    run, window = stopped_run(user), user.window
    events, file = terminal_events(tmp_path), tmp_path / "bench.toml"
    simulated = file.read_text("utf-8")
    with gfetlab.serve(two_smus(terminal_log=str(tmp_path / "terminals.csv")), "x.toml") as served:
        real = served.model_copy(update={"simulation": None}).as_table()
        for begin in (begin_a_run, begin_manual_control):
            file.write_text(simulated, "utf-8")
            window.bench.choose(str(file))
            user.settle()
            assert badge(user) == ("SIMULATED", "bench.toml")
            write(file, real)
            begin(user)
            user.finish()
            assert "Nothing was started" in user.notice and badge(user)[0] == "REAL BENCH"
        window.bench.choose(BUILT_IN)
        user.settle()

    # A real run whose bench file is gone is not resumed on the addresses in its folder.
    stored = json.loads((run / "run.json").read_text("utf-8"))
    (run / "run.json").write_text(json.dumps(stored | {"simulated": False}), "utf-8")
    file.unlink()
    window.opener.open([run])
    user.settle()
    user.click(window.runs.resume)
    assert "Choose it on the Bench tab" in user.notice and not window.manager.busy
    assert terminal_events(tmp_path) == events


def buttons_and_fields(window):
    """All that a user can press or type in now, each while its tab is in front."""
    for tab in range(window.tabs.count()):
        window.tabs.setCurrentIndex(tab)
        for widget in window.findChildren((QAbstractButton, QLineEdit)):
            if widget.isVisible() and widget.isEnabled():
                yield widget


def test_no_stray_key_switches_an_output_on(user, tmp_path, monkeypatch):
    """Every button and field is tried, in each state in which the bench waits to go on."""
    window, manager, tried = user.window, user.window.manager, set()
    monkeypatch.setattr("gfetlab.gui.opener.QDesktopServices.openUrl", lambda url: True)
    # These would take away what the others need, and cannot switch anything on.
    spared = (
        "Abort",
        "Close",
        "Remove",
        "✕",
        "Table of the listed runs",
        "Use its recipe",
        "Report",
    )

    def press_keys_everywhere():
        state, events = manager.state, terminal_events(tmp_path)
        for widget in buttons_and_fields(window):
            name = widget.accessibleName() if isinstance(widget, QLineEdit) else widget.text()
            # The focus can come to any widget that takes it, when another is hidden or disabled.
            if widget.focusPolicy() == Qt.NoFocus or name in spared or (widget, name) in tried:
                continue
            tried.add((widget, name))
            for key in (Qt.Key_Space, Qt.Key_Return, Qt.Key_Enter):
                QTest.keyClick(widget, key)
            if isinstance(widget, QLineEdit):
                widget.undo()
            for each in filter(None, [QApplication.activePopupWidget(), user.shown(QDialog)]):
                each.close()
            assert manager.state is state, name
        user.wait(lambda: user.workers[1].idle)
        assert manager.state is state and terminal_events(tmp_path) == events
        return {each.text() for each in window.findChildren(ClickOnlyButton) if each.isEnabled()}

    user.set_up([SHORT | {"vgs": "0:0.1:0.01"}])
    begin_manual_control(user)
    user.wait(lambda: user.lamp == "on")
    user.key("F12")
    user.finish()
    stopped_run(user, queue=1)
    user.click(window.bench.edit)
    offered = press_keys_everywhere()
    assert {"Start", "Resume", "Start the queue", "Switch on", "Test the connections"} <= offered

    user.hold_points()
    user.press(window.notice, "Resume")
    user.wait_for(State.MEASURING)
    user.click(window.header.pause)
    user.let_go()
    user.wait(lambda: manager.state is State.PAUSED and user.lamp == "off")
    press_keys_everywhere()
    user.click(window.header.abort)
    user.finish()

    user.click(window.bench.calibrate)
    user.fill(user.shown(OptionsDialog).form, resistor="1 kohm")
    user.press(user.shown(OptionsDialog), "OK")
    user.wait(window.request.isVisible)
    assert "Done, go on" in press_keys_everywhere()
    assert len(tried) > 40 and len(manager.queue) == 1
