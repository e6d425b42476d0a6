"""The queue, the runs in the folder for runs, and the other runs and files that are open."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape
from pathlib import Path

from PyQt5.QtCore import QSignalBlocker, Qt, pyqtSignal
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QPushButton, QStyle, QWidget

from gfetlab.app.history import LONGEST_NOTE, ListedRun
from gfetlab.basics.quantities import format_duration
from gfetlab.gui.processes.jobs import bench_title
from gfetlab.gui.processes.messages import SourceInfo, status_text
from gfetlab.gui.processes.wording import step_title
from gfetlab.gui.run_manager import RunManager
from gfetlab.gui.widgets.theme import (
    ClickOnlyButton,
    ElidedLabel,
    button,
    column,
    holding,
    label,
    row,
    tool,
)

_KEY = Qt.UserRole
_AROUND_A_BOX = 10
_NOTE_SHOWN = 200


class _List(QListWidget):
    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Ticking a run to overlay it must not also turn to it."""
        item = self.itemAt(event.pos())
        box = self.style().pixelMetric(QStyle.PM_IndicatorWidth) + _AROUND_A_BOX
        if item is not None and event.x() < box:
            item.setCheckState(Qt.Unchecked if item.checkState() else Qt.Checked)
        else:
            super().mousePressEvent(event)


