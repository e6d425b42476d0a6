"""Messages are written for the command line. Here they name the window's fields and buttons."""

import re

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
}
_COMMAND = re.compile(r"`gfetlab (safe|resume|check|calibrate) [^`]*`")
_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)\b")


def field_name(key: str) -> str:
    return f"“{re.sub('[-_]', ' ', key).capitalize()}”"


def for_the_window(text: str) -> str:
    text = _COMMAND.sub(r"`gfetlab \1`", text)
    for phrase, words in _PHRASES.items():
        text = re.sub(rf"(?<![\w-]){re.escape(phrase)}(?![\w-])", words, text)
    text = re.sub(
        r"as in --[a-z-]+ ", "as in ", text.replace("as in --columns", "as in “Columns”:")
    )
    return _FLAG.sub(lambda flag: field_name(flag[1]), text)
