"""The window's look, and the small parts that its panels share."""

import cmath
import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from PyQt5.QtCore import QEvent, QPointF, QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QIcon, QPainter, QPalette, QPen, QPixmap
from PyQt5.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from gfetlab.charts.chart import INK

ACCENT, RED, QUIET, EDGE, GROUND = "#0b6bb0", "#b91c1c", "#52606d", "#d3d9e0", "#f3f5f7"

TYPING = 350
"""In milliseconds: a value that is half typed is not yet a mistake."""
_WIDE_SCREEN = 2000
_LONGEST_CHOICE = 300

_STYLE = f"""
QFrame#card {{ background: white; border: 1px solid {EDGE}; border-radius: 5px; }}
QFrame#header {{ background: white; border-bottom: 1px solid {EDGE}; }}
QLabel#heading {{ font-weight: bold; }}
QLabel#summary {{ background: white; padding: 3px 5px; }}
QLabel#quiet {{ color: {QUIET}; }}
QLabel#problem {{ color: {RED}; }}
QLabel#reading, QLabel#value {{ font-size: 12pt; font-weight: bold; }}
QLabel#failure {{
    color: white; background: {RED}; font-weight: bold; border-radius: 4px; padding: 5px 8px; }}
QLabel#preview {{ background: white; border: 1px solid {EDGE}; }}
QLabel#on {{ color: {RED}; font-weight: bold; }}
QLabel#reading:disabled {{ color: #7b8794; }}
QLabel#warning, QFrame#warning, QLabel#simulated {{
    background: #fdf0c8; border: 1px solid #dcae3a; border-radius: 4px; }}
QFrame#error {{ background: #fde4e4; border: 1px solid {RED}; border-radius: 4px; }}
QFrame#note, QLabel#real {{ background: #e2f0fa; border: 1px solid {ACCENT}; border-radius: 4px; }}
QLabel#warning, QLabel#simulated, QLabel#real {{ padding: 3px 5px; }}
QLineEdit[bad="true"], QWidget[bad="true"] QLineEdit {{
    border: 2px solid {RED}; border-radius: 2px; background: #fff6f6; }}
QLineEdit[pending="true"] {{ background: #fdf0c8; }}
QPushButton#start, QPushButton#off {{
    color: white; font-weight: bold; border: none; border-radius: 5px; padding: 0 12px; }}
QPushButton#start {{ background: {ACCENT}; font-size: 11pt; }}
QPushButton#start:hover, QPushButton#start:focus {{ background: #085589; }}
QPushButton#off {{ background: {RED}; font-size: 11pt; }}
QPushButton#off:hover {{ background: #8f1414; }}
QPushButton#off:pressed, QPushButton#start:pressed {{ background: {INK}; }}
QToolButton#fold {{ border: none; color: {ACCENT}; }}
QToolButton#fold:hover, QToolButton#fold:focus {{ text-decoration: underline; }}
QFrame#card QListWidget {{ border: 1px solid {EDGE}; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
QScrollBar {{ background: transparent; border: none; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: #b4bdc7; border-radius: 4px; margin: 1px; min-height: 24px; }}
QScrollBar::handle:hover {{ background: {QUIET}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QProgressBar {{ background: #e1e6eb; border: none; border-radius: 3px; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 3px; }}
"""


def _icon() -> QIcon:
    """Draw the program's icon, a ring of carbon."""
    pixmap = QPixmap(64, 64)
    pixmap.fill(Qt.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.Antialiasing)
    painter.setPen(QPen(QColor(ACCENT), 9))
    corners = [32 + 32j + cmath.rect(26, math.pi * (n + 0.5) / 3) for n in range(6)]
    painter.drawPolygon(*(QPointF(corner.real, corner.imag) for corner in corners))
    painter.end()
    return QIcon(pixmap)


