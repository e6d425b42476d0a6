"""The middle of the window: the pages of plots, and what they are of."""

from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QTimer, pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QLineEdit,
    QPushButton,
    QStackedWidget,
    QTabBar,
    QTextBrowser,
    QWidget,
)

from gfetlab.blocks import Banner
from gfetlab.charts.chart import RECORD_TITLE, Chart, Pick, record_chart
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.bench import RecordPiece
from gfetlab.gui.processes.messages import (
    PREVIEW,
    TIME,
    WAFER,
    Selection,
    SourceInfo,
    View,
    status_text,
)
from gfetlab.gui.processes.serving import Failure
from gfetlab.gui.processes.text_page import text_page
from gfetlab.gui.processes.worker import Worker
from gfetlab.gui.widgets.chart_widget import ChartWidget
from gfetlab.gui.widgets.listing import ListingView
from gfetlab.gui.widgets.theme import (
    Choice,
    ElidedLabel,
    ask_where_to_save,
    button,
    column,
    holding,
    label,
    row,
)
from gfetlab.storage.layout import folder_name

# The least times between two views, two charts of one view, and two drawings of a record, in ms.
_VIEW_REST, _CHART_REST, _RECORD_REST = 200, 8, 90
_EXPORTS = "PNG picture (*.png);;PDF (*.pdf);;SVG (*.svg);;Table of the numbers (*.csv)"
_PREVIEW_CAPTION = "Nothing is measured yet. Given a card, lines show what it expects."


