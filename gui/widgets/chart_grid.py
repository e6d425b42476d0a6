"""Up to five charts in two columns, of which any can be enlarged."""

from collections.abc import Sequence
from functools import partial

from PyQt5.QtCore import QTimer, pyqtSignal
from PyQt5.QtGui import QResizeEvent
from PyQt5.QtWidgets import QWidget

from gfetlab.charts.chart import Chart, Page

from .chart_widget import ChartWidget
from .theme import column, holding, row

# In milliseconds, between the drawing of two charts.
_CHART_REST = 8
# In pixels. Two columns in less room would both be too narrow to read.
_LEAST_FOR_TWO = 800


class ChartGrid(QWidget):
    narrowed = pyqtSignal()
    """`shows_one_column` has changed."""

    def __init__(self) -> None:
        super().__init__()
        self.widgets = [[ChartWidget() for _ in range(count)] for count in (2, 3)]
        self.enlarged: ChartWidget | None = None
        self._page: Page = ()
        self._shares, self._column_shown = (1, 1), 0
        self._was_narrow = False
        self._undrawn: dict[ChartWidget, Chart] = {}
        self._pacer = QTimer(self, singleShot=True)
        self._pacer.timeout.connect(self._draw_next)
        self._columns = [holding(column(*own, gap=4)) for own in self.widgets]
        for widget in self.every:
            widget.enlarge_wanted.connect(partial(self._toggle, widget))
        self.setLayout(row(*self._columns, gap=4))

    @property
    def every(self) -> list[ChartWidget]:
        return [*self.widgets[0], *self.widgets[1]]

    @property
    def settled(self) -> bool:
        return not self._undrawn

    @property
    def shows_one_column(self) -> bool:
        """Whether the page has a second column, and no room for it."""
        return len(self._page) > 1 and self.width() < _LEAST_FOR_TWO

    def clear(self, keep_first: bool) -> None:
        """Blank the charts. They are drawn one by one, and must show no old data meanwhile."""
        for widget in self.every[1:] if keep_first else self.every:
            widget.clear()

    def start_anew(self) -> None:
        """Undo the enlarging, which was meant for another page."""
        self.enlarged, self._column_shown = None, 0

    def display(self, page: Page, shares: tuple[int, int], skipped: Sequence[str] = ()) -> None:
        """Draw a page, but for the charts with the `skipped` titles."""
        self._page, self._shares = page, shares
        self._undrawn = {
            widget: chart for widget, chart in self._placed().items() if chart.title not in skipped
        }
        self._arrange()
        self._pacer.start(0)

    def draw_soon(self, widget: ChartWidget, chart: Chart) -> None:
        self._undrawn[widget] = chart
        if not self._pacer.isActive():
            self._pacer.start(0)

    def turn_column(self) -> None:
        self.enlarged, self._column_shown = None, 1 - self._column_shown
        self._arrange()

    def _placed(self) -> dict[ChartWidget, Chart]:
        columns = zip(self.widgets, self._page, strict=False)
        return {w: chart for own, charts in columns for w, chart in zip(own, charts, strict=False)}

    def _toggle(self, widget: ChartWidget) -> None:
        self.enlarged = None if self.enlarged is widget else widget
        self._arrange()

    def _arrange(self) -> None:
        charts = self._placed()
        shown = list(charts)
        if self.enlarged in charts:
            shown = [self.enlarged]
        elif self.shows_one_column:
            shown = [each for each in self.widgets[self._column_shown] if each in charts]
        explained = charts[shown[0]].legend().keys() if shown else set[str]()
        for index, (frame, widgets) in enumerate(zip(self._columns, self.widgets, strict=True)):
            own = [each for each in widgets if each in shown]
            frame.setVisible(bool(own))
            self.layout().setStretch(index, self._shares[index])
            # Three charts in a column have room for their common x only once, at the foot.
            crowded = len(own) > 2
            for place, widget in enumerate(widgets):
                widget.setVisible(widget in own)
                if widget not in own:
                    continue
                chart = charts[widget]
                height = 8 if crowded else 3 if chart.small else 7 if place else 9
                frame.layout().setStretch(place, height)
                repeats = chart.legend().keys() <= explained and not (chart.band or chart.colour)
                widget.take_place(
                    enlarged=widget is self.enlarged,
                    among_others=len(charts) > 1,
                    with_legend=widget is shown[0] or not repeats,
                    with_x_title=not crowded or widget is own[-1],
                )
        if self.shows_one_column != self._was_narrow:
            self._was_narrow = self.shows_one_column
            self.narrowed.emit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._arrange()

    def _draw_next(self) -> None:
        """Draw one chart at a time, so that a click gets through between them."""
        if self._undrawn:
            widget = next(iter(self._undrawn))
            widget.draw(self._undrawn.pop(widget))
            self._pacer.start(_CHART_REST)
