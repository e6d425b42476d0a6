"""The 2600 series, and the 2450 series in its TSP command set."""

from gfetlab.errors import InputError
from gfetlab.instruments.declarations.keithley import Keithley
from gfetlab.instruments.links import Connections
from gfetlab.roles import Reading

from .keithley import KeithleySource, reading
from .keithley_scpi import Keithley2450Source
from .scpi import as_number, as_text

_PROMPTS = ("TSP>", "TSP?", ">>>>")
_MARK, _MOST_STALE_LINES = "gfetlab", 120


class _TspSource(KeithleySource):
    _QUIET: str
    """The commands that end prompts and unasked messages, and set the digits that are printed."""

    def __init__(self, settings: Keithley, connections: Connections) -> None:
        super().__init__(settings, connections, keeps_dead_sockets=True)

    def _print(self, *expressions: str) -> list[str]:
        return self._ask(f"print({', '.join(expressions)})").split("\t")

    def _identity(self) -> str:
        answer = super()._identity()
        for _ in range(_MOST_STALE_LINES):
            if answer not in _PROMPTS:
                break
            answer = self.instrument.read().strip()
        return answer

    def _take_over(self) -> None:
        """Prompts that were left on have filled its output, so read on up to a mark of our own."""
        self._write(self._QUIET, f'print("{_MARK}")')
        if not any(self.instrument.read().strip() == _MARK for _ in range(_MOST_STALE_LINES)):
            raise ValueError("it goes on printing: abort its script at the front panel")


class Keithley2600Source(_TspSource):
    """One channel. The other is left alone, since another role or program may be using it."""

    name = "Keithley 2600"
    _QUIET = "localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 7"
    _CURRENT_LIMITED = 1 << 1

    def __init__(self, settings: Keithley, connections: Connections) -> None:
        super().__init__(settings, connections)
        self._smu = smu = f"smu{settings.outlet[1]}"
        self._LEVEL = f"{smu}.source.levelv = "
        self._ASK_LEVEL = f" print({smu}.source.levelv)"
        self._OUTPUT = {on: f"{smu}.source.output = {int(on)}" for on in (True, False)}
        one, two = f"{smu}.nvbuffer1", f"{smu}.nvbuffer2"
        status = f"status.measurement.instrument.{smu}.condition"
        self._READ = f"i, v = {smu}.measure.iv() print(i, v, {status})"
        self._START = f"{one}.clear() {two}.clear() {smu}.measure.overlappediv({one}, {two})"
        self._FETCH = f"waitcomplete() print({one}.readings[1], {two}.readings[1], {status})"

    def _assign(self, attribute: str, value: float) -> None:
        self._write(f"{self._smu}.{attribute} = {as_text(value)}")

    def _next_error(self) -> tuple[int, str]:
        code, message, _severity, *_ = self._print("errorqueue.next()")
        if message[:1].isdigit():
            raise ValueError(f"{message[:40]!r} is no error message")
        return int(as_number(code)), message

    def _state(self) -> tuple[float, bool, bool]:
        # With a word, so that three numbers that answer another question cannot pass for these.
        names = (f"{self._smu}.source.{name}" for name in ("levelv", "output", "func"))
        *numbers, whose = self._print(*names, f'"{self._smu}"')
        level, on, function = map(as_number, numbers)
        if whose != self._smu or not {on, function} <= {0, 1}:
            raise ValueError("it is not this channel's state")
        return level, bool(on), bool(function)

    def _reset(self, highest_voltage: float, protection: int | None) -> None:
        self._write(f"{self._smu}.reset()", self._QUIET)
        self._assign("source.func", 1)
        # A fixed source range, since a change of range can glitch the output.
        self._assign("source.rangev", highest_voltage)
        self._assign("measure.nplc", self._settings.nplc)

    def _limit_current(self, limit: float, fixed_range: float | None) -> None:
        self._assign("source.limiti", limit)
        if fixed_range is not None:
            self._assign("measure.rangei", fixed_range)

    def _held_limit(self) -> float:
        return as_number(self._ask(f"print({self._smu}.source.limiti)"))

    def _sense_remotely(self) -> None:
        self._assign("sense", 1)

    def _parse(self, reply: str) -> Reading:
        current, voltage, condition = map(as_number, reply.split("\t"))
        return reading(current, voltage, bool(int(condition) & self._CURRENT_LIMITED))


