"""The little of Keithley's TSP that drivers use: assignments, calls and print. It is no Lua."""

import re
from collections.abc import Callable
from typing import Any, ClassVar

from .scpi import CommandError, ErrorQueue, out_of_range
from .smu import SmuChannel

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|"(?P<text>[^"]*)\""""
    r"|(?P<name>[A-Za-z_][\w.]*(?:\[\d+\])?)|(?P<mark>[(),=;]))"
)
Expression = Callable[[], list[Any]]
Check = Callable[[Any], Any]


def within(low: float, high: float) -> Check:
    def check(value: Any) -> float:
        if not isinstance(value, int | float) or not low <= value <= high:
            raise out_of_range()
        return value

    return check


def one_of(meanings: dict[Any, Any]) -> Check:
    def check(value: Any) -> Any:
        if value not in meanings:
            raise out_of_range()
        return meanings[value]

    return check


def _nil(name: str) -> CommandError:
    return CommandError(-286, f"TSP Runtime error: {name[:60]} is a nil value")


class TspInstrument:
    LEFTOVERS: ClassVar[tuple[str, ...]] = ()
    overlaps = True

    def __init__(self, identity: str) -> None:
        self.identity, self.errors = identity, ErrorQueue()
        self.functions: dict[str, Callable[..., Any]] = {
            "print": self._print,
            "reset": self.reset,
            "status.clear": self.errors.clear,
        }
        self.getters: dict[str, Callable[[], Any]] = {}
        self._setters: dict[str, Callable[[Any], object]] = {}
        self.values: dict[str, Any] = {}
        """Constants, variables, and settings that are only stored."""
        self._defaults: dict[str, Any] = {}
        self._printed: list[str] = []
        self.stored("format.asciiprecision", within(1, 16), 6)
        self.getters["status.standard.event"] = self.errors.event_status
        self.values["localnode.prompts"] = 0
        self._setters["localnode.prompts"] = lambda v: self.values.update({"localnode.prompts": v})

    def reset(self, prefix: str = "") -> None:
        self.values.update({k: v for k, v in self._defaults.items() if k.startswith(prefix)})

    def attribute(self, name: str, get: Callable[[], Any], put: Callable[[Any], object]) -> None:
        self.getters[name], self._setters[name] = get, put

    def stored(self, name: str, check: Check, default: Any) -> None:
        self.values[name] = self._defaults[name] = default
        self._setters[name] = lambda value: self.values.update({name: check(value)})

    def bind(self, smu: SmuChannel, name: str, key: str, check: Check | dict[Any, Any]) -> None:
        """Tie a name to a setting of the channel. A dictionary gives the meaning of each word."""
        words = (
            {meaning: word for word, meaning in check.items()} if isinstance(check, dict) else {}
        )
        parse = one_of(check) if isinstance(check, dict) else check
        self.attribute(
            name,
            lambda: words.get(value := getattr(smu.settings, key), value),
            lambda value: smu.change(**{key: parse(value)}),
        )

    def bind_range(
        self, smu: SmuChannel, name: str, auto: str, key: str, switch: dict[Any, bool]
    ) -> None:
        fix, words = getattr(smu, f"fix_{key}"), {on: word for word, on in switch.items()}
        self.attribute(name, lambda: getattr(smu, key), lambda v: fix(within(-1e4, 1e4)(v)))
        self.attribute(
            auto,
            lambda: words[getattr(smu.settings, key) is None],
            lambda on: smu.change(**{key: None if one_of(switch)(on) else getattr(smu, key)}),
        )

    def _print(self, *values: Any) -> None:
        digits = int(self.values["format.asciiprecision"]) - 1
        self._printed.append(
            "\t".join(v if isinstance(v, str) else f"{v:.{digits}e}" for v in values)
        )

    def common(self, line: str) -> str | None:
        if line == "*RST":
            self.reset()
        elif line == "*CLS":
            self.errors.clear()
        elif line == "*ESR?":
            return str(self.errors.event_status())
        elif line not in ("*IDN?", "*OPC?"):
            raise CommandError(-113, "Undefined header")
        return {"*IDN?": self.identity, "*OPC?": "1"}.get(line)

    def handle(self, line: str) -> str | None:
        self._printed = []
        try:
            if line.startswith("*"):
                self._printed += filter(None, [self.common(line.upper())])
            else:
                for statement in self._compiled(line):
                    statement()
        except CommandError as error:
            self.errors.add(error)
        if self.values["localnode.prompts"] not in (0, "localnode.DISABLE"):
            self._printed.append("TSP?" if self.errors.entries else "TSP>")
        return "\n".join(self._printed) if self._printed else None

    def _compiled(self, line: str) -> list[Callable[[], object]]:
        """A line is compiled as a whole: after a syntax error, none of it runs."""
        found = list(_TOKEN.finditer(line))
        tokens = [(str(each.lastgroup), each[each.lastgroup or 0]) for each in reversed(found)]
        statements: list[Callable[[], object]] = []
        try:
            if sum(len(each[0]) for each in found) != len(line.rstrip()):
                raise IndexError
            while tokens:
                if not _takes(tokens, ";"):
                    statements.append(self._statement(tokens))
        except IndexError:
            raise CommandError(-285, "TSP Syntax error") from None
        return statements

    def _statement(self, tokens: list[tuple[str, str]]) -> Callable[[], object]:
        if tokens[-2] == ("mark", "("):
            return self._expression(tokens)
        names = [tokens.pop()[1]]
        while _takes(tokens, ","):
            names.append(tokens.pop()[1])
        if not _takes(tokens, "="):
            raise IndexError
        values = self._expression(tokens)
        return lambda: list(map(self._assign, names, values()))

    def _expression(self, tokens: list[tuple[str, str]]) -> Expression:
        kind, word = tokens.pop()
        if kind == "mark":
            raise IndexError
        if kind != "name":
            return lambda: [word if kind == "text" else float(word)]
        if not _takes(tokens, "("):
            return lambda: [self._value(word)]
        arguments = []
        while not _takes(tokens, ")"):
            arguments.append(self._expression(tokens))
            _takes(tokens, ",")
        return lambda: self._call(word, [value for each in arguments for value in each()])

    def _value(self, name: str) -> Any:
        if name not in self.getters and name not in self.values:
            raise _nil(name)
        return self.getters[name]() if name in self.getters else self.values[name]

    def _assign(self, name: str, value: Any) -> None:
        if name in self._setters:
            self._setters[name](value)
        elif "." in name:
            raise _nil(name)
        else:
            self.values[name] = value

    def _call(self, name: str, arguments: list[Any]) -> list[Any]:
        if name not in self.functions:
            raise _nil(name)
        try:
            result = self.functions[name](*arguments)
        except TypeError:
            raise CommandError(-286, f"TSP Runtime error: bad argument to {name}") from None
        return [] if result is None else list(result)


def _takes(tokens: list[tuple[str, str]], mark: str) -> bool:
    return bool(tokens and tokens[-1] == ("mark", mark) and tokens.pop())
