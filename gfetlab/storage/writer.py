"""Writes a run so that it can go on after a crash at any moment."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gfetlab.basics.durable import TEMPORARY, append_line, cut_torn_line, sync_folder, write_whole
from gfetlab.errors import InputError, Stopped, explain
from gfetlab.setup.wafer import Visit

from . import layout
from .events import Event, append_event
from .journal import Entry, append_entry, read_entries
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
    def __init__(self, run: RunFolder) -> None:
        self.run = run
        self._reserve = run.path / layout.RESERVE_FILE
        self._events = run.path / layout.EVENTS_FILE

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keeps the log, and records how the block ended."""
        run = self.run
        with _logging_to(run.path / layout.LOG_FILE):
            try:
                cut_torn_line(self._events)
                run.update(status="running", error=None, ended=None)
                (run.path / layout.JOURNAL_FOLDER).mkdir(exist_ok=True)
                size = _RESERVE_BYTES + 2 * (run.path / layout.RUN_FILE).stat().st_size
                write_whole(self._reserve, bytes(size))
                yield
            except (Stopped, KeyboardInterrupt):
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
            log.info("Complete.")
            self._finish("complete")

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

    def begin(self, name: str, step: int, header: str) -> None:
        """Start a device's results file, unless it is there."""
        path = self._results(name, step)
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            write_whole(path, header.encode("utf-8"))
            sync_folder(self.run.path)

    def commit(self, visit: int, step: int, entry: Entry) -> None:
        """The point's own files are already written."""
        append_entry(layout.journal_path(self.run.path, visit, step), entry)
        for name, line in entry.rows.items():
            append_line(self._results(name, step), line)

    def recover(self, number: int, visit: Visit, step: int) -> list[Entry]:
        """The committed points of a step, with whatever a crash left unfinished put right."""
        journal = layout.journal_path(self.run.path, number, step)
        cut_torn_line(journal)
        entries = read_entries(journal)
        for device in visit:
            path = self._results(device.name, step)
            lines = [entry.rows[device.name] for entry in entries if device.name in entry.rows]
            cut_torn_line(path)
            written = len(self.run.read_step(device.name, step).rows)
            if written > len(lines) or (lines and not path.exists()):
                raise InputError(f"{path} and {journal} disagree. Restore both, or start anew.")
            for line in lines[written:]:
                append_line(path, line)
            for leftover in path.parent.rglob(f"*{TEMPORARY}"):
                leftover.unlink(missing_ok=True)
        return entries
