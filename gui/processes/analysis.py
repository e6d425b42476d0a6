"""The analysis process: it holds what is open, fits it, and answers with charts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gfetlab.analysis.tracking.marks import Mark
from gfetlab.app.amend import amend_run
from gfetlab.app.history import ListedRun, list_runs, write_note
from gfetlab.app.mark import set_mark
from gfetlab.app.proposals import Proposal, proposals
from gfetlab.app.results import write_report, write_results
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import cores
from gfetlab.charts.data import DeviceData, Model, Sweep
from gfetlab.charts.fitted import ByCondition
from gfetlab.dataset import Setpoint
from gfetlab.errors import InputError
from gfetlab.experiments.declared import declared_quantities
from gfetlab.importers.options import checked_options
from gfetlab.models.cards import load_card, save_card
from gfetlab.results.parameters import MOBILITY
from gfetlab.results.quantity import Quantity
from gfetlab.results.status import DEAD
from gfetlab.setup.device import GIVEN_KEYS, Device
from gfetlab.storage import layout
from gfetlab.storage.events import Event
from gfetlab.storage.marks import replace_mark
from gfetlab.storage.run_folder import is_claimed
from gfetlab.study import files
from gfetlab.study.spreadsheet import delimited, write_spreadsheet

from . import fitting, views
from .drafts import Checked, Draft, bench_problems, check_draft
from .fitting import Choices, Fitted
from .headline import missing_sizes
from .manual_page import write_manual
from .many_runs import ManyRuns
from .messages import MANY_RUNS, Drawing, ModelState, PointMessage, Selection, SourceInfo, View
from .serving import Tell
from .sources import FileSource, Preview, RunSource, Source

if TYPE_CHECKING:
    from pandas import DataFrame


def _overlay(source: Source, name: str) -> DeviceData:
    """Take the source's device of this name, or its only one, without its model."""
    data = source.data(name if name in source.devices else source.latest)
    data.name, data.model = source.info.name, Model()
    return data


