"""`gfetlab analyze`, as a function."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import OnProgress
from gfetlab.dataset import Setpoint
from gfetlab.errors import InputError
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.importers.options import checked_options
from gfetlab.models.cards import save_card
from gfetlab.results.formatting import Json
from gfetlab.setup.options import USAGES, Options
from gfetlab.storage.layout import folder_name
from gfetlab.study.document import document
from gfetlab.study.study import Study, open_study

from .options import taking_options

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class SavedCard:
    condition: Setpoint
    path: Path | None
    reason: str | None = None
    """Why none was saved for this condition."""

    def json(self) -> Json:
        path = self.path and str(self.path)
        return {"condition": dict(self.condition.settings), "path": path, "reason": self.reason}


@dataclass(frozen=True)
class Analysed:
    study: Study
    cards: Sequence[SavedCard] = ()

    def document(self) -> Json:
        saved = {"cards": [each.json() for each in self.cards]} if self.cards else {}
        return document(self.study) | saved


@taking_options(USAGES)
def analyze(
    *paths: "Name | DataFrame",
    save_card: Name | None = None,
    report: Name | None = None,
    jobs: int | None = 1,
    **options: Any,
) -> dict[str, Any]:
    """Analyse run folders, other programs' files or DataFrames, as `analyze --json` does.

    Each option is the flag of the same name, as a number in SI units or a text such as "50 mV".
    Nothing that is read is changed. With `jobs` above 1, a script must call this under
    `if __name__ == "__main__"`.
    """
    return analyse_paths(paths, checked_options(**options), save_card, report, jobs).document()


def analyse_paths(
    paths: "Sequence[Name | DataFrame]",
    options: Options,
    card: Name | None = None,
    report: Name | None = None,
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> Analysed:
    """Open a study, and write its cards and its report where they are asked for."""
    check_targets(card, report)
    study = open_study(paths, options, jobs, on_progress)
    cards = [] if card is None else _save_cards(_only_transistor(study), Path(card))
    if report is not None:
        from gfetlab.study.report import render

        page = render(study, jobs=jobs, on_progress=on_progress)
        write_whole(Path(report), page.encode("utf-8", errors="replace"))
    return Analysed(study, cards)


def _only_transistor(study: Study) -> Sequence[DeviceResult]:
    places = [(source, index) for source, index in study.places() if source.has_curves(index)]
    if len(places) != 1:
        raise InputError(f"--save-card needs one device with curves, and there are {len(places)}.")
    source, index = places[0]
    return source.results(index)


def _save_cards(results: Sequence[DeviceResult], path: Path) -> list[SavedCard]:
    """The first condition's card has the name that was asked for. The others add theirs."""
    first, *others = results
    planned = [(SavedCard(first.data.condition, path), first.model.card_to_save())]
    unsaved = []
    for each in others:
        condition = each.data.condition
        ending = folder_name(str(condition).replace(" ", "").replace(",", "-"))
        own = path.with_stem(f"{path.stem}-{ending}")
        check_targets(own, None)
        try:
            planned.append((SavedCard(condition, own), each.model.card_to_save()))
        except InputError as error:
            unsaved.append(SavedCard(condition, None, str(error)))
    for saved, card in planned:
        assert saved.path is not None
        save_card(card, saved.path)
    return [*(saved for saved, _ in planned), *unsaved]


def check_targets(card: Name | None, report: Name | None) -> None:
    """Refuse bad targets before the work, so that a slip costs neither time nor data."""
    for flag, target in (("--save-card", card), ("--report", report)):
        if target is not None and not Path(target).parent.is_dir():
            raise InputError(f"{flag}: there is no folder {Path(target).parent}.")
    if card is not None and Path(card).exists():
        raise InputError(f"{card} exists. Choose another name for --save-card.")
    if report is not None:
        path = Path(report)
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
            raise InputError(f"--report needs the name of an .html file, and not {report}.")
