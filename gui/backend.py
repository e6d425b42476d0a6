"""The commands behind the window's buttons. The command line hands them over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from gfetlab.setup.bench import Bench
from gfetlab.setup.plan import Estimate

BUILT_IN = "sim:"
"""How the name of a built-in simulated bench begins."""


class Finding(Protocol):
    @property
    def role(self) -> str: ...

    @property
    def ok(self) -> bool: ...

    @property
    def text(self) -> str: ...


@dataclass(frozen=True)
class Example:
    title: str
    recipe: Path
    bench: str
    speed: str
    """At which it takes a few minutes: a multiple of real time, or "fastest"."""


@dataclass(frozen=True)
class Backend:
    """Each is the public function of the same name, and must be fit to send to a process."""

    run: Callable[..., Path]
    resume: Callable[..., Path]
    replay: Callable[..., Path]
    dry_run: Callable[..., Estimate]
    check: Callable[[str], Sequence[Finding]]
    safe: Callable[[str], Sequence[Finding]]
    write_report: Callable[..., Path]
    load_bench: Callable[..., Bench]
    simulated_benches: Sequence[str]
    examples: Sequence[Example]
    """The window first opens with the first."""
