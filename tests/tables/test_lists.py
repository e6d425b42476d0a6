import openpyxl
import pytest

from gfetlab.errors import InputError
from gfetlab.tables.device_list import read_device_list, read_rows

CLEAN = [["name", "x", "width"], ["Ä1, left", "1.5", "40.5 um"], ["A2", "2", ""]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('name,x,width\n"Ä1, left",1.5,40.5 um\nA2,2\n', "utf-8"),
        ("sep=;\r\nname;x;width;;\r\nÄ1, left;1,5;40,5 um;;\r\n;;;;\r\nA2;2;;;\r\n", "utf-8-sig"),
        ("# made by hand\n\tname\tx\twidth\n\t Ä1, left \t1,5\t40,5 um\n\tA2\t2\t\n", "utf-16"),
    ],
)
def test_a_list_reads_alike_however_it_is_saved(tmp_path, text, encoding):
    (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
    assert [cells for _, cells in read_rows(path)] == CLEAN


def test_a_workbook_gives_text_and_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in [[], CLEAN[0], ["Ä1, left", 1.5, "40.5 um"], ["A2", 2]]:
        book.active.append(row)
    book.save(path := tmp_path / "list.xlsx")
    assert read_rows(path) == list(enumerate(CLEAN, start=2))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged or cut off"):
        read_rows(path)


def test_what_may_be_thousands_is_left_for_the_caller_to_refuse(tmp_path):
    (path := tmp_path / "list.csv").write_text("name;x\nA1;1,200\n")
    assert read_rows(path)[1] == (2, ["A1", "1,200"])


@pytest.mark.parametrize(
    ("encoding", "note"), [("cp1252", "rayé…"), ("cp1251", "царапина"), ("gbk", "划痕")]
)
def test_an_old_code_page_matters_only_outside_the_notes(tmp_path, encoding, note):
    path = tmp_path / "devices.csv"
    path.write_bytes(f"{note}\nname,notes,site\nA1,{note},1\n".encode(encoding))
    assert read_device_list(path) == [(3, {"name": "A1", "site": 1})]
    path.write_bytes(f"name,notes\n{note},good\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*old code page"):
        read_device_list(path)
