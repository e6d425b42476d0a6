"""SCPI as an instrument parses it: short and long forms, compound lines, an error queue."""

import re
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

Parser = Callable[[str], Any]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_QUEUE_LENGTH = 10
_EXECUTION_ERROR, _COMMAND_ERROR = 1 << 4, 1 << 5


class CommandError(Exception):
    """A refused command. Its code and its message go to the error queue."""


def out_of_range() -> CommandError:
    return CommandError(-222, "Parameter data out of range")


class ErrorQueue:
    def __init__(self) -> None:
        self.entries: deque[tuple[int, str]] = deque()
        self._event_status = 0

    def event_status(self) -> int:
        """IEEE 488.2's register of the kinds of error that there were. Reading clears it."""
        status, self._event_status = self._event_status, 0
        return status

    def clear(self) -> None:
        self.entries.clear()
        self._event_status = 0

    def add(self, error: CommandError) -> None:
        is_syntax = -200 < error.args[0] <= -100
        self._event_status |= _COMMAND_ERROR if is_syntax else _EXECUTION_ERROR
        if len(self.entries) < _QUEUE_LENGTH:
            self.entries.append((error.args[0], error.args[1]))
        else:
            self.entries[-1] = (-350, "Queue overflow")

    def take(self) -> tuple[int, str]:
        return self.entries.popleft() if self.entries else (0, "No error")


def _header_pattern(header: str) -> re.Pattern[str]:
    """Read the manuals' notation: capitals are the short form, and brackets are optional."""
    text = re.escape(header).replace(r"\[", "(?:").replace(r"\]", ")?")
    return re.compile(re.sub("[a-z]+", lambda tail: f"(?:{tail[0]})?", text), re.IGNORECASE)


def number(low: float, high: float) -> Parser:
    def parse(text: str) -> float:
        if not _NUMBER.fullmatch(text):
            extreme = choice("MINimum", "MAXimum", error=CommandError(-104, "Data type error"))
            return low if extreme(text) == "MIN" else high
        if not low <= float(text) <= high:
            raise out_of_range()
        return float(text)

    return parse


def integer(low: int, high: int) -> Parser:
    return lambda text: round(number(low, high)(text))


def choice(*words: str, error: CommandError | None = None) -> Parser:
    """A parser that gives the short form of the word that matches."""
    patterns = {re.sub(r"[a-z]|\[.*\]", "", word): _header_pattern(word) for word in words}

    def parse(text: str) -> str:
        for short, pattern in patterns.items():
            if pattern.fullmatch(text.strip("'\"")):
                return short
        raise error or CommandError(-224, "Illegal parameter value")

    return parse


_SWITCH = choice("0", "1", "OFF", "ON")


def boolean(text: str) -> bool:
    return _SWITCH(text) in ("1", "ON")


def reply(value: object) -> str:
    if isinstance(value, float):
        return f"{value:+.6E}"
    return str(int(value) if isinstance(value, bool | np.bool) else value)


def several(parse: Parser) -> Parser:
    return lambda text: [parse(item.strip()) for item in text.split(",")]


def block(data: bytes) -> str:
    """A binary block of definite length. Each character stands for one byte."""
    return f"#{len(str(len(data)))}{len(data)}{data.decode('latin-1')}"


class ScpiInstrument:
    LEFTOVERS: ClassVar[tuple[str, ...]] = ()
    """What the last user may have sent. A scrambled bench begins with some of them."""

    def __init__(self, identity: str) -> None:
        self.errors = ErrorQueue()
        self.stored: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._commands: list[tuple[re.Pattern[str], Callable[[str], object]]] = []
        self._found: dict[str, Callable[[str], object]] = {}
        self.identity = identity
        self.action("*IDN?", lambda: self.identity)
        self.action("*OPC?", lambda: 1)
        self.action("*RST", self.reset)
        self.action("*ESR?", self.errors.event_status)
        self.action("*CLS", self.errors.clear)
        self.action(":SYSTem:ERRor[:NEXT]?", lambda: '{},"{}"'.format(*self.errors.take()))
        for header in ("*OPC", "*WAI", ":STATus:PRESet", ":ABORt"):
            self.action(header, lambda: None)

    def reset(self) -> None:
        self.stored.update(self._defaults)

    def register(self, header: str, run: Callable[[str], object]) -> None:
        """`run` gets the text after the header, which may be empty."""
        self._commands.append((_header_pattern(header), run))

    def action(self, header: str, act: Callable[[], object]) -> None:
        """A command or a query without a parameter."""

        def run(argument: str) -> object:
            if argument:
                raise CommandError(-108, "Parameter not allowed")
            return act()

        self.register(header, run)

    def command(self, header: str, parse: Parser, act: Callable[[Any], object]) -> None:
        def run(argument: str) -> object:
            if not argument:
                raise CommandError(-109, "Missing parameter")
            return act(parse(argument))

        self.register(header, run)

    def control(
        self, header: str, parse: Parser, get: Callable[[], object], put: Callable[[Any], object]
    ) -> None:
        self.command(header, parse, put)
        self.action(header + "?", get)

    def setting(self, header: str, parse: Parser, default: object, name: str = "") -> None:
        """A value that is checked and stored, and restored by *RST."""
        key = name or header
        self._defaults[key] = self.stored[key] = default
        self.control(
            header, parse, lambda: self.stored[key], lambda v: self.stored.update({key: v})
        )

    def handle(self, line: str) -> str | None:
        replies, branch = [], ":"
        for part in re.findall(r"""(?:[^;'"]|'[^']*'|"[^"]*"|['"])+""", line):
            if not part.strip():
                continue
            header, *argument = part.split(maxsplit=1)
            header = header.replace(":*", "*")
            if not header.startswith("*"):
                # After a semicolon, a header without a colon goes on in the same branch.
                header = header if header.startswith(":") else branch + header
                branch = header[: header.rindex(":") + 1]
            try:
                result = self._find(header)("".join(argument).strip())
            except CommandError as error:
                self.errors.add(error)
                break
            if header.endswith("?"):
                replies.append(reply(result))
        return ";".join(replies) if replies else None

    def _find(self, header: str) -> Callable[[str], object]:
        """A later definition of a header replaces an earlier one."""
        if header not in self._found:
            matches = (run for each, run in reversed(self._commands) if each.fullmatch(header))
            if (run := next(matches, None)) is None:
                raise CommandError(-113, "Undefined header")
            self._found[header] = run
        return self._found[header]
