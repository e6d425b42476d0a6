"""Writes a run so that it can go on after a crash at any moment."""

import itertools
import logging
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from gfetlab.basics.durable import TEMPORARY, HeldFile, append_copies, cut_torn_line, write_whole
from gfetlab.errors import FinishedEarly, InputError, Stopped, explain
from gfetlab.setup.wafer import Visit

from . import layout
from .events import Event, append_event
from .journal import Entry, append_entry, lines_by_device, read_entries
from .readings import restore_readings
from .results_file import data_lines
from .run_folder import RunFolder, Status

log = logging.getLogger(__name__)

# Given up when the run ends, so that even on a full disk there is room to say how it ended.
_RESERVE_BYTES = 100_000


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # A full disk is reported once, by the write that it stops.
    handler.handleError = lambda record: None  # type: ignore[method-assign]
    logger = logging.getLogger("gfetlab")
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        with suppress(OSError):
            handler.close()


class RunWriter:
    def __init__(self, run: RunFolder, header: Callable[[int], str]) -> None:
        """`header` gives the head of a step's results file."""
        self.run, self._header = run, cache(header)
        self.behind: set[tuple[str, int]] = set()
        """The results files, by device and step, that could not be written."""
        self._reserve = run.path / layout.RESERVE_FILE
        self._events = run.path / layout.EVENTS_FILE
        self._journal: HeldFile | None = None
        self.notices: list[str] = []
        """What was found wrong with the files and put right, for whoever keeps the events."""

    @contextmanager
    def running(self, finishing: Callable[[], bool] = lambda: False) -> Iterator[None]:
        """Keep the log, and record how the block ended. A stop while `finishing` is no abort."""
        run = self.run
        with _logging_to(run.path / layout.LOG_FILE), ExitStack() as stack:
            stack.callback(self._let_go_of_journal)
            try:
                cut_torn_line(self._events)
                run.update(status="running", error=None, ended=None)
                (run.path / layout.JOURNAL_FOLDER).mkdir(exist_ok=True)
                size = _RESERVE_BYTES + 2 * (run.path / layout.RUN_FILE).stat().st_size
                write_whole(self._reserve, bytes(size))
                yield
            except (Stopped, KeyboardInterrupt) as stop:
                if finishing() or isinstance(stop, FinishedEarly):
                    log.info("Finished early, on request.")
                    self._finish("finished")
                    return
                log.warning("Stopped on request.")
                self._finish("aborted")
                raise
            except BaseException as error:
                self.free_reserve()
                log.exception("Failed.")
                # If this cannot be written either, the run reads as killed, which is near enough.
                with suppress(OSError):
                    self._finish("failed", explain(error))
                raise
            self._finish("complete")
            log.info("%s", " ".join(filter(None, [run.info.left_early, "Complete."])))

    def free_reserve(self) -> None:
        self._reserve.unlink(missing_ok=True)
        cut_torn_line(self._events)

    def _finish(self, status: Status, error: str | None = None) -> None:
        self.free_reserve()
        self.run.finish(status, error)

    def note(self, event: Event) -> None:
        log.warning("%s%s", f"{event.device}: " if event.device else "", event.text)
        append_event(self._events, event)

    def _results(self, name: str, step: int) -> Path:
        return layout.results_path(self.run.step_folder(name, step))

    def _let_go_of_journal(self) -> None:
        journal, self._journal = self._journal, None
        if journal is not None:
            with suppress(OSError):
                journal.put_back_if_lost()
            journal.close()

    def commit(self, visit: int, step: int, entry: Entry) -> None:
        """The point's own files are already written."""
        path = layout.journal_path(self.run.path, visit, step)
        if self._journal is None or self._journal.path != path:
            self._let_go_of_journal()
            self._journal = HeldFile(path, self.notices.append)
        append_entry(self._journal, entry)
        for name, line in entry.rows.items():
            if (name, step) in self.behind:
                self.restore(name, step)
                continue
            try:
                append_copies(self._results(name, step), [line])
            except PermissionError:
                self.behind.add((name, step))

    def restore(self, name: str, step: int) -> Path | None:
        """Make a results file what the journal says. Returns where an edited one was put."""
        path, journal = self._results(name, step), self.run.journal_path(name, step)
        lines = lines_by_device(journal).get(name, []) if journal.exists() else []
        aside = None
        try:
            content = path.read_bytes() if path.exists() else b""
            *whole, torn = data_lines(content)
            if whole != lines[: len(whole)]:
                path.rename(aside := layout.edited_path(path))
            if aside or torn or whole != lines or not content.startswith((b"#", BOM_UTF8 + b"#")):
                path.parent.mkdir(exist_ok=True)
                text = self._header(step) + "".join(f"{line}\n" for line in lines)
                write_whole(path, text.encode("utf-8"), patient=False)
            self.behind.discard((name, step))
        except PermissionError:  # Excel locks a file that it has open.
            self.behind.add((name, step))
        return aside

    def restore_all(self) -> list[str]:
        """Returns what the user should be told."""
        said: list[str] = []
        for name, step in itertools.product(self.run.visit_numbers, self.run.info.recipe.steps):
            journal, folder = self.run.journal_path(name, step), self.run.step_folder(name, step)
            if (record := layout.readings_record_path(journal, folder)).exists():
                cut_torn_line(record)
                said += filter(None, [restore_readings(record, layout.readings_path(folder))])
            if journal.exists() and name in lines_by_device(journal):
                if aside := self.restore(name, step):
                    said.append(
                        f"{self._results(name, step)} had been edited, and was rebuilt from the "
                        f"journal. The edited one is kept as {aside.name}."
                    )
                elif (name, step) in self.behind:
                    said.append(
                        f"{self._results(name, step)} is held by another program, and lacks rows "
                        "that the journal has. Close it, and run `gfetlab report`."
                    )
        return said

    def set_aside(self, name: str) -> None:
        """All of a device's files, before it is measured again."""
        folder = self.run.device_folder(name)
        count = sum(name in names for names in self.run.info.retries)
        earlier = folder / f"{layout.EARLIER}-{count}"
        for path in sorted(folder.glob("*")):
            if not path.name.startswith(layout.EARLIER):
                earlier.mkdir(exist_ok=True)
                path.rename(earlier / path.name)

    def recover(self, number: int, visit: Visit, step: int) -> list[Entry]:
        """The committed points of a step, with whatever a crash left unfinished put right."""
        self._let_go_of_journal()
        journal = layout.journal_path(self.run.path, number, step)
        cut_torn_line(journal)
        for device in visit:
            if not journal.exists() and self.run.read_step(device.name, step).rows:
                raise InputError(f"{journal} is missing. Restore it, or start anew.")
            for leftover in self._results(device.name, step).parent.rglob(f"*{TEMPORARY}"):
                leftover.unlink(missing_ok=True)
        return read_entries(journal)
