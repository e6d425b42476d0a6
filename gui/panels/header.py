"""What is always in view: the run's buttons, the bias, the progress, and Outputs off."""

import math
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QProgressBar, QPushButton

from gfetlab.app.starters import BUILT_IN
from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.gui.processes.bench import Meters
from gfetlab.gui.processes.jobs import Badge, Job
from gfetlab.gui.processes.messages import PointMessage
from gfetlab.gui.run_manager import STEERABLE, RunManager, State
from gfetlab.gui.widgets.theme import (
    QUIET,
    RED,
    ClickOnlyButton,
    ElidedLabel,
    button,
    click_only_button,
    column,
    label,
    lamp,
    restyle,
    row,
)
from gfetlab.setup.bench import Terminal

OFF_KEY = Qt.Key_F12
_HEIGHT = 46
_LEVELS: dict[str, Terminal] = {"Vgs": "gate", "Vds": "drain"}
_CURRENTS: dict[str, Terminal] = {"Id": "drain", "Ig": "gate"}
_NO_READING = "–"
_KINDS = {True: "SIMULATED", False: "REAL BENCH", None: "Bench unknown"}
_HASTENED = "In bench time, which a simulation hastens"
_ENDING = (State.STOPPING, State.FINISHING)
_LAMP_COLOURS = {"on": RED, "off": QUIET, "unknown": "#e69f00"}