def apply(application: QApplication) -> None:
    """Make the window light on every desktop, since the plots' colours are chosen for white."""
    application.setStyle("Fusion")
    font = application.font()
    if application.primaryScreen().size().width() < _WIDE_SCREEN and font.pointSize() > 10:
        font.setPointSize(10)  # Or else the forms leave no room for the plots.
        application.setFont(font)
    palette = QPalette(QColor("#f8f9fb"), QColor(GROUND))
    for role in (QPalette.WindowText, QPalette.Text, QPalette.ButtonText):
        palette.setColor(role, QColor(INK))
        palette.setColor(QPalette.Disabled, role, QColor("#9aa5b1"))
    palette.setColor(QPalette.Highlight, QColor(ACCENT))
    palette.setColor(QPalette.HighlightedText, QColor("white"))
    palette.setColor(QPalette.PlaceholderText, QColor("#7b8794"))
    application.setPalette(palette)
    application.setStyleSheet(_STYLE)
    application.setWindowIcon(_icon())


def label(text: str = "", style: str = "", wrap: bool = False) -> QLabel:
    """Make a label whose text is never taken for HTML, whatever a device is called."""
    made = QLabel(text, objectName=style, textFormat=Qt.PlainText, wordWrap=wrap)
    if wrap:
        made.setTextInteractionFlags(Qt.TextSelectableByMouse)
        # A long path must not widen its panel.
        made.setMinimumWidth(40)
    return made


def say(widget: QLabel, text: str) -> None:
    """Set a label's text, and hide the label if that is empty."""
    widget.setText(text)
    widget.setVisible(bool(text))


def restyle(widget: QWidget, style: str | None = None) -> None:
    if style is not None:
        widget.setObjectName(style)
    widget.style().unpolish(widget)
    widget.style().polish(widget)
    # Only this makes it take the new style's padding.
    QApplication.sendEvent(widget, QEvent(QEvent.StyleChange))


class ElidedLabel(QLabel):
    """One line of text, cut short if need be. A change of it moves nothing else."""

    def __init__(self, text: str = "", style: str = "") -> None:
        super().__init__(text, objectName=style, textFormat=Qt.PlainText)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)

    def paintEvent(self, _event: QEvent) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.ElideRight, self.width())
        painter = QPainter(self)
        painter.drawText(self.rect(), int(self.alignment()), text)
        painter.end()


class Choice(QComboBox):
    """A combo box whose texts stand for keys."""

    def __init__(self, letters: int = 6) -> None:
        super().__init__(focusPolicy=Qt.StrongFocus, maxVisibleItems=24)
        self.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(letters)
        self._options: dict[str, str] = {}

    def fit_texts(self) -> None:
        """Take as much room as the longest text needs, within reason."""
        widest = max(map(self.fontMetrics().horizontalAdvance, self._options.values()), default=0)
        self.setFixedWidth(min(widest + 36, _LONGEST_CHOICE))

    def showPopup(self) -> None:
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 24)
        super().showPopup()

    def offer(self, options: dict[str, str], chosen: str) -> None:
        """Offer the texts of `options`, and select the one whose key is `chosen`."""
        if [*options.items()] != [*self._options.items()]:
            self._options = options
            self.clear()
            for key, text in options.items():
                self.addItem(text, key)
        self.setCurrentIndex(self.findData(chosen))


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    made = QPushButton(text, toolTip=tip, autoDefault=False)
    made.clicked.connect(lambda: action())
    return made


class ClickOnlyButton(QPushButton):
    """The button for whatever can switch outputs on. Only a single click presses it.

    It never has the keyboard. Qt hands the focus on by itself when a widget is hidden or
    disabled, and a stray Space or Return would then press the button that got it.
    """

    def __init__(self, text: str, tip: str = "", style: str = "") -> None:
        super().__init__(
            text, toolTip=tip, objectName=style, focusPolicy=Qt.NoFocus, autoDefault=False
        )

    def mouseDoubleClickEvent(self, _event: QEvent) -> None:
        """The second half of a double click must not queue a run, or answer the next request."""


