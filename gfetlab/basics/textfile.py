"""The one place where bytes on disk become text."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gfetlab.errors import InputError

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
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f\ufffd]|\0+")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read {path}: {cause}.") from None


def first_bytes(path: Path, count: int) -> bytes:
    """To tell a format by. A pipe gives none, as it can be read only once."""
    if path.is_fifo():
        return b""
    with _opened(path) as file:
        return file.read(count)


def read_bytes(path: Path, largest: int) -> bytes:
    """A file that is too large is refused before it is read."""
    with _opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe states no size.
        data = b"" if size > largest else file.read(size + 1 if size else largest + 1)
    if max(size, len(data)) > largest:
        raise InputError(f"{path} is larger than the limit of {largest / 1e6:g} MB for its kind.")
    return data


def read_text(path: Path, largest: int) -> str:
    """A file's text with plain line ends, however an editor saved it; `largest` is in bytes."""
    text, certain = text_of_any_code_page(read_bytes(path, largest), path)
    for number, line in enumerate([] if certain else text.split("\n"), start=1):
        check_letters(re.sub("#[^\"']*$|^\\s*#.*", "", line), number, path)
    return text


def text_of_any_code_page(data: bytes, path: Path) -> tuple[str, bool]:
    """The text, and whether it is Unicode. If not, what matters must pass `check_letters`."""
    encoding = _marked_encoding(data)
    try:
        text, certain = data.decode(encoding or "utf-8"), True
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
        text, certain = data.decode("cp1252", errors="replace"), False
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return _plain_lines(text), certain


def check_letters(text: str, line: int, path: Path) -> None:
    if _NOT_A_COMMON_SIGN.search(text):
        raise InputError(
            f"{path}, line {line}: the file is in an old code page, which leaves a letter "
            "on this line ambiguous. Save it as UTF-8."
        )


def data_text(data: bytes, path: Path) -> tuple[str, str]:
    """The text of a file of numbers, and its encoding's name.

    No number depends on the code page, so a line that is not Unicode is read as Windows-1252.
    """
    encoding = _marked_encoding(data) or "utf-8"
    name = encoding[:6].upper().rstrip("-")
    try:
        text = data.decode(encoding, errors="strict" if name == "UTF-8" else "replace")
    except UnicodeDecodeError:
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text, name = "".join(map(_decode_line, lines)), "Windows-1252"
    start = text.rstrip("\0")[:4096]
    if len(_CONTROL.findall(start)) > len(start) / 20:
        raise InputError(f"{path} is neither text nor a binary format that gfetlab reads.")
    if "\0" in text:
        # One pads a field. Many are what a crash left of several lines.
        text = re.sub("\0{2,}", "\n", text).replace("\0", " ")
    return _plain_lines(text), name


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def _plain_lines(text: str) -> str:
    # Windows writes "\r\r\n" where a program adds its own "\r".
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def cell_text(text: str) -> str:
    """For a CSV file: a spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
