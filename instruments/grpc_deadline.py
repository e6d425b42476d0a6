"""A deadline on every call to a gRPC server. nidaqmx sets none, and would wait for ever."""

from collections.abc import Callable
from functools import partial
from typing import Any


class _Channel:
    def __init__(self, channel: Any, timeout: float) -> None:
        self._channel, self._timeout = channel, timeout

    def __getattr__(self, name: str) -> Any:
        return getattr(self._channel, name)

    def unary_unary(self, *arguments: Any, **options: Any) -> Callable[..., Any]:
        # A method is made only when it is called: each DAQ task asks for hundreds, and uses few.
        method = partial(self._channel.unary_unary, *arguments, **options)

        def timed(request: Any, **more: Any) -> Any:
            # A read names its own time-out, which the server must get the chance to report.
            own = max(getattr(request, "timeout", 0.0), 0.0)
            return method()(request, **{"timeout": self._timeout + own} | more)

        return timed


def with_deadline(channel: Any, timeout: float) -> Any:
    return _Channel(channel, timeout)
