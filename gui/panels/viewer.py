"""The middle of the window: the pages of plots and tables, and what they are of."""

from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QTimer, pyqtSignal
from PyQt5.QtWidgets import QApplication, QCheckBox, QStackedWidget, QTabBar, QTextBrowser, QWidget

from gfetlab.blocks import Banner
from gfetlab.charts.chart import RECORD_TITLE, Pick, record_chart
from gfetlab.gui.processes.analysis import AnalysisProcess
from gfetlab.gui.processes.bench import RecordPiece
from gfetlab.gui.processes.messages import (
    DIFFERENCES,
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
from gfetlab.gui.processes.wording import unbroken
from gfetlab.gui.processes.worker import Worker
from gfetlab.gui.widgets.chart_grid import ChartGrid
from gfetlab.gui.widgets.chart_widget import ChartWidget
from gfetlab.gui.widgets.headline import Headline
from gfetlab.gui.widgets.listing import ListingView
from gfetlab.gui.widgets.theme import (
    Choice,
    ElidedLabel,
    ask_where_to_save,
    button,
    column,
    holding,
    label,
    link,
    row,
    say,
)
from gfetlab.storage.layout import folder_name

from .export import ExportDialog
from .marks import MarksPanel

# The least times between two views, and between two drawings of a record, in ms.
_VIEW_REST, _RECORD_REST = 200, 90
_TABLES = "Excel workbook (*.xlsx);;CSV (*.csv)"


class Viewer(QWidget):
    shown = pyqtSignal(object)
    turned = pyqtSignal()
    """Another run or file is to be shown."""
    live_wanted = pyqtSignal(object)
    failed = pyqtSignal(object)
    saved = pyqtSignal(object)
    said = pyqtSignal(str)

    def __init__(self, analysis: Worker[AnalysisProcess]) -> None:
        super().__init__()
        self._analysis = analysis
        self.selection, self.view = Selection(), View("", [], "")
        self.source: SourceInfo | None = None
        self._live: str | None = None
        self._paused = self._stale = self._asking = False
        self._on_screen, self._html = PREVIEW, ""
        self._pieces: list[RecordPiece] = []
        self._rest, self._record_rest = (QTimer(self, singleShot=True) for _ in range(2))
        self._rest.timeout.connect(self._ask)
        self._record_rest.timeout.connect(self._draw_record)
        self._make_frame()
        self._make_pages()
        self._arrange()

    def _make_frame(self) -> None:
        self.name, self.mark = ElidedLabel("Starting…", "heading"), label("Simulated", "simulated")
        self.sizes = link("Sizes…", "Give the device's width, length and gate capacitance")
        self.report = link("Report", "Open its report in the browser")
        self.folder = link("Folder", "Open the run's folder")
        self.stop_comparing = link("Stop comparing", "Untick the runs and files on the Runs tab")
        self.follow = button("Follow live", self.follow_live, "Show each point as it arrives")
        self.devices, self.mapped = Choice(10), Choice(11)
        self.devices.setToolTip("The device that is shown")
        self.devices.activated.connect(lambda: self._pick(self.devices.currentData()))
        self.mapped.activated.connect(lambda: self.change(mapped=self.mapped.currentData()))
        self.tabs = QTabBar(expanding=False, drawBase=False, documentMode=True)
        self.tabs.tabBarClicked.connect(self._turn_to)
        self.tabs.currentChanged.connect(self._turn_to)
        self.log = QCheckBox("Log scale")
        self.log.toggled.connect(lambda wanted: self.change(log=wanted))
        self.failure, self.summary = label("", "failure", True), label("", "summary", True)
        self.headline, self.caption = Headline(), label(style="quiet", wrap=True)
        self.copy = button(
            "Copy table", self._copy_table, "Copy the whole table, for a spreadsheet"
        )
        self.export = button("Export table…", self._ask_to_export_table, "Save as Excel or CSV")

    def _make_pages(self) -> None:
        self.grid, self.marks = ChartGrid(), MarksPanel()
        self.other_plots = button("Other plots", self.grid.turn_column, "The page's other column")
        self.grid.narrowed.connect(lambda: self.other_plots.setVisible(self.grid.shows_one_column))
        for widget in self.grid.every:
            widget.picked.connect(self._pick)
            widget.export_wanted.connect(partial(self.ask_to_export, widget))
        self.listing = ListingView()
        self.listing.device_chosen.connect(
            lambda name: self.change(device=name, pick=None, page="Transfer")
        )
        self.text = QTextBrowser(openLinks=False)
        self.text.document().setDocumentMargin(12)
        self._plots = holding(row(self.grid, self.marks, gap=4))
        self._plots.layout().setStretch(0, 1)
        self._pages = QStackedWidget()
        for page in (QWidget(), self._plots, self.text, self.listing):
            self._pages.addWidget(page)

    def _arrange(self) -> None:
        links = self.stop_comparing, self.sizes, self.report, self.folder
        of_the_run = self.follow, self.devices, *links, self.mark
        of_the_page = self.other_plots, self.mapped, self.log, self.copy, self.export
        top, bottom = row(self.name, *of_the_run, gap=4), row(self.caption, *of_the_page)
        for line in (top, bottom):
            line.setStretch(0, 1)
            line.addStrut(self.devices.sizeHint().height())
        above = self.failure, self.headline, self.summary
        layout = column(top, self.tabs, *above, self._pages, bottom, gap=3)
        layout.setStretch(5, 1)
        self.setLayout(layout)
        for widget in (*of_the_run, *of_the_page, *above, self.marks):
            widget.hide()

    @property
    def settled(self) -> bool:
        """Whether all that was asked for is on the screen."""
        return self.grid.settled and not (self._stale or self._asking)

    @property
    def exact(self) -> Selection:
        """The selection for the very device and page that are on the screen."""
        return replace(self.selection, device=self.view.device or None, page=self.view.page)

    def open(self, source: SourceInfo | None) -> None:
        """Turn to a run or a file, or with None to the preview of the recipe."""
        key = source.key if source else PREVIEW
        if key != self.selection.source:
            self.selection = replace(self.selection, source=key, device=None, page=None, pick=None)
            for widget in self.grid.every:
                widget.show_all()
            self.turned.emit()
        self.source = source
        self.refresh(at_once=True)

    def set_live(self, key: str | None) -> None:
        self._live, self._pieces = key, []
        self.refresh()

    def set_paused(self, paused: bool) -> None:
        if paused != self._paused:
            self._paused = paused
            self._show_title()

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
        if view is None:
            return
        self._stale |= view.unfinished
        before = self.view.device, self.view.page, self._on_screen
        if (view.device, view.page, selection.source) != before:
            self.grid.clear(keep_first=view.page == self.view.page == WAFER)
        if view.page != self.view.page:
            self.grid.start_anew()
        self.view, self._on_screen = view, selection.source
        self._show_title()
        self._show_frame(view)
        self._show_page(view)
        self.shown.emit(view)

    def _show_title(self) -> None:
        if (source := self.source) is None:
            self.name.setText("Preview of the recipe")
            self.name.setToolTip("")
            return
        status = "paused" if self._paused and source.key == self._live else status_text(source)
        self.name.setText(f"{source.name} · {status}")
        self.name.setToolTip(f"<p>{escape(source.left_early or source.name)}</p>")

    def _show_frame(self, view: View) -> None:
        source = self.source
        names, running = (
            source.devices if source else (),
            bool(source and source.status == "running"),
        )
        self.mark.setVisible(bool(source and source.simulated))
        self.folder.setVisible(bool(source and source.folder))
        self.report.setVisible(bool(names))
        self.stop_comparing.setVisible(DIFFERENCES in view.pages)
        self.sizes.setVisible(bool(names) and not running)
        self.sizes.setText("Give the sizes…" if view.lacks_sizes else "Sizes…")
        self.devices.setVisible(len(names) > 1)
        self.devices.offer({name: name for name in names}, view.device)
        looks_away = (self.selection.source, self.selection.device) != (self._live, None)
        self.follow.setVisible(self._live is not None and looks_away)
        say(self.failure, unbroken(view.failure))
        say(self.summary, unbroken(view.summary))
        self.headline.display(view.headline)
        self.caption.setText(unbroken(view.caption))
        self.log.setVisible(view.can_be_log)
        self.mapped.setVisible(len(view.mappable) > 1)
        self.mapped.offer(view.mappable, view.mapped)
        self.mapped.fit_texts()
        for each in (self.copy, self.export):
            each.setVisible(bool(view.listing or view.has_tables or view.marks))
        self.marks.setVisible(view.page == TIME and source is not None)
        self.marks.display(view.marks, running, running and self.selection.source == self._live)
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
        self.grid.display(view.charts, view.columns, [RECORD_TITLE] if self._recording else [])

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
            live = replace(chart, title=f"{RECORD_TITLE}, live")
            self.grid.draw_soon(self.grid.widgets[1][1], live)

    def ask_to_export(self, widget: ChartWidget) -> None:
        if (on_screen := widget.chart) is None:
            return
        title, simulated, spans = on_screen.title, on_screen.simulated, widget.view
        if self.isAncestorOf(widget):
            simulated = bool(self.source and self.source.simulated)
            title = f"{self.view.device} {title.removesuffix(f' of {self.view.device}')}"

        def show(view: View | None) -> None:
            fuller = {each.title: each for own in (view.charts if view else ()) for each in own}
            chart = fuller.get(on_screen.title, on_screen)
            chart = replace(chart, small=False, simulated=simulated)
            dialog = ExportDialog(self, self._analysis, chart, spans, folder_name(title.strip()))
            dialog.saved.connect(self.saved)

        if on_screen.thinned:
            wanted = replace(self.exact, for_export=True)
            self._analysis.ask(AnalysisProcess.view, wanted, then=show, failed=self.failed.emit)
        else:
            show(None)

    def _copy_table(self) -> None:
        def take(text: str) -> None:
            QApplication.clipboard().setText(text)
            self.said.emit("The table is on the clipboard.")

        self._analysis.ask(
            AnalysisProcess.table_text, self.exact, then=take, failed=self.failed.emit
        )

    def _ask_to_export_table(self) -> None:
        selection = self.exact

        def write(path: Path) -> None:
            self._analysis.ask(
                AnalysisProcess.export_table,
                selection,
                path,
                then=lambda _: self.saved.emit(path),
                failed=self.failed.emit,
            )

        name = folder_name(f"{self.source.name if self.source else ''} {self.view.page.lower()}")
        ask_where_to_save(self, "Export the table", Path(f"{name}.xlsx"), _TABLES, write)