def click_only_button(text: str, action: Callable[[], object], tip: str = "") -> ClickOnlyButton:
    made = ClickOnlyButton(text, tip)
    made.clicked.connect(lambda: action())
    return made


class MenuButton(QPushButton):
    """A button with a menu. Qt's own would run a second event loop while its menu is open."""

    def __init__(self, text: str, choices: QMenu, tip: str = "") -> None:
        super().__init__(f"{text} ▾", toolTip=tip, autoDefault=False)
        self.choices = choices
        self.clicked.connect(lambda: choices.popup(self.mapToGlobal(self.rect().bottomLeft())))


def tool(text: str, action: Callable[[], object], tip: str = "") -> QToolButton:
    made = QToolButton(text=text, toolTip=tip, autoRaise=True, accessibleName=tip or text)
    made.clicked.connect(lambda: action())
    return made


def link(text: str, tip: str) -> QToolButton:
    """Make a button that looks like a link, and takes no more room than its text."""
    return QToolButton(text=text, toolTip=tip, objectName="fold", cursor=Qt.PointingHandCursor)


def lamp(colour: str, lit: bool) -> QPixmap:
    pixmap = QPixmap(40, 40)
    pixmap.fill(Qt.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.Antialiasing)
        painter.setPen(QPen(QColor(colour), 4))
        painter.setBrush(QColor(colour if lit else "white"))
        painter.drawEllipse(3, 3, 34, 34)
    pixmap.setDevicePixelRatio(2)
    return pixmap


Part: TypeAlias = QWidget | QLayout | None


def _filled(layout: QBoxLayout, parts: tuple[Part, ...], margin: int, gap: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(gap)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def row(*parts: Part, margin: int = 0, gap: int = 6) -> QBoxLayout:
    """Lay the parts out side by side. A None takes up the room that is left over."""
    return _filled(QHBoxLayout(), parts, margin, gap)


def column(*parts: Part, margin: int = 0, gap: int = 6) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, margin, gap)


def holding(layout: QLayout, style: str = "") -> QFrame:
    frame = QFrame(objectName=style)
    frame.setLayout(layout)
    return frame


class Scrolling(QScrollArea):
    def __init__(self, layout: QLayout) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.NoFrame)
        self.setWidget(holding(layout))

    def sizeHint(self) -> QSize:
        return QSize(260, 300)

    def show_soon(self, widget: QWidget) -> None:
        """Scroll to a new widget once it has been laid out."""
        # The timer belongs to the widget, so that it cannot fire after that is deleted.
        timer = QTimer(widget, singleShot=True)
        timer.timeout.connect(lambda: self.ensureWidgetVisible(widget, 0, 80))
        timer.start(30)


def ask_for_files(
    parent: QWidget,
    title: str,
    start: Path,
    then: Callable[[list[Path]], object],
    kinds: str = "",
    mode: QFileDialog.FileMode = QFileDialog.ExistingFile,
) -> None:
    """Open Qt's own file dialog. The system's is modal, and would put Outputs off out of reach."""
    # With no folder, Qt goes back to the one that was used last.
    folder = "" if start == Path() else str(start)
    dialog = QFileDialog(parent.window(), title, folder, kinds, fileMode=mode)
    dialog.setOption(QFileDialog.DontUseNativeDialog)
    dialog.setOption(QFileDialog.ShowDirsOnly, mode == QFileDialog.Directory)
    dialog.setAttribute(Qt.WA_DeleteOnClose)
    if mode == QFileDialog.AnyFile:
        dialog.setAcceptMode(QFileDialog.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.filterSelected.connect(
            lambda kind: dialog.setDefaultSuffix(kind[:-1].split(".")[-1])
        )
    dialog.accepted.connect(lambda: then([Path(name) for name in dialog.selectedFiles()]))
    dialog.show()


def ask_where_to_save(
    parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[Path], object]
) -> None:
    ask_for_files(parent, title, start, lambda paths: then(paths[0]), kinds, QFileDialog.AnyFile)
