"""What a column's name says: the quantity, the terminal, the unit, and whose it is."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from .cells import ColumnUnit, plain, read_unit


def _words(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_QUANTITIES = _words(
    voltage="v u volt volts voltage voltages potential spannung tension tensión voltaje 电压 電圧",
    current="i current currents curr amps strom courant corriente corrente 电流 電流",
    resistance="r res resistance resistivity rho widerstand résistance resistencia 电阻",
    conductance="conductance conductivity sigma cond leitwert",
    time="t time times timestamp elapsed seconds datetime zeit temps tiempo 时间",
    frequency="f freq frequency frequencies frequenz",
    real="re real",
    imaginary="im imag imaginary",
    magnitude="mag magnitude logmag",
    phase="phase angle ang",
    density="psd si sid sids sv spectrum spectral asd",
    noise="noise",
)
_TERMINALS = _words(
    gate="g gs gate gates tg tgs topgate top lg fg eg wg sg ref reference leak leakage grille 栅",
    back="bg bgs bs backgate back bottom sub substrate bulk body",
    drain="d ds sd drain bias sourcedrain drainsource xx 2p 4p 2pt 4pt 2t 4t 2w 4w 漏",
    source="s source",
)
# Columns worked out from others, and settings that are not the bias itself.
_DERIVED = _words(
    derived="""sqrt log ln gm model fit fitted err error std stdev stddev sem variance range
    compliance limit norm normalized normalised delta diff derivative dirac cnp th threshold min
    max step steps start stop end begin final initial points delay status laser led heater
    temperature temp xy hall floor rms exponent ratio smooth smoothed offset rate gain
    transconductance mobility contact amplitude"""
).keys()
_ACROSS = frozenset({"rxy", "ryx", "rh", "rhall", "vxy", "vyx", "vh", "vhall"})
_ASKED_FOR = frozenset({"set", "setpoint", "applied", "forced", "force", "programmed", "target"})
_FILLERS = frozenset({"meas", "measured", "measure", "read", "readback", "reading", "value", "dc"})
_IDENTITIES = frozenset({"device", "dev", "dut", "channel", "ch", "sensor", "sample", "fet", "gfet",
                         "transistor", "name", "label", "site", "pixel", "chip", "die", "row",
                         "col"})  # fmt: skip
_OF_UNIT = {
    "V": "voltage", "A": "current", "ohm": "resistance", "S": "conductance", "s": "time",
    "Hz": "frequency", "dB": "magnitude", "rad": "phase", "1/Hz": "density",
    "A²/Hz": "density", "V²/Hz": "density", "A/√Hz": "density", "V/√Hz": "density",
}  # fmt: skip
_GREEK = {"\u03c1": "rho ", "\u03c3": "sigma "}
_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_TOKEN = re.compile(r"[24](?i:pt?|t|w)(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
# "Id (Vds = 0.1 V)" and "Id @ L=5um" state what was held for one column.
HELD = re.compile(
    r"(?:@|\bat )? ?(?<![A-Za-z])(?:[VU]_?[A-Za-z]{1,5}|[LW]) ?[=:] ?[-+]?\d[\d.,]*(?:e[-+]?\d+)?"
    r"(?: ?[mun]?[Vm](?![a-z]))?",
    re.I,
)
_OF_A_SHEET = re.compile(r"(?i)sheet|resistivity|conductivity|rho|sigma|^r_?(?:sq|sh)\b")
_LIKE_A_UNIT = re.compile(
    r"(?:\W+|[^\x00-\x7f]+)[AV]|.{0,6}/.{1,6}|a\.?u\.?|%|[kKMT]|\W?C|degC|.?(?i:ohm|Ω).{1,5}"
)
# "x10 V" may mean ten times the number, or a tenth of it.
WITH_A_FACTOR = re.compile(r"[x×*] ?\d+ ?[munpµμ]?[AV]$")
_LONGEST = 200


# Quantities that no analysis here takes, by their units. A lone letter counts only in brackets.
_FOREIGN = {
    "capacitance": r"[(\[/] ?[afpnumµμ]?F ?[)\]]?$|_[fpnuµμ]F$|(?i:capacitance|farad)",
    "inductance": r"[(\[/] ?[pnumµμ]H ?[)\]]?$|(?i:inductance)",
    "charge": r"[(\[/] ?[fpnuµμ]C ?[)\]]?$",
    "power": r"[(\[/] ?(?:[pnumµμ]?W|dBm) ?[)\]]?$",
    "temperature": r"[(\[/] ?(?:m?K|°C|degC) ?[)\]]?$",
    "magnetic field": r"[(\[/] ?(?:m?T|Oe) ?[)\]]?$",
}


def foreign_quantity(name: str, unit_text: str = "") -> str:
    """Name what a column is stated to be, if no role fits that. Otherwise give ""."""
    text = name[:_LONGEST].strip() + (f" [{unit_text.strip('()[] ')}]" if unit_text else "")
    return next((quantity for quantity, unit in _FOREIGN.items() if re.search(unit, text)), "")


@dataclass(frozen=True)
class Meaning:
    quantity: str = ""
    """Empty for a column that is not understood; "derived" for one that is of no use."""
    terminal: str = ""
    unit: ColumnUnit | None = None
    odd_unit: str = ""
    """What stands where the unit would, and is not one that fits."""
    label: str = ""
    """The rest of the name, which tells the devices of an array apart."""
    asked_for: bool = False
    """Whether it is a set point, as opposed to a reading."""
    absolute: bool = False


@lru_cache(maxsize=4096)
def understand(name: str, unit_text: str = "") -> Meaning:
    """Work out a column's meaning. `unit_text` is its unit, if that is not in its name."""
    text = HELD.sub(" ", plain(name[:_LONGEST]))
    text = re.sub("|".join(_GREEK), lambda letter: _GREEK[letter[0]], text)
    # Origin writes a subscript as \-(ds), and LaTeX as _{ds}.
    text = re.sub(r"(?:\\-\(|_\{)(\w+)[)}]", r"_\1", text)
    # A Keithley 4200 calls the terminals of an unnamed device A, B and so on.
    text = re.sub(r"^([A-C])([VI])\b", r"\2 \1", text) if len(text) == 2 else text
    text, written = _split_unit(text) if len(text) != 3 or text[1] != " " else (text, "")
    if read_unit(unit_text) or not read_unit(written):
        written = unit_text.strip("()[] ") or written
    meaning = _from_words(text)
    unit = read_unit(written)
    if unit and {meaning.quantity, _OF_UNIT.get(unit.base)} == {"time", "conductance"}:
        unit = replace(unit, base="s" if meaning.quantity == "time" else "S")
    if unit and unit.base in ("ohm", "S") and _OF_A_SHEET.search(text):
        unit = replace(unit, per="square")
    by_unit = _OF_UNIT.get(unit.base, "") if unit else ""
    if meaning.quantity in ("derived", "identity") and not (by_unit and meaning.label):
        return meaning
    if by_unit and (by_unit == "density" or meaning.quantity in ("", "identity", by_unit)):
        return replace(meaning, quantity=by_unit, unit=unit)
    if written.lower() in ("", "-", "--"):
        return meaning
    return replace(meaning, odd_unit=written)