_SWITCH = {"smu.OFF": False, "smu.ON": True}


class Keithley2450TspSource(_TspSource):
    name = "Keithley 2450"
    _QUIET = "localnode.prompts = localnode.DISABLE localnode.showevents = 0"
    _LEVEL, _ASK_LEVEL = "smu.source.level = ", " print(smu.source.level)"
    _OUTPUT = {on: f"smu.source.output = {word}" for word, on in _SWITCH.items()}  # noqa: RUF012
    _START = "defbuffer1.clear() smu.measure.read(defbuffer1)"
    _FETCH = "print(defbuffer1.readings[1], defbuffer1.sourcevalues[1], smu.source.ilimit.tripped)"
    _READ = f"{_START} {_FETCH}"

    def _take_over(self) -> None:
        self._write("trigger.model.abort()", "format.asciiprecision = 7")
        super()._take_over()

    def _next_error(self) -> tuple[int, str]:
        code, message, *_ = self._print("eventlog.next(eventlog.SEV_ERROR)")
        if message[:1].isdigit() or message.startswith(("smu.", "-")):
            raise ValueError(f"{message[:40]!r} is no error message")
        return int(as_number(code, scientific=False)), message

    def _terminals(self) -> str:
        sides = {"smu.TERMINALS_FRONT": "front", "smu.TERMINALS_REAR": "rear"}
        return sides[self._ask("print(smu.measure.terminals)")]

    def _state(self) -> tuple[float, bool, bool]:
        level, on, function = self._print(
            "smu.source.level", "smu.source.output", "smu.source.func"
        )
        functions = {"smu.FUNC_DC_VOLTAGE": True, "smu.FUNC_DC_CURRENT": False}
        return as_number(level, scientific=False), _SWITCH[on], functions[function]

    def _reset(self, highest_voltage: float, protection: int | None) -> None:
        reset = "reset()"
        if self.found["terminals"] == "rear":
            # On one line, so that nothing can come between the reset and the lab's own choice.
            reset += " smu.measure.terminals = smu.TERMINALS_REAR"
        self._write(
            reset,
            "format.asciiprecision = 7",
            "smu.source.func = smu.FUNC_DC_VOLTAGE",
            f"smu.source.range = {as_text(highest_voltage)}",
            "smu.source.readback = smu.ON",
            "smu.measure.func = smu.FUNC_DC_CURRENT",
            f"smu.measure.nplc = {as_text(self._settings.nplc)}",
            *([f"smu.source.protect.level = smu.PROTECT_{protection}V"] if protection else []),
        )

    def _limit_current(self, limit: float, fixed_range: float | None) -> None:
        size = "autorange = smu.ON" if fixed_range is None else f"range = {as_text(fixed_range)}"
        self._write(f"smu.measure.{size}", f"smu.source.ilimit.level = {as_text(limit)}")

    def _held_limit(self) -> float:
        return as_number(self._ask("print(smu.source.ilimit.level)"), scientific=False)

    def _sense_remotely(self) -> None:
        self._write("smu.measure.sense = smu.SENSE_4WIRE")

    def _parse(self, reply: str) -> Reading:
        *values, tripped = reply.split("\t")
        current, voltage = (as_number(value, scientific=False) for value in values)
        return reading(current, voltage, _SWITCH[tripped])

    def interlock_is_closed(self) -> bool:
        with self._exchange():
            return _SWITCH[self._ask("print(smu.interlock.tripped)")]


def open_in_its_command_set(settings: Keithley, connections: Connections) -> KeithleySource:
    """The 2450's driver. Its command set changes only with a restart, so it stays as it is."""
    tsp = Keithley2450TspSource(settings, connections)
    with tsp._exchange():
        try:
            settings.recognise(tsp._identity())
        except InputError:
            # Another instrument would not answer the next question. `identify` says what it is.
            return tsp
        tsp.instrument.write("*LANG?")
        while (language := tsp.instrument.read().strip()) in _PROMPTS:
            pass
        if language == "SCPI2400":
            raise tsp._fault(
                "emulates a 2400. Choose SCPI or TSP under MENU, System, Settings, Command Set, "
                "and let it restart"
            )
        return {"TSP": tsp, "SCPI": Keithley2450Source(settings, connections)}[language]
