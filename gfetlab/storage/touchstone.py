"""Touchstone files, versions 1 and 2, through scikit-rf.

scikit-rf is never given a path, since it would first try to unpickle the file. It gets text that
has been checked line by line, so that a fault is named and not read as numbers.
"""

import io
import math
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import skrf
from skrf.io.touchstone import Touchstone

from gfetlab.basics.arrays import Array
from gfetlab.basics.durable import write_whole
from gfetlab.basics.quantities import MINUS_SIGNS
from gfetlab.basics.textfile import data_text, read_bytes
from gfetlab.errors import InputError
from gfetlab.models.two_port import REFERENCE_IMPEDANCE, Complex

_LARGEST_FILE = 50_000_000
_SUFFIX = re.compile(r"\.(?:s(\d{1,3})p|ts)(?:\.txt)?$", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys('";\u200b\ufeff', " "))
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT, _MOST_COMMENTS = re.compile(r"^[ \t]*!(.{0,1000})", re.MULTILINE), 200
_NOISE_COLUMNS = 5
_LEAST_DISTINCT = 0.7
_ROWS_TO_KNOW_A_FORMAT = 10

_Line = tuple[int, str]


def is_touchstone(path: str | PathLike[str]) -> bool:
    return _SUFFIX.search(Path(path).name) is not None


def write_touchstone(path: Path, network: skrf.Network, comments: Iterable[str] = ()) -> None:
    """Version 1, with every digit, so that it reads back exactly."""
    text = network.write_touchstone("network", return_string=True, skrf_comment=False, form="ri")
    notes = "".join(f"! {' '.join(comment.split())}\n" for comment in comments)
    write_whole(path, (notes + text).encode("ascii", errors="replace"))


def read_touchstone(path: str | PathLike[str]) -> skrf.Network:
    """A one-port or two-port, in its file's reference impedance. Its name is the file's."""
    path = Path(path)
    text = data_text(read_bytes(path, _LARGEST_FILE), path)[0]
    try:
        network = _parse(text, path.name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    network.name = path.name
    comments = "\n".join(_COMMENT.findall(text)[:_MOST_COMMENTS])
    network.params = {**network.params, "comments": comments}
    return network


def _parse(text: str, name: str) -> skrf.Network:
    if re.search(r"(?im)^\s*!\s*port impedance\s*\d", text) and "not renormalized" in text.lower():
        raise InputError("its port impedances stand in comments. Export it renormalised to 50 ohm.")
    options, keywords, data = _sections(text)
    unit, kind, form, resistance = _option_line(options)
    ports = _ports(keywords, name)
    triangle = keywords.get("matrix format", "full") != "full"
    width = 1 + (ports * (ports + 1) if triangle else 2 * ports**2)
    rows = _rows(data, width, noise_may_follow=ports == 2 and "version" not in keywords)
    _check_whole(rows, keywords, text)
    # Version 1 divides every kind by the reference, which scikit-rf undoes rightly only for Z.
    normalised = kind != "s" and "version" not in keywords
    header = [f"# {unit} {'s' if normalised else kind} {form} r {resistance}"]
    if "version" in keywords:
        header = ["[version] 2.0", *header, f"[number of ports] {ports}"]
        # A triangle has no order, and scikit-rf would transpose its empty half into place.
        order = "12_21" if triangle else keywords.get("two-port data order", "21_12")
        header += [f"[two-port data order] {order}"]
        header += [f"[{k}] {keywords[k]}" for k in ("reference", "matrix format") if k in keywords]
        if len(keywords.get("reference", "1 " * ports).split()) != ports:
            raise InputError(f"[Reference] needs one impedance for each of the {ports} ports.")
    stream = io.StringIO("\n".join([*header, *map(" ".join, rows)]))
    stream.name = f"network.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            parsed = Touchstone(stream)
            frequency, s = parsed.get_sparameter_arrays()
            s = getattr(skrf.network, f"{kind}2s")(s, 1.0) if normalised else s
    except (ValueError, IndexError, np.linalg.LinAlgError) as error:
        raise InputError(f"it is not valid Touchstone ({error}).") from None
    if not (np.all(np.abs(s) < 1e9) and np.all(parsed.z0.real > 0) and frequency[-1] < 1e15):
        raise InputError("it holds a value, frequency or reference impedance that none can have.")
    network = without_repeats(frequency, s, parsed.z0)
    if network.f.size / frequency.size < _LEAST_DISTINCT:
        raise InputError("its frequencies must rise, and most repeat. Save it with more digits.")
    return network


def without_repeats(frequency: Array, s: Complex, z0: Complex | float) -> skrf.Network:
    """Make a network in which a frequency that comes twice keeps its first row."""
    kept = np.unique(frequency, return_index=True)[1]
    return skrf.Network(
        frequency=skrf.Frequency.from_f(frequency[kept], unit="Hz"),
        s=s[kept],
        z0=np.broadcast_to(z0, s.shape[:2])[kept],
        params={"repeated": np.delete(frequency, kept).tolist()},
    )


def comments_of(network: skrf.Network) -> str:
    """The lines of its file that are comments, without their sign."""
    return str((network.params or {}).get("comments", ""))


def repeated_frequencies(network: skrf.Network) -> list[float]:
    """List the frequencies that a network's file had twice."""
    return list((network.params or {}).get("repeated", ()))


def _sections(text: str) -> tuple[_Line, dict[str, str], list[_Line]]:
    """The option line, version 2's keywords, and the lines of network data."""
    options: _Line | None = None
    keywords: dict[str, str] = {}
    data: list[_Line] = []
    section = "network data"
    for number, raw in enumerate(text.split("\n"), start=1):
        line = " ".join(raw.partition("!")[0].translate(_TYPOGRAPHY).split()).strip(", ")
        if keyword := re.fullmatch(r"\[(.*?)\](.*)", line):
            section = keyword[1].strip().lower()
            keywords[section] = keyword[2].strip().lower()
        elif line.startswith("#"):
            options = options or (number, line[1:])
        elif line and section == "reference":
            keywords[section] += " " + line
        elif line and section not in ("noise data", "begin information", "end"):
            data.append((number, line))
    if options is None:
        raise InputError(
            "it has no option line, so its unit and format are unknown. "
            "Add one above the data, such as '# Hz S RI R 50'."
        )
    if "mixed-mode order" in keywords:
        raise InputError("it holds mixed-mode parameters. Export single-ended ones.")
    # Text above the option line is a title that has lost its comment sign.
    return options, keywords, [each for each in data if each[0] > options[0] or _numeric(each[1])]


def _numeric(line: str) -> bool:
    return all(_NUMBER.fullmatch(word) for word in _words(line))


def _words(line: str) -> list[str]:
    """A comma is a decimal sign only where blanks already part the numbers and no point stands."""
    decimal = " " in line and "." not in line and ", " not in line
    return line.replace(",", "." if decimal else " ").split()


def _option_line(line: _Line) -> tuple[str, str, str, str]:
    """Its words may stand in any order, and each has a default."""
    number, text = line
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower()).replace(",", " ")
    if re.search(r"\br ?\(?\S*\dj", text):
        raise InputError(
            f"line {number}: its reference impedance is complex. "
            "Renormalise it to 50 ohm, and export it again."
        )
    reference = re.search(rf"\br((?: ?{_NUMBER.pattern})+)", text)
    words = (text.replace(reference[0], "") if reference else text).split()
    for word in words:
        if not any(word in group for group in _OPTIONS):
            raise InputError(
                f"line {number}: '{word[:30]}' does not belong in an option line, "
                "such as '# Hz S RI R 50'. A comment starts with '!'."
            )
    unit, kind, form = (next((w for w in words if w in group), group[0]) for group in _OPTIONS)
    return unit, kind, form, reference[1] if reference else str(REFERENCE_IMPEDANCE)


