"""What is always in view: the run's buttons, the bias, the progress, and Outputs off."""

import math

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QProgressBar, QPushButton

from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.gui.processes.bench import Meters
from gfetlab.gui.processes.jobs import Badge, Job
from gfetlab.gui.processes.messages import PointMessage
from gfetlab.gui.run_manager import RunManager, State
from gfetlab.gui.widgets.theme import (
    ClickOnlyButton,
    ElidedLabel,
    button,
    click_only_button,
    column,
    label,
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
_LAMP_STYLES = {"on": "on", "off": "idle", "unknown": "warning"}
_STEERABLE = (State.MEASURING, State.PAUSING, State.PAUSED)


class Header(QFrame):
    def __init__(self, manager: RunManager) -> None:
        super().__init__(objectName="header")
        self._manager = manager
        self.start = ClickOnlyButton("Start", style="start")
        self.start.setMinimumWidth(80)
        self.pause = click_only_button("Pause", lambda: manager.pause(not manager.pause_wanted))
        self.pause.setToolTip("Wait after this point, with the outputs off")
        self.abort = button("Abort", manager.abort, "Ramp down now. The run can be resumed.")
        self.off = QPushButton("Outputs off (F12)", objectName="off", focusPolicy=Qt.NoFocus)
        self.off.setToolTip("Ramp every output to zero, and switch it off")
        for each in (self.start, self.pause, self.abort, self.off):
            each.setFixedHeight(_HEIGHT)
        room = self.fontMetrics().horizontalAdvance
        self.pause.setFixedWidth(room("Resume") + 20)
        self.abort.setFixedWidth(room("Abort") + 20)
        self.readings = {name: label(_NO_READING, "reading") for name in ("Vgs", "Vds", "Id", "Ig")}
        meters = row(gap=4)
        for name, reading in self.readings.items():
            reading.ensurePolished()
            reading.setFixedSize(reading.fontMetrics().horizontalAdvance("−000.0 mV "), 26)
            title = "Gate leakage" if name == "Ig" else name
            if name in _CURRENTS:
                reading.setToolTip("Grey if it was read at an earlier bias")
            meters.addLayout(column(label(title, "quiet"), reading, gap=0))
        self.state, self.count = ElidedLabel(style="heading"), ElidedLabel(style="quiet")
        self.count.setToolTip("The points that are measured")
        self.left = label()
        self.outputs = label()
        self.outputs.setAlignment(Qt.AlignCenter)
        self.outputs.setFixedSize(room("unknown") + 22, _HEIGHT)
        self.bar = QProgressBar(textVisible=False, maximumHeight=7, minimumWidth=40)
        self.bench = label(style="simulated")
        self.bench.setAlignment(Qt.AlignCenter)
        self.bench.setFixedSize(room("sim:sg2018-L23") + 16, _HEIGHT)
        below = row(self.count, self.left)
        below.setStretch(0, 1)
        progress = column(self.state, self.bar, below, gap=2)
        buttons = row(self.start, self.pause, self.abort, gap=4)
        layout = row(buttons, meters, progress, self.bench, self.outputs, self.off, margin=8, gap=6)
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
            title = self.fontMetrics().elidedText(
                bench.title, Qt.ElideMiddle, self.bench.width() - 14
            )
            self.bench.setText(f"{_KINDS[bench.simulated]}\n{title}")
            restyle(self.bench, "real" if bench.simulated is False else "simulated")
            self.left.setToolTip(_HASTENED if bench.simulated else "")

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
        if (lamp := f"Outputs\n{manager.outputs}") != self.outputs.text():
            self.outputs.setText(lamp)
            restyle(self.outputs, _LAMP_STYLES[manager.outputs])
        self.pause.setText("Resume" if manager.pause_wanted and job else "Pause")
        self.pause.setEnabled(state in _STEERABLE and job is not None and job.is_run)
        self.abort.setEnabled(job is not None and state not in (State.STOPPING, State.FINISHING))
        queued = f" ({len(manager.queue)} queued)" if manager.queue else ""
        self.state.setText(state.value + queued)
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
        if math.isfinite(self._due) and done < total:
            self.left.setText(f"{format_duration(max(self._due - self._clock, 0.0))} left")
        else:
            self.left.clear()
        self.count.setText(f"{done:,} of {total:,}" if total else "")