class RunsPanel(QWidget):
    chosen = pyqtSignal(object)
    overlaid = pyqtSignal(tuple)
    wanted = pyqtSignal(object)
    """The folder of a listed run that must now be opened."""
    noted = pyqtSignal(object, str)

    def __init__(self, manager: RunManager) -> None:
        super().__init__()
        self._manager = manager
        self.sources: dict[str, SourceInfo] = {}
        self.listed: dict[str, ListedRun] = {}
        self._noting: str | None = None
        self.search = QLineEdit(
            placeholderText="Search names, dates and notes", clearButtonEnabled=True
        )
        self.search.textChanged.connect(self._filter)
        self.note = QLineEdit(placeholderText="A note on this run", maxLength=LONGEST_NOTE)
        self.note.editingFinished.connect(self.keep_note)
        self.list = _List(spacing=2, horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff)
        self.list.currentItemChanged.connect(self._on_choice)
        self.list.itemChanged.connect(self._on_tick)
        self.open_run, self.open_files = QPushButton("Open run…"), QPushButton("Open files…")
        self.open_files.setToolTip("Data from other programs")
        self.resume = ClickOnlyButton("Resume", "Measure what this run lacks")
        self.replay = QPushButton("Replay…", toolTip="Run it again from its recorded data")
        self.report = QPushButton("Report", toolTip="Open its report in the browser")
        self.recipe = QPushButton("Use its recipe", toolTip="Put its recipe into the forms")
        self.options = QPushButton("Options…", toolTip="Give the sizes, or what else it lacks")
        self.table = QPushButton("Table of the listed runs")
        self.table.setToolTip("Every value of every device, and plots of them against the date")
        self.remove = QPushButton("Close", toolTip="Stop showing it. Its files stay.")
        self.queue = QListWidget(maximumHeight=110, horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff)
        self.start_queue = ClickOnlyButton("Start the queue")
        self.withdraw = button("Remove", self._withdraw)
        self.earlier = tool("↑", lambda: self._move(-1), "Earlier in the queue")
        self.later = tool("↓", lambda: self._move(1), "Later in the queue")
        self.queue.currentRowChanged.connect(self._enable_queue)
        title = row(label("Queue", "heading"), None, self.earlier, self.later)
        queued = [title, self.queue, row(self.start_queue, self.withdraw)]
        self._queue_card = holding(column(*queued, margin=7), "card")
        opened = column(
            row(self.open_run, self.open_files),
            self.search,
            self.list,
            ElidedLabel("Tick others to compare with this one.", "quiet"),
            self.note,
            row(self.resume, self.replay, self.report),
            row(self.recipe, self.options, self.remove),
            self.table,
            margin=7,
        )
        self.setLayout(column(self._queue_card, holding(opened, "card"), margin=6))
        self.layout().setStretch(1, 1)
        manager.changed.connect(self._show_queue)
        self._show_queue()

    @property
    def current(self) -> SourceInfo | None:
        item = self.list.currentItem()
        return None if item is None else self.sources.get(item.data(_KEY))

    @property
    def in_sight(self) -> list[Path]:
        """The folders of the listed runs that the search has left."""
        items = self._items().items()
        return [
            self.listed[k].folder for k, item in items if k in self.listed and not item.isHidden()
        ]

    def _items(self) -> dict[str, QListWidgetItem]:
        items = (self.list.item(index) for index in range(self.list.count()))
        return {item.data(_KEY): item for item in items}

    def _ticked(self) -> tuple[str, ...]:
        items = self._items().items()
        return tuple(key for key, item in items if item.checkState() and key in self.sources)

    def untick_all(self) -> None:
        for item in self._items().values():
            item.setCheckState(Qt.Unchecked)

    def _on_tick(self, item: QListWidgetItem) -> None:
        if item.checkState() and (key := item.data(_KEY)) not in self.sources:
            self.wanted.emit(self.listed[key].folder)
        self.overlaid.emit(self._ticked())

    def _new_item(self, key: str, place: int) -> QListWidgetItem:
        item = QListWidgetItem()
        item.setData(_KEY, key)
        item.setCheckState(Qt.Unchecked)
        self.list.insertItem(place, item)
        return item

    def _describe(self, item: QListWidgetItem) -> None:
        key = item.data(_KEY)
        source, run = self.sources.get(key), self.listed.get(key)
        known = source or run
        assert known is not None
        name = source.name if source else self.listed[key].folder.name
        facts = [status_text(known)]
        if run is not None:
            facts += [step_title({"procedure": each}) for each in run.procedures]
        if len(known.devices) > 1:
            facts.append(f"{len(known.devices)} devices")
        if known.simulated:
            facts.append("simulated")
        lines = [name, ", ".join(facts)]
        if run is not None and run.note:
            lines.append(" ".join(run.note.split())[:_NOTE_SHOWN])
        with QSignalBlocker(self.list):
            item.setText("\n".join(lines))
            item.setToolTip("<br>".join(f"<nobr>{escape(line)}</nobr>" for line in lines))

    def _filter(self) -> None:
        search = self.search.text()
        for key, item in self._items().items():
            run, words = self.listed.get(key), search.casefold().split()
            in_sight = all(word in item.text().casefold() for word in words)
            item.setHidden(not (in_sight or (run is not None and run.matches(search))))

    def show_listed(self, runs: Sequence[ListedRun]) -> None:
        """List these runs. Any that is open stays in the list, whichever folder it is in."""
        before, items = self.listed, self._items()
        self.listed = {key: run for key, run in before.items() if key in self.sources}
        self.listed |= {str(run.folder): run for run in runs}
        with QSignalBlocker(self.list):
            for key in items.keys() - self.listed.keys() - self.sources.keys():
                self.list.takeItem(self.list.row(items[key]))
        anchor = self.list.count()
        for key in reversed(self.listed):
            if key in items:
                anchor = self.list.row(items[key])
            if key not in items or before.get(key) != self.listed[key]:
                self._describe(items.get(key) or self._new_item(key, anchor))
        self._filter()
        self._enable()

    def add(self, source: SourceInfo, show: bool) -> None:
        fresh = source.key not in self.sources
        self.sources[source.key] = source
        if source.listed is not None:
            self.listed[source.key] = source.listed
        item = self._items().get(source.key) or self._new_item(source.key, 0)
        self._describe(item)
        if show:
            item.setHidden(False)
            self.list.setCurrentItem(item)
        if item is self.list.currentItem():
            self._on_choice()
        if fresh and item.checkState():
            self.overlaid.emit(self._ticked())

    def keep_note(self) -> None:
        key = self._noting or ""
        if self.note.isModified() and (run := self.listed.get(key)):
            self.note.setModified(False)
            self.listed[key] = replace(run, note=self.note.text().strip())
            self._describe(self._items()[key])
            self.noted.emit(run.folder, self.note.text())

    def turn_to(self, key: str | None) -> None:
        self.list.setCurrentItem(self._items().get(key or ""))

    def drop(self, key: str) -> None:
        del self.sources[key]
        item = self._items()[key]
        self.list.setCurrentItem(None)
        if key in self.listed:
            item.setCheckState(Qt.Unchecked)
        else:
            self.list.takeItem(self.list.row(item))
        self.overlaid.emit(self._ticked())

    def _on_choice(self) -> None:
        item = self.list.currentItem()
        if (key := item and item.data(_KEY)) != self._noting:
            self.keep_note()
        if not self.note.isModified():
            self._noting = key
            self.note.setText(self.listed[key].note if key in self.listed else "")
        self._enable()
        if item is not None and key not in self.sources:
            self.wanted.emit(self.listed[key].folder)
        self.chosen.emit(self.current)

    def _enable(self) -> None:
        source, manager = self.current, self._manager
        jobs = filter(None, [manager.job, *manager.queue])
        taken = source is not None and any(job.folder == source.folder for job in jobs)
        is_run = bool(source and source.folder)
        self.resume.setEnabled(bool(source and source.resumable) and not taken)
        self.replay.setEnabled(is_run and not taken)
        self.recipe.setEnabled(is_run)
        self.note.setEnabled(self._noting in self.listed)
        has_devices = bool(source and source.devices)
        self.options.setEnabled(has_devices and not taken)
        self.report.setEnabled(has_devices)
        self.table.setEnabled(bool(self.in_sight))
        self.remove.setEnabled(source is not None and not taken)

    def _show_queue(self) -> None:
        manager, texts = self._manager, []
        for job in manager.queue:
            steps = (
                ", ".join(step_title(e.as_table()) for e in job.recipe.step)
                if job.recipe
                else job.kind
            )
            length = f", {format_duration(job.seconds)}" if job.seconds else ""
            bench = f", on {bench_title(job.bench)}" if job.bench else ""
            texts.append(f"{job.folder.name}\n{steps}{length}{bench}")
        if texts != [self.queue.item(index).text() for index in range(self.queue.count())]:
            self.queue.clear()
            self.queue.addItems(texts)
        self._queue_card.setVisible(bool(manager.queue))
        self.start_queue.setEnabled(not manager.busy)
        self._enable_queue()
        self._enable()

    def _enable_queue(self) -> None:
        for each in (self.withdraw, self.earlier, self.later):
            each.setEnabled(self.queue.currentRow() >= 0)

    def _move(self, by: int) -> None:
        self.queue.setCurrentRow(self._manager.move(self.queue.currentRow(), by))

    def _withdraw(self) -> None:
        self._manager.withdraw(self._manager.queue[self.queue.currentRow()])