def _split_unit(text: str) -> tuple[str, str]:
    """Give the name without its unit, and the unit as written."""
    brackets = list(_BRACKETS.finditer(text))
    for match in reversed(brackets):
        if read_unit(match[1]) or WITH_A_FACTOR.match(match[1]):
            return f"{text[: match.start()]} {text[match.end() :]}", match[1]
    if read_unit(text) and len(text) > 1 and ("/" in text or not _from_words(text).terminal):
        return "", text
    for match in re.finditer(r" in |[/,_ .-]", text):
        head, tail = text[: match.start()], text[match.end() :].strip()
        unit = read_unit(tail)
        if unit is None or unit.base == "m":
            continue
        # In "I_s" and "Gate A1 V" the last letter may be something else: it must fit the name.
        named = _from_words(head).quantity
        if unit.base == "s" and unit.scale > 1 and named == "conductance":
            continue  # The h of "4e^2/h" is no hour.
        fits = named == _OF_UNIT[unit.base] or (named, unit.base) == ("time", "S")
        if fits or "/" in match[0] or (len(tail) > 1 and tail not in ("fs", "FS", "min")):
            return head, tail
    if brackets and not text[brackets[-1].end() :].strip():
        inside = brackets[-1][1]
        if _LIKE_A_UNIT.fullmatch(inside):
            return text[: brackets[-1].start()], inside
    return text, ""


