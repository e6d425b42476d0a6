"""Which bench to use, what its instruments say, and where runs are kept."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QFileDialog, QLabel, QLineEdit, QMenu, QPushButton, QWidget

from gfetlab.app.connect import Finding
from gfetlab.app.starters import BUILT_IN
from gfetlab.gui.processes.jobs import bench_title
from gfetlab.gui.processes.wording import card_title, for_the_window
from gfetlab.gui.widgets.theme import (
    QUIET,
    RED,
    Choice,
    MenuButton,
    Scrolling,
    ask_for_files,
    button,
    column,
    holding,
    label,
    row,
    say,
    tool,
)
from gfetlab.models.cards import built_in_cards
from gfetlab.setup.bench import VOLTAGE_KEYS, Terminal

_SPEEDS = {"1": "Real time", "3": "3 times", "10": "10 times", "30": "30 times", "100": "100 times"}
FASTEST = "fastest"
_MOST_RECENT = 8


def _entry(role: str, verdict: str, text: str) -> str:
    # An identity has no spaces at which to wrap.
    text = escape(for_the_window(text)).replace(",", ",&#8203;")
    role = role.replace("_", " ").capitalize()
    return f'<p style="margin: 0 0 5px 0"><b>{escape(role)} {verdict}</b><br>{text}</p>'


def _in_the_list(bench: str) -> str:
    if bench.startswith(BUILT_IN):
        return f"Simulated: {card_title(bench_title(bench).removeprefix(BUILT_IN))}"
    return bench_title(bench)


class BenchPanel(QWidget):
    chosen = pyqtSignal()
    changed = pyqtSignal()
    check_wanted = pyqtSignal()

    def __init__(self, recent: Sequence[str]) -> None:
        super().__init__()
        self._simulated, self.recent = [BUILT_IN + card for card in built_in_cards()], list(recent)
        self.benches, self.speeds = Choice(), Choice()
        self.benches.activated.connect(lambda: self.choose(self.benches.currentData()))
        self.set_speed("30")
        self.speeds.setToolTip("For the simulated bench, and for replays")
        self.problem = label(style="problem", wrap=True)
        self.problem.hide()
        self.check = button("Check again", self.check_wanted.emit, "Applies no bias")
        self.instruments = QLabel(textFormat=Qt.RichText, wordWrap=True, minimumWidth=40)
        self.instruments.setTextInteractionFlags(Qt.TextSelectableByMouse)
        self.folder = QLineEdit(accessibleName="Folder for runs")
        self.folder.textChanged.connect(self.changed)
        self.open = button("Open…", self._browse, "A bench file")
        self.templates, self.limits = QMenu(self), label(style="quiet", wrap=True)
        self.new = MenuButton("New", self.templates, "Set up your own bench, from a template")
        self.edit = QPushButton("Edit…", toolTip="Of a bench file; a built-in bench has none")
        self.calibrate = QPushButton("Calibrate…", toolTip="Measure a bench file's gains and noise")
        own = column(row(self.new, self.open, gap=4), row(self.edit, self.calibrate, gap=4), gap=4)
        cards = [
            [label("Bench", "heading"), self.benches, own, self.limits, self.problem],
            [row(label("Instruments", "heading"), None, self.check), self.instruments],
            [label("Speed of simulations and replays", "heading"), self.speeds],
            [
                label("Folder for runs", "heading"),
                row(self.folder, tool("…", self._browse_folder, "Choose the folder")),
                label("Each run gets a folder of its own in here.", "quiet", wrap=True),
            ],
        ]
        frames = [holding(column(*parts, margin=7), "card") for parts in cards]
        self.setLayout(column(Scrolling(column(*frames, None, margin=6))))

    @property
    def bench(self) -> str:
        return self.benches.currentData()

    @property
    def speed(self) -> float | None:
        return None if self.speeds.currentData() == FASTEST else float(self.speeds.currentData())

    @property
    def runs(self) -> Path:
        return Path(self.folder.text().strip()).expanduser().absolute()

    def set_speed(self, key: str) -> None:
        options = _SPEEDS | {FASTEST: "As fast as it goes"}
        self.speeds.offer(options, key if key in options else "30")

    def choose(self, name: str) -> None:
        if name not in self._simulated:
            name = name if name.startswith(BUILT_IN) else str(Path(name).absolute())
            self.recent = [name, *(each for each in self.recent if each != name)][:_MOST_RECENT]
        names = [*self.recent, *self._simulated]
        self.benches.offer({each: _in_the_list(each) for each in names}, name)
        self.benches.setToolTip(name)
        self.tell("Not checked yet.")
        self.chosen.emit()

    def _browse(self) -> None:
        def take(paths: list[Path]) -> None:
            self.choose(str(paths[0]))

        ask_for_files(self, "Choose a bench file", Path(), take, "Bench files (*.toml)")

    def _browse_folder(self) -> None:
        def take(paths: list[Path]) -> None:
            self.folder.setText(str(paths[0]))

        ask_for_files(self, "Keep runs in", self.runs, take, mode=QFileDialog.Directory)

    def tell(self, text: str, problem: str = "") -> None:
        self.instruments.setText(f'<span style="color: {QUIET}">{escape(text)}</span>')
        say(self.problem, for_the_window(problem))

    def show_limits(self, limits: Mapping[Terminal, tuple[float, float]]) -> None:
        lines = (
            f"{VOLTAGE_KEYS[name].capitalize()} may go from {low:g} V to {high:g} V"
            for name, (low, high) in limits.items()
        )
        say(self.limits, "\n".join(lines))

    def show_findings(self, findings: Sequence[Finding]) -> None:
        verdicts = {True: "✓", False: f'<span style="color: {RED}">✕ problem</span>'}
        self.instruments.setText("".join(_entry(f.role, verdicts[f.ok], f.text) for f in findings))

    def show_in_use(self, identities: dict[str, str]) -> None:
        entries = (_entry(role, "(in use)", text) for role, text in identities.items())
        self.instruments.setText("".join(entries))
