"""The one place where bytes on disk become text."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from gfetlab.errors import InputError

# For a file with no byte-order mark. The last takes any byte, so nothing is ever guessed.
_UNMARKED = ["utf-8", "windows-1252", "latin-1"]
# Signs that units and pasted numbers need. Any other letter could be from several code pages.
_NOT_A_COMMON_SIGN = re.compile("[^\x00-\x7f\xa0µ°²³±·×–—“”‘’]")
_IF_IT_IS_TEXT = "If it is text, it is cut off or UTF-16 with no byte-order mark: save it as UTF-8."
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]|\0+")


@dataclass(frozen=True)
class Decoded:
    text: str
    """Its lines end in a plain newline."""
    encoding: str
    """As people write it, such as "UTF-16"."""

    @property
    def is_unicode(self) -> bool:
        """Tell whether each letter is certain. If not, those that matter need `check_letters`."""
        return self.encoding.startswith("UTF")


def decode(data: bytes) -> Decoded:
    """Turn bytes into text: Unicode by its byte-order mark, or UTF-8, or else Windows-1252."""
    if not data:
        return Decoded("", "UTF-8")
    from bs4 import UnicodeDammit

    found = UnicodeDammit(data, user_encodings=_UNMARKED)
    name = str(found.original_encoding).upper().removesuffix("LE").removesuffix("BE")
    text = _plain_lines(found.unicode_markup or "")
    return Decoded(text, name if name.startswith("UTF") else "Windows-1252")


def _plain_lines(text: str) -> str:
    # Windows writes "\r\r\n" where a program adds its own "\r".
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read {path}: {cause}.") from None


def first_bytes(path: Path, count: int) -> bytes:
    """Read a file's start, to tell its format by. A pipe gives none: it can be read only once."""
    if path.is_fifo():
        return b""
    with _opened(path) as file:
        return file.read(count)


def read_bytes(path: Path, largest: int) -> bytes:
    """Read a whole file. One of more than `largest` bytes is refused before it is read."""
    with _opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe states no size.
        data = b"" if size > largest else file.read(size + 1 if size else largest + 1)
    if max(size, len(data)) > largest:
        raise InputError(f"{path} is larger than the limit of {largest / 1e6:g} MB for its kind.")
    return data


def read_text(path: Path, largest: int) -> str:
    """Read a file that people edit, however their editor saved it; `largest` is in bytes."""
    decoded = edited_text(read_bytes(path, largest), path)
    if not decoded.is_unicode:
        for number, line in enumerate(decoded.text.split("\n"), start=1):
            without_comment = re.sub("#[^\"']*$|^\\s*#.*", "", line)
            check_letters(without_comment, number, path)
    return decoded.text


def edited_text(data: bytes, path: Path) -> Decoded:
    """Decode a file that people edit, and refuse one that is not text."""
    decoded = decode(data)
    if "\0" in decoded.text:
        raise InputError(f"{path} is not a text file. {_IF_IT_IS_TEXT}")
    return decoded


def check_letters(text: str, line: int, path: Path) -> None:
    if _NOT_A_COMMON_SIGN.search(text):
        raise InputError(
            f"{path}, line {line}: the file is in an old code page, which leaves a letter "
            "on this line ambiguous. Save it as UTF-8."
        )


def data_text(data: bytes, path: Path) -> tuple[str, str]:
    """Give the text of a file of numbers, and its encoding's name.

    No number depends on the code page, so no letter is checked.
    """
    decoded = decode(data)
    start = decoded.text.rstrip("\0")[:4096]
    if len(_CONTROL.findall(start)) > len(start) / 20:
        raise InputError(
            f"{path} is neither text nor a binary format that gfetlab reads. {_IF_IT_IS_TEXT}"
        )
    # One null pads a field. Many are what a crash left of several lines.
    text = re.sub("\0\0+", "\n", decoded.text).replace("\0", " ")
    return text, decoded.encoding


def cell_text(text: str) -> str:
    """Make text safe for a CSV file: a spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
