"""The analysis process: it holds what is open, fits it, and answers with charts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gfetlab.analysis.wafer.overview import WAITING
from gfetlab.app.results import write_report
from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import cores
from gfetlab.basics.shown import MAPPED
from gfetlab.charts import current, noise
from gfetlab.charts.catalogue import groups_of, window_charts
from gfetlab.charts.chart import Chart, Page, Pick, Span
from gfetlab.charts.data import DeviceData, Model
from gfetlab.charts.family import Family
from gfetlab.charts.wafer import wafer_map
from gfetlab.errors import InputError
from gfetlab.importers.file_analysis import analyse_files, file_options
from gfetlab.models.cards import load_card, save_card
from gfetlab.report import files as file_report
from gfetlab.setup.device import GIVEN_KEYS
from gfetlab.storage import layout
from gfetlab.storage.events import Event

from . import fitting
from .drafts import Checked, Draft, check_draft
from .fitting import Choices, Fitted
from .messages import LOG, PREVIEW, RESULTS, WAFER, ModelState, Point, Selection, SourceInfo, View
from .serving import Tell
from .sources import FileSource, Preview, RunSource, Source
from .text_page import text_page


def _usual_page(data: DeviceData, pages: list[str]) -> str:
    """That of the latest sweep, or of the first one to come."""
    if not (sweeps := data.sweeps):
        return pages[0]
    return (sweeps[-1] if sweeps[-1].size and not data.file else sweeps[0]).page


def _mappable(source: Source) -> dict[str, str]:
    """The labels of the parameters that any device has so far."""
    known = {name for _, values in source.verdicts.values() for name in values} or {"dirac_point"}
    order = [name for name in MAPPED if name in known] + sorted(known - MAPPED.keys())
    order.sort(key=lambda name: name in GIVEN_KEYS)
    return {name: MAPPED.get(name, (name,))[0] for name in order}


def _wafer_page(source: Source, shown: list[DeviceData], mapped: str, pick: Pick | None) -> Page:
    """The map, beside the curves of the device that is open."""
    name, names = shown[0].device.name, list(source.devices)
    verdicts = [source.verdicts.get(each, (WAITING, {})) for each in names]
    tiles = wafer_map(list(source.devices.values()), verdicts, mapped, names.index(name))
    transfer, noisy = (Family(shown, group, pick, live=True) for group in ("Transfer", "Noise"))
    curves = [replace(current.curves(transfer), title=f"Transfer curves of {name}")]
    return [[tiles], curves + [noise.levels(noisy)] * bool(noisy.sweeps)]


class AnalysisProcess:
    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._sources: dict[str, Source] = {}
        self._fit: tuple[DeviceData, int, Choices, Fitted] | None = None
        self._results: tuple[DeviceData, int, str] | None = None

    def abandon(self) -> None:
        """It holds nothing that could be lost."""

    def check(self, draft: Draft) -> Checked:
        checked = check_draft(draft)
        if checked.recipe is not None:
            self._add(Preview(checked.recipe))
        return checked

    def _add(self, source: Source) -> SourceInfo:
        if (earlier := self._sources.get(source.info.key)) and earlier.devices == source.devices:
            source.choices = earlier.choices
            source.verdicts = {n: v for n, v in earlier.verdicts.items() if v[1]} | source.verdicts
            source.unanalysed = [name for name in source.unanalysed if name not in source.verdicts]
        self._sources[source.info.key] = source
        return source.info

    def open_run(self, folder: Path) -> SourceInfo:
        return self._add(RunSource(folder.parent if folder.name == layout.RUN_FILE else folder))

    def open_files(self, paths: Sequence[Path], options: dict[str, Any]) -> SourceInfo:
        def progress(done: int, total: int) -> None:
            self._tell(f"Fitting device {done} of {total}" if done < total else "")

        source = FileSource(analyse_files(paths, file_options(**options), None, progress))
        self._sources.pop(source.info.key, None)
        return self._add(source)

    def close(self, key: str) -> None:
        self._sources.pop(key, None)

    def take(self, key: str, news: Point | Event) -> None:
        if isinstance(source := self._sources.get(key), RunSource):
            source.take(news)

    def _shown(self, selection: Selection) -> tuple[Source, DeviceData]:
        if (source := self._sources.get(selection.source)) is None:
            raise InputError("Nothing is open.")
        name = selection.device if selection.device in source.devices else source.latest
        return source, source.data(name)

    def _fitted(self, source: Source, data: DeviceData) -> Fitted:
        if self._fit is None or self._fit[:3] != (data, data.version, source.choices):
            dead = source.verdicts.get(data.device.name, ("",))[0] in ("open", "short")
            fitted = fitting.fit(data, source.choices, dead)
            self._fit = data, data.version, source.choices, fitted
        return self._fit[3]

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
        name, fitted, many = (
            data.device.name,
            self._fitted(source, data),
            source.info.devices[1:],
        )
        pages = [WAFER] * bool(many) + groups_of(data) + [RESULTS] * (selection.source != PREVIEW)
        pages += [LOG] * isinstance(source, RunSource)
        page = (
            selection.page
            if selection.page in pages
            else WAFER
            if many
            else _usual_page(data, pages)
        )
        state = fitting.model_state(fitted)
        if not data.sweeps:
            state = ModelState(state.model, "There are no curves here to fit a model to.")
        view = View(name, pages, page, model=state)
        data.model, shown = fitted, [data, *self._overlays(selection, name)]
        if page == WAFER:
            source.analyse_next()
            choices = _mappable(source)
            mapped = (
                selection.mapped
                if selection.mapped and selection.mapped in choices
                else next(iter(choices))
            )
            begun = "in progress" if data.version else "not measured yet"
            status = source.verdicts.get(name, (begun,))[0]
            return replace(
                view,
                charts=_wafer_page(source, shown, mapped, selection.pick),
                caption=f"{name}: {status}. Click a device on the map to open it.",
                mappable=choices,
                mapped=mapped,
                unfinished=bool(source.unanalysed),
            )
        if page == LOG and isinstance(source, RunSource):
            return replace(view, text=text_page(source.log()))
        if page == RESULTS:
            if self._results is None or self._results[:2] != (data, data.version):
                self._results = data, data.version, text_page(source.results(name))
            return replace(view, text=self._results[2])
        family = Family(shown, page, selection.pick, live=True)
        return replace(view, charts=window_charts(family), caption=family.caption())

    def hold(self, selection: Selection, key: str, text: str | None) -> None:
        source, data = self._shown(selection)
        fitted = self._fitted(source, data)
        source.choices = fitting.with_held(source.choices, fitted, key, text)

    def hold_all(self, selection: Selection) -> None:
        source, data = self._shown(selection)
        fitted = self._fitted(source, data)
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
        save_card(self._fitted(*self._shown(selection)).card_to_save(), path, overwrite=True)

    def export(self, chart: Chart, view: tuple[Span, Span], path: Path) -> None:
        # Here, since matplotlib is slow to import.
        from gfetlab.charts.render import export

        export([chart], path, view)

    def report(self, selection: Selection, target: Path | None) -> Path:
        """A run's is in its folder. That of other programs' files is written to `target`."""
        source = self._shown(selection)[0]
        if isinstance(source, FileSource) and target is not None:
            write_whole(target, file_report.render(source.files).encode("utf-8"))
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
