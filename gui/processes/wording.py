"""The window's words: for steps and benches, and for messages that were written for a terminal."""

import re
from collections.abc import Mapping
from typing import Any

from gfetlab.app.starters import STEP_TITLES, TRACKING_TITLE

_PHRASES = {
    "Run `gfetlab safe`": "Press Outputs off",
    "run `gfetlab safe`": "press Outputs off",
    "`gfetlab safe`": "Outputs off",
    "`gfetlab resume`": "Resume",
    "`gfetlab check`": "Check again on the Bench tab",
    "`gfetlab calibrate`": "Calibrate on the Bench tab",
    "This key is required": "This is required",
    "--as-started": "“Resume as started”",
    "--out": "folder for runs",
    "Remove the key": "Leave it empty",
    "this key is required": "this is required",
    "`resume`": "Resume",
    "[[step]] tables": "steps",
    "in [brackets]": "",
    "as-listed": "in the order given",
}
_COMMAND = re.compile(r"`gfetlab (safe|resume|check|calibrate) [^`]*`")
_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)\b")

_TABLE = re.compile(r"(?<![\w\]])\[\[?([a-z][a-z_]{3,})(?:\.NAME)?\]\]?")
_ASSIGNMENT = re.compile(r'(?<![\w/\\.-])([a-z][a-z_]*) = "([^"]*)"')
_KEY = re.compile(
    r"(?<![\w/\\.“-])`?((?:current|leakage|settle|series|gate|sample|dead|relative|if)"
    r"_(?:limit|range|rate|timeout|resistance|capacitance|streak|to|bandwidth))`?(?![\w/\\-]|\.\w)"
)
_BEFORE_A_UNIT = re.compile(
    r"(?<=\d) (?=±|%|[pnµmkMG]?(?:[VASΩFsm]|Hz)\b|cm²|min\b)|(?<=±) "
    r"|(?:(?<=\bV[gdb]s)|(?<=\bId)) (?=-?\d)"
)
_CARD_FAMILIES = {
    "sg2018-L": "Solution-gated, {} µm long (Mavredakis 2018)",
    "sg2020-": "Solution-gated, {0} µm × {0} µm (Mavredakis 2020)",
    "tian2015-fig": "Oxide-gated, Fig. {} (Tian 2015)",
    "top-gate-": "Top-gated, data of {}",
    "back-gate-": "Back-gated, data of {}",
    "lekas2015": "Resonator (Lekas 2015)",
    "rf-example": "RF transistor (made up)",
}


def step_title(step: Mapping[str, Any]) -> str:
    procedure = str(step.get("procedure", "no procedure"))
    if procedure == "transfer" and step.get("repeat", 1) != 1:
        return TRACKING_TITLE
    return STEP_TITLES.get(procedure, procedure)


def card_title(name: str) -> str:
    """Say which device a built-in card stands for."""
    for start, words in _CARD_FAMILIES.items():
        if name.startswith(start):
            rest = re.sub(r"(?<=[a-z])(?=\d{4})", " ", name.removeprefix(start))
            return words.format(rest.capitalize())
    return name


def unbroken(text: str) -> str:
    """Keep each number on one line with its error and its unit."""
    return _BEFORE_A_UNIT.sub("\xa0", text)


def field_name(key: str) -> str:
    return f"“{re.sub('[-_]', ' ', key).capitalize()}”"


def for_the_window(text: str) -> str:
    """Name fields and buttons in place of flags, commands, and a file's tables and keys."""
    text = _COMMAND.sub(r"`gfetlab \1`", text)
    for phrase, words in _PHRASES.items():
        text = re.sub(rf"(?<![\w-]){re.escape(phrase)}(?![\w-])", words, text)
    text = re.sub(
        r"as in --[a-z-]+ ", "as in ", text.replace("as in --columns", "as in “Columns”:")
    )
    text = _ASSIGNMENT.sub(lambda found: f"{field_name(found[1])} set to {found[2]}", text)
    for syntax in (_TABLE, _KEY, _FLAG):
        text = syntax.sub(lambda found: field_name(found[1]), text)
    return text
