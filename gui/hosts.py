"""What each worker holds. The libraries are imported here, so that all processes do so at once."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from .serving import Tell

if TYPE_CHECKING:
    from .backend import Backend
    from .bench_host import BenchHost
    from .content.analyst import Analyst


def bench_host(backend: "Callable[[], Backend]", tell: Tell) -> "BenchHost":
    from .bench_host import BenchHost

    return BenchHost(backend(), tell)


def analyst(backend: "Callable[[], Backend]", tell: Tell) -> "Analyst":
    from .content.analyst import Analyst

    return Analyst(backend(), tell)
