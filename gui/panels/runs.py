"""The queue, and the runs and files that are open."""

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QListWidget, QListWidgetItem, QPushButton, QStyle, QWidget

from gfetlab.basics.quantities import format_duration
from gfetlab.gui.processes.messages import SourceInfo
from gfetlab.gui.run_manager import RunManager
from gfetlab.gui.widgets.theme import Line, button, column, holding, label, row

_KEY = Qt.UserRole
_AROUND_A_BOX = 10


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

    def __init__(self, manager: RunManager) -> None:
        super().__init__()
        self._manager = manager
        self.sources: dict[str, SourceInfo] = {}
        self.list = _List(spacing=2, horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff)
        self.list.currentItemChanged.connect(self._on_choice)
        self.list.itemChanged.connect(lambda _: self.overlaid.emit(self._ticked()))
        self.open_run, self.open_files = QPushButton("Open run…"), QPushButton("Open files…")
        self.open_files.setToolTip("Data from other programs")
        self.resume = QPushButton("Resume", toolTip="Measure what this run lacks")
        self.replay = QPushButton("Replay…", toolTip="Run it again from its recorded data")
        self.report = QPushButton("Report", toolTip="Open its report in the browser")
        self.recipe = QPushButton("Use its recipe", toolTip="Put its recipe into the forms")
        self.options = QPushButton("Options…", toolTip="State what the file lacks")
        self.remove = QPushButton("Close", toolTip="Take it off this list. Its files stay.")
        self.queue = QListWidget(maximumHeight=110, horizontalScrollBarPolicy=Qt.ScrollBarAlwaysOff)
        self.go_on = button("Start the queue", manager.go_on)
        self.withdraw = button("Remove", self._withdraw)
        self.queue.currentRowChanged.connect(lambda at: self.withdraw.setEnabled(at >= 0))
        queued = [label("Queue", "heading"), self.queue, row(self.go_on, self.withdraw)]
        self._queue_card = holding(column(*queued, margin=7), "card")
        opened = column(
            row(self.open_run, self.open_files),
            self.list,
            Line("Tick others to draw them over this one.", "quiet"),
            row(self.resume, self.replay, self.report),
            row(self.recipe, self.options, self.remove),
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

    def _items(self) -> dict[str, QListWidgetItem]:
        items = (self.list.item(index) for index in range(self.list.count()))
        return {item.data(_KEY): item for item in items}

    def _ticked(self) -> tuple[str, ...]:
        return tuple(key for key, item in self._items().items() if item.checkState())

    def add(self, source: SourceInfo, show: bool) -> None:
        self.sources[source.key] = source
        if (item := self._items().get(source.key)) is None:
            item = QListWidgetItem()
            item.setData(_KEY, source.key)
            item.setCheckState(Qt.Unchecked)
            self.list.insertItem(0, item)
        devices = f", {len(source.devices)} devices" * (len(source.devices) > 1)
        item.setText(f"{source.name}\n{source.status}{devices}{', simulated' * source.simulated}")
        if show:
            self.list.setCurrentItem(item)
        if item is self.list.currentItem():
            self._on_choice()

    def turn_to(self, key: str | None) -> None:
        self.list.setCurrentItem(self._items().get(key or ""))

    def drop(self, key: str) -> None:
        del self.sources[key]
        self.list.takeItem(self.list.row(self._items()[key]))
        self.overlaid.emit(self._ticked())
        self._on_choice()

    def _on_choice(self) -> None:
        self._enable()
        self.chosen.emit(self.current)

    def _enable(self) -> None:
        source, manager = self.current, self._manager
        jobs = filter(None, [manager.job, *manager.queue])
        taken = source is not None and any(job.folder == source.folder for job in jobs)
        is_run = bool(source and source.folder)
        self.resume.setEnabled(bool(source and source.resumable) and not taken)
        self.replay.setEnabled(is_run and not taken)
        self.recipe.setEnabled(is_run)
        self.options.setEnabled(source is not None and not is_run)
        self.report.setEnabled(source is not None)
        self.remove.setEnabled(source is not None and not taken)

    def _show_queue(self) -> None:
        manager = self._manager
        self.queue.clear()
        for job in manager.queue:
            length = f", {format_duration(job.seconds)}" if job.seconds else ""
            self.queue.addItem(f"{job.kind.capitalize()} {job.folder.name}{length}")
        self._queue_card.setVisible(bool(manager.queue))
        self.go_on.setEnabled(not manager.busy)
        self.withdraw.setEnabled(False)
        self._enable()

    def _withdraw(self) -> None:
        self._manager.withdraw(self._manager.queue[self.queue.currentRow()])
