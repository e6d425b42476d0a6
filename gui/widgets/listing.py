"""A table that can be sorted and copied. Only the rows in sight cost any time."""

from typing import Any

from PyQt5.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal
from PyQt5.QtGui import QKeyEvent, QKeySequence
from PyQt5.QtWidgets import QApplication, QTableView

from gfetlab.gui.processes.messages import Cell, Listing


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.4g}"


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.listing, self.rows = Listing([], []), list[list[Cell]]()
        self._order = -1, Qt.AscendingOrder

    def rowCount(self, _parent: QModelIndex | None = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: QModelIndex | None = None) -> int:
        return len(self.listing.headings)

    def data(self, index: QModelIndex, role: int = Qt.DisplayRole) -> Any:
        return _text(self.rows[index.row()][index.column()]) if role == Qt.DisplayRole else None

    def headerData(self, section: int, orientation: int, role: int = Qt.DisplayRole) -> Any:
        wanted = role == Qt.DisplayRole and orientation == Qt.Horizontal
        return self.listing.headings[section].replace(" (", "\n(") if wanted else None

    def sort(self, column: int, order: Qt.SortOrder = Qt.AscendingOrder) -> None:
        self._order = column, order
        self.take(self.listing)

    def take(self, listing: Listing) -> None:
        self.beginResetModel()
        self.listing, self.rows = listing, list(listing.rows)
        column, order = self._order
        if 0 <= column < len(listing.headings):
            self.rows.sort(
                key=lambda row: (isinstance(row[column], str), row[column]),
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
        headings.setResizeContentsPrecision(8)
        headings.setDefaultAlignment(Qt.AlignLeft | Qt.AlignVCenter)
        headings.setSortIndicator(-1, Qt.AscendingOrder)
        self.setSortingEnabled(True)
        self.activated.connect(self._choose)

    def display(self, listing: Listing) -> None:
        if listing != self.rows.listing:
            position = self.verticalScrollBar().value()
            self.rows.take(listing)
            self.resizeColumnsToContents()
            self.verticalScrollBar().setValue(position)

    def _choose(self, index: QModelIndex) -> None:
        if self.rows.listing.of_devices:
            self.device_chosen.emit(self.rows.rows[index.row()][0])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not event.matches(QKeySequence.Copy):
            super().keyPressEvent(event)
            return
        chosen = sorted(index.row() for index in self.selectionModel().selectedRows())
        lines = [self.rows.listing.headings, *(self.rows.rows[row] for row in chosen)]
        QApplication.clipboard().setText("\n".join("\t".join(map(_text, each)) for each in lines))
