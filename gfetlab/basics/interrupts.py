"""Ctrl-C, SIGTERM and a closed console, turned into an orderly stop; and sleep, held off."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def _signals(names: str) -> list[int]:
    return [getattr(signal, name) for name in names.split() if hasattr(signal, name)]


ENDINGS = _signals("SIGTERM SIGHUP SIGBREAK SIGQUIT")
# These end or freeze a program too, unless it has a use of its own for them.
_RARE = _signals("SIGTSTP SIGUSR1 SIGUSR2 SIGALRM SIGVTALRM SIGPROF SIGXCPU SIGPWR SIGIO")
_taken: set[int] = set()


@contextmanager
def _handled(numbers: list[int], handler: Callable[[int], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            unused = [each for each in _RARE if signal.getsignal(each) is signal.SIG_DFL]
            for number in (*numbers, *unused, *(each for each in _RARE if each in _taken)):
                previous = signal.getsignal(number)
                # A run started with nohup is meant to outlive its terminal.
                if previous is signal.SIG_IGN and number == getattr(signal, "SIGHUP", None):
                    continue
                if number in unused:
                    _taken.add(number)
                    restore.callback(_taken.discard, number)
                signal.signal(number, lambda number, _frame: handler(number))
                restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


def deferred(stop: threading.Event) -> AbstractContextManager[None]:
    """Signals only set `stop`, so that none can cut a ramp, a query or a write in two."""
    return _handled([signal.SIGINT, *ENDINGS], lambda _number: stop.set())


def unwinding() -> AbstractContextManager[None]:
    """Signals that would kill the process raise SystemExit, so that `with` blocks clean up."""
    return _handled(ENDINGS, lambda number: sys.exit(128 + number))


@contextmanager
def on_console_close(make_safe: Callable[[], object]) -> Iterator[None]:
    """On Windows, call `make_safe` when the console closes.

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