def _compound(word: str) -> tuple[str, str] | None:
    """Give the quantity and the terminal of a word such as "vgs", "isd" or "gatevoltage"."""
    for cut in range(1, len(word)):
        head, tail = word[:cut], word[cut:]
        if head in ("v", "u", "i", "r") and tail in _TERMINALS:
            return _QUANTITIES[head], _TERMINALS[tail]
        # Two letters the other way round are too often something else: "dV", "SI".
        if len(word) > 2 and head in _TERMINALS and len(head) > 1 and tail in _QUANTITIES:
            return _QUANTITIES[tail], _TERMINALS[head]
    return None


def _from_words(text: str) -> Meaning:
    tokens = list(_TOKEN.finditer(text))
    words = [token[0].lower() for token in tokens]
    rest = [word for word in words if word not in ("id", "no", "number", "index")]
    if rest and _IDENTITIES.issuperset(rest):
        return Meaning("identity")
    quantities: list[str] = []
    terminals: set[str] = set()
    label = list(text)
    for index, (token, word) in enumerate(zip(tokens, words, strict=True)):
        # A lone letter before a number names a place in an array: "D1", "R2C3", "G7".
        numbered = len(word) == 1 and text[token.end() : token.end() + 1].isdigit()
        probes = "".join(words[index + 1 : index + 2]) in _TERMINALS
        if numbered and not probes and (word not in ("i", "v") or quantities):
            continue
        if word in _QUANTITIES:
            quantities.append(_QUANTITIES[word])
        elif word in _TERMINALS:
            terminals.add(_TERMINALS[word])
        elif found := _compound(word) or _compound("".join(words[index : index + 2])):
            quantities.append(found[0])
            terminals.add(found[1])
        elif word not in _ASKED_FOR | _FILLERS | {"abs"}:
            continue
        label[token.start() : token.end()] = " " * len(token[0])
    if words[:1] == ["g"] and not quantities and "gate" in terminals:
        quantities, terminals = ["conductance"], terminals - {"gate"}
    if words[:2] in (["s", "i"], ["s", "id"], ["s", "v"]):
        quantities = ["density"]
    # A ratio or a derivative of two quantities is neither.
    derived = (len(quantities) > 1 and "/" in text) or not _ACROSS.isdisjoint(words)
    # EasyEXPERT adds "IdrainPerWg", in which Wg is the gate's width and no terminal.
    derived |= words[-2:] == ["per", "wg"]
    if derived or not _DERIVED.isdisjoint(words):
        return Meaning("derived")
    if "density" in quantities or quantities[:2] == ["current", "noise"]:
        quantities = ["density"]
    if "time" in quantities and "time" in words:
        quantities = ["time"]
    # "Id, top gate" is a drain current, but "gate bias" is a gate's voltage.
    of_drain = quantities[:1] == ["current"] and not {"id", "ids", "drain"}.isdisjoint(words)
    order = ("drain", "back", "gate", "source") if of_drain else ("back", "gate", "drain", "source")
    return Meaning(
        quantity=quantities[0] if quantities else "",
        terminal=next((terminal for terminal in order if terminal in terminals), ""),
        label=" ".join(re.sub(r"[_()\[\]{}|$\\,:]", " ", "".join(label)).split()).strip("-./ "),
        asked_for=not _ASKED_FOR.isdisjoint(words),
        absolute="abs" in words or text.count("|") == 2,
    )
