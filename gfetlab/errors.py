"""The errors that gfetlab raises on purpose. Each message names the cause and the remedy."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class GfetlabError(Exception):
    """Something went wrong that one sentence can explain."""


class InputError(GfetlabError, ValueError):
    """Bad input, found before anything was touched."""


class FileChanged(InputError):
    """The recipe or the bench file is no longer what the run began with."""


class OptionNeeded(InputError):
    """An option of the analysis is missing or wrong, and the message names it."""


class TooLarge(InputError):
    """A file holds more than can be read, whatever the options."""


class UnreadablePoint(InputError):
    """A point's file is missing or damaged."""


class InstrumentError(GfetlabError):
    """An instrument did not answer, or did not do as it was told."""

    def keep_exchanges(self, exchanges: str) -> None:
        """Note what led up to it for the run's log, before the ramp down pushes that out."""
        if not hasattr(self, "__notes__"):
            self.add_note(f"The last exchanges before the fault:\n{exchanges}")


class NoAnswer(InstrumentError):
    """Nothing came back in time, so what was sent may still be on its way."""


class Unreadable(InstrumentError):
    """The instrument took a command and answered, but the answer makes no sense."""


class MoveRefused(InstrumentError):
    """The prober answers, but will not go to this place."""


class BeyondLimits(GfetlabError):
    """A condition, such as a temperature, has left its limits. That is not tried again."""


class DeviceFault(GfetlabError):
    """The device cannot safely be measured any further."""


class GateLeak(DeviceFault):
    """A gate draws more than its limit, and that is not its charging."""

    def __init__(self, text: str, terminal: str = "gate", current: float = float("nan")) -> None:
        super().__init__(text)
        self.terminal, self.current = terminal, current


class Stopped(GfetlabError):
    """The user or the operating system asked the run to stop."""


class FinishedEarly(Stopped):
    """A replay has reached the point at which its run was finished early."""


def explain(error: BaseException) -> str:
    """Any error as a sentence for the user."""
    if isinstance(error, GfetlabError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        remedy = " Make room, then resume." if error.errno == errno.ENOSPC else ""
        return f"{error.filename or 'Cannot go on'}: {error.strerror}.{remedy}"
    return f"Unexpected {type(error).__name__}: {error}. Add --debug to see where."


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Run a lab's own code, which can fail in any way, so that the message says whose it was."""
    try:
        yield
    except GfetlabError:
        raise
    except (Exception, SystemExit) as error:
        raise GfetlabError(f"The code of {name} failed with {error!r}.") from error


def nearest_word(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a misspelt word most likely stands for."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[nearest[0]] if nearest else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt word, or lists them all."""
    choices = list(dict.fromkeys(choices))
    if nearest := nearest_word(word, choices):
        return f"Did you mean '{nearest}'?"
    return f"The choices are {', '.join(choices)}."