class AnalysisProcess:
    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._sources: dict[str, Source] = {}
        self._fits: dict[Setpoint, tuple[list[Sweep], DeviceData, Choices, Fitted]] = {}
        """The latest fit at each condition, after what it was made of."""
        self._many: ManyRuns | None = None

    def abandon(self) -> None:
        """It holds nothing that could be lost."""

    def check(self, draft: Draft) -> Checked:
        checked = check_draft(draft)
        if checked.recipe is not None:
            self._add(Preview(checked.recipe, checked.courses))
        return checked

    def _add(self, source: Source) -> SourceInfo:
        if (earlier := self._sources.get(source.info.key)) and earlier.devices == source.devices:
            source.take_over(earlier)
        self._sources[source.info.key] = source
        return source.info

    def open_run(self, folder: Path) -> SourceInfo:
        return self._add(RunSource(folder.parent if folder.name == layout.RUN_FILE else folder))

    def open_files(self, paths: Sequence[Path], options: dict[str, Any]) -> SourceInfo:
        def progress(done: int, total: int) -> None:
            self._tell(f"Fitting device {done} of {total}" if done < total else "")

        source = FileSource(files.FileSource(paths, checked_options(**options), None, progress))
        self._sources.pop(source.info.key, None)
        return self._add(source)

    def open_many(self, folders: Sequence[Path]) -> SourceInfo:
        def progress(done: int, total: int) -> None:
            self._tell(f"Reading run {done} of {total}" if done < total else "")

        self._many = ManyRuns(folders, progress)
        return self._many.info

    def close(self, key: str) -> None:
        self._sources.pop(key, None)

    def take(self, key: str, news: PointMessage | Event) -> None:
        if isinstance(source := self._sources.get(key), RunSource):
            source.take(news)

    def _shown(self, selection: Selection) -> tuple[Source, DeviceData]:
        if (source := self._sources.get(selection.source)) is None:
            raise InputError("Nothing is open.")
        name = selection.device if selection.device in source.devices else source.latest
        return source, source.data(name)

    def _fitted(self, source: Source, data: DeviceData) -> dict[Setpoint, Fitted]:
        dead, earlier = source.statuses.get(data.device.name) in DEAD, self._fits
        self._fits = {}
        for condition, sweeps in fitting.by_condition(data).items():
            made_of = sweeps, data, source.choices
            if condition in earlier and earlier[condition][:3] == made_of:
                self._fits[condition] = earlier[condition]
            else:
                same = condition in earlier and earlier[condition][1:3] == made_of[1:]
                before = earlier[condition][3] if same else None
                fitted = fitting.fit(data, sweeps, source.choices, dead, before)
                self._fits[condition] = (*made_of, fitted)
        return {condition: each[3] for condition, each in self._fits.items()}

    def _in_the_panel(self, selection: Selection) -> tuple[Setpoint, Fitted]:
        """The fit at the condition of the point that was clicked, or else at the latest."""
        source, data = self._shown(selection)
        fits = self._fitted(source, data)
        picked = selection.pick[0] if isinstance(selection.pick, tuple) else None
        condition = next((each.condition for each in data.sweeps if each.key == picked), None)
        condition = condition if condition is not None and condition in fits else list(fits)[-1]
        return condition, fits[condition]

    def _begin_view(self, selection: Selection) -> tuple[View, views.Shown]:
        """Give a view whose page is still empty, and what that is to be made of."""
        source, data = self._shown(selection)
        name, (condition, fitted) = data.device.name, self._in_the_panel(selection)
        data.name = source.info.name
        data.model = ByCondition(self._fitted(source, data)) if condition else fitted
        state, failure = fitting.model_state(fitted, condition), source.failure(name)
        if failure and fitted.now.source != "fit":
            # A card's perfect curve would make it look healthy.
            data.model, state = Model(), ModelState(state.model, "There is nothing to fit.")
        elif (final := source.final(name, condition)) and (mobility := final.known(MOBILITY)):
            said = f"The full analysis gives a mobility of {MOBILITY.text(mobility)}."
            state = replace(state, summary=f"{state.summary}\n{said}")
        elif not data.sweeps:
            state = ModelState(state.model, "There are no curves here to fit a model to.")
        keys = [key for key in selection.overlays if key != selection.source]
        ticked = [self._sources[key] for key in keys if key in self._sources]
        alike = [
            e for e in ticked if name in e.devices or len(e.devices) == len(source.devices) == 1
        ]
        devices = [data, *(_overlay(each, name) for each in alike)]
        shown = views.Shown(selection, source, devices, ticked, condition, fitted)
        offered = views.offered_pages(shown)
        page = selection.page if selection.page in offered else views.usual_page(shown, offered)
        final = source.final(name, condition)
        lacks = bool(missing_sizes(data.device)) and not (final and final.known(MOBILITY))
        return View(name, offered, page, model=state, failure=failure, lacks_sizes=lacks), shown

    def view(self, selection: Selection) -> View | None:
        if selection.source == MANY_RUNS and self._many is not None:
            return self._many.view(selection)
        if selection.source not in self._sources:
            return None
        return views.filled(*self._begin_view(selection))

    def _table(self, selection: Selection) -> "DataFrame":
        if selection.source == MANY_RUNS and self._many is not None:
            return self._many.frame
        view, shown = self._begin_view(selection)
        return views.whole_table(views.filled(view, shown), shown)

    def table_text(self, selection: Selection) -> str:
        """Give the page's table as a spreadsheet takes it from the clipboard."""
        return delimited(self._table(selection), "\t")

    def export_table(self, selection: Selection, path: Path) -> None:
        write_spreadsheet(self._table(selection), path)

    def mark(self, folder: Path, text: str, dose: str, at: float | None) -> tuple[Mark, str]:
        """Set a mark, without its dose if that is refused. Returns it, and why the dose was."""
        made = set_mark(folder, text, None, at)
        try:
            return (set_mark(folder, text, dose, made.time, made) if dose else made), ""
        except InputError as error:
            # What was typed stays in the text, until the dose is corrected.
            with suppress(InputError):
                made = set_mark(folder, f"{text} ({dose}?)", None, made.time, made)
            return made, str(error)

    def correct_mark(
        self, folder: Path, old: Mark | None, new: tuple[str, str, str] | None
    ) -> None:
        """Replace a mark by one of this text, dose and time. Either may be None."""
        if new is None:
            replace_mark(folder, old, None)
        else:
            set_mark(folder, new[0], new[1] or None, new[2], old)
        if not is_claimed(folder):
            write_results(folder, cores())
            self._sources.pop(str(folder), None)
            self.open_run(folder)

    def amend(self, folder: Path, device: str | None, given: dict[str, Any]) -> SourceInfo:
        amend_run(folder, device, cores(), given)
        self._sources.pop(str(folder), None)
        return self.open_run(folder)

    def sizes(self, selection: Selection) -> tuple[dict[str, float], dict[str, float]]:
        """Give the sizes that the device has, and those that have been typed on the Model tab."""
        source, data = self._shown(selection)
        held = source.choices.held
        return data.device.given(), {key: value for key in GIVEN_KEYS if (value := held.get(key))}

    def quantities(self) -> list[Quantity]:
        """List the values that a specification can name."""
        return sorted(declared_quantities().values(), key=lambda q: (not q.headline, q.label))

    def manual(self, folder: Path) -> Path:
        return write_manual(folder)

    def list_runs(self, folder: Path) -> list[ListedRun]:
        return list_runs(folder)

    def write_note(self, folder: Path, text: str) -> None:
        write_note(folder, text)

    def proposals(self, bench: str, device: Device) -> list[Proposal]:
        return proposals(bench, device)

    def check_bench(self, table: dict[str, Any]) -> dict[str, str]:
        return bench_problems(table)

    def hold(self, selection: Selection, key: str, text: str | None) -> None:
        source, fitted = self._shown(selection)[0], self._in_the_panel(selection)[1]
        source.choices = fitting.with_held(source.choices, fitted, key, text)

    def hold_all(self, selection: Selection) -> None:
        source, fitted = self._shown(selection)[0], self._in_the_panel(selection)[1]
        for row in fitting.model_state(fitted).rows:
            if row.text:
                source.choices = fitting.with_held(source.choices, fitted, row.key, None)

    def release(self, selection: Selection, key: str | None) -> None:
        """Without a key, all that the user has held."""
        source = self._shown(selection)[0]
        held = {} if key is None else source.choices.held | {key: None}
        source.choices = replace(source.choices, held=held)

    def use_model(self, selection: Selection, name: str) -> None:
        source, data = self._shown(selection)
        source.choices = fitting.with_model(source.choices, name, data.device)
        source.model_was_chosen = True

    def use_card(self, selection: Selection, card: str) -> None:
        """Its values are held, since a fit would at once take its place."""
        source, data = self._shown(selection)
        source.choices = fitting.with_card(load_card(card), data.device)

    def save_card(self, selection: Selection, path: Path) -> None:
        save_card(self._in_the_panel(selection)[1].card_to_save(), path, overwrite=True)

    def export(self, drawing: Drawing, path: Path) -> None:
        # Here, since matplotlib is slow to import.
        from gfetlab.charts.render import export

        export([drawing.chart], path, drawing.view, drawing.width, drawing.height)

    def preview(self, drawing: Drawing, pixels: int) -> bytes:
        """Draw an export as a PNG picture whose longer side has so many pixels."""
        from gfetlab.charts.render import figure, picture

        made = figure([drawing.chart], drawing.width, drawing.view, drawing.height)
        return picture(made, "png", pixels / max(made.get_size_inches()))

    def report(self, selection: Selection, target: Path | None) -> Path:
        """A run's is in its folder. That of other programs' files is written to `target`."""
        source = self._shown(selection)[0]
        if isinstance(source, FileSource) and target is not None:
            # Here, since Jinja is needed for nothing else.
            from gfetlab.study.report import render

            write_whole(target, render(source.study).encode("utf-8", errors="replace"))
            return target
        if (folder := source.info.folder) is None:
            raise InputError("There is no report before there is a run.")
        path = folder / layout.REPORT_FILE
        fresh = path.exists() and path.stat().st_mtime >= (folder / layout.RUN_FILE).stat().st_mtime
        if fresh and source.info.status == "complete":
            return path
        return write_report(folder, jobs=cores())

    def recipe_of(self, selection: Selection) -> dict[str, Any]:
        source = self._shown(selection)[0]
        if not isinstance(source, RunSource):
            raise InputError("Only a run has a recipe.")
        source.run.info.recipe.check_loaded()
        return source.run.info.recipe.as_table()