class Header(QFrame):
    def __init__(self, manager: RunManager) -> None:
        super().__init__(objectName="header")
        self._manager = manager
        self.start = ClickOnlyButton("Start", style="start")
        self.start.setMinimumWidth(76)
        self.pause = click_only_button("Pause", lambda: manager.pause(not manager.pause_wanted))
        self.pause.setToolTip("Wait after this point, with the outputs off")
        self.abort = button("Abort", manager.abort, "Ramp down now. The run can be resumed.")
        self.off = QPushButton("Outputs off\n(F12)", objectName="off", focusPolicy=Qt.NoFocus)
        self.off.setToolTip("Ramp every output to zero, and switch it off")
        for each in (self.start, self.pause, self.abort, self.off):
            each.setFixedHeight(_HEIGHT)
        room = self.fontMetrics().horizontalAdvance
        self.pause.setFixedWidth(room("Resume") + 14)
        self.abort.setFixedWidth(room("Abort") + 14)
        self.readings = {name: label(_NO_READING, "reading") for name in ("Vgs", "Vds", "Id", "Ig")}
        meters = QGridLayout(spacing=0)
        meters.setHorizontalSpacing(4)
        for place, (name, reading) in enumerate(self.readings.items()):
            reading.ensurePolished()
            reading.setFixedWidth(reading.fontMetrics().horizontalAdvance("−000.0 mV "))
            if name in _CURRENTS:
                reading.setToolTip(f"The {_CURRENTS[name]}'s current. Grey if of an earlier bias.")
            meters.addWidget(label(name, "quiet"), place % 2, place // 2 * 2)
            meters.addWidget(reading, place % 2, place // 2 * 2 + 1)
        self.state, self.count = ElidedLabel(style="heading"), ElidedLabel(style="quiet")
        self.outputs, self._lamp = label(), label()
        self.outputs.setFixedSize(room("unknown") + 4, _HEIGHT)
        self.bar = QProgressBar(textVisible=False, maximumHeight=7, minimumWidth=40)
        self.bench = label(style="simulated")
        self.bench.setAlignment(Qt.AlignCenter)
        self.bench.setFixedSize(room("Bench unknown") + 14, _HEIGHT)
        progress = column(self.state, self.bar, self.count, gap=2)
        buttons = row(self.start, self.pause, self.abort, gap=4)
        outputs = row(self._lamp, self.outputs, gap=4)
        layout = row(buttons, meters, progress, self.bench, outputs, self.off, margin=5, gap=6)
        layout.setStretch(2, 1)
        self.setLayout(layout)
        self._job: Job | None = None
        self._badge: Badge | None = None
        self._counts = 0, 0
        self._clock, self._due = 0.0, math.nan
        """The bench's time now, and that at which the run should end."""
        manager.changed.connect(self._show_state)
        manager.reported.connect(self._show_levels)
        manager.news.connect(self._take)
        self._show_state()

    def _show_bench(self, bench: Badge) -> None:
        if bench != self._badge:
            self._badge = bench
            name = "built-in bench" if bench.name.startswith(BUILT_IN) else Path(bench.title).stem
            title = self.fontMetrics().elidedText(name, Qt.ElideRight, self.bench.width() - 12)
            self.bench.setToolTip(bench.name)
            self.bench.setText(f"{_KINDS[bench.simulated]}\n{title}")
            restyle(self.bench, "real" if bench.simulated is False else "simulated")
            self.count.setToolTip(_HASTENED if bench.simulated else "")

    def _show_state(self) -> None:
        manager = self._manager
        state, job = manager.state, manager.job
        self._show_bench(manager.shown)
        if manager.busy and not manager.by_hand:
            self.start.setText("Queue")
            self.start.setToolTip("Measure this recipe after the present run")
        else:
            self.start.setText("Start")
            self.start.setToolTip("Measure this recipe")
        if (said := f"Outputs\n{manager.outputs}") != self.outputs.text():
            self.outputs.setText(said)
            self._lamp.setPixmap(lamp(_LAMP_COLOURS[manager.outputs], manager.outputs != "off"))
            restyle(self.outputs, "on" if manager.outputs == "on" else "")
        self.pause.setText("Resume" if manager.pause_wanted and job else "Pause")
        self.pause.setEnabled(state in STEERABLE and job is not None and job.is_run)
        self.abort.setEnabled(job is not None and state not in _ENDING)
        queued = f" ({len(manager.queue)} queued)" if manager.queue else ""
        self.state.setText(state.value + queued)
        self.state.setToolTip(self.state.text())
        if job is not None and job is not self._job:
            self._counts, self._due = (0, job.points), math.nan
        if job is None:
            self._due = math.nan
            for name in _CURRENTS:
                self.readings[name].setText(_NO_READING)
        self._job = job
        self._show_levels()
        self._show_progress()

    def _show_levels(self) -> None:
        manager = self._manager
        otherwise = 0.0 if manager.outputs == "off" else math.nan
        for name, terminal in _LEVELS.items():
            self._read(name, manager.status.levels.get(terminal, otherwise), "V")

    def _read(self, name: str, value: float, unit: str) -> None:
        known = math.isfinite(value)
        text = (
            format_quantity(value, unit, 4 if abs(value) > 1e-12 else 1) if known else _NO_READING
        )
        self.readings[name].setText(text.replace("-", "−"))

    def _take(self, news: object) -> None:
        if isinstance(news, PointMessage):
            self._counts, self._due = (news.done, news.total), self._clock + news.seconds_left
        elif isinstance(news, Meters):
            if math.isnan(self._due) and self._job and self._job.seconds:
                self._due = news.clock + self._job.seconds
            if self._manager.state in (State.PAUSED, State.ASKING):
                self._due += news.clock - self._clock
            self._clock = news.clock
            # The last reading means nothing once the bias has gone.
            manager = self._manager
            biased = manager.by_hand or any(manager.status.levels.values())
            live = manager.outputs != "off" and biased
            for name, terminal in _CURRENTS.items():
                current, fresh = news.currents.get(terminal, (math.nan, True))
                self._read(name, current if live else math.nan, "A")
                self.readings[name].setEnabled(fresh)
        self._show_progress()

    def _show_progress(self) -> None:
        done, total = self._counts
        self.bar.setMaximum(max(total, 1))
        self.bar.setValue(done)
        said = [f"{done:,} of {total:,}"] if total else []
        if math.isfinite(self._due) and done < total and self._manager.state not in _ENDING:
            left = self._due - self._clock
            said.append(f"{format_duration(left)} left" if left > 0.5 else "slower than expected")
        self.count.setText(", ".join(said))

    def forget_progress(self) -> None:
        """The count of a run that has ended goes when something else is looked at."""
        if self._job is None:
            self._counts = 0, 0
            self._show_progress()
