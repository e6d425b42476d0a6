"""The analysis process: it holds what is open, fits it, and answers with charts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gfetlab.app.history import ListedRun, list_runs, write_note
from gfetlab.app.mark import mark
from gfetlab.app.proposals import Proposal, proposals
from gfetlab.app.results import write_report
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import cores
from gfetlab.blocks import Text
from gfetlab.charts.chart import Chart, Span
from gfetlab.charts.data import DeviceData, Model, Sweep
from gfetlab.charts.family import Family
from gfetlab.charts.fitted import ByCondition
from gfetlab.dataset import Setpoint
from gfetlab.errors import InputError
from gfetlab.experiments.catalogue import pages_of
from gfetlab.importers.options import checked_options
from gfetlab.models.cards import load_card, save_card
from gfetlab.results.status import DEAD
from gfetlab.setup.device import Device
from gfetlab.storage import layout
from gfetlab.storage.events import Event
from gfetlab.study import files
from gfetlab.study.comparison import comparison
from gfetlab.study.comparison_page import sign_sentence

from . import fitting, pages, results_pages
from .drafts import Checked, Draft, bench_problems, check_draft
from .fitting import Choices, Fitted
from .messages import (
    DEVICES,
    DIFFERENCES,
    FIGURES,
    LOG,
    PREVIEW,
    RESULTS,
    TIME,
    WAFER,
    ModelState,
    PointMessage,
    Selection,
    SourceInfo,
    View,
)
from .serving import Tell
from .sources import FileSource, Preview, RunSource, Source
from .text_page import text_page
from .wording import for_the_window

_TWO_FITS = (
    "The Model panel's running fit is off by {:.2g} % rms. It is one quick fit to at most 12 "
    "sweeps, with what you hold. The fits here use every point, take up and down apart, and "
    "allow for the bench's errors and for slow traps."
)


def _usual_page(data: DeviceData, pages: list[str]) -> str:
    """That of the latest sweep, or of the first one to come."""
    if not (sweeps := data.sweeps):
        return pages[0]
    sweep = sweeps[-1] if sweeps[-1].size and data.run else sweeps[0]
    return TIME if TIME in pages and sweep.step and sweep.step.tracked else sweep.page


def _pages(source: Source, data: DeviceData, selection: Selection) -> list[str]:
    measured, many = selection.source != PREVIEW, len(source.devices) > 1
    tracked = measured and any(step.tracked for step in data.steps.values())
    compared = measured and any(key != selection.source for key in selection.overlays)
    wanted = [
        *((WAFER, many), (DEVICES, many and measured)),
        *((page.title, True) for page in pages_of(data)),
        *((TIME, tracked), (RESULTS, measured), (FIGURES, measured), (DIFFERENCES, compared)),
        (LOG, isinstance(source, RunSource)),
    ]
    return [*dict.fromkeys(page for page, applies in wanted if applies)]


def _offering(view: View, choices: dict[str, str], selection: Selection) -> View:
    """With what the page can be switched between, and the one that was chosen or else the first."""
    chosen = selection.mapped if selection.mapped in choices else next(iter(choices), "")
    return replace(view, mappable=choices, mapped=chosen)


class AnalysisProcess:
    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._sources: dict[str, Source] = {}
        self._fits: dict[Setpoint, tuple[list[Sweep], DeviceData, Choices, Fitted]] = {}
        """The latest fit at each condition, after what it was made of."""

    def abandon(self) -> None:
        """It holds nothing that could be lost."""

    def check(self, draft: Draft) -> Checked:
        checked = check_draft(draft)
        if checked.recipe is not None:
            self._add(Preview(checked.recipe))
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

    def _overlays(self, selection: Selection, name: str) -> Iterator[DeviceData]:
        """Of each, the device of the same name if it has one, without its model."""
        for key in selection.overlays:
            if key != selection.source and (source := self._sources.get(key)):
                data = source.data(name if name in source.devices else source.latest)
                data.name, data.model = source.info.name, Model()
                yield data

    def view(self, selection: Selection) -> View | None:
        if selection.source not in self._sources:
            return None
        source, data = self._shown(selection)
        name, (condition, fitted) = data.device.name, self._in_the_panel(selection)
        offered = _pages(source, data, selection)
        usual = _usual_page(data, offered)
        if usual != TIME and WAFER in offered:
            usual = WAFER
        page = selection.page if selection.page in offered else usual
        state = fitting.model_state(fitted, condition)
        if not data.sweeps:
            state = ModelState(state.model, "There are no curves here to fit a model to.")
        view = View(name, offered, page, model=state)
        data.model = ByCondition(self._fitted(source, data)) if condition else fitted
        shown = [data, *self._overlays(selection, name)]
        if page in (RESULTS, FIGURES) or (page in (WAFER, DEVICES) and not source.stored):
            source.analyse_next()
            view = replace(view, unfinished=bool(source.unanalysed))
        if page == WAFER:
            maps = pages.mappable(source)
            view = _offering(
                view, {k: pages.map_label(*each) for k, each in maps.items()}, selection
            )
            status = source.statuses.get(
                name, "in progress" if data.version else "not measured yet"
            )
            return replace(
                view,
                charts=pages.wafer_page(source, shown, maps[view.mapped], selection.pick),
                caption=f"{name}: {status}. Click a device on the map to open it.",
            )
        if page == FIGURES:
            if not (figures := results_pages.figures_of(source, name)):
                return replace(view, text=text_page([Text("There are no further figures.")]))
            view = _offering(view, {key: label for key, (label, _) in figures.items()}, selection)
            figure = figures[view.mapped][1]
            caption = " ".join(dict.fromkeys(chart.caption for chart in figure.charts))
            return replace(view, charts=results_pages.figure_page(figure), caption=caption)
        if page == DEVICES:
            listing, said = pages.device_listing(source)
            caption = "Click a heading to sort. Double-click a device to see its curves."
            return replace(view, listing=listing, figures=said, caption=caption)
        if page == DIFFERENCES:
            return self._differences(view, source, selection)
        if page == TIME and isinstance(source, RunSource):
            charts = pages.time_page(source.tracks.live(pages.together_with(source, name)))
            return replace(view, charts=charts, unfinished=source.info.status == "running")
        if page == LOG and isinstance(source, RunSource):
            return replace(view, text=text_page(source.log()))
        if page == RESULTS:
            blocks = list(results_pages.result_blocks(source, name))
            miss = 100 * fitted.now.agreement.current
            own_fit = fitted.now.source == "fit" and (source.choices != Choices() or data.run)
            if own_fit and math.isfinite(miss):
                blocks.insert(1, Text(_TWO_FITS.format(miss), quiet=True))
            return replace(view, text=text_page(blocks))
        family = Family(shown, page, selection.pick, live=True)
        view = _offering(view, pages.SHOWS.get(page, {}), selection)
        kinds = next(each for each in pages_of(data) if each.title == page)
        charts = pages.family_page(kinds, family, view.mapped, selection.log)
        if WAFER in offered:
            charts = [[pages.named(chart, name) for chart in column] for column in charts]
        return replace(
            view,
            charts=charts,
            caption=family.caption(kinds.caption),
            figures=pages.transfer_figures(family) if page == "Transfer" else "",
            can_be_log=page in ("Transfer", "Output"),
        )

    def _differences(self, view: View, source: Source, selection: Selection) -> View:
        ticked = (self._sources.get(key) for key in selection.overlays if key != selection.source)
        others = [each for each in ticked if each is not None and each.study.sources]
        if waiting := next((each for each in (source, *others) if each.unanalysed), None):
            waiting.analyse_next()
            left = sum(len(each.unanalysed) for each in (source, *others))
            if left:
                said = f"Analysing the devices: {left} are left."
                return replace(view, text=text_page([Text(said)]), unfinished=True)
        found = [comparison(source.side(), each.side()) for each in others]
        listing = pages.difference_listing(found)
        if not listing.rows:
            return replace(view, text=text_page([Text("These determine no value in common.")]))
        notes = [note for each in found for note in each.notes]
        figures = "They were measured differently. " + " ".join(notes) if notes else ""
        caption = " ".join(sign_sentence(each) for each in found[:1])
        return replace(view, listing=listing, figures=for_the_window(figures), caption=caption)

    def mark(self, folder: Path, text: str, dose: str | None, at: float | None) -> float:
        return mark(folder, text, dose, at=at)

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

    def use_card(self, selection: Selection, card: str) -> None:
        """Its values are held, since a fit would at once take its place."""
        source, data = self._shown(selection)
        source.choices = fitting.with_card(load_card(card), data.device)

    def save_card(self, selection: Selection, path: Path) -> None:
        save_card(self._in_the_panel(selection)[1].card_to_save(), path, overwrite=True)

    def export(self, chart: Chart, view: tuple[Span, Span], path: Path) -> None:
        # Here, since matplotlib is slow to import.
        from gfetlab.charts.render import export

        export([chart], path, view)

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
