"""The recipe and the bench together: checked at each change, loaded, saved, and made into a job."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QObject, QTimer, pyqtSignal

from gfetlab.app.connect import Finding
from gfetlab.app.proposals import Proposal
from gfetlab.app.starters import Example
from gfetlab.errors import GfetlabError, explain
from gfetlab.setup.device import GIVEN_KEYS, Device

from .panels.bench import BenchPanel
from .panels.recipe import RecipePanel
from .processes.analysis import AnalysisProcess
from .processes.bench import BenchProcess
from .processes.drafts import BENCH, Checked, Draft, Table, load_table, save_table
from .processes.serving import Failure
from .processes.worker import Worker
from .widgets.forms import Form, FormEntry
from .widgets.notices import BENCH_STATE, RECIPE, Notice, Question
from .widgets.theme import TYPING, ask_for_files, ask_where_to_save, say

_FILE = "the recipe's file"
_INSTRUMENTS = "the instruments"
_RECIPES = "Recipes (*.toml)"
# These keys describe an example's own device. Its limits may stay, since they can only narrow.
_OF_THE_DEVICE = (*GIVEN_KEYS, "model", "temperature")
_AROUND_THE_STEPS = ("wafer", "screen", "specification")
_BENCH_UNSAVED = "The bench's form has changes that do not count yet. Save it, or close it."
_UNSAVED = "The recipe has changes that are neither saved nor measured."


class RecipeEditor(QObject):
    checked = pyqtSignal(object)
    saved = pyqtSignal(object)
    replaced = pyqtSignal()
    inspected = pyqtSignal(object)
    """Carries what was found of each instrument, which is nothing if none could be asked."""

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
        self._unchanged: Table | None = None
        self._latest_draft: Draft | None = None
        self._proposed_for: object = None
        self.wants_a_proposal = False
        """Set on the first day with a bench of one's own, which the example's step may not suit."""
        self.borrowed: Table = {}
        """While an example is in the forms: its "bench", and the "values" of its device."""
        self.bench_is_being_changed: Callable[[], bool] = lambda: False
        self._of_an_example = False
        """Whether the forms' wafer and screen came with an example."""
        self._typing = QTimer(self, singleShot=True, interval=TYPING)
        self._typing.timeout.connect(self.check)
        recipe.changed.connect(self._typing.start)
        bench.changed.connect(self._typing.start)
        bench.chosen.connect(lambda: notice.withdraw(BENCH_STATE, _INSTRUMENTS))
        bench.chosen.connect(self._give_back)
        bench.chosen.connect(self.check)
        recipe.open.clicked.connect(self.ask_to_load)
        recipe.save.clicked.connect(self.ask_to_save)
        bench.chosen.connect(self.inspect)
        bench.check_wanted.connect(self.inspect)
        self._analysis.ask(AnalysisProcess.quantities, then=recipe.specification.offer)

    @property
    def settled(self) -> bool:
        return not self._typing.isActive()

    def _draft(self) -> tuple[Draft, dict[str, str]]:
        table, problems = self.recipe.read()
        return Draft(table, self.recipe.folder, self.bench.bench, self.bench.runs), problems

    def check(self, then: Callable[[Draft, Checked], None] | None = None) -> None:
        self._typing.stop()
        draft, unreadable = self._draft()

        def take(checked: Checked) -> None:
            checked = replace(checked, problems=checked.problems | unreadable)
            if self.bench_is_being_changed():
                problems = checked.problems | {BENCH: _BENCH_UNSAVED}
                checked = replace(checked, problems=problems, device=None)
            if draft == self._draft()[0]:
                self.latest, self._latest_draft = checked, draft
                self.bench.show_limits(checked.limits)
                self._propose(draft.bench, checked)
                self.recipe.mark(checked)
                if not checked.problems:
                    self._notice.withdraw(RECIPE)
                say(self.bench.problem, checked.problems.get(BENCH, ""))
                self.checked.emit(checked)
            if then is not None:
                then(draft, checked)

        def fail(failure: Failure) -> None:
            take(Checked({"": failure.text}))

        self._analysis.ask(AnalysisProcess.check, draft, then=take, failed=fail)

    def when_checked(self, then: Callable[[Draft, Checked], None]) -> None:
        """Call `then` after a check, or at once if nothing has changed since the last."""
        draft = self._draft()[0]
        if draft == self._latest_draft and not self.bench_is_being_changed():
            then(draft, self.latest)
        else:
            self.check(then)

    def _propose(self, bench: str, checked: Checked) -> None:
        def offer(found: Sequence[Proposal]) -> None:
            self.recipe.proposals = {each.title: each.step for each in found}
            self.recipe.kinds.clear()
            for title in self.recipe.proposals:
                self.recipe.kinds.addAction(title, partial(self._ask_for_new, title))
            self.recipe.new.setEnabled(bool(found))
            fresh = self.wants_a_proposal and not self.unsaved
            self.wants_a_proposal = False
            if found and fresh:
                self.new(found[0].title)

        device = checked.device or Device()
        wanted = bench, checked.limits, device.limits, device.model
        if wanted != self._proposed_for:
            self._proposed_for = wanted
            self._analysis.ask(
                AnalysisProcess.proposals, bench, device, then=offer, failed=lambda _: offer([])
            )

    def _ask_for_new(self, title: str) -> None:
        kept = (self._unchanged or {}).get("step") == self.recipe.read()[0]["step"]
        # The device stays, so only the steps are at stake.
        self.if_nothing_is_lost(partial(self.new, title), at_stake=not kept)

    def new(self, title: str) -> None:
        """Replace the steps by the proposal of this title, and keep the user's device or wafer."""
        borrowed, table = self.borrowed, self.recipe.read()[0]
        if self._of_an_example:
            table = {key: value for key, value in table.items() if key not in _AROUND_THE_STEPS}
        self.use(table | {"step": [self.recipe.proposals[title]]}, self.recipe.folder)
        self.borrowed = borrowed

    @property
    def unsaved(self) -> bool:
        return self._unchanged not in (None, self.recipe.read()[0])

    def count_as_kept(self, table: Table) -> None:
        self._unchanged = table

    def if_nothing_is_lost(self, then: Callable[[], object], at_stake: bool = True) -> None:
        if at_stake and self.unsaved:
            Question(self.recipe.window(), _UNSAVED, "Discard them", "Keep them", then)
        else:
            then()

    def _device_forms(self) -> list[Form]:
        return [self.recipe.device, *(self.recipe.wafer.sites if self.recipe.wafer else ())]

    def _device_values(self) -> list[tuple[FormEntry, str]]:
        """List the fields that describe the device, each with its key and value as a text."""
        return [
            (form.entries[key], f"{key} = {value}")
            for form in self._device_forms()
            for key, value in form.read()[0].items()
            if key in _OF_THE_DEVICE and key in form.entries
        ]

    def _give_back(self) -> None:
        """Clear an example's sizes and card when another bench is chosen.

        Fits hold a size that is given, so they would find a wrong mobility for another device.
        """
        if not self.borrowed or self.borrowed["bench"] == self.bench.bench:
            return
        unsaved, values = self.unsaved, self.borrowed["values"]
        self.borrowed = {}
        entries = [entry for entry, text in self._device_values() if text in values]
        for entry in entries:
            entry.clear()
        if not unsaved:
            self._unchanged = self.recipe.read()[0]
        if names := ", ".join(dict.fromkeys(entry.field.label.lower() for entry in entries)):
            said = f"These were the example's, and have been cleared: {names}."
            self._notice.tell(
                f"{said} Give your own device's on the Recipe tab.", "note", about=BENCH_STATE
            )

    def inspect(self, warn: bool = True) -> None:
        """Ask each instrument who it is and what is on. During a run, that waits for its end.

        Without `warn`, a problem appears only on the Bench tab, and replaces no other message.
        """
        name = self.bench.bench

        def take(outcome: Sequence[Finding] | Failure) -> None:
            if name != self.bench.bench:
                return
            if isinstance(outcome, Failure):
                self.bench.tell("Not connected.", outcome.text)
                self.inspected.emit(())
                return
            self.bench.show_findings(outcome)
            self.inspected.emit(outcome)
            bad = [f"{each.role}: {each.text}" for each in outcome if not each.ok]
            if bad and warn:
                more = f" The Bench tab has {len(bad) - 1} more." if len(bad) > 1 else ""
                self._notice.tell(
                    f"There is a problem with the bench's {bad[0]}{more}",
                    "warning",
                    about=_INSTRUMENTS,
                )
            elif not bad:
                self._notice.withdraw(_INSTRUMENTS)

        self.bench.tell("Asking the instruments…" if self._bench_worker.idle else "After this run.")
        self._bench_worker.ask(BenchProcess.check, name, then=take, failed=take)

    def use(self, table: Table, folder: Path, path: Path | None = None) -> None:
        self.path, self.borrowed, self.wants_a_proposal = path, {}, False
        self._of_an_example = False
        self._notice.withdraw(_FILE)
        self.recipe.load(table, folder.absolute())
        self._unchanged = self.recipe.read()[0]
        if self.bench.bench is not None:
            self.check()
        self.replaced.emit()

    def load(self, path: Path) -> bool:
        try:
            self.use(load_table(path), path.parent, path)
        except GfetlabError as error:
            self._notice.tell(str(error), "error", about=_FILE)
            return False
        return True

    def use_example(self, example: Example) -> None:
        """Load an example and its simulated bench: its voltages may not suit a real device."""
        self.borrow(example)
        self.bench.set_speed(example.speed)
        self.bench.choose(example.bench)

    def borrow(self, example: Example, steps: int | None = None) -> None:
        table = load_table(example.recipe)
        self.use(table | {"step": table["step"][:steps]}, example.recipe.parent)
        values = [text for _, text in self._device_values()]
        self.borrowed = {"bench": example.bench, "values": values}
        self._of_an_example = "wafer" in table or "screen" in table

    def ask_to_load(self) -> None:
        def load(paths: list[Path]) -> None:
            self.if_nothing_is_lost(lambda: self.load(paths[0]))

        start = self.path.parent if self.path else Path()
        ask_for_files(self.recipe, "Open a recipe", start, load, _RECIPES)

    def ask_to_save(self) -> None:
        start = self.path or Path("recipe.toml")
        ask_where_to_save(self.recipe, "Save the recipe", start, _RECIPES, self.save)

    def save(self, path: Path) -> None:
        table, unreadable = self.recipe.read()
        if unreadable:
            self._notice.tell(
                "The recipe was not saved: correct what is marked in red.", "error", about=RECIPE
            )
            return
        try:
            save_table(table, self.recipe.folder, path)
        except OSError as error:
            self._notice.tell(
                f"Cannot write {path}: {error.strerror or explain(error)}.", "error", about=_FILE
            )
            return
        self._notice.withdraw(_FILE)
        self.path, self._unchanged = path, table
        self.saved.emit(path)
