"""The recipe and the bench together: checked at each change, loaded, saved, and made into a job."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from gfetlab.app.connect import Finding
from gfetlab.app.starters import Example
from gfetlab.errors import GfetlabError, explain

from .panels.bench import BenchPanel
from .panels.recipe import RecipePanel
from .processes.analysis import AnalysisProcess
from .processes.bench import BenchProcess
from .processes.drafts import BENCH, Checked, Draft, Table, load_table, save_table
from .processes.serving import Failure
from .processes.worker import Worker
from .widgets.notices import Notice
from .widgets.theme import ask_for_files, ask_where_to_save, say

_RECIPES = "Recipes (*.toml)"
# In milliseconds: a value that is half typed is not yet a mistake.
_TYPING = 350


class RecipeEditor(QObject):
    checked = pyqtSignal(object)
    saved = pyqtSignal(object)

    def __init__(
        self,
        workers: tuple[Worker[BenchProcess], Worker[AnalysisProcess]],
        recipe: RecipePanel,
        bench: BenchPanel,
        notice: Notice,
    ) -> None:
        super().__init__(recipe)
        self._bench_worker, self._analysis = workers
        self.recipe, self.bench, self._notice = recipe, bench, notice
        self.path: Path | None = None
        self.latest = Checked()
        self._cancellations = 0
        self._unchanged: Table | None = None
        self._typing = QTimer(self, singleShot=True, interval=_TYPING)
        self._typing.timeout.connect(self.check)
        recipe.changed.connect(self._typing.start)
        bench.changed.connect(self._typing.start)
        bench.chosen.connect(self.check)
        bench.chosen.connect(self.inspect)
        bench.check_wanted.connect(self.inspect)

    @property
    def settled(self) -> bool:
        return not self._typing.isActive()

    def _draft(self) -> tuple[Draft, dict[str, str]]:
        table, problems = self.recipe.read()
        return Draft(table, self.recipe.folder, self.bench.bench, self.bench.runs), problems

    def check(self, then: Callable[[Draft, Checked], None] | None = None) -> None:
        self._typing.stop()
        (draft, unreadable), cancellations = self._draft(), self._cancellations

        def take(checked: Checked) -> None:
            checked = replace(checked, problems=checked.problems | unreadable)
            if draft == self._draft()[0]:
                self.latest = checked
                self.recipe.mark(checked)
                say(self.bench.problem, checked.problems.get(BENCH, ""))
                self.checked.emit(checked)
            if then is not None and cancellations == self._cancellations:
                then(draft, checked)

        def fail(failure: Failure) -> None:
            take(Checked({"": failure.text}))

        self._analysis.ask(AnalysisProcess.check, draft, then=take, failed=fail)

    def cancel_start(self) -> None:
        """A start that still waits for its check must not come after Outputs off."""
        self._cancellations += 1

    def inspect(self) -> None:
        """Ask each instrument who it is. During a run, that waits until the run is over."""
        name = self.bench.bench

        def take(outcome: Sequence[Finding] | Failure) -> None:
            if name != self.bench.bench:
                return
            if isinstance(outcome, Failure):
                self.bench.tell("Not connected.", outcome.text)
                return
            self.bench.show_findings(outcome)
            if bad := [f"{each.role}: {each.text}" for each in outcome if not each.ok]:
                more = f" The Bench tab has {len(bad) - 1} more." * (len(bad) > 1)
                text = bad[0].replace("Run `gfetlab safe`", "Press Outputs off")
                self._notice.tell(f"There is a problem with the bench's {text}{more}", "warning")

        self.bench.tell("Asking the instruments…" if self._bench_worker.idle else "After this run.")
        self._bench_worker.ask(BenchProcess.check, name, then=take, failed=take)

    def use(self, table: Table, folder: Path, path: Path | None = None) -> None:
        old = self.recipe.read()[0], self.recipe.folder, self.path
        if self._unchanged not in (None, old[0]):
            back = {"Bring it back": lambda: self.use(*old)}
            self._notice.tell(
                "The recipe before this one had changes that were not saved.", "note", back
            )
        self.path = path
        self.recipe.load(table, folder.absolute())
        self._unchanged = self.recipe.read()[0]
        if self.bench.bench is not None:
            self.check()

    def load(self, path: Path) -> bool:
        try:
            self.use(load_table(path), path.parent, path)
        except GfetlabError as error:
            self._notice.tell(str(error), "error")
            return False
        return True

    def use_example(self, example: Example) -> None:
        """With its simulated bench, since its voltages may not suit a real device."""
        self.use(load_table(example.recipe), example.recipe.parent)
        self.bench.set_speed(example.speed)
        self.bench.choose(example.bench)

    def ask_to_load(self) -> None:
        start = self.path.parent if self.path else Path()
        ask_for_files(self.recipe, "Open a recipe", start, lambda p: self.load(p[0]), _RECIPES)

    def ask_to_save(self) -> None:
        start = self.path or Path("recipe.toml")
        ask_where_to_save(self.recipe, "Save the recipe", start, _RECIPES, self.save)

    def save(self, path: Path) -> None:
        table, unreadable = self.recipe.read()
        if unreadable:
            self._notice.tell("The recipe was not saved: correct what is marked in red.", "error")
            return
        try:
            save_table(table, self.recipe.folder, path)
        except OSError as error:
            self._notice.tell(f"Cannot write {path}: {error.strerror or explain(error)}.", "error")
            return
        self.path, self._unchanged = path, table
        self.saved.emit(path)
