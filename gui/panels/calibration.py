"""A calibration in the middle of the window: its steps, and then its numbers and problems."""

from collections.abc import Sequence
from html import escape

from PyQt5.QtWidgets import QProgressBar, QPushButton, QTextBrowser, QWidget

from gfetlab.gui.processes.bench import CalibrationFound
from gfetlab.gui.widgets.theme import QUIET, ElidedLabel, column, label, restyle, row, say

_BACK = "Take the resistor's cables back to the device."


class CalibrationPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._steps: Sequence[str] = ()
        self._begun = 0
        self.title, self.verdict = ElidedLabel(style="heading"), label(wrap=True)
        self.bar = QProgressBar(textVisible=False, maximumHeight=7)
        self.text = QTextBrowser(openLinks=False)
        self.text.document().setDocumentMargin(12)
        self.report, self.leave = QPushButton("Open the report"), QPushButton("Close")
        self.use = QPushButton()
        buttons = row(self.report, None, self.leave, self.use)
        self.setLayout(column(self.title, self.bar, self.verdict, self.text, buttons, margin=4))

    def begin(self, bench: str) -> None:
        self.title.setText(f"Calibration of {bench}")
        self._steps, self._begun = (), 0
        self.text.clear()
        self.bar.setValue(0)
        self._say("Connecting…", "")
        for each in (self.report, self.leave, self.use):
            each.hide()

    def plan(self, steps: Sequence[str]) -> None:
        self._steps = steps
        self.bar.setMaximum(len(steps))
        self._show_steps()

    def next_step(self) -> None:
        self.bar.setValue(self._begun)
        self._begun += 1
        self._show_steps()

    def show_waiting(self, waiting: bool) -> None:
        if self._begun and self.leave.isHidden():
            doing = "waiting for you" if waiting else "measuring. Do not touch the wires"
            self._say(f"Step {self._begun} of {len(self._steps)}: {doing}.", "heading")

    def _show_steps(self) -> None:
        items = []
        for number, step in enumerate(self._steps, start=1):
            style = "font-weight: bold" if number == self._begun else f"color: {QUIET}"
            done = " ✓" if number < self._begun else ""
            items.append(f'<p style="{style}">{number}. {escape(step)}{done}</p>')
        self.text.setHtml("".join(items))

    def show_found(self, found: CalibrationFound, file: str) -> None:
        self.bar.setValue(self.bar.maximum())
        self.text.setHtml(found.html)
        if found.problems:
            count = "1 problem" if found.problems == 1 else f"{found.problems} problems"
            advice = "If the wiring or the resistor was wrong, correct that and calibrate again."
            self._say(
                f"It found {count}. {advice} {file} holds the bench as it was found. {_BACK}",
                "warning",
            )
        else:
            self._say(f"It found no problem. {file} holds the calibrated bench. {_BACK}", "real")
        self.use.setText("Use it all the same" if found.problems else "Use it")
        for each in (self.report, self.leave, self.use):
            each.show()

    def show_failure(self, text: str) -> None:
        self._say(f"{text} No file was written.", "failure")
        self.leave.show()

    def _say(self, text: str, style: str) -> None:
        say(self.verdict, text)
        restyle(self.verdict, style)
