"""Outputs off, and the alarm that stands for as long as an output may be on."""

from PyQt5.QtCore import QObject, pyqtSignal
from PyQt5.QtWidgets import QApplication

from gfetlab.basics.outputs import OutputStatus

from .processes.jobs import Badge
from .processes.serving import Failure
from .run_manager import Ending, RunManager
from .widgets.notices import Notice


class OutputsOff(QObject):
    made_safe = pyqtSignal()

    def __init__(self, manager: RunManager, notice: Notice) -> None:
        super().__init__(manager)
        self._manager, self._notice = manager, notice
        self.alarm = Notice()
        """It has a bar of its own, so that no other message can take its place."""
        self._doubts: dict[Badge, str] = {}
        """The benches whose outputs may still be on, each with what the alarm says of it."""
        self._to_make_safe: list[Badge] = []
        self._crash: Failure | None = None
        self._shown = ""
        self.alarm.dismissed.connect(self._doubts.clear)
        manager.changed.connect(self._show_alarm)
        manager.reported.connect(self._show_alarm)

    @property
    def doubt(self) -> str:
        """What may still be on, or nothing."""
        job, status = self._manager.job, self._manager.status
        doubts = self._doubts
        if job is not None and status.in_doubt and not job.is_built_in:
            doubts = {bench: text for bench, text in doubts.items() if bench.name != job.badge.name}
            doubts[job.badge] = _what_to_switch_off(job.badge, status)
        return "\n".join(doubts.values())

    def press(self) -> None:
        """Stop any job, and then bring down the chosen bench and every one that is in doubt."""
        manager = self._manager
        manager.abort()
        self._shown = ""  # An alarm that was dismissed comes back.
        self._to_make_safe = [manager.chosen]
        self._to_make_safe += [
            bench for bench in self._doubts if not bench.agrees_with(manager.chosen)
        ]
        self._make_next_safe()

    def _make_next_safe(self) -> None:
        if self._to_make_safe and not self._manager.busy:
            self._manager.make_safe(self._to_make_safe.pop(0))

    def take(self, ending: Ending) -> None:
        job, failure = ending.job, ending.failure
        crash, self._crash = self._crash, None
        if ending.held_the_bench:
            # That job has done all that can be done for its own bench.
            self._to_make_safe = [b for b in self._to_make_safe if not b.agrees_with(job.badge)]
        if _leaves_doubt(ending) and not job.is_built_in:
            self._forget(job.badge)
            self._doubts[job.badge] = _what_may_be_on(ending)
        elif ending.outputs == "off":
            self._forget(job.badge)
        if job.kind == "safe" and ending.outputs == "off":
            safe = f"Every output is at zero and off ({job.badge.title})."
            if crash is None:
                self._notice.tell(safe, "note", true_while="off")
            else:
                self._notice.tell(f"{crash.text} {safe}", "warning", true_while="off")
            self.made_safe.emit()
        elif failure and failure.crashed and (job.bench or job.table) and job.kind != "safe":
            self._crash = failure
            self._to_make_safe.insert(0, job.badge)
        self._show_alarm()
        self._make_next_safe()

    def _forget(self, bench: Badge) -> None:
        for doubted in [each for each in self._doubts if each.agrees_with(bench)]:
            del self._doubts[doubted]

    def _show_alarm(self) -> None:
        if self._manager.outputs == "off":
            self._forget(self._manager.shown)
        doubt, before = self.doubt, self._shown
        self._shown = doubt
        if not doubt:
            self.alarm.hide()
        elif doubt != before:
            self.alarm.tell(doubt, "error")
            QApplication.alert(self.alarm.window())


def _leaves_doubt(ending: Ending) -> bool:
    """Whether this job had to bring outputs down, and is not known to have done so."""
    if ending.outputs == "off":
        return False
    states, crashed = ending.status.states, ending.failure is not None and ending.failure.crashed
    if ending.job.kind == "test":
        # The bench's form says what is wrong with an instrument that it could not reach.
        return ending.failure is not None and "on" in states.values()
    left_on = any(state != "off" for state in states.values())
    return ending.job.kind == "safe" or left_on or (crashed and ending.connected)


def _what_to_switch_off(bench: Badge, status: OutputStatus) -> str:
    sentences = []
    for role in status.in_doubt:
        trouble = "does not answer" if role in status.silent else "cannot be switched off"
        name = role.rpartition(".")[2].replace("_", " ")
        sentences.append(f"The {name} {trouble}: switch it off by hand.")
    return " ".join([*sentences, f"Outputs may still be on ({bench.title})."])


def _what_may_be_on(ending: Ending) -> str:
    """Name the instruments. The causes follow for Outputs off, which has no message of its own."""
    lines = [_what_to_switch_off(ending.job.badge, ending.status)]
    if ending.job.kind == "safe":
        lines += [each.text for each in ending.findings if not each.ok]
        lines += [ending.failure.text] if ending.failure else []
    return "\n".join(lines)
