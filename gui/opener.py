"""Opening runs and other programs' files, and what can be done with one that is open."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, QStandardPaths, QTimer, QUrl, pyqtSignal
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtWidgets import QFileDialog

from gfetlab.app.history import ListedRun
from gfetlab.models.cards import CHANNEL_MODELS
from gfetlab.setup.device import GIVEN_KEYS
from gfetlab.setup.options import AMENDABLE, USAGES, Usage
from gfetlab.storage import layout

from .panels.runs import RunsPanel
from .panels.viewer import Viewer
from .processes.analysis import AnalysisProcess
from .processes.messages import SourceInfo
from .processes.serving import Failure
from .processes.worker import Worker
from .widgets.fields import Field, Kind, size_field
from .widgets.notices import SHOWN, Notice, OptionsDialog
from .widgets.theme import ask_for_files, ask_where_to_save

_DATA = (
    "Data (*.csv *.txt *.dat *.tsv *.xlsx *.xls *.lvm *.tdms *.npy *.s1p *.s2p *.ts *.mdm *.h5 "
    "*.hdf5 *.mat *.nc *.db);;All files (*)"
)
_BEST, _ALL_DEVICES, _WRITING = "the best", "all devices", "the report"
_AMENDING = (
    "What you give is kept beside the run's readings, which do not change, and serves every later "
    "analysis. Only the fields that you change count."
)
# In milliseconds, for a run that another program is measuring.
_WATCH = 4000
_MOST_APART = 6


def _field(key: str, usage: Usage) -> Field:
    field = partial(Field, key, usage.label, unit=usage.unit, rare=not usage.usual)
    if key == "model":
        return field("choice", default=_BEST, choices=(_BEST, *CHANNEL_MODELS))
    if key in GIVEN_KEYS:
        kind: Kind = "quantities" if usage.form == "quantities" else "quantity"
        return size_field(key, usage.label, usage.unit, kind, rare=not usage.usual)
    match usage.form:
        case "quantity" | "quantities" | "pair":
            return field(usage.form)
        case "switch":
            return field("choice", default="no", choices=("no", "yes"))
        case "repeated":
            return field("text", example=f"as in {usage.placeholder}; ...")
    return field("text", example=f"as in {usage.placeholder}")


FILE_FIELDS = [_field(key, usage) for key, usage in USAGES.items()]


def options_from(form: dict[str, Any]) -> dict[str, Any]:
    """What the form holds, as `analyze` takes it."""
    options = {key: value for key, value in form.items() if value != _BEST}
    for key in (key for key in options if USAGES[key].form == "repeated"):
        options[key] = [part for part in options[key].split(";") if part.strip()]
    return options


class Opener(QObject):
    recipe_taken = pyqtSignal(dict)
    opened = pyqtSignal(object)

    def __init__(
        self, analysis: Worker[AnalysisProcess], panel: RunsPanel, viewer: Viewer, notice: Notice
    ) -> None:
        super().__init__(panel)
        self._analysis, self._panel, self._viewer, self._notice = analysis, panel, viewer, notice
        self._files: dict[str, tuple[Sequence[Path], dict[str, Any]]] = {}
        self.runs: Callable[[], Path] = Path
        self.live: Path | None = None
        """The run that this window is measuring."""
        panel.chosen.connect(viewer.open)
        panel.wanted.connect(lambda folder: self.open_run(folder, show=False))
        panel.noted.connect(
            lambda folder, text: analysis.ask(
                AnalysisProcess.write_note, folder, text, failed=self.complain
            )
        )
        viewer.live_wanted.connect(panel.turn_to)
        panel.overlaid.connect(lambda keys: viewer.change(overlays=keys))
        panel.open_run.clicked.connect(self.ask_for_run)
        panel.open_files.clicked.connect(self.ask_for_data)
        for each in (panel.options, viewer.sizes):
            each.clicked.connect(self._ask_what_it_lacks)
        for each in (panel.report, viewer.report):
            each.clicked.connect(self.open_report)
        viewer.folder.clicked.connect(self.open_folder)
        panel.table.clicked.connect(self.open_table)
        panel.recipe.clicked.connect(self._take_recipe)
        panel.remove.clicked.connect(self._close)
        watch = QTimer(self, interval=_WATCH)
        watch.timeout.connect(self._watch)
        watch.start()

    def complain(self, failure: Failure) -> None:
        # The end of the analysis process has a message of its own.
        if not failure.crashed:
            self._notice.tell(failure.text, "error", about=SHOWN)

    def ask_for_run(self) -> None:
        start, mode = self.runs() if self.runs().is_dir() else Path(), QFileDialog.Directory
        ask_for_files(self._panel, "Open a run's folder", start, self.open, mode=mode)

    def ask_for_data(self) -> None:
        mode = QFileDialog.ExistingFiles
        ask_for_files(self._panel, "Open other programs' files", Path(), self.open, _DATA, mode)

    def open(self, paths: Sequence[Path]) -> None:
        """Each by itself, so that they can be overlaid; but many files together, as an array."""
        runs = [p for p in paths if not p.is_file() or p.name == layout.RUN_FILE]
        for path in runs:
            self.open_run(path)
        files = [path for path in paths if path not in runs]
        for group in [files] if len(files) > _MOST_APART else [[path] for path in files]:
            self._open_files(group, {})

    def list_runs(self, then: Callable[[Sequence[ListedRun]], None] | None = None) -> None:
        def take(runs: Sequence[ListedRun]) -> None:
            self._panel.show_listed(runs)
            if then is not None:
                then(runs)

        self._analysis.ask(AnalysisProcess.list_runs, self.runs(), then=take)

    def open_run(
        self, folder: Path, show: bool = True, then: Callable[[SourceInfo], None] | None = None
    ) -> None:
        def add(source: SourceInfo) -> None:
            self._panel.add(source, show)
            if then is not None:
                then(source)

        self._analysis.ask(AnalysisProcess.open_run, folder, then=add, failed=self.complain)

    def reopen_all(self) -> None:
        for key, source in self._panel.sources.items():
            if source.folder is not None:
                self.open_run(source.folder, show=False)
            elif key in self._files:
                self._open_files(*self._files[key])

    def _watch(self) -> None:
        source = self._panel.current
        folder = source.folder if source and source.status == "running" else None
        if folder and folder != self.live and self._analysis.idle:
            self.open_run(folder, show=False)

    def _open_files(
        self, paths: Sequence[Path], options: dict[str, Any], dialog: OptionsDialog | None = None
    ) -> None:
        def add(source: SourceInfo) -> None:
            self._files[source.key] = paths, options
            self._panel.add(source, show=True)
            if dialog is not None:
                dialog.accept()
            more = {"Options…": lambda: self._ask_for_options(paths, options)}
            said = f"{paths[0].name}: {source.losses or source.understood}"
            self._notice.tell(said, "warning" if source.losses else "note", more, about=SHOWN)

        def refuse(failure: Failure) -> None:
            self._notice.hide()
            if dialog is not None or failure.option_needed:
                (dialog or self._ask_for_options(paths, options)).refuse(failure.text)
            else:
                self.complain(failure)

        self._notice.tell(f"Reading {', '.join(path.name for path in paths)}…", "note")
        given = options_from(options)
        self._analysis.ask(AnalysisProcess.open_files, paths, given, then=add, failed=refuse)

    def _ask_for_options(self, paths: Sequence[Path], options: dict[str, Any]) -> OptionsDialog:
        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            self._open_files(paths, values, dialog)

        title = f"What {paths[0].name} does not say"
        return OptionsDialog(self._panel.window(), title, FILE_FIELDS, options, submit)

    def _ask_what_it_lacks(self) -> None:
        if (source := self._viewer.source) is None:
            return
        if source.folder is None:
            self._ask_for_options(*self._files[source.key])
        else:
            ask = partial(self._ask_to_amend, source, self._viewer.view.device)
            self._analysis.ask(AnalysisProcess.sizes, self._viewer.exact, then=ask)

    def _ask_to_amend(
        self, run: SourceInfo, device: str, sizes: tuple[dict[str, float], dict[str, float]]
    ) -> None:
        known, typed = sizes

        def submit(dialog: OptionsDialog, values: dict[str, Any]) -> None:
            def done(source: SourceInfo) -> None:
                dialog.accept()
                self._panel.add(source, show=True)

            assert run.folder is not None
            whom = device if values.pop("device", _ALL_DEVICES) != _ALL_DEVICES else None
            dialog.tell("Analysing the run again…")
            self._analysis.ask(
                AnalysisProcess.amend,
                run.folder,
                whom,
                options_from({k: v for k, v in values.items() if v != known.get(k)}),
                then=done,
                failed=lambda failure: dialog.refuse(failure.text),
            )

        fields = [each for each in FILE_FIELDS if each.key in AMENDABLE]
        fields = [
            replace(f, default=None, choices=("", *f.choices[1:])) if f.choices else f
            for f in fields
        ]
        if len(run.devices) > 1:
            choices = _ALL_DEVICES, f"only {device}"
            fields.insert(
                0, Field("device", "For", "choice", default=_ALL_DEVICES, choices=choices)
            )
        title = f"The sizes of {device} in {run.name}"
        OptionsDialog(self._panel.window(), title, fields, known | typed, submit).tell(_AMENDING)

    def open_table(self) -> None:
        self._notice.tell("Reading the runs…", "note", about=SHOWN)
        self._analysis.ask(
            AnalysisProcess.open_many,
            self._panel.in_sight,
            then=self._add_table,
            failed=self.complain,
        )

    def _add_table(self, source: SourceInfo) -> None:
        self._notice.withdraw(SHOWN)
        self._panel.add(source, show=True)

    def open_folder(self) -> None:
        if (source := self._viewer.source) and source.folder:
            self.browse(source.folder)

    def open_manual(self) -> None:
        folder = Path(QStandardPaths.writableLocation(QStandardPaths.CacheLocation))
        self._analysis.ask(AnalysisProcess.manual, folder, then=self.browse, failed=self.complain)

    def open_report(self) -> None:
        source, selection = self._panel.current, self._viewer.exact

        def write(target: Path | None) -> None:
            self._notice.tell("Writing the report…", "note", about=_WRITING)
            self._analysis.ask(
                AnalysisProcess.report, selection, target, then=self.browse, failed=self.complain
            )

        if source is None or source.folder is not None:
            write(None)
        else:
            name = Path(f"{self._files[source.key][0][0].stem}-report.html")
            ask_where_to_save(self._panel, "Save the report", name, "Reports (*.html)", write)

    def browse(self, path: Path) -> None:
        """Hand a page or a folder to the desktop."""
        self._notice.withdraw(_WRITING)
        self.opened.emit(path)
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.resolve()))):
            self._notice.tell(f"No program could be started to open {path}", "warning", about=SHOWN)

    def _take_recipe(self) -> None:
        taken = self.recipe_taken.emit
        self._analysis.ask(
            AnalysisProcess.recipe_of, self._viewer.selection, then=taken, failed=self.complain
        )

    def _close(self) -> None:
        if (source := self._panel.current) is not None:
            self._panel.drop(source.key)
            self._files.pop(source.key, None)
            self._analysis.ask(AnalysisProcess.close, source.key)
