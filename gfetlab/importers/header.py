"""The settings that the words around a table state, such as "VDS: 0.1 V"."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from .cells import read_cell
from .names import understand
from .units import plain, read_unit

_STATEMENT = re.compile(
    r"(?P<key>[^\W\d][\w ./()\[\]{}$-]{0,50}?)\"?(?P<link> ?[=:;,|][ =:;,|\"]{0,6}| )"
    r"(?P<number>[-+]?(?:\d+(?:\.\d*|,\d+(?![.\d]))?|\.\d+)(?:[eE][-+]?\d{1,3})?)(?![\d.:])"
    r"\"?[ ;,|\"]{0,3}(?:[(\[](?=[^\W\d]+(?:/s)?[)\]]))?(?P<unit>[^\W\d]+(?:/s)?)?"
)
# What follows the first number of a list or a range.
_MORE = re.compile(r"[ ,;|]*(?:to|\.\.+|~|-+>?|:)? ?[-+]?\.?\d")
_TERMINALS = {"drain": "vds", "source": "source", "gate": "vgs", "back": "vbs"}
# Not the length of a cable, nor the width of a laser's line.
_OF_THE_DEVICE = r"(?:^|(?:channel|gate|device|graphene|sample|with|and)[ _.]?|[(\[{] ?)"
_OTHERS = [
    (r"(?:sampl\w+|scan|acquisition)[ _]?(?:rate|freq\w*)|\bfs", "rate", "Hz"),
    (rf"{_OF_THE_DEVICE}(?:width|w)", "width", "m"),
    (rf"{_OF_THE_DEVICE}(?:length|l|lg|lch)", "length", "m"),
]
_DEVICE = re.compile(
    r"\W*(?:device|dut|sensor)(?:[ _]?(?:name|id))?\s*[=:,;\s]\s*(\w[\w .-]*)", re.I
)
# A voltage's name may end in these. In "Vds ramp" or "Vd hold" the number is not the voltage.
_STILL_THE_BIAS = re.compile(
    r"(?:[ _.]?(?:level|const(?:ant)?|fixed|val|used|ac|is|was|of|at|set to|\d+|[(\[].*[)\]]))+$",
    re.I,
)
_ABOUT_THE_BIAS = re.compile(r"(?i)ramp|speed|slew|incr|divider|resolution|number of")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_LONGEST_LINE = 500
# Without a unit, a larger drain voltage is more likely in millivolts.
_LARGEST_BARE_VDS = 5.0


def read_settings(lines: Iterable[str]) -> dict[str, float]:
    """In SI units. A setting that is stated with two different values is left out."""
    stated: dict[str, set[float]] = defaultdict(set)
    for line in lines:
        text = plain(line[:_LONGEST_LINE].replace("\t", "|"))
        for match in _statements(text):
            if found := _setting(match):
                name, value = found
                listing = _MORE.match(text, match.end("number")) or _MORE.match(text, match.end())
                stated[name] |= {value, math.inf} if listing else {value}
    settings = {name: min(values) for name, values in stated.items() if len(values) == 1}
    # Some programs call the biased terminal the source.
    if (source := settings.pop("source", 0.0)) and "vds" not in stated:
        settings["vds"] = source
    elif source and "vds" in settings:
        # "Vd" is then from ground and "Vds" from the source, and files use either for both.
        del settings["vds"]
    return settings


def _statements(text: str) -> Iterator[re.Match[str]]:
    start = 0
    while match := _STATEMENT.search(text, start):
        yield match
        # A word that is no unit begins the next statement.
        start = match.end() if read_unit(match["unit"] or "") else match.end("number")


def _setting(match: re.Match[str]) -> tuple[str, float] | None:
    cell = read_cell(match["number"])
    # In "Vds,1,5" the second comma may be a separator too.
    doubtful = "," in match["link"] and "," in match["number"]
    if cell is None or not math.isfinite(cell[0]) or doubtful:
        return None
    value, key = cell[0], match["key"].strip()
    meaning = understand(key)
    bracket = re.search(r"[(\[](.*?)[)\]]$", key)
    unit = (
        read_unit(match["unit"] or "") or meaning.unit or read_unit(bracket[1] if bracket else "")
    )
    scaled = float(f"{value * (unit.scale if unit else 1):.12g}")
    if meaning.quantity == "voltage" and meaning.terminal:
        name = _TERMINALS[meaning.terminal]
        doubtful = not unit and name in ("vds", "source") and abs(value) > _LARGEST_BARE_VDS
        odd_unit = meaning.odd_unit or re.search(r"/|^[mu]?Vp", match["unit"] or "")
        doubtful |= bool(odd_unit) or _is_about(key)
        return None if doubtful or (unit and unit.base != "V") else (name, scaled)
    if meaning.quantity == "current" and meaning.terminal in ("", "drain") and not meaning.label:
        return ("id", scaled) if unit and unit.base == "A" else None
    if _THOUSANDS.fullmatch(match["number"]):
        return None
    bare = key[: bracket.start()].strip() if bracket else key
    for pattern, name, base in _OTHERS:
        fits = unit.base == base if unit else name == "rate"
        if fits and scaled > 0 and re.search(f"(?:{pattern})$", bare, re.I):
            return name, scaled
    return None


def _is_about(key: str) -> bool:
    """Whether it names something that belongs to a voltage, and not the voltage itself."""
    name = _STILL_THE_BIAS.sub("", key)
    others = understand(name).label.split()
    return bool(others and (name.endswith(others[-1]) or _ABOUT_THE_BIAS.search(name)))


def device_name(lines: Iterable[str]) -> str:
    matches = (_DEVICE.match(line[:_LONGEST_LINE]) for line in lines)
    return next((match[1].strip() for match in matches if match), "")
