"""The one door for named code: gfetlab's own, a lab's "package.module:Name", or an entry point."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module, metadata
from typing import Any

from gfetlab.errors import InputError, suggest

_REFERENCE = re.compile(r"\w+(\.\w+)*:\w+")
_MAY_IMPORT = ContextVar("may_import", default=True)


@contextmanager
def importing_nothing() -> Iterator[None]:
    """Within it, a lab's code is found only if it is already imported."""
    token = _MAY_IMPORT.set(False)
    try:
        yield
    finally:
        _MAY_IMPORT.reset(token)


@dataclass(frozen=True)
class Catalogue:
    """Things of one sort, by name. Each is imported only when it is asked for."""

    noun: str
    """What a message calls one."""
    group: str
    """Of the entry points under which other packages offer theirs."""
    built_in: Mapping[str, str]
    """Name: "package.module:Name". No other package can replace one of these."""
    remedy: str = "name a bench file that has '{}' with --bench"
    """What a user can do when only a run folder names a lab's code."""

    def _references(self) -> dict[str, str]:
        offered = {point.name: point.value for point in metadata.entry_points(group=self.group)}
        return {**self.built_in, **offered, **self.built_in}

    def names(self) -> list[str]:
        return list(self._references())

    def load(self, name: str) -> Any:
        """This runs the code that `name` stands for, so a run folder's names must be built in."""
        if name in self.built_in:
            return _imported(self.built_in[name])
        reference = name if _REFERENCE.fullmatch(name) else self._references().get(name)
        if reference is None:
            raise InputError(f"unknown {self.noun} '{name}'. {suggest(name, self.names())}")
        if not _MAY_IMPORT.get() and self.loaded(name) is None:
            raise InputError(f"a run folder imports nothing: {self.remedy.format(name)}.")
        try:
            return _imported(reference)
        except (Exception, SystemExit) as error:  # A lab's module can fail in any way.
            source = "" if reference == name else f" from {reference}"
            cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
            raise InputError(f"cannot load the {self.noun} '{name}'{source}: {cause}.") from error

    def loaded(self, name: str) -> Any:
        """What a lab's name stands for if its module is already imported, or else None."""
        module, _, attribute = self._references().get(name, name).partition(":")
        # Not getattr, with which a module may import more.
        return vars(sys.modules[module]).get(attribute) if sys.modules.get(module) else None


def _imported(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)
