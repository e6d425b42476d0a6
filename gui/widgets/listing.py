"""A table that can be sorted and copied. Only the rows in sight cost any time."""

from typing import Any

from PyQt5.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QKeyEvent, QKeySequence
from PyQt5.QtWidgets import QApplication, QTableView

from gfetlab.basics.textfile import cell_text
from gfetlab.charts.chart import FAILED
from gfetlab.gui.processes.messages import Cell, Listing, Measured, cell_shown
from gfetlab.results.status import FAILURES

_WIDEST, _AROUND_A_TEXT = 600, 22
_FAILED = {*FAILURES, "fail", "fail, marginal"}
_VERDICTS = ("Status", "Specification")


def _in_full(cell: Cell) -> str:
    """Give a cell for the clipboard, with every digit."""
    value = cell.value if isinstance(cell, Measured) else cell
    return cell_text(" ".join(value.split())) if isinstance(value, str) else repr(value)


def _rank(cell: Cell) -> tuple[bool, str | float]:
    return isinstance(cell, str), cell.value if isinstance(cell, Measured) else cell


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.listing, self.rows = Listing([], []), list[list[Cell]]()
        self._verdicts: list[int] = []
        self._order = -1, Qt.AscendingOrder

    def rowCount(self, _parent: QModelIndex | None = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: QModelIndex | None = None) -> int:
        return len(self.listing.headings)

    def data(self, index: QModelIndex, role: int = Qt.DisplayRole) -> Any:
        own = self.rows[index.row()]
        if role == Qt.BackgroundRole and any(own[at] in _FAILED for at in self._verdicts):
            return QColor(FAILED).lighter(115)
        return cell_shown(own[index.column()]) if role == Qt.DisplayRole else None

    def headerData(self, section: int, orientation: int, role: int = Qt.DisplayRole) -> Any:
        wanted = role == Qt.DisplayRole and orientation == Qt.Horizontal
        return self.listing.headings[section].replace(" (", "\n(") if wanted else None

    def sort(self, column: int, order: Qt.SortOrder = Qt.AscendingOrder) -> None:
        self._order = column, order
        self.take(self.listing)

    def take(self, listing: Listing) -> None:
        self.beginResetModel()
        self.listing, self.rows = listing, list(listing.rows)
        self._verdicts = [at for at, name in enumerate(listing.headings) if name in _VERDICTS]
        column, order = self._order
        if 0 <= column < len(listing.headings):
            self.rows.sort(
                key=lambda row: _rank(row[column]),
                reverse=order == Qt.DescendingOrder,
            )
        self.endResetModel()


class ListingView(QTableView):
    device_chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__(alternatingRowColors=True, showGrid=False, wordWrap=False)
        self.rows = _Rows()
        self.setModel(self.rows)
        self.setSelectionBehavior(QTableView.SelectRows)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 8)
        headings = self.horizontalHeader()
        headings.setDefaultAlignment(Qt.AlignLeft | Qt.AlignVCenter)
        headings.setSortIndicator(-1, Qt.AscendingOrder)
        self.setSortingEnabled(True)
        self.activated.connect(self._choose)

    def display(self, listing: Listing) -> None:
        if listing != self.rows.listing:
            bar, before = self.verticalScrollBar(), self.rows.listing
            position, same = bar.value(), listing.headings == before.headings
            at_the_end = 0 < position == bar.maximum()
            self.rows.take(listing)
            if not same or listing.longest != before.longest:
                self._fit_columns(listing)
            if same and at_the_end:
                self.scrollToBottom()
            else:
                bar.setValue(position if same else 0)

    def _fit_columns(self, listing: Listing) -> None:
        room, headings = self.fontMetrics().horizontalAdvance, self.horizontalHeader()
        for at, text in enumerate(listing.longest):
            wanted = max(room(text) + _AROUND_A_TEXT, headings.sectionSizeHint(at))
            self.setColumnWidth(at, min(wanted, _WIDEST))

    def _choose(self, index: QModelIndex) -> None:
        if self.rows.listing.of_devices:
            self.device_chosen.emit(self.rows.rows[index.row()][0])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not event.matches(QKeySequence.Copy):
            super().keyPressEvent(event)
            return
        chosen = sorted(index.row() for index in self.selectionModel().selectedRows())
        lines = [self.rows.listing.headings, *(self.rows.rows[row] for row in chosen)]
        QApplication.clipboard().setText(
            "\n".join("\t".join(map(_in_full, each)) for each in lines)
        )
