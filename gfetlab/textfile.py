"""The one place where bytes on disk become text."""

import codecs
import re
from pathlib import Path

from .errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# Signs that units and pasted numbers need. Any other letter could be from several code pages.
_NOT_A_COMMON_SIGN = re.compile("[^\x00-\x7f\xa0µ°²³±·×–—“”‘’]")


def read_text(path: Path, largest: int) -> str:
    """A file's text with plain line ends, however an editor saved it; `largest` is in bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read {path}: {cause}.") from None
    if len(data) > largest:
        raise InputError(f"{path} is larger than the limit of {largest / 1e6:g} MB for its kind.")
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
    text = data.decode("cp1252", errors="replace")
    for number, line in enumerate(text.splitlines(), start=1):
        if _NOT_A_COMMON_SIGN.search(re.sub("#[^\"']*$|^\\s*#.*", "", line)):
            raise InputError(
                f"{path}, line {number}: the file is in an old code page, which leaves a letter "
                "on this line ambiguous. Save it as UTF-8."
            )
    return text
