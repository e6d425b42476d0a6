"""Ctrl-C, SIGTERM and a closed console, turned into an orderly stop; and sleep, held off."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


@contextmanager
def _handled(numbers: list[int], handler: Callable[[int], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                previous = signal.getsignal(number)
                # A run started with nohup is meant to outlive its terminal.
                if previous is signal.SIG_IGN and number == getattr(signal, "SIGHUP", None):
                    continue
                signal.signal(number, lambda number, _frame: handler(number))
                restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


def deferred(stop: threading.Event) -> AbstractContextManager[None]:
    """Signals only set `stop`, so that none can cut a ramp, a query or a write in two."""
    return _handled([signal.SIGINT, *_ENDINGS], lambda _number: stop.set())


def unwinding() -> AbstractContextManager[None]:
    """Signals that would kill the process raise SystemExit, so that `with` blocks clean up."""
    return _handled(_ENDINGS, lambda number: sys.exit(128 + number))


@contextmanager
def on_console_close(make_safe: Callable[[], object]) -> Iterator[None]:
    """On Windows, call `make_safe` when the console closes or the user logs off.

    Windows sends no signal then, and ends the process a few seconds later.
    """
    with ExitStack() as restore:
        if sys.platform == "win32":
            import ctypes

            close_event = 2  # Log-off and shutdown are above it; Ctrl-C and Ctrl-Break below.

            def handle(event: int) -> bool:
                if event >= close_event:
                    make_safe()
                return False

            handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
            restore.callback(ctypes.windll.kernel32.SetConsoleCtrlHandler, handler, False)
        yield


@contextmanager
def awake(real: bool) -> Iterator[bool]:
    """A computer that sleeps leaves a real bench biased until the morning. Says if all is well."""
    if not real:
        yield True
        return
    from wakepy import keep

    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"):
            mode = stack.enter_context(keep.running(on_fail="pass"))
        yield bool(mode.active)
