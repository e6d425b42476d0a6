"""Every kind of text file is read through one decoder."""

import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gfetlab.basics.durable import whole_lines
from gfetlab.basics.textfile import data_text, decode, read_text
from gfetlab.errors import InputError
from gfetlab.storage.marks import read_marks
from gfetlab.storage.results_file import data_lines

SAVED_AS = {
    "utf-8": (b"", "UTF-8"),
    "utf-8-sig": (b"", "UTF-8"),
    "cp1252": (b"", "Windows-1252"),
    "utf-16-le": (codecs.BOM_UTF16_LE, "UTF-16"),
    "utf-16-be": (codecs.BOM_UTF16_BE, "UTF-16"),
    "utf-32-le": (codecs.BOM_UTF32_LE, "UTF-32"),
    "utf-32-be": (codecs.BOM_UTF32_BE, "UTF-32"),
}


@pytest.mark.parametrize("encoding", SAVED_AS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_each_reader_takes_what_an_editor_saves(tmp_path, encoding, newline):
    line = '{"time": 60, "text": "5 µl at 21 °C"}'
    mark, name = SAVED_AS[encoding]
    data = mark + f"{line}{newline}{line}{newline}".encode(encoding)
    (path := tmp_path / "marks.jsonl").write_bytes(data)
    assert data_text(data, path) == (f"{line}\n{line}\n", name)
    assert read_text(path, 1000) == f"{line}\n{line}\n"
    assert whole_lines(path) == [line, line]
    assert data_lines(data) == [line, ""]
    assert [each.text for each in read_marks(tmp_path)] == ["5 µl at 21 °C"] * 2


@pytest.mark.parametrize(
    "data",
    [
        "Vg,Id\n0,1\n".encode("utf-16-le"),
        "Vg,Id\n0,1\n".encode("utf-16-be"),
        "Vg,Id\n0,1\n".encode("utf-16")[:-1],
    ],
    ids=["no mark, little-endian", "no mark, big-endian", "cut off"],
)
def test_utf_16_that_cannot_be_trusted_is_refused_with_a_remedy(tmp_path, data):
    (path := tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match="save it as UTF-8"):
        data_text(data, path)
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_text(path, 1000)


@given(st.binary(max_size=40))
def test_the_numbers_after_a_comment_in_any_code_page_are_kept(comment):
    assert decode(b"# " + comment + b"\n-1.5e-6\n").text.endswith("\n-1.5e-6\n")