def _ports(keywords: dict[str, str], name: str) -> int:
    suffix = _SUFFIX.search(name)
    stated = keywords.get("number of ports") or (suffix and suffix[1])
    if not stated:
        raise InputError("nothing says how many ports it has. Name it .s1p or .s2p.")
    if stated not in ("1", "2"):
        raise InputError(f"it has {stated[:9]} ports. Export the gate and the drain as a two-port.")
    return int(stated)


def _rows(data: list[_Line], width: int, noise_may_follow: bool) -> list[list[str]]:
    """One for each frequency, however they are broken over lines."""
    rows: list[list[str]] = []
    row: list[str] = []
    for number, line in data:
        words = _words(line)
        for word in words:
            if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
                if number == data[-1][0] and word == words[-1] and _NUMBER.fullmatch(word + "0"):
                    raise _cut_off(f"line {number} ends inside a number")
                raise InputError(f"line {number}: '{word[:30]}' is not a number.")
        if not row and (float(words[0]) <= float(rows[-1][0]) if rows else float(words[0]) < 0):
            if noise_may_follow and len(words) == _NOISE_COLUMNS:
                break
            if len(words) < width and number == data[-1][0]:
                raise _cut_off(f"line {number} has {len(words)} of its {width} numbers")
            # Where two segments of a sweep meet, both have that frequency.
            if not rows or float(words[0]) < float(rows[-1][0]):
                raise InputError(
                    f"line {number}: the frequencies must rise, and {words[0]} does not."
                )
        # A row goes on over the next line only in whole pairs.
        if len(row) + len(words) > width or (row and len(words) % 2):
            raise InputError(
                f"line {number} or the one before does not hold the {width} numbers of a row. "
                "Check that the file's ending, .s1p or .s2p, matches its number of ports."
            )
        row += words
        if len(row) == width:
            rows.append(row)
            row = []
    if row:
        raise _cut_off(f"line {data[-1][0]} has {len(row)} of its {width} numbers")
    return rows


def _check_whole(rows: list[list[str]], keywords: dict[str, str], text: str) -> None:
    if not rows:
        raise _cut_off("it holds no data")
    promised = keywords.get("number of frequencies", str(len(rows)))
    if promised != str(len(rows)):
        raise _cut_off(f"it promises {promised[:12]} frequencies and holds {len(rows)}")
    *earlier, last = (row[-1] for row in rows)
    if (
        text.endswith(last)
        and len(earlier) >= _ROWS_TO_KNOW_A_FORMAT
        and len(last.lstrip("+-")) < min(len(word.lstrip("+-")) for word in earlier)
    ):
        raise _cut_off(f"its last number, {last}, is shorter than any above and ends no line")


def _cut_off(sign: str) -> InputError:
    return InputError(f"the file seems to be cut off: {sign}. Save or copy it again.")
