"""Manual control: the voltages, a check of the contact, and strip charts of the currents."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from PyQt5.QtCore import QEvent, Qt, QTimer, pyqtSignal
from PyQt5.QtWidgets import QLineEdit, QWidget

from gfetlab.app.manual import ContactVerdict, ManualReading
from gfetlab.basics.quantities import format_quantity, parse_quantity
from gfetlab.charts.chart import BLUE, GREEN, RED, Axis, Chart, Series, envelope
from gfetlab.errors import InputError
from gfetlab.gui.processes.bench import Order, Refused, Started
from gfetlab.gui.processes.drafts import BENCH, Checked, Draft
from gfetlab.gui.recipe_editor import RecipeEditor
from gfetlab.gui.run_manager import RunManager, State
from gfetlab.gui.widgets.chart_widget import ChartWidget
from gfetlab.gui.widgets.fields import Field, value_of
from gfetlab.gui.widgets.theme import (
    Choice,
    ElidedLabel,
    Scrolling,
    button,
    click_only_button,
    column,
    holding,
    label,
    restyle,
    row,
    say,
)
from gfetlab.setup.bench import VOLTAGE_KEYS, Terminal
from gfetlab.setup.voltage_limits import check_level, narrowed

_VOLTS = Field("", "", "quantity", "V")
_STEPS = {"0.001": "1 mV", "0.01": "10 mV", "0.1": "100 mV", "1": "1 V"}
_OTHER_SMUS = "The recipe's SMU settings have changed: switch off, and on again to use them."
_MOST_SAMPLES = 6000
_REDRAW = 70  # ms
_TRACES = (
    ("Drain current", Axis("Id", "A"), BLUE),
    ("Resistance", Axis("R", "Ω"), GREEN),
    ("Gate leakage", Axis("Ig", "A"), RED),
)


class _Level(QLineEdit):
    stepped = pyqtSignal(int)
    entered = False
    """Whether a voltage has been typed or stepped here since the outputs were last in use."""

    def keyPressEvent(self, event: QEvent) -> None:
        steps = event.key() in (Qt.Key_Up, Qt.Key_Down)
        if steps or event.text().isalnum():
            self.entered = True
        if steps:
            self.stepped.emit(1 if event.key() == Qt.Key_Up else -1)
        else:
            super().keyPressEvent(event)

    @property
    def volts(self) -> float:
        return parse_quantity(value_of(_VOLTS, self.text()) or 0.0, "V")


def _check_within(terminal: Terminal, volts: float, limits: tuple[float, float]) -> None:
    try:
        check_level(terminal, volts, limits)
    except InputError:
        # Its own message advises on a sweep.
        name = VOLTAGE_KEYS[terminal].capitalize()
        raise InputError(
            f"{name} = {volts:g} V is beyond the limits of {limits[0]:g} V to {limits[1]:g} V. "
            "Change them if the device can take it."
        ) from None


class ManualPanel(QWidget):
    def __init__(self, manager: RunManager, editor: RecipeEditor) -> None:
        super().__init__()
        self._manager, self._editor = manager, editor
        self.levels = {terminal: _Level("0 V") for terminal in VOLTAGE_KEYS}
        self._ranges = {terminal: ElidedLabel(style="quiet") for terminal in self.levels}
        self._rows = {}
        self._applied: dict[Terminal, float] = {}
        for terminal, field in self.levels.items():
            name = label(VOLTAGE_KEYS[terminal].capitalize(), "heading")
            name.setFixedWidth(34)
            field.setAccessibleName(name.text())
            field.setFixedWidth(84)
            field.returnPressed.connect(partial(self._on_return, field))
            field.textChanged.connect(self._show_pending)
            field.stepped.connect(partial(self._step, terminal))
            self._rows[terminal] = holding(row(name, field, self._ranges[terminal]))
        self.steps = Choice()
        self.steps.offer(_STEPS, "0.01")
        self.apply = click_only_button("Switch on", self._apply, "Ramp to these voltages")
        self.off = button("Switch off", manager.abort, "Ramp to zero, and switch off")
        self.contact = click_only_button("Check the contact", self._check_contact)
        self.problem, self.verdict = label("", "problem", True), label(wrap=True)
        self.resistance, self.status = ElidedLabel("–", "reading"), label("", "quiet", True)
        self.current_limits = label(wrap=True)
        self.problem.hide()
        about = (
            "Applies 20 mV to the drain, and the present Vgs or else a tenth of its limit. "
            "The bias is then as it was."
        )
        cards = [
            [
                label("Bias", "heading"),
                *self._rows.values(),
                row(label("↑ and ↓ step by"), self.steps),
                row(self.apply, self.off),
                self.problem,
                self.status,
                self.current_limits,
            ],
            [label("Resistance", "heading"), self.resistance],
            [label("Contact", "heading"), self.contact, label(about, "quiet", True), self.verdict],
        ]
        frames = [holding(column(*parts, margin=7), "card") for parts in cards]
        self.setLayout(column(Scrolling(column(*frames, None, margin=6))))
        self.verdict.hide()
        self._checking = False
        manager.ended.connect(self._forget_entries)
        manager.changed.connect(self._show_state)
        manager.news.connect(self._take)
        editor.checked.connect(self._show_limits)
        editor.bench.chosen.connect(self._reset)
        editor.bench.chosen.connect(self.verdict.hide)
        self._show_state()

    def _reset(self) -> None:
        """What suited one bench's device must not be applied to another's."""
        for field in self.levels.values():
            field.setText("0 V")
        self._forget_entries()

    def _forget_entries(self) -> None:
        for field in self.levels.values():
            field.entered = False

    @staticmethod
    def _limits(checked: Checked) -> Mapping[Terminal, tuple[float, float]]:
        own = checked.device.limits if checked.device else None
        return {
            terminal: narrowed(limits, getattr(own, VOLTAGE_KEYS[terminal], None))
            for terminal, limits in checked.limits.items()
        }

    def _show_limits(self, checked: Checked) -> None:
        limits = self._limits(checked)
        for terminal, line in self._ranges.items():
            self._rows[terminal].setVisible(terminal in limits)
            ends = (format_quantity(end, "V") for end in limits.get(terminal, ()))
            line.setText(" to ".join(ends).replace("-", "−"))
            line.setToolTip("The bench's limits, narrowed by those of the recipe's device")
        self._show_current_limits()

    def _has_other_smus(self, checked: Checked) -> bool:
        job = self._manager.job
        return job is not None and self._manager.by_hand and checked.smus != job.options["smus"]

    def _show_current_limits(self) -> None:
        """Say which limits are in force, or would be. They are set when the outputs go on."""
        checked, job = self._editor.latest, self._manager.job
        smus = job.options["smus"] if job and self._manager.by_hand else checked.smus
        said = []
        for terminal, of_the_bench in checked.bench_smus.items():
            own = getattr(smus, terminal, None)
            if limit := (own and own.current_limit) or of_the_bench.get("current_limit"):
                said.append(f"{terminal.replace('_', ' ')} {format_quantity(limit, 'A')}")
        text, stale = f"Current limits: {', '.join(said) or 'none'}.", self._has_other_smus(checked)
        self.current_limits.setText(f"{text} {_OTHER_SMUS}" if stale else text)
        restyle(self.current_limits, "warning" if stale else "quiet")

    def _show_pending(self) -> None:
        """While the outputs are on, tint a field whose voltage has been typed and not set."""
        for terminal, field in self.levels.items():
            try:
                pending = field.volts != self._applied.get(terminal, 0.0)
            except InputError:
                pending = True
            if (pending := pending and self._manager.by_hand) != bool(field.property("pending")):
                field.setProperty("pending", pending)
                restyle(field)

    def _show_state(self) -> None:
        manager = self._manager
        ours = manager.by_hand and manager.state is not State.STOPPING
        for each in (self.apply, self.contact):
            each.setEnabled(ours or not manager.busy)
        self.off.setEnabled(ours)
        self.apply.setText("Set" if manager.by_hand else "Switch on")
        taken = manager.job is not None and not manager.by_hand
        say(self.status, "The bench is in use." if taken else "")
        self._show_current_limits()
        self._show_pending()
        if not manager.by_hand:
            self._applied = {}
            self.resistance.setText("–")
            if self._checking:
                self._checking = False
                self.verdict.hide()

    def _on_return(self, field: _Level) -> None:
        """Return switches on only after an entry, so that a stray one cannot undo Outputs off."""
        if not self.apply.isEnabled():
            return
        if self._manager.by_hand or field.entered:
            self._apply()
        else:
            say(self.problem, "To switch on, type a voltage first, or click Switch on.")

    def _step(self, terminal: Terminal, by: int) -> None:
        """Step a voltage. That moves an output that is on, and never switches one on."""
        field, limits = self.levels[terminal], self._limits(self._editor.latest)
        try:
            # Adding zero turns a negative zero into a plain one.
            volts = round(field.volts + by * float(self.steps.currentData()), 9) + 0.0
            if terminal in limits:
                _check_within(terminal, volts, limits[terminal])
        except InputError as error:
            say(self.problem, str(error))
            return
        field.setText(format_quantity(volts, "V", 9))
        if self._manager.by_hand and self.apply.isEnabled():
            self._order([terminal])

    def _apply(self) -> None:
        self._order(list(self.levels))

    def _check_contact(self) -> None:
        self._order([])

    def _order(self, terminals: Sequence[Terminal]) -> None:
        """Set these terminals to their typed voltages, or with none check the contact.

        The order is sent once the recipe's device, whose limits count, has been checked.
        """
        manager = self._manager
        bench, job = manager.chosen, manager.job

        def send(_draft: Draft, checked: Checked) -> None:
            # An order for outputs that have since gone off must not switch them on again.
            if not bench.agrees_with(manager.chosen) or job not in (None, manager.job):
                return
            try:
                if checked.device is None:
                    raise InputError(
                        checked.problems.get(BENCH)
                        or "The device's limits are not known: correct it on the Recipe tab."
                    )
                if self._has_other_smus(checked):
                    raise InputError(f"Nothing was set. {_OTHER_SMUS}")
                levels = self._typed_levels(checked, terminals) if terminals else None
            except InputError as error:
                say(self.problem, str(error))
                return
            say(self.problem, "")
            manager.order(Order(checked.device, levels, checked.smus))
            if levels is not None:
                self._applied = levels
                self._show_pending()
            else:
                self._checking = True
                say(self.verdict, "Checking…")
                restyle(self.verdict, "quiet")

        self._editor.when_checked(manager.unless_stopped(send))

    def _typed_levels(self, checked: Checked, typed: Sequence[Terminal]) -> dict[Terminal, float]:
        levels = {}
        for terminal, limits in self._limits(checked).items():
            is_typed = terminal in typed
            levels[terminal] = (
                self.levels[terminal].volts if is_typed else self._applied.get(terminal, 0.0)
            )
            _check_within(terminal, levels[terminal], limits)
        return levels

    def _take(self, news: object) -> None:
        if isinstance(news, Refused):
            say(self.problem, news.text)
        elif isinstance(news, ContactVerdict):
            self._checking = False
            say(self.verdict, f"{news.verdict.capitalize()}. {news.text}")
            restyle(self.verdict, "real" if news.verdict == "good" else "warning")
        elif isinstance(news, ManualReading):
            known = np.isfinite(news.resistance)
            text = format_quantity(news.resistance, "Ω", 4) if known else "–"
            self.resistance.setText("At the current limit" if news.limited else text)


class StripCharts(QWidget):
    """The currents of the last ten minutes or so. They stay when the outputs have gone off."""

    def __init__(self, manager: RunManager) -> None:
        super().__init__()
        self._manager, self._turn, self._undrawn = manager, 0, len(_TRACES)
        self._samples: deque[tuple[float, ...]] = deque(maxlen=_MOST_SAMPLES)
        self.simulated = False
        self.charts = [ChartWidget() for _ in _TRACES]
        self.setLayout(column(*self.charts))
        self._timer = QTimer(self, interval=_REDRAW)
        self._timer.timeout.connect(self._draw_next)
        self._timer.start()
        manager.news.connect(self._take)

    def _take(self, news: object) -> None:
        if isinstance(news, Started) and self._manager.by_hand:
            self._samples.clear()
            self.simulated = news.simulated
        elif isinstance(news, ManualReading):
            self._samples.append(
                (news.time, news.drain_current, news.resistance, news.gate_current)
            )
            self._undrawn = len(_TRACES)

    def _draw_next(self) -> None:
        """Draw one chart at a time, so that a click gets through between them."""
        if not (self._undrawn and self.isVisible()):
            return
        at = self._turn
        self._turn = (at + 1) % len(_TRACES)
        self._undrawn -= 1
        title, axis, colour = _TRACES[at]
        time, values = (np.array([each[n] for each in self._samples]) for n in (0, at + 1))
        if values.size > 1000:
            places, values = envelope(values, values.size)
            time = time[places.astype(int)]
        line = Series(time, values, colour, axis.label, stroke="thin", listed=False)
        empty = "It is not known here." if time.size else "Switch on to watch it."
        chart = Chart(title, Axis("Time", "s"), axis, [line], empty=empty, simulated=self.simulated)
        self.charts[at].draw(chart)