class Viewer(QWidget):
    shown = pyqtSignal(object)
    live_wanted = pyqtSignal(object)
    failed = pyqtSignal(object)
    saved = pyqtSignal(object)

    def __init__(self, analysis: Worker[AnalysisProcess]) -> None:
        super().__init__()
        self._analysis = analysis
        self.selection, self.view = Selection(), View("", [], "")
        self.source: SourceInfo | None = None
        self._live: str | None = None
        self._on_screen = PREVIEW
        self._stale = self._asking = False
        self._pieces: list[RecordPiece] = []
        self._undrawn: dict[ChartWidget, Chart] = {}
        self._rest, self._pacer, self._record_rest = (
            QTimer(self, singleShot=True) for _ in range(3)
        )
        self._rest.timeout.connect(self._ask)
        self._pacer.timeout.connect(self._draw_next)
        self._record_rest.timeout.connect(self._draw_record)

        self.tabs = QTabBar(expanding=False, drawBase=False, documentMode=True)
        self.tabs.tabBarClicked.connect(self._turn_to)
        self.tabs.currentChanged.connect(self._turn_to)
        self.name, self.mark = ElidedLabel(style="heading"), label("Simulated data", "simulated")
        self.devices, self.mapped = Choice(10), Choice(11)
        self.devices.setToolTip("The device that is shown")
        self.mapped.setToolTip("What is plotted")
        self.log = QCheckBox("Log", toolTip="A logarithmic axis")
        self.log.toggled.connect(lambda wanted: self.change(log=wanted))
        self.figures = label(style="figures", wrap=True)
        self.figures.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 8)
        self.listing = ListingView()
        self.listing.device_chosen.connect(
            lambda name: self.change(device=name, pick=None, page="Transfer")
        )
        self.mark_text = QLineEdit(placeholderText="What happens now, such as: buffer added")
        self.dose = QLineEdit(placeholderText="Dose, as in 10 nM", maximumWidth=150)
        self.set_mark = QPushButton("Mark (F9)", toolTip="Put this event on the time axis")
        self._marking = holding(row(self.mark_text, self.dose, self.set_mark))
        self.devices.activated.connect(lambda: self._pick(self.devices.currentData()))
        self.mapped.activated.connect(lambda: self.change(mapped=self.mapped.currentData()))
        self.follow = button("Follow the run", self.follow_live, "Show each point as it arrives")
        self.caption = label(wrap=True)
        self.caption.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.charts = [[ChartWidget(), ChartWidget()], [ChartWidget(), ChartWidget()]]
        self._columns = [holding(column(*pair)) for pair in self.charts]
        for widget in (*self.charts[0], *self.charts[1]):
            widget.picked.connect(self._pick)
            widget.export_wanted.connect(lambda widget=widget: self.ask_to_export(widget))
        self.text = QTextBrowser(openLinks=False)
        self.text.document().setDocumentMargin(12)
        self._html = ""
        self._plots = holding(row(*self._columns))
        self._pages = QStackedWidget()
        for page in (QWidget(), self._plots, self.text, self.listing):
            self._pages.addWidget(page)
        top, bottom = row(self.name, self.devices, self.mark), row(self.caption, self.follow)
        for line in (top, bottom):
            line.setStretch(0, 1)
        top.addStrut(self.devices.sizeHint().height())
        pages = row(self.tabs, self.mapped, self.log)
        pages.setStretch(0, 1)
        layout = column(top, pages, self.figures, self._marking, self._pages, bottom, gap=3)
        layout.setStretch(4, 1)
        self.setLayout(layout)
        for widget in (self.follow, self.figures, self._marking, self.devices, self.mark):
            widget.hide()
        self.mapped.hide()
        self.log.hide()
        self.name.setText("Starting…")

    @property
    def settled(self) -> bool:
        """Whether all that was asked for is on the screen."""
        return not (self._stale or self._asking or self._undrawn)

    @property
    def exact(self) -> Selection:
        """The selection for the very device that is on the screen."""
        return replace(self.selection, device=self.view.device or None)

    def open(self, source: SourceInfo | None) -> None:
        """Turn to a run or a file, or with None to the preview of the recipe."""
        key = source.key if source else PREVIEW
        if key != self.selection.source:
            self.selection = replace(self.selection, source=key, device=None, page=None, pick=None)
            for widget in (*self.charts[0], *self.charts[1]):
                widget.show_all()
        self.source = source
        self.refresh(at_once=True)

    def set_live(self, key: str | None) -> None:
        self._live, self._pieces = key, []
        self.refresh()

    def follow_live(self) -> None:
        self.live_wanted.emit(self._live)
        self.change(device=None, pick=None, page=None)

    def change(self, **changes: object) -> None:
        self.selection = replace(self.selection, **changes)  # type: ignore[arg-type]
        self.refresh(at_once=True)

    def _turn_to(self, index: int) -> None:
        if index >= 0:
            self.change(page=self.view.pages[index])

    def _pick(self, pick: Pick) -> None:
        if isinstance(pick, str):
            self.change(device=pick, pick=None, page=self.view.page)
        else:
            self.change(device=self.view.device, pick=pick, page=self.view.page)

    def refresh(self, at_once: bool = False) -> None:
        self._stale = True
        if at_once or not self._rest.isActive():
            self._ask()

    def _ask(self) -> None:
        if self._stale and not self._asking:
            self._stale, self._asking, selection = False, True, self.selection
            self._analysis.ask(
                AnalysisProcess.view,
                selection,
                then=partial(self._take, selection),
                failed=partial(self._fail, selection),
            )

    def _fail(self, selection: Selection, failure: Failure) -> None:
        """Show the failure in place of the plots, so that no other run's stay under this name."""
        same = selection.source == self._on_screen
        view = self.view if same and self.view.pages else View("", ["Problem"], "Problem")
        page = selection.page if selection.page in view.pages else view.page
        text = text_page([Banner("This cannot be shown", failure.text)])
        self._take(selection, View(selection.device or view.device, view.pages, page, text=text))

    def _take(self, selection: Selection, view: View | None) -> None:
        self._asking = False
        if selection != self.selection:
            self._ask()
            return
        self._rest.start(_VIEW_REST)
        if view is not None:
            self._stale |= view.unfinished
            before = self.view.device, self.view.page, self._on_screen
            if (view.device, view.page, selection.source) != before:
                self._clear(keep_map=view.page == self.view.page == WAFER)
            self.view, self._on_screen = view, selection.source
            self._show_frame(view)
            self._show_page(view)
            self.shown.emit(view)

    def _clear(self, keep_map: bool) -> None:
        """Blank the charts. They are drawn one by one, and must show no old data meanwhile."""
        widgets = [*self.charts[0], *self.charts[1]]
        for widget in widgets[1:] if keep_map else widgets:
            widget.clear()

    def _show_frame(self, view: View) -> None:
        source = self.source
        status = source and status_text(source)
        self.name.setText(f"{source.name} · {status}" if source else "Preview of the recipe")
        self.name.setToolTip(
            f"<p>{escape(source.left_early)}</p>" if source and source.left_early else ""
        )
        self.figures.setVisible(bool(view.figures))
        self.figures.setText(view.figures)
        self.log.setVisible(view.can_be_log)
        self._marking.setVisible(view.page == TIME and bool(source and source.status == "running"))
        self.mark.setVisible(bool(source and source.simulated))
        names = source.devices if source else ()
        self.devices.setVisible(len(names) > 1)
        self.devices.offer({name: name for name in names}, view.device)
        self.mapped.setVisible(bool(view.mappable))
        self.mapped.offer(view.mappable, view.mapped)
        self.follow.setVisible(
            self._live is not None
            and (self.selection.source, self.selection.device) != (self._live, None)
        )
        self.tabs.blockSignals(True)
        if [self.tabs.tabText(index) for index in range(self.tabs.count())] != view.pages:
            while self.tabs.count():
                self.tabs.removeTab(0)
            for name in view.pages:
                self.tabs.addTab(name)
        self.tabs.setCurrentIndex(view.pages.index(view.page))
        self.tabs.blockSignals(False)

    def _show_page(self, view: View) -> None:
        other = self.listing if view.listing else self.text
        self._pages.setCurrentWidget(self._plots if view.charts else other)
        if view.listing:
            self.listing.display(view.listing)
        elif not view.charts and view.text != self._html:
            position, self._html = self.text.verticalScrollBar().value(), view.text
            self.text.setHtml(view.text)
            self.text.verticalScrollBar().setValue(position)
        self.caption.setText(view.caption if self.source else _PREVIEW_CAPTION)
        self._undrawn = {}
        for index, (frame, widgets) in enumerate(zip(self._columns, self.charts, strict=True)):
            charts = view.charts[index] if index < len(view.charts) else ()
            frame.setVisible(bool(charts))
            widgets[1].setVisible(len(charts) > 1)
            for place, (widget, chart) in enumerate(zip(widgets, charts, strict=False)):
                usual_height = 9 if place == 0 else 7
                frame.layout().setStretch(place, 4 if chart.small else usual_height)
                if not (chart.title == RECORD_TITLE and self._recording):
                    self._undrawn[widget] = chart
        self._pacer.start(0)

    def _draw_next(self) -> None:
        """Draw one chart at a time, so that a click gets through between them."""
        if self._undrawn:
            widget = next(iter(self._undrawn))
            widget.draw(self._undrawn.pop(widget))
            self._pacer.start(_CHART_REST)

    @property
    def _recording(self) -> bool:
        following = self.selection.source == self._live and self.selection.pick is None
        return following and bool(self._pieces) and self.view.device in self._pieces[0].currents

    def take_piece(self, piece: RecordPiece) -> None:
        self._pieces = [*self._pieces, piece] if piece.time[0] > 0 else [piece]
        if not self._record_rest.isActive():
            self._record_rest.start(_RECORD_REST)

    def _draw_record(self) -> None:
        charts = self.view.charts[-1] if self.view.charts else ()
        if self._recording and charts and charts[-1].title == RECORD_TITLE:
            time = np.concatenate([piece.time for piece in self._pieces])
            current = np.concatenate([piece.currents[self.view.device] for piece in self._pieces])
            chart = record_chart(time, current, self._pieces[0].length)
            self._undrawn[self.charts[1][1]] = replace(chart, title=f"{RECORD_TITLE}, live")
            if not self._pacer.isActive():
                self._pacer.start(0)

    def ask_to_export(self, widget: ChartWidget) -> None:
        if (chart := widget.chart) is not None:
            own, title = self.isAncestorOf(widget), chart.title
            if own:
                chart = replace(chart, simulated=bool(self.source and self.source.simulated))
                title = f"{self.view.device} {title.removesuffix(f' of {self.view.device}')}"
            chart, view, name = replace(chart, small=False), widget.view, folder_name(title)

            def write(path: Path) -> None:
                self._analysis.ask(
                    AnalysisProcess.export,
                    chart,
                    view,
                    path,
                    then=lambda _: self.saved.emit(path),
                    failed=self.failed.emit,
                )

            ask_where_to_save(self, "Export the plot", Path(f"{name}.png"), _EXPORTS, write)
