"""The analyst's process: it holds what is open, fits it, and answers with charts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gfetlab.basics.durable import write_whole
from gfetlab.basics.parallel import cores
from gfetlab.charts.chart import Chart, Page, Span
from gfetlab.errors import InputError
from gfetlab.gui.backend import Backend
from gfetlab.gui.serving import Tell
from gfetlab.importers.file_analysis import analyse_files, file_options
from gfetlab.models.cards import load_card, save_card
from gfetlab.report import files as file_report
from gfetlab.storage import layout
from gfetlab.storage.events import Event

from . import current_pages, fitting, noise_page, rf_pages, wafer_page
from .drafts import Checked, Draft, check_draft
from .export import export
from .fitting import Choices, Fitted
from .messages import LOG, PREVIEW, RESULTS, WAFER, ModelState, Point, SourceInfo, View, Wish
from .scene import Family, Scene
from .sources import FileSource, Preview, RunSource, Source
from .specimen import Specimen, Sweep
from .text_page import text_page

# Each page's name, which sweeps it shows, and what draws them; the most telling last.
_PAGES: dict[str, tuple[Callable[[Sweep], bool], Callable[[Scene, Family], Page]]] = {
    "Transfer": (current_pages.is_transfer, current_pages.transfer_page),
    "Output": (current_pages.is_output, current_pages.output_page),
    "Noise": (noise_page.is_noise, noise_page.noise_page),
    "S-parameters": (rf_pages.of_procedure("sparameters"), rf_pages.sparameter_page),
    "Resonance": (rf_pages.of_procedure("resonance"), rf_pages.resonance_page),
    "RF noise": (rf_pages.of_procedure("rf-noise"), rf_pages.rf_noise_page),
}


def _pages_of(specimen: Specimen) -> list[str]:
    """With those of steps that are still to come, so that the tabs do not jump."""
    sweeps = [*specimen.sweeps, *specimen.expected]
    found = {name for name, (belongs, _) in _PAGES.items() if any(map(belongs, sweeps))}
    if file := specimen.file:
        parts = {"Noise": file.noise, "S-parameters": file.gains, "Resonance": file.resonance}
        found |= {name for name, part in parts.items() if part}
    return [name for name in _PAGES if name in found]


def _usual_page(specimen: Specimen, pages: list[str]) -> str:
    """That of the latest sweep, or of the first one to come."""
    if not (sweeps := specimen.sweeps):
        return pages[0]
    sweep = sweeps[-1] if sweeps[-1].size and not specimen.file else sweeps[0]
    return [name for name, (belongs, _) in _PAGES.items() if belongs(sweep)][-1]


class Analyst:
    def __init__(self, backend: Backend, tell: Tell) -> None:
        self._backend, self._tell = backend, tell
        self._sources: dict[str, Source] = {}
        self._fit: tuple[Specimen, int, Choices, Fitted] | None = None
        self._results: tuple[Specimen, int, str] | None = None

    def abandon(self) -> None:
        """It holds nothing that could be lost."""

    def check(self, draft: Draft) -> Checked:
        checked = check_draft(self._backend, draft)
        if checked.recipe is not None:
            self._admit(Preview(checked.recipe))
        return checked

    def _admit(self, source: Source) -> SourceInfo:
        if (earlier := self._sources.get(source.info.key)) and earlier.devices == source.devices:
            source.choices = earlier.choices
            source.verdicts = {n: v for n, v in earlier.verdicts.items() if v[1]} | source.verdicts
            source.unjudged = [name for name in source.unjudged if name not in source.verdicts]
        self._sources[source.info.key] = source
        return source.info

    def open_run(self, folder: Path) -> SourceInfo:
        return self._admit(RunSource(folder.parent if folder.name == layout.RUN_FILE else folder))

    def open_files(self, paths: Sequence[Path], options: dict[str, Any]) -> SourceInfo:
        def progress(done: int, total: int) -> None:
            self._tell(f"Fitting device {done} of {total}" if done < total else "")

        source = FileSource(analyse_files(paths, file_options(**options), None, progress))
        self._sources.pop(source.info.key, None)
        return self._admit(source)

    def close(self, key: str) -> None:
        self._sources.pop(key, None)

    def take(self, key: str, news: Point | Event) -> None:
        if isinstance(source := self._sources.get(key), RunSource):
            source.take(news)

    def _shown(self, wish: Wish) -> tuple[Source, Specimen]:
        if (source := self._sources.get(wish.source)) is None:
            raise InputError("Nothing is open.")
        name = wish.device if wish.device in source.devices else source.latest
        return source, source.specimen(name)

    def _fitted(self, source: Source, specimen: Specimen) -> Fitted:
        if self._fit is None or self._fit[:3] != (specimen, specimen.version, source.choices):
            dead = source.verdicts.get(specimen.device.name, ("",))[0] in ("open", "short")
            fitted = fitting.fit(specimen, source.choices, dead)
            self._fit = specimen, specimen.version, source.choices, fitted
        return self._fit[3]

    def _overlays(self, wish: Wish, name: str) -> list[tuple[str, Specimen]]:
        """Of each, the device of the same name if it has one."""
        others = [
            self._sources[k] for k in wish.overlays if k in self._sources and k != wish.source
        ]
        return [
            (each.info.name, each.specimen(name if name in each.devices else each.latest))
            for each in others
        ]

    def view(self, wish: Wish) -> View | None:
        if wish.source not in self._sources:
            return None
        source, specimen = self._shown(wish)
        name, fitted, many = (
            specimen.device.name,
            self._fitted(source, specimen),
            source.info.devices[1:],
        )
        pages = [WAFER] * bool(many) + _pages_of(specimen) + [RESULTS] * (wish.source != PREVIEW)
        pages += [LOG] * isinstance(source, RunSource)
        page = wish.page if wish.page in pages else WAFER if many else _usual_page(specimen, pages)
        state = fitting.model_state(fitted)
        if not specimen.sweeps:
            state = ModelState(state.model, "There are no curves here to fit a model to.")
        view = View(name, pages, page, model=state)
        scene = Scene(specimen, fitted, wish.pick, self._overlays(wish, name))
        if page == WAFER:
            source.judge_next()
            choices = wafer_page.mappable(source)
            mapped = wish.mapped if wish.mapped in choices else next(iter(choices))
            begun = "in progress" if specimen.version else "not measured yet"
            status = source.verdicts.get(name, (begun,))[0]
            return replace(
                view,
                charts=wafer_page.wafer_page(source, scene, mapped),
                caption=f"{name}: {status}. Click a device on the map to open it.",
                mappable=choices,
                mapped=mapped,
                unfinished=bool(source.unjudged),
            )
        if page == LOG and isinstance(source, RunSource):
            return replace(view, text=text_page(source.log()))
        if page == RESULTS:
            if self._results is None or self._results[:2] != (specimen, specimen.version):
                self._results = specimen, specimen.version, text_page(source.results(name))
            return replace(view, text=self._results[2])
        belongs, draw = _PAGES[page]
        family = Family(scene, belongs)
        return replace(view, charts=draw(scene, family), caption=family.caption())

    def hold(self, wish: Wish, key: str, text: str | None) -> None:
        source, specimen = self._shown(wish)
        fitted = self._fitted(source, specimen)
        source.choices = fitting.with_held(source.choices, fitted, key, text)

    def hold_all(self, wish: Wish) -> None:
        source, specimen = self._shown(wish)
        fitted = self._fitted(source, specimen)
        for row in fitting.model_state(fitted).rows:
            if row.text:
                source.choices = fitting.with_held(source.choices, fitted, row.key, None)

    def release(self, wish: Wish, key: str | None) -> None:
        """Without a key, all that the user has held."""
        source = self._shown(wish)[0]
        held = {} if key is None else source.choices.held | {key: None}
        source.choices = replace(source.choices, held=held)

    def use_model(self, wish: Wish, name: str) -> None:
        source, specimen = self._shown(wish)
        source.choices = fitting.with_model(source.choices, name, specimen.device)

    def use_card(self, wish: Wish, card: str) -> None:
        """Its values are held, since a fit would at once take its place."""
        source, specimen = self._shown(wish)
        source.choices = fitting.with_card(load_card(card), specimen.device)

    def save_card(self, wish: Wish, path: Path) -> None:
        save_card(self._fitted(*self._shown(wish)).card_to_save(), path, overwrite=True)

    def export(self, chart: Chart, view: tuple[Span, Span], path: Path) -> None:
        export(chart, view, path)

    def report(self, wish: Wish, target: Path | None) -> Path:
        """A run's is in its folder. That of other programs' files is written to `target`."""
        source = self._shown(wish)[0]
        if isinstance(source, FileSource) and target is not None:
            write_whole(target, file_report.render(source.files).encode("utf-8"))
            return target
        if (folder := source.info.folder) is None:
            raise InputError("There is no report before there is a run.")
        path = folder / layout.REPORT_FILE
        fresh = path.exists() and path.stat().st_mtime >= (folder / layout.RUN_FILE).stat().st_mtime
        if fresh and source.info.status == "complete":
            return path
        return self._backend.write_report(folder, jobs=cores())

    def recipe_of(self, wish: Wish) -> dict[str, Any]:
        source = self._shown(wish)[0]
        if not isinstance(source, RunSource):
            raise InputError("Only a run has a recipe.")
        source.run.info.recipe.check_loaded()
        return source.run.info.recipe.as_table()
