"""Beside the Time page: setting a mark, and the marks so far with the shift at each."""

from collections.abc import Sequence
from datetime import timedelta

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QLineEdit, QListWidget, QListWidgetItem, QPushButton

from gfetlab.analysis.tracking.marks import Mark
from gfetlab.gui.processes.messages import MarkRow
from gfetlab.gui.widgets.theme import ClickOnlyButton, column, holding, label, row, say

_WIDTH = 250


class MarksPanel(QFrame):
    def __init__(self) -> None:
        super().__init__(objectName="card")
        self.setFixedWidth(_WIDTH)
        self.rows: Sequence[MarkRow] = ()
        self.text = QLineEdit(placeholderText="What happens, as in: rinse")
        self.dose = QLineEdit(placeholderText="Dose, as in 10 nM")
        self.set = QPushButton("Mark (F9)", toolTip="Put this event on the time axis")
        self.list = QListWidget(horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff, spacing=1)
        self.list.currentRowChanged.connect(self._enable)
        self.note = label(style="quiet", wrap=True)
        self.add = QPushButton("Add…", toolTip="Set a mark at an earlier time")
        self.correct, self.remove = QPushButton("Correct…"), QPushButton("Remove")
        self.finish = ClickOnlyButton(
            "Finish the run now", "Ramp down and write the report. The run counts as finished."
        )
        self._marking = holding(column(self.text, row(self.dose, self.set), gap=4))
        editing = row(self.add, self.correct, self.remove, gap=3)
        for each in (self.add, self.correct, self.remove):
            each.setMinimumWidth(10)
        title = label("Marks, and the shift at each", "heading")
        self.setLayout(
            column(title, self._marking, self.list, self.note, editing, self.finish, margin=6)
        )
        self._enable()

    @property
    def chosen(self) -> Mark | None:
        place = self.list.currentRow()
        return self.rows[place].mark if 0 <= place < len(self.rows) else None

    def display(self, rows: Sequence[MarkRow], running: bool, ours: bool) -> None:
        """Only a run that is `running` takes a mark now, and only one of `ours` can be finished."""
        self._marking.setVisible(running)
        self.finish.setVisible(ours)
        if rows == self.rows:
            return
        if [each.mark for each in rows] != [each.mark for each in self.rows]:
            self.list.clear()
            for _ in rows:
                QListWidgetItem(self.list)
            self.list.scrollToBottom()
        self.rows = rows
        for place, each in enumerate(rows):
            item = self.list.item(place)
            time = timedelta(seconds=round(each.mark.time))
            item.setText(f"{time}  {each.mark.label}\n    {each.shift}")
            item.setToolTip(each.note)
        self._enable()

    def _enable(self) -> None:
        for each in (self.correct, self.remove):
            each.setEnabled(self.chosen is not None)
        # It is of the chosen mark, or else of the latest.
        say(
            self.note,
            self.rows[min(self.list.currentRow(), len(self.rows) - 1)].note if self.rows else "",
        )
