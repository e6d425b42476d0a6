"""Windows tells of a log-off, or of an update's restart, only to a program that has a window."""

import sys
import threading
from collections.abc import Callable

WINDOW_CLASS = "gfetlab watchdog"
WM_QUERYENDSESSION, WM_ENDSESSION = 0x11, 0x16
_TOLD_FIRST = 0x3FF
_LONGEST_DELAY = 600.0


def on_session_end(tell: Callable[[], None], ended: threading.Event) -> None:
    """Calls `tell`, and holds the shutdown up until `ended` is set. Only on Windows."""
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes as w

        user, kernel = ctypes.windll.user32, ctypes.windll.kernel32
        handler = ctypes.WINFUNCTYPE(w.LPARAM, w.HWND, w.UINT, w.WPARAM, w.LPARAM)
        user.DefWindowProcW.argtypes = (w.HWND, w.UINT, w.WPARAM, w.LPARAM)
        user.DefWindowProcW.restype = w.LPARAM
        ready = threading.Event()

        class WindowClass(ctypes.Structure):
            _fields_ = (
                *(("style", w.UINT), ("handler", handler), ("extra", ctypes.c_int * 2)),
                *(("handles", w.HANDLE * 4), ("menu", w.LPCWSTR), ("name", w.LPCWSTR)),
            )

        @handler
        def receive(window: int, message: int, really: int, reason: int) -> int:
            if message == WM_QUERYENDSESSION:
                user.ShutdownBlockReasonCreate(w.HWND(window), "Ramping a device's bias to zero")
                return 1
            if message == WM_ENDSESSION:
                if really:
                    tell()
                    ended.wait(_LONGEST_DELAY)
                user.ShutdownBlockReasonDestroy(w.HWND(window))
                return 0
            return int(user.DefWindowProcW(window, message, really, reason))

        def listen() -> None:
            user.RegisterClassW(ctypes.byref(WindowClass(handler=receive, name=WINDOW_CLASS)))
            user.CreateWindowExW(0, WINDOW_CLASS, WINDOW_CLASS, 0, 0, 0, 0, 0, *[None] * 4)
            ready.set()
            message = w.MSG()
            while user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
                user.DispatchMessageW(ctypes.byref(message))

        kernel.SetProcessShutdownParameters(_TOLD_FIRST, 0)
        threading.Thread(target=listen, daemon=True).start()
        ready.wait(10)
