"""Units, ticks, subscripts and colours, so that the window and a file show the same picture."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import PREFIXED, format_quantity
from gfetlab.results.formatting import heading

from .chart import COLOURS, Axis, Span, placed

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_USUAL_LETTERS, _FEW_TICKS, _MOST_TICKS = 4, 6, 12
# A logarithmic axis of fewer decades is ticked and scaled as a linear one is.
_NARROW = 0.7
# Only these get subscripts, so that a name such as "A_left" stays as the user wrote it.
_SYMBOL = re.compile(
    r"(?<![\w-])(?:([VI])(gs|ds|bs|d|g|b|c|ch)|(g)(m|ds)|(C)(gs|gd|dg|dd)|(f)(0|T|max)|([SYh])([12]{2})"
    r"|(V)_(Dirac)|(N)_(T|aH)|(\N{GREEK SMALL LETTER SIGMA})_(ln)|(Q)_(gr)|(R)_(c)|(v)_(sat|F)"
    r"|(\N{GREEK SMALL LETTER ALPHA})_([Hc])|([\N{GREEK SMALL LETTER RHO}zm])_(0))(?![A-Za-z0-9_])"
)
_VIRIDIS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"


def with_minus(text: str) -> str:
    return re.sub(r"(?<![^ ])-(?=\d)", "−", text)


def typeset(text: str, plain: Callable[[str], str], symbol: Callable[[str, str], str]) -> str:
    """A label in some markup: `plain` escapes text, and `symbol` joins a letter and a subscript."""
    text, parts, done = with_minus(re.sub(r"\b(V[gdb]s) (?=-?\d)", r"\1 = ", text)), [], 0
    for found in _SYMBOL.finditer(text):
        parts += [plain(text[done : found.start()]), symbol(*filter(None, found.groups()))]
        done = found.end()
    return "".join([*parts, plain(text[done:])])


def scaled(axis: Axis, view: Span) -> tuple[float, str]:
    """The unit in which the ticks of this view are short, and the axis's title with that unit."""
    size = 10.0 ** min(view[1], 99) if axis.log else max(map(abs, view))
    power = math.floor(math.log10(size / 1.2)) if 0 < size < math.inf else 0
    if axis.log and view[1] - view[0] > (3 if axis.unit in PREFIXED else _NARROW):
        power = 0
    if axis.unit in PREFIXED and -15 <= power < 12:
        usual = (axis.unit == "s" and power >= 0) or (axis.unit == "V" and size >= 0.2)
        factor = 1.0 if usual else 1000.0 ** (power // 3)
        return factor, heading(axis.label, format_quantity(factor, axis.unit).split()[-1])
    if -3 <= power <= 4:
        return 1.0, heading(axis.label, axis.unit)
    return 10.0**power, heading(axis.label, f"{_power_text(10.0**power)} {axis.unit}".strip())


def _round_ticks(low: float, high: float, most: float, least_step: float = 0.0) -> list[float]:
    rough = max((high - low) / max(most, 2.5), least_step)
    if not 0 < rough < math.inf:
        return []
    decade = 10.0 ** math.floor(math.log10(rough))
    steps = [decade * size for size in (10, 5, 2.5, 2, 1, 0.5)]
    # Quarters are only for where halves are too few, and fifths too many.
    if least_step or most > _FEW_TICKS:
        del steps[2]
    found: list[float] = []
    for step in steps:
        # One tick alone gives no scale.
        if step < least_step or (step < 0.999 * rough and len(found) > 1):
            break
        found = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return found


def log_ticks(low: float, high: float, most: float) -> list[float]:
    """All in decades."""
    if high - low < _NARROW:
        return [math.log10(tick) for tick in _round_ticks(10**low, 10**high, most / 1.5)]
    sizes = (1, 2, 5) if 3.3 * (high - low) <= most or math.floor(high) <= math.ceil(low) else (1,)
    stride = math.ceil((high - low) / max(most, 3))
    decades = range(stride * math.floor(low / stride), math.ceil(high) + 1, stride)
    found = [decade + math.log10(size) for decade in decades for size in sizes]
    return [tick for tick in found if low <= tick <= high]


def ticks(axis: Axis, view: Span, most: float, across: bool) -> list[float]:
    """In the view's coordinates. `most` have room, and fewer if long labels stand `across`."""
    (low, high), most = view, min(most, _MOST_TICKS)

    def with_room(room: float) -> list[float]:
        if axis.log:
            return log_ticks(max(low, -99), min(high, 99), room) if low < 99 and high > -99 else []
        # Rows and columns that do not exist get no number, however much room there is.
        first, last = axis.span if axis.whole and axis.span else view
        return _round_ticks(max(low, first), min(high, last), room, float(axis.whole))

    letters = max(map(len, tick_texts(axis, with_room(most), scaled(axis, view)[0])), default=0)
    return with_room(most * _USUAL_LETTERS / max(letters * across, _USUAL_LETTERS))


def tick_texts(axis: Axis, places: Sequence[float], factor: float) -> list[str]:
    values = [(10**place if axis.log else place) / factor + 0.0 for place in places]
    if axis.log and not all(0.0099 < value < 9999 for value in values):
        return [_power_text(value) for value in values]
    return [f"{value:.10g}".replace("-", "−") for value in values]


def number_text(value: float, unit: str = "") -> str:
    plain = value == 0 or 0.0099 < abs(value) < 1e5
    return f"{format(value, 'g') if plain else _power_text(value)} {unit}".strip()


def _power_text(value: float) -> str:
    digits, power = f"{value:.3e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPT)}"


def viridis(shares: Array) -> NDArray[np.uint8]:
    """Red, green, blue and alpha along a new last axis, for shares of 0 to 1. NaN is clear."""
    steps = np.frombuffer(bytes.fromhex(_VIRIDIS), np.uint8).reshape(-1, 3).T
    parts = [np.interp(np.nan_to_num(shares), np.linspace(0, 1, each.size), each) for each in steps]
    return np.stack([*parts, 255 * np.isfinite(shares)], axis=-1).round().astype(np.uint8)


def coloured(axis: Axis, values: Array) -> NDArray[np.uint8]:
    low, high = placed(axis, np.array(axis.span))
    return viridis((placed(axis, values) - low) / (high - low))


def palette(count: int) -> Sequence[str]:
    if count <= len(COLOURS):
        return COLOURS[:count]
    return ["#" + colour[:3].tobytes().hex() for colour in viridis(np.linspace(0, 0.85, count))]


def darker(colour: str) -> str:
    return "#" + bytes(round(0.6 * part) for part in bytes.fromhex(colour[1:])).hex()


def lighter(colour: str) -> str:
    return "#" + bytes(round(0.5 * part + 127) for part in bytes.fromhex(colour[1:])).hex()
